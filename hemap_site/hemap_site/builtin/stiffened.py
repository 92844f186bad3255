"""A stiffened tank, which no wheeled robot can cross."""

import itertools
from functools import lru_cache
from pathlib import Path

import mapbox_earcut
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.primitives import cylinder, prism
from hemap_common.geometry.surface import Surface, merge
from hemap_site.build import build_site
from hemap_site.site import Site
from hemap_site.spec import SiteSpec, TagsSpec

_FRAMES = (0.0, 1.5, 2.8, 4.4)
"""The x of the ends and the bulkheads. No two bays are as long, so a camera can tell them apart."""
_SECTION = np.array([[0, 0], [1.6, 0.08], [2.1, 0.38], [2.1, 1.3], [0, 1.3]])
"""The (y, z) of the keel, the two knuckles of the bilge and the deck. The bottom rises outward."""
_PLATE = 0.01
_MANHOLE, _HATCH = (0.7, 0.5), (0.6, 0.5)
"""Their length and width."""


@lru_cache(maxsize=1)
def stiffened_tank() -> Site:
    """A tank of three bays that has no floor for a robot, with a hatch over each bay."""
    return build_site(*stiffened_model())


def stiffened_model() -> tuple[SiteSpec, Surface]:
    """Its spec and its mesh, with raised manholes, a bilge, T-stiffeners, a stringer and a pipe."""
    x, y, z = np.eye(3)
    length, (width, height) = _FRAMES[-1], _SECTION[3]
    parts = [_strake(a, b) for a, b in itertools.pairwise(_SECTION[[4, 0, 1, 2, 3]])]
    parts += [_slab(at * x + _SECTION @ [y, z], _PLATE * x) for at in (-_PLATE, length)]
    for at, across in zip(_FRAMES[1:-1], (0.8, 1.2), strict=True):
        hole = _stadium((across, 0.7), *_MANHOLE)
        parts += [_slab(at * x + own @ [y, z], _PLATE * x) for own in _around(hole, _SECTION)]
    for left, right in itertools.pairwise(_FRAMES):
        deck = np.array([[left, 0], [right, 0], [right, width], [left, width]])
        hole = _stadium(((left + right) / 2, 1.05), *_HATCH)
        parts += [_slab(height * z + own @ [x, y], _PLATE * z) for own in _around(hole, deck)]
    for at in (0.55, 1.1):
        parts += [_strake((at, 0.05 * at), (at, 0.2)), _strake((at - 0.05, 0.2), (at + 0.05, 0.2))]
    parts += [_strake((0, 0.75), (0.2, 0.75)), _strake((0.2, 0.75), (0.2, 0.8))]
    parts.append(cylinder((0, 1.9, 0.95), (length, 1.9, 0.95), 0.04))
    spec = SiteSpec(mesh=Path("built-in stiffened tank"), tags=TagsSpec(poses=[]))
    return spec, merge(parts)


def _strake(start: Array | tuple[float, float], end: Array | tuple[float, float]) -> Surface:
    """A plate along the whole tank, on the right of a line (y, z) of its section."""
    along = np.subtract(end, start)
    outward = _PLATE * np.array([along[1], -along[0]]) / np.linalg.norm(along)
    outline = np.array([start, start + outward, end + outward, end])
    return _slab(np.insert(outline, 0, 0, axis=1), np.array([_FRAMES[-1], 0, 0]))


def _slab(outline: Array, thickness: Array) -> Surface:
    return prism(outline, outline + thickness)


def _stadium(centre: tuple[float, float], length: float, width: float) -> Array:
    """Points (N, 2) anticlockwise round a hole with round ends."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, 9)
    end = width / 2 * np.column_stack([np.cos(angles), np.sin(angles)]) + ((length - width) / 2, 0)
    return centre + np.vstack([end, -end])


def _around(hole: Array, outline: Array) -> list[Array]:
    """Triangles (3, 2) that fill a convex `outline` (M, 2) but for a convex `hole` (N, 2)."""
    points = np.vstack([outline, hole]).astype(float)
    rings = np.array([len(outline), len(points)], np.uint32)
    return list(points[mapbox_earcut.triangulate_float64(points, rings).reshape(-1, 3)])
