"""Whether a spot is shaped like a thing. What is made has straight edges, and rust has not."""

from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import CELL, PIXEL
from hemap_estimation.colour.tones import largest

_REACH = 80
"""Pixels beyond its seed to which a region may grow."""
_ALIKE, _ALIKE_LIMITS = 0.45, (0.07, 0.35)
"""Of its contrast with the plate, and in tones: what is of one region."""
_CROOKED, _LEAST_EDGE = 1.5, 14
"""Pixels by which a straight edge may stray, and its least length."""
_BY_SHARE, _BY_LONGEST, _BY_PLATEAU = (0.25, 0.5), (18, 28), (0.42, 0.62)
"""From no thing to a thing: the straight share of the outline, the longest edge in pixels, and
the step in tone all round it, less the unevenness within, as a share of its contrast."""
_BY_STEP = 0.1, 0.2
"""The same for that step in tones."""
_BY_EVENNESS = (3, 6.5), (0.7, 1.1)
"""What the outline counts for, by that step over the unevenness. Paint has straight streaks too."""
_CLOSED, _AT_EDGE = 0.25, 0.42
"""That step, in tones, for any thing; and the share of a sliver's rim that is out of view."""
_SLIVER = 4
"""Pixels into the view that a misplaced wall does not reach."""
_SHARP, _SHARP_CHANGE = 0.3, 0.7
"""Of its contrast, and of its change: what a thing gains within the blur. Shadows fade."""


class Region(NamedTuple):
    rows: Array
    columns: Array
    made: float
    """From 0 to about 1, for an outline that only something made has."""
    closed: bool = True
    """Whether it stands apart all round, and is no mere part of a larger mark."""


def grow(ortho: Ortho, rows: Array, columns: Array) -> Region:
    """The pixels that are joined to the seed (K,), and have its tone."""
    top, left = max(rows.min() - _REACH, 0), max(columns.min() - _REACH, 0)
    part = np.s_[top : rows.max() + _REACH, left : columns.max() + _REACH]
    valid, cells = ortho.plain[part], (rows // CELL, columns // CELL)
    tone = np.median(ortho.tones[rows, columns], axis=0)
    contrast = np.abs(tone - np.median(ortho.background[cells], axis=0)).max()
    unlike = largest(cv2.absdiff(ortho.tones[part], (*tone.tolist(), 0)))
    alike = (unlike < np.clip(_ALIKE * contrast, *_ALIKE_LIMITS)) & valid
    labels = cv2.connectedComponents(alike.view(np.uint8), connectivity=4)[1]
    votes = np.bincount(labels[rows - top, columns - left], minlength=2)[1:]
    if not votes.any():
        return Region(rows, columns, 0.0, closed=False)
    inside = (labels == votes.argmax() + 1).view(np.uint8)

    beyond = _blur_reach(float(ortho.blur[cells].mean())) + 1
    ring = (_grown(inside, beyond + 1) > _grown(inside, beyond)) & valid
    step = np.quantile(unlike[ring], 0.15) if ring.any() else 0
    uneven = np.median(unlike[inside.view(bool)])
    plateau = step - uneven
    share, longest = _straightness(inside, valid)
    cues = [(share, _BY_SHARE), (longest, _BY_LONGEST), (plateau, _BY_STEP)]
    cues.append((plateau / max(contrast, _ALIKE_LIMITS[0]), _BY_PLATEAU))
    own_rows, own_columns = np.nonzero(inside)
    made = min(np.interp(value, span, (0, 1)) for value, span in cues)
    made *= np.interp(plateau / max(uneven, 1e-3), *_BY_EVENNESS)
    # A puddle's shore may be straight.
    made *= ortho.wet[cells].mean() < 0.5
    return Region(own_rows + top, own_columns + left, float(made), bool(plateau > _CLOSED))


def is_sliver(ortho: Ortho, rows: Array, columns: Array) -> bool:
    """Whether pixels (K,) only line the edge of the view, as a wall's foot does when misplaced."""
    top, left = max(rows.min() - 3, 0), max(columns.min() - 3, 0)
    valid = ortho.plain[top : rows.max() + 4, left : columns.max() + 4]
    inside = np.zeros(valid.shape, np.uint8)
    inside[rows - top, columns - left] = 1
    ring = _grown(inside, 3) > _grown(inside, 2)
    depths = cv2.distanceTransform(valid.view(np.uint8), cv2.DIST_L2, 3)[inside.view(bool)]
    at_edge = not ring.any() or valid[ring].mean() < 1 - _AT_EDGE
    return bool(at_edge and np.quantile(depths, 0.9) < _SLIVER)


def is_sharp(ortho: Ortho, rows: Array, columns: Array, change: float = 0.0) -> bool:
    """Whether the tone steps at the rim of these pixels (K,), and does not fade.

    If they differ from a baseline by `change`, the step must show that too: a seam there has none.
    """
    cells = rows // CELL, columns // CELL
    reach = _blur_reach(float(ortho.blur[cells].mean()))
    top, left = max(rows.min() - 2 * reach, 0), max(columns.min() - 2 * reach, 0)
    tones = ortho.tones[top : rows.max() + 2 * reach + 1, left : columns.max() + 2 * reach + 1]
    around = np.ones((2 * reach + 1,) * 2, np.uint8)
    steps = largest(cv2.morphologyEx(tones, cv2.MORPH_GRADIENT, around))
    inside = np.zeros(steps.shape, np.uint8)
    inside[rows - top, columns - left] = 1
    rim = cv2.morphologyEx(inside, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)).view(bool)
    marks = ortho.tones[rows, columns] - ortho.background[cells]
    least = max(_SHARP * np.median(largest(np.abs(marks))), min(_SHARP_CHANGE * change, _CLOSED))
    return bool(np.median(steps[rim]) > least)


def _straightness(inside: Array, valid: Array) -> tuple[float, float]:
    """The straight share of an outline, and its longest edge. The view's own do not count."""
    outline = max(cv2.findContours(inside, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=len)
    corners = cv2.approxPolyDP(outline, _CROOKED, closed=True)[:, 0]
    before = np.roll(corners, 1, axis=0)
    lengths, (x, y) = np.hypot(*(corners - before).T), ((corners + before) // 2).T
    in_view = cv2.erode(valid.view(np.uint8), np.ones((7, 7), np.uint8), borderValue=0)[y, x]
    edges = lengths * in_view * (lengths >= _LEAST_EDGE)
    return edges.sum() / max(lengths.sum(), 1), edges.max()


def _blur_reach(blur: float) -> int:
    return max(round(blur / PIXEL / 2), 1)


def _grown(mask: Array, reach: int) -> Array:
    return cv2.dilate(mask, np.ones((2 * reach + 1,) * 2, np.uint8))
