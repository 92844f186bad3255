"""The mission loop: the paper's Algorithm 1, for any robot that can drive and look."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D

BATTERY_LOW = "battery low"
"""The reason for an inspection that was cut short, and is to be resumed after a charge."""


@dataclass(frozen=True, eq=False)
class Status:
    """What the robot knows now."""

    pose: Pose2D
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


@dataclass(frozen=True)
class Waypoint:
    """A goal, and the passages on the way to it. Driving through those keeps one-way rules."""

    pose: Pose2D
    via: tuple[Pose2D, ...] = ()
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
    return MissionResult(reason, returned=False)


def _drive(planner: MissionPlanner, robot: Robot, waypoint: Waypoint) -> bool:
    arrived = robot.go_to(waypoint)
    if not arrived:
        planner.report_failure(robot.status(), waypoint)
    return arrived
