"""`hemap detect`: inspect a site from recordings."""

from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options, recording_options
from hemap_bringup.commands.shared.outcome import reported


@click.command()
@click.argument("site_folder", metavar="SITE", type=options.PATH)
@click.argument("paths", metavar="RECORDING...", type=options.PATH, nargs=-1, required=True)
@options.out("RUN")
@options.add
@options.asset
@click.option(
    "--carrier",
    type=click.Choice(["robot", "free", "pole"]),
    help="What held the camera.  [default: robot, if it has odometry and begins on the floor]",
)
@recording_options.pose_sigma
@recording_options.free_start
@recording_options.add
@options.profile
@options.config
@options.resume
@options.exit_code
def command(
    site_folder: Path,
    paths: tuple[Path, ...],
    out: Path,
    pose_sigma: tuple[float, float] | None,
    exit_code: bool,
    **arguments: Any,
) -> None:
    """Find foreign objects in TUM folders, ROS bags or RealSense recordings.

    Each RECORDING is a visit of one run; give the oldest first. The options hold for all of them.
    For one that needs others, repeat the command with --add.
    """
    flags = recording_options.sigma_flags(pose_sigma)
    arguments["profile"] = options.given("profile")
    with reported(out, exit_code):
        hemap.detect(site_folder, paths, out, settings=flags, verbose=True, **arguments)
