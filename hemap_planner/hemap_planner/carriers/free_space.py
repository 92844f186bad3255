"""A probabilistic roadmap's parts, for a sphere in the space: nodes, edges and their clearance."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.clustering import voxels
from hemap_common.geometry.surface import Surface
from hemap_site.resolution import faces_up
from hemap_site.site import Site

LEAST_ROOM = 0.025
"""Metres between the body and the structure on any path: about twice the error of its pose."""
_NODES = 3000
"""In each compartment's lattice. The spacing follows from its volume."""
_SPACINGS = 0.06, 0.3
_NEIGHBOURS = 12
_OVER_SURFACE = 0.45
"""Metres above a ledge from which the camera sees it best."""
_APPROACH = np.array([0, 0.05, 0.1, 0.16, 0.24, 0.35])
"""Metres from an opening's centre, along its axis, of the nodes that lead through it."""
_LEAST_STEP = 0.01


def node_spacing(site: Site) -> Array:
    """Metres (n,) between the roadmap's nodes in each compartment."""
    volumes = np.array([compartment.volume for compartment in site.space.compartments])
    return np.cbrt(volumes / _NODES).clip(*_SPACINGS)


def clearance(surface: Surface, points: Array) -> Array:
    """Metres (N,) from points (N, 3) to the structure."""
    return np.linalg.norm(surface.closest(points)[0] - points, axis=1)


def least_along(
    distance: Callable[[Array], Array], starts: Array, ends: Array, radius: float = 0.0
) -> Array:
    """The least value (N,) of a distance field on each segment, by sphere tracing.

    Args:
        distance: Gives metres (K,) at points (K, 3).
        starts, ends: (N, 3) each, or (3,).
        radius: Metres by which `distance` is less than that to the nearest thing.

    Returns:
        A segment that touches something gives some value of 0 or less, and not its least.
    """
    starts, ends = (a.reshape(-1, 3) for a in np.broadcast_arrays(starts, ends))
    lengths = np.linalg.norm(ends - starts, axis=1).clip(1e-9)
    least, gone, active = distance(ends), np.zeros(len(starts)), np.arange(len(starts))
    while len(active):
        shares = (gone / lengths)[active, None]
        here = distance(starts[active] + shares * (ends - starts)[active])
        least[active] = np.minimum(least[active], here)
        # With half steps, the least between two samples is within 4% of theirs.
        gone[active] += np.maximum((here + radius) / 2, _LEAST_STEP)
        active = active[(gone[active] < lengths[active]) & (least[active] > 0)]
    return least


def sample_nodes(site: Site, radius: float, margin: float) -> Array:
    """Places (C, 3) for a body of `radius`, inside the space.

    There is a lattice, a layer over all that can hold an object, and a row through each opening.
    What lies too near the structure is pushed out to `margin` metres of room, which gives the low
    views under flanges.
    """
    space, samples = site.space, []
    patches = space.patches
    for index, (compartment, spacing) in enumerate(
        zip(space.compartments, node_spacing(site), strict=True)
    ):
        axes = (np.arange(a + (b - a) % spacing / 2, b, spacing) for a, b in compartment.bounds.T)
        lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        own = faces_up(patches.normals) & (patches.region == index)
        feet = _thinned(patches.points[own] + _LEAST_STEP * patches.normals[own], spacing)
        headroom = site.surface.cast(feet, np.array([0, 0, 1.0])).distance
        heights = np.minimum(headroom / 2, [[_LEAST_STEP], [_OVER_SURFACE]])
        layers = feet + heights[..., None] * [0, 0, 1]
        points = np.vstack([*layers, lattice[space.contains(lattice)], compartment.centre])
        points = _pushed_out(site.surface, points, radius + margin + 1e-3)
        points = points[space.contains(points) & (space.region_at(points) == index)]
        points = points[clearance(site.surface, points) >= radius + LEAST_ROOM]
        samples.append(_thinned(points, 0.7 * spacing))
    steps = np.append(_APPROACH, -_APPROACH[1:])[:, None]
    rows = [o.centre + (steps[: len(_APPROACH)] if o.is_hatch else steps) * o.normal
            for o in space.openings]  # fmt: skip
    through = np.vstack([np.empty((0, 3)), *rows])
    through = through[clearance(site.surface, through) >= radius + LEAST_ROOM]
    return np.vstack([through, *samples])


def neighbour_pairs(points: Array) -> Array:
    """Each node with its nearest others, as pairs (E, 2) of indices with the lower first."""
    count = min(_NEIGHBOURS + 1, len(points))
    nearest = KDTree(points).query(points, np.arange(1, count + 1))[1]
    pairs = np.column_stack([np.arange(len(points)).repeat(count), nearest.ravel()])
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)


def _pushed_out(surface: Surface, points: Array, least: float) -> Array:
    """Points (N, 3), each moved away from the structure until it is `least` metres off it."""
    # Once for each face of a corner.
    for _ in range(3):
        away = points - surface.closest(points)[0]
        distance = np.linalg.norm(away, axis=1, keepdims=True).clip(1e-6)
        moved = points + away / distance * (least - distance).clip(0)
        points = np.where(surface.visible(points, moved, slack=0)[:, None], moved, points)
    return points


def _thinned(points: Array, spacing: float) -> Array:
    """The first of points (N, 3) in each cube of this side."""
    return points[np.sort(voxels(points, spacing)[0])]
