"""Ambient occlusion on a voxel grid: in how many directions structure shuts a place in."""

import itertools
from typing import NamedTuple

import numba
import numpy as np

from hemap_common.arrays import Array


class Occlusion(NamedTuple):
    """Layers (X, Y, Z) of the share of rays from each voxel that meet structure."""

    overall: Array
    """Of the 26 rays through its neighbours."""
    level: Array
    """Of the eight level ones."""
    below: Array
    """Of the one straight down."""
    above: Array


def occlusion_of(occupied: Array) -> Occlusion:
    """The occlusion in a grid (X, Y, Z) whose outermost voxels are not `occupied`."""
    overall, level = np.zeros((2, *occupied.shape), np.uint8)
    for step in itertools.product((-1, 0, 1), repeat=3):
        if any(step):
            blocked = _blocked(occupied, *step)
            overall += blocked
            if step[2] == 0:
                level += blocked
    return Occlusion(
        overall / np.float32(26),
        level / np.float32(8),
        _blocked(occupied, 0, 0, -1),
        _blocked(occupied, 0, 0, 1),
    )


@numba.njit(cache=True, nogil=True)
def _blocked(occupied: Array, di: int, dj: int, dk: int) -> Array:
    """Whether the ray from each voxel in steps of (di, dj, dk) meets an occupied one."""
    blocked = np.zeros_like(occupied)
    size_i, size_j, size_k = occupied.shape
    for a in range(1, size_i - 1):
        i = size_i - 1 - a if di > 0 else a
        for b in range(1, size_j - 1):
            j = size_j - 1 - b if dj > 0 else b
            for c in range(1, size_k - 1):
                k = size_k - 1 - c if dk > 0 else c
                # A step is taken one axis at a time, or it could slip through a slanting plate.
                blocked[i, j, k] = (
                    occupied[i + di, j, k]
                    | occupied[i + di, j + dj, k]
                    | occupied[i + di, j + dj, k + dk]
                    | blocked[i + di, j + dj, k + dk]
                )
    return blocked
