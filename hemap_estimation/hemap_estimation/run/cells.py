"""A run's state on the site's grid, and the connected areas that a person has to check."""

from dataclasses import dataclass
from enum import IntEnum
from string import ascii_uppercase

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_estimation.run.review.entries import HandCheck, Rectangle
from hemap_estimation.run.store.plan import Plan
from hemap_site.layout.grid import Grid
from hemap_site.resolution import faces_up


class Area(IntEnum):
    """What is known of a patch of surface. The numbers are those in `belief.ply`."""

    CLEARED = 0
    UNREACHABLE = 1
    """No pose that the robot can reach has a view of it."""
    CUT_OFF = 2
    """Not cleared, and behind a passage that was found blocked."""
    UNSEEN = 3
    """It could have been cleared, but was not seen, or not well enough."""
    SUSPECT = 4
    """The detector suspects an object on it."""
    NO_DEPTH = 5
    """It was in view, but returned no depth: it may be wet, glossy or black."""


NOT_SURVEYED, STRUCTURE, OUTSIDE = range(len(Area), len(Area) + 3)
"""The states of cells that have no patch."""
_BEST_FIRST = np.array(
    [Area.CLEARED, Area.UNREACHABLE, Area.CUT_OFF, Area.UNSEEN, Area.NO_DEPTH, Area.SUSPECT]
)
_SMALLEST_GAP, _MOST_GAPS = 0.01, 12


@dataclass(frozen=True, eq=False)
class Gap:
    """A connected area that is not cleared."""

    letter: str
    """By its rank in size, so it changes when the run goes on."""
    state: Area
    region: str
    position: Array
    """(2,) a point well inside it."""
    area: float
    """Square metres."""
    cells: Array
    """(K, 2) the centres of its cells."""
    outline: tuple[Rectangle, ...]
    """Strips that cover just those cells."""

    @property
    def place(self) -> str:
        x, y = self.position
        return f"{self.area:.2f} m² around ({x:.2f}, {y:.2f}) m in region {self.region}"

    def within(self, check: HandCheck) -> bool:
        """Whether `check` covers all of it."""
        left = self.cells
        for rectangle in check.outline:
            left = left[((left < rectangle[:2]) | (left > rectangle[2:])).any(axis=1)]
        return len(left) == 0


def cell_states(plan: Plan, areas: Array) -> Array:
    """Each cell's worst state (H, W) of the floor and the ledges, from each patch's `Area` (N,)."""
    grid, rank = plan.grid, worst_per_cell(plan, np.argsort(_BEST_FIRST)[areas]).astype(int)
    # A survey knows of no outside. Where it saw no floor, there may be a puddle or a sump.
    bare = NOT_SURVEYED if plan.unknown.any() else OUTSIDE
    states = np.where(rank < 0, bare, _BEST_FIRST[rank]).astype(np.uint8)
    nothing_to_tell = (rank < 0) | (states == Area.CLEARED)
    states[plan.unknown & nothing_to_tell] = NOT_SURVEYED
    states[grid.free & ~plan.tested_floor & (states != Area.SUSPECT)] = Area.UNSEEN
    uncovered = np.zeros_like(grid.free)
    uncovered[grid.cells(plan.beyond)] = True
    states[uncovered & (rank < 0) & ~grid.free & ~plan.unknown] = Area.UNREACHABLE
    states[plan.structure & nothing_to_tell] = STRUCTURE
    return states


def worst_states(grid: Grid, points: Array, areas: Array) -> Array:
    """Each cell's worst state (H, W), from the `Area` (N,) at `points` (N, 3); else `OUTSIDE`."""
    rank = np.full(grid.free.shape, -1)
    np.maximum.at(rank, grid.cells(points), np.argsort(_BEST_FIRST)[areas])
    return np.where(rank < 0, OUTSIDE, _BEST_FIRST[rank])


def worst_per_cell(plan: Plan, values: Array) -> Array:
    """Each cell's largest (H, W) of `values` (N,) over the patches that face up; -1 without any."""
    cloud, floor, grid = plan.cloud, plan.floor_patches, plan.grid
    layer = np.full(grid.free.shape, -1.0)
    np.maximum.at(layer, grid.cells(cloud.points[floor]), values[floor])
    # Patches and cells do not line up, so some cells of the floor have no patch of their own.
    nearest = ndimage.distance_transform_edt(layer < 0, return_distances=False, return_indices=True)
    layer = np.where(plan.tested_floor, layer[tuple(nearest)], layer)
    ledges = faces_up(cloud.normals) & ~floor
    np.maximum.at(layer, grid.cells(cloud.points[ledges]), values[ledges])
    return layer


def find_gaps(plan: Plan, states: Array) -> list[Gap]:
    """The largest areas that are not cleared in `states` (H, W), largest first."""
    grid, found = plan.grid, []
    for state in (Area.UNSEEN, Area.NO_DEPTH, Area.CUT_OFF, Area.UNREACHABLE):
        labels, _ = ndimage.label(states == state, np.ones((3, 3)))
        areas = np.bincount(labels.ravel())[1:] * grid.resolution**2
        depth = ndimage.distance_transform_edt(labels)
        for index in np.argsort(-areas)[:_MOST_GAPS]:
            if areas[index] >= _SMALLEST_GAP:
                found.append((float(areas[index]), state, labels, depth, index + 1))
    found.sort(key=lambda gap: -gap[0])
    gaps = []
    for letter, (area, state, labels, depth, label) in zip(
        ascii_uppercase[:_MOST_GAPS], found, strict=False
    ):
        centre, own = grid.centres(*ndimage.maximum_position(depth, labels, label)), labels == label
        region, cells = plan.graph.names[grid.region_at(centre)], grid.centres(*np.nonzero(own))
        gaps.append(Gap(letter, state, region, centre, area, cells, _strips(plan, own)))
    return gaps


def _strips(plan: Plan, mask: Array) -> tuple[Rectangle, ...]:
    """The run-length encoding of `mask` (H, W), in metres."""
    rows, columns = np.nonzero(np.diff(mask, prepend=False, append=False))
    low = plan.grid.centres(rows[::2], columns[::2])
    high = plan.grid.centres(rows[::2] + 1, columns[1::2])
    return tuple(map(tuple, (np.hstack([low, high]) - plan.grid.resolution / 2).round(4).tolist()))
