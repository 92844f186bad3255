"""The options of the subcommands that read a recording."""

import math
from collections.abc import Callable
from typing import Any

import click

from hemap_bringup.commands.shared.options import PATH

_OPTIONS = [
    click.option(
        "--poses",
        type=click.Choice(["tf", "slam"]),
        help="Take a bag's poses from its tf, or estimate them as the robot would.",
    ),
    click.option(
        "--start",
        type=(float, float, float),
        metavar="X Y YAW",
        callback=lambda context, option, value: _finite(value),
        help="Where the robot stood, or the camera was held, when the recording began.",
    ),
    click.option(
        "--trajectory",
        type=PATH,
        metavar="FILE",
        help="Poses in the TUM layout, for a RealSense SDK recording or a TUM folder.",
    ),
    click.option(
        "--up",
        type=click.Choice(["x", "y", "z", "-x", "-y", "-z"], case_sensitive=False),
        help="The recorded poses' up axis.  [default: z; a survey finds it from the floor]",
    ),
    click.option("--depth-topic", metavar="TOPIC", help="Replaces the topic that was found."),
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


def free_start(function: Callable[..., Any]) -> Any:
    """Adds `opening` and `camera`, which say where a camera began that is not on a robot."""
    camera = click.option(
        "--camera",
        type=(float,) * 5,
        metavar="X Y Z YAW PITCH",
        help="The camera's first pose, to about 0.1 m and 0.1 rad. The pitch is downward.",
    )
    opening = click.option(
        "--opening",
        multiple=True,
        metavar="NAME",
        help="The opening at which the camera began. Give one, or one for each recording.",
    )
    return opening(camera(function))


def sigma_flags(sigmas: tuple[float, float] | None) -> dict[str, float | None]:
    """The settings that `--pose-sigma` stands for."""
    position, rotation = sigmas or (None, None)
    return {"recording.position_sigma": position, "recording.rotation_sigma": rotation}


def _finite(values: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if values and not all(math.isfinite(value) and abs(value) < 1e8 for value in values):
        raise click.BadParameter("give metres and radians.")
    return values
