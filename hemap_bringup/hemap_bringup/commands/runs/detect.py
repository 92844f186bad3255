"""`hemap detect`: inspect a site from a recording."""

from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options, recording_options
from hemap_bringup.commands.shared.outcome import reported


@click.command()
@click.argument("site_folder", metavar="SITE", type=options.PATH)
@click.argument("path", metavar="RECORDING", type=options.PATH)
@options.out("RUN")
@recording_options.pose_sigma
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
    flags = recording_options.sigma_flags(pose_sigma)
    arguments["profile"] = options.given("profile")
    with reported(out):
        hemap.detect(site_folder, path, out, settings=flags, verbose=True, **arguments)
