"""A tag's pose from one sighting."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference, perturb
from hemap_common.sensors.camera import Camera
from hemap_site.layout.tags import TagLayout

_HALF_TURN = np.diag([1.0, -1, -1, 1])
"""A tag that faces the camera is half a turn from it, where OpenCV's solver is singular."""


def locate_tag(corners: Array, layout: TagLayout, camera: Camera) -> Array | None:
    """`camera_from_tag` from `corners` (4, 2); None when the two planar solutions both fit."""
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
    best_error, other_error = np.ravel(errors) * camera.fx
    distinct = np.linalg.norm(difference(best, other)[:3]) > 0.2
    if best_error > 3 or (distinct and other_error < max(3 * best_error, 1.5)):
        return None
    return best


def rough_position(corners: Array, layout: TagLayout, camera: Camera) -> Array:
    """The tag's centre (3,) in the optical frame, from its apparent size, to about a tenth."""
    normalised = (corners - [camera.cx, camera.cy]) / [camera.fx, camera.fy]
    # However the tag is turned, one direction across it is not foreshortened.
    side = np.linalg.norm(normalised - normalised.mean(axis=0), ord=2)
    return np.append(normalised.mean(axis=0), 1) * layout.size / max(side, 1e-9)
