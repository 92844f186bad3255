"""The robot's pose from one image of listed tags, with no first guess."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, invert, perturb, transform, wrap_angle
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import TagSighting
from hemap_estimation.tags.pose import rough_position
from hemap_site.tags.layout import TagLayout

MAX_START_SIGMA = 0.1
"""Metres. A rougher fix may be on the wrong side of a rib, so it is no start for a mission."""

_CORNER_SIGMA = 1.0  # px
_PLACEMENT_SIGMA = np.array([0.02, 0.02, 0.02, 0.01, 0.01, 0.01])  # A tag's twist, rad and m.
_MOST_TAGS = 4
_FALSE_REFUSAL = 1e-4
"""The chance that the chi-square test refuses a true pose."""
_RIVAL_COST = 3**2 / 2
"""A fit within three sigma of the best is as good as it."""
_WALL_NORMAL_Z = 0.7
"""A tag whose normal is under 45 degrees from level is on a wall."""
_WALL_GUESSES, _LEVEL_GUESSES = (-0.7, 0.7), (0.0, 2.0, 4.0)
"""Radians from a tag's normal at which fits begin: on either side of it, or all round."""


class Fix(NamedTuple):
    """Where the tags put the robot."""

    pose: Pose2D
    covariance: Array
    """(3, 3) over x, y and yaw in the map frame."""

    @property
    def sigma(self) -> float:
        """Metres, in the least certain direction."""
        return math.sqrt(np.linalg.eigvalsh(self.covariance[:2, :2])[-1])


def locate_robot(
    sightings: Sequence[TagSighting],
    layout: TagLayout,
    camera: Camera,
    base_from_camera: Array,
    floor_z: float,
    pitch_sigma: float = 0.01,
) -> Fix | None:
    """The pose on the floor that explains the sightings; None if none does, or no tag is listed.

    A lone distant tag looks much the same from either side of its normal. The covariance then
    spans both poses, so check `Fix.sigma` before use. `pitch_sigma` is the doubt, in radians,
    about the camera's tilt.
    """
    listed = {tag.id: tag.map_from_tag for tag in layout.tags}
    counts = Counter(sighting.id for sighting in sightings)
    usable = [s for s in sightings if s.id in listed and counts[s.id] == 1]
    usable = sorted(usable, key=lambda s: -np.ptp(s.corners, axis=0).max())[:_MOST_TAGS]
    if not usable:
        return None

    def residuals(unknowns: Array) -> Array:
        """The unknowns are x, y and yaw, then in sigmas the errors of the tilt and of each tag."""
        mounting = perturb(base_from_camera, np.eye(6)[0] * unknowns[3] * pitch_sigma)
        camera_from_map = invert(Pose2D(*unknowns[:3]).matrix(floor_z) @ mounting)
        errors = [unknowns[3:]]
        for sighting, twist in zip(usable, unknowns[4:].reshape(-1, 6), strict=True):
            map_from_tag = perturb(listed[sighting.id], twist * _PLACEMENT_SIGMA)
            pixels, _ = camera.project(transform(camera_from_map @ map_from_tag, layout.corners()))
            errors.append((pixels - sighting.corners).ravel() / _CORNER_SIGMA)
        return np.concatenate(errors)

    nearest = transform(base_from_camera, rough_position(usable[0].corners, layout, camera))
    no_errors = np.zeros(1 + 6 * len(usable))
    fits = [
        optimize.least_squares(residuals, np.append(guess, no_errors), method="lm")
        for guess in _poses_around(listed[usable[0].id], nearest)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    if 2 * best.cost > stats.chi2.isf(_FALSE_REFUSAL, 8 * len(usable) - 3):
        return None
    covariance = np.linalg.pinv(best.jac.T @ best.jac)[:3, :3]
    for rival in fits:
        if rival.cost < best.cost + _RIVAL_COST:
            gap = np.append(rival.x[:2] - best.x[:2], wrap_angle(rival.x[2] - best.x[2]))
            covariance = covariance + np.outer(gap, gap) / 4
    x, y, yaw = map(float, best.x[:3])
    return Fix(Pose2D(x, y, wrap_angle(yaw)), covariance)


def _poses_around(map_from_tag: Array, tag_in_base: Array) -> list[Pose2D]:
    """Poses on a circle that all have the tag at the range and bearing where it was seen."""
    (x, y), normal = map_from_tag[:2, 3], map_from_tag[:3, 2]
    distance, bearing = math.hypot(*tag_in_base[:2]), math.atan2(tag_in_base[1], tag_in_base[0])
    on_wall = abs(normal[2]) < _WALL_NORMAL_Z
    guesses = np.array(_WALL_GUESSES if on_wall else _LEVEL_GUESSES)
    sides = math.atan2(normal[1], normal[0]) + guesses
    return [
        Pose2D(x + distance * math.cos(s), y + distance * math.sin(s), s + math.pi - bearing)
        for s in sides
    ]
