"""Triangles that fill polygons exactly.

The mesh libraries fill a polygon with a fan, which walls up a doorway cut out of a concave face.
"""

from collections.abc import Sequence

import numpy as np

from hemap_common.arrays import Array
from hemap_site.cad.formats.contents import check_triangles

_MISFIT = 0.01
"""The share of a polygon's bounding square by which its triangles' area may be off."""


def triangulate(vertices: Array, indices: Array, sizes: Array) -> Array:
    """Corners (F, 3, 3) of polygons with `sizes` (P,) corners, whose `indices` follow each other.

    Raises ValueError if they are not all there.
    """
    indices, sizes = np.asarray(indices, np.int64), np.asarray(sizes, np.int64)
    if sizes.sum() != len(indices) or (sizes < 3).any():
        raise ValueError("a face is cut off or has under three corners")
    if ((indices < 0) | (indices >= len(vertices))).any():
        raise ValueError("a face names a vertex that is not there")
    check_triangles(int((sizes - 2).sum()))
    vertices, starts = np.asarray(vertices, float), np.cumsum(sizes) - sizes
    triangles, quads = (vertices[indices[starts[sizes == n, None] + np.arange(n)]] for n in (3, 4))
    larger = zip(starts[sizes > 4], sizes[sizes > 4], strict=True)
    filled = (fill([vertices[indices[start : start + size]]]) for start, size in larger)
    return np.concatenate([triangles, _split_quads(quads), *filled])


def fill(rings: Sequence[Array]) -> Array:
    """Corners (F, 3, 3) that fill the first of `rings` (N, 3), less the holes that follow it.

    Raises:
        ValueError: A ring crosses itself, or is not finite.
    """
    import mapbox_earcut

    points = np.concatenate(rings)
    if not np.isfinite(points).all():
        raise ValueError("some coordinates are not finite")
    normal = _vector_area(rings[0])
    axis = int(np.abs(normal).argmax())
    flat = np.ascontiguousarray(np.delete(points - points[0], axis, axis=1))
    ends = np.cumsum([len(ring) for ring in rings], dtype=np.uint32)
    corners = points[mapbox_earcut.triangulate_float64(flat, ends).reshape(-1, 3)]
    wanted = abs(normal[axis]) - sum(abs(_vector_area(hole)[axis]) for hole in rings[1:])
    sides = corners[:, 1:] - corners[:, :1]
    covered = np.abs(np.cross(sides[:, 0], sides[:, 1])[:, axis]).sum() / 2
    if abs(covered - wanted) > _MISFIT * np.ptp(flat, axis=0).max() ** 2:
        raise ValueError(f"the face at {points[0].round(3).tolist()} crosses itself")
    return corners


def _vector_area(ring: Array) -> Array:
    ring = ring - ring[0]
    return np.cross(ring, np.roll(ring, -1, axis=0)).sum(axis=0) / 2


def _split_quads(quads: Array) -> Array:
    """Cut quads (Q, 4, 3) along the diagonal that leaves both halves facing the same way."""
    a, b, c, d = quads.transpose(1, 0, 2)
    folded = np.einsum("ij,ij->i", np.cross(b - a, c - a), np.cross(c - a, d - a)) < 0
    quads[folded] = np.roll(quads[folded], 1, axis=1)
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)
