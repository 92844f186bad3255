"""Whether the baseline shows a spot too, once the two are matched on their own."""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.mosaic import Matched
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import CELL, PIXEL, grown, outlined
from hemap_estimation.colour.tones import largest, tamed

_NUDGE, _CONTEXT = 13, 10
"""Pixels by which a spot may be shifted, and the width of the ring around it that places it."""
_SAMPLES, _LEAST_RING = (200, 100), 10
"""Pixels of the ring, and of the spot."""
_AS_GOOD = 1.5
"""Times the least misfit of the ring, up to which a shift may be the true one."""
_SIGMAS_IN_BLUR = np.sqrt(2 * np.pi)
_HUE_BLUR = 2.0
"""Times that of brightness. Cameras and JPEG keep hue at half the resolution."""
_UNSEEN = 0.3
"""The difference in tone that a pixel counts for where the baseline has none."""
_NOISE, _EXPLAINED, _LIKE_RING = 0.15, 0.5, 2.3
"""What is left of a spot that was there: in tones, or both of its contrast and of the ring's
misfit. Among strong flakes, half the contrast alone would excuse a washer."""
_MOST_LEFT = 0.7
"""Of a spot's contrast. If more is left, the baseline shows nothing of it."""


def was_there(ortho: Ortho, before: Matched, rows: Array, columns: Array) -> bool:
    """For pixels (K,). The smooth shift is weak at a picture's rim, and across a seam.

    Any picture will do, a wet one too: those may lose a mark, but make none.
    """
    if before.pictured[rows, columns].mean() < 0.5:
        return False
    part, spot = outlined(ortho.plain, rows, columns, _NUDGE + _CONTEXT)
    cells = rows // CELL, columns // CELL
    blurs = np.median(ortho.blur[cells]), np.median(before.blur[cells])
    now, then = (
        _blunted(tamed(tones[part]), blur, max(blurs))
        for tones, blur in zip((ortho.tones, before.tones), blurs, strict=True)
    )
    # A wall looks different from each side, so it would make any shift as good as another.
    at_foot = ortho.skirt[rows, columns].any()
    ground = ortho.plain[part] | (ortho.skirt[part] & at_foot)
    around = (grown(spot, _CONTEXT) > grown(spot, 1)) & ground
    if around.sum() < _LEAST_RING:
        return False
    rng = np.random.default_rng(0)
    masks = zip((around, spot), _SAMPLES, strict=True)
    y, x = np.vstack([rng.permutation(np.argwhere(mask))[:most] for mask, most in masks]).T
    ring = around[y, x]
    gaps, seen = _gaps(now[y, x], then, before.pictured[part], y, x, ring)

    # The ring alone says which shifts are possible, or a thing could pass for a flake beside it.
    misfits = np.sqrt((np.where(seen, gaps, _UNSEEN)[:, ring] ** 2).mean(axis=1))
    possible = misfits <= _AS_GOOD * misfits.min()
    left = np.median(np.where(seen, gaps, np.inf)[possible][:, ~ring], axis=1).min()
    contrast, unblunted = (
        np.median(largest(np.abs(own[~ring] - np.median(own[ring], axis=0))))
        for own in (now[y, x], tamed(ortho.tones[part][y, x]))
    )
    # Blur alone would take a small thing below the noise.
    noise = min(_NOISE, _MOST_LEFT * contrast) if unblunted > _NOISE else _NOISE
    return bool(left < max(noise, min(_EXPLAINED * contrast, _LIKE_RING * misfits.min())))


def _gaps(
    tones: Array, then: Array, pictured: Array, rows: Array, columns: Array, ring: Array
) -> tuple[Array, Array]:
    """For each shift of `then`: how far (S, K) it is from `tones` (K, 3), and where it has any."""
    down, across = np.indices((2 * _NUDGE + 1,) * 2).reshape(2, -1, 1)
    at = rows + down, columns + across
    seen = np.pad(pictured, _NUDGE)[at]
    gaps = tones - np.pad(then, [(_NUDGE,) * 2] * 2 + [(0, 0)])[at]
    # Each shift has its own light, which the ring gives.
    weights = (seen & ring).astype(np.float32)[:, None]
    gaps -= weights @ gaps / np.maximum(weights.sum(axis=2, keepdims=True), 1)
    return largest(np.abs(gaps)), seen


def _blunted(tones: Array, blur: float, wanted: float) -> Array:
    sigma = np.sqrt(wanted**2 - blur**2) / (_SIGMAS_IN_BLUR * PIXEL) + 0.01
    brightness, hue = (cv2.GaussianBlur(tones, (0, 0), times * sigma) for times in (1, _HUE_BLUR))
    return np.dstack([brightness[..., 0], hue[..., 1:]])
