"""A short order in which to visit places, by local search."""

import numpy as np

from hemap_common.arrays import Array


def shortest_order(costs: Array, kicks: int = 0, seed: int = 0) -> Array:
    """All nodes (n,), from the first to the last, for finite `costs` (n, n) from row to column.

    Each of `kicks` shuffles the best order so far, and searches on from there.
    """
    order, rng = [0], np.random.default_rng(seed)
    while len(order) < len(costs) - 1:
        left = np.setdiff1d(np.arange(len(costs) - 1), order)
        order.append(left[costs[order[-1], left].argmin()])
    best = _improved(costs, np.array([*order, len(costs) - 1]))
    for _ in range(kicks if len(costs) > 4 else 0):
        a, b, c = np.sort(rng.choice(np.arange(1, len(costs)), 3, replace=False))
        tried = _improved(costs, np.concatenate([best[:a], best[b:c], best[a:b], best[c:]]))
        best = min(best, tried, key=lambda order: costs[order[:-1], order[1:]].sum())
    return best


def _improved(costs: Array, order: Array) -> Array:
    """Reverse a stretch, or move a short one, for as long as that saves anything."""
    while True:
        between = costs[np.ix_(order, order)]
        moves = [_reversal(between), *(_shift(between, length) for length in (1, 2, 3))]
        change, permutation = min(moves, key=lambda move: move[0])
        if change > -1e-9:
            return order
        order = order[permutation]


def _reversal(between: Array) -> tuple[float, Array]:
    """The best change in cost by turning a stretch round, and its permutation."""
    index, legs = np.arange(len(between)), np.diag(between, 1)
    backward = np.append(0, np.cumsum(np.diag(between, -1) - legs))
    i, j = index[1:-1, None], index[1:-1]
    changes = between[i - 1, j] + between[i, j + 1] - legs[i - 1] - legs[j]
    changes = np.where(j > i, changes + backward[j] - backward[i], 0)
    if changes.size == 0:
        return 0.0, index
    first, last = np.add(np.unravel_index(changes.argmin(), changes.shape), 1)
    return float(changes.min()), np.r_[:first, last : first - 1 : -1, last + 1 : len(index)]


def _shift(between: Array, length: int) -> tuple[float, Array]:
    """The same, by moving `length` nodes in a row to another leg."""
    index, legs = np.arange(len(between)), np.diag(between, 1)
    i, leg = index[1:-length, None], index[:-1]
    if i.size == 0:
        return 0.0, index
    j = i + length - 1
    changes = between[i - 1, j + 1] - legs[i - 1] - legs[j]
    changes = changes + between[leg, i] + between[j, leg + 1] - legs
    changes = np.where((leg < i - 1) | (leg > j), changes, 0)
    row, after = np.unravel_index(changes.argmin(), changes.shape)
    moved = index[row + 1 : row + 1 + length]
    rest = np.delete(index, moved)
    return float(changes.min()), np.insert(rest, np.searchsorted(rest, after + 1), moved)
