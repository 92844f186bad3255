"""The one test by colour: is this tone unlike any that the plate could show there?

It is given a picture's own tones to raise findings, and those of a virtual disc to grant clearance.
"""

from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.light import has_edge
from hemap_estimation.colour.marks import AT_FOOT, BURNT, kinds_of, mark_bins, marks_of, unshaded
from hemap_estimation.colour.mosaic import Matched
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.palette import Palettes, plainness
from hemap_estimation.colour.raster import CELL, PIXEL, to_cells, to_pixels, whole
from hemap_estimation.colour.tones import WET, largest, tamed

PRIOR = -5.0
"""The log-odds that a flat object lies at one given place."""
LEAST_EVIDENCE = 0.5
"""A frame that gives less is not counted."""

_UNUSUAL, _CHANGED, _BOTH = 0.24, 0.2, 0.12
"""Contrast that is no evidence: with the palette alone, the baseline alone, and both at once."""
_MADE = 0.25
"""What the outline of a made thing adds to its contrast with the palette."""
_HINT = 0.04
"""Contrast with the palette from which a spot's outline is worth a look."""
_SURE = 0.25
"""More excess than this tells no more: one bright speck is no object."""
_CHANCE_MASS, _MASS_PER_NAT, _CEILING = 0.2, 0.15, 4.0
"""Excess times independent samples; and nats at most. A highlight can be as plain as any object,
so one view is never enough."""
_SLIP = 0.004
"""Metres by which the baseline may be off, once it is matched."""
_BLUNTED = (1, 4), (0.15, 0.6)
"""Of its local range: by how much the baseline may have blunted a mark, by its blur over ours."""
_NO_TONE = 10


def excess(from_palette: Array, from_baseline: Array, made: Array | float = 0.0) -> Array:
    """What counts toward an object, if it is positive, for tones so far from what is expected.

    Each distance is NaN where nothing is expected. `made` is as in `Region`.
    """
    unusual = from_palette + _MADE * made
    compared = np.fmax(np.minimum(unusual, from_baseline) - _BOTH, from_baseline - _CHANGED)
    return np.nan_to_num(np.where(np.isnan(from_baseline), unusual - _UNUSUAL, compared), nan=-1)


class Judged(NamedTuple):
    """Images of one picture."""

    bins: Array
    """(H, W) each pixel's mark."""
    hue: Array
    """(H, W) the kind of plate."""
    from_baseline: Array
    hints: Array
    """(H, W) at least the excess. Where the palette is not known yet, any mark may count."""
    raised: Array
    """(H, W) with an excess, whatever their outline."""
    virtual: Array
    """(2, h, w) the excess that a disc would have had; 0 where nothing could be found.

    The first is unlike every common mark. The second is unlike only the plate beside it.
    """
    compared: Array
    """(h, w) where the baseline has a picture."""
    before: Matched | None


def judge(ortho: Ortho, palette: Palettes, before: Matched | None, contrast: float) -> Judged:
    """Teach `palette` the picture, and test it. The discs are of this `contrast`."""
    marks = marks_of(ortho)
    bins, hue, valid = mark_bins(marks), kinds_of(ortho), ortho.plain | ortho.skirt
    dry = ortho.valid & ~ortho.wet & ~ortho.burnt[::CELL, ::CELL]
    palette.plate.learn(ortho.window, bins, hue, dry & unshaded(ortho, marks))
    palette.foot.learn(
        ortho.window, bins, hue, ~ortho.wet & (to_cells(ortho.skirt * np.float32(1)) == 1)
    )
    changed, slack = _from_baseline(ortho, before)
    changed[ortho.skirt] = np.nan  # A wall looks different from each side.
    kinds = whole(hue) + np.uint16(BURNT) * ortho.burnt + np.uint16(AT_FOOT) * ortho.skirt
    unusual, changed_here = palette.distance(bins[valid], kinds[valid]), changed[valid]
    unusual[np.isnan(unusual)] = largest(np.abs(marks[valid][np.isnan(unusual)]))
    hints, raised = np.zeros(bins.shape, np.float32), np.zeros(bins.shape, bool)
    sure = excess(unusual, changed_here)
    hints[valid] = np.where(np.isnan(changed_here), unusual - _HINT, sure)
    raised[valid] = sure > 0

    off_palette = np.where(
        np.isnan(slack), _off_palette(marks, palette.plate.reach(hue), contrast), 0
    )
    virtual = excess(off_palette, contrast - slack).clip(0) * (ortho.valid & ~ortho.wet)
    compared, divided = np.isfinite(slack), before is not None and before.divided
    # A wide sheet passes for the plate, and only its edge gives it away.
    sheet = virtual[1, ~compared].any() and has_edge(ortho.background, dry)
    virtual[1, np.where(compared, divided, sheet)] = 0
    return Judged(bins, kinds, changed, hints, raised, virtual, compared, before)


def bearable_reach(contrast: float) -> float:
    """That of a palette on which a disc of any colour is still found."""
    return contrast / 2


def _off_palette(marks: Array, reach: Array, contrast: float) -> Array:
    """The least distances (2, h, w) of the two discs. A shadow can make a bright one look usual."""
    bearable = bearable_reach(contrast)
    left = plainness(bearable) * (contrast - bearable - largest(np.abs(to_cells(marks))))
    return np.stack([contrast + 0 * reach, np.where(reach <= bearable, left, 0)])


def _from_baseline(ortho: Ortho, before: Matched | None) -> tuple[Array, Array]:
    """How far (H, W) each tone is from the baseline's range around it, and the slack (h, w).

    Both are NaN where the baseline has no picture.
    """
    if before is None:
        pixels, cells = (np.full(ortho.window.shape(n), np.nan, np.float32) for n in (1, CELL))
        return pixels, cells
    reach = round((_SLIP + np.median(ortho.blur[ortho.valid]) / 2) / PIXEL)
    around = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * reach + 1,) * 2)
    now, low = tamed(ortho.tones), tamed(before.tones)
    high = low.copy()
    low[~before.seen], high[~before.seen] = _NO_TONE, -_NO_TONE
    low, high = cv2.erode(low, around), cv2.dilate(high, around)
    blunted = np.interp(before.blur / ortho.blur, *_BLUNTED).astype(np.float32)
    slack = whole(blunted)[..., None] * (high - low)
    low -= to_pixels(before.leeway[..., :3])
    high += to_pixels(before.leeway[..., 3:])
    distance = largest(np.maximum(now - high, low - now) - slack).clip(0)
    was_wet = cv2.dilate(before.wet.view(np.uint8), around).view(bool)
    brighter = (now[..., 0] - high[..., 0] - slack[..., 0] - np.float32(WET) * was_wet).clip(0)
    distance[ortho.burnt] = brighter[ortho.burnt]
    gaps = (~before.seen & ~ortho.foot).view(np.uint8)
    unseen, slack = cv2.dilate(gaps, around).view(bool) | ~before.seen, largest(slack)
    # Water darkens and tints, so where there is or was any, only brighter than dry is a change.
    wet = whole(ortho.wet) | was_wet
    distance[wet], slack[wet] = np.where(brighter > _CHANGED, brighter, np.nan)[wet], np.nan
    distance[unseen] = slack[unseen] = np.nan
    return distance, to_cells(slack) + before.leeway.max(axis=2)


def mass(surplus: Array, area: Array | float, blur: Array | float) -> Array:
    """What square metres of an excess add up to, in a picture with metres of `blur`."""
    return surplus.clip(0, _SURE) * area / (np.maximum(blur, 2 * PIXEL) * 2 * PIXEL)


def evidence(total_mass: Array | float) -> Array:
    """The log-odds that one picture adds."""
    nats = np.minimum((total_mass - _CHANCE_MASS) / _MASS_PER_NAT, _CEILING)
    return np.where(nats >= LEAST_EVIDENCE, nats, 0)
