"""The marks that belong on this plate: those that it shows in many places.

Rust, stains and scratches are all over a tank, and a spanner lies in one place. Each kind of plate
has a palette of its own. A colour that is common on any of them belongs on all: it is what shows
where a finish has flaked.
"""

import math
from collections import Counter, defaultdict
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.colour.marks import (
    AT_FOOT,
    BIN,
    BINS,
    BURNT,
    HUE_STEP,
    HUES,
    UNDER_WATER,
    marks_in,
)
from hemap_estimation.colour.raster import CELL, TileKey, Window
from hemap_estimation.colour.tones import WET

_FARTHEST = 0.5
"""The distance beyond which none is told from another."""
_COUNT = math.prod(BINS)
_STRENGTHS = abs(marks_in(np.arange(_COUNT))).max(axis=1).reshape(BINS)
_HUE_BINS = round(HUE_STEP / BIN)
_STRONGEST = 6
"""Kinds of plate from grey, beyond which they count as alike."""
_COLOURS = BINS[0], *(BINS[1] + 2 * _STRONGEST * _HUE_BINS,) * 2
_ALL = -1
_COMMON, _FEWEST = 0.06, 5
"""A mark belongs if this share of the tiles show it, and at least so many. One object can lie on
four."""
_COMMON_ANYWHERE, _ELSEWHERE = 0.012, 0.05
"""The same share of all plate, and by how much a colour that belongs only so is still unusual."""
_ENOUGH, _TOO_FEW = 30, 10
"""Tiles. With under the first, plate of other hues counts too; with under the second, none can."""
_MARKED, _PLAINEST = 0.4, 2.5
"""The reach from which a distance counts only once, and the most that it does."""
_LEAST_CELLS = 40
"""Of one hue in a tile, for that tile to count."""


def plainness(reach: float) -> float:
    """What a distance counts for: where the common marks are faint, so are the rare ones."""
    return float(np.clip(_MARKED / max(reach, BIN), 1, _PLAINEST))


class Palette:
    def __init__(self) -> None:
        self._shown: dict[tuple[TileKey, int], Array] = {}
        """The bins that each tile has shown, on each hue."""
        self._counts: dict[int, Array] = defaultdict(lambda: np.zeros(_COUNT, np.float32))
        self._tiles: Counter[int] = Counter()
        self._places: set[TileKey] = set()
        self._tables: dict[int, Array] = {}
        self._reaches: dict[int, float] = {}

    def learn(self, window: Window, bins: Array, hue: Array, used: Array) -> None:
        """Take in a picture's `bins` (H, W), in the cells `used` (h, w) of each `hue` (h, w)."""
        by_cell = bins.reshape(len(hue), CELL, -1, CELL).swapaxes(1, 2)
        for key, part in window.tiles(CELL):
            kinds, counts = np.unique(hue[part][used[part]], return_counts=True)
            for kind in kinds[counts >= _LEAST_CELLS].tolist():
                self._add(key, kind, by_cell[part][used[part] & (hue[part] == kind)].ravel())

    def distance(self, bins: Array, hue: Array) -> Array:
        """How far (N,) each mark is from all that belong; NaN until enough plate has been seen.

        It is weighted by `plainness`.
        """
        distances = np.empty(bins.shape, np.float32)
        for kind in np.flatnonzero(np.bincount(hue.ravel())).tolist():
            own = hue == kind
            weight = plainness(self._reach(kind % UNDER_WATER))
            distances[own] = weight * self._table(kind).ravel()[bins[own]]
        return distances

    def reach(self, hue: Array) -> Array:
        """For each kind of plate (...,): a mark's distance is at least its strength less this."""
        kinds, index = np.unique(hue, return_inverse=True)
        return np.array([self._reach(kind) for kind in kinds.tolist()])[index].reshape(hue.shape)

    def state(self, name: str) -> State:
        rows = [(*key, kind, len(bins)) for (key, kind), bins in self._shown.items()]
        bins = np.concatenate([np.empty(0, np.uint16), *self._shown.values()])
        return {f"{name}_tiles": np.array(rows, int).reshape(-1, 5), f"{name}_bins": bins}

    @classmethod
    def restored(cls, state: State, name: str) -> "Palette":
        palette, rows = cls(), state[f"{name}_tiles"]
        parts = np.split(state[f"{name}_bins"], np.cumsum(rows[:, 4]))
        for (band, row, column, kind, _), bins in zip(rows.tolist(), parts, strict=False):
            palette._add((band, row, column), kind, bins)
        return palette

    @property
    def _repeats(self) -> float:
        """The kinds that a tile counts for. As the white balance drifts, so does its kind."""
        return len(self._shown) / max(len(self._places), 1)

    def _add(self, key: TileKey, kind: int, bins: Array) -> None:
        self._tiles[kind] += (key, kind) not in self._shown
        self._places.add(key)
        before = self._shown.get((key, kind), bins[:0])
        new = np.setdiff1d(bins, before)
        self._shown[key, kind] = np.union1d(before, new)
        self._counts[kind][new] += 1
        self._tables, self._reaches = {}, {}

    def _reach(self, kind: int) -> float:
        if kind not in self._reaches:
            table = self._table(kind)
            self._reaches[kind] = (_STRENGTHS - table)[~(table > _FARTHEST - BIN / 2)].max()
        return self._reaches[kind]

    def _table(self, kind: int) -> Array:
        """Distances for each bin, in its three axes."""
        if kind not in self._tables:
            if kind & BURNT:  # It has no hue, and is at least as bright as it seems.
                least = self._table(kind - BURNT).min(axis=(1, 2), keepdims=True)
                table = np.broadcast_to(np.minimum.accumulate(least[::-1])[::-1], BINS).copy()
            elif kind & UNDER_WATER:
                table = (dry := self._table(kind - UNDER_WATER)).copy()
                for darker in range(1, round(WET / BIN) + 1):
                    np.minimum(table[:-darker], dry[darker:], out=table[:-darker])
            else:
                table = _distances(self._belonging(kind).tobytes(), BINS)
                table = np.minimum(table, self._anywhere()[_among_all(kind)] + _ELSEWHERE)
            self._tables[kind] = table
        return self._tables[kind]

    def _anywhere(self) -> Array:
        """As `_table`, for all plate at once, and by a mark's own hue."""
        if _ALL not in self._tables:
            counts = np.zeros(_COLOURS, np.float32)
            for kind, own in self._counts.items():
                counts[_among_all(kind)] += own.reshape(BINS)
            common = counts >= max(_COMMON_ANYWHERE * self._tiles.total(), _TOO_FEW * self._repeats)
            self._tables[_ALL] = np.nan_to_num(
                _distances(np.packbits(common).tobytes(), _COLOURS), nan=_FARTHEST
            )
        return self._tables[_ALL]

    def _belonging(self, kind: int) -> Array:
        """Which bins, packed into bytes."""
        row, column = divmod(kind, HUES)
        apart = {k: max(abs(k // HUES - row), abs(k % HUES - column)) for k in self._tiles}
        counts: Array = np.zeros(_COUNT, np.float32)
        tiles = 0.0
        for other in sorted(apart, key=lambda other: (apart[other], other)):
            say = 1 if apart[other] <= 1 else min((_ENOUGH - tiles) / self._tiles[other], 1)
            if say <= 0:
                break
            counts, tiles = counts + say * self._counts[other], tiles + say * self._tiles[other]
        common = (counts >= max(_COMMON * tiles, _FEWEST * self._repeats)) | self._reversed(
            kind
        ).ravel()
        return np.packbits(common & (tiles >= _TOO_FEW))

    def _reversed(self, kind: int) -> Array:
        """If rust is a common mark on paint, so is paint on rust, however little rust was seen."""
        found, middle = np.zeros(BINS, bool), BINS[1] // 2
        for other, tiles in self._tiles.items():
            hue = np.subtract(divmod(kind, HUES), divmod(other, HUES)) * _HUE_BINS
            if tiles >= _FEWEST and _HUE_BINS < abs(hue).max() < middle - _HUE_BINS:
                ours = (slice(None), *(slice(at - 2, at + 3) for at in middle + hue))
                found[ours] |= self._counts[other].reshape(BINS)[ours] >= max(
                    _COMMON * tiles, _FEWEST
                )
        return np.roll(np.flip(found), 1, axis=(0, 1, 2))


class Palettes(NamedTuple):
    """The foot of a wall has one of its own: it shows the weld and the wall, in any light."""

    plate: Palette
    foot: Palette

    def distance(self, bins: Array, kinds: Array) -> Array:
        """As `Palette.distance`."""
        at_foot, kinds = kinds >= AT_FOOT, kinds % AT_FOOT
        distances = self.plate.distance(bins, kinds)
        from_foot = self.foot.distance(bins[at_foot], kinds[at_foot])
        distances[at_foot] = np.minimum(distances[at_foot], from_foot)
        return distances

    def state(self) -> State:
        return self.plate.state("palette") | self.foot.state("foot_palette")

    @classmethod
    def restored(cls, state: State) -> "Palettes":
        return cls(Palette.restored(state, "palette"), Palette.restored(state, "foot_palette"))


def _among_all(kind: int) -> tuple[slice, ...]:
    """Where the marks on plate of one hue lie among the colours of all."""
    hue = np.clip(np.subtract(divmod(kind, HUES), HUES // 2), -_STRONGEST, _STRONGEST)
    starts = (hue + _STRONGEST) * _HUE_BINS
    return slice(None), *(slice(start, start + BINS[1]) for start in starts)


@lru_cache(maxsize=128)
def _distances(packed: bytes, shape: tuple[int, ...]) -> Array:
    """By the largest of the three axes. Growing the set is quicker than a distance transform."""
    near = np.unpackbits(np.frombuffer(packed, np.uint8)).reshape(shape)
    if not near.any():
        return np.full(shape, np.nan, np.float32)
    steps = 1 - near
    for _ in range(round(_FARTHEST / BIN) - 1):
        near = cv2.dilate(near, np.ones((3, 3), np.uint8))  # The third axis is its channels.
        near = cv2.dilate(near.reshape(-1, shape[2]), np.ones((1, 3), np.uint8)).reshape(shape)
        steps += 1 - near
    return steps * np.float32(BIN)
