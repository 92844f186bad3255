"""Compartments, by a watershed of the distance transform and a merging of its basins.

Meshes are seldom closed or consistently wound, so the inside is told by occlusion, not by normals.
"""

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_site.layout.voxels import Voxels, free_space, voxelise
from hemap_site.space.labels import OUTSIDE, STRUCTURE, mean_of
from hemap_site.space.merging import merge_basins
from hemap_site.space.occlusion import Occlusion, occlusion_of

_EXPOSED = 0.5
"""The most occlusion that a convex body gives a place outside it."""
_ENCLOSED = 0.75
"""The occlusion in the corner between two walls and the ground, which is still outside."""
_TRAY_DEPTH = 0.5
"""Metres. Beams on top of a deck are no deeper, and what they frame is outside."""
_SMOOTHING = 0.5
"""The sigma of the blur, as a share of the mean distance to structure."""
_PEAK_WINDOW = 5
"""Voxels across the cube within which a basin's peak is the highest."""


def segment(surface: Surface, voxels: Voxels, air: Array) -> tuple[Array, Array]:
    """Label each voxel with its compartment, or as `OUTSIDE` or `STRUCTURE`.

    Args:
        surface: The model.
        voxels: A grid around it.
        air: Points (N, 3) that are known to be in the free space inside. There may be none.

    Returns:
        The labels (X, Y, Z), in no order and with numbers left out, and the metres (X, Y, Z) from
        each voxel to structure or to the open air.
    """
    occupied = voxelise(surface, voxels)
    occlusion = occlusion_of(occupied)
    known = np.zeros_like(occupied)
    known[voxels.indices(air)] = True
    known &= ~occupied
    # The steps in which voxels follow a slanting hull shut in one layer of the outside.
    exposed = ndimage.binary_dilation(~occupied & (occlusion.overall <= _EXPOSED))
    enclosed = ~occupied & ~exposed
    # Some spaces have no walls, such as a floor with furniture on it.
    unwalled = known.any() and occlusion.level[known].mean() < _EXPOSED
    if unwalled:
        enclosed = ~occupied & occlusion.below
        enclosed[..., -1] = False
    # A face is anywhere in its voxel, which may be half a voxel nearer than the centre.
    steps = ndimage.distance_transform_edt(enclosed).astype(np.float32)
    distance = (steps - 0.5).clip(0) * voxels.resolution
    # With no floor to go by, the roomiest place is taken to be air, and not the inside of a solid.
    free = free_space(surface, voxels, occupied, known if known.any() else steps == steps.max())
    labels = np.where(free, OUTSIDE, STRUCTURE).astype(np.int32)
    if unwalled:
        labels[free & enclosed] = 0
    elif (free & enclosed).any():
        basins, height = _basins(steps, free & enclosed)
        inner = _is_inner(basins, occlusion, known)[basins]
        merged = merge_basins(np.where(inner, basins, STRUCTURE), height, distance)
        labels[inner] = merged[inner]
        labels[_in_trays(labels, occlusion.above, voxels.resolution)] = OUTSIDE
    return labels, distance


def _basins(distance: Array, mask: Array) -> tuple[Array, Array]:
    """The watershed of `distance`, in voxels, over `mask`; and the relief that was flooded."""
    from skimage.segmentation import watershed

    # In a low space the distance is that to the roof, and only the blur dips at a wide door.
    distance = distance * mask
    height = mask * (
        distance + ndimage.gaussian_filter(distance, _SMOOTHING * distance[mask].mean())
    )
    peaks = mask & (height == ndimage.maximum_filter(height, _PEAK_WINDOW))
    return watershed(-height, ndimage.label(peaks)[0], mask=mask), height


def _is_inner(basins: Array, occlusion: Occlusion, known: Array) -> Array:
    """Which basins are shut in and have a bottom. The rest are recesses of the outside."""
    overall, level, below = (mean_of(layer, basins) for layer in occlusion[:3])
    inner = (np.maximum(overall, level) > _ENCLOSED) & (below > 0.5)
    inner[basins[known]] = True
    inner[0] = False
    return inner


def _in_trays(labels: Array, covered: Array, resolution: float) -> Array:
    """The voxels of regions that are shallow, open to the sky, and stand on the inside's roof."""
    regions = (labels + 1).clip(0)
    over_inside = np.logical_or.accumulate(covered & (regions > 0), axis=2)
    trays = (mean_of(covered, regions) < 0.5) & (mean_of(over_inside, regions) > 0.5)
    trays[0] = False
    for tray in np.flatnonzero(trays):
        trays[tray] = (regions == tray).any(axis=(0, 1)).sum() * resolution < _TRAY_DEPTH
    return trays[regions]
