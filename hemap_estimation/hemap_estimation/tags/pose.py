"""A tag's pose from one sighting."""

import math

import numpy as np
from scipy.special import logsumexp

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference, perturb
from hemap_common.sensors.camera import Camera
from hemap_site.tags.layout import TagLayout

_HALF_TURN = np.diag([1.0, -1, -1, 1])
"""A tag that faces the camera is half a turn from it, where OpenCV's solver is singular."""
_SIGMAS = np.geomspace(0.03, 1.5, 60)
"""Pixels: the errors that a corner may have, from a sharp image's to a blurred one's."""
_MAX_ERROR = 3.0
"""Pixels, RMS. Corners that the better pose fits worse than this are not those of a square."""
_DISTINCT = 0.2
"""Radians between the two poses, below which it does not matter which is taken."""
_ODDS = 1000.0
"""How much likelier one of two distinct poses must be than the other."""


class CornerNoise:
    """What one camera's sightings have shown of the error of their corners.

    A pose leaves two of a sighting's eight coordinates over, which is too few to tell sharp corners
    from lucky ones. So the posterior over `_SIGMAS` is carried from each sighting to the next.
    """

    def __init__(self) -> None:
        self._log_posterior = np.zeros(len(_SIGMAS))

    def update(self, squared_errors: Array) -> float:
        """Learn from a sighting's two poses, given each one's sum of squared errors (2,) in px².

        Returns the log-odds of the first pose against the second.
        """
        log_likelihoods = -squared_errors[:, None] / (2 * _SIGMAS**2) - 2 * np.log(_SIGMAS)
        joint = self._log_posterior + log_likelihoods
        self._log_posterior = logsumexp(joint, axis=0) - logsumexp(joint)
        first, second = logsumexp(joint, axis=1)
        return float(first - second)


def locate_tag(
    corners: Array, layout: TagLayout, camera: Camera, noise: CornerNoise | None = None
) -> Array | None:
    """`camera_from_tag` from `corners` (4, 2); None when its mirror pose may be the true one.

    `noise` learns from the sighting. Without it, the sighting is judged on its own.
    """
    import cv2

    normalised = (corners - [camera.cx, camera.cy]) / [camera.fx, camera.fy]
    count, rotations, positions, errors = cv2.solvePnPGeneric(
        layout.corners() @ _HALF_TURN[:3, :3], normalised, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE
    )
    if count < 2 or not np.isfinite(errors).all():
        return None
    best, other = (
        perturb(np.eye(4), np.concatenate([rotation, position]).ravel()) @ _HALF_TURN
        for rotation, position in zip(rotations, positions, strict=True)
    )
    pixels = np.ravel(errors) * camera.fx
    if pixels[0] > _MAX_ERROR:
        return None
    log_odds = (noise or CornerNoise()).update(corners.size * pixels**2)
    distinct = np.linalg.norm(difference(best, other)[:3]) > _DISTINCT
    return None if distinct and log_odds < math.log(_ODDS) else best


def rough_position(corners: Array, layout: TagLayout, camera: Camera) -> Array:
    """The tag's centre (3,) in the optical frame, from its apparent size, to about a tenth."""
    normalised = (corners - [camera.cx, camera.cy]) / [camera.fx, camera.fy]
    # However the tag is turned, one direction across it is not foreshortened.
    side = np.linalg.norm(normalised - normalised.mean(axis=0), ord=2)
    return np.append(normalised.mean(axis=0), 1) * layout.size / max(side, 1e-9)
