"""Occupancy mapping: log-odds that add up over viewpoints, on a sparse grid of voxels."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import cluster, voxels
from hemap_estimation.depth.comparison import Comparison
from hemap_estimation.depth.scoring import CEILING

CELL = np.dtype([("earlier", "f4"), ("current", "f4"), ("viewpoints", "i4")])
"""The log-odds from earlier viewpoints and from the present one, and how many were in favour."""
VOXEL = np.dtype([*CELL.descr, ("point", "3f8"), ("contradicted", "?")], align=True)

VIEWPOINT = 0.05
"""Metres within which depth images in a row share their errors."""
WELL_SEEN = 2 * CEILING - 1
"""The log-odds from which no frame erases an object. It takes two clear views."""
LEAST_POINTS = 3
"""Fewer voxels than this are a stray reading, and fewer surfels are no plane."""


def total(cells: Array) -> Array:
    """The log-odds of each cell, without the prior. They are clamped, so they can be revised."""
    return (cells["earlier"] + cells["current"]).clip(-2 * WELL_SEEN, 2 * WELL_SEEN)


def viewpoints(cells: Array) -> Array:
    """How many viewpoints were in favour of each cell."""
    return cells["viewpoints"] + (cells["current"] > 0)


class Accumulator:
    """Sums log-odds over viewpoints. Of the frames from one viewpoint, the strongest counts."""

    def __init__(self, name: str, cells: Array, spacing: float) -> None:
        """`cells` have the fields of `CELL`. Viewpoints are `spacing` metres apart."""
        self.cells, self._name, self._spacing = cells, name, spacing
        self._eye = np.full(3, np.inf)

    def add(self, eye: Array, index: Array | tuple[Array, ...], log_odds: Array) -> None:
        """Take the `log_odds` (M,) for `cells[index]` of a frame from `eye` (3,)."""
        cells = self.cells
        if np.linalg.norm(eye - self._eye) > self._spacing:
            cells["viewpoints"], cells["earlier"] = viewpoints(cells), total(cells)
            cells["current"], self._eye = 0, eye
        current = cells["current"][index]
        cells["current"][index] = np.where(np.abs(log_odds) > np.abs(current), log_odds, current)

    def state(self) -> State:
        return {self._name: self.cells.copy(), f"{self._name}_eye": self._eye.copy()}

    def restore(self, state: State) -> None:
        self.cells, self._eye = state[self._name].copy(), state[f"{self._name}_eye"].copy()


class OccupancyMap(Accumulator):
    """The voxels that the evidence so far favours. Each keeps the first point that fell in it."""

    well_seen = WELL_SEEN
    """The log-odds from which a frame that sees through a voxel is doubted, and not the voxel."""

    def __init__(
        self, name: str, origin: Array, size: float, spacing: float, prior: float = 0
    ) -> None:
        """Voxels are `size` metres wide, count from `origin` (3,), and start at `prior`."""
        super().__init__(name, np.zeros(0, VOXEL), spacing)
        self._origin, self.size, self._prior = origin, size, prior

    def unmapped(self, points: Array, near: Array) -> Array:
        """One (M, 3) of `points` (N, 3) in each voxel that the map lacks.

        `near` (K, 3) are the map's own points that could share a voxel with any of them.
        """
        keys, first = np.unique(self._keys(points), return_index=True)
        return points[first[~np.isin(keys, self._keys(near))]]

    def extend(self, points: Array) -> None:
        """Add voxels with no evidence at `points` (M, 3), which `unmapped` has chosen."""
        new = np.zeros(len(points), VOXEL)
        new["point"], new["earlier"] = points, self._prior
        # As bytes, since NumPy joins records one field at a time.
        self.cells = np.concatenate([self.cells.view(np.uint8), new.view(np.uint8)]).view(VOXEL)

    def contradicts(self, frame: Comparison, index: Array, log_odds: Array, link: float) -> bool:
        """Whether a frame's `log_odds` (M,) for the voxels `index` deny a well-seen object.

        They do if they see through most of it, and confirm none of it. Its voxels, which are
        within `link` metres of each other, are marked if the frame leaves no doubt of that.
        """
        said = np.zeros(len(self.cells))
        said[index] = log_odds
        sure = total(self.cells) >= self.well_seen
        if np.count_nonzero(sure & (said < 0)) < LEAST_POINTS:
            return False
        # A frame that is a little off shows the object beside its place, in new voxels.
        own = np.flatnonzero(sure | (said > 0))
        points, sure, said = self.cells["point"][own], sure[own], said[own]
        first, cube = voxels(points, link)
        labels = cluster(points[first], 2 * link)[cube]
        sizes, denied, confirmed = (np.bincount(labels, w) for w in (sure, said < 0, said > 0))
        against = (denied >= np.maximum(sizes / 2, LEAST_POINTS)) & (confirmed == 0)
        # A small object can vanish from a distant frame whose pose is right.
        ranges = np.maximum(np.linalg.norm(points - frame.eye, axis=1), self.size)
        plain, pixels = said < 1 - CEILING, (self.size * frame.camera.fx / ranges) ** 2
        plainly = np.bincount(labels, plain) >= sizes / 2
        plainly &= np.bincount(labels, plain * pixels) >= (frame.window / 2) ** 2
        self.cells["contradicted"][own] |= (against & plainly)[labels]
        return bool(against.any())

    def update(self, eye: Array, index: Array, log_odds: Array) -> bool:
        """As `add`. Returns whether the frame shows an object that is not yet beyond all doubt."""
        self.add(eye, index, log_odds)
        after = total(self.cells.take(index[log_odds > 0]))
        self.prune()
        return bool(np.sum((after > CEILING / 2) & (after < 2 * WELL_SEEN)) >= LEAST_POINTS)

    def prune(self) -> Array:
        """Drop the voxels that the evidence does not favour. Returns the indices of the rest."""
        kept = np.flatnonzero(total(self.cells) > self._prior)
        self.cells = self.cells.take(kept)
        return kept

    def _keys(self, points: Array) -> Array:
        cubes = np.floor((points - self._origin) / self.size).astype(np.int64)
        return cubes @ (1 << 42, 1 << 21, 1)
