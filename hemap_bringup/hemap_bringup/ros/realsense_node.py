"""A small D435 driver on pyrealsense2, with realsense2_camera's topics, encodings and frames."""

import threading
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header
from tf2_ros import StaticTransformBroadcaster

from hemap_bringup.jobs.realsense import Frameset, RealSense, RealSenseSettings
from hemap_common.arrays import Array
from hemap_common.errors import HemapError
from hemap_common.ros.geometry import time_message, transform_message
from hemap_common.ros.node import ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_estimation.ros.slam.camera_feed import COLOUR, COLOUR_INFO, DEPTH, DEPTH_INFO
from hemap_sim.gazebo.burger import LINK_FROM_OPTICAL
from hemap_sim.ros.drivers import (
    COLOUR_FRAME,
    DEPTH_FRAME,
    DriverSettings,
    camera_info_message,
    image_message,
)

_SILENCE = 5.0


class RealSenseNode(ManagedNode):
    """The camera is open while this node is active. Both images are published rectified."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_realsense", **options)
        self.declare_settings(DriverSettings)
        self._own = self.declare_settings(RealSenseSettings)
        self._closing = threading.Event()

    def connect(self) -> None:
        self._images = {topic: self.create_publisher(Image, topic, 5) for topic in (DEPTH, COLOUR)}
        self._infos = {
            t: self.create_publisher(CameraInfo, t, 5) for t in (DEPTH_INFO, COLOUR_INFO)
        }
        self._static_tf = StaticTransformBroadcaster(self)

    def activate(self) -> None:
        camera = RealSense(self._own.read())
        self._closing.clear()
        self._framed = False
        self.post(self._stream, camera)

    def deactivate(self) -> None:
        self._closing.set()
        self.submit(lambda: None).result()  # The camera is free once the worker is.

    def _stream(self, camera: RealSense) -> None:
        heard = time.monotonic()
        try:
            while not self._closing.is_set():
                if frame := camera.read(0.2, lambda: self.get_clock().now().nanoseconds * 1e-9):
                    self._publish(frame)
                    self.clear_fault()
                    heard = time.monotonic()
                elif camera.ended:
                    self.get_logger().info("The recording has ended.")
                    return
                elif time.monotonic() - heard > _SILENCE:
                    self.report_fault(HemapError("The camera sends nothing. Check its USB cable."))
        finally:
            camera.close()

    def _publish(self, frame: Frameset) -> None:
        stamp, photo = time_message(frame.stamp), frame.photo()
        header = Header(stamp=stamp, frame_id=DEPTH_FRAME)
        millimetres = np.rint(frame.depth * 1000).clip(0, 2**16 - 1).astype("<u2")
        self._infos[DEPTH_INFO].publish(camera_info_message(header, frame.camera))
        self._images[DEPTH].publish(image_message(header, millimetres, "16UC1"))
        if photo is None:
            return
        header = Header(
            stamp=time_message(frame.stamp + frame.colour_offset), frame_id=COLOUR_FRAME
        )
        self._infos[COLOUR_INFO].publish(camera_info_message(header, photo.camera))
        self._images[COLOUR].publish(image_message(header, photo.pixels, "rgb8"))
        if not self._framed:
            self._framed = True
            self._publish_frames(photo.depth_from_colour)

    def _publish_frames(self, depth_from_colour: Array) -> None:
        offsets = {DEPTH_FRAME: np.eye(4), COLOUR_FRAME: depth_from_colour}
        self._static_tf.sendTransform(
            [
                TransformStamped(
                    header=Header(frame_id="camera_link"),
                    child_frame_id=frame,
                    transform=transform_message(LINK_FROM_OPTICAL @ offset),
                )
                for frame, offset in offsets.items()
            ]
        )


def main() -> int:
    return run_nodes(RealSenseNode)
