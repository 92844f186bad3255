"""From a spec and its mesh to a site."""

import math
from dataclasses import replace

import numpy as np

from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface
from hemap_site import diagnosis
from hemap_site.cad import frame
from hemap_site.cad.meshes import Model, read_model
from hemap_site.cad.scan import mesh_scan
from hemap_site.floor import partition
from hemap_site.floor.floor_plan import blank_grid, plan_floor
from hemap_site.floor.patches import make_patches
from hemap_site.floor.zones import keep_out_cells
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.layout.volumes import Volumes
from hemap_site.site import Site
from hemap_site.spec import SiteSpec
from hemap_site.tags.layout import Tag, TagLayout
from hemap_site.tags.placement import place_tags
from hemap_site.upward import sum_upward

_STEP_INCREMENT = 0.005
"""Metres to which a step height is rounded up."""


def build_site(
    spec: SiteSpec,
    surface: Surface | None = None,
    tags: TagLayout | None = None,
    survey: SurveyedSpace | None = None,
) -> Site:
    """Derive a site's floor, regions, patches and tags from its model.

    Args:
        spec: What the user says about the space.
        surface: A mesh in metres with Z up, in place of the spec's file.
        tags: Tags in place of the spec's.
        survey: The space that a survey saw empty. Only floor that it saw is then free, and the
            mesh need not enclose anything.

    Raises:
        InputError: The model cannot be read, is in another unit or on its side, has no floor for
            the robot, or does not fit the spec's regions.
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
    holes = diagnosis.holes_in_scan(site) if scanned else []
    return replace(site, warnings=(*warnings, *site.warnings, *holes))


def _build(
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

    blank = blank_grid(surface)
    volumes = Volumes(surface, blank)
    keep_out, zone_warnings = keep_out_cells(blank, spec.keep_out)
    plan = plan_floor(surface, replace(blank, keep_out=keep_out), floor_z, spec, survey, volumes)
    cut_off_area, floor_warnings = diagnosis.lost_floor(surface, plan, floor_z, spec, survey)
    if survey is None:
        model_warnings += diagnosis.sealed_volumes(
            volumes, plan.grid, floor_z + spec.robot_height / 2
        )

    if spec.regions:
        labels, region_warnings = partition.paint_regions(plan, spec.regions)
        names = tuple(region.name for region in spec.regions)
    else:
        (labels, names), region_warnings = partition.derive_regions(plan), []
    graph = partition.connect(plan.grid, labels, names, spec.one_way)
    grid = replace(plan.grid, region=partition.with_regions(plan, labels))

    band = (floor_z + spec.step_height, floor_z + spec.robot_height)
    patches = make_patches(surface, plan, grid, floor_z, band, spec.camera, spec.inspect_height)
    tags_placed = tags is None and spec.tags.poses is None
    tags = tags or _tags(spec, surface, grid, patches, floor_z, bool(survey or roughness))
    tag_warnings = diagnosis.doubtful_tags(surface, grid, tags, floor_z + spec.camera.height)
    return Site(
        name=spec.name or spec.mesh.stem,
        surface=surface,
        floor_z=floor_z,
        robot_radius=spec.robot_radius,
        robot_height=spec.robot_height,
        step_height=spec.step_height,
        grid=grid,
        graph=graph,
        patches=patches,
        tags=tags,
        tags_placed=tags_placed,
        start=plan.start,
        known_parts=tuple(spec.known_parts),
        survey=survey,
        cut_off_area=cut_off_area,
        warnings=(
            *model_warnings,
            *zone_warnings,
            *floor_warnings,
            *region_warnings,
            *tag_warnings,
        ),
        inspect_height=spec.inspect_height,
        stored_upward_area=sum_upward(
            surface, volumes, grid, patches, floor_z, spec.robot_height, survey, spec.inspect_height
        ),
    )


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


def _tags(
    spec: SiteSpec,
    surface: Surface,
    grid: Grid,
    patches: ReferenceCloud,
    floor_z: float,
    scanned: bool,
) -> TagLayout:
    listed = spec.tags
    if listed.poses is None:
        lens_z = floor_z + spec.camera.height
        tags = place_tags(surface, grid, patches, lens_z, listed.size, listed.id_count, scanned)
    else:
        tags = tuple(Tag.upright(t.id, np.array(t.position), t.facing) for t in listed.poses)
    return TagLayout(listed.family, listed.size, tags)
