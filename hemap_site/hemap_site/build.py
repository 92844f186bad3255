"""From a spec and its mesh to a site."""

from dataclasses import replace

import numpy as np

from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface
from hemap_site import diagnosis
from hemap_site.cad import frame
from hemap_site.cad.meshes import read_mesh_and_axes
from hemap_site.layout import partition
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.floor_plan import blank_grid, plan_floor
from hemap_site.layout.grid import Grid
from hemap_site.layout.patches import make_patches
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.layout.tag_placement import place_tags
from hemap_site.layout.tags import Tag, TagLayout
from hemap_site.layout.zones import keep_out_cells
from hemap_site.site import Site
from hemap_site.spec import SiteSpec


def build_site(
    spec: SiteSpec,
    surface: Surface | None = None,
    tags: TagLayout | None = None,
    survey: SurveyedSpace | None = None,
) -> Site:
    """The site that `spec` describes.

    A `surface`, in metres with Z up, stands in for the spec's mesh file, and `tags` for its tags.
    With a `survey`, only floor that it saw is free, and the mesh need not enclose anything.
    """
    scale, axes = 1.0, None
    if surface is None:
        surface, scale, axes = read_mesh_and_axes(spec.mesh, spec.units, spec.up)
    doubts: list[str] = []
    try:
        frame.check_size(surface, scale)
        if axes:
            doubts = frame.check_upright(surface, axes, spec)
        site = _build(spec, surface, tags, survey)
    except InputError as error:
        raise InputError(" ".join([f"{spec.source}: {error}", *doubts])) from error
    return replace(site, warnings=(*doubts, *site.warnings))


def _build(
    spec: SiteSpec,
    surface: Surface,
    tags: TagLayout | None,
    survey: SurveyedSpace | None,
) -> Site:
    floor_z = spec.floor_height
    if floor_z is None:
        floor_z = frame.find_floor(surface, spec.step_height)
    elif survey is None:
        surface = frame.with_floor(surface, floor_z, spec.step_height)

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
    patches = make_patches(surface, plan, grid, floor_z, band, spec.camera)
    tags_placed = tags is None and spec.tags.poses is None
    tags = tags or _tags(spec, surface, grid, patches, floor_z)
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
        warnings=(*zone_warnings, *floor_warnings, *region_warnings, *tag_warnings),
    )


def _tags(
    spec: SiteSpec, surface: Surface, grid: Grid, patches: ReferenceCloud, floor_z: float
) -> TagLayout:
    listed = spec.tags
    if listed.poses is None:
        lens_z = floor_z + spec.camera.height
        tags = place_tags(surface, grid, patches, lens_z, listed.size, listed.id_count)
    else:
        tags = tuple(Tag.upright(t.id, np.array(t.position), t.facing) for t in listed.poses)
    return TagLayout(listed.family, listed.size, tags)
