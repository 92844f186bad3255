"""Chooses places for tags, so that the robot has some in view wherever it is."""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.tags.layout import Tag, TagLayout

_PLATE = 1.25
"""A printed tag with its white border, in sides of the black square."""
_RANGE, _MAX_ANGLE, _HALF_VIEW = 2.8, math.radians(65), math.radians(30)
"""Somewhat within what a D435's colour camera reads."""
_HEADINGS = 12
_TAGS_PER_SQUARE_METRE = 1.7
_MIN_TAGS = 8
_NEED_MET = 0.8
"""The share of a view's need for a tag that one near tag meets."""
_SHARP_RANGE = 1.5
"""Metres beyond which a tag's worth falls with its distance."""
_MIN_RANGE = 2.2
"""In sides of the tag: from nearer, it does not fit the image."""
_BELOW_LENS, _HEIGHT_TOLERANCE = 0.04, 0.025
"""Metres: where a tag's centre goes, and half the spacing of a wall's patches."""
_FREE_BEFORE, _FLATNESS = 0.08, 0.004
"""Metres: the free space before a tag, and the largest gap behind it."""
_SUNK = 0.02
"""Metres. Listed poses are often a little inside the wall."""
_LENS_CELLS = 12
"""Cells of the grid between the places from which tags' views are counted."""
_LEAN, _ROUGH_LEAN = 0.01, 0.2
"""The upward part of the normal of a wall, and of one face of a scanned wall."""
_PROBES = np.dstack(np.meshgrid(*[np.linspace(-0.5, 0.5, 7)] * 2)).reshape(-1, 2)
"""Places across and up a plate, in its sides, at which the wall is felt for."""
_UP = np.array([0, 0, 1.0])
_STAND_OFF = 0.001
"""Metres between a tag and its wall."""


def place_tags(
    surface: Surface,
    grid: Grid,
    patches: ReferenceCloud,
    lens_z: float,
    size: float,
    limit: int,
    scanned: bool = False,
) -> tuple[Tag, ...]:
    """At most `limit` upright tags on flat wall, at about the height of the lens."""
    walls = _scanned_walls if scanned else _flat_walls
    positions, normals = walls(surface, patches, lens_z, size * _PLATE)
    if len(positions) == 0:
        return ()
    area = (grid.region >= 0).sum() * grid.resolution**2
    lenses = _lens_places(grid, lens_z)
    views = _views(surface, positions, normals, lenses, size)
    by_place = sparse.kron(sparse.identity(len(lenses)), np.ones((_HEADINGS, 1)), "csr")
    places = (views @ by_place).sign()

    budget = max(_MIN_TAGS, _TAGS_PER_SQUARE_METRE * area)
    need, seen = np.ones(views.shape[1]), np.zeros(len(lenses))
    vacant = np.ones(len(positions), bool)
    tags: list[Tag] = []
    while len(tags) < limit:
        # Past the budget, a tag is added only for places that have fewer than two in sight.
        gain = views @ need if len(tags) < budget else places @ (seen < 2).astype(float)
        best = int(np.argmax((gain * vacant).round(4)))
        if gain[best] * vacant[best] <= 0:
            break
        chosen = views[best]
        need[chosen.indices] *= 1 - _NEED_MET * chosen.data
        seen[places[best].indices] += 1
        close = np.linalg.norm(positions - positions[best], axis=1) < 2 * size
        vacant &= ~(close & (normals @ normals[best] > -0.5))
        facing = round(math.atan2(normals[best, 1], normals[best, 0]), 5)
        tags.append(Tag.upright(len(tags), positions[best].round(4), facing))
    return tuple(tags)


def share_without_tags(surface: Surface, grid: Grid, layout: TagLayout, lens_z: float) -> float:
    """The share of the reachable floor from which no tag is well in sight, at any heading."""
    poses = np.array([tag.map_from_tag for tag in layout.tags])
    lenses = _lens_places(grid, lens_z)
    positions = poses[:, :3, 3] + _SUNK * poses[:, :3, 2]
    views = _views(surface, positions, poses[:, :3, 2], lenses, layout.size)
    return 1 - len(np.unique(views.indices // _HEADINGS)) / len(lenses)


def _lens_places(grid: Grid, lens_z: float) -> Array:
    """Points (N, 3) about 0.3 m apart over the reachable floor."""
    rows, columns = np.nonzero(grid.region >= 0)
    blocks = rows // _LENS_CELLS * grid.free.shape[1] + columns // _LENS_CELLS
    _, spread = np.unique(blocks, return_index=True)
    return np.insert(grid.centres(rows[spread], columns[spread]), 2, lens_z, axis=1)


def _flat_walls(
    surface: Surface, patches: ReferenceCloud, lens_z: float, plate: float
) -> tuple[Array, Array]:
    """Positions and normals (N, 3) at which a plate lies on upright wall with nothing before it."""
    points, normals = _on_walls(patches, lens_z, _LEAN)
    gaps = _gaps(surface, points, normals, plate * _PROBES)
    flat = (gaps > -_STAND_OFF / 2).all(axis=1) & (gaps < _FLATNESS).all(axis=1)
    return (points + _STAND_OFF * normals)[flat], normals[flat]


def _scanned_walls(
    surface: Surface, patches: ReferenceCloud, lens_z: float, plate: float
) -> tuple[Array, Array]:
    """As `_flat_walls`, by the plane that fits behind the plate: each face has the scan's noise."""
    points, normals = _on_walls(patches, lens_z, _ROUGH_LEAN)
    normals = normals * (1, 1, 0) / np.linalg.norm(normals[:, :2], axis=1, keepdims=True)
    terms = np.insert(plate * _PROBES, 0, 1, axis=1)
    gaps = _gaps(surface, points, normals, terms[:, 1:]).clip(None, 1)
    planes = gaps @ np.linalg.pinv(terms).T
    gap, turn, lean = planes.T[..., None]
    flat = np.abs(gaps - planes @ terms.T).max(axis=1) < 2 * _FLATNESS
    flat &= (np.abs(lean[:, 0]) < 2 * _LEAN) & (np.abs(gap[:, 0]) < 2 * _FLATNESS)
    facing = normals + turn * np.cross(_UP, normals)
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    return (points + (_STAND_OFF - gap) * normals)[flat], facing[flat]


def _on_walls(patches: ReferenceCloud, lens_z: float, lean: float) -> tuple[Array, Array]:
    upright = patches.inspectable & (np.abs(patches.normals[:, 2]) < lean)
    # The lens looks down, so a tag above it leaves the image as the robot comes near.
    level = np.abs(patches.points[:, 2] - (lens_z - _BELOW_LENS)) < _HEIGHT_TOLERANCE
    return patches.points[upright & level], patches.normals[upright & level]


def _gaps(surface: Surface, points: Array, normals: Array, places: Array) -> Array:
    """Metres (N, P) to the wall behind `places` (P, 2) on an upright plate at each of `points`."""
    probes = (
        (points + _FREE_BEFORE * normals)[:, None]
        + places[:, :1] * np.cross(_UP, normals)[:, None]
        + places[:, 1:] * _UP
    )
    return surface.cast(probes, -normals[:, None]).distance - _FREE_BEFORE


def _views(
    surface: Surface, positions: Array, normals: Array, lenses: Array, size: float
) -> sparse.csr_matrix:
    """How well, from 0 to 1, each candidate (row) fixes each lens place and heading (column)."""
    pairs = KDTree(positions).sparse_distance_matrix(KDTree(lenses), _RANGE, output_type="ndarray")
    tag, lens, distance = pairs["i"], pairs["j"], pairs["v"]
    facing = np.einsum("ij,ij->i", lenses[lens] - positions[tag], normals[tag])
    keep = np.flatnonzero(
        (facing > distance * math.cos(_MAX_ANGLE)) & (distance > _MIN_RANGE * size)
    )
    sideways = np.cross([0, 0, 1.0], normals)
    for across, rise in ((-1, -1), (1, 1), (1, -1), (-1, 1)):
        corners = positions + size / 2 * (across * sideways + np.array([0, 0, rise]))
        keep = keep[surface.visible(lenses[lens[keep]], corners[tag[keep]], slack=0)]
    tag, lens, distance = tag[keep], lens[keep], distance[keep]
    sight = positions[tag] - lenses[lens]
    off_axis = (
        np.arctan2(sight[:, [1]], sight[:, [0]]) - np.arange(_HEADINGS) * math.tau / _HEADINGS
    )
    pair, heading = np.nonzero(np.cos(off_axis) > math.cos(_HALF_VIEW))
    quality = np.minimum(1, _SHARP_RANGE / distance[pair])
    shape = (len(positions), len(lenses) * _HEADINGS)
    return sparse.csr_matrix((quality, (tag[pair], lens[pair] * _HEADINGS + heading)), shape)
