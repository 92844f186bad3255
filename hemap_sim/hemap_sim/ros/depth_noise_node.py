"""Gazebo's exact depth in; a D435's out, on realsense2_camera's topic and in its encoding."""

from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from hemap_common.ros.node import ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.settings import setting
from hemap_estimation.recordings.bags.messages import decode_depth, decode_lens
from hemap_estimation.ros.slam.camera_feed import DEPTH, DEPTH_INFO
from hemap_sim.gazebo.depth import DepthNoise
from hemap_sim.ros.drivers import DriverSettings, image_message
from hemap_sim.settings import WorldSettings


class DepthNoiseSettings(DriverSettings):
    seed: int = setting(0, "For the noise", ge=0)
    world: WorldSettings = WorldSettings()


class DepthNoiseNode(ManagedNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_depth_noise", **options)
        self._own = self.declare_settings(DepthNoiseSettings)
        self._info: CameraInfo | None = None

    def configure(self) -> None:
        own = self._own.read()
        self._noise = DepthNoise(own.seed, own.world.depth_noise)

    def connect(self) -> None:
        self._depth = self.create_publisher(Image, DEPTH, 5)
        self.create_subscription(CameraInfo, DEPTH_INFO, self._on_info, 1)
        self.create_subscription(Image, "simulator/exact_depth", self._on_depth, 1)

    def _on_info(self, info: CameraInfo) -> None:
        self._info = info

    def _on_depth(self, image: Image) -> None:
        if self.active and self._info is not None:
            metres = self._noise(decode_depth(image), decode_lens(self._info).camera)
            millimetres = np.rint(metres * 1000).astype("<u2")
            self._depth.publish(image_message(image.header, millimetres, "16UC1"))


def main() -> int:
    return run_nodes(DepthNoiseNode)
