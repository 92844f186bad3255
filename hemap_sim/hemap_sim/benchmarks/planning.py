"""`hemap bench planning`: surface cleared and objects found, against mission time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.mission import MissionPlanner, run_mission
from hemap_sim.baselines.inspection import NextBestView, OfflineTour
from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.scene.objects import place_objects
from hemap_sim.scoring import match_in
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_site.builtin import larger_tank
from hemap_site.resolution import faces_up
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GOAL, _QUICK_GOAL = 0.95, 0.3
_WHOLE = "default, with colour, to its end"
_PLANNERS: dict[str, tuple[dict[str, Any], Callable[..., MissionPlanner] | None]] = {
    "default": ({}, None),
    "default, random regions": ({"regions.strategy": "random"}, None),
    "default, greedy regions": ({"regions.strategy": "greedy"}, None),
    "next best view": ({}, NextBestView),
    "offline tour": ({}, OfflineTour),
    _WHOLE: ({"colour.enabled": True, "mission.coverage_goal": 1.0}, None),
}


@dataclass(frozen=True, eq=False)
class _Outcome:
    curve: Array
    """(K, 4) after each look: seconds, and the shares cleared, of level faces, and found."""
    to_goal: float
    """Seconds; infinite if the mission ended short of it."""
    contacts: int
    choosing: Array
    """Seconds of CPU for each goal."""


def run(request: Request, large: bool = False) -> Result:
    """With `large`, on a tank of ten times the site's area."""
    site, goal = request.site_or_builtin(), _QUICK_GOAL if request.quick else _GOAL
    site, seeds = (
        larger_tank(site, 10) if large else site,
        request.seeds(2 if large else 8, quick=1),
    )
    names = [name for name in _PLANNERS if name != _WHOLE or not (large or request.quick)]
    flat = iter(request.run_trials(_trial, [(site, n, goal, s) for n in names for s in seeds]))
    outcomes = {name: [next(flat) for _ in seeds] for name in names}
    columns = ["Planner", "Reached it", "After (s)", "Last look (s)", "Cleared"]
    columns += ["Of floor and ledges", "Found", "Contacts", "A goal (s of CPU)", "At most"]
    title = f"{site.name}, seeds {seeds[0]}-{seeds[-1]}: to {goal:.0%} of the inspectable surface"
    table = Table(title, columns, [[name, *_cells(own)] for name, own in outcomes.items()])
    planners = {name: list(map(asdict, own)) for name, own in outcomes.items()}
    data = {"site": site.name, "seeds": seeds, "goal": goal, "planners": planners}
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


def _trial(site: Site, name: str, goal: float, seed: int) -> _Outcome:
    overrides, other = _PLANNERS[name]
    short = {"colour.enabled": False, "mission.close_ups": name == _WHOLE}
    settings = Settings.profile("default", short | {"mission.coverage_goal": goal} | overrides)
    trial = Trial(site, place_objects(site, "tools", seed), settings, seed)
    cloud, world, curve = trial.cloud, trial.world, [(0.0, 0.0, 0.0, 0.0)]
    level = cloud.areas * cloud.inspectable * faces_up(cloud.normals)

    def note() -> None:
        belief = trial.detector.belief()
        found = len(match_in(world, belief.findings, "tools")) / len(world.objects)
        curve.append(
            (world.time, belief.coverage, level[belief.cleared].sum() / level.sum(), found)
        )

    planner = _Timed(other(site, cloud, settings, seed) if other else trial.planner)
    run_mission(planner, trial.robot, on_look=note)
    to_goal = next((seconds for seconds, share, *_ in curve if share >= goal), math.inf)
    return _Outcome(np.array(curve), to_goal, world.contacts.total(), np.array(planner.choosing))


def _cells(outcomes: Sequence[_Outcome]) -> list[Any]:
    times = [outcome.to_goal for outcome in outcomes if outcome.to_goal < math.inf]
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
    for axes, column in zip(figure.subplots(1, 2), (1, 3), strict=True):
        for name, own in outcomes.items():
            seconds = np.linspace(0, max(outcome.curve[-1, 0] for outcome in own), 200)
            curves = [np.interp(seconds, o.curve[:, 0], o.curve[:, column]) for o in own]
            axes.plot(seconds, np.mean(curves, axis=0), label=name)
        label = "Inspectable surface cleared" if column == 1 else "Objects found"
        axes.set(xlabel="Mission time (s)", ylabel=label, ylim=(0, 1.02))
    axes.legend(fontsize="small")
