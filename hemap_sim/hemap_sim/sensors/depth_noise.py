"""What a D435 makes of an exact depth image in the standard trial.

The figures are the trial's own. The estimator has its own model, and neither imports the other.
"""

import math

import cv2
import numba
import numpy as np

from hemap_common.arrays import Array

NEAREST_READING, MAX_DEPTH = 0.2, 4.0
"""Metres along the optical axis."""
NOISE_SMOOTHING = 2.5 / 424
"""The noise's Gaussian kernel, as a share of the image's width."""
_FLATTEST = math.radians(84)
_MIXED_SHARE, _LOST_SHARE = 0.35, 0.01
_EDGE_STEP = 0.02, 0.025
"""Metres, and metres for each square metre of depth."""
_HEAD_ON, _SLANT = (0.001063, 0.0007278, 0.003949), 0.0022
"""The standard trial's noise in metres: a polynomial in depth, and the weight of incidence."""
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def add_depth_noise(
    depth: Array,
    cos_incidence: Array,
    rng: np.random.Generator,
    scale: float = 1.0,
    bias: Array | float = 0.0,
    pattern: Array | None = None,
) -> Array:
    """Depths (H, W) in metres, in whole millimetres, with 0 for no reading.

    `scale` multiplies the nominal noise, and `bias` is the camera's relative scale error.
    `pattern` (H, W) is the noise in sigmas; by default it is drawn afresh.
    """
    exact = bounded(depth)
    draw, fraction = rng.random((2, *exact.shape), np.float32)
    mixed = np.logical_or(*edge_sides(exact)) & (draw < _MIXED_SHARE)
    near, far = cv2.erode(exact, _NEIGHBOURS), cv2.dilate(exact, _NEIGHBOURS)
    if pattern is None:
        pattern = smooth_noise(exact.shape, NOISE_SMOOTHING, rng)
    noise = _sigma(exact, cos_incidence) * pattern * scale
    measured = (np.where(mixed, near + fraction * (far - near), exact) + noise) * (1 + bias)
    readable = (measured >= NEAREST_READING) & (measured <= MAX_DEPTH) & (draw < 1 - _LOST_SHARE)
    readable &= cos_incidence > np.cos(_FLATTEST)
    return (np.rint(measured * 1000) / 1000 * readable).astype(np.float32)


def bounded(depth: Array) -> Array:
    """Depths (H, W) that are safe to compute with: a miss is far out of range."""
    return np.fmin(np.maximum(depth, 0.01), 2 * MAX_DEPTH).astype(np.float32, copy=False)


def edge_sides(depth: Array) -> tuple[Array, Array]:
    """The pixels (H, W) on the near side of a depth edge, and those on its far side.

    Disparity is linear across a plane, however slanted, so an edge is where it is not.
    """
    disparity = 1 / depth
    return _kinks(disparity, edge_step(depth) * disparity**2)


@numba.njit(cache=True, nogil=True)
def _kinks(image: Array, limit: Array) -> tuple[Array, Array]:
    """Where a second difference of `image` (H, W) is below `-limit`, and where above `limit`."""
    below, above = np.zeros(image.shape, np.bool_), np.zeros(image.shape, np.bool_)
    for v in range(1, image.shape[0] - 1):
        for u in range(image.shape[1]):
            kink = image[v - 1, u] + image[v + 1, u] - (image[v, u] + image[v, u])
            below[v, u], above[v, u] = -kink > limit[v, u], kink > limit[v, u]
    for v in range(image.shape[0]):
        for u in range(image.shape[1] - 2):
            kink = image[v, u] + image[v, u + 2] - (image[v, u + 1] + image[v, u + 1])
            below[v, u + 1] |= -kink > limit[v, u + 1]
            above[v, u + 1] |= kink > limit[v, u + 1]
    return below, above


def edge_step(depth: Array) -> Array:
    """The least step that counts as an edge, in metres: about five sigmas of the noise."""
    return _EDGE_STEP[0] + _EDGE_STEP[1] * depth**2


def smooth_noise(shape: tuple[int, ...], smoothing: float, rng: np.random.Generator) -> Array:
    """Unit variance at every pixel. The kernel's sigma is the share `smoothing` of the width."""
    sigma = smoothing * shape[1]
    pad = int(np.ceil(3 * sigma))
    kernel = cv2.getGaussianKernel(2 * pad + 1, sigma, cv2.CV_32F)
    kernel /= np.linalg.norm(kernel)
    white = rng.standard_normal((shape[0] + 2 * pad, shape[1] + 2 * pad), np.float32)
    return cv2.sepFilter2D(white, -1, kernel, kernel)[pad:-pad, pad:-pad]


def _sigma(z: Array, cos_incidence: Array) -> Array:
    """Metres along the ray, with the incidence capped at 60 degrees."""
    a = np.arccos(np.clip(cos_incidence, 0.5, 1.0))
    head_on = _HEAD_ON[0] + z * (_HEAD_ON[1] + _HEAD_ON[2] * z)
    return head_on + _SLANT * z * np.sqrt(z) * a / (math.pi / 2 - a) ** 2
