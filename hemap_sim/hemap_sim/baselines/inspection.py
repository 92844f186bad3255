"""Two planners with no regions, to compare `default` with. They value a look as it does."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.mission import Pose, Status, Waypoint
from hemap_planner.routing.tsp import shortest_order
from hemap_planner.viewpoints.stations import STOP_TIME, TURN_TIME, choose_stations, in_turn
from hemap_planner.viewpoints.visibility import VisibilityScorer
from hemap_site.layout.cloud import ReferenceCloud

_USUAL_DETOUR = 3.0
"""Seconds that the set cover charges for a station, before the tour is known."""
_KICKS = 100
_FAILED = 0.25
"""Metres around a goal that was not reached, in which no other is set."""


class _WithoutRegions:
    """Implements `hemap_planner.mission.MissionPlanner`, with one look in each step."""

    def __init__(self, carrier: Carrier, cloud: ReferenceCloud, seed: int) -> None:
        self._carrier, self._settings, self._rng = (
            carrier,
            carrier.settings,
            np.random.default_rng(seed),
        )
        self._scorer, self._router = VisibilityScorer(carrier, cloud), carrier.router
        self._failed = np.empty((0, carrier.dimensions))
        self._done = self._looked = self._homeward = False

    def finished(self, status: Status) -> str | None:
        if status.coverage >= self._settings.mission.coverage_goal:
            return "coverage goal reached"
        return "nothing left to clear" if self._done else None

    def next_region(self, status: Status) -> int:
        self._looked = False
        return int(self._carrier.region_at(self._carrier.place(status.pose)))

    def pick_waypoint(self, region: int, status: Status) -> Waypoint | None:
        if self._looked:
            return None
        self._carrier.avoid(status)
        goal, self._looked = self._next_look(status), True
        if goal is None:
            self._done = True
            return None
        self._scorer.expect(goal)
        waypoint = self._carrier.waypoint(status.pose, goal)
        return waypoint and replace(waypoint, glance=status.flat_entropy is None)

    def report_failure(self, status: Status, waypoint: Waypoint) -> None:
        self._failed = np.vstack([self._failed, self._carrier.place(waypoint.pose)])

    def way_home(self, status: Status) -> Waypoint | None:
        tried, self._homeward = self._homeward, True
        return None if tried else self._carrier.waypoint(status.pose, self._carrier.start)

    def _next_look(self, status: Status) -> Pose | None:
        raise NotImplementedError

    def _places(self, region: int, status: Status) -> Array:
        """The candidates (P, D) that `default` has in a region."""
        router = self._router
        usable = (router.regions == region) & (router.room >= self._settings.waypoints.margin)
        if not usable.any():
            return router.points[:0]
        self._scorer.worth(status)
        return self._scorer.places(np.flatnonzero(usable), self._rng)

    def _all_places(self, status: Status) -> Array:
        regions = range(len(self._carrier.graph.names))
        return np.vstack([self._places(region, status) for region in regions])

    def _seconds(self, start: Sequence[float], places: Array) -> Array:
        """To each of places (P, D); infinite where the robot cannot stand or get to."""
        cells, gaps = self._router.cells(places), places[:, None] - self._failed
        usable = self._router.room[cells] >= self._settings.waypoints.margin
        usable &= (np.linalg.norm(gaps, axis=2) > _FAILED).all(axis=1)
        seconds = self._router.costs(start, cells) / self._settings.mission.speed
        return np.where(usable, seconds, np.inf)


class NextBestView(_WithoutRegions):
    """Always the look, anywhere in the site, that gains most for each second."""

    _known = np.empty(0, int)
    """The roadmap's nodes that have been offered as places."""
    _most = np.empty(0)
    """For each known place, its best look's gain when that was last counted."""

    def _next_look(self, status: Status) -> Pose | None:
        here = self.next_region(status)
        offered = self._places(here, status) if len(self._known) else self._all_places(status)
        new = np.setdiff1d(self._router.cells(offered), self._known)
        self._known = np.append(self._known, new)
        places = self._router.points[self._known]
        self._most = np.append(self._most, np.full(len(new), math.inf))
        drives = self._seconds(status.pose, places)
        # A new doubt raises gains, but only in sight of the robot.
        self._most[drives * self._settings.mission.speed < 1.5] = math.inf
        seconds = drives + TURN_TIME + STOP_TIME * (drives > 0.25)
        table, gains = self._scorer.worth_table(status), {}
        while True:
            rates = np.divide(self._most, seconds, np.zeros(len(places)), where=seconds < math.inf)
            if (best := int(rates.argmax())) in gains:
                break
            gains[best] = self._scorer.viewshed(places[best]).gains(table)
            self._most[best] = gains[best].max()
        if rates[best] <= self._settings.sweep.last_price:
            return None
        return self._carrier.pose([*places[best], *self._carrier.directions[gains[best].argmax()]])


class OfflineTour(_WithoutRegions):
    """A set cover of the whole site, driven in a travelling salesman's order.

    It has the last two rounds of `default`, and so plans once more for what the first has left.
    """

    _round = 0
    _looks: tuple[Pose, ...] = ()

    def _next_look(self, status: Status) -> Pose | None:
        prices = self._settings.sweep.solid_price, self._settings.sweep.last_price
        while self._looks or self._round < len(prices):
            if not self._looks:
                self._looks, self._round = self._tour(status, prices[self._round]), self._round + 1
                continue
            goal, self._looks = self._looks[0], self._looks[1:]
            if np.isfinite(self._seconds(status.pose, self._carrier.place(goal)[None])[0]):
                return goal
        return None

    def _tour(self, status: Status, price: float) -> tuple[Pose, ...]:
        places = self._all_places(status)
        places = places[np.isfinite(self._seconds(status.pose, places))]
        table = self._scorer.worth_table(status)
        viewsheds = [self._scorer.viewshed(place) for place in places]
        detours = np.broadcast_to(_USUAL_DETOUR, (len(places) + 2,) * 2)
        stations = choose_stations(viewsheds, table, detours, price, look=TURN_TIME)
        chosen = places[[station.place for station in stations]]
        seconds = np.zeros((len(chosen) + 2,) * 2)
        for row, start in enumerate([status.pose, *map(tuple, chosen)]):
            seconds[row, 1:-1] = self._seconds(start, chosen).clip(max=1e6)
        stations = [stations[index - 1] for index in shortest_order(seconds, _KICKS)[1:-1]]
        looks = [status.pose]
        for index in range(len(stations)):
            looks += in_turn(self._carrier, looks[-1], places, stations[index:])
        return tuple(looks[1:])
