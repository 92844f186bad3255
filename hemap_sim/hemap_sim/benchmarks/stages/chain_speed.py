"""The interior-point REMC solver beside cvxpy with SCS, for `hemap bench speed`."""

import time
from dataclasses import dataclass

import numpy as np

from hemap_planner.chains import second_eigenvalue, solve_chain
from hemap_planner.chains._program import Program
from hemap_planner.chains._reference import solve_reference


@dataclass(frozen=True)
class SolverComparison:
    """Both solvers on one problem. Times are seconds of CPU."""

    regions: int
    fast_seconds: float
    plain_seconds: float
    fast_objective: float
    """Measured on the returned chain."""
    plain_objective: float
    """As SCS reports it."""


def compare_solvers(side: int = 10, seed: int = 0) -> SolverComparison:
    """Solve REMC on a grid of `side` by `side` regions with a random target. 10 takes minutes."""
    line = np.eye(side, k=1) + np.eye(side, k=-1)
    moves = np.kron(line, np.eye(side)) + np.kron(np.eye(side), line) > 0
    weights = np.random.default_rng(seed).uniform(size=side**2)
    # Keep imports out of the timings.
    solve_chain(np.ones((2, 2)), [1, 1], reference=True)

    start = time.process_time()
    chain = solve_chain(moves, weights)
    middle = time.process_time()
    _, plain_objective = solve_reference(Program(moves, chain.target))
    end = time.process_time()
    fast_objective = second_eigenvalue(chain.transitions, chain.target)
    return SolverComparison(side**2, middle - start, end - middle, fast_objective, plain_objective)
