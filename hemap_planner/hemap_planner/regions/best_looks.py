"""A mission of so many steps: each waypoint is the strategy's choice of the best on offer."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import Pose2D
from hemap_planner.mission import Status
from hemap_planner.routing.routes import Router
from hemap_planner.settings import PlannerSettings
from hemap_planner.viewpoints.visibility import VisibilityScorer, every_heading

_IN_PLACE = 0.05
"""Metres: two cells of the grid. A nearer goal takes only a turn."""


class Scorer(Protocol):
    def attainable(self, entropy: Array, flat: Array | None) -> Array: ...

    def candidates(self, positions: Array, rng: np.random.Generator) -> Array: ...

    def score(self, poses: Array, entropy: Array, flat: Array | None) -> Array: ...

    def expect(self, pose: Pose2D) -> None: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class BestLooks:
    """`choose` picks a candidate by gains and seconds. `positions` is as for `Sweep`."""

    def __init__(
        self,
        settings: PlannerSettings,
        scorer: Scorer,
        router: Router,
        positions: Callable[[int, Pose2D], Array],
        choose: Callable[[Array, Array], int],
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._scorer, self._router = settings, scorer, router
        self._positions, self._choose, self._rng = positions, choose, rng
        self._waypoint: Pose2D | None = None
        self._least = 0.0

    def next_waypoint(self, region: int, status: Status) -> Pose2D | None:
        if len(positions := self._positions(region, status.pose)) == 0:
            return None
        poses = self._scorer.candidates(positions, self._rng)
        seconds = self._travel_times(status.pose, poses)
        gains = self._scorer.score(poses, status.entropy, status.flat_entropy)
        chosen = self._choose(gains, seconds)
        self._waypoint = Pose2D(*poses[chosen].tolist())
        self._least = self._settings.waypoints.pan * gains[chosen]
        self._scorer.expect(self._waypoint)
        return self._waypoint

    def next_turn(self, status: Status) -> Pose2D | None:
        """Another heading at the last waypoint: colour's field is narrow, and a turn is cheap."""
        remembers = isinstance(self._scorer, VisibilityScorer)
        if self._waypoint is None or status.flat_entropy is None or not remembers:
            return None
        poses = every_heading(np.array([self._waypoint[:2]]))
        gains = self._scorer.score(poses, status.entropy, status.flat_entropy)
        if gains.max() <= self._least:
            self.leave_waypoint()
            return None
        turns = np.arccos(np.cos(poses[:, 2] - status.pose.yaw))
        goal = Pose2D(*poses[np.argmax((gains > self._least) * gains / (1 + turns))].tolist())
        self._scorer.expect(goal)
        return goal

    def leave_waypoint(self) -> None:
        self._waypoint = None

    def _travel_times(self, start: Pose2D, poses: Array) -> Array:
        mission = self._settings.mission
        distance = self._router.costs(start, self._router.cells(poses[:, :2]))
        bearing = np.arctan2(poses[:, 1] - start.y, poses[:, 0] - start.x)
        bearing[distance < _IN_PLACE] = start.yaw
        turn = np.arccos(np.cos(bearing - start.yaw)) + np.arccos(np.cos(poses[:, 2] - bearing))
        return distance / mission.speed + turn / mission.turn_rate
