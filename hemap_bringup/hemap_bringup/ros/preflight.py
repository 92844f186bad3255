"""`ros2 run hemap_bringup preflight`: listen to a standing robot, and say what to mend.

With `calibration`, it then listens while the user drives, and writes that file. It takes the same
remappings as the other nodes. The exit status is 1 if a check fails.
"""

import sys
import textwrap
import time
from functools import partial
from pathlib import Path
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

from hemap_bringup.calibration import check_writable, write_calibration
from hemap_bringup.preflight import Check, Readings, Topic, run_checks
from hemap_bringup.preflight.drive import Drive, calibrate
from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.ros.geometry import matrix, planar_pose, seconds
from hemap_common.ros.parameters import Parameters
from hemap_common.settings import setting
from hemap_estimation.recordings.bags.messages import decode_lens, decode_tags
from hemap_estimation.ros.slam.camera_feed import COLOUR, COLOUR_INFO, DEPTH, DEPTH_INFO
from hemap_estimation.ros.slam.odometry_mender import OdometryMender
from hemap_site.ros.node import NodeSettings
from hemap_site.site import Site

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
_BASIS = ("clocks", "intrinsics", "tf")
"""The checks that a calibration rests on."""


class PreflightSettings(NodeSettings):
    wait: float = setting(20.0, "For the drivers to come up", "s", ge=0, le=600)
    listen: float = setting(4.0, "Time over which rates are measured", "s", ge=1, le=600)
    reliable_images: bool = setting(False, "Ask for lost images again; needs a reliable camera")
    calibration: str = setting("", "A file to write the camera's mounting and timing to")
    drive: float = setting(60.0, "Time for which the user drives, to calibrate", "s", ge=1, le=600)


class _Listener:
    """It subscribes as the SLAM does, so that it loses what the SLAM would lose."""

    def __init__(self, node: Node, reliable_images: bool) -> None:
        self._node, self._tf = node, Buffer()
        self._tf_listener = TransformListener(self._tf, node)
        self._forget()
        self._kept: dict[str, list[Any]] = {}
        for role, (name, kind) in _TOPICS.items():
            reliable = reliable_images and kind is Image
            policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
            qos = QoSProfile(depth=5, reliability=policy)
            node.create_subscription(kind, name, partial(self._hear, role), qos)

    def listen(self, wait: float, duration: float, tagged: bool) -> Readings:
        deadline = time.monotonic() + wait
        while time.monotonic() < deadline and not self._all_heard(tagged):
            rclpy.spin_once(self._node, timeout_sec=0.1)
        # What queued up before now would pass for late.
        self._forget()
        self._spin(duration)
        for role, (_, kind) in _TOPICS.items():
            self._topics[role].alternatives = self._other_topics(kind)
        cmd_vel = self._node.resolve_topic_name("cmd_vel")
        takers = self._node.get_subscriptions_info_by_topic(cmd_vel, no_mangle=False)
        driven = any(taker.topic_type == "geometry_msgs/msg/Twist" for taker in takers)
        return Readings(**self._topics, lookup=self._lookup, cmd_vel=cmd_vel, driven=driven)

    def follow(self, duration: float, family: str) -> Drive:
        """The odometry and the tags of the coming seconds."""
        self._kept = {"odom": [], "tags": []}
        # By the odometry's stamps, since a busy computer must not cut the drive short.
        stamps = self._topics["odom"].stamps
        end, heard = stamps[-1] + duration, 0
        while stamps[-1] < end and len(stamps) > heard:
            heard = len(stamps)
            self._spin(2.0)
        mender, odometry = OdometryMender(), []
        for message in self._kept["odom"]:
            pose, twist = planar_pose(message.pose.pose), message.twist.twist
            pose = mender.mend(pose, twist.linear.x, twist.angular.z)
            odometry.append((seconds(message.header.stamp), pose))
        tags = [(seconds(m.header.stamp), decode_tags(m, family)) for m in self._kept["tags"]]
        return Drive(odometry, tags)

    def _spin(self, duration: float) -> None:
        deadline = time.monotonic() + duration
        while time.monotonic() < deadline:
            rclpy.spin_once(self._node, timeout_sec=0.1)

    def _forget(self) -> None:
        resolve = self._node.resolve_topic_name
        self._topics = {role: Topic(resolve(name)) for role, (name, _) in _TOPICS.items()}

    def _hear(self, role: str, message: Any) -> None:
        self._topics[role].add(message, self._node.get_clock().now().nanoseconds * 1e-9)
        if role in self._kept:
            self._kept[role].append(message)

    def _all_heard(self, tagged: bool) -> bool:
        spare = ("battery",) if tagged else ("battery", "tags")
        return all(topic.stamps for role, topic in self._topics.items() if role not in spare)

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


def _calibrate(
    site: Site, listener: _Listener, readings: Readings, path: Path, duration: float
) -> Check:
    print(
        f"Now drive by teleop for {duration:.0f} s, with the tag in view: swing left and right, "
        "and roll toward the tag and back.",
        flush=True,
    )
    drive = listener.follow(duration, site.tags.family)
    camera = decode_lens(readings.colour_info.last, rectified=True).camera
    colour, depth = (readings.mounting(t) for t in (readings.colour_info, readings.depth_info))
    assert colour is not None and depth is not None
    try:
        write_calibration(path, calibrate(site, drive, camera, colour, depth))
    except InputError as error:
        return Check("calibration", "failed", str(error))
    return Check("calibration", "ok", f"Launch with calibration:={path} from now on.")


def _show(check: Check) -> None:
    label = check.outcome.upper() if check.outcome == "failed" else check.outcome
    print(f"{label:8}{check.name:12}{textwrap.indent(check.message, ' ' * 20).lstrip()}")


def main() -> int:
    rclpy.init()
    try:
        node = rclpy.create_node("hemap_preflight")
        settings = Parameters(node, PreflightSettings, "default").read()
        site, path = settings.load_site(), Path(settings.calibration).expanduser()
        if settings.calibration:
            check_writable(path)
        listener = _Listener(node, settings.reliable_images)
        readings = listener.listen(settings.wait, settings.listen, bool(site.tags.tags))
        checks = run_checks(site, readings)
        for check in checks:
            _show(check)
        # A poor depth fit may be of the very mounting that is to be measured.
        if settings.calibration and all(c.outcome == "ok" for c in checks if c.name in _BASIS):
            checks.append(_calibrate(site, listener, readings, path, settings.drive))
            _show(checks[-1])
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except (KeyboardInterrupt, ExternalShutdownException):
        return 1
    finally:
        rclpy.try_shutdown()
    return int(any(check.outcome == "failed" for check in checks))
