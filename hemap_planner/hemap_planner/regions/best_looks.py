"""A mission of so many steps: each waypoint is the strategy's choice of the best on offer."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from hemap_common.arrays import Array, State
from hemap_planner.carriers.carrier import Carrier, turn_between
from hemap_planner.mission import Pose, Status
from hemap_planner.viewpoints.visibility import VisibilityScorer


class Scorer(Protocol):
    def attainable(self, entropy: Array, flat: Array | None) -> Array: ...

    def candidates(self, cells: Array, rng: np.random.Generator) -> Array: ...

    def score(self, poses: Array, entropy: Array, flat: Array | None) -> Array: ...

    def expect(self, pose: Pose) -> None: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class BestLooks:
    """`choose` picks a candidate by gains and seconds. `cells` is as for `Sweep`."""

    def __init__(
        self,
        carrier: Carrier,
        scorer: Scorer,
        cells: Callable[[int, Pose], Array],
        choose: Callable[[Array, Array], int],
        rng: np.random.Generator,
    ) -> None:
        self._carrier, self._settings, self._scorer = carrier, carrier.settings, scorer
        self._cells, self._choose, self._rng = cells, choose, rng
        self._waypoint: Pose | None = None
        self._least = 0.0

    def next_waypoint(self, region: int, status: Status) -> Pose | None:
        if len(cells := self._cells(region, status.pose)) == 0:
            return None
        poses = self._scorer.candidates(cells, self._rng)
        seconds = self._carrier.seconds(status.pose, poses)
        gains = self._scorer.score(poses, status.entropy, status.flat_entropy)
        chosen = self._choose(gains, seconds)
        self._waypoint = self._carrier.pose(poses[chosen])
        self._least = self._settings.waypoints.pan * gains[chosen]
        self._scorer.expect(self._waypoint)
        return self._waypoint

    def next_turn(self, status: Status) -> Pose | None:
        """Another heading at the last waypoint: colour's field is narrow, and a turn is cheap."""
        remembers = isinstance(self._scorer, VisibilityScorer)
        if self._waypoint is None or status.flat_entropy is None or not remembers:
            return None
        poses = self._carrier.every_direction(self._carrier.place(self._waypoint)[None])
        gains = self._scorer.score(poses, status.entropy, status.flat_entropy)
        if gains.max() <= self._least:
            self.leave_waypoint()
            return None
        turns = turn_between(status.pose.yaw, self._carrier.directions[:, 0])
        goal = self._carrier.pose(poses[np.argmax((gains > self._least) * gains / (1 + turns))])
        self._scorer.expect(goal)
        return goal

    def leave_waypoint(self) -> None:
        self._waypoint = None
