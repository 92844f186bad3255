"""The paper's graph world: how quickly REMC's and FMMC's time averages reach the target."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.chains import (
    ergodicity_deviation,
    expected_time_average,
    second_eigenvalue,
    solve_chain,
    time_average_variance,
)
from hemap_sim.benchmarks import Request, Result, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The reversible program has REMC's objective and FMMC's edges, which tells their effects apart.
_METHODS = ("remc", "fmmc", "reversible")
_STEPS = 10
_WALK_LENGTH = 200
# The paper's ballast tank, whose regions are numbered from 1.
_TWO_WAY = ((1, 2), (1, 4), (2, 3), (3, 4), (4, 6), (5, 6), (6, 7))
_ONE_WAY = ((5, 2),)


def run(request: Request) -> Result:
    """Uses the graph of the request's site, or else that of the paper's tank."""
    adjacency = request.site.graph.adjacency() if request.site else _paper_adjacency()
    names = request.site.graph.names if request.site else None
    # Refuse a graph that has no reversible chain before any trial starts.
    solve_chain(adjacency, np.ones(len(adjacency)), "fmmc", names=names)

    seeds = request.seeds(full=1000, quick=20)
    trials = request.run_trials(_trial, [(adjacency, seed) for seed in seeds])
    remc, fmmc, reversible = np.stack([deviations for deviations, _ in trials], axis=1)
    q1, median, q3 = np.percentile(fmmc - remc, [25, 50, 75], axis=0)
    data = {
        "site": request.site.name if request.site else "the paper's graph",
        "seed": request.seed,
        "trials": len(seeds),
        "mean_deviation": {"remc": remc.mean(axis=0), "fmmc": fmmc.mean(axis=0)},
        "max_deviation": {"remc": remc.max(axis=0), "fmmc": fmmc.max(axis=0)},
        "reversible_mean_deviation": reversible.mean(axis=0),
        "paired_difference": {
            "q1": q1,
            "median": median,
            "q3": q3,
            "share_positive": (fmmc - remc > 1e-9).mean(axis=0),
        },
        "two_regions": {method: _example(np.ones((2, 2)), method) for method in _METHODS},
        "three_regions": {
            method: _example(np.array([[1, 1, 0], [1, 1, 1], [1, 1, 1]]), method)
            for method in _METHODS
        },
        "variance": _variance(adjacency, len(seeds), request.seed),
    }
    notes = sorted({note for _, said in trials for note in said if note})
    return Result(_tables(data), data, partial(_draw, data=data, remc=remc, fmmc=fmmc), notes)


def _paper_adjacency() -> Array:
    adjacency = np.eye(7, dtype=bool)
    for source, target in (*_TWO_WAY, *(edge[::-1] for edge in _TWO_WAY), *_ONE_WAY):
        adjacency[target - 1, source - 1] = True
    return adjacency


def _trial(adjacency: Array, seed: int) -> tuple[Array, list[str]]:
    """Deviations (methods, steps + 1) for one random target and start, and the solvers' notes."""
    weights = np.random.default_rng(seed).uniform(size=(2, len(adjacency)))
    target, initial = weights / weights.sum(axis=1, keepdims=True)
    chains = [solve_chain(adjacency, target, method) for method in _METHODS]
    averages = [expected_time_average(chain.transitions, initial, _STEPS) for chain in chains]
    return np.linalg.norm(np.array(averages) - target, axis=2), [chain.note for chain in chains]


def _example(adjacency: Array, method: str) -> dict[str, Any]:
    """The chain for a uniform target, started in the first region."""
    chain = solve_chain(adjacency, np.ones(len(adjacency)), method)
    return {
        "transitions": chain.transitions,
        "lambda2": second_eigenvalue(chain.transitions, chain.target),
        "ned": ergodicity_deviation(chain.transitions, chain.target),
        "time_average": expected_time_average(chain.transitions, np.eye(len(adjacency))[0], 4),
    }


def _variance(adjacency: Array, walks: int, seed: int) -> dict[str, Array]:
    """The summed variance of sampled walks' visit shares, and what two limit theorems predict."""
    rng = np.random.default_rng(seed)
    chain = solve_chain(adjacency, np.ones(len(adjacency)))
    indicator = np.eye(len(adjacency))
    expected = expected_time_average(chain.transitions, indicator[0], _WALK_LENGTH - 1)
    lengths = np.arange(1, _WALK_LENGTH + 1)
    regions, visits, errors = np.zeros(walks, int), np.zeros((walks, len(adjacency))), []
    for length in lengths:
        visits += indicator[regions]
        errors.append(((visits / length - expected[length - 1]) ** 2).sum(axis=1))
        regions = rng.multinomial(1, chain.transitions.T[regions]).argmax(axis=1)
    return {
        "length": lengths,
        "measured": np.mean(errors, axis=1),
        "median": np.median(errors, axis=1),
        "clt_independent": chain.target @ (1 - chain.target) / lengths,
        "clt_markov": time_average_variance(chain.transitions, chain.target) / lengths,
    }


def _tables(data: dict[str, Any]) -> list[Table]:
    mean, worst, paired = data["mean_deviation"], data["max_deviation"], data["paired_difference"]
    columns = np.column_stack(
        [*mean.values(), data["reversible_mean_deviation"], *worst.values(), *paired.values()]
    )
    examples = [
        [label, method, f"{round(example['lambda2'], 4) + 0:.4f}", f"{example['ned']:.4f}"]
        for label, key in (("a<->b", "two_regions"), ("a<->b<->c, a->c", "three_regions"))
        for method, example in data[key].items()
    ]
    return [
        Table(
            f"Deviation of the expected time average on {data['site']}, {data['trials']} trials. "
            "Quartiles are of the paired difference FMMC - REMC.",
            [
                *("Step", "REMC mean", "FMMC mean", "Reversible mean", "REMC worst", "FMMC worst"),
                *("Q1", "Median", "Q3", "REMC ahead"),
            ],
            [
                [step, *(f"{value:.4f}" for value in row[:-1]), f"{row[-1]:.0%}"]
                for step, row in enumerate(columns)
            ],
        ),
        Table("Examples with a uniform target.", ["Graph", "Method", "lambda2", "NED"], examples),
        Table(
            "Variance of REMC's time average, with a uniform target.",
            ["Visits", "Measured", "Median", "CLT, independent", "CLT, Markov"],
            [
                [values[length - 1] for values in data["variance"].values()]
                for length in (10, 20, 50, 100, _WALK_LENGTH)
            ],
        ),
    ]


def _draw(figure: Figure, data: dict[str, Any], remc: Array, fmmc: Array) -> None:
    figure.set_size_inches(11, 8)
    (both, paired), (simplex, variance) = figure.subplots(2, 2)
    steps = np.arange(_STEPS + 1)
    for label, values, shift, colour in (("REMC", remc, -0.18, "C0"), ("FMMC", fmmc, 0.18, "C1")):
        _boxes(both, values, steps + shift, colour)
        both.plot(steps + shift, values.mean(axis=0), ".-", color=colour, label=f"{label} mean")
    both.set(title="Deviation of the expected time average", xlabel="Step", xticks=steps)
    _boxes(paired, fmmc - remc, steps, "C2")
    paired.axhline(0, color="black", linewidth=0.8)
    paired.set(title="Paired difference, FMMC - REMC", xlabel="Step", xticks=steps)

    corners = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
    simplex.fill(*corners.T, facecolor="none", edgecolor="grey")
    for method, colour in (("remc", "C0"), ("fmmc", "C1")):
        path = data["three_regions"][method]["time_average"] @ corners
        simplex.plot(*path.T, "o--", color=colour, label=method.upper())
    simplex.plot(*corners.mean(axis=0), "k+", markersize=14, label="Target")
    for name, corner in zip("abc", corners, strict=True):
        simplex.annotate(name, corner, xytext=(8, 4), textcoords="offset points")
    simplex.set(title="Three regions: the time average over four steps from a", aspect="equal")
    simplex.set_axis_off()

    for key, style, label in (
        ("measured", "C3-", "Measured"),
        ("median", "C3:", "Median"),
        ("clt_independent", "k--", "CLT, independent draws"),
        ("clt_markov", "C0--", "CLT, Markov chain"),
    ):
        variance.plot(data["variance"]["length"], data["variance"][key], style, label=label)
    variance.set(title="Variance of REMC's time average", xlabel="Visits", ylim=(0, 0.2))
    for axes in (both, simplex, variance):
        axes.legend()


def _boxes(axes: Any, values: Array, positions: Array, colour: str) -> None:
    lines = {f"{part}props": {"color": colour} for part in ("box", "whisker", "cap", "median")}
    axes.boxplot(
        values, positions=positions, widths=0.3, showfliers=False, manage_ticks=False, **lines
    )
