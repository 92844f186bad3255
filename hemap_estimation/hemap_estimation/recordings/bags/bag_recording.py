"""A bag as a recording: frames posed by tf, or odometry, tags and frames for the SLAM."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo, Reading, TagSighting
from hemap_estimation.recordings.bags import messages, topics
from hemap_estimation.recordings.bags.bag import INITIAL_POSE, Bag, Message
from hemap_estimation.recordings.bags.motion import Motion
from hemap_estimation.recordings.bags.scans import decode_scan
from hemap_estimation.recordings.bags.topics import Names, Stream
from hemap_estimation.recordings.images import DamagedImageError, clean_depth
from hemap_estimation.recordings.lens import DepthOverrides, Lens
from hemap_estimation.recordings.recording import Recording, Shot, blaming
from hemap_estimation.recordings.settings import RecordingSettings
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.tag_detection import TagDetector

_LATENCY = 1.0
"""Seconds for which a message is held back, so that the later ones about its moment can arrive."""
_MAX_HELD = 1000
_MAX_COLOURS = 150
_MAX_COLOUR_OFFSET = 0.5
_SETTLING = 0.3
"""Seconds without motion after which the robot is standing."""
_TAG_MOTION = 0.04
"""Metres plus radians between the colour images that are searched for tags."""


class Rig(NamedTuple):
    """Where the camera that sees tags is on the robot, and the depth camera beside it."""

    base_from_camera: Array
    camera_from_depth: Array


class BagRecording(Recording):
    """Depth, colour, tags, odometry and tf, under whatever names the bag has them."""

    def __init__(
        self,
        bag: Bag,
        settings: RecordingSettings | None,
        names: Names,
        overrides: DepthOverrides | None = None,
    ) -> None:
        super().__init__(bag.path, settings)
        self._bag, self._names, self._overrides = bag, names, overrides or DepthOverrides()
        self.warnings += bag.warnings
        self.depth = topics.find_depth(bag, names.depth_topic)
        self.colour = topics.find_colour(bag, names.colour_topic, self.depth)
        self.scans = topics.find_scans(bag)
        self._infos: dict[str, Any] = {}
        self._colours: deque[Any] = deque(maxlen=_MAX_COLOURS)
        self._motion = Motion(bag, names, self.depth.frame)

    @property
    def has_map_poses(self) -> bool:
        """Whether tf places the camera in the map."""
        return self._motion.map_frame is not None

    def __len__(self) -> int:
        return self._bag.topics[self.depth.topic].size

    def initial_pose(self) -> Pose2D | None:
        """Where the operator said that the robot started."""
        for topic in self._bag.of_type(INITIAL_POSE):
            if topic.endswith("initialpose"):
                with blaming(f"{self.path}, {topic}"):
                    pose = messages.decode_pose(self._bag.first(topic).pose.pose)
                return Pose2D.from_matrix(pose)
        return None

    def rig(self) -> Rig:
        """Raises `InputError` if the bag lacks something that the SLAM needs."""
        base, camera = self._motion.use_odometry(), (self._tag_source() or self.depth).frame
        return Rig(
            self._motion.mounting(base, camera), self._motion.mounting(camera, self.depth.frame)
        )

    def suits_slam(self) -> bool:
        """Whether the bag has odometry, the camera's mounting, and a way to see tags or walls."""
        try:
            self.rig()
        except InputError:
            return False
        return bool(self._tag_source() or self.scans)

    def readings(self, family: str | None, frames: bool = True) -> Iterator[Reading]:
        """Odometry, scans, tags of one family if any, and the chosen `frames`, in order of time."""
        base, source = self._motion.use_odometry(), self._tag_source() if family else None
        detector = TagDetector(family) if family and source and source == self.colour else None
        base_from_lidar = self._lidar_mounting(base)
        scans = None if base_from_lidar is None else self.scans
        searched: Array | None = None
        self._rewind()
        for stamp, topic, content in self._in_order(
            [source, scans, self.depth, self.colour] if frames else [source, scans]
        ):
            pose = self._motion.odom_from(base, stamp)
            tags, frame, standing, scan = None, None, False, None
            if topic == self.depth.topic:
                before = self._motion.odom_from(base, stamp - _SETTLING)
                if pose is not None and before is not None:
                    standing = max(separation(before, pose)) < 0.003
                load = partial(self._frame, content, self._motion.odom_from)
                frame = self._take(Shot(stamp, pose, load, standing))
            if pose is None:
                continue
            if scans and base_from_lidar is not None and topic == scans.topic:
                scan = decode_scan(content, base_from_lidar)
            elif family and source and topic == source.topic:
                if detector is None:
                    tags = messages.decode_tags(content, family), self._lens(source, True).camera
                elif searched is None or sum(separation(searched, pose)) >= _TAG_MOTION:
                    searched, tags = pose, self._search(content, source, detector)
            yield Reading(stamp, pose, tags, frame, standing, scan)
        if frames:
            self._require_a_frame()

    def _shots(self) -> Iterator[Shot]:
        if not self.has_map_poses:
            raise self._bag.lacks(
                f"tf does not join the camera to the map; it has only {self._motion.branch()}",
                "Name the site's frame with --map-frame, or use --poses slam.",
            )
        for stamp, topic, content in self._in_order([self.depth, self.colour]):
            if topic == self.depth.topic:
                pose = self._motion.map_from(self.depth.frame, stamp)
                yield Shot(stamp, pose, partial(self._frame, content, self._motion.map_from))

    def _in_order(self, streams: list[Stream | None]) -> Iterator[tuple[float, str, Any]]:
        """The streams' messages and the odometry's steps, in the order of their stamps."""
        self._infos = {s.info: self._bag.first(s.info) for s in streams if s and s.info}
        wanted = {*(stream.topic for stream in streams if stream), *self._infos}
        self._motion.rewind()
        self._colours.clear()
        held: list[tuple[float, int, Message]] = []
        stream = self._bag.messages([*wanted, *self._motion.topics], self.skipped)
        for number, message in enumerate(stream):
            yield from self._release(held, message.received - _LATENCY)
            if message.topic in wanted:
                heapq.heappush(held, (_stamp(message.content), number, message))
            elif (step := self._motion.add(message, self.skipped)) is not None:
                heapq.heappush(held, (step, number, message))
            if self.colour and message.topic == self.colour.topic:
                self._colours.append(message.content)
        yield from self._release(held, math.inf)

    def _release(
        self, held: list[tuple[float, int, Message]], received_by: float
    ) -> Iterator[tuple[float, str, Any]]:
        while held and (held[0][2].received <= received_by or len(held) > _MAX_HELD):
            stamp, _, (topic, _, content) = heapq.heappop(held)
            while self._colours and _stamp(self._colours[0]) < stamp - _MAX_COLOUR_OFFSET:
                self._colours.popleft()
            if topic in self._infos:
                self._infos[topic] = content
            else:
                yield stamp, topic, content

    def _frame(self, image: Any, fixed_from: Callable[[str, float], Array | None]) -> Frame:
        lens, stamp = self._lens(self.depth), _stamp(image)
        with blaming(f"{self.path}, {self.depth.topic}"):
            values, usual_scale = messages.depth_values(image)
            self.depth_scale = self._overrides.depth_scale or usual_scale
            depth = lens.rectify(clean_depth(values, 1 / self.depth_scale))
        colour = min(self._colours, key=lambda other: abs(_stamp(other) - stamp), default=None)
        if self.colour and colour and abs(_stamp(colour) - stamp) <= _MAX_COLOUR_OFFSET:
            # Through a fixed frame, because the robot moves between the two exposures.
            fixed_from_depth = fixed_from(self.depth.frame, stamp)
            fixed_from_colour = fixed_from(self.colour.frame, _stamp(colour))
            if fixed_from_depth is not None and fixed_from_colour is not None:
                offset = invert(fixed_from_depth) @ fixed_from_colour
                photo = partial(self._photo, colour, self._infos[self.colour.info], offset)
                return Frame(stamp, depth, lens.camera, photo)
        return Frame(stamp, depth, lens.camera)

    def _photo(self, image: Any, info: Any, depth_from_colour: Array) -> Photo | None:
        try:
            lens = messages.decode_lens(info, bool(self.colour and self.colour.rectified))
            pixels = lens.rectify(messages.decode_colour(image))
        except InputError:
            self.skipped["colour images that are damaged or do not match their calibration"] += 1
            return None
        return Photo(pixels, lens.camera, depth_from_colour)

    def _search(
        self, image: Any, source: Stream, detector: TagDetector
    ) -> tuple[list[TagSighting], Camera]:
        lens = self._lens(source)
        try:
            with blaming(f"{self.path}, {source.topic}"):
                pixels = lens.rectify(messages.decode_colour(image))
        except DamagedImageError:
            self.skipped["colour images missing or cut off"] += 1
            return [], lens.camera
        return detector.detect(pixels), lens.camera

    def _lens(self, stream: Stream, rectified: bool = False) -> Lens:
        with blaming(f"{self.path}, {stream.info}"):
            info = self._infos[stream.info]
            intrinsics = self._overrides.intrinsics if stream == self.depth else None
            return messages.decode_lens(info, rectified or stream.rectified, intrinsics)

    def _tag_source(self) -> Stream | None:
        return topics.find_tags(self._bag, self._names.tags_topic) or self.colour

    def _lidar_mounting(self, base: str) -> Array | None:
        """None for a bag with no lidar, or whose tf lacks it."""
        with suppress(InputError):
            return self._motion.mounting(base, self.scans.frame) if self.scans else None
        return None


def _stamp(message: Any) -> float:
    return messages.decode_stamp(message.header.stamp)
