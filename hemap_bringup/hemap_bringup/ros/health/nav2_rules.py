"""What a mission needs of Nav2's settings. A drive that fails on one looks like a blocked way."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

BASE_FRAMES = {
    "bt_navigator": "robot_base_frame",
    "behavior_server": "robot_base_frame",
    "local_costmap/local_costmap": "robot_base_frame",
    "global_costmap/global_costmap": "robot_base_frame",
    "collision_monitor": "base_frame_id",
}
"""By node, the parameter that names the robot's frame."""
_PLUGIN_PORTS = {
    "planner_id": ("planner_server", "planner_plugins"),
    "controller_id": ("controller_server", "controller_plugins"),
    "goal_checker_id": ("controller_server", "goal_checker_plugins"),
}
_MIN_SERVER_TIMEOUT = 1000
"""Milliseconds that a Python server may take to acknowledge a goal."""
_MAX_GOAL_TOLERANCE = 0.15
"""Metres that waypoints keep from the next region. A robot that stops farther off may be in it."""

Parameter = Callable[[str, str], Any]
"""The value, given a node and a parameter's name; None if there is no such thing."""


def tree_nodes(path: Path, share: Callable[[str], str]) -> list[ElementTree.Element]:
    """The elements of a tree and of the files that it includes.

    `share` gives a package's folder. What cannot be read here is left to bt_navigator, which may
    be on another host.
    """
    nodes: list[ElementTree.Element] = []
    files = [path.resolve()]
    for file in files:
        with suppress(OSError, ElementTree.ParseError, LookupError, ValueError):
            for node in ElementTree.parse(file).iter():
                nodes.append(node)
                if node.tag == "include":
                    folder = share(node.attrib["ros_pkg"]) if node.get("ros_pkg") else file.parent
                    if (included := Path(folder, node.attrib["path"]).resolve()) not in files:
                        files.append(included)
    return nodes


def setting_faults(parameter: Parameter, tree: list[ElementTree.Element]) -> Iterator[str]:
    """A sentence for each of Nav2's settings with which `tree` cannot run."""
    timeout = parameter("bt_navigator", "default_server_timeout")
    if timeout is not None and timeout < _MIN_SERVER_TIMEOUT:
        yield (
            f"bt_navigator's default_server_timeout is {timeout} ms, which HEMaP's servers would "
            f"miss. Set it to {_MIN_SERVER_TIMEOUT} or more."
        )
    libraries = parameter("bt_navigator", "plugin_lib_names")
    if libraries is not None and "hemap_bt_nodes" not in libraries:
        yield "bt_navigator's plugin_lib_names lacks hemap_bt_nodes. Add it."
    for port, (server, listing) in _PLUGIN_PORTS.items():
        loaded = parameter(server, listing)
        for name in _literals(tree, port):
            if loaded is not None and name not in loaded:
                yield (
                    f"The tree asks for the {port} '{name}', but {server}'s {listing} has only: "
                    f"{', '.join(loaded)}. Add a plugin of that name."
                )
    for name in _literals(tree, "goal_checker_id"):
        tolerance = parameter("controller_server", f"{name}.xy_goal_tolerance")
        if tolerance is not None and tolerance > _MAX_GOAL_TOLERANCE:
            yield (
                f"controller_server's {name}.xy_goal_tolerance is {tolerance:g} m, so the robot "
                f"would stop short of its waypoints. Set it to {_MAX_GOAL_TOLERANCE:g} or less."
            )


def base_frames(parameter: Parameter, tree: list[ElementTree.Element]) -> Mapping[str, str]:
    """The robot's frame, by the setting that names it."""
    frames = {f"{node}'s {name}": parameter(node, name) for node, name in BASE_FRAMES.items()}
    for node in tree:
        # This one ignores bt_navigator's parameter.
        if node.get("ID", node.tag) == "RemovePassedGoals":
            frame = node.get("robot_base_frame", "base_link")
            frames["RemovePassedGoals's port robot_base_frame"] = frame
    return {name: frame for name, frame in frames.items() if frame and frame[0] != "{"}


def _literals(tree: list[ElementTree.Element], port: str) -> list[str]:
    values = {node.get(port, "") for node in tree}
    return sorted(value for value in values if value and value[0] != "{")
