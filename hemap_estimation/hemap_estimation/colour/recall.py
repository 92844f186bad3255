"""Whether the baseline shows a spot too, once the two are matched on their own."""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.mosaic import Matched
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import CELL, PIXEL, grown, outlined
from hemap_estimation.colour.tones import largest, tamed

_NUDGE, _CONTEXT = 13, 4
"""Pixels by which a spot may be shifted, and those around it that must fit too."""
_SAMPLES = 300
_SIGMAS_IN_BLUR = 3.5
_UNSEEN = 0.3
"""The difference in tone that a pixel counts for where the baseline has none."""
_NOISE, _EXPLAINED = 0.15, 0.65
"""What is left of a spot that was there: in tones, or as a share of its contrast."""


def was_there(ortho: Ortho, before: Matched, rows: Array, columns: Array) -> bool:
    """For pixels (K,). The smooth shift is weak at a picture's rim, and across a seam.

    Any picture will do, a torn or wet one too: those may lose a mark, but make none.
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
    around = (grown(spot, _CONTEXT) > spot) & (ortho.plain[part] | ortho.skirt[part])
    at = np.argwhere(around | spot.view(bool))
    y, x = np.random.default_rng(0).permutation(at)[:_SAMPLES].T
    if (ring := around[y, x]).all() or not ring.any():
        return False

    down, across = np.indices((2 * _NUDGE + 1,) * 2).reshape(2, -1, 1)
    seen = np.pad(before.pictured[part], _NUDGE)[y + down, x + across]
    gaps = now[y, x] - np.pad(then, [(_NUDGE,) * 2] * 2 + [(0, 0)])[y + down, x + across]
    # Each shift has its own light, which the ring gives.
    weights = (seen & ring).astype(np.float32)[:, None]
    gaps -= weights @ gaps / np.maximum(weights.sum(axis=2, keepdims=True), 1)
    gaps = largest(np.abs(gaps))
    best = (np.where(seen, gaps, _UNSEEN) ** 2).sum(axis=1).argmin()
    left = np.median(np.where(seen[best], gaps[best], np.inf)[~ring])
    contrast = np.median(largest(np.abs(now[y, x][~ring] - np.median(now[y, x][ring], axis=0))))
    return bool(left < max(_NOISE, _EXPLAINED * contrast))


def _blunted(tones: Array, blur: float, wanted: float) -> Array:
    sigma = np.sqrt(wanted**2 - blur**2) / (_SIGMAS_IN_BLUR * PIXEL)
    return cv2.GaussianBlur(tones, (0, 0), sigma + 0.01)
