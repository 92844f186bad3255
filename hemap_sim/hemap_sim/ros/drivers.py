"""The simulated sensors, with the topics, encodings and frames of the real drivers."""

import array
import math

import numpy as np
from apriltag_msgs.msg import AprilTagDetection, AprilTagDetectionArray, Point
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image, LaserScan
from std_msgs.msg import Header
from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.ros.geometry import pose_message, seconds, time_message, transform_message
from hemap_common.sensors.camera import Camera
from hemap_common.settings import StageSettings, setting
from hemap_estimation.ros.slam.camera_feed import COLOUR, COLOUR_INFO, DEPTH, DEPTH_INFO
from hemap_sim.driver_faults import WrappingOdometry, swept_scan
from hemap_sim.sensors import rig
from hemap_sim.world import World

DEPTH_FRAME, COLOUR_FRAME = "camera_depth_optical_frame", "camera_color_optical_frame"
_BASE_LINK_HEIGHT = 0.01


class DriverSettings(StageSettings):
    """A node that stands in for a driver needs no lifecycle manager."""

    bond: bool = setting(False, "Keep a bond with Nav2's lifecycle manager")
    autostart: bool = setting(True, "Configure and activate without a lifecycle manager")


class Base:
    """As turtlebot3_node and its lidar's driver: `odom`, its transform, and `scan`.

    With `wraps`, the odometry jumps at ±π. A scan takes `sweep` seconds; None is no lidar.
    """

    def __init__(
        self, node: Node, wraps: bool = False, sweep: float | None = 0.0, frame: str = "odom"
    ) -> None:
        self._sum, self._sweep, self._frame = WrappingOdometry(wraps), sweep or 0.0, frame
        self.odometry_on = self.transform_on = True
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        if sweep is not None:
            self._scan = node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._tf, self._static_tf = TransformBroadcaster(node), StaticTransformBroadcaster(node)

    def publish_mounts(self, footprint_from_camera: Array, frame: str = "base_link") -> None:
        """The nominal mountings, as a robot description would give them."""
        base, lidar = map(Pose2D(0, 0, 0).matrix, (_BASE_LINK_HEIGHT, rig.LIDAR_HEIGHT))
        mounts = [
            ("base_footprint", frame, base),
            (frame, "base_scan", invert(base) @ lidar),
            (frame, DEPTH_FRAME, invert(base) @ footprint_from_camera),
            (frame, COLOUR_FRAME, invert(base) @ footprint_from_camera),
        ]
        self._static_tf.sendTransform(
            [_transform(Header(frame_id=parent), child, pose) for parent, child, pose in mounts]
        )

    def publish_odometry(self, stamp: Time, before: Pose2D, after: Pose2D, dt: float) -> None:
        distance, turn = self._sum.advance(before, after)
        if not self.odometry_on:
            return
        header, pose = Header(stamp=stamp, frame_id=self._frame), self._sum.pose.matrix()
        odometry = Odometry(header=header, child_frame_id="base_footprint")
        odometry.pose.pose = pose_message(pose)
        odometry.twist.twist.linear.x = float(distance / dt)
        odometry.twist.twist.angular.z = float(turn / dt)
        if self.transform_on:
            self._tf.sendTransform(_transform(header, "base_footprint", pose))
        self._odometry.publish(odometry)

    def publish_scan(self, stamp: Time, world: World) -> None:
        """As an LDS-02's: stamped with the sweep's end, and with its newest beam first."""
        angles, ranges = rig.LIDAR_ANGLES, swept_scan(world, self._sweep, clockwise=True)
        self._scan.publish(
            LaserScan(
                header=Header(stamp=stamp, frame_id="base_scan"),
                angle_max=float(angles[-1]),
                angle_increment=math.tau / len(angles),
                time_increment=self._sweep / len(angles),
                scan_time=self._sweep,
                range_min=rig.LIDAR_MIN_RANGE,
                range_max=rig.LIDAR_MAX_RANGE,
                ranges=array.array("f", ranges.astype(np.float32).tobytes()),
            )
        )


class DepthCamera:
    """As realsense2_camera, with apriltag_ros on its colour image.

    The two sensors are not synchronised: colour is stamped `colour_lead` seconds before depth.
    """

    def __init__(self, node: Node, colour_stride: int, colour_lead: float = 0.0) -> None:
        self._stride, self._lead = colour_stride, colour_lead
        self._colour_camera = rig.COLOUR_CAMERA.strided(colour_stride)
        self._depth, self._colour = (node.create_publisher(Image, t, 5) for t in (DEPTH, COLOUR))
        self._depth_info = node.create_publisher(CameraInfo, DEPTH_INFO, 5)
        self._colour_info = node.create_publisher(CameraInfo, COLOUR_INFO, 5)
        self._tags = node.create_publisher(AprilTagDetectionArray, "detections", 1)

    def publish_images(self, stamp: Time, world: World) -> None:
        depth = Header(stamp=stamp, frame_id=DEPTH_FRAME)
        colour = self._colour_header(stamp)
        self._depth_info.publish(camera_info_message(depth, rig.DEPTH_CAMERA))
        self._colour_info.publish(camera_info_message(colour, self._colour_camera))
        if self._colour.get_subscription_count():
            photo = world.streamed_photo(self._colour_camera)
            self._colour.publish(image_message(colour, photo.pixels, "rgb8"))
        if self._depth.get_subscription_count():
            millimetres = np.round(world.depth() * 1000).astype("<u2")
            self._depth.publish(image_message(depth, millimetres, "16UC1"))

    def publish_tags(self, stamp: Time, world: World) -> None:
        detections = []
        for sighting in world.tag_sightings():
            # The AprilTag library has the first pixel's centre at 0.5.
            corners = sighting.corners / self._stride + 0.5
            centre, *points = (
                Point(x=x, y=y) for x, y in [corners.mean(0).tolist(), *corners.tolist()]
            )
            family = "tag" + world.tags.family.removeprefix("tag")
            detections.append(
                AprilTagDetection(family=family, id=int(sighting.id), centre=centre, corners=points)
            )
        header = self._colour_header(stamp)
        self._tags.publish(AprilTagDetectionArray(header=header, detections=detections))

    def _colour_header(self, depth_stamp: Time) -> Header:
        return Header(stamp=time_message(seconds(depth_stamp) - self._lead), frame_id=COLOUR_FRAME)


def _transform(header: Header, child: str, pose: Array) -> TransformStamped:
    return TransformStamped(header=header, child_frame_id=child, transform=transform_message(pose))


def image_message(header: Header, pixels: Array, encoding: str) -> Image:
    height, width = pixels.shape[:2]
    data = array.array("B", pixels.tobytes())
    return Image(
        header=header,
        height=height,
        width=width,
        encoding=encoding,
        step=len(data) // height,
        data=data,
    )


def camera_info_message(header: Header, camera: Camera) -> CameraInfo:
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    return CameraInfo(
        header=header,
        height=camera.height,
        width=camera.width,
        distortion_model="plumb_bob",
        d=[0.0] * 5,
        k=matrix.ravel(),
        r=np.eye(3).ravel(),
        p=np.column_stack([matrix, np.zeros(3)]).ravel(),
    )
