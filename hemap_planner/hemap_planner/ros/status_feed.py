"""The planner's inputs, gathered from their topics."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import BatteryState, PointCloud2

from hemap_common.ros.clients import wait_until
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import cloud_points, matrix, planar_pose, seconds
from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import Entropy, FindingArray, Place
from hemap_planner.mission import CameraPose, Status
from hemap_planner.routing.safeguards import BatteryGauge


class StatusFeed:
    """Keeps the latest of each input. `status` blocks: keep it off the executor."""

    def __init__(self, node: Node, timeout: float, planar: bool = True) -> None:
        """Unless the pose is `planar`, it is that of a held camera, with x along its axis."""
        self._planar = planar
        self._node, self.timeout = node, timeout
        self.pose: PoseWithCovarianceStamped | None = None
        self.entropy: Entropy | None = None
        self._obstacles, self._place, self._findings = PointCloud2(), Place(), FindingArray()
        self._mission = ""
        self._elapsed = 0.0
        self._began: float | None = None
        self._pose_topic = self._keep(PoseWithCovarianceStamped, "hemap/pose", "pose")
        self._entropy_topic = self._keep(Entropy, "hemap/entropy", "entropy")
        self._keep(PointCloud2, "hemap/obstacles", "_obstacles")
        self._keep(Place, "hemap/place", "_place")
        self._keep(FindingArray, "hemap/findings", "_findings")
        self._battery = BatteryGauge()
        node.create_subscription(
            BatteryState, "battery_state", self._on_battery, qos_profile_sensor_data
        )

    def begin(self, mission: str, elapsed: float = 0.0) -> None:
        """Count the time on from `elapsed`, and accept only this mission's entropy."""
        self._mission, self._elapsed, self._began = mission, elapsed, None

    def status(self) -> Status:
        wait_until(lambda: self.pose and self._has_entropy(), self.timeout)
        pose, entropy = self.pose, self.entropy
        if pose is None:
            raise Failure("NO_POSE", f"No pose has come on '{self._pose_topic}'.")
        if entropy is None or entropy.mission != self._mission:
            raise Failure("NO_ENTROPY", f"This mission has no entropy on '{self._entropy_topic}'.")
        # The robot's own stamps, so that this host's clock need not agree with the robot's.
        now = seconds(pose.header.stamp)
        if self._began is None:
            self._began = now - self._elapsed
        now_at = pose.pose.pose
        covariance = pose.pose.covariance.reshape(6, 6)[:2, :2]
        vectors = [(f.position, f.size) for f in self._findings.findings]
        boxes = [(v.x, v.y, v.z) for pair in vectors for v in pair]
        return Status(
            planar_pose(now_at) if self._planar else CameraPose.from_matrix(matrix(now_at)),
            now - self._began,
            np.array(entropy.patches, np.float32),
            entropy.coverage,
            cloud_points(self._obstacles)[:, :2],
            float(np.sqrt(np.abs(np.linalg.eigvalsh(covariance)).max())),
            self._battery.charge,
            self._place.lost,
            np.reshape(self._place.lookouts, (-1, 4)).astype(float),
            self._place.losses,
            np.reshape(boxes, (-1, 6)),
            np.array(entropy.flat, np.float32) if entropy.flat else None,
            np.array(entropy.cleared, bool) if entropy.cleared else None,
            entropy.flat_size or Status.flat_size,
        )

    def _on_battery(self, state: BatteryState) -> None:
        now = self._node.get_clock().now().nanoseconds * 1e-9
        self._battery.add(now, state.percentage, state.present)

    def _has_entropy(self) -> bool:
        return self.entropy is not None and self.entropy.mission == self._mission

    def _keep(self, kind: type, topic: str, attribute: str) -> str:
        return self._node.create_subscription(
            kind, topic, lambda message: setattr(self, attribute, message), LATCHED
        ).topic_name
