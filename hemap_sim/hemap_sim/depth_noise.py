"""What a D435 makes of an exact depth image."""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import MAX_INCIDENCE, depth_sigma
from hemap_common.sensors.depth_edges import depth_edges, farthest_around, nearest_around
from hemap_site.resolution import MIN_DEPTH

MAX_DEPTH = 4.0
_CORRELATION = 2.5 / 424
"""The noise's Gaussian kernel, as a share of the image's width."""
_EDGE_JUMP = 0.02
_MIXED_SHARE, _LOST_SHARE = 0.35, 0.01


def add_depth_noise(
    depth: Array,
    cos_incidence: Array,
    rng: np.random.Generator,
    scale: float = 1.0,
    bias: float = 0.0,
) -> Array:
    """Depths (H, W) in metres, in whole millimetres, with 0 for no reading.

    `scale` multiplies the nominal noise, and `bias` is the camera's relative scale error.
    """
    exact = np.clip(np.nan_to_num(depth, nan=np.inf), 0.01, 2 * MAX_DEPTH).astype(np.float32)
    draw, fraction = rng.random((2, *exact.shape), np.float32)
    mixed = depth_edges(exact, _EDGE_JUMP + 0.025 * exact**2) & (draw < _MIXED_SHARE)
    near, far = nearest_around(exact, 1), farthest_around(exact, 1)
    noise = depth_sigma(exact, cos_incidence) * _correlated(exact.shape, rng) * scale
    measured = (np.where(mixed, near + fraction * (far - near), exact) + noise) * (1 + bias)
    readable = (measured >= MIN_DEPTH) & (measured <= MAX_DEPTH) & (draw < 1 - _LOST_SHARE)
    readable &= cos_incidence > np.cos(MAX_INCIDENCE)
    return (np.rint(measured * 1000) / 1000 * readable).astype(np.float32)


def _correlated(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Smooth noise with unit variance at every pixel."""
    sigma = _CORRELATION * shape[1]
    pad = int(np.ceil(3 * sigma))
    kernel = cv2.getGaussianKernel(2 * pad + 1, sigma, cv2.CV_32F)
    kernel /= np.linalg.norm(kernel)
    white = rng.standard_normal((shape[0] + 2 * pad, shape[1] + 2 * pad), np.float32)
    return cv2.sepFilter2D(white, -1, kernel, kernel)[pad:-pad, pad:-pad]
