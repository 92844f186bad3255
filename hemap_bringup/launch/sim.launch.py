"""A whole inspection in the embedded simulator. It takes inspection.launch.py's arguments too."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from hemap_bringup.jobs.config import load_settings
from hemap_bringup.ros.driver_launching import flag
from hemap_bringup.ros.launching import (
    end_launch,
    process_environment,
    settings_parameters,
    site_folder,
)
from hemap_common.errors import InputError
from hemap_sim.settings import TRIALS, Settings

ARGUMENTS = {
    "site": ("", "A folder from `hemap site`, a site spec or a mesh; empty for the built-in tank"),
    "objects": ("tools", "A set, as for `hemap simulate --objects`, or an objects file"),
    "trial": ("standard", "standard, harsh, field or worn"),
    "seed": ("0", "For the objects' places, the noise and the planner"),
    "speed": ("3.0", "Simulated seconds in a second, at most"),
    "clock_waits": ("true", "Hold the clock for a late controller; a real robot's does not"),
    "battery_runtime": ("9000", "Seconds from a full battery to 0%; the motors stop at 28%"),
    "colour_lead": ("0", "Seconds by which colour is taken before depth; a D435's is up to 0.083"),
    "robot_frame": ("base_link", "The simulated robot's name for its base frame"),
    "namespace": ("", "Of every node and topic, tf included"),
    "profile": ("default", "default or paper"),
    "config": ("", "Settings that override the profile's, as for `hemap simulate --config`"),
    "start_mission": ("true", "Start a mission as soon as the stack is up"),
    "exit_when_done": ("true", "End the launch when that mission has its report"),
}


def world_parameters(trial, profile, config):
    """The trial's world, with what the file changes in it: even back to a default."""
    if trial not in TRIALS:
        raise InputError(f"There is no trial '{trial}'. Choose from: {', '.join(TRIALS)}.")
    path = Path(config).expanduser() if config else None
    world = load_settings(Settings, profile, path, preset=TRIALS[trial]).world
    return {f"world.{name}": value for name, value in world.model_dump().items()}


def simulator(context):
    value = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    world = world_parameters(value["trial"], value["profile"], value["config"])
    site = str(site_folder(value["site"]))
    parameters = settings_parameters(value["profile"], value["config"]) | {
        **world,
        "site": site,
        "objects": value["objects"],
        "seed": int(value["seed"]),
        "speed": float(value["speed"]),
        "clock_waits": flag(context, "clock_waits"),
        "battery_runtime": float(value["battery_runtime"]),
        "colour_lead": float(value["colour_lead"]),
        "robot_frame": value["robot_frame"],
        "autostart": True,
        "bond": False,
    }
    return [
        # Built once, for the simulator and the stack alike.
        SetLaunchConfiguration("site", site),
        Node(
            package="hemap_sim",
            executable="simulator",
            namespace=value["namespace"] or None,
            parameters=[parameters],
            remappings=[("/tf", "tf"), ("/tf_static", "tf_static")],
            output="screen",
            additional_env=process_environment(),
            on_exit=end_launch,
        ),
    ]


def generate_launch_description():
    stack = PythonLaunchDescriptionSource(str(Path(__file__).with_name("inspection.launch.py")))
    simulated = {
        "use_sim_time": "true",
        "time_scale": LaunchConfiguration("speed"),
        "reliable_images": "true",
    }
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, (default, description) in ARGUMENTS.items()
            ),
            OpaqueFunction(function=simulator),
            IncludeLaunchDescription(stack, launch_arguments=simulated.items()),
        ]
    )
