"""Which of a bag's topics an inspection uses.

Topics are chosen by their content, their calibration and their place in tf. Names only break
ties. Where a tie remains, the user is asked for every option that is needed in one message.
"""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.bag import DETECTIONS, IMAGE, ODOMETRY, SCAN, Bag
from hemap_estimation.recordings.bags.image_topics import (
    ImageTopic,
    base_topic,
    find_info,
    shared_levels,
    sibling_info,
    summarise_images,
    words,
)
from hemap_estimation.recordings.bags.messages import decode_lens, frame_of
from hemap_estimation.recordings.bags.transforms import TransformTree

_T = TypeVar("_T")
_INFRARED = {"ir", "infra", "infrared"}
_NOT_RANGE = _INFRARED | {"amplitude", "conf", "confidence", "disparity", "intensity", "thermal"}
"""Words for images that have a depth image's encoding, but hold no distances."""
_REPROJECTED = re.compile(r"(?<!un)(aligned|registered)|_to_(depth|rgb|colou?r)")
_VIDEO = re.compile("theora|ffmpeg|h26[45]|video", re.IGNORECASE)
_MAX_AXIS_ANGLE = math.radians(45)
"""A colour camera that is turned further from the depth camera sees other surface."""
_SAME_SCENE = 1.5
"""The largest ratio between the median depths of two topics that show the same thing."""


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
        """No field of an image says so, but image_proc and the drivers put it in the name."""
        return bool(words(self.topic) & {"rect", "rectified"})


class TopicSelection:
    """The depth, colour, tag, odometry and lidar topics of one bag.

    Args:
        bag: The bag.
        names: The user's choices.
        tree: The bag's tf, which tells where the cameras are.

    Raises:
        InputError: There is no depth, a named topic cannot be used, or a choice is ambiguous.
    """

    def __init__(self, bag: Bag, names: Names, tree: TransformTree) -> None:
        self._bag, self._names, self._tree = bag, names, tree
        self._images = summarise_images(bag)
        depths = self._depth_candidates()
        self._depth = depths[0]
        colours = [self._colour_candidates(depth) for depth in depths]
        tied = [image.topic for found in colours if len(found) > 1 for image in found]
        self._ask({"depth": [image.topic for image in depths], "colour": sorted(set(tied))})
        self.depth = self._stream(self._depth.topic, self._depth.info, self._depth.frame)
        self.colour = next((Stream(c.topic, c.info, c.frame) for c in colours[0]), None)
        self.rejected_colour = {} if any(c.has_colour for c in colours[0]) else self._rejected()
        """Why each topic that might have given colour cannot, if no other gives it."""

    def tags(self) -> Stream | None:
        """The AprilTag detections. Raises `InputError` if the choice is ambiguous."""
        self._ask(self._slam_candidates())
        for topic in self._slam_candidates()["tags"]:
            frame = frame_of(self._bag.first(topic))
            return self._stream(topic, find_info(self._bag, topic, frame), frame)
        return None

    def odometry(self) -> str | None:
        """The topic to use in place of tf's odometry. Raises `InputError` if it is ambiguous."""
        self._ask(self._slam_candidates())
        return next(iter(self._slam_candidates()["odom"]), None)

    def scans(self) -> Stream | None:
        """Of several lidars, or filters on one, any will do."""
        topics = _prefer(self._bag.of_type(SCAN), lambda topic: topic.endswith("/scan"))
        topic = min(topics, key=len, default=None)
        return None if topic is None else Stream(topic, "", frame_of(self._bag.first(topic)))

    def _depth_candidates(self) -> list[ImageTopic]:
        if name := self._names.depth_topic:
            return [self._named_image(name, "depth")]
        found = [image for image in self._images if image.is_depth]
        found = [i for i in found if not words("/".join(i.topic.split("/")[-2:])) & _NOT_RANGE]
        if not found:
            raise self._bag.lacks(
                "has no depth images (16UC1 or 32FC1)",
                "Record the camera's depth topic with its camera_info, or name it with "
                f"--depth-topic. {self._listing()}",
            )
        found = _prefer(found, lambda image: not image.error)
        found = _prefer(found, lambda image: bool(image.info))
        # Depth that was reprojected into the colour image has lost some of its field of view.
        native = {_device(i.topic) for i in found if not _REPROJECTED.search(i.topic)}
        found = [
            i for i in found if not (_REPROJECTED.search(i.topic) and _device(i.topic) in native)
        ]
        # Orbbec's driver publishes these beside the calibration of the aligned images.
        found = _prefer(found, lambda image: "unaligned" not in image.topic)
        return self._best_of_each_camera(found)

    def _colour_candidates(self, depth: ImageTopic) -> list[ImageTopic]:
        if name := self._names.colour_topic:
            image = self._named_image(name, "colour")
            if fault := self._colour_fault(image, depth):
                raise self._bag.lacks(f"{image.topic} cannot give colour: {fault}", self._listing())
            return [image]
        found = [image for image in self._pictures(depth) if not self._colour_fault(image, depth)]
        preferences: list[Callable[[ImageTopic], bool]] = [
            lambda image: image.has_colour,
            lambda image: not image.is_mono,
            lambda image: not words(image.topic) & _INFRARED,
            # A detector's overlay has no calibration of its own.
            lambda image: image.info == sibling_info(self._bag, image.topic),
            lambda image: not _REPROJECTED.search(image.topic),
        ]
        for preference in preferences:
            found = _prefer(found, preference)
        found = _prefer(self._best_of_each_camera(found), lambda image: image.frame == depth.frame)
        closest = max((shared_levels(image.topic, depth.topic) for image in found), default=0)
        return [image for image in found if shared_levels(image.topic, depth.topic) == closest]

    def _pictures(self, depth: ImageTopic) -> list[ImageTopic]:
        """The image topics that are no transport of a depth image, such as its JPEG."""
        depths = {base_topic(self._bag, i.topic) for i in self._images if i.is_depth or i is depth}
        return [image for image in self._images if base_topic(self._bag, image.topic) not in depths]

    def _colour_fault(self, image: ImageTopic, depth: ImageTopic) -> str:
        """Why the topic cannot be laid over the depth, with the remedy; empty if it can."""
        if image.error:
            return f"its images cannot be decoded. {image.error.rstrip('.')}"
        if not image.info:
            return "it has no camera_info beside it or in its frame. Record that too"
        try:
            camera = decode_lens(self._bag.first(image.info)).camera
        except InputError as error:
            return f"{image.info} cannot be used. {str(error).rstrip('.')}"
        if (camera.width, camera.height) != image.size:
            return (
                f"its images are {image.size[0]} x {image.size[1]}, but {image.info} is for "
                f"{camera.width} x {camera.height}. Record the calibration of that resolution"
            )
        depth_from_colour = self._tree.mounting(depth.frame, image.frame)
        if depth_from_colour is None:
            return (
                f"tf does not join its frame '{image.frame}' to the depth's, '{depth.frame}'. "
                "Record the camera's /tf_static too"
            )
        if depth_from_colour[2, 2] < math.cos(_MAX_AXIS_ANGLE) and not self._names.colour_topic:
            return (
                f"its frame '{image.frame}' faces another way than the depth's. It is another "
                "camera's, or is not an optical frame"
            )
        return ""

    def _rejected(self) -> dict[str, str]:
        pictures = [image for image in self._pictures(self._depth) if not image.is_mono]
        decoded = {base_topic(self._bag, image.topic) for image in pictures if not image.error}
        faults = {
            image.topic: self._colour_fault(image, self._depth)
            for image in pictures
            if not (image.error and base_topic(self._bag, image.topic) in decoded)
        }
        known = {base_topic(self._bag, image.topic) for image in self._images}
        for name, topic in self._bag.topics.items():
            if _VIDEO.search(topic.type) and name.rpartition("/")[0] not in known:
                faults[name] = f"video ({topic.type}) is not read. Record it raw or as JPEG"
        return {topic: fault for topic, fault in faults.items() if fault}

    def _best_of_each_camera(self, images: list[ImageTopic]) -> list[ImageTopic]:
        """Raw, rectified, reduced and compressed images in one frame show the same thing."""
        most = max((image.count for image in images), default=0)

        def rank(image: ImageTopic) -> tuple[bool, int, bool, int]:
            partial, packed = 2 * image.count < most, self._bag.topics[image.topic].type != IMAGE
            return partial, -math.prod(image.size), packed, len(image.topic)

        best: list[ImageTopic] = []
        for image in sorted(images, key=rank):
            if not any(_same_scene(image, other) for other in best):
                best.append(image)
        return sorted(best, key=lambda image: image.topic)

    def _slam_candidates(self) -> dict[str, list[str]]:
        tags, odometry = self._bag.of_type(DETECTIONS), self._bag.of_type(ODOMETRY)
        if name := self._names.tags_topic:
            tags = [self._named(name, tags, "tags")]
        if name := self._names.odom_topic:
            odometry = [self._named(name, odometry, "odom")]
        elif self._tree.odometry_link(self._depth.frame):
            odometry = []
        return {"tags": tags, "odom": _prefer(odometry, lambda topic: topic.endswith("/odom"))}

    def _ask(self, candidates: dict[str, list[str]]) -> None:
        """Raise `InputError` if any kind of topic has several candidates, naming all that do."""
        if all(len(topics) < 2 for topics in candidates.values()):
            return
        lines = [
            f"\n  {', '.join(topics)}: choose one with --{kind}-topic"
            + ("" if kind in candidates else ", if the SLAM is to give the poses")
            for kind, topics in (candidates | self._slam_candidates()).items()
            if len(topics) > 1
        ]
        raise InputError(f"{self._bag.path}: several topics could be meant.{''.join(lines)}")

    def _named_image(self, name: str, kind: str) -> ImageTopic:
        images = {image.topic: image for image in self._images}
        return images[self._named(name, images, kind)]

    def _named(self, name: str, allowed: Iterable[str], kind: str) -> str:
        for topic in allowed:
            if topic.lstrip("/") == name.lstrip("/"):
                return topic
        raise InputError(
            f"{self._bag.path}: --{kind}-topic {name} has no messages of that kind. "
            f"{self._listing()}"
        )

    def _stream(self, topic: str, info: str, frame: str) -> Stream:
        if not info:
            raise self._bag.lacks(
                f"{topic} has no camera_info beside it or in its frame",
                f"Record that too. {self._listing()}",
            )
        return Stream(topic, info, frame or frame_of(self._bag.first(info)))

    def _listing(self) -> str:
        topics = sorted(self._bag.topics.items())
        lines = [f"\n  {name}  {topic.type}  {topic.size}" for name, topic in topics]
        return "Its topics are:" + "".join(lines) if lines else "It has no messages at all."


def _same_scene(first: ImageTopic, second: ImageTopic) -> bool:
    ratio = first.median_depth / second.median_depth
    differ = ratio > _SAME_SCENE or ratio < 1 / _SAME_SCENE  # False where either is NaN.
    return bool(first.frame) and first.frame == second.frame and not differ


def _device(topic: str) -> str:
    """The namespace of a depth topic's driver."""
    return re.sub(r"/(aligned_)?depth(_registered|_to_\w+)?/.*", "", f"/{topic.lstrip('/')}")


def _prefer(candidates: list[_T], is_better: Callable[[_T], bool]) -> list[_T]:
    return list(filter(is_better, candidates)) or candidates
