"""The robot's place in the map, as the transform map -> odom and as a pose with its covariance."""

import math

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

from hemap_common.ros.geometry import planar_pose, seconds, time_message, transform_message
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_estimation.ros.messages.inspection_nodes import uncertain_pose_message
from hemap_estimation.ros.slam.localiser import Correction

_POSE_PERIOD = 0.19
"""Seconds: 5 Hz, less a margin for the jitter of the odometry's stamps."""


class PosePublisher:
    """An odometry's frame that is not `odom_frame` gets that as a second name, for Nav2."""

    def __init__(self, node: ManagedNode, odom_frame: str) -> None:
        self._node, self._broadcaster = node, TransformBroadcaster(node)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "hemap/pose", LATCHED)
        self._pose_time = -math.inf
        self._odom_frame = odom_frame
        self._alias: StaticTransformBroadcaster | None = None

    def publish(self, odometry: Odometry, correction: Correction, tolerance: float) -> None:
        """The transform is post-dated by `tolerance` seconds, as AMCL's is.

        Newer odometry can then be looked up in the map at once.
        """
        if odometry.header.frame_id != self._odom_frame and self._alias is None:
            self._alias = StaticTransformBroadcaster(self._node)
            self._alias.sendTransform(
                TransformStamped(header=odometry.header, child_frame_id=self._odom_frame)
            )
        time, (map_from_odom, covariance) = seconds(odometry.header.stamp), correction
        header = self._node.header(time_message(time + tolerance))
        self._broadcaster.sendTransform(
            TransformStamped(
                header=header,
                child_frame_id=odometry.header.frame_id,
                transform=transform_message(map_from_odom),
            )
        )
        if abs(time - self._pose_time) >= _POSE_PERIOD:
            self._pose_time, header.stamp = time, odometry.header.stamp
            map_from_base = map_from_odom @ planar_pose(odometry.pose.pose).matrix()
            estimate = uncertain_pose_message(map_from_base, covariance)
            self._pose.publish(PoseWithCovarianceStamped(header=header, pose=estimate))
