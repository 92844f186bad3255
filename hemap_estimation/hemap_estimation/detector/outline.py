"""How sharply a patch stands out from its surroundings.

A real camera's far noise is smooth and wide, so that pooling gains little. An object has a step
all around it, which that noise cannot make.
"""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.depth_edges import farthest_around
from hemap_estimation.detector.comparison import Comparison

_LEVEL = 1.8
"""Sigmas at which the outline is drawn."""
_CHANCE_SCORE = 4.5
"""Blobs of noise reach this on a real D435's image of a wall."""
_PLACES = np.random.default_rng(0).random((2, 300, 1))
_MIN_PLACES = 30


def outline_evidence(frame: Comparison, rows: Array, columns: Array) -> float:
    """The log-likelihood ratio of the step around the patch that has these pixels.

    The same outline, laid at other places of the frame, shows what steps its noise makes.
    """
    labels = cv2.connectedComponents((frame.excess > _LEVEL).view(np.uint8))[1]
    patch = labels == np.bincount(labels[rows, columns]).argmax()
    rim = patch & farthest_around(~patch, 2) & frame.valid
    ring = farthest_around(patch, 3) & ~farthest_around(patch, 1) & frame.valid
    if not (rim.any() and ring.any()):
        return 0.0
    steps = _means_elsewhere(frame, rim) - _means_elsewhere(frame, ring)
    steps = steps[np.isfinite(steps)]
    if len(steps) < _MIN_PLACES:
        return 0.0
    sigma = max(1.48 * np.median(np.abs(steps)), 0.2)
    score = (frame.excess[rim].mean() - frame.excess[ring].mean()) / sigma
    return float(max(score, 0) ** 2 - _CHANCE_SCORE**2) / 2


def _means_elsewhere(frame: Comparison, mask: Array) -> Array:
    """The mean excess under `mask` moved to each of `_PLACES`; NaN where readings are scarce."""
    at = tuple(
        (index + (shift * length).astype(int)) % length
        for index, shift, length in zip(np.nonzero(mask), _PLACES, mask.shape, strict=True)
    )
    counts = frame.valid[at].sum(axis=1)
    return frame.excess[at].sum(axis=1) / np.where(counts > 0.8 * mask.sum(), counts, np.nan)
