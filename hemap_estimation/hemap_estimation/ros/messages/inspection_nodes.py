"""Views, to and from the InspectionNode message."""

from dataclasses import dataclass, field

import numpy as np
from geometry_msgs.msg import PoseWithCovariance

from hemap_common.arrays import Array
from hemap_common.ros.geometry import matrix, pose_message, seconds, transform_message
from hemap_estimation.observations import Frame, Photo, View
from hemap_estimation.recordings.bags.messages import decode_colour, decode_depth, decode_lens
from hemap_interfaces.msg import InspectionNode


@dataclass(frozen=True, eq=False)
class MessageFrame(Frame):
    """A frame that keeps its message, so that the SLAM passes the images on as they came."""

    message: InspectionNode = field(default_factory=InspectionNode)

    def photographed_from(self, now_from_then: Array) -> Frame:
        """It changes the message, from which the photo is read."""
        mounting = matrix(self.message.depth_from_colour)
        self.message.depth_from_colour = transform_message(now_from_then @ mounting)
        return self


def frame_from(message: InspectionNode) -> MessageFrame:
    """Raises `InputError` if the depth image or its calibration cannot be used."""

    def photo() -> Photo | None:
        if not message.colour.data:
            return None
        lens = decode_lens(message.colour_info)
        pixels = lens.rectify(decode_colour(message.colour))
        return Photo(pixels, lens.camera, matrix(message.depth_from_colour))

    lens = decode_lens(message.depth_info, rectified=True)
    depth = lens.rectify(decode_depth(message.depth))
    return MessageFrame(seconds(message.depth.header.stamp), depth, lens.camera, photo, message)


def view_from(message: InspectionNode) -> View:
    pose = matrix(message.pose.pose)
    jacobian = _message_from_twist(pose)
    covariance = jacobian.T @ np.reshape(message.pose.covariance, (6, 6)) @ jacobian
    return View(frame_from(message), pose, covariance, message.turn_rate, message.speed)


def uncertain_pose_message(pose: Array, covariance: Array) -> PoseWithCovariance:
    """`covariance` (6, 6) is over the twist of `hemap_common.geometry.poses.perturb`."""
    jacobian = _message_from_twist(pose)
    return PoseWithCovariance(
        pose=pose_message(pose), covariance=(jacobian @ covariance @ jacobian.T).ravel()
    )


def _message_from_twist(pose: Array) -> Array:
    """ROS puts the position first, and measures along and about the axes of the parent frame."""
    return np.kron([[0, 1], [1, 0]], pose[:3, :3])
