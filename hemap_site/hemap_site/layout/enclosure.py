"""Tells the inside of a space from its outside and from the inside of solids.

Meshes are seldom closed or consistently wound, so the answers come from rays, not from normals.
"""

from functools import cache

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_site.layout.grid import Grid
from hemap_site.layout.voxels import Voxels, free_space, voxelise


class Probe:
    """Rays from floor cells, at half the robot's height."""

    def __init__(self, surface: Surface, grid: Grid, height: float) -> None:
        self.surface, self.grid, self.height = surface, grid, height
        self.yaws = np.arange(16) * np.pi / 8

    def sample(self, cells: tuple[Array, ...], count: int) -> Array:
        """Points (N, 3) above at most `count` of `cells` (rows, columns), evenly spread."""
        chosen = np.linspace(0, len(cells[0]) - 1, min(count, len(cells[0]))).astype(int)
        centres = self.grid.centres(cells[0][chosen], cells[1][chosen])
        return np.insert(centres, 2, self.height, axis=1)

    def ranges(self, points: Array) -> Array:
        """The level distance (N, 16) to structure in each of `yaws`."""
        directions = np.column_stack([np.cos(self.yaws), np.sin(self.yaws), 0 * self.yaws])
        return self.surface.cast(points[:, None], directions).distance

    def enclosure(self, cells: tuple[Array, ...]) -> float:
        """The share of `cells` that have walls nearly all round."""
        return float(np.mean(self.is_walled(self.sample(cells, 64))))

    def is_walled(self, points: Array) -> Array:
        """Which of points (N, 3) have walls nearly all round."""
        return np.isfinite(self.ranges(points)).mean(axis=1) > 0.8

    def is_air(self, cells: tuple[Array, ...], air: Array) -> bool:
        """Whether `cells` are a pocket and not the inside of a solid, given points of `air`."""
        points = self.sample(cells, 24)
        directions = np.random.default_rng(0).normal(size=(len(points), 64, 3))
        directions[..., 2] = np.abs(directions[..., 2])
        if np.isinf(self.surface.cast(points[:, None], directions).distance).mean() > 0.01:
            return True
        nearest = np.argsort(np.linalg.norm(air - points.mean(axis=0), axis=1))[:64]
        origins, targets = (
            ends.reshape(-1, 3) for ends in np.broadcast_arrays(points[:, None], air[nearest])
        )
        # Through an opening no face is crossed, and through a wall two; out of a solid, one.
        crossings = self._crossings(origins, targets)
        return bool((crossings == 0).any() or np.mean(crossings % 2 == 0) > 0.75)

    def _crossings(self, origins: Array, targets: Array) -> Array:
        lengths = np.linalg.norm(targets - origins, axis=1)
        directions = (targets - origins) / lengths[:, None]
        travelled, crossings = np.zeros(len(origins)), np.zeros(len(origins), int)
        going = np.arange(len(origins))
        for _ in range(24):
            starts = origins[going] + directions[going] * travelled[going, None]
            travelled[going] += self.surface.cast(starts, directions[going]).distance + 1e-4
            going = going[travelled[going] < lengths[going]]
            crossings[going] += 1
        return crossings


def largest_enclosed(areas: Array, probe: Probe) -> int:
    """The label of the largest of `areas` within walls; without a square metre of such, of any."""
    cells = ndimage.value_indices(areas, ignore_value=0)
    size = {label: len(rows) * probe.grid.resolution**2 for label, (rows, _) in cells.items()}
    largest = sorted(size, key=size.__getitem__, reverse=True)[:50]
    enclosed = {label: size[label] * probe.enclosure(cells[label]) for label in largest}
    best = max(largest, key=enclosed.__getitem__)
    if enclosed[best] < 1:
        best = largest[0]
    # The inside of a block can be larger than the corridor that runs round it.
    for label in largest:
        surrounds = (
            label != best
            and enclosed[label] > 0.1 * size[best]
            and ndimage.binary_fill_holes(areas == label)[cells[best]].all()
        )
        if surrounds and not probe.is_air(cells[best], probe.sample(cells[label], 1000)):
            return int(label)
    return int(best)


def sort_floor(open_floor: Array, core: Array, probe: Probe) -> tuple[Array, Array, Array]:
    """Split the floor into the inside of the space, the inside of solids, and the outside."""
    labels, _ = ndimage.label(open_floor)
    inside = labels == labels[core][0]
    solid, outside = np.zeros_like(inside), np.zeros_like(inside)
    air = probe.sample(np.nonzero(inside), 4000)
    voxels = Voxels.around(probe.surface)

    @cache
    def free() -> Array:
        occupied, known = voxelise(probe.surface, voxels), np.zeros(voxels.shape, bool)
        known[voxels.indices(air)] = True
        return free_space(probe.surface, voxels, occupied, known)

    def is_hollow(cells: tuple[Array, ...]) -> bool:
        return bool(free()[voxels.indices(probe.sample(cells, 256))].mean() > 0.5)

    for cells in ndimage.value_indices(labels * ~inside, ignore_value=0).values():
        if probe.enclosure(cells) < 0.5:
            outside[cells] = True
        elif len(cells[0]) >= 16 and (probe.is_air(cells, air) or is_hollow(cells)):
            inside[cells] = True
        else:
            solid[cells] = True
    return inside, solid, outside
