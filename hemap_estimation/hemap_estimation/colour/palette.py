"""The marks that belong on this plate: those that it shows in many places.

A mark is a tone less that of the plate around it. Rust, stains and scratches are all over a tank,
and a spanner lies in one place. Plate of each hue has a palette of its own. A colour that is common
on any of them belongs on all: it is what shows where a finish has flaked.
"""

from collections import Counter, defaultdict
from functools import lru_cache

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.raster import CELL, TileKey, to_pixels
from hemap_estimation.colour.tones import WET

_STEP, _FARTHEST = 0.05, 0.5
"""Of a tone: a bin, and the distance beyond which none is told from another."""
_MARKS = 64, 32, 32
_SHAPE = np.array(_MARKS)
_BINS = int(_SHAPE.prod())
_VIVID = np.float32(-0.9)
"""Red or blue that is this far under green counts as none."""
_HUE_STEP, _HUES = 0.15, 32
_HUE_BINS = round(_HUE_STEP / _STEP)
_STRONGEST = 6
"""Classes of hue from grey, beyond which plate counts as alike."""
_COLOURS = _MARKS[0], *(_MARKS[1] + 2 * _STRONGEST * _HUE_BINS,) * 2
_ALL = -1
_WET, BURNT = _HUES**2, 2 * _HUES**2
"""Added to the class of plate that may be under water, and of a pixel that is burnt out."""
_COMMON, _FEWEST = 0.06, 5
"""A mark belongs if this share of the tiles show it, and at least so many. One object can lie on
four."""
_COMMON_ANYWHERE, _ELSEWHERE = 0.012, 0.05
"""The same share of all plate, and by how much a colour that belongs only so is still unusual."""
_ENOUGH, _TOO_FEW = 30, 10
"""Tiles. With under the first, plate of other hues counts too; with under the second, none can."""
_LEAST_CELLS = 40
"""Of one hue in a tile, for that tile to count."""


def marks_of(ortho: Ortho) -> Array:
    """Each pixel's (H, W, 3). In a vivid colour, the weakest channel is mostly noise."""
    own, plate = (np.maximum(tones, _VIVID) for tones in (ortho.tones, ortho.background))
    return own - to_pixels(plate)


def mark_bins(marks: Array) -> Array:
    """The bin (...,) of each of marks (..., 3)."""
    index = marks * np.float32(1 / _STEP) + (_SHAPE / 2 + 0.5).astype(np.float32)
    g, r, b = (index[..., k].clip(0, _SHAPE[k] - 1).astype(np.uint16) for k in range(3))
    return (g * int(_SHAPE[1]) + r) * int(_SHAPE[2]) + b


def marks_in(bins: Array) -> Array:
    """The middle (..., 3) of each."""
    return (np.stack(np.unravel_index(bins, _MARKS), axis=-1) - _SHAPE / 2) * _STEP


def hues(background: Array, wet: Array) -> Array:
    """The class (h, w) of plate with each of these tones (h, w, 3)."""
    index = (np.rint(background[..., 1:] / _HUE_STEP) + _HUES // 2).clip(0, _HUES - 1)
    return (index[..., 0] * _HUES + index[..., 1] + _WET * wet).astype(np.uint16)


class Palette:
    def __init__(self) -> None:
        self._shown: dict[tuple[TileKey, int], Array] = {}
        """The bins that each tile has shown, on each hue."""
        self._counts: dict[int, Array] = defaultdict(lambda: np.zeros(_BINS, np.float32))
        self._tiles: Counter[int] = Counter()
        self._tables: dict[int, Array] = {}

    def learn(self, ortho: Ortho, bins: Array, hue: Array) -> None:
        """Take in a picture's `bins` (H, W) and `hue` (h, w)."""
        used = ortho.valid & ~ortho.wet & ~ortho.burnt[::CELL, ::CELL]
        by_cell = bins.reshape(len(hue), CELL, -1, CELL).swapaxes(1, 2)
        for key, part in ortho.window.tiles(CELL):
            kinds, counts = np.unique(hue[part][used[part]], return_counts=True)
            for kind in kinds[counts >= _LEAST_CELLS].tolist():
                self._add(key, kind, by_cell[part][used[part] & (hue[part] == kind)].ravel())

    def distance(self, bins: Array, hue: Array) -> Array:
        """How far (N,) each mark is from all that belong; NaN until enough plate has been seen."""
        kinds = np.flatnonzero(np.bincount(hue.ravel()))
        distances = np.empty(bins.shape, np.float32)
        for kind in kinds.tolist():
            own = hue == kind
            distances[own] = self._table(kind).ravel()[bins[own]]
        return distances

    def state(self) -> State:
        rows = [(*key, kind, len(bins)) for (key, kind), bins in self._shown.items()]
        bins = np.concatenate([np.empty(0, np.uint16), *self._shown.values()])
        return {"palette_tiles": np.array(rows, int).reshape(-1, 5), "palette_bins": bins}

    @classmethod
    def restored(cls, state: State) -> "Palette":
        palette, rows = cls(), state["palette_tiles"]
        parts = np.split(state["palette_bins"], np.cumsum(rows[:, 4]))
        for (band, row, column, kind, _), bins in zip(rows.tolist(), parts, strict=False):
            palette._add((band, row, column), kind, bins)
        return palette

    def _add(self, key: TileKey, kind: int, bins: Array) -> None:
        self._tiles[kind] += (key, kind) not in self._shown
        before = self._shown.get((key, kind), bins[:0])
        new = np.setdiff1d(bins, before)
        self._shown[key, kind] = np.union1d(before, new)
        self._counts[kind][new] += 1
        self._tables = {}

    def _table(self, kind: int) -> Array:
        """Distances for each bin, in its three axes."""
        if kind not in self._tables:
            if kind & BURNT:  # It has no hue, and is at least as bright as it seems.
                least = self._table(kind - BURNT).min(axis=(1, 2), keepdims=True)
                table = np.broadcast_to(np.minimum.accumulate(least[::-1])[::-1], _SHAPE).copy()
            elif kind & _WET:
                table = (dry := self._table(kind - _WET)).copy()
                for darker in range(1, round(WET / _STEP) + 1):
                    np.minimum(table[:-darker], dry[darker:], out=table[:-darker])
            else:
                table = _distances(self._belonging(kind).tobytes(), _MARKS)
                table = np.minimum(table, self._anywhere()[_among_all(kind)] + _ELSEWHERE)
            self._tables[kind] = table
        return self._tables[kind]

    def _anywhere(self) -> Array:
        """As `_table`, for all plate at once, and by a mark's own hue."""
        if _ALL not in self._tables:
            counts = np.zeros(_COLOURS, np.float32)
            for kind, own in self._counts.items():
                counts[_among_all(kind)] += own.reshape(_MARKS)
            common = counts >= max(_COMMON_ANYWHERE * self._tiles.total(), _TOO_FEW)
            self._tables[_ALL] = np.nan_to_num(
                _distances(np.packbits(common).tobytes(), _COLOURS), nan=_FARTHEST
            )
        return self._tables[_ALL]

    def _belonging(self, kind: int) -> Array:
        """Which bins, packed into bytes."""
        row, column = divmod(kind, _HUES)
        apart = {k: max(abs(k // _HUES - row), abs(k % _HUES - column)) for k in self._tiles}
        counts: Array = np.zeros(_BINS, np.float32)
        tiles = 0.0
        for other in sorted(apart, key=lambda other: (apart[other], other)):
            say = 1 if apart[other] <= 1 else min((_ENOUGH - tiles) / self._tiles[other], 1)
            if say <= 0:
                break
            counts, tiles = counts + say * self._counts[other], tiles + say * self._tiles[other]
        common = (counts >= max(_COMMON * tiles, _FEWEST)) | self._reversed(kind).ravel()
        return np.packbits(common & (tiles >= _TOO_FEW))

    def _reversed(self, kind: int) -> Array:
        """If rust is a common mark on paint, so is paint on rust, however little rust was seen."""
        found, middle = np.zeros(_MARKS, bool), _MARKS[1] // 2
        for other, tiles in self._tiles.items():
            hue = np.subtract(divmod(kind, _HUES), divmod(other, _HUES)) * _HUE_BINS
            if tiles >= _FEWEST and _HUE_BINS < abs(hue).max() < middle - _HUE_BINS:
                ours = (slice(None), *(slice(at - 2, at + 3) for at in middle + hue))
                found[ours] |= self._counts[other].reshape(_MARKS)[ours] >= max(
                    _COMMON * tiles, _FEWEST
                )
        return np.roll(np.flip(found), 1, axis=(0, 1, 2))


def _among_all(kind: int) -> tuple[slice, ...]:
    """Where the marks on plate of one hue lie among the colours of all."""
    hue = np.clip(np.subtract(divmod(kind, _HUES), _HUES // 2), -_STRONGEST, _STRONGEST)
    starts = (hue + _STRONGEST) * _HUE_BINS
    return slice(None), *(slice(start, start + _MARKS[1]) for start in starts)


@lru_cache(maxsize=128)
def _distances(packed: bytes, shape: tuple[int, ...]) -> Array:
    """By the largest of the three axes. Growing the set is quicker than a distance transform."""
    near = np.unpackbits(np.frombuffer(packed, np.uint8)).reshape(shape)
    if not near.any():
        return np.full(shape, np.nan, np.float32)
    steps = 1 - near
    for _ in range(round(_FARTHEST / _STEP) - 1):
        near = cv2.dilate(near, np.ones((3, 3), np.uint8))
        near[..., 1:] |= near[..., :-1].copy()
        near[..., :-1] |= near[..., 1:].copy()
        steps += 1 - near
    return steps * np.float32(_STEP)
