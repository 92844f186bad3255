"""The options of the subcommands that read a recording."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_bringup.commands.options import PATH
from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_estimation.recordings.recording import Recording
    from hemap_estimation.recordings.replay import Replay
    from hemap_estimation.recordings.settings import RecordingSettings
    from hemap_estimation.slam import SlamSettings
    from hemap_site.site import Site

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
    click.option(
        "--depth-scale",
        type=float,
        metavar="UNITS_PER_METRE",
        help="Of the depth images.  [default: 5000 in a TUM folder; in a bag, by the encoding]",
    ),
    click.option(
        "--intrinsics",
        type=(float, float, float, float),
        metavar="FX FY CX CY",
        help="The depth camera's, in pixels, in place of those that were recorded.",
    ),
]

pose_sigma = click.option(
    "--pose-sigma",
    type=(float, float),
    metavar="METRES RADIANS",
    help="The error of the recorded poses, as one sigma.  [default: 0.02 0.015]",
)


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
    depth_scale: float | None = None,
    intrinsics: tuple[float, float, float, float] | None = None,
    **names: str | None,
) -> Recording:
    """Open the recording, and refuse options that its kind would ignore."""
    from hemap_estimation.recordings.bags.bag_recording import BagRecording
    from hemap_estimation.recordings.bags.topics import Names
    from hemap_estimation.recordings.lens import DepthOverrides
    from hemap_estimation.recordings.opening import open_recording

    overrides = DepthOverrides(depth_scale, intrinsics)
    recording = open_recording(path, settings, Names(**names), trajectory, overrides)
    given = [name for name, value in {"poses": poses, **names}.items() if value]
    if given and not isinstance(recording, BagRecording):
        raise InputError(
            f"{path}: is not a ROS bag, so --{given[0].replace('_', '-')} does not apply. "
            "Leave it out."
        )
    return recording


def sigma_flags(sigmas: tuple[float, float] | None) -> dict[str, float | None]:
    """The settings that `--pose-sigma` stands for."""
    position, rotation = sigmas or (None, None)
    return {"recording.position_sigma": position, "recording.rotation_sigma": rotation}


def replay_given(
    recording: Recording,
    site: Site,
    settings: SlamSettings,
    poses: str | None,
    start: tuple[float, float, float] | None,
    choices: Mapping[str, Any],
) -> Replay | None:
    """The SLAM, if the options ask for it or the recording has no poses in the map."""
    from hemap_common.geometry.poses import Pose2D
    from hemap_estimation.recordings.bags.bag_recording import BagRecording
    from hemap_estimation.recordings.replay import Replay

    use_tf = poses == "tf" or (poses is None and choices["map_frame"] is not None)
    use_slam = poses == "slam" or (poses is None and choices["odom_topic"] is not None)
    if (
        isinstance(recording, BagRecording)
        and not use_tf
        and (use_slam or not recording.has_map_poses)
    ):
        pose = Pose2D(*start) if start else recording.initial_pose() or site.start
        return Replay(recording, site.tags, pose.matrix(site.floor_z), settings)
    if start:
        raise InputError(
            f"{recording.path}: its own poses are used, so --start does not apply. Leave it out."
        )
    return None


def _finite(values: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if values and not all(math.isfinite(value) and abs(value) < 1e8 for value in values):
        raise click.BadParameter("give metres and radians.")
    return values
