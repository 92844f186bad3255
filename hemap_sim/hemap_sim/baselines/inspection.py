"""Two planners with no regions, to compare `default` with. They value a look as it does."""

import math

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_planner.mission import Status, Waypoint
from hemap_planner.routing.routes import Router
from hemap_planner.routing.tsp import shortest_order
from hemap_planner.settings import PlannerSettings
from hemap_planner.viewpoints.stations import STOP_TIME, TURN_TIME, choose_stations, in_turn
from hemap_planner.viewpoints.visibility import HEADINGS, VisibilityScorer, every_heading
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_USUAL_DETOUR = 3.0
"""Seconds that the set cover charges for a station, before the tour is known."""
_KICKS = 100
_FAILED = 0.25
"""Metres around a goal that was not reached, in which no other is set."""


class _WithoutRegions:
    """Implements `hemap_planner.mission.MissionPlanner`, with one look in each step."""

    def __init__(
        self, site: Site, cloud: ReferenceCloud, settings: PlannerSettings, seed: int
    ) -> None:
        self._site, self._settings, self._rng = site, settings, np.random.default_rng(seed)
        self._scorer, self._router = VisibilityScorer(site, cloud, settings), Router(site)
        self._failed = np.empty((0, 2))
        self._done = self._looked = self._homeward = False

    def finished(self, status: Status) -> str | None:
        if status.coverage >= self._settings.mission.coverage_goal:
            return "coverage goal reached"
        return "nothing left to clear" if self._done else None

    def next_region(self, status: Status) -> int:
        self._looked = False
        return int(self._site.grid.region_at(np.array(status.pose)))

    def pick_waypoint(self, region: int, status: Status) -> Waypoint | None:
        if self._looked:
            return None
        self._router.set_obstacles(status.obstacles)
        goal, self._looked = self._next_look(status), True
        if goal is None:
            self._done = True
            return None
        self._scorer.expect(goal)
        return Waypoint(goal, glance=status.flat_entropy is None)

    def report_failure(self, status: Status, waypoint: Waypoint) -> None:
        self._failed = np.vstack([self._failed, waypoint.pose[:2]])

    def way_home(self, status: Status) -> Waypoint | None:
        tried, self._homeward = self._homeward, True
        return None if tried else Waypoint(self._site.start)

    def _next_look(self, status: Status) -> Pose2D | None:
        raise NotImplementedError

    def _places(self, region: int, status: Status) -> Array:
        """The candidates (P, 2) that `default` has in a region."""
        router = self._router
        usable = (router.regions == region) & (router.room >= self._settings.waypoints.margin)
        if not usable.any():
            return np.empty((0, 2))
        self._scorer.worth(status)
        return self._scorer.candidates(router.points[usable], self._rng)[:: len(HEADINGS), :2]

    def _all_places(self, status: Status) -> Array:
        regions = range(len(self._site.graph.names))
        return np.vstack([self._places(region, status) for region in regions])

    def _seconds(self, start: Pose2D, places: Array) -> Array:
        """To each of places (P, 2); infinite where the robot cannot stand or get to."""
        cells, gaps = self._router.cells(places), places[:, None] - self._failed
        usable = self._router.room[cells] >= self._settings.waypoints.margin
        usable &= (np.linalg.norm(gaps, axis=2) > _FAILED).all(axis=1)
        seconds = self._router.costs(start, cells) / self._settings.mission.speed
        return np.where(usable, seconds, np.inf)


class NextBestView(_WithoutRegions):
    """Always the look, anywhere in the site, that gains most for each second."""

    _known = np.empty((0, 2))
    _most = np.empty(0)
    """For each known place, its best look's gain when that was last counted."""

    def _next_look(self, status: Status) -> Pose2D | None:
        here = self.next_region(status)
        offered = self._places(here, status) if len(self._known) else self._all_places(status)
        new = offered[~np.isin(offered @ [1, 1j], self._known @ [1, 1j])]
        self._known = places = np.vstack([self._known, new])
        self._most = np.append(self._most, np.full(len(new), math.inf))
        drives = self._seconds(status.pose, places)
        # A new doubt raises gains, but only in sight of the robot.
        self._most[drives * self._settings.mission.speed < 1.5] = math.inf
        seconds = drives + TURN_TIME + STOP_TIME * (drives > 0.25)
        table, gains = self._scorer.worth_table(every_heading(places), status), {}
        while True:
            rates = np.divide(self._most, seconds, np.zeros(len(places)), where=seconds < math.inf)
            if (best := int(rates.argmax())) in gains:
                break
            outlook = self._scorer.outlook(*places[best])
            gains[best] = outlook.in_view @ outlook.values(table)
            self._most[best] = gains[best].max()
        if rates[best] <= self._settings.sweep.last_price:
            return None
        x, y = places[best].tolist()
        return Pose2D(x, y, float(HEADINGS[gains[best].argmax()]))


class OfflineTour(_WithoutRegions):
    """A set cover of the whole site, driven in a travelling salesman's order.

    It has the last two rounds of `default`, and so plans once more for what the first has left.
    """

    _round = 0
    _looks: tuple[Pose2D, ...] = ()

    def _next_look(self, status: Status) -> Pose2D | None:
        prices = self._settings.sweep.solid_price, self._settings.sweep.last_price
        while self._looks or self._round < len(prices):
            if not self._looks:
                self._looks, self._round = self._tour(status, prices[self._round]), self._round + 1
                continue
            goal, self._looks = self._looks[0], self._looks[1:]
            if np.isfinite(self._seconds(status.pose, np.array([goal[:2]]))[0]):
                return goal
        return None

    def _tour(self, status: Status, price: float) -> tuple[Pose2D, ...]:
        places = self._all_places(status)
        places = places[np.isfinite(self._seconds(status.pose, places))]
        table = self._scorer.worth_table(every_heading(places), status)
        outlooks = [self._scorer.outlook(*place) for place in places]
        detours = np.broadcast_to(_USUAL_DETOUR, (len(places) + 2,) * 2)
        stations = choose_stations(outlooks, table, detours, price, look=TURN_TIME)
        chosen = places[[station.place for station in stations]]
        seconds = np.zeros((len(chosen) + 2,) * 2)
        for row, (x, y) in enumerate([status.pose[:2], *chosen]):
            seconds[row, 1:-1] = self._seconds(Pose2D(x, y, 0), chosen).clip(max=1e6)
        stations = [stations[index - 1] for index in shortest_order(seconds, _KICKS)[1:-1]]
        looks = [status.pose]
        for index in range(len(stations)):
            looks += in_turn(looks[-1], places, stations[index:])
        return tuple(looks[1:])
