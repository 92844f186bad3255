"""Recordings of the RealSense SDK and its viewer, through pyrealsense2."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import HemapError, InputError
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo, View
from hemap_estimation.recordings.bags.bag import COMPRESSED_IMAGE, IMAGE, Bag
from hemap_estimation.recordings.images import clean_depth
from hemap_estimation.recordings.lens import Lens
from hemap_estimation.recordings.readers.tum import read_trajectory
from hemap_estimation.recordings.recording import NO_COLOUR_THEN, Recording, Shot, error_context
from hemap_estimation.recordings.trajectory import HOLD
from hemap_estimation.settings.recordings import RecordingSettings

_TO_RGB = {
    "rgb8": None,
    "bgr8": cv2.COLOR_BGR2RGB,
    "rgba8": cv2.COLOR_RGBA2RGB,
    "bgra8": cv2.COLOR_BGRA2RGB,
    "yuyv": cv2.COLOR_YUV2RGB_YUY2,
    "y8": cv2.COLOR_GRAY2RGB,
}
_WAIT_MS, _MAX_WAITS = 200, 50


def made_by_sdk(bag: Bag) -> bool:
    """Whether the RealSense SDK wrote the bag, and not ROS."""
    return any(topic.startswith("/device_0/sensor_") for topic in bag.topics)


class RealSenseRecording(Recording):
    """The SDK records no poses. A `trajectory` file in the TUM layout has them, or the first."""

    def __init__(
        self, bag: Bag, settings: RecordingSettings | None = None, trajectory: Path | None = None
    ) -> None:
        super().__init__(bag.path, settings)
        self._unreadable: Counter[str] = Counter()
        self._trajectory = read_trajectory(trajectory, self._unreadable) if trajectory else None
        self.start_pose = self._trajectory.only_pose() if self._trajectory else None
        self._part, *others = bag.parts
        if others:
            raise InputError(f"{self.path}: holds several of the SDK's recordings. Give one file.")
        if self._part.damage:  # The SDK plays nothing that lacks its index.
            raise self._part.refusal(self._part.damage)
        images = bag.of_type(IMAGE, COMPRESSED_IMAGE)
        self._size = sum(bag.topics[topic].size for topic in images if "Depth" in topic)
        if not self._size:
            raise InputError(f"{self.path}: has no depth images. Record with the depth stream on.")
        self.colour_count = sum(bag.topics[topic].size for topic in images if "Color" in topic)
        self.inputs = {
            "Depth": "the depth stream",
            "Depth calibration": "the camera's own",
            "Colour": "the colour stream" if self.colour_count else "none recorded",
        }
        if trajectory:
            self.inputs["Poses"] = trajectory.name

    @property
    def needs_tracking(self) -> bool:
        return self._trajectory is None or self.start_pose is not None

    def __len__(self) -> int:
        return self._size

    def frames(self) -> Iterator[Frame]:
        """Every depth frame, with the recording's own intrinsics and depth scale."""
        return (self._frame(frameset) for frameset in self._framesets())

    def views(self, covariance: Array | None = None) -> Iterator[View]:
        """As `Recording.views`. Raises `InputError` if there is no trajectory."""
        if self._trajectory is None:
            raise InputError(
                f"{self.path}: the RealSense SDK records no poses. Give them with --trajectory "
                "FILE, as lines of 'timestamp tx ty tz qx qy qz qw' for the depth's optical frame. "
                "One line is enough for a camera that stood still."
            )
        yield from super().views(covariance)

    def _shots(self) -> Iterator[Shot]:
        self.skipped.update(self._unreadable)
        hold = HOLD if self.start_pose is None else np.inf
        for frameset in self._framesets():
            stamp = _stamp(frameset)
            pose = self._trajectory.at(stamp, hold) if self._trajectory else None
            yield Shot(stamp, pose, partial(self._frame, frameset))

    def _frame(self, frameset: Any) -> Frame:
        if colour := frameset.get_color_frame():
            if (layout := colour.profile.format().name) not in _TO_RGB:
                self.skipped[f"colour images in the format {layout}, which is not read"] += 1
        elif self.colour_count:
            self.skipped[NO_COLOUR_THEN] += 1
        with error_context(self.path):
            return decode_frameset(frameset)

    def _framesets(self) -> Iterator[Any]:
        sdk = _sdk()
        config, pipeline = sdk.config(), sdk.pipeline()
        try:
            config.enable_device_from_file(str(self._part.plain), repeat_playback=False)
            # Before it starts, or the first frames are played in real time and may be dropped.
            playback = config.resolve(sdk.pipeline_wrapper(pipeline)).get_device().as_playback()
            playback.set_real_time(False)
            pipeline.start(config)
        except RuntimeError as error:
            raise InputError(
                f"{self.path}: the RealSense SDK cannot open it ({error}). Copy it again, or if a "
                "newer SDK made it, as it does a .db3, upgrade pyrealsense2."
            ) from error
        try:
            waits = 0
            while waits < _MAX_WAITS:
                arrived, frameset = pipeline.try_wait_for_frames(_WAIT_MS)
                if not arrived and playback.current_status() == sdk.playback_status.stopped:
                    return
                waits = 0 if arrived else waits + 1
                if arrived and frameset.get_depth_frame():
                    yield frameset
            raise InputError(f"{self.path}: its playback stalls, so it is damaged. Copy it again.")
        finally:
            pipeline.stop()


def decode_frameset(frameset: Any) -> Frame:
    """A copy of one of the SDK's framesets, which can then go back to the SDK's pool."""
    depth, colour = frameset.get_depth_frame(), frameset.get_color_frame()
    lens = _lens(depth)
    metres = lens.rectify(clean_depth(np.asarray(depth.get_data()), depth.get_units()))
    if not colour or colour.profile.format().name not in _TO_RGB:
        return Frame(_stamp(frameset), metres, lens.camera)
    colour_lens, conversion = _lens(colour), _TO_RGB[colour.profile.format().name]
    pixels = np.array(colour.get_data()).view(np.uint8).reshape(colour.height, colour.width, -1)
    pixels = pixels if conversion is None else cv2.cvtColor(pixels, conversion)
    extrinsics, depth_from_colour = colour.profile.get_extrinsics_to(depth.profile), np.eye(4)
    depth_from_colour[:3, :3] = np.reshape(extrinsics.rotation, (3, 3), order="F")
    depth_from_colour[:3, 3] = extrinsics.translation

    def photo() -> Photo:
        return Photo(colour_lens.rectify(pixels), colour_lens.camera, depth_from_colour)

    return Frame(_stamp(frameset), metres, lens.camera, photo)


def _lens(frame: Any) -> Lens:
    given = frame.profile.as_video_stream_profile().intrinsics
    camera = Camera(given.width, given.height, given.fx, given.fy, given.ppx, given.ppy)
    # realsense2_camera, too, publishes the coefficients of every model but the fisheye so.
    return Lens(camera, "plumb_bob", tuple(given.coeffs))


def _stamp(frameset: Any) -> float:
    return float(frameset.get_depth_frame().get_timestamp()) / 1000


def _sdk() -> Any:
    try:
        import pyrealsense2
    except ImportError as error:
        raise HemapError(
            f"Recordings of the RealSense SDK need pyrealsense2 ({error}): pip install pyrealsense2"
        ) from error
    return pyrealsense2
