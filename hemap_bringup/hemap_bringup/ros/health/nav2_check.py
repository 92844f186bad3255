"""Asks the Nav2 that is running for its settings, before a mission lets the robot move."""

import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import rclpy
from ament_index_python.packages import get_package_share_directory
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from tf2_ros import Buffer, TransformListener

from hemap_bringup.ros.health import nav2_rules
from hemap_bringup.ros.health.watchdog import GUARD
from hemap_common.errors import InputError

_PATIENCE = 5.0
"""Seconds for a node to answer, or for a transform to come."""
_DRIVERS = "controller_server", "behavior_server", "velocity_smoother", "collision_monitor"
_VALUE_FIELDS = {2: "integer_value", 3: "double_value", 4: "string_value", 9: "string_array_value"}
"""By the constants of rcl_interfaces' ParameterType."""


def check_nav2(namespace: str, tree: Path, map_frame: str, guarded: bool) -> None:
    """Raise `InputError` with every setting that would stop `tree`, or bypass the guard.

    A server that is absent or silent is passed over, since the mission's watch names those.
    """
    # A node of its own, so that the mission server does not go on hearing the busy tf topic.
    node = rclpy.create_node(
        "hemap_nav2_check", namespace=namespace, start_parameter_services=False, enable_rosout=False
    )
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        faults = list(_Inquiry(node, executor).faults(tree, map_frame, guarded))
    finally:
        executor.shutdown()
        node.destroy_node()
    if faults:
        raise InputError("\n".join(["Nav2 is not set up for HEMaP.", *faults]))


class _Inquiry:
    def __init__(self, node: Node, executor: SingleThreadedExecutor) -> None:
        self._node, self._executor, self._tf = node, executor, Buffer()
        self._listener = TransformListener(self._tf, node)
        names = node.get_node_names_and_namespaces()
        self._running = {f"{namespace.rstrip('/')}/{name}" for name, namespace in names}
        self._client = cache(lambda name: node.create_client(GetParameters, name))

    def faults(self, tree: Path, map_frame: str, guarded: bool) -> Iterator[str]:
        nodes = nav2_rules.tree_nodes(tree, get_package_share_directory)
        yield from nav2_rules.setting_faults(self._parameter, nodes)
        frames = nav2_rules.base_frames(self._parameter, nodes)

        def unlinked() -> list[str]:
            linked = self._tf.can_transform
            return [name for name, frame in frames.items() if not linked(map_frame, frame, Time())]

        self._spin_until(lambda: not unlinked())
        # With no map frame at all, the fault is the SLAM's or the odometry's.
        if f"parent: '{map_frame}'" in self._tf.all_frames_as_yaml():
            for name in unlinked():
                yield (
                    f"{name} is '{frames[name]}', but tf does not link that frame to "
                    f"'{map_frame}'. Name the robot's own; our launch files take base_frame:=."
                )
        if guarded:
            yield from self._wiring_faults()

    def _wiring_faults(self) -> Iterator[str]:
        node = self._node
        wheels = node.resolve_topic_name("cmd_vel")
        senders = {info.node_name for info in node.get_publishers_info_by_topic(wheels)}
        if bypassing := sorted(senders.intersection(_DRIVERS)):
            yield (
                f"Commands from {', '.join(bypassing)} go straight to '{wheels}', so {GUARD} "
                "cannot stop the robot. Remap that topic to cmd_vel_monitored."
            )
        elif f"{node.get_namespace().rstrip('/')}/{GUARD}" in self._running:
            heard = node.get_subscriber_names_and_types_by_node(GUARD, node.get_namespace())
            inputs = [topic for topic, types in heard if "geometry_msgs/msg/Twist" in types]
            if inputs and not any(map(node.count_publishers, inputs)):
                yield f"No commands reach {GUARD}. Have Nav2 send its own on cmd_vel_monitored."

    def _parameter(self, server: str, name: str) -> Any:
        path = f"{self._node.get_namespace().rstrip('/')}/{server}"
        if path not in self._running:
            return None
        client = self._client(f"{path}/get_parameters")
        if self._spin_until(client.service_is_ready):
            # One at a time, since a name that is not declared empties the whole answer.
            answer = client.call_async(GetParameters.Request(names=[name]))
            if self._spin_until(answer.done):
                values = [v for v in answer.result().values if v.type in _VALUE_FIELDS]
                return getattr(values[0], _VALUE_FIELDS[values[0].type]) if values else None
        self._running.remove(path)
        return None

    def _spin_until(self, ready: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _PATIENCE
        while not ready() and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        return ready()
