"""A camera that moves freely, placed on the model: by odometry that drifts, or with none."""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.observations import Frame, View
from hemap_estimation.recordings.images import DamagedImageError
from hemap_estimation.recordings.localisation.start import FRAMES, Start, locate
from hemap_estimation.recordings.recording import REPEATED_VIEW, Recording, Shot, error_context
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.recordings.up_axis import upright
from hemap_estimation.slam import SlamSettings
from hemap_estimation.slam.depth_odometry import DepthOdometry
from hemap_estimation.slam.free_camera import FreeCameraSlam
from hemap_site.site import Site

_DRIFT = 0.03
"""Of a given odometry: metres and radians over a metre's travel, or a radian's turn."""
_PERIOD = 0.09
"""Seconds between the frames that the camera is followed by, at least."""
_EVERY_FRAME = {"test_on_prune": True, "node_distance": 100.0}
"""Each frame is a node, whose pose later frames improve."""


class Tracking:
    """It begins from `given`, or else from the recording's first pose, or else above `start`."""

    def __init__(
        self,
        recording: Recording,
        site: Site,
        settings: SlamSettings,
        start: Pose2D,
        given: Start | None = None,
    ) -> None:
        """With `given`, the recording's own poses serve as odometry, whatever their frame."""
        self._recording, self._site = recording, site
        self._settings = settings.model_copy(update=_EVERY_FRAME)
        self._has_odometry = recording.has_odometry or bool(given and not recording.needs_tracking)
        self._fallback, self._given = Start.above(start, site.floor_z), given
        by = "odometry" if self._has_odometry else "depth"
        origin = given.text if given else recording.inputs.get("Poses", "the site's start")
        recording.inputs["Poses"] = f"tracked on the model by {by}, from {origin}"

    def views(self, on_the_move: bool = True) -> Iterator[View]:
        """`on_the_move` is ignored: such a camera never stands."""
        recording, steps, lost = self._recording, self._steps(), False
        first = list(islice(steps, FRAMES))
        start = self._first_pose([(pose, frame) for pose, _, frame in first])
        slam = FreeCameraSlam(self._site.surface, start, self._settings)
        for pose, noise, frame in chain(first, steps):
            if not lost:
                slam.add_odometry(pose, noise)
                if lost := slam.too_uncertain:
                    recording.warnings.append(
                        f"The camera lost its place at {frame.stamp:.1f} s, and no later frame was "
                        "used. Move slowly, and keep corners or ribs in view."
                    )
            if lost:
                recording.skipped["depth images after the camera lost its place"] += 1
                continue
            slam.add_look(frame)
            yield from slam.pop_views()
        slam.finish()
        yield from slam.pop_views()

    def _steps(self) -> Iterator[tuple[Array, Array, Frame]]:
        """Each frame with its pose (4, 4) by odometry, and the covariance (6, 6) of the step."""
        self._noise = np.zeros((6, 6))
        follow = self._by_odometry if self._has_odometry else self._by_depth
        for shot, frame in self._recording.chosen(follow):
            assert shot.pose is not None
            noise, self._noise = self._noise, np.zeros((6, 6))
            yield shot.pose, noise, frame

    def _by_odometry(self, shots: Iterator[Shot]) -> Iterator[Shot]:
        before = None
        for shot in shots:
            if shot.pose is not None:
                if before is not None:
                    self._noise += _DRIFT**2 * sum(separation(before, shot.pose)) * np.eye(6)
                before = shot.pose
            yield shot

    def _by_depth(self, shots: Iterator[Shot]) -> Iterator[Shot]:
        odometry, last = DepthOdometry(), -math.inf
        for shot in shots:
            if shot.stamp - last < _PERIOD:
                self._recording.position += 1
                self._recording.thinned[REPEATED_VIEW] += 1
                continue
            try:
                frame, last = shot.load(), shot.stamp
            except DamagedImageError:
                yield shot._replace(pose=odometry.pose)  # For the recording to count.
                continue
            self._noise += odometry.add(frame)
            yield Shot(shot.stamp, odometry.pose, lambda frame=frame: frame)  # type: ignore[misc]

    def _first_pose(self, frames: list[tuple[Array, Frame]]) -> Array:
        recording = self._recording
        recorded = frames[0][0] if self._has_odometry else recording.start_pose
        if recorded is not None and not self._given:
            return upright(recording.up or "z") @ recorded
        start, sigma = self._given or self._fallback, self._settings.structure_sigma
        with error_context(recording.path):
            return locate(start, frames, self._site.surface, sigma)
