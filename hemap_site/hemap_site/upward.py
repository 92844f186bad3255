"""Accounts for every square metre inside the model on which an object could be left."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.enclosure import Probe
from hemap_site.layout.grid import Grid
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.layout.volumes import Volumes
from hemap_site.resolution import UPWARD, faces_up

_SAME_PLACE = 0.002
"""Metres between a gap's foot and the patch that already counts it."""
_ABOVE = 0.0125
"""Metres above a face from which walls are looked for: within the lowest gap."""
_TILE = 0.1, 0.1, 0.005
"""Metres. Faces in one such box share the answer to whether they are between walls."""


class UpwardArea(NamedTuple):
    """Square metres of upward-facing surface inside a model. The first three add up to `total`."""

    inspectable: float
    out_of_reach: float
    """No higher than is inspected, but in view of no pose that the robot can reach."""
    above_height: float
    taken_as_solid: float
    """The plan of large closed parts on the floor. Were one hollow, its floor would be missed."""

    @property
    def total(self) -> float:
        return self.inspectable + self.out_of_reach + self.above_height

    def text(self) -> str:
        return (
            f"{self.total:.2f} m2 inside the model: {self.inspectable:.2f} inspectable, "
            f"{self.out_of_reach:.2f} out of reach, {self.above_height:.2f} above the height "
            "inspected"
        )


def sum_upward(
    surface: Surface,
    volumes: Volumes,
    grid: Grid,
    patches: ReferenceCloud,
    floor_z: float,
    robot_height: float,
    survey: SurveyedSpace | None,
    inspect_height: float,
) -> UpwardArea:
    """The upward patches, and all upward surface inside the model that has no patch."""
    upward = faces_up(patches.normals)
    distance = KDTree(patches.points[upward]).query(
        volumes.points, distance_upper_bound=_SAME_PLACE
    )[0]
    rest = np.flatnonzero((volumes.levelness > UPWARD) & np.isinf(distance))
    probe, solid = Probe(surface, grid, floor_z + robot_height / 2), 0.0
    if survey is None:
        filling = volumes.filling(grid.region >= 0, probe.height)
        rest = rest[(filling.joined | filling.outdoors | filling.sealed)[rest]]
        under_cover = (filling.joined | filling.sealed) & ~volumes.topmost
        rest = rest[_inside(volumes.points[rest], under_cover[rest], probe)]
        solid = filling.solid.sum() * grid.resolution**2
    else:  # Its mesh is too ragged to enclose anything.
        rest = rest[survey.is_free(volumes.points[rest] + (0, 0, 1.5 * survey.resolution))]
        rest = rest[~volumes.topmost[rest]] if _is_roofed(probe) else rest
    areas = volumes.cell_area / volumes.levelness[rest]
    high = volumes.points[rest, 2] > floor_z + inspect_height
    sums = (
        patches.areas[upward & patches.inspectable].sum(),
        patches.areas[upward & ~patches.inspectable].sum() + areas[~high].sum(),
        areas[high].sum(),
        solid,
    )
    return UpwardArea(*(round(float(area), 4) for area in sums))


def _is_roofed(probe: Probe) -> bool:
    """Whether most of the robot's floor has something over it."""
    places = probe.sample(np.nonzero(probe.grid.region >= 0), 256)
    return bool(
        np.isfinite(probe.surface.cast(places, np.array([0, 0, 1.0])).distance).mean() > 0.5
    )


def _inside(points: Array, under_cover: Array, probe: Probe) -> Array:
    """Which points (N, 3) are within the walls, and not on the roof. All, on an open site."""
    grid = probe.grid
    if probe.enclosure(np.nonzero(grid.region >= 0)) < 0.5 or len(points) == 0:
        return np.ones(len(points), bool)
    tiles = ((points - points.min(axis=0)) // _TILE).astype(np.int64)
    keys = np.ravel_multi_index(tuple(tiles.T), tiles.max(axis=0) + 1)
    _, first, tile = np.unique(keys, return_index=True, return_inverse=True)
    walled = probe.is_walled(points[first] + (0, 0, _ABOVE))[tile]
    cells = grid.cells(points)
    # Less its outermost cells, which are partly beyond the wall.
    in_outline = ndimage.binary_erosion(ndimage.binary_fill_holes(grid.free | grid.occupied))[cells]
    over_floor = in_outline & ~grid.occupied[cells]
    if _is_roofed(probe):
        return walled | (over_floor & under_cover)
    # With the roof left off, ledges may stand above the lowest wall. Only the rim is outside.
    return walled | over_floor | (in_outline & (points[:, 2] < probe.surface.bounds[1, 2] - _ABOVE))
