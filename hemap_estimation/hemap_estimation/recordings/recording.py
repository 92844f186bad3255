"""The base class of all readers. It selects keyframes, and counts the images that are not used."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.observations import Frame, Photo, View
from hemap_estimation.recordings.images import DamagedImageError, has_colour
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.recordings.up_axis import upright
from hemap_estimation.settings.recordings import RecordingSettings

NO_COLOUR_THEN = "colour images missing at the time of a frame"
REPEATED_VIEW = "depth images that repeat the view before"
_NOTABLE = 0.1
"""The share of the images whose loss is put beside the verdict. Smaller losses are counted."""


@contextmanager
def error_context(source: Path | str) -> Iterator[None]:
    """Put the file or topic at fault in front of a decoder's message."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error


class Shot(NamedTuple):
    """A depth image that has not been decoded yet."""

    stamp: float
    pose: Array | None
    """In any fixed frame; None if the recording has none for that time."""
    load: Callable[[], Frame]
    standing: bool = False
    """Whether the camera is known to have come to rest."""


class Recording(ABC):
    """A source of depth frames that is read as a stream, and can be read again."""

    def __init__(self, path: Path, settings: RecordingSettings | None) -> None:
        self.path = path
        self.settings = settings or RecordingSettings()
        self.warnings: list[str] = []
        """What the user must know of the recording as a whole."""
        self.inputs: dict[str, str] = {}
        """The topics or files, the calibrations and the source of poses that are used, by label."""
        self.colour_count = 0
        """The number of colour images in the stream that is used."""
        self.depth_scale: float | None = None
        """The units in a metre with which the last frame was read, if another can be given."""
        self.up: str | None = None
        """The recorded poses' axis that points up, if the user named it. `views` turns it to Z."""
        self.has_odometry = False
        """Whether its poses begin near the truth in the map, and then drift."""
        self.start_pose: Array | None = None
        """The camera's first pose, if that is the only one."""
        self._rewind()

    @property
    def needs_tracking(self) -> bool:
        """Whether the camera has yet to be placed on the model, by `Tracking`."""
        return self.has_odometry or self.start_pose is not None

    @abstractmethod
    def __len__(self) -> int:
        """The number of depth images."""

    @abstractmethod
    def _shots(self) -> Iterator[Shot]:
        """Every depth image with `map_from_camera`, in order of time."""

    def views(self, covariance: Array | None = None) -> Iterator[View]:
        """Yield the selected frames at their recorded poses.

        Args:
            covariance: The poses' error (6, 6), rotation first; by default that of the settings.

        Raises:
            InputError: No depth image can be used, or its calibration does not fit it.
        """
        if covariance is None:
            sigmas = [self.settings.rotation_sigma, self.settings.position_sigma]
            covariance = np.diag(np.repeat(sigmas, 3) ** 2)
        map_from_recorded = upright(self.up or "z")
        for shot, frame in self.chosen():
            assert shot.pose is not None
            yield View(frame, map_from_recorded @ shot.pose, covariance)

    def chosen(
        self, follow: Callable[[Iterator[Shot]], Iterator[Shot]] = iter
    ) -> Iterator[tuple[Shot, Frame]]:
        """The shots that add something, decoded. `follow` sees all of them, and may pose them."""
        self._rewind()
        for shot in follow(self._shots()):
            if (frame := self._take(shot)) is not None:
                yield shot, frame
        self._finish()

    def warn(self, warning: str) -> None:
        """Add to `warnings`, once however often the recording is read."""
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _rewind(self) -> None:
        self.skipped: Counter[str] = Counter()
        """What could not be used so far, by cause."""
        self.thinned: Counter[str] = Counter()
        """Sound images that were left out on purpose, by cause."""
        self.position = 0
        """How many depth images have been passed."""
        self._taken: tuple[float, Array, bool] | None = None
        self._repeats = 0
        self._damage = ""
        self._frame_count = 0
        self._has_colour: dict[float, bool] = {}

    def _take(self, shot: Shot) -> Frame | None:
        """Decode a shot, unless it would add little: at 30 Hz, neighbours repeat their errors."""
        self.position += 1
        if shot.pose is None:
            self.skipped["depth images with no pose at their time"] += 1
            return None
        repeats = self._repeats_with(shot.stamp, shot.pose, shot.standing)
        if repeats >= self.settings.frames_per_stop:
            self.thinned[REPEATED_VIEW] += 1
            return None
        try:
            frame = shot.load()
        except DamagedImageError as error:
            self._damage = self._damage or f" The first fault: {error}"
            self.skipped["depth images missing or cut off"] += 1
            return None
        self._taken, self._repeats = (shot.stamp, shot.pose, shot.standing), int(repeats)
        self._frame_count += 1
        return replace(frame, photo=partial(self._checked_photo, frame))

    def _checked_photo(self, frame: Frame) -> Photo | None:
        photo = frame.photo()
        if photo and frame.stamp not in self._has_colour:
            self._has_colour[frame.stamp] = has_colour(photo.pixels)
        return photo

    def _finish(self) -> None:
        """Close the counts of a pass through the recording, and warn of large losses."""
        self._require_a_frame()
        if self._has_colour and not any(self._has_colour.values()):
            self.warn(
                f"The images of {self.inputs.get('Colour', self.path)} are grey, so flat objects "
                "cannot be found by colour. Record the camera's colour stream."
            )
        for kind, total in ("depth", len(self)), ("colour", self._frame_count):
            lost = {cause: n for cause, n in self.skipped.items() if cause.startswith(kind)}
            if sum(lost.values()) > _NOTABLE * total:
                causes = "; ".join(f"{count} {cause}" for cause, count in lost.items())
                source = self.inputs.get(kind.capitalize(), self.path)
                self.warn(f"Not all of {source} could be used. Of {total} frames: {causes}.")
        if (spare := self.colour_count - self._frame_count) > 0:
            self.thinned["colour images between the frames that were used"] = spare

    def _repeats_with(self, stamp: float, pose: Array, standing: bool) -> float:
        """How many frames this place has already given; infinite if it is too soon for more."""
        if self._taken is None:
            return 0
        then, there, stood = self._taken
        distance, turn = separation(there, pose)
        moved = distance >= self.settings.frame_distance or turn >= self.settings.frame_turn
        if stamp > then and (moved or (standing and not stood)):
            return 0
        return self._repeats + 1 if stamp - then >= 0.99 else math.inf

    def _require_a_frame(self) -> None:
        if self._taken is None:
            causes = ", ".join(f"{count} {cause}" for cause, count in self.skipped.items())
            raise InputError(
                f"{self.path}: no depth image can be used ({causes or 'there are none'}). Check "
                "that the images are there, and that they and the poses are stamped by one clock, "
                f"in seconds.{self._damage}"
            )
