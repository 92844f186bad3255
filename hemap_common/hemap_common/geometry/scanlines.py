"""Triangles cut along a lattice: the cells that they touch, and the nodes that they cover."""

import numpy as np

from hemap_common.arrays import Array

_BATCH = 20_000


def ranges(first: Array, last: Array) -> tuple[Array, Array]:
    """Every integer from `first[i]` to `last[i]`, as the arrays (i, integer)."""
    counts = np.maximum(last - first + 1, 0).astype(int)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first.astype(int) - np.cumsum(counts) + counts)[owner]


def touched_cells(corners: Array, low: float, high: float, shape: tuple[int, ...]) -> Array:
    """The cells (H, W) in which any triangle (F, 3, 3) has a point between two heights.

    x and y are in cells. Nothing is sampled, so a sheet or a wire of any thinness is found.
    """
    corners = corners[(corners[..., 2].max(axis=1) > low) & (corners[..., 2].min(axis=1) < high)]
    changes = np.zeros((shape[0], shape[1] + 1), np.int32)
    for start in range(0, len(corners), _BATCH):
        ends, valid = _outline_in_band(corners[start : start + _BATCH], low, high)
        bottom, top = _extent(ends[..., 1], valid)
        face, row = ranges(np.floor(bottom).clip(0), np.floor(top).clip(None, shape[0] - 1))
        ends, in_row = _clip(ends[face], 1, row[:, None], row[:, None] + 1)
        left, right = _extent(ends[..., 0], valid[face] & in_row)
        row, left, right = (values[left <= right] for values in (row, left, right))
        np.add.at(changes, (row, np.floor(left).clip(0, shape[1]).astype(int)), 1)
        np.add.at(changes, (row, np.floor(right + 1).clip(0, shape[1]).astype(int)), -1)
    return changes.cumsum(axis=1)[:, :-1] > 0


def covered_nodes(corners: Array, top: float = np.inf) -> tuple[Array, Array]:
    """The integer points (N, 2) inside flat triangles (F, 3, 2) up to y = `top`, and their face."""
    y = corners[..., 1]
    face, row = ranges(np.ceil(y.min(axis=1)), np.floor(y.max(axis=1).clip(None, top)))
    ends, crossing = _clip(_edges(corners)[face], 1, row[:, None], row[:, None])
    left, right = _extent(ends[..., 0], crossing)
    span, column = ranges(np.ceil(left.clip(None, 1e9)), np.floor(right.clip(-1e9)))
    return np.column_stack([column, row[span]]), face[span]


def _edges(corners: Array) -> Array:
    return np.stack([corners, np.roll(corners, -1, axis=1)], axis=2)


def _outline_in_band(corners: Array, low: float, high: float) -> tuple[Array, Array]:
    """Segments (F, 6, 2, 3) that span each clipped triangle in plan, and which of them exist."""
    ends, valid = _clip(_edges(corners), 2, low, high)
    # Where an edge leaves the band, the outline runs on to where the next one enters it.
    following = np.where(
        np.roll(valid, -1, axis=1)[..., None],
        np.roll(ends[:, :, 0], -1, axis=1),
        np.roll(ends[:, :, 0], -2, axis=1),
    )
    links = np.stack([ends[:, :, 1], following], axis=2)
    return np.concatenate([ends, links], axis=1), np.tile(valid, 2)


def _clip(ends: Array, axis: int, low: Array | float, high: Array | float) -> tuple[Array, Array]:
    """Segments (..., 2, D) cut to a slab along `axis`, and which of them meet it."""
    a, b = ends[..., 0, axis], ends[..., 1, axis]
    meets = (np.minimum(a, b) <= high) & (np.maximum(a, b) >= low)
    level = a == b
    rise = np.where(level, 1, b - a)
    enter = np.where(level, 0, (np.clip(a, low, high) - a) / rise)
    leave = np.where(level, 1, (np.clip(b, low, high) - a) / rise)
    share = np.stack([enter, leave], axis=-1).clip(0, 1)[..., None]
    return ends[..., :1, :] + share * (ends[..., 1:, :] - ends[..., :1, :]), meets


def _extent(values: Array, valid: Array) -> tuple[Array, Array]:
    """The least and greatest of `values` (N, S, 2) over the valid segments."""
    return (
        np.where(valid, np.minimum(values[..., 0], values[..., 1]), np.inf).min(axis=1),
        np.where(valid, np.maximum(values[..., 0], values[..., 1]), -np.inf).max(axis=1),
    )
