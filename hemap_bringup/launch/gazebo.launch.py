"""A whole inspection in Gazebo Fortress. It takes inspection.launch.py's arguments too."""

import os
import shutil
import uuid
from pathlib import Path

from launch import LaunchDescription
from launch.actions import (
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
)
from launch.event_handlers import OnProcessIO
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.parameter_descriptions import ParameterValue

from hemap_bringup.jobs.config import load_settings
from hemap_bringup.jobs.simulation import leave_objects
from hemap_bringup.ros import driver_launching as robot
from hemap_bringup.ros.launching import TOPICS, end_launch, scratch_folder, site_folder
from hemap_common.errors import InputError
from hemap_sim.gazebo.export import write_world
from hemap_sim.settings import Settings
from hemap_site.store import load_site

ARGUMENTS = {
    "site": ("", "A folder from `hemap site`, a site spec or a mesh; empty for the built-in tank"),
    "objects": ("tools", "tools, large, small, flat, mixed, none, or an objects file"),
    "seed": ("0", "For the objects' places, the noise and the planner"),
    "headless": (("false", "true"), "Run Gazebo's server without its window"),
    "speed": ("", "Simulated seconds in a second, at most; empty for gazebo.real_time_factor"),
    "namespace": ("", "Of every node and topic, tf included"),
    "profile": ("default", "default or paper"),
    "config": ("", "Settings that override the profile's, as for `hemap simulate --config`"),
    "start_mission": ("true", "Start a mission as soon as the stack is up"),
    "exit_when_done": ("true", "End the launch when that mission has its report"),
}
# Gazebo's topic: its types, as parameter_bridge spells them, and the real driver's topic.
BRIDGE = {
    "/cmd_vel": ("geometry_msgs/msg/Twist]ignition.msgs.Twist", "cmd_vel"),
    "/odom": ("nav_msgs/msg/Odometry[ignition.msgs.Odometry", "odom"),
    "/tf": ("tf2_msgs/msg/TFMessage[ignition.msgs.Pose_V", "tf"),
    "/joint_states": ("sensor_msgs/msg/JointState[ignition.msgs.Model", "joint_states"),
    "/scan": ("sensor_msgs/msg/LaserScan[ignition.msgs.LaserScan", "scan"),
    "/camera/color/image": ("sensor_msgs/msg/Image[ignition.msgs.Image", TOPICS["colour_topic"]),
    "/camera/depth/image": ("sensor_msgs/msg/Image[ignition.msgs.Image", "simulator/exact_depth"),
    "/camera/color/camera_info": (
        "sensor_msgs/msg/CameraInfo[ignition.msgs.CameraInfo",
        TOPICS["colour_info_topic"],
    ),
    "/camera/depth/camera_info": (
        "sensor_msgs/msg/CameraInfo[ignition.msgs.CameraInfo",
        TOPICS["depth_info_topic"],
    ),
    "/model/burger/pose": ("geometry_msgs/msg/PoseStamped[ignition.msgs.Pose", "simulator/pose"),
}
# Xvfb has no GPU, and Mesa's anisotropic filter on a CPU slows a textured world twentyfold.
PLAIN_FILTER = "-GL_EXT_texture_filter_anisotropic -GL_ARB_texture_filter_anisotropic"


def processes(context):
    given = context.launch_configurations
    speed = {"gazebo.real_time_factor": robot.number(context, "speed")} if given["speed"] else {}
    settings = load_settings(Settings, given["profile"], Path(robot.write_config(context, speed)))
    folder, seed = site_folder(given["site"]), int(given["seed"])
    site = load_site(folder)
    objects = leave_objects(site, given["objects"], seed)
    world = write_world(scratch_folder(), site, objects, settings, seed)

    # Gazebo's topics ignore ROS's namespaces and domains, so two launches would share a robot.
    partition = os.environ.get("IGN_PARTITION", f"hemap_{uuid.uuid4().hex}")
    yield SetEnvironmentVariable("IGN_PARTITION", partition)
    yield from gazebo(world, robot.flag(context, "headless"))
    given["use_sim_time"] = "false"  # These pass stamps on, and need no clock.
    bridged = dict(BRIDGE)
    if given.get("rviz", "false").lower() not in ("true", "1"):
        del bridged["/joint_states"]  # It comes at every physics step, only to turn drawn wheels.
    yield robot.node(
        context,
        "ros_gz_bridge",
        "parameter_bridge",
        {},
        {theirs: ours for theirs, (_, ours) in bridged.items()},
        arguments=[f"{topic}@{types}" for topic, (types, _) in bridged.items()],
        on_exit=end_launch,
    )
    yield robot.node(context, "hemap_sim", "clock", {})
    noise = {"seed": seed, "world.depth_noise": settings.world.depth_noise}
    yield robot.node(context, "hemap_sim", "depth_noise", noise)
    if site.tags.tags:
        yield robot.tag_detector(context, site.tags, qos_profile="default")
    given["use_sim_time"] = "true"
    description = ParameterValue(world.with_name("burger.urdf").read_text(), value_type=str)
    yield robot.node(
        context,
        "robot_state_publisher",
        "robot_state_publisher",
        {"robot_description": description},
    )
    stack = PythonLaunchDescriptionSource(str(Path(__file__).with_name("inspection.launch.py")))
    simulated = {
        "site": str(folder),
        "time_scale": str(settings.gazebo.real_time_factor),
        "reliable_images": "true",
    }
    yield IncludeLaunchDescription(stack, launch_arguments=simulated.items())


def gazebo(world, headless):
    if not shutil.which("ign"):
        raise InputError(
            "Gazebo Fortress is not installed. Run: sudo apt install ros-humble-ros-gz"
        )

    def start(display, **environment):
        return ExecuteProcess(
            cmd=["ign", "gazebo", "--force-version", "6", "-r", *["-s"] * headless, str(world)],
            name="gazebo",
            output="screen",
            additional_env={"DISPLAY": display, **environment},
            on_exit=end_launch,
        )

    if os.environ.get("DISPLAY"):
        yield start(os.environ["DISPLAY"])
        return
    if not headless or not shutil.which("Xvfb"):
        raise InputError(
            "There is no display, and Gazebo's cameras need one. "
            "Run `sudo apt install xvfb`, and launch with headless:=true."
        )
    # It prints the number of the display that it took. xvfb-run would not pass Ctrl-C on.
    screen = ExecuteProcess(
        cmd=["Xvfb", "-displayfd", "1", "-screen", "0", "640x480x24", "-nolisten", "tcp"],
        on_exit=end_launch,
    )

    def on_number(event):
        if not event.text.strip():
            return None
        return start(f":{int(event.text)}", MESA_EXTENSION_OVERRIDE=PLAIN_FILTER)

    yield RegisterEventHandler(OnProcessIO(target_action=screen, on_stdout=on_number))
    yield screen


def generate_launch_description():
    return LaunchDescription(
        [
            *robot.declare(ARGUMENTS),
            OpaqueFunction(function=lambda context: list(processes(context))),
        ]
    )
