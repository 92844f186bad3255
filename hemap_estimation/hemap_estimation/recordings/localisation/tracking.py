"""A camera that moves freely, placed on the model: by odometry that drifts, or with none."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_common.sensors.camera import CameraSettings
from hemap_estimation.observations import Frame, View
from hemap_estimation.recordings.images import DamagedImageError
from hemap_estimation.recordings.recording import REPEATED_VIEW, Recording, Shot
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.recordings.up_axis import upright
from hemap_estimation.slam import Slam, SlamSettings
from hemap_estimation.slam.depth_odometry import DepthOdometry
from hemap_estimation.slam.ekf import pose_covariance
from hemap_estimation.slam.matching import match
from hemap_estimation.slam.readings import frame_points
from hemap_site.site import Site
from hemap_site.tags.layout import TagLayout

_START = pose_covariance(0.05, 0.05)
_DRIFT = 0.03
"""Of a given odometry: metres and radians over a metre's travel, or a radian's turn."""
_PERIOD = 0.09
"""Seconds between the frames that the camera is followed by, at least."""
_LOST = 0.25
"""Metres of uncertainty from which a frame could fit the wrong rib."""
_HEIGHTS, _PITCHES = np.arange(0.2, 1.9, 0.2), np.arange(-0.2, 1.4, 0.2)
_HELD = pose_covariance(0.1, 0.1)
"""How well a hand finds a place and a heading."""
_LEAST_FIT = 0.6
_FREE = {
    "level_floor": False,
    "test_on_prune": True,
    "node_distance": 100.0,
    "mount_position_sigma": 1e-4,
    "mount_rotation_sigma": 1e-4,
}
"""The camera is the SLAM's robot. Each frame is a node, whose pose later frames improve."""


class Tracking:
    """With no pose in the recording at all, the camera begins above `start`, and looks its way."""

    def __init__(
        self, recording: Recording, site: Site, settings: SlamSettings, start: Pose2D
    ) -> None:
        self._recording, self._site, self._start = recording, site, start
        self._settings = settings.model_copy(update=_FREE)
        by = "odometry" if recording.has_odometry else "depth"
        origin = recording.inputs.get("Poses", "--start, or the site's start")
        recording.inputs["Poses"] = f"tracked on the model by {by}, from {origin}"

    def views(self, on_the_move: bool = True) -> Iterator[View]:
        """`on_the_move` is ignored: such a camera never stands."""
        recording, slam, lost = self._recording, None, False
        self._noise = np.zeros((6, 6))
        follow = self._by_odometry if recording.has_odometry else self._by_depth
        for shot, frame in recording.chosen(follow):
            assert shot.pose is not None
            slam = slam or self._begin(shot.pose, frame)
            if not lost:
                slam.add_odometry(shot.pose, self._noise)
                self._noise = np.zeros((6, 6))
                lost = np.linalg.eigvalsh(slam.estimate()[1][3:, 3:])[-1] > _LOST**2
                if lost:
                    recording.warnings.append(
                        f"The camera lost its place at {frame.stamp:.1f} s, and no later frame was "
                        "used. Move slowly, and keep corners or ribs in view."
                    )
            if lost:
                recording.skipped["depth images after the camera lost its place"] += 1
                continue
            slam.add_look(frame)
            yield from slam.pop_views()
        if slam:
            slam.finish()
            yield from slam.pop_views()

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

    def _begin(self, odometry: Array, frame: Frame) -> Slam:
        pose = odometry if self._recording.has_odometry else self._recording.start_pose
        return Slam(
            TagLayout("36h11", 1.0, ()),
            self._held_pose(frame) if pose is None else upright(self._recording.up or "z") @ pose,
            np.eye(4),
            self._settings,
            model=self._site.surface,
            start_covariance=_START,
        )

    def _held_pose(self, frame: Frame) -> Array:
        """The height and tilt are whatever fits the model best."""
        site, points, fits = self._site, frame_points(frame), []
        for height, pitch in product(_HEIGHTS, _PITCHES):
            held = CameraSettings.model_construct(height=height, forward=0.0, pitch=pitch)
            guess = self._start.matrix(site.floor_z) @ held.base_from_camera()
            found = match(site.surface, points, guess, _HELD, self._settings.structure_sigma)
            # A camera that sees past the model fits the little that it meets.
            rays = points.places @ found.map_from_sensor[:3, :3].T
            met = np.mean(site.surface.cast(found.map_from_sensor[:3, 3], rays).face >= 0)
            fits.append((found.fit * met, found.fit, found.map_from_sensor))
        _, fit, pose = max(fits, key=lambda entry: entry[0])
        if not fit >= _LEAST_FIT:
            x, y, yaw = self._start
            raise InputError(
                f"{self._recording.path}: its first frame does not fit the model from above "
                f"({x:.2f}, {y:.2f}) with the heading {yaw:.2f}. Give the camera's first place "
                "with --start X Y YAW, and begin with the floor and a corner in view."
            )
        return pose
