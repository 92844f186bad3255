"""What the launch files work out before they start any node."""

import atexit
import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from launch import Action, LaunchContext
from launch.actions import Shutdown
from launch.events.process import ProcessExited
from launch.logging import get_logger

from hemap_bringup.jobs.config import changed_settings
from hemap_bringup.ros import dds_profile
from hemap_common.errors import HemapError
from hemap_common.files.documents import read_yaml
from hemap_site.build import build_site
from hemap_site.builtin import builtin_tank
from hemap_site.spec import read_spec
from hemap_site.store import load_site, save_site

TOPICS = {
    "odom_topic": "odom",
    "scan_topic": "scan",
    "cmd_vel_topic": "cmd_vel",
    "battery_topic": "battery_state",
    "detections_topic": "detections",
    "depth_topic": "camera/camera/depth/image_rect_raw",
    "depth_info_topic": "camera/camera/depth/camera_info",
    "colour_topic": "camera/camera/color/image_raw",
    "colour_info_topic": "camera/camera/color/camera_info",
}
"""The launch argument for each topic of the robot, and the name that the nodes use for it."""

_WALL_CLOCK_RATES = (
    *("controller_frequency", "update_frequency", "cycle_frequency", "smoothing_frequency"),
    # These limits are applied once a cycle, by that cycle's period.
    *("max_angular_accel", "max_accel", "max_decel"),
)
_RESPAWNS = 5
_PARTICIPANTS = itertools.count(119, -1)
"""From the last of a DDS domain's identifiers. Other processes take them from the first."""


def end_launch(event: ProcessExited, context: LaunchContext) -> Shutdown | None:
    """An `on_exit` for a process without which the launch has no purpose."""
    if context.is_shutdown:
        return None
    if event.returncode:
        # Raising is the one way to make `ros2 launch` exit with a failure.
        raise HemapError(f"{event.process_name} failed. Its reason is above.")
    return Shutdown(reason=f"{event.process_name} has ended.")


def respawning(make: Callable[..., Action], left: int = _RESPAWNS) -> Action:
    """`make(again, on_exit)` gives a process, which is made anew when it crashes.

    Launch's own respawning would repeat a refusal of bad input for ever, and could not tell a
    node that no lifecycle manager will start it this time.
    """

    def on_exit(event: ProcessExited, context: LaunchContext) -> Action | None:
        if context.is_shutdown or event.returncode in (0, 2) or left == 0:
            return None
        return respawning(make, left - 1)

    return make(left < _RESPAWNS, on_exit)


def process_environment(respawned: bool = False) -> dict[str, str]:
    """What to add to the environment of a node. A user's own Fast DDS profile is left in force."""
    # Idle BLAS threads spin, and take the cores that the control loop needs.
    environment = {"OPENBLAS_NUM_THREADS": "1"}
    if dds_profile.user_has_profile():
        return environment
    # Fast DDS would give it the dead process's shared-memory port, where some messages never come.
    participant = next(_PARTICIPANTS) if respawned else -1
    return environment | {dds_profile.VARIABLE: str(_profile_file(participant))}


@cache
def _profile_file(participant: int) -> Path:
    path = scratch_folder() / "fastdds.xml"
    path.write_text(dds_profile.profile_text(_large_segments_fit(), participant))
    return path


@cache
def _large_segments_fit() -> bool:
    """Asked once, before this launch's own processes have taken theirs."""
    if not (fit := dds_profile.segments_fit()):
        get_logger("hemap").warning(
            "/dev/shm has too little room for Fast DDS to carry images well, so the guard may "
            "stop the robot often. With Docker, add --shm-size=1g."
        )
    return fit


def scratch_folder() -> Path:
    """A folder that lasts as long as the launch."""
    folder = Path(tempfile.mkdtemp(prefix="hemap_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def site_folder(site: str) -> Path:
    """The folder for a `site:=` argument: a built site, a spec, a mesh, or nothing for the tank."""
    path = Path(site).expanduser().absolute()
    if site and not path.is_file():
        load_site(path)  # So that a bad one is refused once, and by name.
        return path
    folder = scratch_folder() / "site"
    save_site(build_site(read_spec(path)) if site else builtin_tank(), folder)
    return folder


def settings_parameters(profile: str, config: str) -> dict[str, Any]:
    """`profile`, and what a `--config` file changes in it, as ROS parameters."""
    changed = changed_settings(profile, Path(config).expanduser() if config else None)
    return {"profile": profile, **changed}


def adapted_parameters(
    file: Path, namespace: str, values: dict[str, Any], topics: dict[str, str], time_scale: float
) -> Path:
    """A copy of a parameter file, fitted to one launch.

    `values` replace the parameters of those names, `topics` rename the costmaps' sources, and
    the rates that Nav2 keeps on the wall clock follow a simulation at `time_scale`.
    """
    tree = read_yaml(file, dict[str, Any])
    for level in _levels(tree):
        for name, value in level.items():
            if name in values:
                level[name] = values[name]
            elif name == "global_frame" and value == "odom":
                level[name] = values.get("odom_frame_id", value)
            elif name == "topic" and isinstance(value, str):
                # A costmap has a namespace of its own, so a relative name would miss.
                topic = topics.get(value, value)
                level[name] = topic if topic.startswith("/") else f"{namespace}/{topic}"
            elif name in _WALL_CLOCK_RATES:
                level[name] = np.multiply(value, time_scale).tolist()
        if level.get("type") == "circle" and level.get("action_type") == "approach":
            level["radius"] = values.get("robot_radius", level.get("radius"))
        if "ros__parameters" in level:
            level["ros__parameters"]["use_sim_time"] = values["use_sim_time"]
    path = scratch_folder() / "parameters.yaml"
    nested = {name if name.startswith("/") else f"{namespace}/{name}": tree[name] for name in tree}
    path.write_text(yaml.safe_dump(nested))
    return path


def _levels(tree: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield tree
    for value in tree.values():
        if isinstance(value, dict):
            yield from _levels(value)
