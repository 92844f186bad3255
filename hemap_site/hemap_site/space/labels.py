"""Labels on a voxel grid, and where they meet."""

import numpy as np

from hemap_common.arrays import Array

OUTSIDE, STRUCTURE = -1, -2
"""The labels of voxels that are in no compartment. Structure includes nooks of under a voxel."""


def contacts(labels: Array) -> tuple[Array, Array, Array]:
    """The F sides of voxels at which two labels other than `STRUCTURE` meet.

    Returns:
        The indices (F, 3) of the voxel with the lower label, the step (F, 3) to the other voxel,
        and the two labels (F, 2), the lower first.
    """
    indices, steps, pairs = [], [], []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        following = np.roll(labels, -1, axis)
        meet = (labels != following) & (labels != STRUCTURE) & (following != STRUCTURE)
        pair = np.column_stack([labels[meet], following[meet]])
        swapped = pair[:, :1] > pair[:, 1:]
        indices.append(np.argwhere(meet) + swapped * step)
        steps.append(np.where(swapped, -step, step))
        pairs.append(np.sort(pair, axis=1))
    return np.vstack(indices), np.vstack(steps), np.vstack(pairs)


def mean_of(values: Array, labels: Array) -> Array:
    """The mean of `values` over each of `labels`, which are from 0 and of the same shape."""
    return np.bincount(labels.ravel(), values.ravel()) / np.bincount(labels.ravel()).clip(1)
