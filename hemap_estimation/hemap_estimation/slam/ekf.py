"""An EKF over the robot's pose, the camera's mounting and tag poses, all on SE(3)."""

from collections.abc import Hashable

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import adjoint, difference, invert, perturb, skew, transform
from hemap_common.sensors.camera import Camera

ROBOT, MOUNT = "robot", "mount"
_OUTLIER = 40.0
"""Chi-square with 8 degrees of freedom passes this once in 300,000 sightings."""


def pose_covariance(rotation_sigma: float, position_sigma: float) -> Array:
    """An isotropic (6, 6) covariance."""
    return np.diag(np.repeat([rotation_sigma, position_sigma], 3) ** 2)


class Ekf:
    """Poses by key, in one fixed frame. A tag's key is its id; `MOUNT` is `base_from_camera`."""

    def __init__(self, poses: dict[Hashable, Array], covariance: Array) -> None:
        """`poses` starts with `ROBOT` and `MOUNT`, and `covariance` follows its order."""
        self.poses = poses
        self.covariance = covariance

    def add_tag(self, id: int, pose: Array, covariance: Array) -> None:
        self.poses[id] = pose
        self.covariance = np.pad(self.covariance, (0, 6))
        self.covariance[-6:, -6:] = covariance

    def predict(self, motion: Array, noise: Array) -> None:
        """Move the robot by `motion` (4, 4), whose covariance is `noise` (6, 6)."""
        self.poses[ROBOT] = self.poses[ROBOT] @ motion
        jacobian = adjoint(invert(motion))
        self.covariance[:6] = jacobian @ self.covariance[:6]
        self.covariance[:, :6] = self.covariance[:, :6] @ jacobian.T
        self.covariance[:6, :6] += noise

    def camera_pose(self) -> tuple[Array, Array]:
        """The optical frame's pose (4, 4) and covariance (6, 6)."""
        jacobian = np.hstack([adjoint(invert(self.poses[MOUNT])), np.eye(6)])
        covariance = jacobian @ self.covariance[:12, :12] @ jacobian.T
        return self.poses[ROBOT] @ self.poses[MOUNT], covariance

    def update(
        self, id: int, pixels: Array, corners: Array, camera: Camera, sigma: float
    ) -> float | None:
        """Fuse a tag's `corners` (4, 3), seen at `pixels` (4, 2).

        Returns the mean squared residual in pixels, or None for an outlier, which is ignored.
        """
        start = 6 * list(self.poses).index(id)
        used = np.r_[:12, start : start + 6]
        prior = [self.poses[key] for key in (ROBOT, MOUNT, id)]
        poses, step = prior, np.zeros(18)
        # Iterated, because a turn on odometry alone leaves the corners many pixels off.
        for _ in range(5):
            predicted = reproject(poses[0], poses[1], poses[2], corners, camera)
            if predicted is None:
                return None
            jacobian = predicted[1]
            innovation = (pixels - predicted[0]).ravel() + jacobian @ step
            cross = self.covariance[:, used] @ jacobian.T
            weight = np.linalg.inv(jacobian @ cross[used] + sigma**2 * np.eye(8))
            correction = cross @ (weight @ innovation)
            converged = np.abs(correction[used] - step).max() < 0.004
            step = correction[used]
            if converged:
                break
            poses = [perturb(*pair) for pair in zip(prior, step.reshape(3, 6), strict=True)]
        if innovation @ weight @ innovation > _OUTLIER:
            return None
        moved = perturb(np.array(list(self.poses.values())), correction.reshape(-1, 6))
        self.poses = dict(zip(self.poses, moved, strict=True))
        self.covariance -= cross @ weight @ cross.T
        self.covariance = (self.covariance + self.covariance.T) / 2
        return float(np.mean((sigma**2 * weight @ innovation) ** 2))

    def likelihood(self, seeds: dict[Hashable, tuple[Array, Array]]) -> tuple[Array, Array]:
        """What the measurements alone say, as (A, b): the cost is |A twists - b|^2 / 2.

        `seeds` are the means and covariances from which poses were started. They came from the
        pose graph, so their information is taken out again rather than counted twice.
        """
        information = np.linalg.inv(self.covariance)
        gradient = np.zeros(len(information))
        for index, (key, pose) in enumerate(self.poses.items()):
            if key in seeds:
                block = slice(6 * index, 6 * index + 6)
                seed_information = np.linalg.inv(seeds[key][1])
                information[block, block] -= seed_information
                gradient[block] = -seed_information @ difference(pose, seeds[key][0])
        values, vectors = np.linalg.eigh(information)
        observed = values > 0.1
        roots, axes = np.sqrt(values[observed]), vectors[:, observed].T
        return roots[:, None] * axes, axes @ gradient / roots


def reproject(
    robot: Array, mount: Array, tag: Array, corners: Array, camera: Camera
) -> tuple[Array, Array] | None:
    """A tag's pixels (4, 2) and their Jacobian (8, 18) by the three poses; None if it is behind."""
    base_from_tag = invert(robot) @ tag
    in_base = transform(base_from_tag, corners)
    in_camera = transform(invert(mount), in_base)
    if in_camera[:, 2].min() < 0.02:
        return None
    focal = np.array([camera.fx, camera.fy]) / in_camera[:, 2:]
    offsets = in_camera[:, :2] * focal
    by_point = np.zeros((4, 2, 3))
    by_point[:, [0, 1], [0, 1]] = focal
    by_point[:, :, 2] = -offsets / in_camera[:, 2:]
    by_base = by_point @ mount[:3, :3].T
    by_tag = by_base @ base_from_tag[:3, :3]
    blocks = [by_base @ skew(in_base), -by_base, by_point @ skew(in_camera), -by_point]
    jacobian = np.concatenate([*blocks, -by_tag @ skew(corners), by_tag], axis=2)
    return offsets + np.array([camera.cx, camera.cy]), jacobian.reshape(8, 18)
