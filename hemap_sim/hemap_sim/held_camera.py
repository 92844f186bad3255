"""The simulated hand, drone or pole: it follows straight legs by its own estimate of its pose."""

import math
from collections.abc import Callable

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, difference, invert, perturb, wrap_angle
from hemap_estimation.detector import Detector
from hemap_estimation.observations import Frame
from hemap_estimation.results import Place
from hemap_estimation.slam.free_camera import FreeCameraSlam
from hemap_planner.carriers.held import HeldCamera
from hemap_planner.mission import CameraPose, Waypoint
from hemap_sim.held_world import HeldWorld
from hemap_sim.inspector import LOOK_TIME, TICK, Inspector
from hemap_sim.sensors.rig import DEPTH_CAMERA
from hemap_sim.settings import Settings

_TRACK_DISTANCE, _TRACK_TURN = 0.1, 0.5
"""Metres, or radians, between the frames that are matched with the model."""
_TRACKING_CAMERA = DEPTH_CAMERA.strided(2)
"""The tracker reads only a lattice of each frame, so frames for it alone are rendered small."""
_COMMAND_SIGMA, _HOVER_SIGMA = 0.04, 0.008
"""Metres or radians by which the tracker takes a move to be off: over one, and over a second."""
_UNMATCHED = 15
"""Frames in a row that do not fit the model, after which the camera is lost."""
_CHECK_EVERY = 1.0
"""Metres between the checks that no new finding lies on the way."""
_REPLANS = 3


class SimulatedCamera(Inspector):
    """It is given its pose only when it is put in. From there it tracks itself on the model.

    The tracker predicts with the moves that were commanded, and corrects with depth frames.
    """

    def __init__(
        self,
        carrier: HeldCamera,
        world: HeldWorld,
        detector: Detector,
        settings: Settings,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        super().__init__(world, detector, settings.frames, warn)
        self._carrier, self._world, self._settings = carrier, world, settings
        self._place = Place(confirmed=math.inf)
        self.ledger.note(self._place)
        self.restart()

    @property
    def place(self) -> Place:
        return self._place

    @property
    def slam(self) -> FreeCameraSlam:
        return self._slam

    def restart(self) -> None:
        own = self._settings.slam.model_copy(update={"on_model": True})
        self._slam = FreeCameraSlam(
            self._carrier.site.surface, self._world.start_estimate, own, slips=False
        )
        self._commanded, self._velocity = np.eye(4), np.zeros(6)
        self._slam.add_odometry(self._commanded)
        self._untracked, self._framed, self._begun = 0.0, -math.inf, False

    def go_to(self, waypoint: Waypoint) -> bool:
        self._begin()
        route: Waypoint | None = waypoint
        for _ in range(_REPLANS):
            if route is None or (arrived := self._follow(route)) is False:
                return False
            if arrived:
                return True
            route = self._carrier.waypoint(self._pose(), waypoint.pose)
        return False

    def finish(self) -> None:
        self._slam.finish()
        self._test_views()
        self.ledger.close()

    def _follow(self, waypoint: Waypoint) -> bool | None:
        """Returns whether the camera arrived, or None if a new finding is in its way."""
        carrier, travelled = self._carrier, 0.0
        before = self._pose()
        for end in map(carrier.pose, (*waypoint.via, waypoint.pose)):
            if carrier.is_transfer(carrier.place(before), carrier.place(end)):
                self._world.put_in(end, carrier.leg_time(before, end))
                self.restart()
                self._begin()
                before = end
                continue
            start, seconds = self._pose(), max(carrier.leg_time(self._pose(), end), TICK / 5)
            ticks = math.ceil(seconds / TICK)
            for tick in range(1, ticks + 1):
                if travelled > _CHECK_EVERY:
                    travelled = 0
                    carrier.avoid(self.status())
                    if not carrier.is_clear(carrier.place(self._pose()), carrier.place(end)):
                        return None
                wanted = self._on_leg(start, end, seconds, tick / ticks)
                twist = difference(self._slam.estimate()[0], carrier.map_from_camera(wanted))
                was_lost, travelled = self._place.lost, travelled + math.hypot(*twist[3:])
                if not self._tick(twist, seconds / ticks) or self._place.lost > was_lost:
                    return False
            before = end
        return True

    def _on_leg(
        self, start: CameraPose, end: CameraPose, seconds: float, share: float
    ) -> CameraPose:
        """The pose at this share of a leg's time. It turns as late as it can."""
        turns = np.array([wrap_angle(end.yaw - start.yaw), end.pitch - start.pitch])
        turning = np.abs(turns).max() / self._settings.mission.turn_rate
        turned = max(1 - (1 - share) * seconds / max(turning, 1e-9), 0)
        place = start[:3] + share * np.subtract(end[:3], start[:3])
        return self._carrier.pose([*place, *(start[3:] + turned * turns)])

    def _begin(self) -> None:
        """The first frame comes before the first move, which would follow a rough pose."""
        if not self._begun:
            self._begun = True
            self._take_frame(standing=False)

    def _tick(self, twist: Array, seconds: float) -> bool:
        moved = self._world.move(twist, seconds)
        turn, distance = np.linalg.norm(twist.reshape(2, 3), axis=1)
        variance = _COMMAND_SIGMA**2 * np.repeat([turn, distance], 3) + _HOVER_SIGMA**2 * seconds
        self._commanded = perturb(self._commanded, twist * np.repeat([True, moved], 3))
        self._slam.add_odometry(self._commanded, np.diag(variance))
        self._velocity = twist / seconds
        self._gate.moved(distance, turn)
        self._untracked += max(distance / _TRACK_DISTANCE, turn / _TRACK_TURN)
        if self._gate.due:
            self._take_frame(standing=False)
        elif self._untracked > 0.95:
            depth = self._world.depth(_TRACKING_CAMERA)
            self._slam.add_passing_frame(Frame(self._world.time, depth, _TRACKING_CAMERA))
            self._slam.pop_views()
            self._note_tracking()
        self.on_move(Pose2D(*self._pose()[:2], self._pose().yaw))
        return moved

    def _stand_and_look(self) -> None:
        self._gate.taken()
        self._tick(np.zeros(6), LOOK_TIME)
        self._take_frame(standing=True)

    def _take_frame(self, standing: bool) -> None:
        if standing:
            self._slam.add_look(self._world.frame())
        elif self._framed < self._world.time:
            self._slam.add_passing_frame(self._world.frame(), self._velocity)
        self._framed = self._world.time
        self._gate.taken()
        self._note_tracking()
        self._test_views()

    def _note_tracking(self) -> None:
        self._untracked, before = 0.0, self._place
        lost = self._slam.too_uncertain or self._slam.unmatched >= _UNMATCHED
        if lost != before.lost:
            self._place = Place(lost, math.inf, losses=before.losses + lost)
            self.ledger.note(self._place)

    def _test_views(self) -> None:
        for view in self._slam.pop_views():
            self.ledger.update(view)

    def _pose(self) -> CameraPose:
        return CameraPose.from_matrix(
            self._slam.estimate()[0] @ invert(self._carrier.base_from_camera)
        )
