"""From a mesh to the floor on which the robot can drive."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.scanlines import touched_cells
from hemap_common.geometry.surface import Surface
from hemap_site.floor.floor import NoFloorError
from hemap_site.layout.enclosure import Probe, largest_enclosed, sort_floor
from hemap_site.layout.grid import RESOLUTION, Grid, wall_distance_of
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.spec import SiteSpec

PASSING_MARGIN = 0.02
"""Metres to spare on each side, without which a gap does not count as a way through."""

_TOLERANCE = 2e-4
"""A floor or a sill exactly at the step height is crossed, whatever the file's rounding."""


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """The layers (H, W) from which regions and patches are made."""

    grid: Grid
    """With one region: everywhere that the robot's centre can reach."""
    core: Array
    """The reachable cells with room to spare. They are connected."""
    inside: Array
    """Open floor within the space, reachable or not."""
    outside: Array
    start: Pose2D


def plan_floor(
    surface: Surface,
    blank: Grid,
    floor_z: float,
    spec: SiteSpec,
    survey: SurveyedSpace | None = None,
) -> FloorPlan:
    """Fill in `blank`, which has only its extent and its keep-out layer.

    Raises:
        NoFloorError: The robot has no room on the floor.
        InputError: Its start is not on the floor, or a survey saw too little of it.
    """
    occupied, open_floor = drivable(surface, blank, floor_z, spec, spec.step_height, survey)
    allowed = open_floor if blank.keep_out is None else open_floor & ~blank.keep_out
    wall_distance = wall_distance_of(allowed) * RESOLUTION
    areas, _ = ndimage.label(wall_distance >= spec.robot_radius + PASSING_MARGIN)
    probe = Probe(surface, blank, floor_z + (spec.step_height + spec.robot_height) / 2)
    if not areas.any() and survey is not None:
        raise InputError(
            f"too little floor was seen for a robot {2 * spec.robot_radius:g} m wide and "
            f"{spec.robot_height:g} m high. Record more of the floor from nearby, or give the "
            "robot's size with --spec."
        )
    if not areas.any():
        raise NoFloorError(
            f"no floor at z = {floor_z:.3f} m has room for a robot {2 * spec.robot_radius:g} m "
            f"wide and {spec.robot_height:g} m high. Check --units, --up, --floor-height, "
            "--step-height and the keep-out zones."
        )
    if spec.start is None:
        core = areas == largest_enclosed(areas, probe)
    else:
        _check_start(spec, replace(blank, occupied=occupied, free=open_floor), wall_distance)
        core = _area_at(blank, areas, wall_distance >= spec.robot_radius, spec.start)
    reachable = with_fringe(core, wall_distance >= spec.robot_radius)
    free = ndimage.binary_propagation(core, mask=allowed)
    if survey is None:
        inside, solid, outside = sort_floor(open_floor, core, probe)
    else:  # A survey saw only the inside, and its mesh is too ragged to enclose anything.
        inside, solid, outside = open_floor, np.zeros_like(core), np.zeros_like(core)
    region = np.where(reachable, 0, -1).astype(np.int16)
    grid = replace(blank, occupied=occupied | solid, free=free, region=region)
    start = Pose2D(*spec.start) if spec.start else _roomiest(grid, core, wall_distance, probe)
    return FloorPlan(grid, core, inside, outside, start)


def drivable(
    surface: Surface,
    grid: Grid,
    floor_z: float,
    spec: SiteSpec,
    step_height: float,
    survey: SurveyedSpace | None,
) -> tuple[Array, Array]:
    """The cells that hold structure in the robot's way, and those that are clear floor."""
    low, high = floor_z + step_height + _TOLERANCE, floor_z + spec.robot_height
    corners = (surface.corners - [*grid.origin, 0]) / [RESOLUTION, RESOLUTION, 1]
    occupied = touched_cells(corners, low, high, grid.free.shape)
    centres = grid.centres(*np.indices(occupied.shape))
    drop = surface.cast(np.insert(centres, 2, low, axis=-1), np.array([0, 0, -1.0])).distance
    holes = drop > 2 * (step_height + _TOLERANCE)
    # Seams between plates and small drain holes do not stop a wheel.
    floor = ~ndimage.binary_opening(holes, np.ones((2, 2)))
    if survey is not None:
        # Empty air is no sign of floor: there is as much of it over a sump. The track stands in
        # for floor that the camera missed, but not where it saw a lower one.
        floor |= survey.was_driven(centres, spec.robot_radius) & np.isinf(drop)
        floor &= survey.is_free_between(centres, low, high)
    return occupied, ~occupied & floor


def with_fringe(core: Array, fits: Array) -> Array:
    """`core` and the adjoining cells in which the robot `fits`, though with little to spare."""
    return ndimage.binary_dilation(core, iterations=2, mask=fits)


def _check_start(spec: SiteSpec, grid: Grid, wall_distance: Array) -> None:
    assert spec.start is not None
    cell = grid.cells(np.array(spec.start))
    if wall_distance[cell] >= spec.robot_radius:
        return
    if grid.occupied[cell]:
        cause = "is inside a wall or other structure"
    elif not grid.free[cell]:
        cause = "is not on the model's floor"
    elif grid.keep_out is not None and grid.keep_out[cell]:
        cause = "is in a keep-out zone"
    else:
        cause = "is inside a wall, or less than the robot's radius from one or from a keep-out zone"
    raise _bad_start(spec.start, cause)


def _area_at(grid: Grid, areas: Array, fits: Array, start: tuple[float, float, float]) -> Array:
    here = np.zeros_like(fits)
    here[grid.cells(np.array(start))] = True
    labels = areas[with_fringe(here, fits)]
    if not labels.any():
        raise _bad_start(start, "is in a gap too narrow to drive out of")
    return areas == labels.max()


def _bad_start(start: tuple[float, float, float], cause: str) -> InputError:
    return InputError(
        f"the start ({start[0]:g}, {start[1]:g}) {cause}. Move it, or leave it out and the site's "
        "preview will show one that works."
    )


def _roomiest(grid: Grid, core: Array, wall_distance: Array, probe: Probe) -> Pose2D:
    """The pose with the most room, between walls if any is, facing the longest clear way."""
    rows, columns = np.nonzero(core)
    order = np.argsort(-wall_distance[rows, columns], kind="stable")
    order = order[:: max(len(order) // 2000, 1)]
    points = probe.sample((rows[order], columns[order]), len(order))
    ranges = probe.ranges(points)
    best = int(np.argmax(np.isfinite(ranges).mean(axis=1) > 0.8))
    yaw = probe.yaws[np.argmax(np.nan_to_num(ranges[best], posinf=0).round(2))]
    x, y = points[best, :2].round(4).tolist()
    return Pose2D(x, y, round(float(np.arctan2(np.sin(yaw), np.cos(yaw))), 4))
