"""Where a free camera began: a rough place from the user, refined by its first frames."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import CameraSettings
from hemap_estimation.observations import Frame
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.slam.ekf import pose_covariance
from hemap_estimation.slam.matching import match
from hemap_estimation.slam.readings import Points, frame_points
from hemap_site.space.openings import Opening

FRAMES = 8
"""So many of the first frames decide, since one alone may show only plain plate."""
_HEIGHTS, _PITCHES = np.arange(0.2, 1.9, 0.2), np.arange(-0.2, 1.4, 0.2)
_ALONG_OPENING = -0.2, 0.0, 0.2
"""Metres along its normal."""
_ANY_YAW, _ANY_PITCH = np.arange(12) * math.pi / 6, np.arange(-0.1, 1.6, 0.4)
_BY_HAND, _BY_ODOMETRY = 0.1, 0.03
"""Metres and radians: how well a hand finds a place and a heading, and how well a frame follows."""
_REACH = 3
"""The sigmas from every guess at which a pose is some other place, however well it fits."""
_CANDIDATES, _DISTINCT = 16, 0.1
"""How many poses are tried on the later frames, and the metres plus radians between them."""
_LEAST_FIT = 0.6


class Start(NamedTuple):
    """Guesses of the camera's first pose."""

    guesses: list[Array]
    """Each (4, 4), `map_from_camera`."""
    sigma: float
    """Metres and radians by which the nearest may be off."""
    text: str
    """Words that follow "from"."""

    @classmethod
    def above(cls, place: Pose2D, floor_z: float) -> "Start":
        """At any height and tilt."""
        guesses = [_pose(*place, floor_z + up, pitch) for up, pitch in product(_HEIGHTS, _PITCHES)]
        text = f"above ({place.x:.2f}, {place.y:.2f}) with the heading {place.yaw:.2f}"
        return cls(guesses, _BY_HAND, text)

    @classmethod
    def at(cls, x: float, y: float, z: float, yaw: float, pitch: float) -> "Start":
        """In metres and radians. The pitch is downward."""
        text = f"({x:.2f}, {y:.2f}, {z:.2f}) with the heading {yaw:.2f} and the pitch {pitch:.2f}"
        return cls([_pose(x, y, yaw, z, pitch)], _BY_HAND, text)

    @classmethod
    def within(cls, opening: Opening) -> "Start":
        """Looking any way but up."""
        places = [(opening.centre + along * opening.normal).tolist() for along in _ALONG_OPENING]
        turns = list(product(_ANY_YAW, _ANY_PITCH))
        guesses = [_pose(x, y, yaw, z, pitch) for x, y, z in places for yaw, pitch in turns]
        return cls(guesses, 1.5 * _BY_HAND, f"the opening '{opening.name}'")


def locate(
    start: Start, frames: Sequence[tuple[Array, Frame]], surface: Surface, structure_sigma: float
) -> Array:
    """The pose (4, 4) of the first of `frames` from which all of them fit the model best.

    Args:
        start: Where to search.
        frames: Each with its pose (4, 4) in any one frame, as by odometry.
        surface: The model.
        structure_sigma: Metres by which the real structure may be off the model.

    Raises:
        InputError: No pose near `start` fits.
    """

    def fitted(points: Points, guess: Array, sigma: float) -> tuple[float, float, Array]:
        found = match(surface, points, guess, pose_covariance(sigma, sigma), structure_sigma)
        pose = found.map_from_sensor
        # A camera that sees past the model fits the little that it meets.
        met = np.mean(surface.cast(pose[:3, 3], points.places @ pose[:3, :3].T).face >= 0)
        return float(np.nan_to_num(found.fit * met)), found.fit, pose

    (origin, first), *later = [(pose, frame_points(frame)) for pose, frame in frames]
    places = np.array([guess[:3, 3] for guess in start.guesses])
    fits = [
        own
        for own in (fitted(first, guess, start.sigma) for guess in start.guesses)
        if own[1] >= _LEAST_FIT
        and np.linalg.norm(places - own[2][:3, 3], axis=1).min() < _REACH * start.sigma
    ]
    if not fits:
        raise InputError(
            f"its first frame does not fit the model from {start.text}. Give the camera's first "
            "place with --opening NAME, --camera X Y Z YAW PITCH or --start X Y YAW, and begin "
            "with the floor and a corner in view."
        )

    def overall(score: float, pose: Array) -> float:
        guesses = ((points, pose @ invert(origin) @ own) for own, points in later)
        return score + sum(fitted(points, guess, _BY_ODOMETRY)[0] for points, guess in guesses)

    candidates = _distinct((score, pose) for score, _, pose in fits)
    return max(candidates, key=lambda own: overall(*own))[1]


def _distinct(scored: Iterable[tuple[float, Array]]) -> list[tuple[float, Array]]:
    """The best few poses, of which no two are alike."""
    kept: list[tuple[float, Array]] = []
    for score, pose in sorted(scored, key=lambda own: -own[0]):
        if all(sum(separation(pose, other)) > _DISTINCT for _, other in kept):
            kept.append((score, pose))
    return kept[:_CANDIDATES]


def _pose(x: float, y: float, yaw: float, z: float, pitch: float) -> Array:
    mount = CameraSettings.model_construct(height=0.0, forward=0.0, pitch=pitch)
    return Pose2D(x, y, yaw).matrix(z) @ mount.base_from_camera()
