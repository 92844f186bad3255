"""Patches of one picture that the plate does not explain."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour.contrast import Judged, evidence, excess, mass
from hemap_estimation.colour.marks import UNDER_WATER, marks_in
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.outline import (
    Region,
    grow,
    is_compact,
    is_of_the_wall,
    is_sharp,
    is_sliver,
)
from hemap_estimation.colour.palette import Palettes
from hemap_estimation.colour.raster import CELL, PIXEL, grown
from hemap_estimation.colour.recall import was_there
from hemap_estimation.colour.tones import largest

_MAX_PIXELS, _MAX_SPOTS = 200, 20
"""A spot keeps a sample of its pixels, and a picture its strongest spots."""
_JOIN = np.ones((3, 3), np.uint8)
_LEAST_MASS = 0.15
_LEAST_CHANGE = (0.008, 0.012), (18, 38)
"""Pixels, by the baseline's metres of blur. It can lose a speck of rust that is smaller."""
_AT_WELD = 0.6
"""What an outline counts for at the foot of a wall. A weld is straight too."""
_WALL, _MOSTLY = np.ones((17, 17), np.uint8), 0.75
"""Pixels around a foot against which an outline is traced, and its share that must be in it."""
_SEAM = 0.35
"""Metres from which a strip along a wall is taken for a gap, a weld or a line of dirt."""
_EVEN, _EVEN_AREAS, _COMPACT = 0.035, (0.002, 0.1), 0.85
"""An even area's steps in tone, its square metres, and the share of its hull that it fills."""


@dataclass(eq=False)
class Spot:
    """It keeps its pixels' marks, since the palette that judges them goes on growing."""

    points: Array
    """(K, 3) in the model."""
    bins: Array
    hue: Array
    from_baseline: Array
    """These three are (K,)."""
    area: float
    """Square metres that each point stands for."""
    blur: float
    made: float
    viewpoint: int
    against: float = 0.0
    """Nats from later pictures that showed nothing there."""

    @cached_property
    def centre(self) -> Array:
        return self.points.mean(axis=0)

    def evidence(self, surplus: Array) -> float:
        return float(evidence(mass(surplus, self.area, self.blur).sum())) - self.against

    def take_as_wet(self) -> None:
        """Judge it as if the puddle had been known. From afar, depth can bridge a small one."""
        if np.median(marks_in(self.bins)[:, 0]) < 0:
            self.hue, self.made = self.hue | UNDER_WATER, 0.0
            self.from_baseline = np.full(len(self.bins), np.nan)


def excess_of(spots: list[Spot], palette: Palettes) -> list[Array]:
    """That (K,) of each spot's pixels, by the palette as it is now."""
    if not spots:
        return []
    columns = zip(*((s.bins, s.hue, s.from_baseline) for s in spots), strict=True)
    bins, hue, from_baseline = map(np.concatenate, columns)
    counts = [len(spot.bins) for spot in spots]
    made = np.repeat([spot.made for spot in spots], counts)
    return np.split(
        excess(palette.distance(bins, hue), from_baseline, made), np.cumsum(counts)[:-1]
    )


def find_spots(ortho: Ortho, judged: Judged, viewpoint: int) -> list[Spot]:
    spots, taken = [], np.zeros(judged.hints.shape, bool)
    # The plain ones first: among fainter hints, their own tone would be lost.
    hinted = (judged.hints > 0) & np.isnan(judged.from_baseline)
    masks = (own & part for part in (ortho.plain, ortho.skirt) for own in (judged.raised, hinted))
    seeds = (_seeds(ortho, judged.hints, mask) for mask in masks)
    with_wall = ortho.plain | cv2.dilate(ortho.skirt.view(np.uint8), _WALL).view(bool)
    beside_foot = grown(ortho.skirt.view(np.uint8), 2)
    for rows, columns in chain(*seeds, _even_areas(ortho, judged)):
        if taken[rows, columns].mean() > 0.5:
            continue
        if ortho.skirt[rows, columns].all():
            region = _at_foot(ortho, judged, with_wall, rows, columns)
        elif judged.before is None or np.isnan(judged.from_baseline[rows, columns]).mean() > 0.5:
            region = _unusual(ortho, judged, rows, columns)
        else:
            region = _changed(ortho, judged, judged.before.blur, rows, columns)
            if not region and beside_foot[rows, columns].any():
                # Too little to go by, but the rest of it may lie in the foot.
                region = _at_foot(ortho, judged, with_wall, rows, columns)
        if not region or taken[at := (region.rows, region.columns)].mean() > 0.5:
            continue
        # With no depth, the floor's height is a guess, and the wall beside it may fall on it.
        guessed = ortho.wet[at[0] // CELL, at[1] // CELL].mean() > 0.5
        if guessed and beside_foot[at].any() and is_of_the_wall(ortho, *at):
            continue
        if not (judged.before and was_there(ortho, judged.before, *at)):
            taken[at] = True
            spots.append(_spot(ortho, judged, region, viewpoint))
    return spots


def _unusual(ortho: Ortho, judged: Judged, rows: Array, columns: Array) -> Region | None:
    """The thing that a seed is of, where there is no baseline; None if it is a mark."""
    region = grow(ortho, ortho.plain, *_stronger_half(judged, rows, columns))
    at = region.rows, region.columns
    plain = region.closed and judged.raised[at].mean() > 0.5
    thing = region.made or (plain and is_sharp(ortho, *at) and not is_sliver(ortho, *at))
    return region if thing else None


def _at_foot(
    ortho: Ortho, judged: Judged, with_wall: Array, rows: Array, columns: Array
) -> Region | None:
    """The same at a wall, where the light makes marks of all kinds, and only an outline counts.

    Any lump will do where a baseline can tell whether it is new.
    """
    region = grow(ortho, with_wall, *_stronger_half(judged, rows, columns))
    at = region.rows, region.columns
    low = ortho.plain[at] | ortho.skirt[at]
    ends = np.hypot(*np.ptp(at, axis=1)) * PIXEL < _SEAM
    known = judged.before is not None and judged.before.seen[at].mean() > 0.5
    made = max(region.made, float(known and is_compact(ortho, *at)))
    thing = made and region.closed and ends and low.mean() > _MOSTLY
    if not thing or is_of_the_wall(ortho, *at):
        return None
    return Region(region.rows[low], region.columns[low], _AT_WELD * made)


def _stronger_half(judged: Judged, rows: Array, columns: Array) -> tuple[Array, Array]:
    best = judged.hints[rows, columns] >= np.median(judged.hints[rows, columns])
    return rows[best], columns[best]


def _changed(
    ortho: Ortho, judged: Judged, blur: Array, rows: Array, columns: Array
) -> Region | None:
    """The same, where there is a baseline with this `blur` (h, w)."""
    at = rows, columns
    if len(rows) < np.interp(np.median(blur[rows // CELL, columns // CELL]), *_LEAST_CHANGE):
        return None
    if is_sharp(ortho, *at, np.nanmedian(judged.from_baseline[at])) and not is_sliver(ortho, *at):
        return Region(rows, columns, 0.0)
    region = grow(ortho, ortho.plain, *at)
    return region if region.made else None


def _seeds(ortho: Ortho, hints: Array, hinted: Array) -> Iterator[tuple[Array, Array]]:
    """The rows and columns of each blob that is `hinted` (H, W), the strongest first."""
    labels = cv2.connectedComponents(cv2.dilate(hinted.view(np.uint8), _JOIN))[1]
    rows, columns = np.nonzero(hinted)
    label, blur = labels[rows, columns], ortho.blur[rows // CELL, columns // CELL]
    masses = np.bincount(label, mass(hints[rows, columns], PIXEL**2, blur), 1)
    for own in np.argsort(-masses)[:_MAX_SPOTS]:
        if masses[own] > _LEAST_MASS:
            yield rows[label == own], columns[label == own]


def _even_areas(ortho: Ortho, judged: Judged) -> Iterator[tuple[Array, Array]]:
    """Those of one tone and a compact shape. A rag in a corner passes for the plate around it."""
    steps = cv2.morphologyEx(cv2.blur(ortho.tones, (3, 3)), cv2.MORPH_GRADIENT, _JOIN)
    even = (largest(steps) < _EVEN) & ortho.plain & np.isnan(judged.from_baseline)
    even = cv2.erode(even.view(np.uint8), _JOIN)
    for outline in cv2.findContours(even, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        area = cv2.contourArea(outline)
        sized = _EVEN_AREAS[0] < area * PIXEL**2 < _EVEN_AREAS[1]
        if sized and area > _COMPACT * cv2.contourArea(cv2.convexHull(outline)):
            rows, columns = np.nonzero(cv2.fillPoly(np.zeros_like(even), [outline], (1,)))
            yield rows, columns


def _spot(ortho: Ortho, judged: Judged, region: Region, viewpoint: int) -> Spot:
    kept = np.random.default_rng(0).permutation(len(region.rows))[:_MAX_PIXELS]
    at = region.rows[kept], region.columns[kept]
    cells = at[0] // CELL, at[1] // CELL
    return Spot(
        np.column_stack([ortho.window.places(*at), ortho.heights[cells]]),
        judged.bins[at],
        judged.hue[at],
        judged.from_baseline[at],
        PIXEL**2 * len(region.rows) / len(kept),
        float(ortho.blur[cells].mean()),
        region.made,
        viewpoint,
    )
