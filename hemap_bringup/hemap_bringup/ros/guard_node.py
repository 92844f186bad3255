"""The last node before the wheels. It passes a command only while all that it rests on is fresh.

It loads no site and computes nothing, so that it outlives the nodes that it watches.
"""

import math
import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PointStamped, PolygonStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, LaserScan
from std_msgs.msg import Bool

from hemap_bringup.ros.health.guard_watch import NAV2_POSE, lidar_is_fitted
from hemap_bringup.ros.health.pose_lag import PoseLag
from hemap_common.ros.geometry import packed_stamp
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.ros.silence import SilenceWatch
from hemap_common.settings import StageSettings, setting
from hemap_interfaces.msg import GuardStatus, MissionStatus

_INPUTS = {
    "odometry": (Odometry, "odom"),
    "lidar": (LaserScan, "scan"),
    # It comes with each depth image, at a thousandth of the size.
    "camera": (CameraInfo, "camera/camera/depth/camera_info"),
    "pose": (PoseWithCovarianceStamped, "hemap/pose"),
}
_POSE_USES = {"lookahead_point": PointStamped, "local_costmap/published_footprint": PolygonStamped}
"""Stamped as the controller's pose is: in each cycle of pure pursuit, and with any controller."""
_MISSION_NODES = "hemap_planner", "hemap_detector", "hemap_mission"
_NOT_DRIVING = MissionStatus.RECOVERING, MissionStatus.REPORTING
"""A tree that waits for a dead server is slow to halt, and its controller drives on meanwhile."""
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_PERIOD = 0.05
_BRAKING = 1.0
"""Seconds for which zero is repeated. After that, `cmd_vel` is free for others."""


def _age(default: float, of: str) -> Any:
    return setting(default, f"Age of {of} that stops the robot; 0 for none", "s", ge=0, le=60)


class GuardSettings(StageSettings):
    """At 0.2 m/s, each of these lets the robot go less than 0.2 m."""

    command_timeout: float = setting(0.5, "How long a command is in force", "s", gt=0, le=60)
    odometry_timeout: float = _age(0.6, "the odometry")
    lidar_timeout: float = _age(0.7, "the lidar's scan")
    camera_timeout: float = _age(0.85, "the depth camera's frame")
    pose_timeout: float = _age(0.7, "the SLAM's pose")
    nav2_pose_timeout: float = _age(0.3, "the pose that Nav2's controller steers by")
    heartbeat_timeout: float = _age(0.85, "a heartbeat from a running mission's node")
    bond: bool = setting(False, "Keep a bond with Nav2's lifecycle manager")
    autostart: bool = setting(True, "Configure and activate without a lifecycle manager")


class GuardNode(ManagedNode):
    """The emergency stop overrides teleop, and teleop overrides Nav2. Teleop needs no sensor."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_guard", **options)
        self._declared = self.declare_settings(GuardSettings)
        self._inputs = SilenceWatch(self, [*_INPUTS, *_MISSION_NODES, "command"])
        self._nav2_pose = PoseLag()
        self._stopped = self._moving = self._has_lidar = False
        self._mission_state = MissionStatus.IDLE
        self._teleop_until = self._braking_until = -math.inf
        self._state = GuardStatus.HELD
        self._stale: list[str] | None = None

    def configure(self) -> None:
        self._own = self._declared.read()

    def connect(self) -> None:
        self._wheels = self.create_publisher(Twist, "cmd_vel", 1)
        self._status = self.create_publisher(GuardStatus, "hemap/guard", LATCHED)
        for name, (kind, topic) in _INPUTS.items():
            self.create_subscription(kind, topic, partial(self._hear, name), _LATEST, raw=True)
        for topic, kind in _POSE_USES.items():
            self.create_subscription(kind, topic, partial(self._on_use, topic), _LATEST, raw=True)
        self.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 20)
        self.create_subscription(MissionStatus, "hemap/mission", self._on_mission, LATCHED)
        self.create_subscription(Twist, "cmd_vel_monitored", self._on_command, 1)
        self.create_subscription(Twist, "cmd_vel_teleop", self._on_teleop, _LATEST)
        # A latched stop outlasts a restart of this node, but any other kind must be heard too.
        for quality in (LATCHED, 1, _LATEST):
            self.create_subscription(Bool, "emergency_stop", self._on_stop, quality)
        self.create_timer(_PERIOD, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def activate(self) -> None:
        self._brake()  # An earlier guard may have died with a command in force.

    def deactivate(self) -> None:
        self._brake()

    def diagnose(self) -> dict[str, str]:
        return self._inputs.describe() | {f"{NAV2_POSE} age (s)": f"{self._nav2_pose.lag:.2f}"}

    def condition(self) -> tuple[bytes, str]:
        if self._state == GuardStatus.EMERGENCY_STOP:
            return DiagnosticStatus.ERROR, "emergency stop"
        if self._state == GuardStatus.TELEOP:
            return DiagnosticStatus.WARN, "teleop has the wheels"
        if self._stale:
            return DiagnosticStatus.WARN, f"holding the robot; stale: {', '.join(self._stale)}"
        return super().condition()

    def _hear(self, name: str, message: bytes) -> None:
        self._inputs.hear(name)
        if name == "odometry":
            self._nav2_pose.hear_odometry(packed_stamp(message), time.monotonic())

    def _on_use(self, topic: str, message: bytes) -> None:
        was_old, now = self._nav2_pose_is_old(), self.get_clock().now().nanoseconds * 1e-9
        self._nav2_pose.hear_pose(topic, packed_stamp(message), now, time.monotonic())
        # At once, since the command that rests on this pose is just behind it.
        if self._nav2_pose_is_old() != was_old:
            self._tick()

    def _nav2_pose_is_old(self) -> bool:
        return 0 < self._own.nav2_pose_timeout < self._nav2_pose.lag

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            if status.name in _MISSION_NODES:
                self._inputs.hear(status.name)

    def _on_mission(self, status: MissionStatus) -> None:
        self._mission_state = status.state

    def _on_stop(self, message: Bool) -> None:
        self._stopped = message.data
        self._tick()

    def _on_command(self, command: Twist) -> None:
        self._inputs.hear("command")
        if self._state == GuardStatus.NAVIGATION:
            self._send(command)

    def _on_teleop(self, command: Twist) -> None:
        self._teleop_until = time.monotonic() + self._own.command_timeout
        self._tick()
        if self._state == GuardStatus.TELEOP:
            self._send(command)

    def _tick(self) -> None:
        if not self.active:
            return
        ages = self._inputs.ages()
        stale = self._find_stale(ages)
        state = self._choose_state(stale)
        abandoned = state == GuardStatus.NAVIGATION and ages["command"] > self._own.command_timeout
        if self._stopped or (self._moving and (abandoned or state != self._state)):
            self._brake()
        elif time.monotonic() < self._braking_until:
            self._wheels.publish(Twist())
        if (state, stale) != (self._state, self._stale):
            self._state, self._stale = state, stale
            topics = {name: topic for name, (_, topic) in _INPUTS.items()} | {NAV2_POSE: "/tf"}
            resolved = [self.resolve_topic_name(topics.get(name, "diagnostics")) for name in stale]
            self._status.publish(GuardStatus(state=state, stale=stale, stale_topics=resolved))

    def _find_stale(self, ages: dict[str, float]) -> list[str]:
        timeouts = {name: getattr(self._own, f"{name}_timeout") for name in _INPUTS}
        self._has_lidar = self._has_lidar or lidar_is_fitted(self)
        if not self._has_lidar:
            del timeouts["lidar"]
        if self._mission_state != MissionStatus.IDLE:
            timeouts |= dict.fromkeys(_MISSION_NODES, self._own.heartbeat_timeout)
        silent = [
            name
            for name, timeout in timeouts.items()
            if timeout and (ages[name] > timeout or not self._inputs.ever_heard(name))
        ]
        return [*silent, NAV2_POSE] if self._nav2_pose_is_old() else silent

    def _choose_state(self, stale: list[str]) -> int:
        if self._stopped:
            return GuardStatus.EMERGENCY_STOP
        if time.monotonic() < self._teleop_until:
            return GuardStatus.TELEOP
        if stale or self._mission_state in _NOT_DRIVING:
            return GuardStatus.HELD
        return GuardStatus.NAVIGATION

    def _send(self, command: Twist) -> None:
        speeds = command.linear.x, command.angular.z
        if self.active and all(map(math.isfinite, speeds)):
            self._moving, self._braking_until = any(speeds), -math.inf
            self._wheels.publish(command)
        else:
            self._brake()

    def _brake(self) -> None:
        self._moving, self._braking_until = False, time.monotonic() + _BRAKING
        self._wheels.publish(Twist())


def main() -> int:
    return run_nodes(GuardNode)
