"""Manholes and hatches: found where two labels meet, and measured on the mesh."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.clustering import cluster, groups
from hemap_common.geometry.surface import Surface
from hemap_site.layout.sight import LIFT
from hemap_site.layout.voxels import Voxels
from hemap_site.space.labels import OUTSIDE, contacts

_LEAST_WIDTH = 0.1
"""Metres. A narrower hole is a drain or a notch, which no camera passes."""
_SAMPLES = 100
"""Rays across an opening's length, by which it is measured."""
_PARALLEL = 0.9
"""The cosine within which a face beside an opening is of the plate that it is cut in."""


@dataclass(frozen=True, eq=False)
class Opening:
    """A hole between two compartments, or a hatch between the outside and one. In metres."""

    name: str
    centre: Array
    """(3,) the point of its plane that is farthest from structure."""
    normal: Array
    """(3,) from `source` into `target`, so a hatch's points into the space."""
    axis: Array
    """(3,) the direction of its length."""
    size: tuple[float, float]
    """Its length and its width, which is the lesser."""
    radius: float
    """The distance from `centre` to structure."""
    source: int
    """A compartment's index, or `OUTSIDE`."""
    target: int

    @property
    def is_hatch(self) -> bool:
        return self.source == OUTSIDE


def find_openings(surface: Surface, voxels: Voxels, labels: Array) -> list[Opening]:
    """The unnamed openings between the `labels` (X, Y, Z) of `voxels`, in the labels' order."""
    index, steps, pairs = contacts(labels)
    points, openings = voxels.centres(*(index + steps / 2).T), []
    for source, target in np.unique(pairs, axis=0).tolist():
        border = np.flatnonzero((pairs == (source, target)).all(axis=1))
        for group in groups(cluster(points[border], 1.1 * voxels.resolution)):
            own = border[group]
            area = steps[own].sum(axis=0)
            if np.linalg.norm(area) * voxels.resolution**2 >= (_LEAST_WIDTH / 2) ** 2:
                hole = _Hole(surface, points[own], area, voxels.resolution)
                openings.append(hole.measure(source, target))
    return [opening for opening in openings if opening and opening.size[1] >= _LEAST_WIDTH]


class _Hole:
    """The plane of a border between labels, fitted to the plate around it."""

    def __init__(self, surface: Surface, points: Array, area: Array, voxel: float) -> None:
        self._surface, self._points, self._voxel = surface, points, voxel
        self._origin, self._normal = points.mean(axis=0), area / np.linalg.norm(area)
        self._fit_plate()

    def measure(self, source: int, target: int) -> Opening | None:
        """None if the mesh leaves no way through."""
        surface, normal = self._surface, self._normal
        places, pitch = self._lattice()
        depth = self._voxel * normal
        places = places[surface.visible(places - depth, places + depth, slack=0)]
        if len(places) == 0:
            return None
        # Rays within a thick plate meet nothing either, but the hole's side hides them.
        middle = places[np.linalg.norm(places - self._origin, axis=1).argmin()]
        places = places[surface.visible(middle + LIFT * normal, places + LIFT * normal, slack=0)]
        clearance = np.linalg.norm(surface.closest(places)[0] - places, axis=1)
        ridge = np.flatnonzero(clearance >= clearance.max() - pitch)
        best = ridge[np.linalg.norm(places[ridge] - places[ridge].mean(axis=0), axis=1).argmin()]
        angles = np.radians(np.arange(180))
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ _basis(normal)
        spans = np.ptp((places - middle) @ directions.T, axis=0) + pitch
        across = int(spans.argmin())
        along = (across + 90) % 180
        size, radius = (float(spans[along]), float(spans[across])), float(clearance[best])
        return Opening("", places[best], normal, directions[along], size, radius, source, target)

    def _fit_plate(self) -> None:
        """Voxels give the plane to within one of them. The plate's two sides give it exactly."""
        places, reach = self._lattice()[0], 3 * self._voxel
        points, normals = [], []
        for direction in (self._normal, -self._normal):
            hits = self._surface.cast(places - reach * direction, direction)
            cosines = self._surface.normals[hits.face] @ self._normal
            plate = (hits.distance < 2 * reach) & (np.abs(cosines) > _PARALLEL)
            if plate.any():
                points.append(places[plate] + (hits.distance[plate, None] - reach) * direction)
                normals.append(
                    self._surface.normals[hits.face[plate]] * np.sign(cosines[plate, None])
                )
        if points:
            normal = np.median(np.vstack(normals), axis=0)
            self._normal = normal / np.linalg.norm(normal)
            offsets = [np.median((side - self._origin) @ self._normal) for side in points]
            self._origin = self._origin + np.mean(offsets) * self._normal

    def _lattice(self) -> tuple[Array, float]:
        """Points (N, 3) of the plane over the border and a little beyond, and their spacing."""
        basis, beyond = _basis(self._normal), 2 * self._voxel
        flat = (self._points - self._origin) @ basis.T
        low, high = flat.min(axis=0) - beyond, flat.max(axis=0) + beyond
        pitch = float((high - low).max() / _SAMPLES)
        nodes = np.mgrid[low[0] : high[0] : pitch, low[1] : high[1] : pitch].reshape(2, -1).T
        near = KDTree(flat).query(nodes, distance_upper_bound=beyond)[0] < np.inf
        return self._origin + nodes[near] @ basis, pitch


def _basis(normal: Array) -> Array:
    """Two directions (2, 3) that are square to `normal` and to each other."""
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])
