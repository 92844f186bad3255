"""What each image topic of a bag holds, judged from its first messages."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.bag import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE, Bag
from hemap_estimation.recordings.bags.messages import (
    calibrated_size,
    decode_colour,
    decode_depth,
    frame_of,
    holds_depth,
)
from hemap_estimation.recordings.images import has_colour


@dataclass
class ImageTopic:
    """A summary of one topic of sensor_msgs Image or CompressedImage."""

    topic: str
    count: int
    """The number of messages."""
    frame: str = ""
    is_depth: bool = False
    """Whether it has one channel of 16 bits or more. Infrared and confidence images do too."""
    is_mono: bool = False
    """Whether its encoding has one channel of 8 bits."""
    has_colour: bool = False
    """Whether any pixel that was read is not grey."""
    size: tuple[int, int] = (0, 0)
    """Width and height in pixels; zero if no message could be decoded."""
    median_depth: float = math.nan
    """Metres."""
    error: str = ""
    """Why no message could be decoded."""
    info: str = ""
    """The topic of its calibration; empty if it has none."""


def summarise_images(bag: Bag) -> list[ImageTopic]:
    """Every image topic of the bag, in order of name."""
    images = [_summarise(bag, topic) for topic in bag.of_type(IMAGE, COMPRESSED_IMAGE)]
    for image in images:
        image.info = find_info(bag, image.topic, image.frame, image.size, image.is_depth)
        if image.info and not image.frame:
            image.frame = frame_of(bag.first(image.info))
    return images


def find_info(
    bag: Bag, topic: str, frame: str, size: tuple[int, int] = (0, 0), is_depth: bool = False
) -> str:
    """The CameraInfo topic of `topic`, or an empty string.

    It is the one beside the topic, where image_transport puts it. Otherwise it is one in the
    same `frame` and for images of the same `size` (width and height), if that is known.
    """
    infos = bag.of_type(CAMERA_INFO)
    if (sibling := sibling_info(bag, topic)) in infos:
        return sibling
    firsts = {info: bag.first(info) for info in infos}
    return max(
        (
            info
            for info, message in firsts.items()
            if frame_of(message) == frame and size in ((0, 0), calibrated_size(message))
        ),
        key=lambda info: (("depth" in info) == is_depth, shared_levels(info, topic)),
        default="",
    )


def sibling_info(bag: Bag, topic: str) -> str:
    """The name that image_transport gives to the calibration of an image topic."""
    if bag.topics[topic].type not in (IMAGE, COMPRESSED_IMAGE):
        return ""
    return f"{base_topic(bag, topic).rpartition('/')[0]}/camera_info"


def base_topic(bag: Bag, topic: str) -> str:
    """The raw topic, of which image_transport's other transports are one level down."""
    base, _, transport = topic.rpartition("/")
    named = base in bag.topics or transport.startswith(("compressed", "zstd"))
    return base if named and bag.topics[topic].type == COMPRESSED_IMAGE else topic


def shared_levels(topic: str, other: str) -> int:
    """The number of levels at which two topics' names agree."""
    return sum(map(str.__eq__, topic.split("/"), other.split("/")))


def words(topic: str) -> set[str]:
    """The words in a topic's name, without their numbers: `infra1` gives `infra`."""
    return set(re.findall("[a-z]+", topic.lower()))


def _summarise(bag: Bag, topic: str) -> ImageTopic:
    """`ros2 bag record -a` takes every transport, also those that cannot carry the image."""
    image = ImageTopic(topic, bag.topics[topic].size, error="No message can be parsed.")
    for message in bag.head(topic):
        try:
            _include(image, message.content)
        except InputError as error:
            image.error = str(error)
    image.error = "" if any(image.size) else image.error
    return image


def _include(image: ImageTopic, message: Any) -> None:
    encoding = getattr(message, "encoding", None) or getattr(message, "format", "")
    image.frame, image.is_mono = frame_of(message), encoding.startswith(("mono8", "8UC1"))
    image.is_depth |= holds_depth(message)
    if image.is_depth:
        pixels = decode_depth(message)
        if pixels.any() and math.isnan(image.median_depth):
            image.median_depth = float(np.median(pixels[pixels > 0]))
    else:
        pixels = decode_colour(message)
        image.has_colour |= has_colour(pixels)
    image.size = pixels.shape[1], pixels.shape[0]
