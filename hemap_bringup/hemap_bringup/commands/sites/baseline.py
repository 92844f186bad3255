"""`hemap baseline`: teach a site how its space looks, and is built, when it is clean."""

from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options, recording_options


@click.command()
@click.argument("folder", metavar="SITE", type=options.PATH)
@click.argument("source", metavar="[RECORDING|RUN]", type=options.PATH, required=False)
@options.asset
@click.option(
    "--adopt",
    is_flag=True,
    help="Give --asset the known parts and the baseline of the runs that name no tank.",
)
@click.option(
    "--accept",
    multiple=True,
    metavar="LABEL",
    help="The object B1, or `all`, belongs in the space.",
)
@click.option(
    "--reject", multiple=True, metavar="LABEL", help="Throw it out, so that later runs raise it."
)
@click.option("--by", metavar="NAME", help="Who accepts.  [default: your login name]")
@click.option("--undo", is_flag=True, help="Go back to the baseline before, or to none.")
@recording_options.pose_sigma
@recording_options.free_start
@recording_options.add
@options.config
def command(
    folder: Path,
    source: Path | None,
    pose_sigma: tuple[float, float] | None,
    **arguments: Any,
) -> None:
    """Teach a site, in place, how a clean tank looks and is built.

    Later runs of that tank compare with that. All that a RECORDING shows is taken in, and listed
    for you to accept or reject. Of a RUN, every finding must be marked, and debris is left out.
    With neither, it describes the baseline.
    """
    from hemap_site.exclusions.assets import asset_folder
    from hemap_site.exclusions.baseline import describe, export_photos

    flags = recording_options.sigma_flags(pose_sigma)
    baseline = hemap.baseline(folder, source, settings=flags, verbose=True, **arguments)
    click.echo(describe(baseline))
    objects = (baseline and baseline.objects) or ()
    photos = export_photos(asset_folder(folder, baseline.asset if baseline else ""), objects)
    for own in objects:
        state = f"accepted by {own.accepted}" if own.accepted else "NOT ACCEPTED"
        click.echo(f"  {own}: {state}. {photos.get(own.label, 'The next report has its photo.')}")
    if not all(own.accepted for own in objects):
        click.echo(
            "Later runs do not raise these, and are not ready to close until all are accepted. "
            "Look at each, then give --accept LABEL, or --reject LABEL if it is debris."
        )
