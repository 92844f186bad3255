"""`hemap detect`: inspect a site from a recording."""

from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands import options, recording_options
from hemap_bringup.commands.outcome import reported


@click.command()
@click.argument("site_folder", metavar="SITE", type=options.PATH)
@click.argument("path", metavar="RECORDING", type=options.PATH)
@options.out("RUN")
@click.option(
    "--pose-sigma",
    type=(float, float),
    metavar="METRES RADIANS",
    help="The error of the recorded poses, as one sigma.  [default: 0.02 0.015]",
)
@recording_options.add
@options.profile
@options.config
@options.resume
def command(
    site_folder: Path,
    path: Path,
    out: Path,
    pose_sigma: tuple[float, float] | None,
    **arguments: Any,
) -> None:
    """Find foreign objects in a TUM folder, a ROS bag or a RealSense recording."""
    position, rotation = pose_sigma or (None, None)
    flags = {"recording.position_sigma": position, "recording.rotation_sigma": rotation}
    arguments["profile"] = options.given("profile")
    with reported(out):
        hemap.detect(site_folder, path, out, settings=flags, verbose=True, **arguments)
