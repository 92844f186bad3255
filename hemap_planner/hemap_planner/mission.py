"""The mission loop: the paper's Algorithm 1, for any carrier that can move and look."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D

BATTERY_LOW = "battery low"
"""The reason for an inspection that was cut short, and is to be resumed after a charge."""
LOST = "lost"
"""The reason for one whose carrier could not tell at the end where it was."""


class CameraPose(NamedTuple):
    """The pose of a camera in the hand, on a drone or on a pole. Its image stays level."""

    x: float
    y: float
    z: float
    """Metres: the lens, in the map frame."""
    yaw: float
    pitch: float
    """Radians by which it looks down."""

    @classmethod
    def from_matrix(cls, map_from_base: Array) -> "CameraPose":
        """The place, and the direction of the x axis, of a transform (4, 4)."""
        (dx, dy, dz), (x, y, z) = map_from_base[:3, 0].tolist(), map_from_base[:3, 3].tolist()
        # The y axis still tells the heading when the camera looks straight down.
        yaw = math.atan2(-map_from_base[0, 1], map_from_base[1, 1])
        return cls(x, y, z, yaw, math.atan2(-dz, dx * math.cos(yaw) + dy * math.sin(yaw)))

    def matrix(self) -> Array:
        """The transform (4, 4) of a frame at the lens with x forward and y to the left."""
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("ZY", [self.yaw, self.pitch]).as_matrix()
        pose[:3, 3] = self[:3]
        return pose


Pose = Pose2D | CameraPose
"""A robot's pose is planar."""


def is_complete(reason: str) -> bool:
    """Whether an inspection that ended for this reason reached its end."""
    return reason not in (BATTERY_LOW, LOST)


@dataclass(frozen=True, eq=False)
class Status:
    """What the robot knows now."""

    pose: Pose
    time: float
    """Seconds since the mission began."""
    entropy: Array
    """(N,) for each reference patch."""
    coverage: float
    obstacles: Array
    """(M, 2) points to keep clear of, besides the structure."""
    pose_sigma: float = 0.0
    """The position's standard deviation in its worst direction, in metres."""
    battery: float | None = None
    """The share of the charge that is left, if the robot tells it."""
    lost: bool = False
    """Whether `pose` is only the best of several guesses, so that looks give no evidence."""
    lookouts: Array = field(default_factory=lambda: np.empty((0, 4)))
    """(K, 4): a pose, and how many places that look like this one a view from it would rule out."""
    losses: int = 0
    """How often the robot has been lost."""
    findings: Array = field(default_factory=lambda: np.empty((0, 6)))
    """(K, 6): the centre and the size of each."""
    flat_entropy: Array | None = None
    """(N,) the part of `entropy` that only colour can remove."""
    cleared: Array | None = None
    """(N,) whether each patch is cleared of solid objects."""
    flat_size: float = 0.02
    """Metres across the flat objects that colour clears the surface of."""


@dataclass(frozen=True)
class Waypoint:
    """A goal, and poses on the way to it.

    A robot's are the passages, and driving through those keeps one-way rules. A held camera's are
    the corners of its path, between which it moves straight.
    """

    pose: Pose
    via: tuple[Pose, ...] = ()
    glance: bool = False
    """Whether a frame on arrival will do, with no standing: only colour needs that."""
    go_on: bool = False
    """Whether the next choice can be made before the detector has tested this look."""


@dataclass(frozen=True)
class MissionResult:
    reason: str
    """Why the inspection ended."""
    returned: bool
    """Whether the robot got back to its start."""

    @property
    def complete(self) -> bool:
        """False if it was cut short by the battery, or ended lost."""
        return is_complete(self.reason)


class Robot(Protocol):
    def status(self) -> Status: ...

    def go_to(self, waypoint: Waypoint) -> bool:
        """Drive there. Returns whether the robot arrived."""

    def look(self) -> None:
        """Stand still, and give the detector a frame."""


@runtime_checkable
class QuickRobot(Robot, Protocol):
    def look_as(self, waypoint: Waypoint) -> None:
        """Called in place of `look`, to spare what `glance` and `go_on` allow."""


class MissionPlanner(Protocol):
    """What the loop asks of `hemap_planner.planner.Planner`, which may be on another host."""

    def finished(self, status: Status) -> str | None: ...

    def next_region(self, status: Status) -> int: ...

    def pick_waypoint(self, region: int, status: Status) -> Waypoint | None: ...

    def report_failure(self, status: Status, waypoint: Waypoint) -> None: ...

    def way_home(self, status: Status) -> Waypoint | None: ...


def run_mission(
    planner: MissionPlanner,
    robot: Robot,
    on_step: Callable[[int, float], None] = lambda region, time: None,
    on_look: Callable[[], None] = lambda: None,
) -> MissionResult:
    """Inspect until the planner is done, then return. `on_step` gets a region and the time."""
    while (reason := planner.finished(robot.status())) is None:
        region = planner.next_region(robot.status())
        while waypoint := planner.pick_waypoint(region, robot.status()):
            if _drive(planner, robot, waypoint):
                robot.look_as(waypoint) if isinstance(robot, QuickRobot) else robot.look()
                on_look()
        on_step(region, robot.status().time)
    while home := planner.way_home(robot.status()):
        if _drive(planner, robot, home):
            return MissionResult(reason, returned=True)
    # Evidence from before a loss on the way home may have been taken back too.
    return MissionResult(LOST if robot.status().lost else reason, returned=False)


def _drive(planner: MissionPlanner, robot: Robot, waypoint: Waypoint) -> bool:
    arrived = robot.go_to(waypoint)
    if not arrived:
        planner.report_failure(robot.status(), waypoint)
    return arrived
