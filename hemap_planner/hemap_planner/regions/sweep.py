"""A mission with no step limit: rounds of the regions, each slower and for less."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import wrap_angle
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.chains.sequences import Timing
from hemap_planner.mission import Pose, Status, Waypoint
from hemap_planner.viewpoints.stations import (
    LOOK_TIME,
    STAND_TIME,
    TURN_TIME,
    Station,
    choose_stations,
    in_turn,
)
from hemap_planner.viewpoints.visibility import VisibilityScorer

_LAST_ROUND = 2
_WAY_IN = 0.5
"""The share of the drive to a region that its sweep must pay for: the rest is on the way on."""
_LEAST_VISIT = 10.0
"""Seconds."""
_LONGEST_TURN = 2.8
"""Radians. Nearer to a half turn, the robot might go the other way round."""

Ask = Callable[[int, Array, Timing], int]
"""The strategy's move from a region, given what each has left."""


class Sweep:
    """Takes every look that gains more than the round's price for each second that it costs.

    `cells` gives the roadmap's nodes (C,) in a region that the carrier can get to from a pose.
    """

    def __init__(
        self,
        carrier: Carrier,
        scorer: VisibilityScorer,
        cells: Callable[[int, Pose], Array],
        rng: np.random.Generator,
    ) -> None:
        self._carrier, self._settings, self._scorer = carrier, carrier.settings, scorer
        self._cells, self._rng = cells, rng
        self._travel, self._dwell = carrier.crossing_times(), carrier.sweep_times()
        self.reset()

    def reset(self) -> None:
        self.done = False
        """Whether no look is left that is worth its time."""
        self._round = _LAST_ROUND if self._carrier.one_round else 0
        self._region, self._leave_at = -1, math.inf
        self._then = self._prepared = -1
        """The region after this one, chosen early so that the sweep ends on the way there."""
        self._given_up = np.zeros(len(self._carrier.graph.names))
        """The worth that each region still seemed to have when its sweep ended."""
        self._worth = self._given_up.copy()
        self._ahead: list[Pose] = []
        self._turns: list[Pose] = []
        self._glance = self._untested = self._catch_up = False
        self._seek()

    @property
    def hurried(self) -> bool:
        """Whether photos, which need standing, wait for the last round: if one is sure to come."""
        return self._round < _LAST_ROUND and not self._settings.mission.time_budget

    def next_region(self, status: Status, here: int, usable: Array, ask: Ask) -> int:
        """The present one until it is swept."""
        self._turns = []
        if self._region >= 0 and usable[self._region].sum() > 1 and self._plan(status):
            return self._region
        travel = np.where(usable, self._travel, 0)
        drives = dijkstra(travel.T, indices=here)
        while not self.done:
            worth = (self._scorer.worth(status) - self._given_up).clip(0)
            self._worth = worth * (worth > self._price * (_WAY_IN * drives + LOOK_TIME))
            if not self._worth.any():
                if self._untested and self._round == _LAST_ROUND:
                    # It must not end on a belief that lacks a look: wait for a frame from here.
                    self._untested, self._catch_up = False, True
                    return here
                self._next_round()
                continue
            if self._then < 0 or not self._worth[self._then]:
                self._then = _choose(here, self._worth, self._dwell, travel, ask)
            self._region, rest = self._then, self._worth.copy()
            rest[self._region] = 0
            self._then = _choose(self._region, rest, self._dwell, travel, ask) if rest.any() else -1
            self._leave_at = status.time + self._time_share(status)
            if self._plan(status):
                return self._region
        return here

    def next_waypoint(self, region: int, status: Status) -> Pose | None:
        """None once the region is swept."""
        if region != self._region and not self.done:
            self._region, self._ahead, self._leave_at = region, [], math.inf
        if self.done or not (self._ahead or self._plan(status)):
            return None
        (goal, *self._turns), self._ahead = self._ahead, []
        self._take(goal, self._gains(goal, status))
        return goal

    def next_turn(self, status: Status) -> Pose | None:
        """Another heading at the last waypoint, if frames on the way have not made it needless.

        The robot does not stop at one that needs no standing, and that it turns past for the next.
        """
        if self._catch_up:
            self._catch_up, self._glance = False, True
            return status.pose
        goal = None
        while self._turns:
            if goal and not (self._glance and self._turns_past(status.pose, goal, self._turns[0])):
                break
            turn = self._turns.pop(0)
            depth, colour = gains = self._gains(turn, status)
            if depth + max(colour - self._price * STAND_TIME, 0) > self._price * TURN_TIME:
                goal = turn
                self._take(goal, gains)
        return goal

    def hasten(self, waypoint: Waypoint) -> Waypoint:
        """With the waits that the look which was given last can do without."""
        # What a late result would have changed, a later round takes up.
        self._untested = bool(self._turns) or self.hurried
        return replace(waypoint, glance=self._glance, go_on=self._untested)

    def prepare(self, pose: Pose) -> None:
        """Cast the sight lines of the next region, which is most of the work of a goal."""
        if self._then not in (-1, self._prepared):
            self._prepared = self._then
            self._scorer.prepare(self._cells(self._then, pose))

    def skip(self, region: int, status: Status) -> None:
        """Give up what `region` has left in this round."""
        self._given_up[region] = self._scorer.worth(status)[region]
        if region == self._region:
            self._region, self._ahead = -1, []

    def leave_waypoint(self) -> None:
        self._turns = []

    def state(self) -> State:
        return {"sweep": np.append(self._given_up, [self._round, self._region, self._then])}

    def restore(self, state: State) -> None:
        if "sweep" in state:
            self._given_up = state["sweep"][:-3].copy()
            self._round, self._region, self._then = map(int, state["sweep"][-3:])
            self._seek()

    @property
    def _price(self) -> float:
        own = self._settings.sweep
        return (own.scout_price, own.solid_price, own.last_price)[self._round]

    def _gains(self, goal: Pose, status: Status) -> tuple[float, float]:
        """By depth, and by colour."""
        viewshed = self._scorer.viewshed(self._carrier.place(goal))
        values = viewshed.values(self._scorer.worth_table(status))
        values *= viewshed.seen(self._carrier.nearest_direction(goal))
        depth, colour = np.bincount(self._scorer.targets.by_colour[viewshed.targets], values, 2)
        return depth, colour

    def _take(self, goal: Pose, gains: tuple[float, float]) -> None:
        self._glance = bool(gains[1] <= self._price * STAND_TIME)
        self._scorer.expect(goal, colour=not self._glance)

    def _next_round(self) -> None:
        self.done, self._round = self._round == _LAST_ROUND, min(self._round + 1, _LAST_ROUND)
        self._given_up[:], self._then = 0, -1
        self._seek()

    def _seek(self) -> None:
        self._scorer.with_colour = not self.hurried

    def _time_share(self, status: Status) -> float:
        """Seconds of the budget that are this region's, by its worth."""
        if not (budget := self._settings.mission.time_budget):
            return math.inf
        share = self._worth[self._region] / self._worth.sum()
        return max(0.8 * (budget - status.time) * share, _LEAST_VISIT)

    def _plan(self, status: Status) -> bool:
        """Find the looks at the region's next station. With none, its sweep is over."""
        cells, self._ahead = self._cells(self._region, status.pose), []
        if len(cells) and status.time < self._leave_at:
            table = self._scorer.worth_table(status)
            places = self._scorer.places(cells, self._rng)
            if stations := self._stations(places, table, status):
                self._ahead = in_turn(self._carrier, status.pose, places, stations)
        if not self._ahead:
            self._given_up[self._region] = self._scorer.worth(status)[self._region]
        return bool(self._ahead)

    def _stations(self, places: Array, table: Array, status: Status) -> list[Station]:
        router, speed = self._carrier.router, self._settings.mission.speed
        metres = np.zeros((len(places) + 2,) * 2)
        metres[1:-1, 1:-1] = self._carrier.distances(places, places)
        drives = router.costs(status.pose, router.cells(places))
        metres[0, 1:-1], metres[1:-1, -1] = drives - drives.min(), self._ways_out(places)
        metres[0, -1] = (metres[0, 1:-1] + metres[1:-1, -1]).min()
        viewsheds = [self._scorer.viewshed(place) for place in places]
        stands = self._scorer.with_colour and status.flat_entropy is not None
        look, left = TURN_TIME + STAND_TIME * stands, self._leave_at - status.time
        stations = choose_stations(viewsheds, table, metres / speed, self._price, left, look)
        spare = sum(s.gain - self._price * look * len(s.directions) for s in stations)
        return stations if spare > self._price * _WAY_IN * drives.min() / speed else []

    def _ways_out(self, places: Array) -> Array:
        """Metres (P,) to the passage toward the next region."""
        carrier, passages = self._carrier, self._carrier.graph.passages
        exits = [i for i, passage in enumerate(passages) if passage.source == self._region]
        if not exits or self._then in (-1, self._region):
            return np.zeros(len(places))
        onward = dijkstra(self._travel.T, indices=[passages[i].target for i in exits])
        onward = onward[:, self._then] * self._settings.mission.speed
        return (carrier.distances(places, carrier.router.roadmap.doors[exits]) + onward).min(axis=1)

    def _turns_past(self, start: Pose, between: Pose, end: Pose) -> bool:
        part, whole = wrap_angle(between.yaw - start.yaw), wrap_angle(end.yaw - start.yaw)
        # One that also tilts would pass above or below the look between.
        level = self._carrier.directions.shape[1] == 1
        return bool(level and part * whole >= 0 and abs(part) < abs(whole) < _LONGEST_TURN)


def _choose(here: int, worth: Array, sweeps: Array, travel: Array, ask: Ask) -> int:
    """The first region with something left on the strategy's way."""
    dwell, there = (sweeps * worth / worth.max()).clip(LOOK_TIME), here
    for _ in range(2 * len(worth)):
        if worth[there]:
            return there
        there = ask(there, worth, Timing(dwell, travel))
    return int(np.where(worth > 0, dijkstra(travel.T, indices=here), np.inf).argmin())
