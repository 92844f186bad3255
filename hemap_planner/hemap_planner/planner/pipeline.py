"""The planner's decisions, one call each, so that a loop or a behaviour tree can drive them."""

import math
from collections import Counter

import numpy as np

from hemap_common.arrays import Array, State, pack_record, unpack_record
from hemap_common.errors import HemapError
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.carriers.kinds import make_carrier
from hemap_planner.chains.sequences import Timing
from hemap_planner.mission import BATTERY_LOW, LOST, Pose, Status, Waypoint
from hemap_planner.regions.best_looks import BestLooks, Scorer
from hemap_planner.regions.sweep import Sweep
from hemap_planner.regions.team import own_regions
from hemap_planner.routing.safeguards import BatteryBudget
from hemap_planner.settings import PlannerSettings
from hemap_planner.strategies import find_strategy, round_trips
from hemap_planner.viewpoints.close_ups import CloseUps
from hemap_planner.viewpoints.frustum import FrustumScorer
from hemap_planner.viewpoints.relocalisation import Disambiguation, TagSearch
from hemap_planner.viewpoints.visibility import VisibilityScorer
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_BORDER = 0.15
"""Metres that waypoints keep from other regions, so that a pose error cannot change theirs."""
_AVOID_FAILED = 0.25
"""Metres around a goal that was not reached, in which no other is set."""
_FAILURES_TO_CLOSE = 3
_SKIPS = 2
"""Offers of a region that go unused before it counts as skipped. One may be lost to a pause."""
_TIME_RESERVE = 1.3
"""The way home takes longer than its length says, because of the turns."""


class Planner:
    """Chooses regions and waypoints for one mission. The same seed gives the same choices."""

    def __init__(
        self,
        site: Site,
        cloud: ReferenceCloud,
        settings: PlannerSettings,
        seed: int = 0,
        carrier: Carrier | None = None,
    ) -> None:
        """`cloud` is the `carrier_cloud` on which each status gives its entropy.

        `carrier` is that of `settings`, if it has been made already.

        Raises:
            InputError: The carrier cannot get into the site, or a setting names no part of it.
        """
        self._site, self._settings = site, settings
        self.carrier = carrier = carrier or make_carrier(site, settings)
        self._rng = np.random.default_rng(seed)
        self.strategy = find_strategy(settings.regions.strategy)(settings, self._rng)
        scorer = VisibilityScorer if settings.waypoints.scoring == "visibility" else FrustumScorer
        self._scorer: Scorer = scorer(carrier, cloud, own_regions(carrier))
        self._router = carrier.router
        self._sweep: Sweep | None = None
        if isinstance(self._scorer, VisibilityScorer) and not settings.step_limit:
            self._sweep = Sweep(carrier, self._scorer, self._reachable_cells, self._rng)
        self._goals = self._sweep or BestLooks(
            carrier, self._scorer, self._reachable_cells, self.strategy.choose_waypoint, self._rng
        )
        self._tag_search = TagSearch(carrier)
        self._disambiguation, self._fresh_scorer = Disambiguation(carrier), self._scorer.state()
        self._close_ups = CloseUps(carrier)
        self._losses, self._gave_up = 0, False
        self._off_border = self._router.passage_distance() > _BORDER
        self._adjacency = carrier.graph.adjacency()
        self._reachable = round_trips(
            self._adjacency, int(carrier.region_at(carrier.place(carrier.start)))
        )
        self.steps = 0
        """How many steps have begun."""
        self._looks = self._failures = self._homeward = self._tag_looks = 0
        self._out_of_time = self._battery_low = False
        self._battery = BatteryBudget(settings.safeguards)
        self._failed_goals: list[list[float]] = []
        self._failed_passages: Counter[int] = Counter()
        self._offers: Counter[int] = Counter()
        """By region, the steps that have offered it since a waypoint was last asked for there."""

    @property
    def blocked(self) -> list[tuple[int, int]]:
        """The edges of the site's graph that are out of use."""
        return [(a, b) for a, b in self.carrier.graph.edges if not self._adjacency[b, a]]

    @property
    def cut_off(self) -> list[int]:
        """The regions that the robot cannot get to and back from."""
        return sorted(set(range(len(self._adjacency))) - set(self._reachable.tolist()))

    def finished(self, status: Status) -> str | None:
        """Why the inspection is over, if it is. Ask between steps."""
        if self._gave_up and status.lost:
            return LOST
        if self._sweep and self._sweep.done:
            names = self.carrier.graph.names
            skipped = [names[r] for r, offers in sorted(self._offers.items()) if offers >= _SKIPS]
            return "nothing left to clear" + (f"; skipped: {', '.join(skipped)}" * bool(skipped))
        if 0 < self._settings.step_limit <= self.steps:
            return "step count reached"
        return self._limit_reached(status)

    def next_region(self, status: Status) -> int:
        """Begin a step, and return the index of its region."""
        current = self._update_passages(status)
        usable = np.eye(len(self._adjacency), dtype=bool)
        block = np.ix_(self._reachable, self._reachable)
        usable[block] = self._adjacency[block]

        def ask(here: int, entropy: Array, timing: Timing | None = None) -> int:
            self.strategy.timing = timing
            region = self.strategy.next_region(here, entropy, usable)
            if region not in np.flatnonzero(usable[:, here]):
                raise HemapError(
                    f"The strategy '{self._settings.regions.strategy}' chose region index {region},"
                    f" to which no open passage leads from the index {here}."
                )
            return int(region)

        self.steps += 1
        self._looks = self._failures = self._tag_looks = 0
        if self._sweep:
            if status.lost:
                return current
            for region, offers in self._offers.items():
                if offers >= _SKIPS:
                    self._sweep.skip(region, status)
            region = self._sweep.next_region(status, current, usable, ask)
            self._offers[region] += not self._sweep.done
            return region
        return ask(current, self._scorer.attainable(status.entropy, status.flat_entropy))

    def pick_waypoint(self, region: int, status: Status) -> Waypoint | None:
        """Where to look next in `region`; None when the step is over."""
        mission = self._settings.mission
        del self._offers[region]
        done = self._looks >= mission.waypoints_per_step or self._failures >= mission.attempts
        self._note_loss(status)
        self._heed(status)
        going_on = not (status.lost or self._limit_reached(status))
        if going_on and (turn := self._goals.next_turn(status)):
            return self._to_look(status, turn)
        done |= bool(self._sweep and self._sweep.done)
        if done or not going_on:
            if close_up := self._close_up(region, status):
                return close_up
            # Evidence is kept only once its place is confirmed, so the last step ends with that.
            return self._disambiguate(status) if status.lost or self.finished(status) else None
        self._disambiguation.reset()
        if facing_tag := self._regain_pose(status):
            return facing_tag
        if (goal := self._goals.next_waypoint(region, status)) is None:
            self._looks = mission.waypoints_per_step
            return self._close_up(region, status)
        if not self._time_allows(status, goal):
            self._out_of_time = True
            return None
        if not self._battery_allows(status, goal):
            self._battery_low = True
            return None
        self._looks += 1
        return self._to_look(status, goal)

    def prepare(self, status: Status) -> None:
        """Work ahead for the next goals. Call it while the robot drives, or not at all."""
        if self._sweep:
            self._sweep.prepare(status.pose)

    def way_home(self, status: Status) -> Waypoint | None:
        """The drive back to the start; None when there is no way, or it has failed too often."""
        self._homeward += 1
        if self._homeward > 2 * self._settings.mission.attempts:
            return None
        if status.lost:
            return None
        return self.route(status, self.carrier.home(status.pose))

    def route(self, status: Status, goal: Pose) -> Waypoint | None:
        """`goal` with the via-poses that lead to it; None when nothing does."""
        self.carrier.avoid(status)
        return self.carrier.waypoint(status.pose, goal)

    def report_failure(self, status: Status, waypoint: Waypoint) -> None:
        """The robot did not arrive. A passage that keeps stopping it leaves the graph."""
        self._goals.leave_waypoint()
        if self._note_loss(status) or status.lost:
            return
        self._looks, self._failures = max(self._looks - 1, 0), self._failures + 1
        route = self._router.route(status.pose, waypoint.pose)
        if route is None or not route.passages:
            self._failed_goals.append(self.carrier.place(waypoint.pose).tolist())
            return
        self._failed_passages[route.passages[0]] += 1
        if self._failed_passages[route.passages[0]] >= _FAILURES_TO_CLOSE:
            self._router.close(route.passages[0])
            self._update_passages(status)

    def state(self) -> State:
        record = {
            "steps": self.steps,
            "random": self._rng.bit_generator.state,
            "failed_goals": self._failed_goals,
            "close_ups": self._close_ups.done,
            "closed": sorted(self._router.closed),
        }
        swept = self._sweep.state() if self._sweep else {}
        return {"record": pack_record(record), **self._scorer.state(), **swept}

    def restore(self, state: State) -> None:
        record = unpack_record(state["record"])
        self.steps, self._failed_goals = record["steps"], record["failed_goals"]
        self._rng.bit_generator.state = record["random"]
        self._close_ups.done = record.get("close_ups", [])
        for passage in record["closed"]:
            self._router.close(passage)
        self._scorer.restore(state)
        if self._sweep:
            self._sweep.restore(state)

    def resume_after(self, steps: int) -> None:
        """Go on after this many whole steps, so that one that was cut short is taken again."""
        self.steps = steps

    def _to_look(self, status: Status, goal: Pose) -> Waypoint | None:
        waypoint = self.route(status, goal)
        return self._sweep.hasten(waypoint) if waypoint and self._sweep else waypoint

    def _heed(self, status: Status) -> None:
        self.carrier.avoid(status)
        if isinstance(self._scorer, VisibilityScorer):
            self._scorer.seek_flat(status.flat_size)

    def _note_loss(self, status: Status) -> bool:
        """After a new loss, what looks and failed drives have taught is of the wrong place."""
        before, self._losses = self._losses, status.losses
        if status.losses > before:
            self._scorer.restore(self._fresh_scorer)
            self._disambiguation.reset()
            self._goals.leave_waypoint()
            if self._sweep:
                self._sweep.reset()
            self._failed_goals, self._failed_passages, self._close_ups.done = [], Counter(), []
        return status.losses > before

    def _close_up(self, region: int, status: Status) -> Waypoint | None:
        """Of a finding in this region or, at the end, in any. It does not count as a look."""
        if not self._settings.mission.close_ups or status.lost or self._battery_low:
            return None
        finished = self.finished(status)
        if self._sweep and self._sweep.hurried and not finished:
            return None
        regions = self._reachable if finished else np.array([region])
        goal = self._close_ups.next_pose(status.pose, status.findings, regions)
        return self.route(status, goal) if goal and self._affords(status, goal) else None

    def _disambiguate(self, status: Status) -> Waypoint | None:
        goal = self._disambiguation.next_pose(status)
        if goal is None and status.lost:
            goal = self._tag_search.next_pose(status.pose)
        if goal is None or not self._affords(status, goal):
            self._gave_up = status.lost
            return None
        return self.route(status, goal) or Waypoint(goal)

    def _regain_pose(self, status: Status) -> Waypoint | None:
        """Where to look for a tag, if the pose is too uncertain to drive on."""
        limits = self._settings.safeguards
        if not 0 < limits.max_pose_sigma < status.pose_sigma:
            self._tag_search.reset()
            return None
        if self._tag_looks >= limits.tag_looks:
            return None
        self._tag_looks += 1
        goal = self._tag_search.next_pose(status.pose)
        return self.route(status, goal) if goal and self._affords(status, goal) else None

    def _limit_reached(self, status: Status) -> str | None:
        if status.coverage >= self._settings.mission.coverage_goal:
            return "coverage goal reached"
        # It stays low, since the voltage recovers once the robot stands.
        self._battery_low = self._battery_low or not self._battery_allows(status, status.pose)
        if self._battery_low:
            return BATTERY_LOW
        if self._out_of_time or not self._time_allows(status, status.pose):
            return "time budget used"
        return None

    def _affords(self, status: Status, goal: Pose) -> bool:
        return self._time_allows(status, goal) and self._battery_allows(status, goal)

    def _time_allows(self, status: Status, goal: Pose) -> bool:
        budget = self._settings.mission.time_budget
        return budget == 0 or status.time + self._time_home_by(status, goal) <= budget

    def _battery_allows(self, status: Status, goal: Pose) -> bool:
        if status.battery is None or not self._settings.safeguards.battery_reserve:
            return True
        return self._battery.lasts(status.time, status.battery, self._time_home_by(status, goal))

    def _time_home_by(self, status: Status, goal: Pose) -> float:
        """Seconds to look from `goal` and then get home."""
        mission = self._settings.mission
        legs = (
            self._router.route(status.pose, goal),
            self._router.route(goal, self.carrier.home(goal)),
        )
        length = sum(leg.length for leg in legs if leg)
        return _TIME_RESERVE * length / mission.speed + 2 * math.tau / mission.turn_rate

    def _update_passages(self, status: Status) -> int:
        """Bring the graph up to date with the obstacles. Returns the robot's region."""
        self._heed(status)
        self._adjacency = np.eye(len(self._adjacency), dtype=bool)
        for index in self._router.open_passages(status.pose):
            passage = self.carrier.graph.passages[index]
            self._adjacency[passage.target, passage.source] = True
        current = int(self.carrier.region_at(self.carrier.place(status.pose)))
        self._reachable = round_trips(self._adjacency, current)
        return current

    def _reachable_cells(self, region: int, start: Pose) -> Array:
        """The roadmap's nodes (C,) in `region` that the carrier can reach and turn in."""
        router = self._router
        cells = np.flatnonzero(router.regions == region)
        for goal in self._failed_goals:
            cells = cells[np.linalg.norm(router.points[cells] - goal, axis=1) > _AVOID_FAILED]
        cells = cells[np.isfinite(router.costs(start, cells))]
        room = router.room[cells]
        roomy = room >= min(self._settings.waypoints.margin, room.max(initial=0))
        off_border = roomy & self._off_border[cells]
        return cells[off_border if off_border.any() else roomy]
