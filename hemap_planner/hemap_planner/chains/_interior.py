"""A primal-dual interior-point method for the chain programs, on edge flows.

With a flow f_e on each move e = (i, j), one minus the symmetric part of the scaled chain is the
Laplacian L(f) = sum f_e a_e a_e', where a_e = (u_i / sqrt(target_i) - u_j / sqrt(target_j)) /
sqrt(2) and u are unit vectors. The program is to maximise the spectral gap g subject to
L(f) >= g I on the complement of sqrt(target). Each term has rank one, so the Newton matrix is an
element-wise product of two Gram matrices. Flows are sums of cycles and stay strictly inside their
bounds, which makes every iterate a valid chain.

A point is the vector (f, g). Steps follow the HKM direction with Mehrotra's corrector.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from hemap_common.arrays import Array
from hemap_planner.chains._cones import Cone, FlowBounds, SpectrumBound
from hemap_planner.chains._flows import feasible_flows
from hemap_planner.chains._program import Program, SolverError

_MAX_MOVES = 5000  # The Newton matrix is dense, with a row for each move.
_MAX_ITERATIONS = 80
_GOAL = 1e-9  # Duality gap as a share of the spectral gap.
_ACCEPTABLE = 1e-6  # Duality gap, when rounding ends progress before the goal.
_MIN_CENTRING = 0.03
"""The least share of the duality gap that a predictor is believed to leave."""
_TO_BOUNDARY = 0.95
"""The share of the way to a cone's boundary that a step may go."""


def solve_interior(program: Program) -> tuple[Array, float]:
    """The optimal transitions (n, n) and their objective."""
    heads, tails = np.nonzero(program.moves)
    if len(heads) > _MAX_MOVES:
        raise SolverError(f"it takes at most {_MAX_MOVES} edges")
    flows = feasible_flows(program)
    root, unit = np.sqrt(program.target), np.eye(len(flows))
    incidence = unit[:, heads] - unit[:, tails]
    vectors = linalg.null_space(root[None]).T @ (incidence / root[:, None]) / np.sqrt(2)

    cones: list[Cone] = [
        FlowBounds(program.load_matrix()),
        SpectrumBound(vectors, sign=1, offset=0),
    ]
    if program.modulus:
        cones.append(SpectrumBound(vectors, sign=-1, offset=2))
    cycles = _two_cycles(heads, tails) if program.reversible else _cycle_basis(flows, incidence)
    basis = sparse.block_diag([sparse.csr_matrix(cycles), [[1.0]]], format="csr")

    point = _maximise_gap(cones, basis, np.append(flows[heads, tails], -0.5))
    flows[heads, tails] = point[:-1]
    return program.transitions(flows), float(1 - point[-1])


def _two_cycles(heads: Array, tails: Array) -> Array:
    """(moves, pairs): there and back along each edge, which spans the reversible flows."""
    _, pair = np.unique(np.sort([heads, tails], axis=0), axis=1, return_inverse=True)
    return np.eye(len(heads) // 2)[pair.ravel()]


def _cycle_basis(flows: Array, incidence: Array) -> Array:
    """(moves, cycles) of 0 and +-1: a spanning tree's cycles, which span the balanced flows.

    The tree takes the largest flows, so that a small flow is never the difference of large ones.
    """
    heads, tails = np.nonzero(flows)
    cost = sparse.csr_matrix((1 / flows[heads, tails], (heads, tails)), shape=flows.shape)
    in_tree = csgraph.minimum_spanning_tree(cost).toarray()[heads, tails] > 0
    cycles = np.zeros((len(heads), (~in_tree).sum()))
    cycles[~in_tree] = np.eye(cycles.shape[1])
    cycles[in_tree] = np.linalg.solve(incidence[1:, in_tree], -incidence[1:, ~in_tree]).round()
    return cycles


def _maximise_gap(cones: Sequence[Cone], basis: Any, point: Array) -> Array:
    """Follow the central path from a strictly feasible point, moving along columns of `basis`."""
    for cone in cones:
        cone.start(point)
    order = sum(len(cone.slack) for cone in cones)
    infeasibility = 1.0  # The share of the multipliers' initial residual that is left.
    error = np.inf
    for _ in range(_MAX_ITERATIONS):
        duality_gap = sum(np.vdot(cone.slack, cone.dual) for cone in cones)
        error = duality_gap + order * infeasibility
        if error < _GOAL * point[-1]:
            break
        try:
            newton = basis.T @ (basis.T @ sum(cone.newton_matrix() for cone in cones)).T
            factor = _factorise(newton)
            # The predictor aims at the optimum. How far it gets sets the corrector's centring.
            _, primal, dual = _direction(cones, basis, factor, None)
            predicted = sum(cone.duality_gap_after(primal, dual) for cone in cones)
            centre = max(predicted / duality_gap, _MIN_CENTRING) ** 2 * duality_gap / order
            step, primal, dual = _direction(cones, basis, factor, centre)
            for cone in cones:
                cone.advance(primal, dual)
        except np.linalg.LinAlgError:
            break
        point = point + primal * step
        infeasibility *= 1 - dual
    if not error < _ACCEPTABLE:
        raise SolverError(f"it stopped {error:.1g} from the optimum")
    return point


def _factorise(newton: Array) -> tuple[Array, bool]:
    # The optimum need not be unique, and the matrix then tends to a singular one.
    newton[np.diag_indices_from(newton)] *= 1 + 1e-14
    return linalg.cho_factor(newton, check_finite=False)


def _direction(
    cones: Sequence[Cone], basis: Any, factor: tuple[Array, bool], centre: float | None
) -> tuple[Array, float, float]:
    """The Newton step, and how much of it the point and the multipliers can take."""
    gradient = np.sum([cone.aim(centre) for cone in cones], axis=0)
    gradient[-1] += 1
    step = basis @ linalg.cho_solve(factor, basis.T @ gradient, check_finite=False)
    # A cone's rate is one over the step length that reaches its boundary.
    rates = np.max([cone.follow(step) for cone in cones], axis=0)
    primal, dual = 1 / np.maximum(rates / _TO_BOUNDARY, 1)
    return step, primal, dual
