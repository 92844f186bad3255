"""A ROS 2 bag with the topics of a TurtleBot3, realsense2_camera and apriltag_ros."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags import interfaces, rosbag2
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import invert
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Scan, TagSighting
from hemap_estimation.recordings.bags import bag
from hemap_estimation.recordings.bags.bag_recording import Rig

_BASE, _LINK, _LIDAR = "base_footprint", "camera_link", "base_scan"
_DEPTH, _COLOUR = "camera_depth_optical_frame", "camera_color_optical_frame"
_LINK_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]], float)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    interfaces.QosTime(0, 0),
    interfaces.QosTime(0, 0),
    interfaces.QosLiveliness.AUTOMATIC,
    interfaces.QosTime(0, 0),
    False,
)


class BagWriter:
    """Stamps are in seconds. The bag can be read only once it has been closed."""

    def __init__(
        self,
        folder: Path,
        rig: Rig,
        stamp: float = 0.0,
        sqlite: bool = False,
        base_from_lidar: Array | None = None,
    ) -> None:
        plugin = rosbag2.StoragePlugin.SQLITE3 if sqlite else rosbag2.StoragePlugin.MCAP
        try:
            self._writer = rosbag2.Writer(folder, version=8, storage_plugin=plugin)
            if not sqlite:
                mode, codec = rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD
                self._writer.set_compression(mode, codec)
            self._writer.open()
        except (rosbag2.WriterError, OSError) as error:
            raise InputError(f"{folder}: cannot be made ({error}). Name a new folder.") from error
        self._connections: dict[str, Any] = {}
        base_from_link = rig.base_from_camera @ rig.camera_from_depth @ invert(_LINK_FROM_OPTICAL)
        links = [
            (_BASE, _LINK, base_from_link),
            (_LINK, _DEPTH, _LINK_FROM_OPTICAL),
            (_LINK, _COLOUR, _LINK_FROM_OPTICAL @ invert(rig.camera_from_depth)),
        ]
        if base_from_lidar is not None:
            links.append((_BASE, _LIDAR, base_from_lidar))
        self._write_transforms("/tf_static", stamp, links)

    def close(self) -> None:
        self._writer.close()

    def write_initial_pose(self, stamp: float, map_from_base: Array) -> None:
        """Write a pose (4, 4) on `/initialpose`, at `stamp` seconds."""
        message = _make(bag.INITIAL_POSE, _header(stamp, "map"), _uncertain_pose(map_from_base))
        self._write("/initialpose", stamp, message)

    def write_odometry(self, stamp: float, odom_from_base: Array) -> None:
        """Write a pose (4, 4) on `/odom` and `/tf`, at `stamp` seconds."""
        still = _make("geometry_msgs/msg/Vector3", 0.0, 0.0, 0.0)
        twist = _make("geometry_msgs/msg/Twist", still, still)
        unknown = _make("geometry_msgs/msg/TwistWithCovariance", twist, np.eye(6).ravel() * 1e6)
        pose = _uncertain_pose(odom_from_base)
        self._write(
            "/odom", stamp, _make(bag.ODOMETRY, _header(stamp, "odom"), _BASE, pose, unknown)
        )
        self._write_transforms("/tf", stamp, [("odom", _BASE, odom_from_base)])

    def write_correction(self, stamp: float, map_from_odom: Array) -> None:
        """Write the transform (4, 4) that a localiser publishes, at `stamp` seconds."""
        self._write_transforms("/tf", stamp, [("map", "odom", map_from_odom)])

    def write_tags(
        self, stamp: float, sightings: Sequence[TagSighting], camera: Camera, family: str
    ) -> None:
        """Write tag detections and their camera's calibration, at `stamp` seconds."""
        detections = [_detection(sighting, family) for sighting in sightings]
        self._write_info("color", stamp, camera, _COLOUR)
        self._write(
            "/detections", stamp, _make(bag.DETECTIONS, _header(stamp, _COLOUR), detections)
        )

    def write_scan(self, stamp: float, scan: Scan) -> None:
        """Its angles must be evenly spaced."""
        first, second, *_, last = scan.angles.tolist()
        fields = first, last, second - first, 0.0, 0.0, 0.0, scan.max_range
        values = scan.ranges.astype(np.float32), np.empty(0, np.float32)
        self._write("/scan", stamp, _make(bag.SCAN, _header(stamp, _LIDAR), *fields, *values))

    def write_frame(self, frame: Frame) -> None:
        """The depth in whole millimetres, and the frame's photo if it has one."""
        millimetres = np.where(frame.depth < 65, np.rint(frame.depth * 1000), 0).astype("<u2")
        self._write_info("depth", frame.stamp, frame.camera, _DEPTH)
        self._write_image("depth/image_rect_raw", frame.stamp, millimetres, "16UC1", _DEPTH)
        if photo := frame.photo():
            self._write_info("color", frame.stamp, photo.camera, _COLOUR)
            self._write_image("color/image_raw", frame.stamp, photo.pixels, "rgb8", _COLOUR)

    def _write_image(
        self, name: str, stamp: float, pixels: Array, encoding: str, frame: str
    ) -> None:
        data = np.frombuffer(pixels.tobytes(), np.uint8)
        height, width = pixels.shape[:2]
        fields = height, width, encoding, 0, len(data) // height, data
        self._write(
            f"/camera/camera/{name}", stamp, _make(bag.IMAGE, _header(stamp, frame), *fields)
        )

    def _write_info(self, stream: str, stamp: float, camera: Camera, frame: str) -> None:
        p = np.array(
            [[camera.fx, 0, camera.cx, 0], [0, camera.fy, camera.cy, 0], [0, 0, 1, 0]], float
        )
        lens = "plumb_bob", np.zeros(5), p[:, :3].ravel(), np.eye(3).ravel(), p.ravel()
        whole = 0, 0, _make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
        size = camera.height, camera.width
        message = _make(bag.CAMERA_INFO, _header(stamp, frame), *size, *lens, *whole)
        self._write(f"/camera/camera/{stream}/camera_info", stamp, message)

    def _write_transforms(
        self, topic: str, stamp: float, links: list[tuple[str, str, Array]]
    ) -> None:
        stamped = [
            _make(
                "geometry_msgs/msg/TransformStamped",
                _header(stamp, parent),
                child,
                _rigid("Transform", "Vector3", parent_from_child),
            )
            for parent, child, parent_from_child in links
        ]
        self._write(topic, stamp, _make(bag.TRANSFORMS, stamped))

    def _write(self, topic: str, stamp: float, message: Any) -> None:
        store, kind = bag.typestore(), message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                kind,
                typestore=store,
                offered_qos_profiles=[_LATCHED] * (topic == "/tf_static"),
            )
        data = store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], round(stamp * 1e9), data)


def _make(kind: str, *fields: Any) -> Any:
    return bag.typestore().types[kind](*fields)


def _header(stamp: float, frame: str) -> Any:
    time = _make("builtin_interfaces/msg/Time", *divmod(round(stamp * 1e9), 10**9))
    return _make("std_msgs/msg/Header", time, frame)


def _rigid(kind: str, vector: str, pose: Array) -> Any:
    rotation = _make("geometry_msgs/msg/Quaternion", *Rotation.from_matrix(pose[:3, :3]).as_quat())
    return _make(
        f"geometry_msgs/msg/{kind}", _make(f"geometry_msgs/msg/{vector}", *pose[:3, 3]), rotation
    )


def _uncertain_pose(pose: Array) -> Any:
    return _make(
        "geometry_msgs/msg/PoseWithCovariance", _rigid("Pose", "Point", pose), np.zeros(36)
    )


def _detection(sighting: TagSighting, family: str) -> Any:
    corners = sighting.corners + 0.5  # The AprilTag library's first pixel is centred on 0.5.
    square = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]], np.float32)
    homography = cv2.getPerspectiveTransform(square, corners.astype(np.float32))
    centre, *points = (
        _make("apriltag_msgs/msg/Point", *xy) for xy in [homography[:2, 2], *corners]
    )
    name = f"tag{family.removeprefix('tag')}"
    fields = name, sighting.id, 0, 0.0, 0.0, centre, points, homography.ravel()
    return _make("apriltag_msgs/msg/AprilTagDetection", *fields)
