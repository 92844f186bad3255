"""The simulated robot: it follows shortest paths by its own estimate of where it is."""

import math
from collections.abc import Callable

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, transform, wrap_angle
from hemap_estimation.detector import Detector
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Reading, View
from hemap_estimation.place.watch import PlaceWatch
from hemap_estimation.results import Place
from hemap_estimation.slam import Slam
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.mission import Waypoint
from hemap_sim.inspector import LOOK_TIME, TICK, Inspector
from hemap_sim.sensors.rig import COLOUR_CAMERA, LIDAR_ANGLES, lidar_scan
from hemap_sim.settings import Settings
from hemap_sim.world import MAX_SPEED, MAX_TURN_RATE, World
from hemap_site.site import Site

_TAG_PERIOD = 0.5
"""Seconds between the images that are searched for tags, and between lidar scans."""
_PURSUIT = 0.14
"""Metres ahead on the path at which the robot aims."""
_PURSUIT_WINDOW = 20
"""Points of the path among which the nearest is sought, so that a hairpin is not cut."""
_ARRIVED, _FACING = 0.03, 0.03
"""Metres and radians from a goal that count as being there."""
_TURN_ON_THE_SPOT = 0.45
"""Radians of heading error beyond which the robot stops to turn."""
_MAX_TURN_TICKS = 40
_GRACE, _SLOWDOWN = 120.0, 5.0
"""A drive is given up after these seconds, plus this multiple of its time at full speed."""
_BUMPS = 3
"""Contacts after which a drive is given up."""
_BUMPER_ANGLES = (-0.7, 0.0, 0.7)
"""Radians. The bumper cannot tell where it was touched, so all of its arc is marked."""
_LIDAR_RANGE = 0.8
"""Metres. Farther off, a heading error would pass structure off as an obstacle."""
_UNMAPPED = 0.12
"""Metres from the structure at which a lidar return is no longer put down to the pose's error."""
_TIGHT, _NARROWED = 0.12, 0.01
"""Metres. The robot replans if its path is left with less room than this, and this much less."""


class SimulatedRobot(Inspector):
    """It reads only the world's sensors and its bumper."""

    def __init__(
        self,
        site: Site,
        world: World,
        detector: Detector,
        settings: Settings,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        super().__init__(world, detector, settings.frames, warn)
        self._site, self._world, self._settings = site, world, settings
        watch = PlaceWatch(site) if settings.slam.watch_place else None
        self._estimator = Estimator(self._start_slam(), self._update_detector, watch, self._note)
        self._carrier = WheeledRobot(site, settings)
        self._router = self._carrier.router
        self._bumped = self._scanned = np.empty((0, 2))
        self._new_obstacles = False
        self._last_tags = self._framed = -math.inf

    @property
    def place(self) -> Place:
        return self._estimator.place

    @property
    def slam(self) -> Slam:
        return self._estimator.slam

    def restart(self) -> None:
        self._estimator.slam = self._start_slam()

    def go_to(self, waypoint: Waypoint) -> bool:
        self._sense()
        for _ in range(_BUMPS):
            arrived = self._follow(self._carrier.pose(waypoint.pose))
            if arrived is not None:
                return arrived and self._face(waypoint.pose.yaw)
            self._back_off()
        return False

    def finish(self) -> None:
        self._estimator.finish()
        self.ledger.close()

    def _start_slam(self) -> Slam:
        start = self._world.start_estimate.matrix(self._site.floor_z)
        mount, settings = self._settings.camera.base_from_camera(), self._settings.slam
        return Slam(self._site.tags, start, mount, settings, model=self._site.surface)

    def _stand_and_look(self) -> None:
        self._world.drive(0, 0, LOOK_TIME)
        self._sense(look=True)

    def _follow(self, goal: Pose2D) -> bool | None:
        """Pure pursuit. Returns whether the robot arrived, or None if it bumped into something."""
        path, deadline, before = None, math.inf, self.place
        while math.dist((pose := self._pose())[:2], goal[:2]) > _ARRIVED:
            if path is None or self._in_the_way(path):
                self._carrier.set_obstacles(self._obstacles())
                route = self._router.route(pose, goal)
                if route is None or self._world.time > deadline:
                    return False
                path = np.vstack([route.points, goal[:2]])
                allowed = _GRACE + _SLOWDOWN * route.cost / MAX_SPEED
                deadline = min(deadline, self._world.time + allowed)
            distances = np.hypot(*(path - pose[:2]).T)
            passed = int(distances[:_PURSUIT_WINDOW].argmin())
            path, distances = path[passed:], distances[passed:]
            beyond = np.flatnonzero(distances > _PURSUIT)
            dx, dy = path[beyond[0] if len(beyond) else -1] - pose[:2]
            error = wrap_angle(math.atan2(dy, dx) - pose.yaw)
            speed = min(MAX_SPEED, math.hypot(dx, dy) / TICK) * (abs(error) < _TURN_ON_THE_SPOT)
            if not self._tick(speed, error / TICK):
                return None
            displaced = self.place.moves > before.moves or self.place.losses > before.losses
            if self._world.time > deadline or displaced:
                return False
        return True

    def _in_the_way(self, path: Array) -> bool:
        """Whether an obstacle that was noticed since the last plan is near the path."""
        if not self._new_obstacles:
            return False
        self._new_obstacles = False
        cells = self._router.cells(path)
        before = self._router.room[cells]
        self._carrier.set_obstacles(self._obstacles())
        return bool((self._router.room[cells] < np.minimum(before - _NARROWED, _TIGHT)).any())

    def _face(self, yaw: float) -> bool:
        for _ in range(_MAX_TURN_TICKS):
            error = wrap_angle(yaw - self._pose().yaw)
            if abs(error) < _FACING:
                break
            self._tick(0, error / TICK)
        return True

    def _back_off(self) -> None:
        radius = self._site.robot_radius
        bumper = radius * np.array([[math.cos(a), math.sin(a), 0] for a in _BUMPER_ANGLES])
        self._bumped = np.vstack([self._bumped, transform(self._pose().matrix(), bumper)[:, :2]])
        for _ in range(2):
            self._tick(-MAX_SPEED, 0)

    def _tick(self, speed: float, turn_rate: float) -> bool:
        turn_rate = min(max(turn_rate, -MAX_TURN_RATE), MAX_TURN_RATE)
        moved = self._world.drive(speed, turn_rate, TICK)
        self._gate.moved(speed * TICK, turn_rate * TICK)
        self._sense()
        self.on_move(self._pose())
        return moved

    def _sense(self, look: bool = False) -> None:
        world, odometry = self._world, self._world.odometry.matrix()
        if look or world.time - self._last_tags >= _TAG_PERIOD:
            self._last_tags = world.time
            tags, scan = (world.tag_sightings(), COLOUR_CAMERA), lidar_scan(world.scan())
            self._feed(Reading(world.time, odometry, tags, scan=scan))
            self._note_unmapped(scan.ranges)
        else:
            self._feed(Reading(world.time, odometry))
        if look or self._gate.due:
            self._take_frame(standing=look)

    def _take_frame(self, standing: bool) -> None:
        if standing or self._framed < self._world.time:
            self._framed = self._world.time
            self._gate.taken()
            self._feed(Reading(self._framed, None, frame=self._world.frame(), standing=standing))

    def _feed(self, reading: Reading) -> None:
        self.on_reading(reading)
        self._estimator.add(reading)

    def _update_detector(self, view: View) -> None:
        self.ledger.note(self.place)
        self.ledger.update(view)
        self._new_obstacles = True

    def _note(self, place: Place) -> None:
        self.ledger.note(place)
        if place.lost:
            self._bumped = np.empty((0, 2))

    def _note_unmapped(self, ranges: Array) -> None:
        """Note lidar returns that are well clear of the mapped structure."""
        pose, grid = self._pose(), self._site.grid
        near = ranges < _LIDAR_RANGE
        angles = LIDAR_ANGLES[near] + pose.yaw
        points = pose[:2] + ranges[near, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        unmapped = points[grid.wall_distance[grid.cells(points)] > _UNMAPPED]
        self._new_obstacles |= len(unmapped) > 0
        self._scanned = unmapped

    def _obstacles(self) -> Array:
        return np.vstack([self.detector.obstacles(), self._bumped, self._scanned])

    def _pose(self) -> Pose2D:
        return Pose2D.from_matrix(self.slam.estimate()[0])
