"""The paper's grid world: HEMaP against three continuous-space ergodic planners."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_planner.chains import solve_chain
from hemap_planner.routes import Router
from hemap_sim.baselines.gesce import gesce
from hemap_sim.baselines.hedac import hedac
from hemap_sim.baselines.smc import smc
from hemap_sim.baselines.task import CoverageTask, Trajectory
from hemap_sim.benchmarks import Request, Result, Table
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {"hemap": "HEMaP", "smc": "SMC", "hedac": "HEDAC", "gesce": "GESCE"}
_BASELINES = ("smc", "hedac", "gesce")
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
    hemap_rng, gesce_rng = rng.spawn(2)
    trajectories = {
        "hemap": _hemap(site, task, hemap_rng),
        "smc": smc(task),
        "hedac": hedac(task),
        "gesce": gesce(task, gesce_rng),
    }
    adjacency = site.graph.adjacency()
    return {name: _measure(task, adjacency, path, times) for name, path in trajectories.items()}


def _hemap(site: Site, task: CoverageTask, rng: np.random.Generator) -> Trajectory:
    """One uniformly drawn waypoint in each region that the chain picks."""
    transitions = solve_chain(site.graph.adjacency(), task.target).transitions
    router = Router(site)
    region, legs, length = int(task.regions(task.start)), [task.start[None]], 0.0
    while length < task.speed * task.duration and len(router.points) > 1:
        region = rng.choice(len(transitions), p=transitions[:, region])
        waypoint = rng.choice(router.points[router.regions == region])
        route = router.route(*(Pose2D(x, y, 0) for x, y in (legs[-1][-1], waypoint)))
        assert route is not None, "a site's regions are strongly connected"
        legs.append(route.points)
        length += np.linalg.norm(np.diff(route.points, axis=0), axis=1).sum()
    stops = np.cumsum([len(leg) for leg in legs]) - 1
    return Trajectory.at_speed(np.vstack(legs), task.speed, stops)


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
    curves = {_LABELS[name]: curve for name, curve in data["mean_deviation"].items()}
    for name in ("hemap", "gesce"):
        curves[f"{_LABELS[name]}, by time spent"] = data["mean_deviation_by_time"][name]
    return [
        Table(
            f"Mean region-wise ergodic deviation on {data['site']}, {data['trials']} trials.",
            ["Planner", *moments],
            [[label, *(f"{v:.3f}" for v in curve[shown])] for label, curve in curves.items()],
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
    figure.set_size_inches(15, 8.5)
    curves, maps = figure.subplots(2, 4, height_ratios=[2, 3])
    times, colours = data["times"], {name: f"C{i}" for i, name in enumerate(_LABELS)}
    for name, label in _LABELS.items():
        curves[0].plot(times, data["mean_deviation"][name], color=colours[name], label=label)
    curves[0].set(title="Mean region-wise deviation", xlabel="Time (s)", ylim=0)
    curves[0].legend()
    for axes, name in zip(curves[1:], _BASELINES, strict=True):
        quartiles = data["paired_difference"][name]
        axes.fill_between(times, quartiles["q1"], quartiles["q3"], color=colours[name], alpha=0.3)
        axes.plot(times, quartiles["median"], color=colours[name])
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=f"{_LABELS[name]} - HEMaP: quartiles", xlabel="Time (s)")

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
