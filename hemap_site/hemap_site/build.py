"""From a spec and its mesh to a site."""

import math
from dataclasses import replace

import numpy as np

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.surface import Surface
from hemap_site import diagnosis
from hemap_site.cad import frame
from hemap_site.cad.meshes import Model, read_model
from hemap_site.cad.scan import mesh_scan
from hemap_site.floor import partition
from hemap_site.floor.floor import Floor, NoFloorError
from hemap_site.floor.floor_plan import plan_floor
from hemap_site.floor.patches import make_patches
from hemap_site.floor.zones import keep_out_cells
from hemap_site.layout.grid import blank_grid
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.site import Site
from hemap_site.space.derivation import NoInsideError, derive_space
from hemap_site.space.naming import named
from hemap_site.spec import SiteSpec
from hemap_site.tags.layout import Tag, TagLayout
from hemap_site.tags.placement import place_tags

_STEP_INCREMENT = 0.005
"""Metres to which a step height is rounded up."""


def build_site(
    spec: SiteSpec,
    surface: Surface | None = None,
    tags: TagLayout | None = None,
    survey: SurveyedSpace | None = None,
) -> Site:
    """Derive a site's compartments, openings and patches, and any floor and tags, from its model.

    Args:
        spec: What the user says about the space.
        surface: A mesh in metres with Z up, in place of the spec's file.
        tags: Tags in place of the spec's.
        survey: The space that a survey saw empty. Only floor that it saw is then free, and the
            mesh need not enclose anything.

    Raises:
        InputError: The model cannot be read, is in another unit or on its side, has no inside,
            or does not fit the spec's start, regions or names.
    """
    model = Model(surface) if surface else read_model(spec.mesh, spec.units, spec.up)
    warnings = [*model.warnings, *diagnosis.doubtful_angles(spec)]
    scanned = None
    try:
        if isinstance(model.shape, Surface):
            frame.check_size(surface := model.shape, model.scale)
        else:
            surface, scanned = mesh_scan(model.shape, model.scale)
        if model.axes:
            warnings += frame.check_upright(surface, model.axes, spec)
        site = _build(spec, surface, tags, survey or scanned)
    except InputError as error:
        raise InputError(" ".join([f"{spec.source}: {error}", *warnings])) from error
    holes = diagnosis.holes_in_scan(site) if scanned and site.floor else []
    return replace(site, warnings=(*warnings, *site.warnings, *holes))


def _build(
    spec: SiteSpec,
    surface: Surface,
    tags: TagLayout | None,
    survey: SurveyedSpace | None,
) -> Site:
    try:
        return _with_floor(spec, surface, tags, survey)
    except NoFloorError as error:
        if spec.needs_floor:
            raise
        try:
            return _without_floor(spec, surface, tags, survey, error)
        except NoInsideError:
            raise error from None


def _without_floor(
    spec: SiteSpec,
    surface: Surface,
    tags: TagLayout | None,
    survey: SurveyedSpace | None,
    cause: NoFloorError,
) -> Site:
    space = named(derive_space(surface, surface.bounds[0, 2], None, survey), spec)
    notice = f"The site suits a hand, a drone or a pole. For a wheeled robot, {cause}"
    x, y, _ = space.compartments[0].centre.round(4).tolist()
    return Site(
        name=spec.name or spec.mesh.stem,
        surface=surface,
        space=space,
        floor=None,
        floor_z=round(float(space.patches.points[:, 2].min()), 5),
        step_height=spec.step_height,
        tags=tags or _listed_tags(spec),
        start=Pose2D(x, y, 0.0),
        known_parts=tuple(spec.known_parts),
        survey=survey,
        warnings=(notice, *diagnosis.doubtful_volumes(space)),
        robot_warnings=(notice,),
    )


def _with_floor(
    spec: SiteSpec,
    surface: Surface,
    tags: TagLayout | None,
    survey: SurveyedSpace | None,
) -> Site:
    floor_z, roughness = spec.floor_height, 0.0
    model_warnings: list[str] = []
    if floor_z is None:
        floor_z, roughness = frame.find_floor_and_roughness(surface, spec.step_height)
        spec, model_warnings = _spanning(spec, roughness)
    elif survey is None:
        surface = frame.with_floor(surface, floor_z, spec.step_height)
    floor, start, floor_warnings = _floor(spec, surface, floor_z, survey)
    space = named(derive_space(surface, floor_z, floor, survey), spec)
    if survey is None:
        model_warnings += diagnosis.doubtful_volumes(space)
    tags_placed = tags is None and spec.tags.poses is None
    tags, lens_z = tags or _listed_tags(spec), floor_z + spec.camera.height
    if tags_placed:
        size, count, scanned = spec.tags.size, spec.tags.id_count, bool(survey or roughness)
        placed = place_tags(surface, floor.grid, floor.patches, lens_z, size, count, scanned)
        tags = replace(tags, tags=placed)
    tag_warnings = diagnosis.doubtful_tags(surface, floor.grid, tags, lens_z)
    return Site(
        name=spec.name or spec.mesh.stem,
        surface=surface,
        space=space,
        floor=floor,
        floor_z=floor_z,
        step_height=spec.step_height,
        tags=tags,
        tags_placed=tags_placed,
        start=start,
        known_parts=tuple(spec.known_parts),
        survey=survey,
        warnings=(*model_warnings, *floor_warnings, *tag_warnings),
        robot_warnings=(*floor_warnings, *tag_warnings),
    )


def _floor(
    spec: SiteSpec, surface: Surface, floor_z: float, survey: SurveyedSpace | None
) -> tuple[Floor, Pose2D, list[str]]:
    """The robot's layer, its start, and warnings."""
    blank = blank_grid(surface)
    keep_out, zone_warnings = keep_out_cells(blank, spec.keep_out)
    plan = plan_floor(surface, replace(blank, keep_out=keep_out), floor_z, spec, survey)
    cut_off_area, floor_warnings = diagnosis.lost_floor(surface, plan, floor_z, spec, survey)
    if spec.regions:
        labels, region_warnings = partition.paint_regions(plan, spec.regions)
        names = tuple(region.name for region in spec.regions)
    else:
        (labels, names), region_warnings = partition.derive_regions(plan), []
    graph = partition.connect(plan.grid, labels, names, spec.one_way)
    grid = replace(plan.grid, region=partition.with_regions(plan, labels))
    band = (floor_z + spec.step_height, floor_z + spec.robot_height)
    patches = make_patches(surface, plan, grid, floor_z, band, spec.camera, spec.inspect_height)
    sizes = spec.robot_radius, spec.robot_height, spec.inspect_height
    floor = Floor(grid, graph, patches, *sizes, cut_off_area)
    return floor, plan.start, [*zone_warnings, *floor_warnings, *region_warnings]


def _spanning(spec: SiteSpec, roughness: float) -> tuple[SiteSpec, list[str]]:
    """`spec` with a step height that spans a scanned floor's noise, unless it gives its own."""
    if roughness <= spec.step_height or "step_height" in spec.model_fields_set:
        return spec, []
    step_height = round(math.ceil(roughness / _STEP_INCREMENT) * _STEP_INCREMENT, 3)
    return spec.overridden(step_height=step_height), [
        f"The floor is a scan's, and rough by {roughness:.3f} m, so the step height is raised to "
        f"{step_height:g} m. The map shows no rib or pit within that. Keep the robot off any with "
        "`keep_out`, or pass --step-height."
    ]


def _listed_tags(spec: SiteSpec) -> TagLayout:
    tags = (Tag.upright(t.id, np.array(t.position), t.facing) for t in spec.tags.poses or [])
    return TagLayout(spec.tags.family, spec.tags.size, tuple(tags))
