"""The paper's grid world: HEMaP against three continuous-space ergodic planners.

Each runs as the paper describes it, and in a stronger version.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_sim.baselines import region_walks
from hemap_sim.baselines.gesce import gesce
from hemap_sim.baselines.hedac import hedac, transient_hedac
from hemap_sim.baselines.smc import smc
from hemap_sim.baselines.task import CoverageTask, Trajectory
from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.benchmarks.result import half_interval
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "hemap": "HEMaP, as published",
    "smc_published": "SMC, as published",
    "hedac_published": "HEDAC, as published",
    "gesce_published": "GESCE, as published",
    "default": "default",
    "smc": "SMC, ours",
    "hedac": "HEDAC, ours",
    "gesce": "GESCE, ours",
}
_BASELINES = tuple(_LABELS)[1:]
_FAULTS = {
    "collisions": "Collisions",
    "seconds_in_obstacles": "Seconds in obstacles",
    "deepest": "Deepest (m)",
    "wrong_way": "Wrong-way crossings",
}
_SAMPLE_PERIOD = 0.05
_REPORTS = 120


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One planner in one trial."""

    deviation: Array
    """At each reported time, by the paper's rule: stops if the planner has any, else time."""
    deviation_by_time: Array
    collisions: int
    seconds_in_obstacles: float
    deepest: float
    """Metres from the nearest open cell's centre, while in an obstacle."""
    wrong_way: int
    path: Array
    stops: Array


def run(request: Request) -> Result:
    site = request.site_or_builtin()
    seeds = request.seeds(full=30, quick=2)
    times = np.linspace(0, 60 if request.quick else 1200, _REPORTS + 1)
    trials = request.run_trials(_trial, [(site, times, seed) for seed in seeds])

    def gather(field: str) -> dict[str, Array]:
        return {name: np.array([getattr(t[name], field) for t in trials]) for name in _LABELS}

    def mean(field: str) -> dict[str, Array]:
        return {name: values.mean(axis=0) for name, values in gather(field).items()}

    deviation = gather("deviation")
    data = {
        "site": site.name,
        "seed": request.seed,
        "trials": len(seeds),
        "times": times,
        "mean_deviation": mean("deviation"),
        "interval": {name: half_interval(values) for name, values in deviation.items()},
        "mean_deviation_by_time": mean("deviation_by_time"),
        "paired_difference": {
            name: _quartiles(deviation[name] - deviation["hemap"]) for name in _BASELINES
        },
        **{field: mean(field) for field in _FAULTS},
    }
    task = _task(site, times[-1], np.random.default_rng(seeds[0]))
    return Result(_tables(data), data, partial(_draw, data=data, task=task, example=trials[0]))


def _task(site: Site, duration: float, rng: np.random.Generator) -> CoverageTask:
    weights = rng.uniform(size=len(site.graph.names))
    start = site.grid.centres(*rng.choice(np.argwhere(site.grid.region >= 0)))
    return CoverageTask(site.grid, weights / weights.sum(), start, duration)


def _trial(site: Site, times: Array, seed: int) -> dict[str, _Outcome]:
    rng = np.random.default_rng(seed)
    task = _task(site, times[-1], rng)
    hemap_rng, gesce_rng, *more = rng.spawn(4)
    trajectories = {
        "hemap": region_walks.published(site, task, hemap_rng),
        "smc_published": smc(task, fold=False),
        "hedac_published": transient_hedac(task),
        "gesce_published": gesce(task, more[0], persist=False),
        "default": replace(region_walks.default(site, task, more[1]), stops=None),
        "smc": smc(task),
        "hedac": hedac(task),
        "gesce": gesce(task, gesce_rng),
    }
    adjacency = site.graph.adjacency()
    return {name: _measure(task, adjacency, path, times) for name, path in trajectories.items()}


def _measure(task: CoverageTask, adjacency: Array, path: Trajectory, times: Array) -> _Outcome:
    samples = np.arange(0, task.duration, _SAMPLE_PERIOD)
    points = path.at(samples)
    regions = task.regions(points)
    deviation = by_time = _deviation(task.target, regions, samples, times)
    stops = np.empty((0, 2))
    if path.stops is not None:
        reached = path.stops[path.times[path.stops] <= task.duration]
        stops = path.points[reached]
        deviation = _deviation(task.target, task.regions(stops), path.times[reached], times)
    before, after = regions[:-1], regions[1:]
    return _Outcome(
        deviation,
        by_time,
        collisions=int(((before >= 0) & (after < 0)).sum()),
        seconds_in_obstacles=(regions < 0).sum() * _SAMPLE_PERIOD,
        deepest=KDTree(task.points).query(points[regions < 0])[0].max(initial=0),
        wrong_way=int(((before >= 0) & (after >= 0) & ~adjacency[after, before]).sum()),
        path=points[::5],
        stops=stops,
    )


def _deviation(target: Array, regions: Array, visit_times: Array, times: Array) -> Array:
    """How far the shares of the visits so far are from the target, at each of `times`.

    Obstacles, region -1, are one more region, whose target is zero.
    """
    counts = np.searchsorted(visit_times, times, side="right")
    visits = np.array([np.bincount(regions[:n] + 1, minlength=len(target) + 1) for n in counts])
    return np.linalg.norm(visits / counts[:, None] - np.r_[0, target], axis=1)


def _quartiles(values: Array) -> dict[str, Array]:
    return dict(zip(("q1", "median", "q3"), np.percentile(values, [25, 50, 75], 0), strict=True))


def _tables(data: dict[str, Any]) -> list[Table]:
    shown = [_REPORTS * twelfths // 12 for twelfths in (1, 2, 4, 8, 12)]
    moments = [f"{time:g} s" for time in data["times"][shown]]
    rows = [
        [
            label,
            *(
                f"{data['mean_deviation'][name][i]:.3f} ± {data['interval'][name][i]:.3f}"
                for i in shown
            ),
        ]
        for name, label in _LABELS.items()
    ]
    for name in ("hemap", "gesce"):
        curve = data["mean_deviation_by_time"][name][shown]
        rows.append([f"{_LABELS[name]}, by time spent", *(f"{value:.3f}" for value in curve)])
    return [
        Table(
            f"Region-wise ergodic deviation on {data['site']}: means of {data['trials']} trials, "
            "with 95% intervals.",
            ["Planner", *moments],
            rows,
        ),
        Table(
            "Paired difference from HEMaP: median (quartiles). Above zero, HEMaP is ahead.",
            ["Planner", *moments],
            [
                [
                    _LABELS[name],
                    *(f"{q['median'][i]:.2f} ({q['q1'][i]:.2f}, {q['q3'][i]:.2f})" for i in shown),
                ]
                for name, q in data["paired_difference"].items()
            ],
        ),
        Table(
            "Means for one trial.",
            ["Planner", *_FAULTS.values()],
            [
                [label, *(f"{data[f][name]:.3g}" for f in _FAULTS)]
                for name, label in _LABELS.items()
            ],
        ),
    ]


def _draw(
    figure: Figure, data: dict[str, Any], task: CoverageTask, example: dict[str, _Outcome]
) -> None:
    figure.set_size_inches(15, 13)
    layout = figure.add_gridspec(3, 4, height_ratios=[2, 3, 3])
    curves = [figure.add_subplot(layout[0, half : half + 2]) for half in (0, 2)]
    maps = [figure.add_subplot(layout[row, column]) for row in (1, 2) for column in range(4)]
    for index, (name, label) in enumerate(_LABELS.items()):
        axes, mean, error = curves[index // 4], data["mean_deviation"][name], data["interval"][name]
        axes.plot(data["times"], mean, label=label)
        axes.fill_between(data["times"], mean - error, mean + error, alpha=0.2)
        axes.set(title="Mean region-wise deviation", xlabel="Time (s)", ylim=(0, 0.6))
        axes.legend()

    grid = task.grid
    shade = np.ma.masked_where(grid.region < 0, task.target[grid.region])
    far_x, far_y = np.add(grid.origin, np.multiply(shade.shape[::-1], grid.resolution))
    extent = grid.origin[0], far_x, grid.origin[1], far_y
    for axes, (name, outcome) in zip(maps, example.items(), strict=True):
        axes.imshow(shade, cmap="Blues", vmin=0, origin="lower", extent=extent, alpha=0.7)
        axes.plot(*outcome.path.T, color="0.2", linewidth=0.5)
        axes.plot(*outcome.path[task.regions(outcome.path) < 0].T, "r.", markersize=1.5)
        axes.plot(*outcome.stops.T, "k.", markersize=3)
        axes.plot(*task.start, "o", color="limegreen")
        axes.set(title=f"{_LABELS[name]}, first trial", xlabel="x (m)", facecolor="0.75")
    maps[0].set_ylabel("y (m)")
    figure.supxlabel(
        "Darker blue: a higher target. Green: the start. Black: stops. Red: in an obstacle.",
        fontsize="medium",
    )
