"""Planar poses, and rigid transforms as 4 x 4 matrices named `target_from_source`."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array

UPRIGHT = {
    "x": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "y": [[1, 0, 0], [0, 0, -1], [0, 1, 0]],
    "z": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "-x": [[0, 1, 0], [0, 0, -1], [-1, 0, 0]],
    "-y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
    "-z": [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
}
"""The rotation that turns each axis onto Z. Meshes and recorded poses must turn alike."""
_GENERATORS = np.cross(np.eye(3)[None], np.eye(3)[:, None]).reshape(3, 9)


def wrap_angle(angle: float) -> float:
    """The same direction in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose2D(NamedTuple):
    """A pose on the floor: metres and radians."""

    x: float
    y: float
    yaw: float

    @classmethod
    def from_matrix(cls, pose: Array) -> "Pose2D":
        """The x, y and yaw of a transform (4, 4)."""
        return cls(float(pose[0, 3]), float(pose[1, 3]), math.atan2(pose[1, 0], pose[0, 0]))

    def matrix(self, z: float = 0.0) -> Array:
        """The (4, 4) transform of this pose at height `z`."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.array(
            [[cos, -sin, 0, self.x], [sin, cos, 0, self.y], [0, 0, 1, z], [0, 0, 0, 1]], float
        )


def invert(pose: Array) -> Array:
    """`b_from_a`, given `a_from_b`."""
    inverse = np.eye(4)
    inverse[:3, :3] = pose[:3, :3].T
    inverse[:3, 3] = -pose[:3, :3].T @ pose[:3, 3]
    return inverse


def transform(a_from_b: Array, points: Array) -> Array:
    """Points (..., 3) of frame b, in frame a."""
    return points @ a_from_b[:3, :3].T + a_from_b[:3, 3]


def perturb(pose: Array, twist: Array) -> Array:
    """`pose` moved in its own frame by `twist` (..., 6): a rotation vector, a translation.

    Every pose covariance in HEMaP is over this twist, which is also GTSAM's order.
    """
    rotations = Rotation.from_rotvec(np.array(twist[..., :3], float).reshape(-1, 3))
    step = np.zeros((*twist.shape[:-1], 4, 4)) + np.eye(4)
    step[..., :3, :3] = rotations.as_matrix().reshape(*twist.shape[:-1], 3, 3)
    step[..., :3, 3] = twist[..., 3:]
    return pose @ step


def difference(pose: Array, other: Array) -> Array:
    """The twist (6,) that perturbs `pose` into `other`."""
    import gtsam  # Late, as only the estimator needs it. SciPy takes five times as long here.

    step = invert(pose) @ other
    return np.concatenate([gtsam.Rot3.Logmap(gtsam.Rot3(step[:3, :3])), step[:3, 3]])


def adjoint(a_from_b: Array) -> Array:
    """The (6, 6) matrix that takes a twist in frame b to frame a."""
    import gtsam

    return gtsam.Pose3(a_from_b).AdjointMap()


def skew(vectors: Array) -> Array:
    """The matrices (..., 3, 3) of the cross product with vectors (..., 3)."""
    return (vectors @ _GENERATORS).reshape(*vectors.shape[:-1], 3, 3)
