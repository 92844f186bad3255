"""The robot's drivers, for the launch files that share them."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import Action, LaunchContext
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    SetEnvironmentVariable,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace, SetRemap
from pydantic import ValidationError

from hemap_bringup.calibration import Calibration, read_calibration
from hemap_bringup.jobs.realsense import RealSenseSettings
from hemap_bringup.ros.launching import (
    TOPICS,
    end_launch,
    process_environment,
    scratch_folder,
    settings_parameters,
)
from hemap_common.errors import InputError
from hemap_common.sensors.camera import CameraSettings
from hemap_site.tags.layout import TagLayout

Arguments = Mapping[str, tuple[str | tuple[str, ...], str]]
"""By name: the default, or the choices with the default first; and a description."""

_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
_LIDAR_DRIVERS = {
    "LDS-01": "hls_lfcd_lds_driver",
    "LDS-02": "ld08_driver",
    "LDS-03": "coin_d4_driver",
}
"""turtlebot3_bringup starts these, but depends only on the first."""
_SETTINGS = {
    "height": "camera.height",
    "forward": "camera.forward",
    "pitch": "camera.pitch",
    "delay": "slam.camera_delay",
    "readout": "slam.camera_readout",
}

DRIVER_ARGUMENTS: Arguments = {
    "base": (("turtlebot3", "none"), "The driver of the wheels and the lidar"),
    "usb_port": ("/dev/ttyACM0", "Of the TurtleBot3's OpenCR board"),
    "wheel_odometry": (("true", "false"), "false if another source sends odom -> base on tf"),
    "camera": (("realsense2_camera", "pyrealsense2", "none"), "The camera's driver"),
    "camera_recording": ("", "A .bag of the RealSense SDK, to play in place of the camera"),
    "camera_rate": ("6", "Frames a second: 6, 15 or 30"),
    "camera_exposure": ("", "Seconds, of colour; empty for 0.01, and 0 for automatic"),
    "camera_gain": ("", "Of colour, from 0 to 128; empty for 64"),
    "camera_projector": ("", "Milliwatts of infrared, from 0 to 360; empty for 150"),
    "tag_detector": (("apriltag_ros", "none"), "What publishes the tag detections"),
    "footprint_frame": ("base_footprint", "The frame on the floor, under the middle of the axle"),
    "camera_frame": ("camera_link", "The root of the camera's frames; none if tf has its mounting"),
    "camera_height": ("", "Metres from the floor to the depth lens; empty for the setting's"),
    "camera_forward": ("", "Metres from the axle to that lens; empty for the setting's"),
    "camera_pitch": ("", "Radians of downward tilt; empty for the setting's"),
    "camera_left": ("", "Metres from the robot's middle to that lens; empty for 0"),
    "camera_roll": ("", "Radians by which its right side is down; empty for 0"),
    "camera_yaw": ("", "Radians by which it is turned to the left; empty for 0"),
    "calibration": ("", "A file from calibrate:=true. It fills the empty camera_* arguments"),
    "namespace": ("", "Of every node and topic, tf included"),
    "use_sim_time": ("false", "Follow /clock"),
    "profile": ("default", "default or paper"),
    "config": ("", "Settings that override the profile's, as for `hemap simulate --config`"),
    **{name: (default, "A topic of the robot") for name, default in TOPICS.items()},
}


def declare(arguments: Arguments) -> Iterator[DeclareLaunchArgument]:
    for name, (values, description) in arguments.items():
        default, choices = (values, None) if isinstance(values, str) else (values[0], list(values))
        yield DeclareLaunchArgument(
            name, default_value=default, choices=choices, description=description
        )


def write_config(context: LaunchContext, overrides: Mapping[str, Any]) -> str:
    """A `config:=` file with the launch's own, and `overrides` by dotted name on top."""
    given = context.launch_configurations
    values = settings_parameters(given["profile"], given["config"]) | dict(overrides)
    del values["profile"]
    path = scratch_folder() / "launch arguments.yaml"
    path.write_text(yaml.safe_dump(values))
    return str(path)


def mount_settings(context: LaunchContext) -> dict[str, float]:
    """The settings that the calibration and the `camera_*` arguments override."""
    mount = _mount(context)
    return {setting: mount[name] for name, setting in _SETTINGS.items() if name in mount}


def _mount(context: LaunchContext) -> dict[str, float]:
    """The fields of a `Calibration` that were given."""
    given, mount = context.launch_configurations, {}
    if given["calibration"] and given.get("calibrate") != "true":
        mount = read_calibration(given["calibration"]).model_dump()
    typed = [name for name in Calibration.model_fields if given.get(f"camera_{name}")]
    return mount | {name: number(context, f"camera_{name}") for name in typed}


def number(context: LaunchContext, name: str) -> float:
    text = context.launch_configurations[name]
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name}:={text} is not a number.") from None


def flag(context: LaunchContext, name: str) -> bool:
    return context.launch_configurations[name].lower() in ("true", "1")


def node(
    context: LaunchContext,
    package: str,
    executable: str,
    parameters: Mapping[str, Any],
    remappings: Mapping[str, str] | None = None,
    **options: Any,
) -> Node:
    """A node in the launch's namespace, with the launch's names for the robot's topics."""
    share(package)
    given = context.launch_configurations
    topics = {default: given.get(name, default) for name, default in TOPICS.items()}
    topics |= remappings or {}
    return Node(
        package=package,
        executable=executable,
        namespace=given["namespace"] or None,
        parameters=[{"use_sim_time": flag(context, "use_sim_time"), **parameters}],
        remappings=[*_TF, *((ours, name) for ours, name in topics.items() if name != ours)],
        output="screen",
        additional_env=process_environment(),
        **options,
    )


def share(package: str) -> Path:
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        remedy = f"sudo apt install ros-humble-{package.replace('_', '-')}"
        raise InputError(f"The ROS package {package} is not installed. Run: {remedy}") from None


def tag_detector(context: LaunchContext, tags: TagLayout, **parameters: Any) -> Node:
    given = context.launch_configurations
    image, info = (given.get(name, TOPICS[name]) for name in ("colour_topic", "colour_info_topic"))
    # image_transport looks for camera_info beside the image.
    beside = image.rpartition("/")[0] + "/" * ("/" in image) + "camera_info"
    return node(
        context,
        "apriltag_ros",
        "apriltag_node",
        {"family": tags.family, "size": tags.size, "qos_profile": "sensor_data", **parameters},
        {"image_rect": image, beside: info},
        on_exit=end_launch,
    )


def record_bag(
    context: LaunchContext,
    out: str,
    arguments: Iterable[str],
    others: Iterable[str] = (),
    **options: Any,
) -> Action:
    """Record `tf_static`, the topics that the launch `arguments` name, and `others`."""
    folder = Path(out).expanduser().absolute()
    if folder.exists():
        raise InputError(f"{folder} already exists. Choose another folder for the bag.")
    share("ros2bag")
    names = ["tf_static", *others, *(context.launch_configurations[name] for name in arguments)]
    topics = [absolute(context, name) for name in names]
    return ExecuteProcess(
        cmd=["ros2", "bag", "record", "--output", str(folder), *topics],
        name="bag",
        output="screen",
        sigterm_timeout="30",
        **options,
    )


def drivers(context: LaunchContext, tags: TagLayout, camera: CameraSettings) -> Iterator[Action]:
    """The processes that `DRIVER_ARGUMENTS` ask for."""
    given = context.launch_configurations
    if given["base"] == "turtlebot3":
        yield _turtlebot3(context)
    if given["camera"] == "realsense2_camera":
        yield _realsense2_camera(context)
    elif given["camera"] == "pyrealsense2":
        parameters = _camera_settings(context).model_dump()
        yield node(context, "hemap_bringup", "realsense", parameters, on_exit=end_launch)
    if given["camera_frame"] != "none":
        mount = _mount(context)
        mounting = {
            "x": camera.forward,
            "y": mount.get("left", 0.0),
            "z": camera.height,
            "roll": mount.get("roll", 0.0),
            "pitch": camera.pitch,
            "yaw": mount.get("yaw", 0.0),
            "frame-id": given["footprint_frame"],
            "child-frame-id": given["camera_frame"],
        }
        words = [word for key, value in mounting.items() for word in (f"--{key}", str(value))]
        yield node(context, "tf2_ros", "static_transform_publisher", {}, arguments=words)
    if given["tag_detector"] == "apriltag_ros":
        reliable = given.get("reliable_images", str(given["camera"] != "none")).lower()
        profile = "default" if reliable in ("true", "1") else "sensor_data"
        yield tag_detector(context, tags, qos_profile=profile)


def _turtlebot3(context: LaunchContext) -> Action:
    folder = share("turtlebot3_bringup")
    model = os.environ.get("TURTLEBOT3_MODEL", "burger")
    if "LDS_MODEL" not in os.environ:
        raise InputError("Set LDS_MODEL to the lidar's model, such as: export LDS_MODEL=LDS-02")
    share(_LIDAR_DRIVERS.get(os.environ["LDS_MODEL"], _LIDAR_DRIVERS["LDS-01"]))
    arguments = {"usb_port": context.launch_configurations["usb_port"]}
    topics = ["scan_topic", "cmd_vel_topic", "battery_topic"]
    if flag(context, "wheel_odometry"):
        topics.append("odom_topic")
    else:
        # Two sources of one transform would fight. The file repeats a key, so it is edited as text.
        choices = folder / "param/humble" / f"{model}.yaml", folder / "param" / f"{model}.yaml"
        text = (choices[0] if choices[0].exists() else choices[1]).read_text()
        quiet = scratch_folder() / "turtlebot3.yaml"
        quiet.write_text(text.replace("publish_tf: true", "publish_tf: false"))
        arguments["tb3_param_dir"] = str(quiet)
    remappings = {TOPICS[name]: context.launch_configurations[name] for name in topics}
    remappings.setdefault("odom", "wheel_odom")
    choice = SetEnvironmentVariable("TURTLEBOT3_MODEL", model)
    return _include(context, folder / "launch/robot.launch.py", arguments, remappings, choice)


def _camera_settings(context: LaunchContext) -> RealSenseSettings:
    given = context.launch_configurations
    names = "recording", "rate", "exposure", "gain", "projector"
    typed = {name: given[f"camera_{name}"] for name in names if given[f"camera_{name}"]}
    try:
        return RealSenseSettings.model_validate_strings(typed)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"camera_{first['loc'][0]}:={first['input']}: {first['msg']}.") from None


def _realsense2_camera(context: LaunchContext) -> Action:
    given, camera = context.launch_configurations, _camera_settings(context)
    # With enable_sync, the driver would give depth the stamp of colour, up to half a period off.
    arguments = {"enable_sync": "false"}
    if camera.recording:
        arguments["rosbag_filename"] = camera.recording
    else:
        # The driver's launch file has no arguments for most of these.
        options = {
            f"{module}.{name}": value
            for module, values in camera.options().items()
            for name, value in values.items()
        }
        config = scratch_folder() / "realsense.yaml"
        config.write_text(yaml.safe_dump(options))
        arguments |= {
            "depth_module.depth_profile": f"848x480x{camera.rate}",
            "rgb_camera.color_profile": f"1280x720x{camera.rate}",
            "config_file": str(config),
        }
    # The node is camera/camera, and these topics are private to it.
    remappings = {
        TOPICS[name].replace("camera/camera", "~"): absolute(context, given[name])
        for name in ("depth_topic", "depth_info_topic", "colour_topic", "colour_info_topic")
    }
    file = share("realsense2_camera") / "launch/rs_launch.py"
    return _include(context, file, arguments, remappings)


def _include(
    context: LaunchContext,
    file: Path,
    arguments: dict[str, str],
    remappings: dict[str, str],
    *first: Action,
) -> Action:
    """Another package's launch file, which must not see our arguments: some share its names."""
    namespace = context.launch_configurations["namespace"]
    tf = [(name, absolute(context, ours)) for name, ours in _TF]
    return GroupAction(
        [
            *first,
            *(SetEnvironmentVariable(*entry) for entry in process_environment().items()),
            *([PushRosNamespace(namespace)] if namespace else []),
            *(SetRemap(name, ours) for name, ours in [*tf, *remappings.items()]),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(file)), launch_arguments=arguments.items()
            ),
        ],
        forwarding=False,
    )


def absolute(context: LaunchContext, topic: str) -> str:
    """A topic's full name in the launch's namespace."""
    levels = filter(None, context.launch_configurations["namespace"].split("/"))
    return topic if topic.startswith("/") else "/".join(["", *levels, topic])
