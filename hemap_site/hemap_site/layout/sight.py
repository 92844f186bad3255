"""Which patches the camera can get to see, and from which region."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import MAX_INCIDENCE, CameraSettings
from hemap_site.layout.grid import Grid

NEAR, FAR = 0.2, 2.0
"""The distances from the lens, in metres, between which a view counts."""
LIFT = 3e-4
"""Sight lines end this far in front of a patch: less than the thinnest plate."""
OWN_SIDE = 0.1
"""Metres in front of a patch at which its region is read, so that a wall's sides differ."""
_CLOSE_RINGS = 0.45, 0.8
"""Metres from a patch to the places that are tried first."""
_NEIGHBOUR = 0.06
"""Metres to a patch that was seen: just over the spacing of the coarser patches."""
_PEEP_TURNS, _PEEP_REACH = (-0.45, -0.3, 0.3, 0.45), 0.8
"""Shares of the field of view by which to turn aside, and the metres within which it helps."""
_LEVEL_COSINE = 0.999
"""A face this level that is turned away from the lens is seen from nowhere."""


class ViewSearch:
    """Looks for a reachable pose with a view of each of `points` (N, 3)."""

    def __init__(
        self,
        surface: Surface,
        points: Array,
        normals: Array,
        grid: Grid,
        floor_z: float,
        camera: CameraSettings,
    ) -> None:
        self._surface, self._points, self._normals = surface, points, normals
        self._grid, self._camera, self._lens_z = grid, camera, floor_z + camera.height
        self._home = grid.region_at(points + OWN_SIDE * normals)
        self._region = self._home.copy()
        self._seen = np.zeros(len(points), bool)

    def run(self) -> tuple[Array, Array]:
        """Whether each is seen (N,), and its region: the nearest, unless only another sees it."""
        reachable = self._grid.region >= 0
        self._try_close_by(reachable)

        rim = reachable & ~ndimage.binary_erosion(reachable)
        rows, columns = np.indices(reachable.shape)
        coarse = (rim & ((rows + 2 * columns) % 5 == 0)) | reachable & (rows % 8 + columns % 8 == 0)
        fine = (rim | reachable & (rows % 4 + columns % 4 == 0)) & ~coarse
        above_lens, tilt = self._points[:, 2] > self._lens_z, self._normals[:, 2]
        untried = ~np.where(above_lens, tilt > _LEVEL_COSINE, tilt < -_LEVEL_COSINE)
        self._try_all(np.flatnonzero(untried), coarse)

        # Glimpses that the coarse search misses are at the edge of what it finds.
        fresh = np.flatnonzero(self._seen)
        while len(fresh):
            left = np.flatnonzero(untried & ~self._seen)
            found = KDTree(self._points[fresh], balanced_tree=False)
            gaps = found.query(self._points[left], distance_upper_bound=_NEIGHBOUR)[0]
            edge = left[np.isfinite(gaps)]
            self._try_all(edge, fine)
            # Turning aside swings the lens out, to peep round a corner.
            for share in _PEEP_TURNS:
                self._try_all(edge, rim, share * self._camera.horizontal_fov, reach=_PEEP_REACH)
            untried[edge] = False
            fresh = edge[self._seen[edge]]
        return self._seen, self._region

    def _try_close_by(self, reachable: Array) -> None:
        """Nearly all patches are seen from one of a few places around them."""
        nearest = nearest_cell(reachable)
        left = np.arange(len(self._points))
        for radius, angle in rings(_CLOSE_RINGS, 8):
            left = left[~self._seen[left] | (self._region[left] != self._home[left])]
            places = self._points[left, :2] + step_out(self._normals[left], radius, angle)
            self._look(left, nearest[self._grid.cells(places)])

    def _try_all(self, patches: Array, cells: Array, turn: float = 0.0, reach: float = FAR) -> None:
        """Try every one of `cells` within `reach`, a share at a time, until one has a view."""
        order = np.random.default_rng(0).permutation(np.argwhere(cells))
        for share in np.array_split(order, 12):
            places = KDTree(self._grid.centres(*share.T))
            patches = patches[~self._seen[patches]]
            for batch in np.array_split(patches, len(patches) // 10_000 + 1):
                pairs = KDTree(self._points[batch, :2]).sparse_distance_matrix(
                    places, reach + abs(self._camera.forward), output_type="ndarray"
                )
                self._look(batch[pairs["i"]], share[pairs["j"]], turn)

    def _look(self, patches: Array, cells: Array, turn: float = 0.0) -> None:
        seen = self._in_view(patches, self._grid.centres(*cells.T), turn)
        patches, region = patches[seen], self._grid.region[tuple(cells[seen].T)]
        self._seen[patches], self._region[patches] = True, region
        at_home = patches[region == self._home[patches]]
        self._region[at_home] = self._home[at_home]

    def _in_view(self, patches: Array, places: Array, turn: float) -> Array:
        """Whether a robot at each of places (N, 2), facing `turn` off its patch, sees it."""
        camera, points, normals = self._camera, self._points[patches], self._normals[patches]
        offset = (points[:, 0] - places[:, 0]) + 1j * (points[:, 1] - places[:, 1])
        heading = offset / np.maximum(np.abs(offset), 1e-9) * np.exp(1j * turn)
        offset -= camera.forward * heading
        local, drop = offset * heading.conj(), self._lens_z - points[:, 2]
        cos, sin = math.cos(camera.pitch), math.sin(camera.pitch)
        depth, down = local.real * cos + drop * sin, drop * cos - local.real * sin
        sight = np.column_stack([offset.real, offset.imag, -drop])
        distance = np.sqrt(np.einsum("ij,ij->i", sight, sight))

        seen = (distance >= NEAR) & (distance <= FAR)
        seen &= np.abs(down) <= depth * math.tan(camera.vertical_fov / 2)
        seen &= np.abs(local.imag) <= depth * math.tan(camera.horizontal_fov / 2)
        seen &= -np.einsum("ij,ij->i", sight, normals) >= distance * math.cos(MAX_INCIDENCE)
        targets = points[seen] + LIFT * normals[seen]
        seen[seen] = self._surface.visible(points[seen] - sight[seen], targets, slack=0)
        return seen


def rings(radii: tuple[float, ...], count: int) -> Iterator[tuple[float, float]]:
    """The radius and angle of `count` places on each ring."""
    return ((radius, index * math.tau / count) for radius in radii for index in range(count))


def step_out(normals: Array, radius: float, angle: float) -> Array:
    """Steps (N, 2) in plan at `angle` to each of `normals`, or to the x axis for a level face."""
    heading = np.where(np.abs(normals[:, 2]) < 0.99, np.arctan2(normals[:, 1], normals[:, 0]), 0)
    return radius * np.column_stack([np.cos(heading + angle), np.sin(heading + angle)])


def nearest_cell(cells: Array) -> Array:
    """The row and column (H, W, 2) of the nearest of `cells`."""
    nearest = ndimage.distance_transform_edt(~cells, return_distances=False, return_indices=True)
    return np.moveaxis(nearest, 0, -1)
