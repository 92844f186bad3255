"""Single-linkage clustering of points."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hemap_common.arrays import Array


def voxels(points: Array, size: float) -> tuple[Array, Array]:
    """The index of one of points (N, D) in each occupied cube, and each point's cube."""
    if len(points) == 0:
        return np.empty(0, int), np.empty(0, int)
    cells = np.floor(points / size).astype(np.int64)
    cells -= cells.min(axis=0)
    keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    _, first, voxel_of_point = np.unique(keys, return_index=True, return_inverse=True)
    return first, voxel_of_point


def components(count: int, pairs: Array) -> Array:
    """A label (count,) from 0 for each connected group of the items that pairs (M, 2) join."""
    links = coo_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), (count, count))
    return connected_components(links, directed=False)[1]


def cluster(points: Array, distance: float) -> Array:
    """A label (N,) for each of points (N, 3): those within about `distance` share one."""
    first, voxel_of_point = voxels(points, distance / 4)
    pairs = KDTree(points[first]).query_pairs(distance, output_type="ndarray")
    return components(len(first), pairs)[voxel_of_point]


def groups(labels: Array) -> list[Array]:
    """The indices that share each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
