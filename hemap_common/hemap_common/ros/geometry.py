"""Times, poses and point clouds, to and from their messages."""

import array
import math
import struct
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Vector3
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D


def seconds(stamp: Time) -> float:
    """A time stamp in seconds."""
    return stamp.sec + stamp.nanosec * 1e-9


def packed_stamp(data: bytes) -> float:
    """The stamp, in seconds, of a serialised message whose first field is its header."""
    # CDR's first four bytes give the byte order.
    sec, nanosec = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return sec + nanosec * 1e-9


def time_message(time: float) -> Time:
    """The time stamp of `time` seconds."""
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def matrix(message: Pose | Transform) -> Array:
    """The (4, 4) transform of a pose or a transform message."""
    if isinstance(message, Pose):
        p, q = message.position, message.orientation
    else:
        p, q = message.translation, message.rotation
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix()
    pose[:3, 3] = p.x, p.y, p.z
    return pose


def pose_message(pose: Array) -> Pose:
    """The message of a transform (4, 4), in metres."""
    return Pose(position=xyz(Point, pose[:3, 3]), orientation=_quaternion(pose))


def transform_message(pose: Array) -> Transform:
    """The message of a transform (4, 4), in metres."""
    return Transform(translation=xyz(Vector3, pose[:3, 3]), rotation=_quaternion(pose))


def planar_pose(message: Pose) -> Pose2D:
    """Its x, y and yaw, in metres and radians."""
    q = message.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y**2 + q.z**2))
    return Pose2D(message.position.x, message.position.y, yaw)


def goal_message(pose: Pose2D, frame: str) -> PoseStamped:
    """A goal for Nav2. Its stamp is zero, which tf reads as "latest", so it never goes stale."""
    return PoseStamped(header=Header(frame_id=frame), pose=pose_message(pose.matrix()))


def xyz(kind: Any, values: Any) -> Any:
    """A `Point` or a `Vector3`."""
    return kind(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def cloud_message(header: Header, points: Array, **channels: Array) -> PointCloud2:
    """Points (N, 3), each with one float32 of every channel (N,)."""
    table = np.empty((len(points), 3 + len(channels)), "<f4")
    for column, values in enumerate([*np.asarray(points).T, *channels.values()]):
        table[:, column] = values
    fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(["x", "y", "z", *channels])
    ]
    return PointCloud2(
        header=header,
        height=1,
        width=len(table),
        fields=fields,
        point_step=4 * len(fields),
        row_step=table.nbytes,
        is_dense=True,
        data=array.array("B", table.tobytes()),
    )


def cloud_points(message: PointCloud2) -> Array:
    """The points (N, 3) of a cloud whose first three fields are float32 x, y and z."""
    table = np.frombuffer(message.data, "<f4").reshape(-1, max(message.point_step // 4, 3))
    return table[:, :3].astype(float)


def _quaternion(pose: Array) -> Quaternion:
    x, y, z, w = Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()
    return Quaternion(x=x, y=y, z=z, w=w)
