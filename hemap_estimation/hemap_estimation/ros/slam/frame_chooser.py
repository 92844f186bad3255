"""Which of a live camera's depth images become frames, each with its colour image."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert
from hemap_estimation.estimator import FrameGate
from hemap_estimation.ros.slam.camera_feed import CameraFeed, Packed
from hemap_estimation.ros.slam.detector_link import DetectorLink
from hemap_estimation.ros.slam.odometry_track import OdometryTrack

_COLOUR_WAIT = 0.4
"""Seconds for which a depth image waits for the colour image of its moment."""


class ChosenFrame(NamedTuple):
    depth: Packed
    colour: Packed | None
    look: bool
    glance: bool = False
    motion: Array | None = None
    """(4, 4): the base at the colour image's stamp, in the base at the depth's."""


class FrameChooser:
    """While `recording`, takes the look that was asked for, and frames that the gate lets by."""

    def __init__(self, gate: FrameGate, camera: CameraFeed, detector: DetectorLink) -> None:
        self._gate, self._camera, self._detector = gate, camera, detector
        self._chosen: deque[ChosenFrame] = deque()
        self._look_after, self._glance = math.inf, False
        self.recording = False

    def start(self) -> None:
        self._gate.restart()
        self.recording = True

    def stop(self) -> None:
        self.recording = False
        self.cancel_look()

    def request_look(self, after: float, glance: bool = False) -> None:
        """The first image that is stamped `after` or later will be a look, or a glance."""
        self._glance, self._look_after = glance, after

    @property
    def look_is_due(self) -> bool:
        return self._look_after < math.inf

    def cancel_look(self) -> None:
        self._look_after = math.inf

    def offer(self, depth: Packed) -> None:
        look = depth.stamp >= self._look_after
        if self.recording and (look or (self._gate.due and self._detector.keeping_up())):
            self._chosen.append(
                ChosenFrame(depth, None, look and not self._glance, look and self._glance)
            )
            self._gate.taken()
            if look:
                self.cancel_look()

    def pop_frames(self, track: OdometryTrack) -> Iterator[ChosenFrame]:
        """Those whose colour image has come, and the odometry for both, or is overdue."""
        while self._chosen:
            depth = self._chosen[0].depth
            colour = self._camera.colour_at(depth.stamp)
            due = max(depth.stamp, colour.stamp) if colour else depth.stamp + _COLOUR_WAIT
            if track.newest < due:
                return
            frame = self._chosen.popleft()
            if colour:
                at_depth, at_colour = (track.at(image.stamp).matrix() for image in (depth, colour))
                frame = frame._replace(colour=colour, motion=invert(at_depth) @ at_colour)
            yield frame
