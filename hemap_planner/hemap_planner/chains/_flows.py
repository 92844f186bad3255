"""Chains as flows: `flows[j, i]` is the share of all steps that go from region i to another, j.

A target is stationary exactly when each region's inflow equals its outflow, and neither exceeds
the region's share. Building and mending chains in these terms keeps them valid.
"""

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from hemap_common.arrays import Array
from hemap_planner.chains._program import Program, SolverError

_NEGLIGIBLE = 1e-6


def components(moves: Array) -> Array:
    """A label (n,) for each region, shared by those that can reach each other."""
    return csgraph.connected_components(csr_matrix(moves > 0), connection="strong")[1]


def metropolis_flows(moves: Array, target: Array) -> Array:
    """Metropolis-Hastings on symmetric `moves`, proposing each neighbour equally often."""
    proposed = moves * target / moves.sum(axis=0)
    return np.minimum(proposed, proposed.T)


def feasible_flows(program: Program) -> Array:
    """Flows that need no solver, use every move, and leave a region at most half of the time."""
    moves, target = program.moves, program.target
    flows = metropolis_flows(moves & moves.T | np.eye(len(target), dtype=bool), target) * moves
    one_way = np.argwhere(moves & ~moves.T)
    if len(one_way):
        # Close each one-way move into a cycle that avoids rarely visited regions.
        cost = csr_matrix(moves.T / target)
        _, previous = csgraph.dijkstra(cost, return_predecessors=True)
        for head, tail in one_way:
            cycle = [tail]
            while cycle[-1] != head:
                cycle.append(previous[head, cycle[-1]])
            flows[cycle, np.roll(cycle, -1)] += target[cycle].min() / moves[:, tail].sum()
    return flows / (2 * program.loads(flows).max())


def repair(program: Program, transitions: Array) -> Array:
    """An irreducible chain with exactly the target, close to a solver's inexact `transitions`."""
    if not np.isfinite(transitions).all():
        raise SolverError("its answer is not finite")
    flows = transitions.clip(0, 1) * program.moves * program.target
    feasible = feasible_flows(program)
    if program.reversible:
        flows = (flows + flows.T) / 2
    if components(flows).any():
        flows = flows + _NEGLIGIBLE * feasible
    chain = _balanced_chain(program, flows)

    # Solvers only approach the bounds. Prefer exact zeros where they cost nothing.
    pruned = np.where(flows > _NEGLIGIBLE * feasible, flows, 0)
    if program.dwell is None and not components(pruned).any():
        tidy = _balanced_chain(program, _saturate(program, pruned))
        if 1 - program.objective(tidy) >= (1 - program.objective(chain)) * (1 - _NEGLIGIBLE):
            return tidy
    return chain


def is_valid(program: Program, transitions: Array) -> bool:
    """Whether this is an irreducible chain on the allowed moves that keeps the target."""
    allowed = program.moves | np.eye(len(transitions), dtype=bool)
    return bool(
        (transitions >= 0).all()
        and not transitions[~allowed].any()
        and np.allclose(transitions.sum(axis=0), 1, rtol=0, atol=1e-12)
        and np.allclose(transitions @ program.target, program.target, rtol=1e-10, atol=0)
        and not components(transitions).any()
    )


def _balanced_chain(program: Program, flows: Array) -> Array:
    if not program.reversible:
        flows = flows * _balancing_factors(flows)
    return program.transitions(flows / max(program.loads(flows).max(), 1))


def _balancing_factors(flows: Array) -> Array:
    """Factors (n,) on each region's outflow that make it equal the inflow.

    Grassmann-Taksar-Heyman elimination never subtracts, so it is exact to rounding even when the
    flows span many orders of magnitude.
    """
    reduced = flows.copy()
    for k in range(len(flows) - 1, 0, -1):
        reduced[k, :k] /= reduced[:k, k].sum()
        reduced[:k, :k] += np.outer(reduced[:k, k], reduced[k, :k])
    factors = np.ones(len(flows))
    for k in range(1, len(flows)):
        factors[k] = reduced[k, :k] @ factors[:k]
    return factors / np.median(factors)


def _saturate(program: Program, flows: Array) -> Array:
    """Nudge balanced flows so that regions which almost never stay put never do."""
    heads, tails = np.nonzero(flows)
    regions = np.arange(len(flows))[:, None]
    shares = flows[heads, tails] / program.target[:, None]
    leaving, entering = shares * (tails == regions), shares * (heads == regions)
    full = leaving.sum(axis=1) > 1 - _NEGLIGIBLE
    equations = np.vstack([leaving - entering, leaving[full], entering[full]])
    wanted = np.r_[np.zeros(len(flows)), np.ones(2 * full.sum())]
    change = np.linalg.lstsq(equations, wanted - equations.sum(axis=1), rcond=1e-10)[0]
    nudged = flows.copy()
    nudged[heads, tails] *= 1 + change.clip(-0.5, 0.5)
    return (nudged + nudged.T) / 2 if program.reversible else nudged
