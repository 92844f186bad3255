"""Sequences of regions that are drawn from a chain, and which of them to follow."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hemap_common.arrays import Array

_LAST_WEIGHT = 0.3
"""The weight of the last step of a sampled sequence, over that of the first."""
_TO_THE_LAST = 1.0
"""The weight of the time until the last region is reached, beside the mean over all."""


class Timing(NamedTuple):
    """Seconds."""

    dwell: Array
    """(n,) of a step in each region."""
    travel: Array
    """(n, n) more for the move `[j, i]` from i to j. Half is spent in each."""
    spent: Array | None = None
    """(n,) in each region so far. None if one step takes all that a region has to give."""

    def of(self, regions: Array) -> "Timing":
        spent = None if self.spent is None else self.spent[regions]
        return Timing(self.dwell[regions], self.travel[np.ix_(regions, regions)], spent)


def sample_sequences(
    transitions: Array, start: int, count: int, length: int, rng: np.random.Generator
) -> Array:
    """The regions (count, length) that follow `start` in independent walks on a chain."""
    thresholds = np.cumsum(transitions.T, axis=1)
    thresholds /= thresholds[:, -1:]
    sequences = np.full((count, length + 1), start)
    for step in range(length):
        draws = rng.random((count, 1))
        sequences[:, step + 1] = (thresholds[sequences[:, step]] <= draws).sum(axis=1)
    return sequences[:, 1:]


def most_ergodic(sequences: Array, target: Array, owed: Array) -> int:
    """The row whose time average stays nearest to `target`, with early steps weighing most.

    `owed` (n,) is by how many visits each region has fallen behind its share so far.
    """
    return _nearest(np.eye(len(target))[sequences], target, owed)


def most_ergodic_in_time(
    sequences: Array, start: int, target: Array, owed: Array, timing: Timing
) -> int:
    """The same by the seconds spent in each region, with `owed` in seconds."""
    sources, unit = np.insert(sequences[:, :-1], 0, start, axis=1), np.eye(len(target))
    half = timing.travel[sequences, sources][..., None] / 2
    spent = unit[sources] * half + unit[sequences] * (half + timing.dwell[sequences][..., None])
    return _nearest(spent, target, owed)


def soonest(sequences: Array, start: int, target: Array, travel: Array) -> int:
    """The row that reaches each region's share soonest, if it goes on to the nearest left."""
    drives, rows = dijkstra(travel.T), np.arange(len(sequences))
    left = np.tile(target / target.sum(), (len(rows), 1))
    here, cost, step = np.full(len(rows), start), np.zeros(len(rows)), 0
    while (waiting := left.sum(axis=1)).any():
        if step < sequences.shape[1]:
            there = sequences[:, step]
        else:
            there = np.where(left > 0, drives[here], np.inf).argmin(axis=1)
        cost += drives[here, there] * (waiting + _TO_THE_LAST * (waiting > 0))
        left[rows, there], here, step = 0, there, step + 1
    return int(cost.argmin())


def _nearest(spent: Array, target: Array, owed: Array) -> int:
    """`spent` (rows, steps, n) is what each step gives each region."""
    totals = np.cumsum(spent, axis=1)
    deviations = np.square(totals - totals.sum(axis=2, keepdims=True) * target - owed).sum(axis=2)
    return int(np.argmin(deviations @ np.geomspace(1, _LAST_WEIGHT, spent.shape[1])))
