"""The options of the subcommands that read a recording."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_bringup.commands.options import PATH
from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_estimation.recordings.recording import Recording
    from hemap_estimation.recordings.settings import RecordingSettings

_OPTIONS = [
    click.option(
        "--poses",
        type=click.Choice(["tf", "slam"]),
        help="Take a bag's poses from its tf, or estimate them from its odometry and tags.",
    ),
    click.option(
        "--start",
        type=(float, float, float),
        metavar="X Y YAW",
        callback=lambda context, option, value: _finite(value),
        help="Where the robot stood when the bag began, for the SLAM.",
    ),
    click.option(
        "--trajectory",
        type=PATH,
        metavar="FILE",
        help="Poses in the TUM layout, for a RealSense SDK recording or a TUM folder.",
    ),
    click.option("--depth-topic", metavar="TOPIC", help="Needed only if a bag has several."),
    click.option("--colour-topic", "--color-topic", metavar="TOPIC", help="Likewise."),
    click.option("--tags-topic", metavar="TOPIC", help="Likewise, for apriltag_ros's detections."),
    click.option("--odom-topic", metavar="TOPIC", help="Odometry to use in place of that in tf."),
    click.option("--map-frame", metavar="FRAME", help="The site's frame in tf.  [default: map]"),
]


def add(function: Callable[..., Any]) -> Any:
    """Adds `poses`, `start`, and the keyword arguments that `open_given` takes."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def open_given(
    path: Path,
    settings: RecordingSettings,
    poses: str | None,
    trajectory: Path | None,
    **names: str | None,
) -> Recording:
    """Open the recording, and refuse options that its kind would ignore."""
    from hemap_estimation.recordings.bag_recording import BagRecording
    from hemap_estimation.recordings.opening import open_recording
    from hemap_estimation.recordings.topics import Names

    recording = open_recording(path, settings, Names(**names), trajectory)
    given = [name for name, value in {"poses": poses, **names}.items() if value]
    if given and not isinstance(recording, BagRecording):
        raise InputError(
            f"{path}: is not a ROS bag, so --{given[0].replace('_', '-')} does not apply. "
            "Leave it out."
        )
    return recording


def _finite(values: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if values and not all(math.isfinite(value) and abs(value) < 1e8 for value in values):
        raise click.BadParameter("give metres and radians.")
    return values
