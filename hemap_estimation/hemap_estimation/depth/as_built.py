"""What the run learns of the structure's bends and of the camera's distortion.

Each frame is explained by three smooth causes at once: its pose's error, the distortion, and a
Gaussian process of shifts. What an object adds is too sharp for any of them, so a robust fit
leaves it out.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import invert, skew, transform
from hemap_estimation.depth.alignment import SCALE_SIGMA
from hemap_estimation.depth.residuals import SPACING, Bend
from hemap_site.site import Site

USUAL_BEND, _USUAL_WEIGHT = 0.008, 100.0
"""The first guess at the bends' size in metres (1 sigma), and the surfels that it is worth."""
_BEND_LENGTH = 0.4
"""Metres over which the whole structure shifts together. One upright plate does over `SPACING`."""
_PLATE_SIGMA = 0.003
"""Metres by which a plate, or a frame as its shutter rolls, departs smoothly from the rest."""
_DISTORTION_DRIFT = 0.05
"""The share of its first sigma that the distortion drifts a frame, so no early mistake lasts."""
_ROBUST_SCALES = 0.02, 0.008, 0.003
"""Metres off the fit at which a surfel loses its weight, in each round."""
_LEARNING_RATE = 0.7
_KNOWN_PER_SURFEL = 6.0
"""By how much one good surfel divides the variance of the bend at its place."""


class Surfels(NamedTuple):
    """N pieces of one frame's surface, each about as wide as the bend's lattice."""

    points: Array
    """(N, 3) in the map."""
    normals: Array
    """(N, 3), toward the camera."""
    heights: Array
    """(N,) metres before the structure as it was known."""
    variances: Array
    """(N,) of those heights."""


class Fit(NamedTuple):
    """The smooth part of one frame's departure from the model."""

    twist: Array
    """(6,) that corrects its pose."""
    distortion: Array
    """(5,) for `undistort`."""
    bend: Bend
    bend_sigma: float
    """Metres: how much this structure is bent."""
    covariances: Array
    """(M, 3, 3) of the misplacement that is left between readings and structure, at M places."""
    places: Array
    """(X, Y, Z) the nearest of those places to each node of `bend`."""
    offsets: Array
    """(N,) metres by which each surfel is before the model itself, from the pose as given."""
    jacobian: Array
    """(N, 7) the derivative of those offsets by the pose's twist, and by the depth's scale."""

    def covariance_at(self, points: Array) -> Array:
        """The covariances (N, 3, 3) of the misplacement at `points` (N, 3)."""
        return self.covariances[self.places[self.bend.nodes(points)]]


def undistort(depth: Array, rays: Array, distortion: Array) -> Array:
    """Depths (H, W) corrected for a scale error, and a disparity error with bias, tilt and bowl."""
    scale, bias, across, down, bowl = distortion.astype(np.float32)
    x, y = rays[:1, :, 0], rays[:, :1, 1]
    return depth * (1 + scale + depth * ((bias + x * (across + bowl * x)) + y * (down + bowl * y)))


class AsBuilt:
    """The bends and the distortion so far, with how well each is known."""

    def __init__(self, site: Site) -> None:
        low, high = site.surface.bounds + np.array([[-SPACING], [SPACING]])
        low[2] = site.floor_z - 2 * SPACING
        shape = (*(np.ceil((high - low) / SPACING).astype(int) + 1), 3)
        self.bend = Bend(low, np.zeros(shape, np.float32))
        self.distortion = np.zeros(5)
        self._distortion_covariance = SCALE_SIGMA**2 * np.eye(5)
        self._unknown = np.ones(shape, np.float32)
        """The share of the bends' variance that is left at each node."""
        self._bend_tally = np.array([USUAL_BEND**2, 1.0]) * _USUAL_WEIGHT
        if site.baseline:
            self._take(site.baseline.arrays)
            # The baseline's poses had errors too, so it counts as no better than one frame.
            np.maximum(self._unknown, 1 - _LEARNING_RATE, out=self._unknown)

    @property
    def bend_sigma(self) -> float:
        """Metres: how much this structure is bent."""
        return float(np.sqrt(self._bend_tally[0] / self._bend_tally[1]))

    def learn(
        self, surfels: Surfels, map_from_camera: Array, prior_twist: Array, covariance: Array
    ) -> Fit:
        """Fit a frame whose pose is thought to be `prior_twist` off, with `covariance` (6, 6)."""
        points, normals = surfels.points, surfels.normals
        window, near = self._window(points)
        unknown = self._unknown[window]
        node_sigmas = np.sqrt(_PLATE_SIGMA**2 + self.bend_sigma**2 * unknown)
        sigmas = Bend(near.origin, node_sigmas).at(points)

        squared = cdist(points, points, "sqeuclidean")
        by_bend, by_plate = _gaussian(squared, _BEND_LENGTH), _gaussian(squared, SPACING)
        # The floor is kept stiff, or it would rise to meet a wide object.
        plate_variances = (_PLATE_SIGMA * np.array([1, 1, 1 / 6])) ** 2
        bent, plated = sigmas * normals, plate_variances * normals
        motion = _motion(points, map_from_camera)
        jacobian = np.einsum("ni,nij->nj", normals, motion)
        prior = linalg.block_diag(covariance, self._distortion_covariance)
        gain = prior @ jacobian.T
        kernel = by_bend * (bent @ bent.T) + by_plate * (normals @ plated.T) + jacobian @ gain

        heights = surfels.heights + jacobian[:, :6] @ prior_twist
        offsets = heights + np.sum(near.at(points) * normals, axis=1)
        precision = _robust_precision(kernel, heights, surfels)
        weights = precision @ heights

        correction = np.append(prior_twist, self.distortion) - gain @ weights
        change = node_sigmas * _spread(near, points, weights[:, None] * bent, _BEND_LENGTH)
        change += _spread(near, points, weights[:, None] * plated, SPACING)
        own, places = _places(near, points)
        # The covariance (M, 3, N) of each place's misplacement with each surfel's height.
        cross = by_bend[own, None] * sigmas[own, :, None] * bent.T + by_plate[own, None] * plated.T
        cross += motion[own] @ gain
        left = motion[own] @ prior @ motion[own].transpose(0, 2, 1)
        left += (sigmas[own] ** 2 + plate_variances)[:, None] * np.eye(3)
        explained = (cross.reshape(-1, len(points)) @ precision).reshape(cross.shape)
        left -= explained @ cross.transpose(0, 2, 1)
        bend = Bend(near.origin, (near.shifts + change).astype(np.float32))

        self.distortion = correction[6:]
        self._distortion_covariance = (prior - gain @ precision @ gain.T)[6:, 6:]
        self._distortion_covariance += (_DISTORTION_DRIFT * SCALE_SIGMA) ** 2 * np.eye(5)
        self.bend.shifts[window] += _LEARNING_RATE * change
        weight = np.minimum(np.diag(precision) * _PLATE_SIGMA**2, 1)
        known = _spread(near, points, normals**2 * weight[:, None], SPACING)
        # More frames of the same faces tell no more of the places between them.
        np.minimum(unknown, 1 / (1 + _KNOWN_PER_SURFEL * known), out=unknown)
        self._bend_tally += weight @ np.sum(bend.at(points) * normals, axis=1) ** 2, weight.sum()
        misplacement = left.astype(np.float32), places
        smooth = correction[:6], self.distortion, bend, self.bend_sigma
        return Fit(*smooth, *misplacement, offsets, jacobian[:, :7])

    def state(self) -> State:
        return {
            "bend": self.bend.shifts.copy(),
            "bend_unknown": self._unknown.copy(),
            "bend_tally": self._bend_tally.copy(),
            "distortion": self.distortion.copy(),
            "distortion_covariance": self._distortion_covariance.copy(),
        }

    def restore(self, state: State) -> None:
        self._take(state)
        self.distortion = state["distortion"].copy()
        self._distortion_covariance = state["distortion_covariance"].copy()

    def _take(self, stored: State) -> None:
        """Take stored bends. Their lattice may end at another height, as it did before."""
        both = np.s_[:, :, : min(stored["bend"].shape[2], self._unknown.shape[2])]
        self.bend.shifts[:], self._unknown[:] = 0, 1
        self.bend.shifts[both], self._unknown[both] = (
            stored["bend"][both],
            stored["bend_unknown"][both],
        )
        self._bend_tally = stored["bend_tally"].copy()

    def _window(self, points: Array) -> tuple[tuple[slice, ...], Bend]:
        """The part of the lattice that these points bear on."""
        reach = round(2.5 * _BEND_LENGTH / SPACING)
        nodes = np.array(self.bend.nodes(points))
        first, last = np.maximum(nodes.min(axis=1) - reach, 0), nodes.max(axis=1) + reach
        window = tuple(map(slice, first, last + 1))
        return window, Bend(self.bend.origin + first * SPACING, self.bend.shifts[window])


def _gaussian(squared_distance: Array, length: float) -> Array:
    return np.exp(squared_distance * (-0.5 / length**2))


def _motion(points: Array, map_from_camera: Array) -> Array:
    """How readings at points (N, 3) move in the map (N, 3, 11) with the twist and distortion."""
    local = transform(invert(map_from_camera), points)
    x, y, z = local.T
    stretch = np.column_stack([np.ones_like(z), z, x, y, (x**2 + y**2) / z])
    translation = np.broadcast_to(np.eye(3), (len(points), 3, 3))
    columns = -skew(local), translation, local[:, :, None] * stretch[:, None]
    return map_from_camera[:3, :3] @ np.concatenate(columns, axis=2)


def _robust_precision(kernel: Array, heights: Array, surfels: Surfels) -> Array:
    """The inverse covariance (N, N) of `heights`, with outliers' noise raised to cover them."""
    misfit = surfels.heights
    for scale in _ROBUST_SCALES:
        # No object explains a surfel behind the fit, so it keeps its weight twice as far.
        limit = (scale**2 + 4 * surfels.variances) * np.where(misfit < 0, 4, 1)
        variances = (surfels.variances + (scale - _ROBUST_SCALES[-1]) ** 2 / 4) * (
            1 + misfit**2 / limit
        ) ** 3
        factor = linalg.cho_factor(kernel + np.diag(variances), check_finite=False)
        misfit = variances * linalg.cho_solve(factor, heights, check_finite=False)
    upper = np.triu(linalg.lapack.dpotri(factor[0])[0])
    return upper + np.triu(upper, 1).T


def _spread(lattice: Bend, points: Array, values: Array, length: float) -> Array:
    """The sum (X, Y, Z, 3) on a lattice of Gaussians at points (N, 3), with peaks `values`."""
    x, y, z = (
        _gaussian((start + SPACING * np.arange(count)[:, None] - along) ** 2, length)
        for start, count, along in zip(lattice.origin, lattice.shifts.shape, points.T, strict=False)
    )
    upright = (z[:, None] * values.T).reshape(-1, len(points))
    return ((x[:, None] * y) @ upright.T).reshape(lattice.shifts.shape).astype(np.float32)


def _places(lattice: Bend, points: Array) -> tuple[Array, Array]:
    """One of points (N, 3) for each node that has any (M,), and each node's nearest of those."""
    index = np.full(lattice.shifts.shape[:3], -1, np.int32)
    index[lattice.nodes(points)] = np.arange(len(points))
    own = index[index >= 0]
    index[index >= 0] = np.arange(len(own))
    nearest = ndimage.distance_transform_edt(index < 0, return_distances=False, return_indices=True)
    return own, index[tuple(nearest)]
