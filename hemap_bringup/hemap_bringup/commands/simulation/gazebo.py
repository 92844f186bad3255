"""`hemap gazebo`."""

from pathlib import Path

import click

from hemap_bringup.commands.shared import options


@click.command("gazebo")
@click.argument("site", type=options.PATH)
@options.out("DIR")
@click.option(
    "--objects",
    default="tools",
    show_default=True,
    metavar="SET|FILE.yaml",
    help="What is left in the space, as for `hemap simulate`.",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="N",
    help="Places the objects as `hemap simulate` does.  [default: 0]",
)
@options.config
def command(
    site: Path, out: Path, force: bool, objects: str, seed: int, config: Path | None
) -> None:
    """Write a site as a Gazebo Fortress world, with its tags, objects and robot.

    SITE is a folder made by `hemap site`. DIR gets world.sdf and all that it refers to.
    """
    from hemap_bringup.jobs.simulation import leave_objects
    from hemap_sim.gazebo.export import write_world
    from hemap_sim.settings import Settings
    from hemap_site.store import load_site

    settings = options.load_settings(Settings, "default", config)
    space = load_site(site)
    debris = leave_objects(space, objects, seed, settings.world)
    click.echo(write_world(out, space, debris, settings, seed, force))
