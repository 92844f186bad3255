"""An EKF over the robot's pose, the camera's mounting and tag poses on SE(3), and the timing."""

from collections.abc import Hashable

import numpy as np
from scipy.linalg import block_diag

from hemap_common.arrays import Array
from hemap_common.geometry.poses import adjoint, difference, invert, perturb, skew, transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.slam.timing import Motion, Timing, row_factors

ROBOT, MOUNT, STRUCTURE = "robot", "mount", "structure"
SWEEP = "sweep"
"""The key of the lidar's two times."""
_TIMES = 4
"""The camera's two, and then the lidar's."""
_OUTLIER = 40.0
"""Chi-square with 8 degrees of freedom passes this once in 300,000 sightings."""
_JITTER = 0.003
"""Seconds by which one image's delay differs from the next's."""
_AT_REST = Motion(np.zeros(6), np.zeros((6, 6)))


def pose_covariance(rotation_sigma: float, position_sigma: float) -> Array:
    """An isotropic (6, 6) covariance."""
    return np.diag(np.repeat([rotation_sigma, position_sigma], 3) ** 2)


class Ekf:
    """Poses by key, in one fixed frame. A tag's key is its id; `MOUNT` is `base_from_camera`."""

    def __init__(self, poses: dict[Hashable, Array], covariance: Array) -> None:
        """`poses` starts with `ROBOT` and `MOUNT`, and `covariance` follows its order."""
        self.poses = poses
        self._joint, self._times = np.zeros((_TIMES, _TIMES)), np.zeros(_TIMES)
        """The timing comes last. Until it is set, it is known to be zero."""
        self.covariance = covariance

    @property
    def covariance(self) -> Array:
        """The joint covariance (6 N, 6 N) of the N poses."""
        return self._joint[:-_TIMES, :-_TIMES]

    @covariance.setter
    def covariance(self, covariance: Array) -> None:
        self._joint = block_diag(covariance, self._joint[-_TIMES:, -_TIMES:])

    @property
    def timing(self) -> Timing:
        """The camera's time offset and readout time."""
        return Timing(self._times[:2].copy(), self._joint[-4:-2, -4:-2].copy())

    @timing.setter
    def timing(self, timing: Timing) -> None:
        self._times[:2], self._joint[-4:-2, -4:-2] = timing

    @property
    def sweep(self) -> Timing:
        """The lidar's time offset and the duration of its sweep."""
        return Timing(self._times[2:].copy(), self._joint[-2:, -2:].copy())

    @sweep.setter
    def sweep(self, timing: Timing) -> None:
        self._times[2:], self._joint[-2:, -2:] = timing

    def add_tag(self, id: Hashable, pose: Array, covariance: Array) -> None:
        """Add a landmark's `pose` (4, 4) with its `covariance` (6, 6), and no correlation."""
        self.poses[id], before_timing = pose, [-_TIMES] * 6
        self._joint = np.insert(np.insert(self._joint, before_timing, 0, 0), before_timing, 0, 1)
        self.covariance[-6:, -6:] = covariance

    def predict(self, motion: Array, noise: Array) -> None:
        """Move the robot by `motion` (4, 4), whose covariance is `noise` (6, 6)."""
        self.poses[ROBOT] = self.poses[ROBOT] @ motion
        jacobian = adjoint(invert(motion))
        self._joint[:6] = jacobian @ self._joint[:6]
        self._joint[:, :6] = self._joint[:, :6] @ jacobian.T
        self._joint[:6, :6] += noise

    def camera_pose(self) -> tuple[Array, Array]:
        """The optical frame's pose (4, 4) and covariance (6, 6)."""
        jacobian = np.hstack([adjoint(invert(self.poses[MOUNT])), np.eye(6)])
        covariance = jacobian @ self.covariance[:12, :12] @ jacobian.T
        return self.poses[ROBOT] @ self.poses[MOUNT], covariance

    def covariance_of(self, keys: list[Hashable]) -> Array:
        """The joint covariance of the states that `keys` name, in that order."""
        rows = self._rows(keys)
        return self._joint[np.ix_(rows, rows)]

    def correct(self, keys: list[Hashable], jacobian: Array, innovation: Array) -> None:
        """Fuse a linear measurement of what `keys` name, whose noise is of unit variance."""
        rows = self._rows(keys)
        cross = self._joint[:, rows] @ jacobian.T
        weight = np.linalg.inv(jacobian @ cross[rows] + np.eye(len(innovation)))
        self._apply(cross, weight, innovation)

    def update(
        self,
        id: int,
        pixels: Array,
        corners: Array,
        camera: Camera,
        sigma: float,
        motion: Motion | None = None,
    ) -> float | None:
        """Fuse a tag's `corners` (4, 3), seen at `pixels` (4, 2).

        Returns the mean squared residual in pixels, or None for an outlier, which is ignored.
        """
        used, motion = np.r_[self._rows([ROBOT, MOUNT, id]), -4, -3], motion or _AT_REST
        prior = np.array([self.poses[key] for key in (ROBOT, MOUNT, id)])
        factors, step = row_factors(pixels[:, 1], camera.height).repeat(2, axis=0), np.zeros(20)
        # Iterated, because a turn on odometry alone leaves the corners many pixels off.
        for _ in range(5):
            robot, mount, tag = perturb(prior, step[:18].reshape(3, 6))
            ages = factors @ (self._times[:2] + step[18:])
            back = perturb(np.eye(4), -ages.mean() * motion.velocity)
            predicted = reproject(robot @ back, mount, tag, corners, camera)
            if predicted is None:
                return None
            by_exposure = predicted[1][:, :6]
            flow = by_exposure @ motion.velocity
            by_robot, by_timing = by_exposure @ adjoint(invert(back)), -flow[:, None] * factors
            jacobian = np.hstack([by_robot, predicted[1][:, 6:], by_timing])
            innovation = (pixels - predicted[0]).ravel() + flow * (ages - ages.mean())
            innovation += jacobian @ step
            noise = sigma**2 * np.eye(8) + _JITTER**2 * np.outer(flow, flow)
            noise += abs(ages.mean()) * by_exposure @ motion.noise @ by_exposure.T
            cross = self._joint[:, used] @ jacobian.T
            weight = np.linalg.inv(jacobian @ cross[used] + noise)
            correction = cross @ (weight @ innovation)
            converged = np.abs(correction[used] - step).max() < 0.004
            step = correction[used]
            if converged:
                break
        if innovation @ weight @ innovation > _OUTLIER:
            return None
        self._apply(cross, weight, innovation)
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

    def _rows(self, keys: list[Hashable]) -> Array:
        order = list(self.poses)
        rows = [[-2, -1] if key == SWEEP else 6 * order.index(key) + np.arange(6) for key in keys]
        return np.concatenate(rows)

    def _apply(self, cross: Array, weight: Array, innovation: Array) -> None:
        correction = cross @ (weight @ innovation)
        moved = perturb(np.array(list(self.poses.values())), correction[:-_TIMES].reshape(-1, 6))
        self.poses = dict(zip(self.poses, moved, strict=True))
        self._times = self._times + correction[-_TIMES:]
        joint = self._joint - cross @ weight @ cross.T
        self._joint = (joint + joint.T) / 2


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
