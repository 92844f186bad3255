"""`hemap bench planning`: surface cleared and objects found, against mission time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.detector import make_detector
from hemap_planner.carriers.kinds import carrier_cloud, make_carrier
from hemap_planner.mission import MissionPlanner, Robot, run_mission
from hemap_planner.planner import Planner
from hemap_planner.planner.forecast import IdealCarrier
from hemap_sim.baselines.inspection import NextBestView, OfflineTour
from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.scoring import match_in, set_up
from hemap_sim.settings import FIELD, Settings
from hemap_sim.trial import make_inspector, make_world
from hemap_site.builtin import larger_tank, stiffened_tank
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GOAL, _QUICK_GOAL = 0.95, 0.3
_WHOLE, _TEAM = "default, with colour", "default, a team of three"
_PLANNERS: dict[str, tuple[dict[str, Any], Callable[..., MissionPlanner] | None]] = {
    "default": ({}, None),
    "default, random regions": ({"regions.strategy": "random"}, None),
    "default, greedy regions": ({"regions.strategy": "greedy"}, None),
    "next best view": ({}, NextBestView),
    "offline tour": ({}, OfflineTour),
    _WHOLE: ({"colour.enabled": True, "mission.close_ups": True}, None),
    _TEAM: ({}, None),
}
_OPTIONS = dict(
    zip(("default", "random", "greedy", "nbv", "tour", "colour", "team"), _PLANNERS, strict=True)
)


@dataclass(frozen=True, eq=False)
class _Outcome:
    curve: Array
    """(K, 3) after each look: seconds, and the shares cleared and found."""
    contacts: int
    choosing: Array
    """Seconds of CPU for each goal."""

    def time_to(self, share: float) -> float:
        """Seconds; infinite if the mission ended short of it."""
        return next((float(at) for at, cleared, _ in self.curve if cleared >= share), math.inf)


def run(
    request: Request,
    large: bool = False,
    carrier: str = "robot",
    planners: Sequence[str] = (),
    ideal: bool = False,
) -> Result:
    """Each mission runs to its end. What can be cleared is the most that any of a seed's did.

    Args:
        request: With no site, a robot has the built-in tank, and the others the stiffened one.
        large: Use a tank of ten times the site's area.
        carrier: "robot", "free" or "pole".
        planners: Keys of `_OPTIONS`. By default all that suit the site.
        ideal: Use the forecast of `hemap plan`, and no objects, in place of the field trial.

    Raises:
        InputError: A team is asked for in a site that has hatches to fewer than three compartments.
    """
    site = request.site_or_builtin() if request.site or carrier == "robot" else stiffened_tank()
    site = larger_tank(site, 10) if large else site
    seeds = request.seeds(2 if large else 10, quick=1)
    left_out = {_WHOLE} if large or ideal else set()
    if request.quick or len(_team(site)) < 3:
        left_out |= {_TEAM, *[_WHOLE] * request.quick}
    names = [_OPTIONS[key] for key in planners] or [n for n in _PLANNERS if n not in left_out]
    if _TEAM in names and len(_team(site)) < 3:
        raise InputError(f"The site '{site.name}' has no three hatches to different compartments.")
    shared = {"carrier.kind": carrier, "mission.coverage_goal": _QUICK_GOAL if request.quick else 1}
    cases = [(site, name, shared, ideal, seed) for name in names for seed in seeds]
    flat = iter(request.run_trials(_trial, cases))
    outcomes = {name: [next(flat) for _ in seeds] for name in names}
    most = np.max([[outcome.curve[-1, 1] for outcome in own] for own in outcomes.values()], axis=0)
    goals = _GOAL * np.minimum(most, shared["mission.coverage_goal"])
    columns = ["Planner", "Reached it", "After (s)", "Last look (s)", "Cleared"]
    columns += ["Found", "Contacts", "A goal (s of CPU)", "At most"]
    title = (
        f"{site.name}, {carrier}{', ideal' * ideal}, seeds {seeds[0]}-{seeds[-1]}: "
        f"to {_GOAL:.0%} of what can be cleared"
    )
    table = Table(title, columns, [[name, *_cells(own, goals)] for name, own in outcomes.items()])
    trials = {
        name: [asdict(o) | {"to_goal": o.time_to(goal)} for o, goal in zip(own, goals, strict=True)]
        for name, own in outcomes.items()
    }
    data = {"site": site.name, "seeds": seeds, "goal": _GOAL, "goals": goals, "planners": trials}
    return Result([table], data, partial(_draw, outcomes=outcomes))


class _Timed:
    """Stands in for a planner, and notes the CPU time from one goal to the next."""

    def __init__(self, planner: MissionPlanner) -> None:
        self._planner, self._seconds = planner, 0.0
        self.choosing: list[float] = []

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            start = time.process_time()
            answer = getattr(self._planner, name)(*arguments)
            self._seconds += time.process_time() - start
            if name == "pick_waypoint" and answer:
                self.choosing.append(self._seconds)
                self._seconds = 0.0
            return answer

        return timed


class _Log(NamedTuple):
    """One carrier's mission."""

    looks: list[float]
    """The time of each."""
    cleared_at: Array
    """(N,) seconds; infinite for a patch that was not cleared at the end."""
    found_at: Array
    """The same for each object."""
    contacts: int
    choosing: list[float]


def _team(site: Site) -> list[str]:
    """Up to three hatches, spread evenly over the compartments that have one."""
    hatches = list({hatch.target: hatch.name for hatch in site.space.hatches}.values())
    return [part[len(part) // 2] for part in np.array_split(hatches, 3) if len(part)]


def _trial(site: Site, name: str, shared: dict[str, Any], ideal: bool, seed: int) -> _Outcome:
    overrides, other = _PLANNERS[name]
    overrides = FIELD | {"colour.enabled": False, "mission.close_ups": False} | shared | overrides
    members: list[dict[str, str]] = [{}]
    if name == _TEAM:
        team = _team(site)
        members = [{"carrier.team": ",".join(team), "carrier.openings": own} for own in team]
    logs = []
    for visit, member in enumerate(members):
        settings = Settings.profile("default", overrides | member)
        logs.append(_mission(site, settings, other, ideal, seed, visit))
    areas = carrier_cloud(site, settings).coverage_areas
    times = np.unique([0, *(time for log in logs for time in log.looks)])
    cleared_at = np.min([log.cleared_at for log in logs], axis=0)
    found_at = np.min([log.found_at for log in logs], axis=0)
    cleared = np.bincount(np.searchsorted(times, cleared_at), areas, len(times) + 1).cumsum()[:-1]
    found = (found_at <= times[:, None]).sum(axis=1) / max(len(found_at), 1)
    choosing = np.concatenate([log.choosing for log in logs])
    curve = np.column_stack([times, cleared / areas.sum(), found])
    return _Outcome(curve, sum(log.contacts for log in logs), choosing)


def _mission(
    site: Site,
    settings: Settings,
    other: Callable[..., MissionPlanner] | None,
    ideal: bool,
    seed: int,
    visit: int,
) -> _Log:
    carrier, cloud = make_carrier(site, settings), carrier_cloud(site, settings)
    detector, world = make_detector(site, cloud, settings), None
    robot: Robot
    if ideal:
        robot = IdealCarrier(carrier, cloud, detector.entropy(), settings.detector.cleared_size)
    else:
        world = make_world(carrier, set_up(site, "tools", settings, seed)[1], settings, seed, visit)
        robot = make_inspector(carrier, world, detector, settings)
    looks: list[float] = []
    cleared_at, found_at = (
        np.full(len(own), np.inf) for own in (cloud, world.objects if world else ())
    )

    def note() -> None:
        status = robot.status()
        assert status.cleared is not None
        looks.append(status.time)
        cleared_at[:] = np.where(status.cleared, np.minimum(cleared_at, status.time), np.inf)
        if world:
            pairs = match_in(world, detector.belief().findings, "tools")
            found = np.isin(np.arange(len(found_at)), list(pairs))
            found_at[:] = np.where(found, np.minimum(found_at, status.time), np.inf)

    own = other(carrier, cloud, seed) if other else Planner(site, cloud, settings, seed, carrier)
    run_mission(planner := _Timed(own), robot, on_look=note)
    return _Log(
        looks, cleared_at, found_at, world.contacts.total() if world else 0, planner.choosing
    )


def _cells(outcomes: Sequence[_Outcome], goals: Array) -> list[Any]:
    times = [outcome.time_to(goal) for outcome, goal in zip(outcomes, goals, strict=True)]
    times = [time for time in times if time < math.inf]
    choosing = np.concatenate([outcome.choosing for outcome in outcomes])
    return [
        f"{len(times)} of {len(outcomes)}",
        f"{np.mean(times):.0f} ± {np.std(times):.0f}" if times else None,
        *np.mean([outcome.curve[-1] for outcome in outcomes], axis=0),
        sum(outcome.contacts for outcome in outcomes),
        choosing.mean(),
        choosing.max(),
    ]


def _draw(figure: Figure, outcomes: dict[str, list[_Outcome]]) -> None:
    for axes, column in zip(figure.subplots(1, 2), (1, 2), strict=True):
        for name, own in outcomes.items():
            seconds = np.linspace(0, max(outcome.curve[-1, 0] for outcome in own), 200)
            curves = [np.interp(seconds, o.curve[:, 0], o.curve[:, column]) for o in own]
            axes.plot(seconds, np.mean(curves, axis=0), label=name)
        label = "Surface cleared" if column == 1 else "Objects found"
        axes.set(xlabel="Mission time (s)", ylabel=label, ylim=(0, 1.02))
    axes.legend(fontsize="small")
