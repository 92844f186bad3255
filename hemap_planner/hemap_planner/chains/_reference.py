"""The chain programs as the paper prints them, solved by cvxpy with SCS."""

import warnings

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.chains._program import Program, SolverError


def solve_reference(program: Program) -> tuple[Array, float]:
    """The solver's transitions (n, n), unrepaired, and the objective that it claims."""
    import cvxpy as cp  # Takes a second or two, and is rarely needed.

    target, root = program.target, np.sqrt(program.target)
    forbidden = ~program.moves & ~np.eye(len(target), dtype=bool)
    transitions = cp.Variable(program.moves.shape, nonneg=True)
    scaled = cp.multiply(transitions, root / root[:, None])
    symmetric = (scaled + scaled.T) / 2
    constraints = [cp.sum(transitions, axis=0) == 1, scaled @ root == root]
    if forbidden.any():
        constraints.append(transitions[forbidden] == 0)
    if program.dwell is not None:
        flows = cp.multiply(transitions, target[None])[program.moves.nonzero()]
        constraints.append(program.load_matrix() @ flows <= 1)
    if program.reversible:
        constraints.append(scaled == scaled.T)
    objective = cp.lambda_max(symmetric - 2 * np.outer(root, root))
    if program.modulus:
        objective = cp.maximum(objective, cp.lambda_max(-symmetric))

    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        with warnings.catch_warnings():
            # The caller measures the inaccuracy that cvxpy warns of.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.SCS)
    except cp.SolverError as error:
        raise SolverError(str(error)) from error
    if transitions.value is None:
        raise SolverError(f"it ended as {problem.status}")
    return transitions.value, float(problem.value)
