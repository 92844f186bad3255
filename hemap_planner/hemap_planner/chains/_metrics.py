"""How good a chain is. `transitions` is (n, n); `target` (n,) is its stationary distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from hemap_common.arrays import Array

# Later terms of 1/k! are below double precision.
_FACTORIAL_WEIGHTS = 1 / special.factorial(np.arange(20))


def second_eigenvalue(transitions: Array, target: Array) -> float:
    """The REMC objective: the second largest eigenvalue of the scaled chain's symmetric part.

    A single region has no second eigenvalue, and gets the lowest possible value, -1.
    """
    root = np.sqrt(target)
    scaled = transitions * root / root[:, None]
    return float(np.linalg.eigvalsh((scaled + scaled.T) / 2 - 2 * np.outer(root, root))[-1])


def second_eigenvalue_modulus(transitions: Array, target: Array) -> float:
    """The SLEM, which FMMC minimises: the rate at which the chain forgets where it started."""
    root = np.sqrt(target)
    scaled = transitions * root / root[:, None]
    return float(np.abs(np.linalg.eigvals(scaled - np.outer(root, root))).max())


def ergodicity_deviation(
    transitions: Array, target: Array, weights: ArrayLike | None = None, metric: Array | None = None
) -> float:
    """The NED: the share of the initial error left in the weighted time average, at worst.

    `weights` (K,) discount steps 0 to K - 1 and default to 1/k!. `metric` (n, n) is the positive
    definite matrix Q in which errors are measured, and defaults to diag(1 / target).
    """
    discounts = _FACTORIAL_WEIGHTS if weights is None else np.asarray(weights, float)
    if discounts.ndim != 1 or (discounts < 0).any() or not 0 < discounts.sum() < np.inf:
        raise ValueError("weights must be a finite, non-negative sequence that is not all zero")
    if len(target) == 1:
        return 0.0
    root = np.diag(target**-0.5) if metric is None else linalg.cholesky(metric)
    inverse = np.linalg.inv(root)
    scaled = root @ transitions @ inverse
    # The differences between distributions are the vectors that sum to zero.
    errors = linalg.null_space(inverse.sum(axis=0, keepdims=True))
    average = np.zeros_like(errors)
    for discount in discounts[::-1]:
        average = scaled @ average + discount * errors
    return float(np.linalg.norm(average, 2) / discounts.sum())


def expected_time_average(transitions: Array, initial: Array, steps: int) -> Array:
    """(steps + 1, n): row k is the expected share of visits over steps 0 to k."""
    distributions = [np.asarray(initial, float)]
    for _ in range(steps):
        distributions.append(transitions @ distributions[-1])
    return np.cumsum(distributions, axis=0) / np.arange(1, steps + 2)[:, None]


def time_average_variance(transitions: Array, target: Array) -> float:
    """The limit of K times the summed variance of the visit shares after K steps.

    This is the central limit theorem for Markov chains, with the correlation between steps. For
    independent draws it reduces to sum(target * (1 - target)).
    """
    fundamental = np.linalg.inv(np.eye(len(target)) - transitions + target[:, None])
    return float(target @ (2 * np.diag(fundamental) - 1 - target))
