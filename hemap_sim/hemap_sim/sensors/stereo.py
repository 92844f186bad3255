"""The faults of a real stereo camera, on top of the standard trial's noise."""

import math

import cv2
import numba
import numpy as np
from scipy.special import ndtri

from hemap_common.arrays import Array
from hemap_common.sensors.camera import Camera
from hemap_sim.sensors.depth_noise import (
    MAX_DEPTH,
    NOISE_SMOOTHING,
    add_depth_noise,
    bounded,
    edge_sides,
    edge_step,
    smooth_noise,
)
from hemap_sim.settings import WorldSettings

_WIDTH = 424
"""The image width at which sizes in pixels are given."""
_HOLE_SMOOTHING = 4 / _WIDTH
_HOLE_GROWTH = math.log(15 / 3) / math.log(1.8)
"""The power of range by which holes grow from 3% at 1 m to 15% at 1.8 m."""
_HOLE_RANGE = 2.8
"""Metres beyond which holes grow no more. They take half of the image there."""
_GLOSS_LOSS, _GLOSS_SLANT = 0.8, math.radians(50)
_STEPS_A_METRE = 100


class StereoCamera:
    """One camera, whose fixed errors are drawn from `rng` when it is made."""

    def __init__(self, sizes: WorldSettings, scale_bias: float, rng: np.random.Generator) -> None:
        self._sizes, self._scale_bias = sizes, scale_bias
        weights = rng.standard_normal(4)
        self._disparity_weights = sizes.disparity_error * weights / np.linalg.norm(weights)
        self._pattern_seed = int(rng.integers(2**32))
        self._fixed: dict[tuple[int, ...], tuple[Array, Array, Array]] = {}
        depths = (np.arange(2 * MAX_DEPTH * _STEPS_A_METRE + 1) + 0.5) / _STEPS_A_METRE
        share = np.minimum(sizes.holes * np.minimum(depths, _HOLE_RANGE) ** _HOLE_GROWTH, 1)
        self._hole_levels = ndtri(share).astype(np.float32)
        self._gloss_levels = ndtri(1 - (1 - share) * (1 - _GLOSS_LOSS)).astype(np.float32)

    def read(
        self,
        depth: Array,
        cos_incidence: Array,
        puddle: Array,
        gloss: Array,
        camera: Camera,
        rng: np.random.Generator,
        black: Array | float = np.inf,
    ) -> Array:
        """Metres (H, W), with 0 for no reading, from exact depths and masks of the floor.

        `black` (H, W) is the depth of a nearer body that returns nothing, or else infinite.
        """
        sizes, exact = self._sizes, bounded(depth)
        radius = round(sizes.fattening * camera.width / _WIDTH)
        depth, cos_incidence = _fatten(exact, cos_incidence, radius)
        own = depth == exact
        fixed_noise, fixed_blobs, disparity_error = self._fixed_errors(depth.shape)
        noise, blobs = _patterns(depth.shape, rng)
        kept, fresh = math.sqrt(sizes.repeating_noise), math.sqrt(1 - sizes.repeating_noise)
        noise, blobs = kept * fixed_noise + fresh * noise, kept * fixed_blobs + fresh * blobs
        bias = self._scale_bias + disparity_error * depth
        measured = add_depth_noise(depth, cos_incidence, rng, sizes.depth_noise, bias, noise)

        steps = (depth * _STEPS_A_METRE).astype(np.intp)
        lost = (blobs < np.take(self._hole_levels, steps)) | (puddle & own) | np.isfinite(black)
        glare = gloss & own & (cos_incidence < math.cos(_GLOSS_SLANT))
        lost[glare] |= blobs[glare] < self._gloss_levels[steps[glare]]
        if sizes.baseline:
            lost |= _hidden_from_right(camera.fx * sizes.baseline / np.minimum(depth, black))
        return measured * ~lost

    def _fixed_errors(self, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """The repeating parts of the noise and the holes, and the disparity error per metre."""
        if shape not in self._fixed:
            x, y = np.meshgrid(np.linspace(-1, 1, shape[1]), np.linspace(-1, 1, shape[0]))
            bowl = x**2 + (y * shape[0] / shape[1]) ** 2
            terms = [np.ones(shape), *((t - t.mean()) / t.std() for t in (x, y, bowl))]
            error = np.tensordot(self._disparity_weights, terms, 1).astype(np.float32)
            patterns = _patterns(shape, np.random.default_rng(self._pattern_seed))
            self._fixed[shape] = (*patterns, error)
        return self._fixed[shape]


def _patterns(shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
    """Unit noise (H, W) for the depths and for the holes, drawn at half size to save time."""
    half = (shape[0] + 1) // 2, (shape[1] + 1) // 2
    noise, blobs = (
        cv2.resize(smooth_noise(half, smoothing, rng), shape[::-1], interpolation=cv2.INTER_CUBIC)
        for smoothing in (NOISE_SMOOTHING, _HOLE_SMOOTHING)
    )
    return noise, blobs


def _fatten(depth: Array, cos_incidence: Array, radius: int) -> tuple[Array, Array]:
    """Both images (H, W), with each near surface grown by `radius` pixels over its background."""
    if radius == 0:
        return depth, cos_incidence
    rim = edge_sides(depth)[0]
    disc = (np.hypot(*np.indices((2 * radius + 1,) * 2) - radius) < radius + 0.5).astype(np.uint8)
    grown = cv2.erode(np.where(rim, depth, np.float32(2 * MAX_DEPTH)), disc)
    covered = depth - grown > edge_step(grown)
    facing = cv2.dilate((cos_incidence * rim).astype(np.float32), disc)
    return np.where(covered, grown, depth), np.where(covered, facing, cos_incidence)


@numba.njit(cache=True, nogil=True)
def _hidden_from_right(disparity: Array) -> Array:
    """The pixels (H, W) of the left imager that are outside the right one, or hidden from it."""
    hidden = np.empty(disparity.shape, np.bool_)
    for v in range(disparity.shape[0]):
        taken = np.inf  # The right imager's leftmost column that shows a pixel right of this one.
        for u in range(disparity.shape[1] - 1, -1, -1):
            column = u - disparity[v, u]
            hidden[v, u] = column < -0.5 or column > taken - 0.25
            taken = min(taken, column)
    return hidden
