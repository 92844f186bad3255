"""What the user should know about a site that does build: what is lost, and what is in doubt."""

import math

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_site.floor.floor_plan import PASSING_MARGIN, FloorPlan, drivable, with_fringe
from hemap_site.layout.grid import Grid, wall_distance_of
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.site import Site
from hemap_site.space.space import Space
from hemap_site.spec import SiteSpec
from hemap_site.tags.layout import TagLayout
from hemap_site.tags.placement import share_without_tags

_LOW_RIB = 0.05
"""Structure lower than this is a rib or a sill that some small robot would cross."""
_NOTABLE_AREA, _SMALL_HOLES = 0.25, 0.01
"""Square metres."""


def lost_floor(
    surface: Surface, plan: FloorPlan, floor_z: float, spec: SiteSpec, survey: SurveyedSpace | None
) -> tuple[float, list[str]]:
    """The square metres that the step height cuts off, and warnings about all lost floor."""
    grid, cell_area = plan.grid, plan.grid.resolution**2

    def gained(step_height: float) -> float:
        _, floor = drivable(surface, grid, floor_z, spec, step_height, survey)
        floor &= ~plan.outside if grid.keep_out is None else ~plan.outside & ~grid.keep_out
        wall_distance = wall_distance_of(floor) * grid.resolution
        roomy = wall_distance >= spec.robot_radius + PASSING_MARGIN
        areas, count = ndimage.label(roomy)
        # Without a given start, the robot would start in whichever area is then the largest.
        possible = np.unique(areas[roomy & (plan.core if spec.start else plan.inside)])
        sizes = np.bincount(areas.ravel(), minlength=count + 1)[possible]
        core = np.isin(areas, possible[np.argsort(sizes)[-1:]])
        reached = with_fringe(core, wall_distance >= spec.robot_radius)
        if survey is not None:  # Its mesh fills in the foot of each wall, which is no rib.
            reached &= (grid.region >= 0) | ~ndimage.binary_dilation(grid.region >= 0, iterations=2)
        return max(float(reached.sum() - (grid.region >= 0).sum()) * cell_area, 0.0)

    warnings = []
    highest = min(max(_LOW_RIB, 2 * spec.step_height), spec.robot_height - 0.02)
    cut_off = round(gained(highest), 3)
    if cut_off > max(_NOTABLE_AREA, 0.05 * (grid.region >= 0).sum() * cell_area):
        steps = np.arange(math.floor(spec.step_height / 0.005 + 1.001) * 0.005, highest, 0.005)
        enough = next((step for step in steps[:12] if gained(step) > 0.8 * cut_off), highest)
        warnings.append(
            f"Ribs, sills or steps over the step height of {spec.step_height:g} m cut off "
            f"{cut_off:.1f} m2 of floor. If the robot can cross them, pass --step-height "
            f"{enough:.3g} (in a spec, `step_height`)."
        )
    if survey is None:
        warnings += _other_levels(surface, plan, floor_z, highest) + _open_edges(plan)
    else:
        warnings += _unseen_floor(plan, floor_z, spec, survey)
    return cut_off, warnings + _pockets(plan, spec.robot_radius)


def doubtful_tags(surface: Surface, grid: Grid, layout: TagLayout, lens_z: float) -> list[str]:
    """Warnings about tags that are too few, or far from any structure."""
    if not layout.tags:
        return []
    positions = np.array([tag.map_from_tag[:3, 3] for tag in layout.tags])
    gaps = np.linalg.norm(surface.closest(positions)[0] - positions, axis=1)
    adrift = [str(tag.id) for tag, gap in zip(layout.tags, gaps, strict=True) if gap > 0.25]
    warnings = []
    if adrift:
        warnings.append(
            f"Tags over 0.25 m from any structure: {', '.join(adrift)}. Check that their "
            "positions are in metres, in the map frame."
        )
    if (share := share_without_tags(surface, grid, layout, lens_z)) > 0.2:
        warnings.append(
            f"From {share:.0%} of the reachable floor no listed tag is in good view, so the "
            "robot's pose may drift there. Add tags."
        )
    return warnings


def doubtful_angles(spec: SiteSpec) -> list[str]:
    """A warning about yaws that are over a full turn, and so are probably in degrees."""
    yaws = {f"tag {tag.id}": tag.facing for tag in spec.tags.poses or []}
    yaws = {"the start": spec.start[2], **yaws} if spec.start else yaws
    large = [name for name, yaw in yaws.items() if abs(yaw) > math.tau + 0.01]
    if not large:
        return []
    yaw = yaws[large[0]]
    return [
        f"The yaw of {', '.join(large)} is over a full turn. Yaws are in radians, not degrees: "
        f"for {yaw:g} degrees, write {math.radians(yaw):.4f}."
    ]


def doubtful_volumes(space: Space) -> list[str]:
    """Warnings about compartments with no way in, and about closed parts that may be hollow."""
    reached = {end for opening in space.openings for end in (opening.source, opening.target)}
    sealed = [own for index, own in enumerate(space.compartments) if index not in reached]
    if not reached:  # A model is often drawn with its only hatch shut.
        sealed.remove(max(sealed, key=lambda compartment: compartment.volume))
    warnings = []
    if sealed:
        warnings.append(
            f"No opening leads into {', '.join(own.name for own in sealed)}, near "
            f"{_place_of(sealed[0].centre[None])}. A sealed volume may be hollow, so its surface "
            "counts. If it is solid, export it as a closed part."
        )
    if space.blocks:
        largest = max(space.blocks, key=lambda block: block.area)
        warnings.append(
            f"{sum(block.area for block in space.blocks):.1f} m2 of the plan near "
            f"{_place_of(np.array([largest[:2]]))} is inside a closed part, which is taken as "
            "solid. If that is a compartment, it is not inspected."
        )
    return warnings


def holes_in_scan(site: Site) -> list[str]:
    """A warning about the plan within a scan's walls that it did not see."""
    assert site.unknown is not None
    holes = ndimage.binary_fill_holes(~site.unknown) & site.unknown
    area = holes.sum() * site.grid.resolution**2
    if area < _SMALL_HOLES:
        return []
    return [
        f"The scan has no points for {area:.2f} m2 of the plan within it, the most near "
        f"{_place_of_largest(site.grid, ndimage.label(holes)[0])}. That is in a scanner's shadow "
        "or inside structure. It stays unknown, and is never cleared."
    ]


def _pockets(plan: FloorPlan, robot_radius: float) -> list[str]:
    grid = plan.grid
    floor = plan.inside if grid.keep_out is None else plan.inside & ~grid.keep_out
    wall_distance = wall_distance_of(floor) * grid.resolution
    pockets = (wall_distance >= robot_radius + PASSING_MARGIN) & ~plan.core
    labels, count = ndimage.label(pockets)
    if count == 0:
        return []
    area = with_fringe(pockets, wall_distance >= robot_radius).sum() * grid.resolution**2
    return [
        f"{area:.2f} m2 of floor in {count} pocket{'s' * (count > 1)} is unreachable from the "
        f"start, the largest near {_place_of_largest(grid, labels)}. What the camera cannot see "
        "of it is shown as not inspected."
    ]


def _other_levels(surface: Surface, plan: FloorPlan, floor_z: float, step: float) -> list[str]:
    """Wide level ground a little above or below the floor is a floor that was left out."""
    grid = plan.grid
    centres = grid.centres(*np.indices(grid.free.shape))
    hits = surface.cast(np.insert(centres, 2, floor_z + 0.4, axis=-1), np.array([0, 0, -1.0]))
    rise = 0.4 - hits.distance
    ground = (np.abs(surface.normals[hits.face, 2]) > 0.9) & np.isfinite(rise) & ~plan.outside
    ground = ndimage.binary_opening(ground & (np.abs(rise) > step), np.ones((3, 3)), iterations=8)
    ground &= ndimage.binary_propagation(
        ndimage.binary_dilation(grid.free, iterations=12) & ground, mask=ground
    )
    area = ground.sum() * grid.resolution**2
    if area < 1:
        return []
    return [
        f"The floor is stepped or sloping: {area:.1f} m2 near "
        f"{_place_of_largest(grid, ndimage.label(ground)[0])} is about "
        f"{np.median(rise[ground]):+.2f} m from the floor at z = {floor_z:.3f} m, and the robot "
        "stays off it. Build a site for that level with --floor-height."
    ]


def _open_edges(plan: FloorPlan) -> list[str]:
    grid = plan.grid
    beyond = ~(grid.occupied | plan.inside | plan.outside)
    brink = ndimage.binary_dilation(grid.free) & beyond
    if brink.sum() * grid.resolution < 0.5:
        return []
    place = _place_of_largest(grid, ndimage.label(brink, np.ones((3, 3)))[0])
    return [
        f"The floor ends without a wall near {place}. The map closes the edge, but the robot's "
        "lidar will not see it."
    ]


def _unseen_floor(
    plan: FloorPlan, floor_z: float, spec: SiteSpec, survey: SurveyedSpace
) -> list[str]:
    grid = plan.grid
    centres = grid.centres(*np.indices(grid.free.shape))
    air = survey.is_free_between(centres, floor_z + spec.step_height, floor_z + spec.robot_height)
    # Without the fringe along walls, where fusion leaves the floor ragged.
    floorless = ndimage.binary_opening(air & ~grid.occupied & ~plan.inside, iterations=2)
    labels, _ = ndimage.label(floorless)
    labels *= np.isin(labels, labels[ndimage.binary_dilation(grid.free, iterations=2)])
    if not labels.any():
        return []
    return [
        f"No floor was seen under {np.count_nonzero(labels) * grid.resolution**2:.2f} m2 of open "
        f"space, the most near {_place_of_largest(grid, labels)}. It may be a drop, or floor that "
        "returned no depth. The robot stays off it."
    ]


def _place_of_largest(grid: Grid, labels: Array) -> str:
    largest = np.argmax(np.bincount(labels.ravel())[1:]) + 1
    return _place_of(grid.centres(*np.nonzero(labels == largest)))


def _place_of(points: Array) -> str:
    x, y = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin(), :2]
    return f"({x:.2f}, {y:.2f})"
