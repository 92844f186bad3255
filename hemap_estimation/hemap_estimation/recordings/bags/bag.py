"""The messages in a ROS 1 or ROS 2 bag, through rosbags."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from hemap_common.errors import InputError

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
ODOMETRY = "nav_msgs/msg/Odometry"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
DETECTIONS = "apriltag_msgs/msg/AprilTagDetectionArray"
INITIAL_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"

_DEFINITIONS = {
    TRANSFORMS: "geometry_msgs/TransformStamped[] transforms",
    "apriltag_msgs/msg/Point": "float64 x\nfloat64 y",
    "apriltag_msgs/msg/AprilTagDetection": (
        "string family\nint32 id\nint32 hamming\nfloat32 goodness\nfloat32 decision_margin\n"
        "Point centre\nPoint[4] corners\nfloat64[9] homography"
    ),
    DETECTIONS: "std_msgs/Header header\nAprilTagDetection[] detections",
}


@cache
def typestore(ros1: bool = False) -> Typestore:
    """The types that we read. A bag's own definitions are not used: Humble's SQLite has none."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, definition in _DEFINITIONS.items():
        if name not in store.types:
            store.register(get_types_from_msg(definition, name))
    return store


class Topic(NamedTuple):
    type: str
    size: int
    """The number of messages."""


class Message(NamedTuple):
    topic: str
    received: float
    """Seconds by the recorder's clock, which need not be that of the stamps."""
    content: Any


class Bag:
    """A ROS 1 `.bag`, a ROS 2 bag's folder, or one `.mcap` or `.db3` file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._ros1 = path.suffix.lower() == ".bag" and not path.is_dir()
        self._parts = [path]
        if path.is_dir() and not (path / "metadata.yaml").exists():
            # The recorder writes that file last, so it is missing after a power cut.
            self._parts = sorted(storage_files(path), key=_part_number)
        self.topics: dict[str, Topic] = {}
        """Those that have messages."""
        self._first: dict[str, Any] = {}
        for part in self._parts:
            with self._open(part) as reader:
                for link in reader.connections:
                    if link.msgcount:
                        before = self.topics.get(link.topic, Topic("", 0)).size
                        self.topics[link.topic] = Topic(link.msgtype, before + link.msgcount)

    def of_type(self, *types: str) -> list[str]:
        return sorted(name for name, topic in self.topics.items() if topic.type in types)

    def first(self, topic: str) -> Any:
        """The topic's first readable message."""
        if topic not in self._first:
            message = next(self.messages([topic], Counter()), None)
            if message is None:
                raise InputError(
                    f"{self.path}: no message on {topic} can be read as "
                    f"{self.topics[topic].type}. Record it again, or leave that topic out."
                )
            self._first[topic] = message.content
        return self._first[topic]

    def messages(self, topics: Collection[str], skipped: Counter[str]) -> Iterator[Message]:
        """In the order received. Messages that do not parse are counted in `skipped`."""
        store = typestore(self._ros1)
        parse = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
        for part in self._parts:
            for topic, nanoseconds, data in self._records(part, topics):
                try:
                    content = parse(data, self.topics[topic].type)
                except Exception:  # The generated parsers raise whatever the bytes lead to.
                    skipped[f"unreadable messages on {topic}"] += 1
                else:
                    yield Message(topic, nanoseconds * 1e-9, content)

    def _records(self, part: Path, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        with self._open(part) as reader:
            if links := [link for link in reader.connections if link.topic in topics]:
                for link, nanoseconds, data in reader.messages(links):
                    yield link.topic, nanoseconds, data

    @contextmanager
    def _open(self, part: Path) -> Iterator[Any]:
        try:
            with (rosbag1.Reader if self._ros1 else rosbag2.Reader)(part) as reader:
                yield reader
        except Exception as error:  # Damage surfaces from SQLite, three codecs and struct alike.
            repair = "`rosbag reindex`" if self._ros1 else "`mcap recover` or `ros2 bag reindex`"
            raise InputError(
                f"{part}: the bag is damaged or cut off ({str(error) or type(error).__name__}). "
                f"Copy it again, or repair it with {repair}."
            ) from error


def storage_files(folder: Path) -> list[Path]:
    """The files of a ROS 2 bag's folder that hold messages."""
    return [path for path in folder.iterdir() if path.suffix in (".mcap", ".db3")]


def _part_number(path: Path) -> tuple[int, str]:
    digits = re.search(r"_(\d+)$", path.stem)
    return int(digits[1]) if digits else 0, path.name
