"""Whether a spot is shaped like a thing. What is made is straight or round, and rust is not."""

from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import CELL, PIXEL, crop, grown, outlined
from hemap_estimation.colour.tones import largest, tamed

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
_BY_RIM, _BY_ABRUPTNESS = (0.22, 0.32), (0.65, 0.85)
"""And for what it gains within the blur: in tones, or of that step. A run of paint fades."""
_BY_EVENNESS = (3, 6.5), (0.7, 1.1)
"""What the outline counts for, by that step over the unevenness. Paint has straight streaks too."""
_BY_ROUNDNESS, _ROUND_EVENNESS = (0.62, 0.75), (-0.07, -0.04)
_ROUND, _LEAST_DISC = 0.85, 20
"""What a round outline of an even tone counts for beside a straight one, and its least pixels."""
_OVAL, _LEAST_OVAL = 0.45, 40
"""The roundness of a disc that leans on a weld, which draws it out; and its least pixels."""
_CLOSED, _AT_EDGE = 0.25, 0.42
"""That step, in tones, for any thing; and the share of a sliver's rim that is out of view."""
_SLIVER = 4
"""Pixels into the view that a misplaced wall does not reach."""
_SHARP, _SHARP_CHANGE = 0.3, 0.7
"""Of its contrast, and of its change: what a thing gains within the blur. Shadows fade."""
_ABOVE, _SAME_PAINT, _WALL_SHARE = (5, 14), (0.45, 0.15, 0.15), 0.2
"""Pixels from a spot, tones by which one paint differs as it turns to the lamp, and its share."""


class Region(NamedTuple):
    rows: Array
    columns: Array
    made: float
    """From 0 to about 1, for an outline that only something made has."""
    closed: bool = True
    """Whether it stands apart all round, and is no mere part of a larger mark."""


def grow(ortho: Ortho, within: Array, rows: Array, columns: Array) -> Region:
    """The pixels `within` (H, W) that are joined to the seed (K,), and have its tone."""
    part, seed = crop(rows, columns, _REACH)
    valid, cells = within[part], (rows // CELL, columns // CELL)
    tone = np.median(ortho.tones[rows, columns], axis=0)
    mark = tone - np.median(ortho.background[cells], axis=0)
    contrast = np.abs(mark).max()
    unlike = largest(cv2.absdiff(ortho.tones[part], (*tone.tolist(), 0)))
    alike = (unlike < np.clip(_ALIKE * contrast, *_ALIKE_LIMITS)) & valid
    labels = cv2.connectedComponents(alike.view(np.uint8), connectivity=4)[1]
    votes = np.bincount(labels[seed], minlength=2)[1:]
    if not votes.any():
        return Region(rows, columns, 0.0, closed=False)
    inside = (labels == votes.argmax() + 1).view(np.uint8)

    beyond = _blur_reach(float(ortho.blur[cells].mean())) + 1
    ring = (grown(inside, beyond + 1) > grown(inside, beyond)) & valid
    step, whole_step = np.quantile(unlike[ring], [0.15, 0.5]) if ring.any() else (0, 0)
    uneven = np.median(unlike[inside.view(bool)])
    plateau = step - uneven
    share, longest = _straightness(inside, valid)
    straight = _weakest((share, _BY_SHARE), (longest, _BY_LONGEST))
    round_ = _weakest((_roundness(inside), _BY_ROUNDNESS), (-uneven, _ROUND_EVENNESS))
    if ortho.wet[cells].mean() >= 0.5:
        # A shore may be straight, and a small puddle is a disc, but water only darkens.
        straight, round_ = 0.0, round_ * bool(mark[0] > 0)
    apart = _weakest((plateau, _BY_STEP), (plateau / max(contrast, _ALIKE_LIMITS[0]), _BY_PLATEAU))
    in_view = grown(ring.view(np.uint8), beyond + 1) > 0
    rim = _rim_step(tamed(ortho.tones[part]), inside, beyond - 1, in_view)
    abrupt = max(_weakest((rim, _BY_RIM)), _weakest((rim / max(whole_step, 1e-3), _BY_ABRUPTNESS)))
    made = min(max(straight, _ROUND * round_), apart, abrupt)
    made *= np.interp(plateau / max(uneven, 1e-3), *_BY_EVENNESS)
    rows, columns = np.nonzero(inside)
    return Region(rows + part[0].start, columns + part[1].start, float(made), plateau > _CLOSED)


def is_compact(ortho: Ortho, rows: Array, columns: Array) -> bool:
    """Whether pixels (K,) are a lump, and neither a strip nor a speck."""
    inside = outlined(ortho.plain, rows, columns, 1)[1]
    return len(rows) >= _LEAST_OVAL and _roundness(inside) > _OVAL


def is_sliver(ortho: Ortho, rows: Array, columns: Array) -> bool:
    """Whether pixels (K,) only line the edge of the view, as a wall's foot does when misplaced."""
    part, inside = outlined(ortho.plain, rows, columns, 3)
    valid = ortho.plain[part]
    ring = grown(inside, 3) > grown(inside, 2)
    depths = cv2.distanceTransform(valid.view(np.uint8), cv2.DIST_L2, 3)[inside.view(bool)]
    at_edge = not ring.any() or valid[ring].mean() < 1 - _AT_EDGE
    return bool(at_edge and np.quantile(depths, 0.9) < _SLIVER)


def is_sharp(ortho: Ortho, rows: Array, columns: Array, change: float = 0.0) -> bool:
    """Whether the tone steps at the rim of these pixels (K,), and does not fade.

    If they differ from a baseline by `change`, the step must show that too: a seam there has none.
    """
    cells = rows // CELL, columns // CELL
    reach = _blur_reach(float(ortho.blur[cells].mean()))
    part, inside = outlined(ortho.plain, rows, columns, 2 * reach)
    marks = ortho.tones[rows, columns] - ortho.background[cells]
    least = max(_SHARP * np.median(largest(np.abs(marks))), min(_SHARP_CHANGE * change, _CLOSED))
    return bool(_rim_step(ortho.tones[part], inside, reach) > least)


def is_of_the_wall(ortho: Ortho, rows: Array, columns: Array) -> bool:
    """Whether the wall above pixels (K,) has their colour. A weld is painted with its wall."""
    part, inside = outlined(ortho.plain, rows, columns, _ABOVE[1])
    wall = (grown(inside, _ABOVE[1]) > grown(inside, _ABOVE[0])) & ~ortho.plain[part]
    unlike = abs(ortho.tones[part][wall] - np.median(ortho.tones[rows, columns], axis=0))
    return bool((unlike < _SAME_PAINT).all(axis=1).sum() > _WALL_SHARE * wall.sum())


def _rim_step(tones: Array, inside: Array, reach: int, counted: Array | bool = True) -> float:
    """The usual range of `tones` (H, W, 3) within `reach` pixels of a region's rim."""
    around = np.ones((2 * reach + 1,) * 2, np.uint8)
    steps = largest(cv2.morphologyEx(tones, cv2.MORPH_GRADIENT, around))
    rim = (
        cv2.morphologyEx(inside, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)).view(bool) & counted
    )
    return float(np.median(steps[rim])) if rim.any() else 0.0


def _weakest(*cues: tuple[float, tuple[float, float]]) -> float:
    """From 0 to 1, for values that each have such a span."""
    return min(float(np.interp(value, span, (0, 1))) for value, span in cues)


def _roundness(inside: Array) -> float:
    """A region's area, with its holes, over that of a disc that is spread as widely."""
    outline = max(cv2.findContours(inside, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=len)
    if (moments := cv2.moments(outline))["m00"] < _LEAST_DISC:
        return 0.0
    xx, xy, yy = (moments[name] for name in ("nu20", "nu11", "nu02"))
    return 1 / (2 * np.pi * (xx + yy + np.hypot(xx - yy, 2 * xy)))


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
