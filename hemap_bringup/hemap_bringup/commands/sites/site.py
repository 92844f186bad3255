"""`hemap site`: from a CAD model or a scan to a site folder."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hemap
from hemap_bringup.commands.shared import options

if TYPE_CHECKING:
    from hemap_site.site import Site


@click.command()
@click.argument("source", type=options.PATH, metavar="SPEC.yaml|MODEL|builtin")
@options.out("SITE")
@click.option(
    "--units",
    type=click.Choice(["m", "cm", "mm", "in", "ft"], case_sensitive=False),
    help="The mesh file's unit.  [default: m, or what the file declares]",
)
@click.option(
    "--up",
    type=click.Choice(["x", "y", "z"], case_sensitive=False),
    help="The mesh file's up axis.  [default: z, or what the file declares]",
)
@click.option(
    "--start",
    type=float,
    nargs=3,
    metavar="X Y YAW",
    help="The robot's first pose.  [default: in the largest enclosed area]",
)
@click.option(
    "--step-height",
    type=float,
    metavar="METRES",
    help="The highest rib or sill that the robot drives over.  [default: 0.01]",
)
@click.option(
    "--floor-height",
    type=float,
    metavar="METRES",
    help="The floor's z, for a model with no floor or several.  [default: found]",
)
@click.option(
    "--inspect-height",
    type=float,
    metavar="METRES",
    help="Inspect up to this far above the floor, for a camera on a mast.  [default: 0.5]",
)
@click.option("--no-tags", is_flag=True, help="List no tags: localise on the model alone.")
def command(source: Path, out: Path, force: bool, **overrides: Any) -> None:
    """Build a site from a mesh, a STEP file or a point cloud, or from a spec that names one.

    Options replace the spec's keys. `builtin` is the demo's tank, and `builtin-stiffened` one that
    no wheeled robot can cross. Check SITE/preview.png before you use the site.
    """
    click.echo(f"Building the site from {source} ...", err=True)
    site = hemap.build_site(source, **overrides)
    hemap.save_site(site, out, force)

    for warning in site.warnings:
        logging.warning("%s", warning)
    click.echo("\n".join([*_described(site, out), f"Preview  {out / 'preview.png'}"]))


def _described(site: "Site", out: Path) -> list[str]:
    low, high = site.surface.bounds
    space, hatches = site.space, [opening.name for opening in site.space.hatches]
    lines = [
        f"Extents  {' x '.join(f'{side:.2f}' for side in high - low)} m",
        f"Inside   compartments: {len(space.names)}; openings between them: "
        f"{len(space.openings) - len(hatches)}; hatches: {len(hatches)}",
    ]
    if (floor := site.floor) is None:
        return [
            *lines,
            f"Upward   {site.upward_area.total:.2f} m2 inside the model can hold an object",
            "Floor    none for a wheeled robot",
        ]
    tags = f"placed; {out / 'tags.yaml'} lists where" if site.tags_placed else "listed"
    return [
        *lines,
        f"Upward   {site.upward_area.text()}",
        f"Floor    {floor.area:.1f} m2 reachable at z = {site.floor_z:.3f} m; the step height of "
        f"{site.step_height:g} m cuts off {floor.cut_off_area:.1f} m2",
        f"Regions  {len(floor.graph.names)}, with {len(floor.graph.edges)} directed edges",
        f"Tags     {len(site.tags.tags) or 'none'} {tags}",
        f"Start    {site.start.x:.2f} {site.start.y:.2f} {site.start.yaw:.2f}",
    ]
