"""A bag as a recording: frames posed by tf, or odometry, tags and frames for the SLAM."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo, Reading, TagSighting
from hemap_estimation.recordings.bags import messages
from hemap_estimation.recordings.bags.bag import INITIAL_POSE, Bag, Message
from hemap_estimation.recordings.bags.clocks import USUAL_DELAY, clock_offset, lag_of
from hemap_estimation.recordings.bags.messages import stamp_of
from hemap_estimation.recordings.bags.motion import Motion
from hemap_estimation.recordings.bags.scans import decode_scan
from hemap_estimation.recordings.bags.topics import Names, Stream, TopicSelection
from hemap_estimation.recordings.bags.transforms import read_tree
from hemap_estimation.recordings.images import DamagedImageError, clean_depth
from hemap_estimation.recordings.lens import DepthOverrides, Lens
from hemap_estimation.recordings.recording import NO_COLOUR_THEN, Recording, Shot, error_context
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.settings.recordings import RecordingSettings
from hemap_estimation.tags.detection import TagDetector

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
        self._bag, self._overrides = bag, overrides or DepthOverrides()
        tree = read_tree(bag)
        self._topics = TopicSelection(bag, names, tree)
        self.depth, self.colour = self._topics.depth, self._topics.colour
        self.scans = self._topics.scans()
        self._infos: dict[str, Any] = {}
        self._colours: deque[tuple[float, Any]] = deque(maxlen=_MAX_COLOURS)
        self._motion = Motion(bag, tree, self.depth.frame, names.map_frame)
        self._other_clock: dict[str, bool] = {self.depth.topic: False}
        self.warnings += bag.warnings + self._motion.warnings()
        self._describe_streams()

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
                with error_context(f"{self.path}, {topic}"):
                    pose = messages.decode_pose(self._bag.first(topic).pose.pose)
                return Pose2D.from_matrix(pose)
        return None

    def follow_root(self) -> None:
        """Give whatever poses tf has as odometry, for a camera whose start is known otherwise."""
        if not self.has_map_poses:
            self.has_odometry = self._motion.use_root()
            self.start_pose = None if self.has_odometry else np.eye(4)

    def rig(self) -> Rig:
        """Raises `InputError` if the bag lacks something that the SLAM needs."""
        base = self._motion.use_odometry(self._topics.odometry())
        camera = (self._tag_source() or self.depth).frame
        return Rig(
            self._motion.mounting(base, camera), self._motion.mounting(camera, self.depth.frame)
        )

    def describe_slam(self, family: str | None) -> None:
        """Put in `inputs` that the SLAM gives the poses, with tags of this `family` if any."""
        base = self._motion.use_odometry(self._topics.odometry())
        why = "" if self.has_map_poses else f", since tf has only {self._motion.branch()}"
        self.inputs |= {"Poses": f"SLAM{why}", "Odometry": self._motion.odometry_source()}
        if family:
            source = self._tag_source()
            self.inputs["Tags"] = source.topic if source else "none recorded"
        if self.scans and self._lidar_mounting(base) is None:
            self.warn(
                f"{self.scans.topic} was not used: tf does not join its frame "
                f"'{self.scans.frame}' to '{base}'. Record the lidar's /tf_static too."
            )
        elif self.scans:
            self.inputs["Scans"] = self.scans.topic

    def suits_slam(self) -> bool:
        """Whether the bag has odometry, the camera's mounting, and a way to see tags or walls."""
        try:
            self.rig()
        except InputError:
            return False
        return bool(self._tag_source() or self.scans)

    def readings(self, family: str | None, frames: bool = True) -> Iterator[Reading]:
        """Odometry, scans, tags of one family if any, and the chosen `frames`, in order of time."""
        base = self._motion.use_odometry(self._topics.odometry())
        source = self._tag_source() if family else None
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
                if scan is None:
                    self.skipped["scans that are empty or from a tilted lidar"] += 1
            elif family and source and topic == source.topic:
                if detector is None:
                    tags = messages.decode_tags(content, family), self._lens(source, True).camera
                elif searched is None or sum(separation(searched, pose)) >= _TAG_MOTION:
                    searched, tags = pose, self._search(content, source, detector)
            yield Reading(stamp, pose, tags, frame, standing, scan)
        if frames:
            self._finish()

    def _describe_streams(self) -> None:
        for label, stream in ("Depth", self.depth), ("Colour", self.colour):
            if stream:
                self._infos[stream.info] = info = self._bag.first(stream.info)
                matrix = "P" if messages.uses_projection(info, stream.rectified) else "K"
                given = stream == self.depth and self._overrides.intrinsics
                origin = "--intrinsics" if given else f"{matrix} of {stream.info}"
                self.inputs[label] = stream.topic
                self.inputs[f"{label} calibration"] = f"{origin}: {self._lens(stream).describe()}"
        rejected = self._topics.rejected_colour
        self.inputs.setdefault("Colour", "none that can be used" if rejected else "none recorded")
        if self.has_map_poses:
            self.inputs["Poses"] = f"tf, {self._motion.branch()}"
        self.colour_count = self._bag.topics[self.colour.topic].size if self.colour else 0
        for topic, cause in rejected.items():
            self.warn(f"The colour images of {topic} were not used: {cause}.")

    def _finish(self) -> None:
        super()._finish()
        for topic in self._topics.rejected_colour:
            count = self._bag.topics[topic].size
            self.skipped[f"colour images on {topic} that cannot be used"] = count

    def _is_on_another_clock(self, topic: str) -> bool:
        """It is measured once for each topic, and any doubt is put in the warnings."""
        if topic not in self._other_clock:
            offset = clock_offset(self._bag, topic, self.depth.topic)
            self._other_clock[topic] = offset.is_another_clock
            side = "ahead of" if offset.ahead > 0 else "behind"
            gap = f"{abs(offset.ahead):.1f} s {side} the depth's"
            if offset.is_another_clock:
                self.warn(
                    f"{topic} is stamped by another clock, {gap}. Its messages were timed by "
                    "their arrival, which is less exact. Stamp all sensors by one clock."
                )
            elif self.colour and topic == self.colour.topic and abs(offset.ahead) > USUAL_DELAY:
                self.warn(
                    f"{topic} arrives with stamps that are {gap}. That was taken for a delay. If "
                    "it is an offset between clocks, colour was misplaced and cannot be trusted."
                )
        return self._other_clock[topic]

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
        retimed = {
            topic
            for stream in streams
            if stream and self._is_on_another_clock(stream.topic)
            for topic in (stream.topic, stream.info)
        }
        depth_lag = next(map(lag_of, self._bag.head(self.depth.topic)), 0.0)
        self._motion.rewind()
        self._colours.clear()
        held: list[tuple[float, int, Message]] = []
        received = self._bag.messages([*wanted, *self._motion.topics], self.skipped)
        for number, message in enumerate(received):
            yield from self._release(held, message.received - _LATENCY)
            if message.topic in wanted:
                depth_lag = lag_of(message) if message.topic == self.depth.topic else depth_lag
                by_arrival = message.received - depth_lag
                stamp = by_arrival if message.topic in retimed else stamp_of(message.content)
                heapq.heappush(held, (stamp, number, message))
                if self.colour and message.topic == self.colour.topic:
                    self._colours.append((stamp, message.content))
            elif (step := self._motion.add(message, self.skipped)) is not None:
                heapq.heappush(held, (step, number, message))
        yield from self._release(held, math.inf)

    def _release(
        self, held: list[tuple[float, int, Message]], received_by: float
    ) -> Iterator[tuple[float, str, Any]]:
        while held and (held[0][2].received <= received_by or len(held) > _MAX_HELD):
            stamp, _, (topic, _, content) = heapq.heappop(held)
            while self._colours and self._colours[0][0] < stamp - _MAX_COLOUR_OFFSET:
                self._colours.popleft()
            if topic in self._infos:
                self._infos[topic] = content
            else:
                yield stamp, topic, content

    def _frame(self, image: Any, fixed_from: Callable[[str, float], Array | None]) -> Frame:
        lens, stamp = self._lens(self.depth), stamp_of(image)
        with error_context(f"{self.path}, {self.depth.topic}"):
            values, usual_scale = messages.depth_values(image)
            self.depth_scale = self._overrides.depth_scale or usual_scale
            depth = lens.rectify(clean_depth(values, 1 / self.depth_scale))
        if self.colour:
            taken, colour = min(
                self._colours, key=lambda other: abs(other[0] - stamp), default=(math.inf, None)
            )
            if abs(taken - stamp) > _MAX_COLOUR_OFFSET:
                self.skipped[NO_COLOUR_THEN] += 1
                return Frame(stamp, depth, lens.camera)
            # Through a fixed frame, because the robot moves between the two exposures.
            fixed_from_depth = fixed_from(self.depth.frame, stamp)
            fixed_from_colour = fixed_from(self.colour.frame, taken)
            if fixed_from_depth is not None and fixed_from_colour is not None:
                offset = invert(fixed_from_depth) @ fixed_from_colour
                photo = partial(self._photo, colour, self._infos[self.colour.info], offset)
                return Frame(stamp, depth, lens.camera, photo)
            self.skipped["colour images with no pose at their time"] += 1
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
            with error_context(f"{self.path}, {source.topic}"):
                pixels = lens.rectify(messages.decode_colour(image))
        except DamagedImageError:
            self.skipped["colour images missing or cut off"] += 1
            return [], lens.camera
        return detector.detect(pixels), lens.camera

    def _lens(self, stream: Stream, rectified: bool = False) -> Lens:
        with error_context(f"{self.path}, {stream.info}"):
            info = self._infos[stream.info]
            intrinsics = self._overrides.intrinsics if stream == self.depth else None
            return messages.decode_lens(info, rectified or stream.rectified, intrinsics)

    def _tag_source(self) -> Stream | None:
        return self._topics.tags() or self.colour

    def _lidar_mounting(self, base: str) -> Array | None:
        """None for a bag with no lidar, or whose tf lacks it."""
        with suppress(InputError):
            return self._motion.mounting(base, self.scans.frame) if self.scans else None
        return None
