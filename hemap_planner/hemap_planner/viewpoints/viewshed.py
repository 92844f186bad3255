"""What can be resolved from one place, and which ways to look from there."""

from dataclasses import dataclass

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hemap_common.arrays import Array


@dataclass(frozen=True, eq=False)
class Viewshed:
    """The M targets that a place has in sight."""

    targets: Array
    levels: Array
    """(M,) indices of `LEVELS`."""
    in_view: Array
    """(M,) with bit k set if the carrier's direction k has the target in the image."""
    directions: int
    """How many directions the carrier has."""

    def values(self, table: Array) -> Array:
        """What a view of each target gains (M,), by a `table` (levels, targets)."""
        return table[self.levels, self.targets]

    def seen(self, direction: int) -> Array:
        """Which targets (M,) one direction has in the image."""
        return (self.in_view >> np.uint64(direction) & np.uint64(1)).astype(bool)

    def gains(self, table: Array) -> Array:
        """What a look in each direction gains (H,), by a `table` (levels, targets)."""
        return _sums(self.in_view, self.values(table), self.directions)

    def cover(self, table: Array, cost: float) -> tuple[Array, float]:
        """By greedy set cover, the directions (K,) that each add over `cost`, and their gain."""
        return _cover(self.in_view, self.targets, self.levels, table, self.directions, cost)


@numba.njit(cache=True, nogil=True)
def _add(sums: Array, bits: np.uint64, value: float) -> None:
    while bits:
        sums[trailing_zeros(bits)] += value
        bits &= bits - np.uint64(1)


@numba.njit(cache=True, nogil=True)
def _sums(in_view: Array, values: Array, directions: int) -> Array:
    sums = np.zeros(directions)
    for i in range(len(values)):
        if values[i]:
            _add(sums, in_view[i], values[i])
    return sums


@numba.njit(cache=True, nogil=True)
def _cover(
    in_view: Array, targets: Array, levels: Array, table: Array, directions: int, cost: float
) -> tuple[Array, float]:
    left = np.empty(len(targets))
    for i in range(len(targets)):
        left[i] = table[levels[i], targets[i]]
    sums, chosen, count, gain = (
        _sums(in_view, left, directions),
        np.empty(directions, np.int64),
        0,
        0.0,
    )
    while count < directions and sums.max() > cost:
        chosen[count], gain = sums.argmax(), gain + sums.max()
        bit = np.uint64(1) << np.uint64(chosen[count])
        for i in range(len(left)):
            if left[i] and in_view[i] & bit:
                _add(sums, in_view[i], -left[i])
                left[i] = 0
        count += 1
    return chosen[:count], gain
