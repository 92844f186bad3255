"""From a point cloud to a mesh, with holes where it has no points, and the air that it saw.

A cloud seldom says where the scanner stood, so nothing here needs to know a surface's front. A
skin is drawn round the points, and then laid onto them.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface, simplify
from hemap_site.cad.frame import check_size
from hemap_site.layout.surveyed import SurveyedSpace

MAX_SCANNED_VOLUME = 800.0
"""Cubic metres of bounding box: 100 million voxels."""
MAX_SCANNED_AREA = 600.0
"""Square metres, walls and roof included."""

_VOXEL, _COARSEST_VOXEL = 0.02, 0.06
"""Metres. A sparse scan gets larger voxels, and the detector's tolerance grows with them."""
_THINNING = 0.008
"""Metres. The points in each cube of this side are replaced by their mean."""
_NEIGHBOURS = 8
"""A voxel is as large as the radius that holds this many points, or the skin would have holes."""
_SKIN = 1.1
"""Voxels from the points to their skin."""
_PLANE_POINTS = 12
_FLAT_MISFIT = 2
"""Times the usual misfit to a plane, beyond which points are of more than one."""
_CREASE_PLANES, _PINNED = 14, 0.8
"""The neighbours that may show a crease, and how many planes' worth must face another way."""
_SHEET = 5e-4
"""Metres by which the skin stays off the points, so that its two sides do not cross."""
_FLATNESS = 0.002
"""Metres of relief that the mesh may lose to stay light."""
_LEAST_AIR = 0.01
"""Cubic metres. A smaller closed volume is the inside of a pipe or a fitting."""
_STRAY_CUBE, _STRAY_POINTS = 0.25, 5
"""Points with so few in their cube of this many metres are dust and reflections."""
_AREA_CUBE = 0.1
"""Metres. The cubes of this side that hold points measure the scanned area."""
_BATCH, _SAMPLE = 100_000, 1_000_000


def mesh_scan(points: Array, scale: float = 1.0) -> tuple[Surface, SurveyedSpace]:
    """The surface that `points` (N, 3) lie on, and the air over it. The rest is unknown.

    `scale` is the metres per unit with which they were read, for the advice in a refusal.
    """
    from skimage.measure import marching_cubes

    if len(points) > _SAMPLE:  # For a quick refusal.
        _check_limits(_without_strays(points[:: len(points) // _SAMPLE + 1]), scale)
    points = _without_strays(points)
    _check_limits(points, scale)
    tree, voxel = _thinned(points)
    origin = tree.mins - 4 * voxel
    shape = [math.ceil(side) + 4 for side in (tree.maxes - origin) / voxel]
    occupied = np.zeros(shape, bool)
    occupied[tuple(((tree.data - origin) // voxel).astype(int).T)] = True
    distance = np.full(shape, 3.0, np.float32)
    near = np.nonzero(ndimage.maximum_filter(occupied, 5))
    centres = origin + (np.column_stack(near) + 0.5) * voxel
    distance[near] = (tree.query(centres, distance_upper_bound=3 * voxel)[0] / voxel).clip(0, 3)
    air, free = _air(distance < _SKIN, voxel)

    skin, faces, _, _ = marching_cubes(distance, _SKIN, allow_degenerate=False)
    skin = origin + (skin.astype(float) + 0.5) * voxel
    batches = np.array_split(skin, len(skin) // _BATCH + 1)
    laid = zip(*(_laid_on(tree, part, voxel) for part in batches), strict=True)
    vertices, outward, misfit = map(np.concatenate, laid)
    # Of a wall that was scanned from one side, the skin's other side is not needed.
    is_air = SurveyedSpace(origin, voxel, air).is_free
    step = (_SKIN + 1) * voxel * outward
    behind = ~is_air(vertices + step) & is_air(vertices - step)
    flat = misfit < _FLAT_MISFIT * np.median(misfit) + _SHEET
    vertices = _sharpened(skin, vertices, outward * flat[:, None], voxel)
    surface = simplify(Surface(vertices, faces[~behind[faces].all(axis=1)]), _FLATNESS)
    return surface, SurveyedSpace(origin, voxel, free)


def _without_strays(points: Array) -> Array:
    """`points` (N, 3) less the lone ones, which would stretch the site. All, if most are lone."""
    cube = _cubes(points, _STRAY_CUBE)
    kept = np.bincount(cube)[cube] > _STRAY_POINTS
    return points[kept] if kept.mean() > 0.5 else points


def _check_limits(points: Array, scale: float) -> None:
    check_size(points, scale)
    remedy = "Crop it to the space, or to a part of it."
    if (volume := np.ptp(points, axis=0).prod()) > MAX_SCANNED_VOLUME:
        raise InputError(
            f"the scan spans {volume:.0f} m3, over the limit of {MAX_SCANNED_VOLUME:g} m3. {remedy}"
        )
    if (area := (_cubes(points, _AREA_CUBE).max() + 1) * _AREA_CUBE**2) > MAX_SCANNED_AREA:
        raise InputError(
            f"the scan covers about {area:.0f} m2 of surface, over the limit of "
            f"{MAX_SCANNED_AREA:g} m2. {remedy}"
        )


def _cubes(points: Array, side: float) -> Array:
    """The number (N,) of the cube that each point is in, counting only cubes with points."""
    keys = np.zeros(len(points), np.int64)
    for values in points.T:
        # Wrapping round keeps the keys in range, however far a stray point is.
        keys = keys << 21 | ((values - values.min()) / side).astype(np.int64) % (1 << 21)
    return np.unique(keys, return_inverse=True)[1]


def _thinned(points: Array) -> tuple[KDTree, float]:
    """The points at an even density, and the side of the voxels that it supports."""
    cube = _cubes(points, _THINNING)
    sums = np.column_stack([np.bincount(cube, values) for values in points.T])
    means = sums / np.bincount(cube)[:, None]
    tree = KDTree(means, balanced_tree=False)
    sample = means[:: len(means) // _BATCH + 1]
    radius = float(np.median(tree.query(sample, [_NEIGHBOURS + 1])[0]))
    if not radius <= _COARSEST_VOXEL:
        raise InputError(
            f"the scan's points are about {radius / math.sqrt(2):.2f} m apart, too sparse to show "
            "a surface. Export them 0.01 m apart, or check --units."
        )
    voxel = max(_VOXEL, round(radius, 3))
    fourth = tree.query(means, [4], distance_upper_bound=2 * voxel)[0][:, 0]
    return KDTree(means[np.isfinite(fourth)], balanced_tree=False), voxel


def _air(in_skin: Array, voxel: float) -> tuple[Array, Array]:
    """The voxels of air outside the skin, and all those in which an object would be reported.

    Where the scanner saw a surface, it is taken to have seen what stands on it.
    """
    over_surface = np.logical_or.accumulate(in_skin, axis=2)
    labels, _ = ndimage.label(over_surface & ~in_skin)
    large = np.bincount(labels.ravel()) * voxel**3 >= _LEAST_AIR
    large[0] = False
    air = large[labels]
    del labels
    # Surface that the scan missed may begin right at the frontier.
    frontier = ~over_surface & ndimage.binary_dilation(air)
    free = ndimage.maximum_filter(air, 5) & over_surface & ~ndimage.maximum_filter(frontier, 5)
    return air, free


def _laid_on(tree: KDTree, skin: Array, voxel: float) -> tuple[Array, Array, Array]:
    """Each of `skin` (N, 3) on the plane of its nearest points; its normal; their RMS misfit."""
    nearest = tree.data[tree.query(skin, _PLANE_POINTS)[1]]
    centre = nearest.mean(axis=1)
    spread = nearest - centre[:, None]
    variances, axes = np.linalg.eigh(spread.transpose(0, 2, 1) @ spread / _PLANE_POINTS)
    normal = axes[..., 0]
    height = np.einsum("ij,ij->i", skin - centre, normal)[:, None]
    aside = skin - centre - height * normal
    # Or the surface would grow past its last points, into what was not seen.
    aside *= np.minimum(1, voxel / 2 / np.linalg.norm(aside, axis=1, keepdims=True).clip(1e-9))
    normal *= np.where(height < 0, -1, 1)
    return centre + aside + _SHEET * normal, normal, np.sqrt(variances[:, 0].clip(0))


def _sharpened(skin: Array, vertices: Array, normals: Array, voxel: float) -> Array:
    """`vertices` (N, 3) moved onto their neighbours' planes: at a crease, to where those meet.

    That averages the noise, and restores the corners that the skin cuts, where objects lie.
    `normals` are zero where no plane fits.
    """
    tree, sharp = KDTree(skin, balanced_tree=False), vertices.copy()
    for own in np.array_split(np.arange(len(skin)), len(skin) // _BATCH + 1):
        near = tree.query(skin[own], _CREASE_PLANES)[1]
        planes = normals[near]
        planes[np.einsum("nki,ni->nk", planes, normals[own]) < -0.5] = 0  # A plate's other side.
        gaps = np.einsum("nki,nki->nk", planes, vertices[near] - vertices[own, None])
        weights, axes = np.linalg.eigh(planes.transpose(0, 2, 1) @ planes)
        # Least squares, along only the directions that some plane pins down.
        pinned = weights > _PINNED
        pull = np.einsum("nij,nki,nk->nj", axes, planes, gaps, optimize=True)
        move = np.einsum("nij,nj->ni", axes, pinned * pull / weights.clip(_PINNED))
        sharp[own] += move * (np.linalg.norm(move, axis=1, keepdims=True) < 2 * voxel)
    return sharp
