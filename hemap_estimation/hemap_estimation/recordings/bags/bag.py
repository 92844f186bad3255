"""The messages in a ROS 1 or ROS 2 bag, through rosbags."""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.files.compression import ZSTD_MAGIC, expand
from hemap_estimation.recordings.bags.files.parts import find_parts, other_parts
from hemap_estimation.recordings.bags.files.storage import Storage

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
SCAN = "sensor_msgs/msg/LaserScan"
ODOMETRY = "nav_msgs/msg/Odometry"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
DETECTIONS = "apriltag_msgs/msg/AprilTagDetectionArray"
INITIAL_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"

_HEAD = 5
"""The number of messages by which a topic is judged."""
_MAX_PAUSE = 10
"""Seconds between the parts of a split ROS 1 bag, at most."""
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
    """One file of a ROS 1 or ROS 2 bag, or a folder with all its parts."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.parts = [Storage(part) for part in find_parts(path)]
        self._ros1 = any(part.kind == ".bag" for part in self.parts)
        self.topics: dict[str, Topic] = {}
        """Those that have messages."""
        self._first: dict[str, Any] = {}
        for part in self.parts:
            for (topic, kind), size in part.sizes.items():
                self.topics[topic] = Topic(kind, self.topics.get(topic, Topic("", 0)).size + size)
        damaged = [part for part in self.parts if part.damage]
        if damaged and not self.topics:
            raise damaged[0].refusal(damaged[0].damage)
        if self._ros1:
            self._require_one_recording()
        self.warnings = [_what_is_left(part) for part in damaged]
        """What the user must know of the messages that are not given."""
        if others := [] if path.is_dir() else other_parts(path):
            self.warnings.append(
                f"{path.name} is read without {others[0].name}{' and others' * (len(others) > 1)}. "
                "If they are parts of one recording, give their folder: only the first part has "
                "/tf_static."
            )

    def lacks(self, what: str, remedy: str) -> InputError:
        """The error for messages that are missing, maybe only because not all of it was read."""
        return InputError(" ".join([f"{self.path}: {what}.", *self.warnings, remedy]))

    def of_type(self, *types: str) -> list[str]:
        """The sorted names of the topics that have any of these message types."""
        return sorted(name for name, topic in self.topics.items() if topic.type in types)

    def first(self, topic: str) -> Any:
        """The topic's first readable message.

        Raises:
            InputError: It has none.
        """
        if topic not in self._first:
            message = next(self.messages([topic], Counter()), None)
            if message is None:
                raise InputError(
                    f"{self.path}: no message on {topic} can be read as "
                    f"{self.topics[topic].type}. Record it again, or leave that topic out."
                )
            self._first[topic] = message.content
        return self._first[topic]

    def head(self, topic: str) -> Iterator[Message]:
        """The topic's first few readable messages."""
        return islice(self.messages([topic], Counter()), _HEAD)

    def messages(self, topics: Collection[str], skipped: Counter[str]) -> Iterator[Message]:
        """In the order received. Messages that do not parse are counted in `skipped`."""
        store = typestore(self._ros1)
        parse = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
        for part in self.parts:
            for topic, _, nanoseconds, data in part.records(topics):
                try:
                    # Only metadata.yaml says that messages are compressed, but CDR begins with 0.
                    packed = not self._ros1 and data[:4] == ZSTD_MAGIC
                    plain = expand(data, "zstd") if packed else data
                    content = parse(plain, self.topics[topic].type)
                except Exception:  # The generated parsers raise whatever the bytes lead to.
                    skipped[f"unreadable messages on {topic}"] += 1
                else:
                    yield Message(topic, nanoseconds * 1e-9, content)

    def _require_one_recording(self) -> None:
        """ROS 1 gives a bag no folder of its own, and an earlier visit must not clear a place."""
        for first, second in pairwise(part for part in self.parts if part.sizes):
            if abs(second.start - first.end) > _MAX_PAUSE * 1e9 or second.end <= first.end:
                raise InputError(
                    f"{self.path}: {second.path.name} does not begin where {first.path.name} ends. "
                    "Give one file, or a folder with all the parts of one recording and no others."
                )


def _what_is_left(part: Storage) -> str:
    if not part.sizes:
        return f"{part.path.name} is damaged or cut off, and none of it can be read."
    return (
        f"{part.path.name} is damaged or cut off. Its first {(part.end - part.start) / 1e9:.1f} s "
        "can be read, and anything recorded after that is lost."
    )
