"""Random shapes for the `awkward` set. No dimension is under 30 mm.

Each shape lies on z = 0 with its length along x, and has material above the origin. The origin is
its middle: for a hose, that is halfway along it.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy.spatial import ConvexHull

from hemap_common.arrays import Array
from hemap_common.geometry.primitives import box, cylinder, prism
from hemap_common.geometry.surface import Surface, merge

SMALLEST = 0.03
"""Metres."""


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A size from `low` to `high`, with every doubling equally likely."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _bar(rng: Generator, length: float, width: float) -> Surface:
    """A bar of square, hexagonal or round section."""
    sides = int(rng.choice([4, 6, 16, 16]))
    angles = (np.arange(sides) + 0.5) * math.tau / sides
    ring = np.column_stack([0 * angles, np.sin(angles), -np.cos(angles)])
    ring = ring * width / 2 / math.cos(math.pi / sides) + [0, 0, width / 2]
    return prism(ring - [length / 2, 0, 0], np.add(ring, [length / 2, 0, 0]))


def _rod(rng: Generator) -> Surface:
    return _bar(rng, log_uniform(rng, 0.12, 1.2), log_uniform(rng, SMALLEST, 0.06))


def _can(rng: Generator) -> Surface:
    width = log_uniform(rng, SMALLEST, 0.25)
    return _bar(rng, width * rng.uniform(1, 2.5), width)


def _hose(rng: Generator) -> Surface:
    """A tube whose curvature is a random walk."""
    radius, step = log_uniform(rng, SMALLEST, 0.06) / 2, 0.05
    count = 2 * round(log_uniform(rng, 0.3, 2.0) / step / 2)
    headings = np.cumsum(np.cumsum(rng.normal(0, 0.12, count)).clip(-0.45, 0.45))
    steps = step * np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])
    path = np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)
    path += [0, 0, radius] - path[count // 2]
    # The segments overlap, so that no gap opens on the outside of a bend.
    return merge(
        [cylinder(a - (b - a) / 6, b + (b - a) / 6, radius, sides=12) for a, b in pairwise(path)]
    )


def _board(rng: Generator) -> Surface:
    length, thickness = log_uniform(rng, 0.12, 1.2), log_uniform(rng, SMALLEST, 0.12)
    width = max(length * rng.uniform(0.15, 0.8), thickness)
    return box((0, 0, thickness / 2), (length, width, thickness))


def _mat(rng: Generator) -> Surface:
    """A thin slab with a convex outline of four to eight corners."""
    corners = int(rng.integers(4, 9))
    angles = (np.arange(corners) + rng.uniform(0.25, 0.75, corners)) * math.tau / corners
    radii = log_uniform(rng, 0.12, 0.7) * np.array([1, rng.uniform(0.5, 1), 0])
    outline = radii * np.column_stack([np.cos(angles), np.sin(angles), angles])
    return prism(outline, np.add(outline, [0, 0, rng.uniform(SMALLEST, 0.05)]))


def _heap(rng: Generator) -> Surface:
    """One to six overlapping lumps."""
    size = log_uniform(rng, SMALLEST, 0.3)
    lumps = [_lump(rng, np.zeros(3), np.maximum(size * rng.uniform(0.5, 1, 3), SMALLEST))]
    for _ in range(rng.integers(6)):
        offset = size * rng.uniform(-0.4, 0.4, 3) * [1, 1, 0]
        lumps.append(_lump(rng, offset, size * rng.uniform(0.4, 0.9, 3)))
    return merge(lumps)


def _lump(rng: Generator, foot: Array, size: Array) -> Surface:
    """The convex hull of random points on a dome, with the bounding box `size` (3,)."""
    points = rng.standard_normal((40, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    points[:, 2] = points[:, 2].clip(-0.3)
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0) - [0.5, 0.5, 0]
    return Surface(points * size + foot, ConvexHull(points).simplices)


FAMILIES: dict[str, tuple[Callable[[Generator], Surface], tuple[str, ...]]] = {
    "rod": (_rod, ("lying", "standing", "leaning", "hanging")),
    "can": (_can, ("lying", "standing", "hanging")),
    "hose": (_hose, ("lying", "lying", "hanging")),
    "board": (_board, ("lying", "standing", "leaning", "hanging")),
    "mat": (_mat, ("lying", "lying", "hanging")),
    "heap": (_heap, ("lying", "lying", "hanging")),
}
"""For each family, the function that draws a shape, and the poses from which one is drawn."""
