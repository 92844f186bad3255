"""A camera's motion from its depth frames alone, each matched with a recent one."""

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference, perturb
from hemap_common.geometry.surface import Surface
from hemap_estimation.observations import Frame
from hemap_estimation.slam.matching import match
from hemap_estimation.slam.readings import frame_points

_MESH_WIDTH = 110
_JUMP = 0.08
"""The share of its depth by which a triangle's corners may differ, before it bridges a gap."""
_MESH_SIGMA = 0.003
_HAND = np.repeat([0.4, 0.3], 3)
"""Radians and metres a second by which a hand's motion may differ from what it just was."""
_JITTER, _MEMORY = 0.005, 0.5
"""Radians and metres that it may move in no time, and the seconds over which it forgets a speed."""
_KEY_MOTION, _KEY_FIT, _LEAST_FIT = 0.2, 0.8, 0.5
"""Metres plus radians, and the fit, at which a frame replaces the one that is matched with."""


class DepthOdometry:
    """Objects that the model lacks help it, but a plain floor and wall leave one direction open."""

    def __init__(self) -> None:
        self.pose = np.eye(4)
        """`odom_from_camera`, in the first frame's frame."""
        self._key: Surface | None = None
        self._key_pose, self._velocity = self.pose, np.zeros(6)
        self._stamp: float | None = None

    def add(self, frame: Frame) -> Array:
        """Move `pose` on to this frame. Returns that step's covariance (6, 6)."""
        first = self._stamp is None
        seconds = 0.0 if self._stamp is None else frame.stamp - self._stamp
        before, self._stamp, fit = self.pose, frame.stamp, 0.0
        self.pose = perturb(before, self._velocity * seconds * np.exp(-seconds / _MEMORY))
        covariance = np.diag(_JITTER + _HAND * seconds) ** 2
        if self._key is not None:
            found = match(self._key, frame_points(frame), self.pose, covariance, _MESH_SIGMA)
            if (fit := found.fit) >= _LEAST_FIT:
                self.pose = found.map_from_sensor
                covariance = np.linalg.inv(np.linalg.inv(covariance) + found.a.T @ found.a)
        self._velocity = difference(before, self.pose) / max(seconds, 1e-3)
        moved = np.linalg.norm(difference(self._key_pose, self.pose).reshape(2, 3), axis=1).sum()
        if (fit < _KEY_FIT or moved > _KEY_MOTION) and (mesh := _mesh(frame, self.pose)):
            self._key, self._key_pose = mesh, self.pose
        return covariance * (not first)


def _mesh(frame: Frame, pose: Array) -> Surface | None:
    """The surface that a frame shows; None if it shows none."""
    thin = frame.thinned(2 * _MESH_WIDTH)
    depth, rays = ndimage.median_filter(thin.depth, 3)[::2, ::2], thin.camera.rays()[::2, ::2]
    number = np.arange(depth.size).reshape(depth.shape)
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, :-1], number[1:, 1:]
    faces = np.stack([a, b, c, b, d, c], axis=2).reshape(-1, 3)
    corners = depth.ravel()[faces]
    faces = faces[np.ptp(corners, axis=1) < _JUMP * corners.min(axis=1)]
    points = (rays * depth[..., None]).reshape(-1, 3) @ pose[:3, :3].T + pose[:3, 3]
    return Surface(points, faces) if len(faces) else None
