"""`hemap site`: from a CAD model or a scan to a site folder."""

import logging
from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options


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

    Options replace the spec's keys. `builtin` is the demo's tank. Check SITE/preview.png before
    you use the site.
    """
    click.echo(f"Building the site from {source} ...", err=True)
    site = hemap.build_site(source, **overrides)
    hemap.save_site(site, out, force)

    for warning in site.warnings:
        logging.warning("%s", warning)
    tags = f"placed; {out / 'tags.yaml'} lists where" if site.tags_placed else "listed"
    low, high = site.surface.bounds
    click.echo(
        f"Extents  {' x '.join(f'{side:.2f}' for side in high - low)} m\n"
        f"Regions  {len(site.graph.names)}, with {len(site.graph.edges)} directed edges\n"
        f"Floor    {site.floor_area:.1f} m2 reachable at z = {site.floor_z:.3f} m; the step "
        f"height of {site.step_height:g} m cuts off {site.cut_off_area:.1f} m2\n"
        f"Upward   {site.upward_area.text()}\n"
        f"Tags     {len(site.tags.tags) or 'none'} {tags}\n"
        f"Start    {site.start.x:.2f} {site.start.y:.2f} {site.start.yaw:.2f}\n"
        f"Preview  {out / 'preview.png'}"
    )
