"""The parts of a mesh that are watertight, and so have an inside."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface

_LEAK = 0.01
"""The share of a closed part's area that may be missing: exports lose a sliver here and there."""


def on_closed_part(surface: Surface) -> Array:
    """Which faces (F,) belong to a closed part, and not to an open sheet."""
    count = len(surface.faces)
    ends = np.sort(np.stack([surface.faces, np.roll(surface.faces, -1, axis=1)], axis=2), axis=2)
    keys = (ends[..., 0] * len(surface.vertices) + ends[..., 1]).ravel()
    order = np.argsort(keys, kind="stable")
    keys, face = keys[order], order // 3
    first, sharing = _runs(keys)
    # Only an edge of exactly two faces joins them: more meet where parts touch.
    pairs = first[sharing == 2]
    links = coo_array((np.ones(len(pairs), bool), (face[pairs], face[pairs + 1])), (count, count))
    part = connected_components(links.tocsr(), directed=False)[1].astype(np.int64)
    edge = np.repeat(np.arange(len(first)), sharing)
    edges_of_parts = np.sort(part[face] * len(first) + edge)
    starts, uses = _runs(edges_of_parts)
    owner, edge = np.divmod(edges_of_parts[starts[uses % 2 == 1]], len(first))
    a, b = (surface.vertices[end] for end in np.divmod(keys[first[edge]], len(surface.vertices)))
    rim = np.bincount(owner, np.linalg.norm(a - b, axis=1), part.max() + 1)
    sides = surface.corners[:, 1:] - surface.corners[:, :1]
    area = np.bincount(part, np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2)
    # No hole is larger than a circle with the same rim.
    return (rim**2 / (4 * np.pi) <= _LEAK * area)[part]


def _runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal values starts, and its length."""
    starts = np.flatnonzero(np.append(True, np.diff(values) != 0))
    return starts, np.diff(starts, append=len(values))
