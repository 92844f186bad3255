"""The simulated robot: it follows shortest paths by its own estimate of where it is."""

import math
from collections.abc import Callable

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, transform, wrap_angle
from hemap_estimation.detector import Detector
from hemap_estimation.settings import FrameSettings
from hemap_estimation.slam import Slam
from hemap_planner.mission import Status, Waypoint
from hemap_planner.routes import Router
from hemap_sim.sensors import COLOUR_CAMERA, LIDAR_ANGLES
from hemap_sim.world import MAX_SPEED, MAX_TURN_RATE, World
from hemap_site.site import Site

_TICK = 0.25
_TAG_PERIOD = 0.5
_LOOK_TIME = 1.0
_PURSUIT = 0.14
"""Metres ahead on the path at which the robot aims."""
_ARRIVED, _FACING = 0.03, 0.03
_TURN_ON_THE_SPOT = 0.45
_BUMPS = 3
_LIDAR_RANGE = 0.8


class SimulatedRobot:
    """Implements `hemap_planner.mission.Robot`. It reads only the world's sensors and bumper."""

    def __init__(
        self, site: Site, world: World, slam: Slam, detector: Detector, frames: FrameSettings
    ) -> None:
        self._site, self._world, self._frames = site, world, frames
        self.slam, self.detector = slam, detector
        self.on_move: Callable[[Pose2D], None] = lambda pose: None
        """Called with the estimated pose after each control period."""
        self.on_look: Callable[[], None] = lambda: None
        self._router = Router(site)
        self._felt = self._scanned = np.empty((0, 2))
        self._noticed = False
        self._since_frame = [math.inf, 0.0]
        self._last_tags = -math.inf

    def status(self) -> Status:
        detector = self.detector
        return Status(
            self._pose(),
            self._world.time,
            detector.entropy(),
            detector.coverage(),
            self._obstacles(),
            math.sqrt(np.linalg.eigvalsh(self.slam.estimate()[1][3:5, 3:5])[-1]),
        )

    def go_to(self, waypoint: Waypoint) -> bool:
        self._sense()
        for _ in range(_BUMPS):
            arrived = self._follow(waypoint.pose)
            if arrived is not None:
                return arrived and self._face(waypoint.pose.yaw)
            self._back_off()
        return False

    def look(self) -> None:
        self._world.drive(0, 0, _LOOK_TIME)
        self._localise(look=True)
        self.slam.add_look(self._world.frame())
        self._test_views()
        self.on_look()

    def finish(self) -> None:
        """Test the looks that are still inside the SLAM's horizon."""
        self.slam.finish()
        self._test_views()

    def _follow(self, goal: Pose2D) -> bool | None:
        """Pure pursuit. Returns whether the robot arrived, or None if it bumped into something."""
        path, deadline = None, math.inf
        while math.dist((pose := self._pose())[:2], goal[:2]) > _ARRIVED:
            if path is None or self._in_the_way(path):
                self._router.set_obstacles(self._obstacles())
                route = self._router.route(pose, goal)
                if route is None or self._world.time > deadline:
                    return False
                path = np.vstack([route.points, goal[:2]])
                deadline = min(deadline, self._world.time + 120 + 5 * route.cost / MAX_SPEED)
            distances = np.hypot(*(path - pose[:2]).T)
            passed = int(distances[:20].argmin())
            path, distances = path[passed:], distances[passed:]
            beyond = np.flatnonzero(distances > _PURSUIT)
            dx, dy = path[beyond[0] if len(beyond) else -1] - pose[:2]
            error = wrap_angle(math.atan2(dy, dx) - pose.yaw)
            speed = min(MAX_SPEED, math.hypot(dx, dy) / _TICK) * (abs(error) < _TURN_ON_THE_SPOT)
            if not self._tick(speed, error / _TICK):
                return None
            if self._world.time > deadline:
                return False
        return True

    def _in_the_way(self, path: Array) -> bool:
        """Whether an obstacle that was noticed since the last plan is near the path."""
        if not self._noticed:
            return False
        self._noticed = False
        cells = self._router.cells(path)
        before = self._router.room[cells]
        self._router.set_obstacles(self._obstacles())
        return bool((self._router.room[cells] < np.minimum(before - 0.01, 0.12)).any())

    def _face(self, yaw: float) -> bool:
        for _ in range(40):
            error = wrap_angle(yaw - self._pose().yaw)
            if abs(error) < _FACING:
                break
            self._tick(0, error / _TICK)
        return True

    def _back_off(self) -> None:
        radius = self._site.robot_radius
        bumper = radius * np.array([[math.cos(a), math.sin(a), 0] for a in (-0.7, 0, 0.7)])
        self._felt = np.vstack([self._felt, transform(self._pose().matrix(), bumper)[:, :2]])
        for _ in range(2):
            self._tick(-MAX_SPEED, 0)

    def _tick(self, speed: float, turn_rate: float) -> bool:
        turn_rate = min(max(turn_rate, -MAX_TURN_RATE), MAX_TURN_RATE)
        moved = self._world.drive(speed, turn_rate, _TICK)
        self._since_frame[0] += abs(speed) * _TICK
        self._since_frame[1] += turn_rate * _TICK
        self._sense()
        self.on_move(self._pose())
        return moved

    def _sense(self) -> None:
        self._localise()
        if self._frames.due(*self._since_frame):
            self.slam.add_passing_frame(self._world.frame())
        self._test_views()

    def _localise(self, look: bool = False) -> None:
        self.slam.add_odometry(self._world.odometry.matrix())
        if look or self._world.time - self._last_tags >= _TAG_PERIOD:
            self._last_tags = self._world.time
            self.slam.add_tags(self._world.tag_sightings(), COLOUR_CAMERA)
            self._scan()

    def _test_views(self) -> None:
        for view in self.slam.pop_views():
            self.detector.update(view)
            self._since_frame, self._noticed = [0.0, 0.0], True

    def _scan(self) -> None:
        """Note lidar returns that are well clear of the mapped structure."""
        ranges, pose, grid = self._world.scan(), self._pose(), self._site.grid
        near = ranges < _LIDAR_RANGE
        angles = LIDAR_ANGLES[near] + pose.yaw
        points = pose[:2] + ranges[near, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        unmapped = points[grid.clearance[grid.cells(points)] > 0.12]
        self._noticed |= len(unmapped) > 0
        self._scanned = unmapped

    def _obstacles(self) -> Array:
        return np.vstack([self.detector.obstacles(), self._felt, self._scanned])

    def _pose(self) -> Pose2D:
        return Pose2D.from_matrix(self.slam.estimate()[0])
