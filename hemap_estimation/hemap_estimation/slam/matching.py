"""Robust point-to-plane ICP of one scan or depth frame against the model.

Neighbouring readings share their errors, and so does the plate that they lie on. So the readings of
one face in one cell of the view make a single equation. Motion along a plain wall then stays
unobserved, however many readings the wall gives, and however rough its mesh is.
"""

from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference, perturb
from hemap_common.geometry.surface import Surface
from hemap_estimation.correspondence import correspond, geman_mcclure
from hemap_estimation.slam.readings import Points

_ITERATIONS, _NARROWING, _PRECISION = 15, 2.0, 1e-3
_OTHER_FACE = 0.04
"""Metres along its ray, beyond its noise, from which a reading is of another face."""
_STEEP = 0.5
"""The most upward normal of a face that a level beam finds whatever the robot's tilt."""
_LEAST_READINGS = 20
_LEAST_INFORMATION = 1.0
"""A direction that is known only to a metre, or a radian, is left out."""


class Match(NamedTuple):
    """The cost is |a x - b|^2 / 2, for x a twist of `map_from_sensor` and any times' changes."""

    map_from_sensor: Array
    a: Array
    """(K, 6 + `Points.timed`), with a row for each direction that the view observes."""
    b: Array
    fit: float
    """The share of the readings that lie on the model, of those whose rays meet it."""
    structure_variance: float = 0.0
    """The variance of the residuals that is not noise, in m². By chance it may be negative."""


def match(
    surface: Surface, points: Points, guess: Array, covariance: Array, structure_sigma: float
) -> Match:
    """Register `points` with `surface`. With too few points, the result observes no direction.

    Args:
        surface: The model, in the map frame.
        points: The readings, in the sensor's frame.
        guess: The initial `map_from_sensor` (4, 4).
        covariance: Of the guess's twist, followed by the `points.timed` times. It sets the width
            of the robust kernel, and none of its information is in the result.
        structure_sigma: Metres by which the real structure may be off the model.
    """
    pose, shared, kept = guess, np.zeros(points.modes.shape[2]), 6 + points.timed
    if len(points.places) < _LEAST_READINGS:
        return Match(guess, np.zeros((0, kept)), np.zeros(0), 0.0)
    prior = np.eye(6 + points.modes.shape[2])
    prior[:kept, :kept] = np.linalg.inv(covariance + 1e-6 * np.eye(kept))
    sigma = np.sqrt(points.noise**2 + points.cell_noise**2 + structure_sigma**2)
    # The kernel starts as wide as the guess is uncertain, and narrows to the readings' own error.
    sigmas = np.sqrt(np.linalg.inv(prior).diagonal())
    turn, shift = sigmas[:6].reshape(2, 3).max(axis=1)
    spread = shift + turn * np.linalg.norm(points.places, axis=1)
    spread += np.linalg.norm(points.modes * sigmas[6:], axis=(1, 2))
    for iteration in range(1, _ITERATIONS + 1):
        height, jacobian = _residuals(surface, pose, points, shared, sigma)
        width = np.hypot(sigma, spread)
        cells = _cell_means(points, pose, height, jacobian, width)
        # However many readings an object gives, its cell counts only as far as they are inliers.
        scale = np.sqrt(cells.noise_variance + structure_sigma**2 / cells.inlier_weight)
        a, b = cells.jacobian / scale[:, None], -cells.height / scale
        moved = np.append(difference(guess, pose), shared)
        step = np.linalg.solve(prior + a.T @ a, a.T @ b - prior @ moved)
        stride = np.abs(step[:6]).max()
        if iteration == _ITERATIONS or (stride < _PRECISION and np.all(spread < sigma)):
            break
        pose, shared = perturb(pose, step[:6]), shared + step[6:]
        spread = np.minimum(spread, np.maximum(spread / _NARROWING, stride))
    met = jacobian[:, 3:6].any(axis=1)
    fit = np.sum(met & (np.abs(height) < 3 * sigma)) / max(met.sum(), _LEAST_READINGS)
    equations = _without_shared(a, b + a[:, 6:] @ shared, kept)
    weights = scale**-2
    # Winsorised, because a search that did not converge leaves its kernel wide.
    excess = np.minimum(cells.excess_variance, (3 * structure_sigma) ** 2)
    variance = weights @ excess / max(weights.sum(), 1e-12)
    return Match(pose, *equations, float(fit), float(variance))


def _residuals(
    surface: Surface, pose: Array, points: Points, shared: Array, sigma: Array
) -> tuple[Array, Array]:
    """Heights (N,) over the model toward the sensor, and their Jacobian (N, 6 + M)."""
    places = points.places + points.modes @ shared
    ranges = np.linalg.norm(places, axis=1)
    rays = places / ranges[:, None]
    height, normals, _ = correspond(surface, pose, rays, ranges, _OTHER_FACE + 3 * sigma)
    facing = np.where(np.einsum("ij,ij->i", normals, rays) > 0, -1, 1)
    height, normals = height * facing, normals * facing[:, None]
    by_shared = np.einsum("ni,nim->nm", normals, points.modes)
    jacobian = np.column_stack([np.cross(places, normals), normals, by_shared])
    if points.level:
        jacobian[:, [0, 1, 5]] = 0
        jacobian[np.abs(normals @ pose[2, :3]) > _STEEP] = 0
    return height, jacobian


class _Cells(NamedTuple):
    """Weighted means, with one row for each face in each cell of the view."""

    jacobian: Array
    height: Array
    noise_variance: Array
    """Of `height`, from the sensor alone."""
    inlier_weight: Array
    """From 0 for outliers to 1."""
    excess_variance: Array
    """The square of `height`, less what the readings' scatter within the cells accounts for."""


def _cell_means(
    points: Points, pose: Array, height: Array, jacobian: Array, width: Array
) -> _Cells:
    normals = jacobian[:, 3:6] @ pose[:3, :3].T
    facing = np.column_stack([normals, -normals]).argmax(axis=1)
    group = np.unique(6 * points.cells + facing, return_inverse=True)[1]
    inliers = geman_mcclure(height, width) * width**2 * normals.any(axis=1)
    weights = inliers / points.noise**2
    columns = np.column_stack([jacobian, height, points.cell_noise, inliers])
    total = np.bincount(group, weights) + 1e-12
    means = np.column_stack([np.bincount(group, weights * c) for c in columns.T]) / total[:, None]
    mean_height, cell_noise, inlier_weight = means[:, -3], means[:, -2], means[:, -1] + 1e-12
    noise_variance = 1 / total + cell_noise**2 / inlier_weight
    # This is a one-way analysis of variance, since the stated noise is only an upper bound.
    squared_shares = np.bincount(group, weights**2) / total**2
    scatter = weights @ (height - mean_height[group]) ** 2
    reading_variance = scatter / max(total @ (1 - squared_shares), 1e-12)
    excess = mean_height**2 - reading_variance * squared_shares
    return _Cells(means[:, :-3], mean_height, noise_variance, inlier_weight, excess)


def _without_shared(a: Array, b: Array, kept: int) -> tuple[Array, Array]:
    """The equations on the first `kept` unknowns, with the others marginalised."""
    own, shared = a[:, :kept], a[:, kept:]
    carried = np.linalg.solve(np.eye(shared.shape[1]) + shared.T @ shared, shared.T @ own)
    weighted = (own - shared @ carried).T
    values, vectors = np.linalg.eigh(weighted @ own)
    observed = values > _LEAST_INFORMATION
    roots, axes = np.sqrt(values[observed]), vectors[:, observed].T
    return roots[:, None] * axes, axes @ weighted @ b / roots
