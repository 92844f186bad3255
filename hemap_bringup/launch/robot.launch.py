"""An inspection on a TurtleBot3 with a D435. It takes inspection.launch.py's arguments too."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource

from hemap_bringup.jobs.config import load_settings
from hemap_bringup.jobs.settings import RobotSettings
from hemap_bringup.ros import driver_launching as robot
from hemap_bringup.ros.launching import end_launch, site_folder
from hemap_common.errors import InputError
from hemap_site.store import load_site

ARGUMENTS = {
    "site": ("", "A folder from `hemap site`, a site spec or a mesh; empty for the built-in tank"),
    "host": (("all", "robot", "station"), "What runs here. The station has the planner and RViz"),
    "start": (("tag", "site", "rviz"), "Of the start pose. With no tags, tag means site"),
    "preflight": (("false", "true"), "Only start the drivers, check them, and end"),
    "calibrate": (("false", "true"), "A preflight that then writes the file `calibration`"),
    "tag_detector": (("auto", "apriltag_ros", "none"), "auto starts it if the site lists tags"),
    "reliable_images": ("", "Ask for lost images again; empty for true unless camera:=none"),
}
# No image crosses the network, and a robot that loses it keeps its pose and its run folder.
HOSTS = {
    "all": {},
    "robot": {"planner": "false"},
    "station": {"navigation": "false", "estimation": "false"},
}


def processes(context):
    given = context.launch_configurations
    # Fast DDS drops large best-effort messages. Our drivers are reliable; another's may not be.
    given["reliable_images"] = given["reliable_images"] or str(given["camera"] != "none").lower()
    calibrate = robot.flag(context, "calibrate")
    if calibrate and not given["calibration"]:
        raise InputError("calibrate:=true needs a file to write: add calibration:=FILE.")
    site = site_folder(given["site"])
    config = robot.write_config(context, robot.mount_settings(context))
    camera = load_settings(RobotSettings, given["profile"], Path(config)).camera
    tags = load_site(site).tags
    if calibrate and not tags.tags:
        raise InputError(
            "calibrate:=true needs a site with a tag. With no tags, leave it out: each mission "
            "measures the camera's mounting against the lidar."
        )
    if given["tag_detector"] == "auto":
        given["tag_detector"] = "apriltag_ros" if tags.tags else "none"
    if given["host"] != "station":
        yield from robot.drivers(context, tags, camera)
    if calibrate or robot.flag(context, "preflight"):
        parameters = {"site": str(site), "reliable_images": robot.flag(context, "reliable_images")}
        parameters["calibration"] = given["calibration"] if calibrate else ""
        yield robot.node(context, "hemap_bringup", "preflight", parameters, on_exit=end_launch)
        return
    arguments = {"site": str(site), "config": config, **HOSTS[given["host"]]}
    if given["host"] == "station":
        arguments["rviz"] = given.get("rviz", "true")
    stack = PythonLaunchDescriptionSource(str(Path(__file__).with_name("inspection.launch.py")))
    yield IncludeLaunchDescription(stack, launch_arguments=arguments.items())


def generate_launch_description():
    return LaunchDescription(
        [
            *robot.declare(robot.DRIVER_ARGUMENTS | ARGUMENTS),
            OpaqueFunction(function=lambda context: list(processes(context))),
        ]
    )
