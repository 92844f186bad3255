"""Which of a bag's topics hold what an inspection needs."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.bag import (
    CAMERA_INFO,
    COMPRESSED_IMAGE,
    DETECTIONS,
    IMAGE,
    ODOMETRY,
    SCAN,
    Bag,
)
from hemap_estimation.recordings.bags.messages import decode_colour, decode_depth, holds_depth

_TRIES = 5
"""Messages of a topic that must all be unreadable for it to be passed over."""


@dataclass(frozen=True)
class Names:
    """Topics and frames that the user chose. The rest are found."""

    depth_topic: str | None = None
    colour_topic: str | None = None
    tags_topic: str | None = None
    odom_topic: str | None = None
    map_frame: str | None = None


class Stream(NamedTuple):
    """A topic of images or of tag detections, with its calibration's topic and optical frame."""

    topic: str
    info: str
    frame: str

    @property
    def rectified(self) -> bool:
        return "rect" in self.topic


def frame_name(name: str) -> str:
    """ROS 1 allows a leading slash, which tf ignores."""
    return name.lstrip("/")


def find_depth(bag: Bag, name: str | None) -> Stream:
    images = bag.of_type(IMAGE, COMPRESSED_IMAGE)
    candidates = [topic for topic in images if holds_depth(bag.first(topic))]
    candidates = _prefer(candidates, lambda topic: "depth" in topic)
    candidates = _prefer(candidates, lambda topic: _readable(bag, topic, decode_depth))
    # Depth that was aligned to the colour image has lost a third of its field of view.
    candidates = _prefer(candidates, lambda topic: "aligned" not in topic)
    topic = _choose(bag, name, images, _one_for_each_camera(bag, candidates), "depth")
    if topic is None:
        raise bag.lacks(
            "has no depth images (16UC1 or 32FC1)",
            f"Record the camera's depth topic with its camera_info. {_listing(bag)}",
        )
    return _stream(bag, topic)


def find_colour(bag: Bag, name: str | None, depth: Stream) -> Stream | None:
    images = bag.of_type(IMAGE, COMPRESSED_IMAGE)
    # A JPEG of the depth image, or a transport that cannot be read, does not show what it holds.
    depths = {_base(bag, t) for t in images if t == depth.topic or holds_depth(bag.first(t))}
    candidates = [t for t in images if _base(bag, t) not in depths and _infos(bag, t)]
    candidates = _prefer(candidates, lambda topic: _readable(bag, topic, decode_colour))
    candidates = _prefer(candidates, lambda topic: "infra" not in topic and "/ir/" not in topic)
    candidates = _closest(_one_for_each_camera(bag, candidates), depth.topic)
    topic = _choose(bag, name, images, candidates, "colour")
    return None if topic is None else _stream(bag, topic)


def find_tags(bag: Bag, name: str | None) -> Stream | None:
    detections = bag.of_type(DETECTIONS)
    topic = _choose(bag, name, detections, detections, "tags")
    return None if topic is None else _stream(bag, topic)


def find_odometry(bag: Bag, name: str | None) -> str | None:
    topics = bag.of_type(ODOMETRY)
    return _choose(bag, name, topics, _prefer(topics, lambda t: t.endswith("/odom")), "odom")


def find_scans(bag: Bag) -> Stream | None:
    """Of several lidars, or filters on one, any will do."""
    topic = min(_prefer(bag.of_type(SCAN), lambda t: t.endswith("/scan")), key=len, default=None)
    return None if topic is None else Stream(topic, "", _frame(bag.first(topic)))


def _choose(
    bag: Bag, name: str | None, allowed: list[str], candidates: list[str], kind: str
) -> str | None:
    if name is not None:
        for topic in allowed:
            if topic.lstrip("/") == name.lstrip("/"):
                return topic
        raise InputError(
            f"{bag.path}: --{kind}-topic {name} has no messages of that kind. {_listing(bag)}"
        )
    if len(candidates) > 1:
        raise InputError(
            f"{bag.path}: several topics could be meant: {', '.join(candidates)}. "
            f"Choose one with --{kind}-topic."
        )
    return candidates[0] if candidates else None


def _stream(bag: Bag, topic: str) -> Stream:
    infos = _infos(bag, topic)
    if not infos:
        raise bag.lacks(
            f"{topic} has no camera_info beside it or in its frame",
            f"Record that too. {_listing(bag)}",
        )
    return Stream(topic, infos[0], _frame(bag.first(topic)) or _frame(bag.first(infos[0])))


def _infos(bag: Bag, topic: str) -> list[str]:
    """The calibration beside an image topic, as image_transport has it; else those of its frame."""
    infos = bag.of_type(CAMERA_INFO)
    levels = {IMAGE: 1, COMPRESSED_IMAGE: 2}.get(bag.topics[topic].type)
    if levels and (sibling := f"{topic.rsplit('/', levels)[0]}/camera_info") in infos:
        return [sibling]
    same_frame = [info for info in infos if _frame(bag.first(info)) == _frame(bag.first(topic))]
    is_depth = bool(levels) and holds_depth(bag.first(topic))
    return _closest(_prefer(same_frame, lambda info: ("depth" in info) == is_depth), topic)


def _base(bag: Bag, topic: str) -> str:
    """The raw topic, of which image_transport's others are one level down."""
    base, _, transport = topic.rpartition("/")
    named = base in bag.topics or transport.startswith(("compressed", "zstd"))
    return base if named and bag.topics[topic].type == COMPRESSED_IMAGE else topic


def _readable(bag: Bag, topic: str, decode: Callable[[Any], object]) -> bool:
    """`record -a` takes every transport, also those that cannot carry this kind of image."""
    for message in islice(bag.messages([topic], Counter()), _TRIES):
        with suppress(InputError):
            decode(message.content)
            return True
    return False


def _one_for_each_camera(bag: Bag, topics: list[str]) -> list[str]:
    """Raw, rectified and compressed images in one frame are the same pictures."""
    by_frame: dict[str, str] = {}
    for topic in sorted(topics, key=lambda topic: (bag.topics[topic].type != IMAGE, len(topic))):
        by_frame.setdefault(_frame(bag.first(topic)) or topic, topic)
    return sorted(by_frame.values())


def _prefer(topics: list[str], better: Callable[[str], bool]) -> list[str]:
    return (list(filter(better, topics)) if len(topics) > 1 else []) or topics


def _closest(topics: list[str], other: str) -> list[str]:
    """Those whose names have the most levels in common with `other`."""
    shared = {topic: sum(map(str.__eq__, topic.split("/"), other.split("/"))) for topic in topics}
    return [topic for topic in topics if shared[topic] == max(shared.values())]


def _frame(message: Any) -> str:
    return frame_name(message.header.frame_id)


def _listing(bag: Bag) -> str:
    lines = [
        f"\n  {name}  {topic.type}  {topic.size}" for name, topic in sorted(bag.topics.items())
    ]
    return "Its topics are:" + "".join(lines) if lines else "It has no messages at all."
