"""The paper's inspection trials: region strategies under the `paper` profile, on large objects.

As published, depth is exact and objects are found in photos. The noisy run has a D435's errors,
and matches findings to objects one to one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy import stats

from hemap_common.arrays import Array
from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import View
from hemap_estimation.results import FrameResult
from hemap_planner.strategies import find_strategy
from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.benchmarks.photo_score import score_photos
from hemap_sim.benchmarks.result import half_interval
from hemap_sim.scene.objects import Debris, place_objects
from hemap_sim.scoring import match, match_radius
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World
from hemap_site.reference import reference_cloud
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PUBLISHED = ("hemap", "random", "greedy")
_OBJECTS = "large"
_QUICK = {"reference.points": 10_000, "waypoints.candidates": 100, "half_space.points": 1000}


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One strategy in one trial."""

    objects: int
    scores: Array
    """(lengths, 3): objects found, false findings and seconds, for each mission length."""
    waypoint_shares: Array
    contacts: int
    pose_error: float
    """Root mean square at the waypoints, in metres."""


def run(request: Request, strategies: Sequence[str] = (), noisy: bool = False) -> Result:
    """`strategies` names registered ones to run beside the paper's three."""
    names = list(dict.fromkeys([*_PUBLISHED, *strategies]))
    for name in names:
        find_strategy(name)
    site = request.site_or_builtin()
    seeds = request.seeds(full=15 if noisy else 45, quick=2)
    lengths = (1, 2) if request.quick else (15, 25, 35)
    shared = {"mission.steps": lengths[-1], "world.exact_depth": not noisy}
    shared |= _QUICK if request.quick else {}
    settings = [Settings.profile("paper", {**shared, "regions.strategy": name}) for name in names]
    layouts = {seed: place_objects(site, _OBJECTS, seed) for seed in seeds}
    outcomes = request.run_trials(
        _trial, [(site, layouts[seed], each, lengths, seed) for seed in seeds for each in settings]
    )
    data = {
        "site": site.name,
        "seed": request.seed,
        "trials": len(seeds),
        "noisy": noisy,
        "steps": lengths,
        "regions": site.graph.names,
        "objects": sum(map(len, layouts.values())),
        "strategies": {
            name: _summarise(outcomes[index :: len(names)], hemap=outcomes[:: len(names)])
            for index, name in enumerate(names)
        },
    }
    return Result(_tables(data), data, partial(_draw, data=data))


class _Scorekeeper:
    """Stands in for a trial's detector, and scores the shorter missions that the trial holds.

    The SLAM hands a look over a few poses late. So a mission that ends at a given time is scored
    just before the first later look is tested, when it has all of its own evidence and no more.
    """

    def __init__(self, detector: Detector, world: World) -> None:
        self._detector, self._world = detector, world
        self.looks: list[tuple[float, Array]] = []
        """The time of each, and the camera's true pose."""
        self.endings: list[float] = []
        self.scores: list[tuple[int, int, float]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._detector, name)

    def update(self, view: View) -> FrameResult:
        self.score_endings(before=view.frame.stamp)
        return self._detector.update(view)

    def score_endings(self, before: float) -> None:
        for time in self.endings[len(self.scores) :]:
            if time < before:
                self.scores.append((*self._score(time), time))

    def _score(self, ending: float) -> tuple[int, int]:
        findings, world = self._detector.belief().findings, self._world
        if world.sizes.exact_depth:
            poses = np.reshape([pose for time, pose in self.looks if time <= ending], (-1, 4, 4))
            return score_photos(findings, poses, world.structure, world.objects)
        found = len(match(findings, world.objects, match_radius(_OBJECTS)))
        return found, len(findings) - found


def _trial(
    site: Site, objects: Sequence[Debris], settings: Settings, lengths: Sequence[int], seed: int
) -> _Outcome:
    world, cloud = World(site, objects, settings, seed), reference_cloud(site, settings.reference)
    keeper = _Scorekeeper(make_detector(site, cloud, settings), world)
    trial = Trial(
        site, objects, settings, seed, world, cloud=cloud, detector=cast(Detector, keeper)
    )
    waypoints, estimates = [], []

    def on_look() -> None:
        keeper.looks.append((world.time, world.map_from_camera))
        waypoints.append(trial.world.map_from_base[:2, 3])
        estimates.append(trial.robot.slam.estimate()[0][:2, 3])

    def on_step(region: int, time: float) -> None:
        if trial.planner.steps in lengths:
            keeper.endings.append(time)

    trial.run(on_step, on_look)
    # A mission that cleared everything early stands for the longer ones too.
    keeper.endings += [trial.world.time] * (len(lengths) - len(keeper.endings))
    keeper.score_endings(before=np.inf)

    regions = site.grid.region_at(np.reshape(waypoints, (-1, 2)))
    looks = max(len(regions), 1)
    return _Outcome(
        objects=len(objects),
        scores=np.array(keeper.scores),
        waypoint_shares=np.bincount(regions, minlength=len(site.graph.names)) / looks,
        contacts=sum(trial.world.contacts.values()),
        pose_error=float(np.sqrt((np.subtract(waypoints, estimates) ** 2).sum() / looks)),
    )


def _rates(outcomes: Sequence[_Outcome]) -> Array:
    return np.array([outcome.scores[:, 0] / outcome.objects for outcome in outcomes])


def _summarise(outcomes: Sequence[_Outcome], hemap: Sequence[_Outcome]) -> dict[str, Any]:
    """Arrays have one entry for each mission length, but for the shares of the regions."""
    rates = _rates(outcomes)
    found, false, seconds = np.sum([outcome.scores for outcome in outcomes], axis=0).T
    return {
        "found": found.astype(int),
        "missed": sum(outcome.objects for outcome in outcomes) - found.astype(int),
        "false_findings": false.astype(int),
        "rates": rates.T,
        "mean_rate": rates.mean(axis=0),
        "rate_deviation": rates.std(axis=0, ddof=min(1, len(rates) - 1)),
        "interval": half_interval(rates),
        "lead_of_hemap": (_rates(hemap) - rates).mean(axis=0),
        "lead_interval": half_interval(_rates(hemap) - rates),
        "p_value": [_paired_t_test(*pair) for pair in zip(rates.T, _rates(hemap).T, strict=True)],
        "mission_time": seconds / len(outcomes),
        "waypoint_shares": np.mean([outcome.waypoint_shares for outcome in outcomes], axis=0),
        "contacts": sum(outcome.contacts for outcome in outcomes),
        "pose_error": np.sqrt(np.mean([outcome.pose_error**2 for outcome in outcomes])),
    }


def _paired_t_test(rates: Array, others: Array) -> float | None:
    """Two-sided. There is no test when every trial gives the same difference."""
    return float(stats.ttest_rel(rates, others).pvalue) if np.ptp(rates - others) > 1e-9 else None


def _tables(data: dict[str, Any]) -> list[Table]:
    strategies = data["strategies"]
    counts = ("found", "missed", "false_findings")
    return [
        Table(
            f"{data['objects']} large objects in {data['trials']} paired trials on {data['site']}. "
            "Means have 95% intervals, and p is from a paired t-test against hemap.",
            [
                "Steps",
                "Strategy",
                "Found",
                "Missed",
                "False",
                "Rate",
                "SD",
                "hemap leads by",
                "p",
                "Time (s)",
            ],
            [
                [
                    steps,
                    name,
                    *(s[count][i] for count in counts),
                    f"{s['mean_rate'][i]:.2f} ± {s['interval'][i]:.2f}",
                    f"{s['rate_deviation'][i]:.2f}",
                    f"{s['lead_of_hemap'][i]:.2f} ± {s['lead_interval'][i]:.2f}",
                    s["p_value"][i],
                    s["mission_time"][i],
                ]
                for i, steps in enumerate(data["steps"])
                for name, s in strategies.items()
            ],
        ),
        Table(
            f"Share of the waypoints in each region, over {data['steps'][-1]} steps.",
            ["Strategy", *data["regions"]],
            [[name, *(f"{v:.2f}" for v in s["waypoint_shares"])] for name, s in strategies.items()],
        ),
        Table(
            "Contacts in all trials, and the RMS position error at waypoints.",
            ["Strategy", "Contacts", "Error (m)"],
            [[name, s["contacts"], s["pose_error"]] for name, s in strategies.items()],
        ),
    ]


def _draw(figure: Figure, data: dict[str, Any]) -> None:
    rates, shares = figure.subplots(1, 2)
    width = 0.8 / len(data["strategies"])
    lengths, regions = np.arange(len(data["steps"])), np.arange(len(data["regions"]))
    for index, (name, summary) in enumerate(data["strategies"].items()):
        shift = (index + 0.5) * width - 0.4
        rates.bar(lengths + shift, summary["mean_rate"], width, yerr=summary["rate_deviation"])
        shares.bar(regions + shift, summary["waypoint_shares"], width, label=name)
    rates.set(title="Detection rate: mean and standard deviation", xlabel="Steps", ylim=(0, 1.05))
    rates.set_xticks(lengths, data["steps"])
    shares.set(title="Share of the waypoints", xlabel="Region")
    shares.set_xticks(regions, data["regions"])
    shares.legend()
