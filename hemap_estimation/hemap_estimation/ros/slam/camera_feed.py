"""The camera's topics and its place on the robot."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformException

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import matrix, packed_stamp

DEPTH = "camera/camera/depth/image_rect_raw"
DEPTH_INFO = "camera/camera/depth/camera_info"
COLOUR = "camera/camera/color/image_raw"
COLOUR_INFO = "camera/camera/color/camera_info"

_SAME_MOMENT = 0.1
"""Seconds within which a colour image is paired with a depth image: over half a period at 6 Hz."""


@dataclass(frozen=True)
class Packed:
    """A message as it came off the wire. Few of a camera's 30 a second are ever unpacked."""

    data: bytes

    @property
    def stamp(self) -> float:
        return packed_stamp(self.data)

    def image(self) -> Image:
        return deserialize_message(self.data, Image)


class CameraFeed:
    """Calls `on_depth` for each depth image, and keeps what belongs with one."""

    def __init__(self, node: Node, reliable: bool, on_depth: Callable[[Packed], None]) -> None:
        self._node = node
        self._infos: dict[str, bytes] = {}
        self._colours: deque[Packed] = deque(maxlen=20)
        self._mounts = Buffer()
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=2, reliability=policy)
        node.create_subscription(Image, DEPTH, lambda data: on_depth(Packed(data)), qos, raw=True)
        node.create_subscription(
            Image, COLOUR, lambda data: self._colours.append(Packed(data)), qos, raw=True
        )
        for topic in (DEPTH_INFO, COLOUR_INFO):
            keep = partial(self._infos.__setitem__, topic)
            node.create_subscription(CameraInfo, topic, keep, qos, raw=True)
        # The mounting is fixed, so the busy /tf topic need not be read.
        static = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf_static", self._on_static, static)

    def uncalibrated(self) -> list[str]:
        """The camera-info topics that have sent nothing."""
        return [topic for topic in (DEPTH_INFO, COLOUR_INFO) if topic not in self._infos]

    def info(self, topic: str) -> CameraInfo:
        return deserialize_message(self._infos[topic], CameraInfo)

    def colour_at(self, time: float) -> Packed | None:
        nearest = min(self._colours, key=lambda image: abs(image.stamp - time), default=None)
        return nearest if nearest and abs(nearest.stamp - time) <= _SAME_MOMENT else None

    def mounting(self, base_frame: str) -> tuple[Array, Array]:
        """`base_from_colour` and `colour_from_depth`, between optical frames."""
        colour, depth = (self._lookup(base_frame, topic) for topic in (COLOUR_INFO, DEPTH_INFO))
        return colour, invert(colour) @ depth

    def static(self, target: str, source: str) -> Array | None:
        """`target_from_source`, if static transforms join the two."""
        try:
            return matrix(self._mounts.lookup_transform(target, source, Time()).transform)
        except TransformException:
            return None

    def _lookup(self, base_frame: str, topic: str) -> Array:
        frame = self.info(topic).header.frame_id
        if (mounting := self.static(base_frame, frame)) is None:
            raise Failure(
                "NO_TRANSFORM",
                f"No static transform leads from '{base_frame}' to '{frame}', the frame of "
                f"'{self._node.resolve_topic_name(topic)}'. Publish the camera's mounting.",
            )
        return mounting

    def _on_static(self, message: TFMessage) -> None:
        for transform in message.transforms:
            self._mounts.set_transform_static(transform, "tf_static")
