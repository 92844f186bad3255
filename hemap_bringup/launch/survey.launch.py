"""Start the drivers, and record what `hemap survey` needs while you drive. Ctrl-C ends it."""

from datetime import datetime
from pathlib import Path

from launch import LaunchDescription
from launch.actions import LogInfo, OpaqueFunction

from hemap_bringup.jobs.config import load_settings
from hemap_bringup.jobs.settings import RobotSettings
from hemap_bringup.ros import driver_launching as robot
from hemap_bringup.ros.launching import end_launch
from hemap_site.tags.layout import TagLayout

ARGUMENTS = {
    "out": ("", "The bag's folder; empty for surveys/DATE_TIME"),
    "tag_family": ("36h11", "Of the tags in the space"),
    "tag_size": ("0.16", "The side of a tag's black square, in metres"),
}
# Tags are detected as you drive, so the colour images, three times the size of the rest, stay out.
RECORDED = (
    "odom_topic",
    "depth_topic",
    "depth_info_topic",
    "colour_info_topic",
    "detections_topic",
)


def processes(context):
    given = context.launch_configurations
    out = given["out"] or f"surveys/{datetime.now():%Y-%m-%d_%H-%M-%S}"
    config = robot.write_config(context, robot.mount_settings(context))
    camera = load_settings(RobotSettings, given["profile"], Path(config)).camera
    tags = TagLayout(given["tag_family"], robot.number(context, "tag_size"), ())
    yield from robot.drivers(context, tags, camera)
    yield robot.record_bag(context, out, RECORDED, on_exit=end_launch)
    yield LogInfo(msg=f"Drive, press Ctrl-C, and then run `hemap survey` on {out}")


def generate_launch_description():
    return LaunchDescription(
        [
            *robot.declare({**ARGUMENTS, **robot.DRIVER_ARGUMENTS}),
            OpaqueFunction(function=lambda context: list(processes(context))),
        ]
    )
