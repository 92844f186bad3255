"""From a graph and a target to a chain that is valid whatever the solvers do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_planner.chains._flows import (
    components,
    feasible_flows,
    is_valid,
    metropolis_flows,
    repair,
)
from hemap_planner.chains._interior import solve_interior
from hemap_planner.chains._program import Program, SolverError
from hemap_planner.chains._reference import solve_reference

METHODS = ("remc", "reversible", "symmetric", "fmmc", "metropolis")

_SMALLEST_SHARE = 1e-9  # An irreducible chain visits every region, so no share can be zero.
_TOLERANCE = 1e-4  # How much of the objective a repair may cost before the next solver is tried.


@dataclass(frozen=True, eq=False)
class Chain:
    """An irreducible Markov chain over regions."""

    transitions: Array
    """(n, n): `[j, i]` is the probability of going from i to j."""
    target: Array
    """(n,): its stationary distribution."""
    note: str = ""
    """What had to be changed or given up, for the user. Empty when nothing was."""
    time_shares: Array | None = None
    """(n,): the share of the time that it spends in each region, if it was given times."""
    mixing_rate: float | None = None
    """The spectral gap of its moves in each second, which it then maximises."""


def solve_chain(
    adjacency: ArrayLike,
    target: ArrayLike,
    method: str = "remc",
    *,
    names: Sequence[str] | None = None,
    reference: bool = False,
    dwell: ArrayLike | None = None,
    travel: ArrayLike | None = None,
) -> Chain:
    """The chain on `adjacency` (n, n) that visits regions in proportion to `target` (n,).

    `method` is one of `METHODS`. All but REMC are reversible, and so leave one-way edges unused.
    `names` are for messages. `reference` goes straight to cvxpy with SCS, which otherwise runs
    only if the interior-point method fails.

    With `dwell` (n,), the seconds of a step in each region, `target` is for shares of time.
    `travel` (n, n) then has the seconds that each move adds, half of them in either region.

    Raises InputError if no such chain exists. A solver's failure never raises: see `Chain.note`.
    """
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose from: {', '.join(METHODS)}.")
    allowed, weights = np.asarray(adjacency, bool), np.asarray(target, float)
    if weights.ndim != 1 or not weights.size or allowed.shape != 2 * weights.shape:
        raise InputError(
            f"The adjacency matrix has shape {allowed.shape} and the target {weights.shape}. "
            "Give (n, n) and (n,), for at least one region."
        )
    labels = np.array([str(i) for i in range(len(weights))] if names is None else names, object)
    shares, notes = _distribution(weights, labels)
    if len(shares) == 1:
        return Chain(np.ones((1, 1)), shares, " ".join(notes))

    program = _program(allowed, shares, method, labels)
    if dwell is not None or travel is not None:
        return _timed(program, method, dwell, travel, reference, notes)
    if method == "metropolis":
        transitions = program.transitions(metropolis_flows(program.moves, shares))
    else:
        transitions, failures = _optimise(program, reference)
        notes += failures
    return Chain(transitions, shares, " ".join(notes))


def _timed(
    program: Program,
    method: str,
    dwell: ArrayLike | None,
    travel: ArrayLike | None,
    reference: bool,
    notes: list[str],
) -> Chain:
    """A semi-Markov chain: the quickest flows in time, and then the steps that make them."""
    target, moves = program.target, program.moves
    if method not in ("remc", "reversible"):
        raise InputError(f"The method '{method}' takes no times. Use 'remc' or 'reversible'.")
    stays = np.asarray(np.nan if dwell is None else dwell, float)
    if stays.shape != target.shape or not (np.isfinite(stays) & (stays > 0)).all():
        raise InputError(f"Give a dwell time above zero for each of the {len(target)} regions.")
    drives = np.asarray(0 * moves if travel is None else travel, float)
    if drives.shape != moves.shape or not (np.isfinite(drives) & (drives >= 0))[moves].all():
        raise InputError("Give a travel time of zero or more for each move, as an (n, n) matrix.")
    tick = stays.min()
    program = replace(program, dwell=stays / tick, travel=np.where(moves, drives, 0) / tick)
    by_tick, failures = _optimise(program, reference)
    flows = by_tick * moves * target
    flows += np.diag((1 - program.loads(flows)).clip(0) * target * tick / stays)
    steps, rate = flows.sum(axis=0), (1 - program.objective(by_tick)) / tick
    return Chain(flows / steps, steps / steps.sum(), " ".join(notes + failures), target, rate)


def _distribution(weights: Array, names: Array) -> tuple[Array, list[str]]:
    """Positive shares in proportion to `weights`, and what was changed to get them."""
    bad = ~np.isfinite(weights) | (weights < 0)
    if bad.any():
        raise InputError(
            f"The target of {_listed(names[bad])} is negative or not finite. "
            "Give each region a weight of zero or more."
        )
    if not weights.any():
        uniform = np.full(len(weights), 1 / len(weights))
        return uniform, ["Every weight is zero, so the target is uniform."]
    shares = weights / weights.max()  # Their sum could overflow.
    shares /= shares.sum()
    small = shares < _SMALLEST_SHARE
    if not small.any():
        return shares, []
    shares[small] = _SMALLEST_SHARE
    note = f"The target of {_listed(names[small])} was raised to {_SMALLEST_SHARE:g}"
    return shares / shares.sum(), [f"{note}, since the chain must reach every region."]


def _program(allowed: Array, target: Array, method: str, names: Array) -> Program:
    moves = allowed & ~np.eye(len(target), dtype=bool)
    if groups := _separate_groups(moves, names):
        raise InputError(
            f"The graph is not strongly connected: there is no way there and back between {groups}."
            " Add the missing edges; a two-way passage needs one in each direction."
        )
    if method == "remc":
        return Program(moves, target)
    if groups := _separate_groups(moves & moves.T, names):
        raise InputError(
            f"The method '{method}' can use only two-way edges, and none join {groups}. "
            "Use the method 'remc', which takes one-way edges too."
        )
    if method == "symmetric" and not np.allclose(target, target[0], rtol=1e-9, atol=0):
        raise InputError(
            "A symmetric chain visits all regions equally often, but the target is not uniform. "
            "Use the method 'reversible' or 'remc', or make the weights equal."
        )
    return Program(moves & moves.T, target, reversible=True, modulus=method == "fmmc")


def _optimise(program: Program, reference: bool) -> tuple[Array, list[str]]:
    """The first solver's answer that survives repair, or else the best valid chain at hand."""
    solvers = [("The interior-point method", solve_interior), ("SCS", solve_reference)]
    candidates, failures = [], []
    for name, solver in solvers[1:] if reference else solvers:
        try:
            answer, claimed = solver(program)
            transitions = repair(program, answer)
            if not is_valid(program, transitions):
                raise SolverError("its answer could not be repaired")
            candidates.append(transitions)
            excess = program.objective(transitions) - claimed
            if not excess <= _TOLERANCE:
                raise SolverError(f"its objective was off by {excess:.1g}")
        except (SolverError, ImportError, ValueError, np.linalg.LinAlgError) as error:
            failures.append(f"{name} failed: {error}.")
        else:
            return transitions, [*failures, f"{name} solved it instead."] if failures else []
    candidates.append(program.transitions(2 * feasible_flows(program)))
    failures.append("The chain is valid and has the target, but may not be the fastest.")
    return min(candidates, key=program.objective), failures


def _separate_groups(moves: Array, names: Array) -> str:
    """The groups of regions that cannot all reach each other, in words; empty if there is one."""
    labels = components(moves)
    groups = [f"({_listed(names[labels == label])})" for label in dict.fromkeys(labels)]
    return " and ".join(groups) if len(groups) > 1 else ""


def _listed(names: Array) -> str:
    return ", ".join(f"'{name}'" for name in names)
