"""`ros2 run hemap_bringup preflight`: listen to a standing robot, and say what to mend.

It takes the same remappings as the other nodes. The exit status is 1 if a check fails.
"""

import sys
import textwrap
import time
from functools import partial
from typing import Any

import rclpy
from apriltag_msgs.msg import AprilTagDetectionArray
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from sensor_msgs.msg import BatteryState, CameraInfo, Image, LaserScan
from tf2_ros import Buffer, TransformException, TransformListener

from hemap_bringup.preflight import Readings, Topic, run_checks
from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.ros.geometry import matrix
from hemap_common.ros.parameters import Parameters
from hemap_common.settings import setting
from hemap_estimation.ros.camera_feed import COLOUR, COLOUR_INFO, DEPTH, DEPTH_INFO
from hemap_site.ros.node import NodeSettings

_TOPICS = {
    "odom": ("odom", Odometry),
    "scan": ("scan", LaserScan),
    "depth": (DEPTH, Image),
    "depth_info": (DEPTH_INFO, CameraInfo),
    "colour": (COLOUR, Image),
    "colour_info": (COLOUR_INFO, CameraInfo),
    "tags": ("detections", AprilTagDetectionArray),
    "battery": ("battery_state", BatteryState),
}


class PreflightSettings(NodeSettings):
    wait: float = setting(20.0, "For the drivers to come up", "s", ge=0, le=600)
    listen: float = setting(4.0, "Time over which rates are measured", "s", ge=1, le=600)
    reliable_images: bool = setting(False, "Ask for lost images again; needs a reliable camera")


class _Listener:
    """It subscribes as the SLAM does, so that it loses what the SLAM would lose."""

    def __init__(self, node: Node, reliable_images: bool) -> None:
        self._node, self._tf = node, Buffer()
        self._tf_listener = TransformListener(self._tf, node)
        self._forget()
        for role, (name, kind) in _TOPICS.items():
            reliable = reliable_images and kind is Image
            policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
            qos = QoSProfile(depth=5, reliability=policy)
            node.create_subscription(kind, name, partial(self._hear, role), qos)

    def listen(self, wait: float, duration: float) -> Readings:
        deadline = time.monotonic() + wait
        while time.monotonic() < deadline and not self._all_heard():
            rclpy.spin_once(self._node, timeout_sec=0.1)
        # What queued up before now would pass for late.
        self._forget()
        deadline = time.monotonic() + duration
        while time.monotonic() < deadline:
            rclpy.spin_once(self._node, timeout_sec=0.1)
        for role, (_, kind) in _TOPICS.items():
            self._topics[role].alternatives = self._other_topics(kind)
        cmd_vel = self._node.resolve_topic_name("cmd_vel")
        takers = self._node.get_subscriptions_info_by_topic(cmd_vel, no_mangle=False)
        driven = any(taker.topic_type == "geometry_msgs/msg/Twist" for taker in takers)
        return Readings(**self._topics, lookup=self._lookup, cmd_vel=cmd_vel, driven=driven)

    def _forget(self) -> None:
        resolve = self._node.resolve_topic_name
        self._topics = {role: Topic(resolve(name)) for role, (name, _) in _TOPICS.items()}

    def _hear(self, role: str, message: Any) -> None:
        self._topics[role].add(message, self._node.get_clock().now().nanoseconds * 1e-9)

    def _all_heard(self) -> bool:
        return all(topic.stamps for role, topic in self._topics.items() if role != "battery")

    def _other_topics(self, kind: type) -> tuple[str, ...]:
        used = {topic.name for topic in self._topics.values()}
        return tuple(
            name
            for name, types in self._node.get_topic_names_and_types()
            if name not in used and any(t.endswith(f"/{kind.__name__}") for t in types)
        )

    def _lookup(self, target: str, source: str, static: bool) -> Array | None:
        # Only a static transform is known for a moment long past.
        moment = Time(nanoseconds=1 if static else 0)
        try:
            return matrix(self._tf.lookup_transform(target, source, moment).transform)
        except TransformException:
            return None


def main() -> int:
    rclpy.init()
    try:
        node = rclpy.create_node("hemap_preflight")
        settings = Parameters(node, PreflightSettings, "default").read()
        site = settings.load_site()
        readings = _Listener(node, settings.reliable_images).listen(settings.wait, settings.listen)
        checks = run_checks(site, readings)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except (KeyboardInterrupt, ExternalShutdownException):
        return 1
    finally:
        rclpy.try_shutdown()
    for name, outcome, message in checks:
        label = outcome.upper() if outcome == "failed" else outcome
        print(f"{label:8}{name:12}{textwrap.indent(message, ' ' * 20).lstrip()}")
    return int(any(check.outcome == "failed" for check in checks))
