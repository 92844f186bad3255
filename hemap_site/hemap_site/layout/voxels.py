"""A voxel grid over a model, and the voxels that its faces and solids take up."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.scanlines import covered_nodes, ranges
from hemap_common.geometry.surface import Surface
from hemap_site.layout.closed_parts import on_closed_part

_FINEST, _COARSEST = 0.02, 0.05
"""Metres. A wing's access hole is ten of the first across, and a manhole eight of the second."""
_USUAL_COUNT, _MAX_COUNT = 250_000, 6_000_000
"""A model that would need more voxels than the second gets coarser ones."""
_MARGIN = 3.37
"""Voxels around the model. The fraction keeps faces at round distances off the centres."""
_ROOM = 0.18
"""Metres: the side of a cube that fits in any compartment."""
_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class Voxels:
    """A grid of cubes along the map's axes."""

    origin: Array
    """(3,) the outer corner of voxel (0, 0, 0), in metres."""
    resolution: float
    shape: tuple[int, ...]

    @classmethod
    def around(cls, surface: Surface) -> "Voxels":
        """A grid with empty voxels all round `surface`, as fine as its size allows."""
        extents = np.ptp(surface.bounds, axis=0)
        volume = np.prod(extents + 2 * _MARGIN * _FINEST)
        usual = np.clip(np.cbrt(volume / _USUAL_COUNT), _FINEST, _COARSEST)
        resolution = round(float(max(usual, np.cbrt(volume / _MAX_COUNT))), 3)
        shape = np.ceil(extents / resolution + 2 * _MARGIN).astype(int)
        return cls(surface.bounds[0] - _MARGIN * resolution, resolution, tuple(shape.tolist()))

    def indices(self, points: Array) -> tuple[Array, ...]:
        """The three indices of the voxel of each of `points` (..., 3), clamped to the grid."""
        index = np.floor((np.asarray(points) - self.origin) / self.resolution)
        return tuple(np.moveaxis(index.clip(0, np.subtract(self.shape, 1)).astype(int), -1, 0))

    def centres(self, *indices: Array) -> Array:
        """The centres (..., 3) of the voxels with those three indices."""
        return (np.stack(indices, axis=-1) + 0.5) * self.resolution + self.origin


def voxelise(surface: Surface, voxels: Voxels) -> Array:
    """The voxels (X, Y, Z) that hold a face. No face lies between two others that share a side."""
    occupied = np.zeros(voxels.shape, bool)
    for start in range(0, len(surface.faces), _BATCH):
        faces = np.arange(start, min(start + _BATCH, len(surface.faces)))
        for axis in range(3):
            occupied[_crossings(surface, voxels, faces, axis)] = True
        # The edges catch wires that pass between the centres, and close cracks between plates.
        edges = _along_edges(surface.corners[faces], voxels.resolution / 2)
        occupied[voxels.indices(edges)] = True
    return occupied


def free_space(surface: Surface, voxels: Voxels, occupied: Array, air: Array) -> Array:
    """The voxels (X, Y, Z) that are air. A sealed room is, unless a closed part fills it.

    Args:
        surface, voxels, occupied: A model, a grid around it, and what `voxelise` gives for them.
        air: Voxels (X, Y, Z) that are known to be air. There must be some.
    """
    volumes = ndimage.label(~occupied)[0]
    closed = _in_closed_part(surface, voxels)
    # A tank that is drawn as one closed sheet has its air inside a closed part.
    filled = closed != (closed[air].mean() > 0.5)
    hollow = np.zeros(volumes.max() + 1, bool)
    hollow[volumes[has_room(~occupied, voxels)]] = True
    hollow &= 2 * np.bincount(volumes.ravel(), filled.ravel()) < np.bincount(volumes.ravel())
    hollow[volumes[0, 0, 0]] = hollow[volumes[air]] = True
    return hollow[volumes] & ~occupied


def has_room(mask: Array, voxels: Voxels) -> Array:
    """The voxels (X, Y, Z) around which `mask` is too wide to be the inside of a mere fitting."""
    return ndimage.minimum_filter(mask, max(round(_ROOM / voxels.resolution), 2))


def _in_closed_part(surface: Surface, voxels: Voxels) -> Array:
    """The voxels (X, Y, Z) with an odd number of closed parts' faces under them."""
    crossings = np.zeros(voxels.shape, np.uint8)
    faces = np.flatnonzero(on_closed_part(surface))
    np.add.at(crossings, _crossings(surface, voxels, faces, 2), 1)
    return crossings.cumsum(axis=2, dtype=np.uint8) % 2 == 1


def _crossings(surface: Surface, voxels: Voxels, faces: Array, axis: int) -> tuple[Array, ...]:
    """The voxels in which `faces` cross the lines through the centres along `axis`."""
    faces = faces[np.abs(surface.normals[faces, axis]) > 1e-6]
    # Lines are moved by a hair, so that none runs along an edge and crosses both of its faces.
    corners = (surface.corners[faces] - voxels.origin) / voxels.resolution - 0.5
    corners += np.array([1.3e-5, 3.1e-5, 2.3e-5])
    nodes, face = covered_nodes(np.delete(corners, axis, axis=2))
    normals, index = surface.normals[faces[face]], np.insert(nodes, axis, 0, axis=1)
    depth = np.einsum("ij,ij->i", corners[face, 0] - index, normals) / normals[:, axis]
    low, high = corners[..., axis].min(axis=1), corners[..., axis].max(axis=1)
    index[:, axis] = np.rint(depth.clip(low[face], high[face]))
    return tuple(index.T)


def _along_edges(corners: Array, spacing: float) -> Array:
    """Points (N, 3) at most `spacing` apart on the edges of triangles (F, 3, 3)."""
    starts = corners.reshape(-1, 3)
    spans = np.roll(corners, -1, axis=1).reshape(-1, 3) - starts
    counts = np.ceil(np.linalg.norm(spans, axis=1) / spacing)
    edge, step = ranges(np.zeros(len(counts)), counts - 1)
    return starts[edge] + spans[edge] * (step / counts[edge])[:, None]
