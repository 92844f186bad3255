"""Views of the model as measurements in the SLAM's two filters.

The structure around each pose node is a landmark, like a tag. Its listed pose is where the model
has it, give or take how it was built. Views from one place then cannot average that error away.
"""

from collections.abc import Hashable

import numpy as np
from scipy.linalg import block_diag

from hemap_common.arrays import Array
from hemap_common.geometry.poses import adjoint, difference, invert
from hemap_common.geometry.surface import Surface
from hemap_estimation.slam.ekf import MOUNT, ROBOT, STRUCTURE, SWEEP, Ekf, pose_covariance
from hemap_estimation.slam.matching import Match, match
from hemap_estimation.slam.readings import Points

_SEED = pose_covariance(0.3, 0.5)
_SHARED, _LEVER = 0.4, 1.5
"""The part of the structure's error that all of it in sight shares, and metres to what is seen."""
_LEAST_FIT, _GOOD_FIT, _BETTER = 0.5, 0.8, 0.1
"""The fit that a view needs, that below which a slip is suspected, and by how much it must win."""
_OUTLIER = 28.0
"""Chi-square with 6 degrees of freedom passes this once in 10,000 views."""
FREE_SLIP, WHEEL_SLIP = pose_covariance(0.1, 0.1), np.diag([0, 0, 0.1, 0.1, 0.1, 0]) ** 2
"""What an odometry may have lost at once. Wheels stay on the floor, on a sill or in oil."""


class ModelFusion:
    """Serves one stretch between two pose nodes, which begins at `tracker`'s pose."""

    def __init__(
        self,
        surface: Surface,
        structure_sigma: float,
        tracker: Ekf,
        seeds: dict[Hashable, tuple[Array, Array]],
    ) -> None:
        self._surface, self._sigma, self._seeds = surface, structure_sigma, seeds
        shared = _SHARED * structure_sigma
        self.prior = tracker.poses[ROBOT].copy(), pose_covariance(shared / _LEVER, shared)
        """The landmark's pose in the map, and its covariance."""

    def fuse(
        self, local: Ekf, tracker: Ekf, points: Points, link: str, offset: Array, slip: Array | None
    ) -> Match | None:
        """The sensor is at `offset` (4, 4) from `link`, which is `ROBOT` or `MOUNT`.

        Timed points must have been placed by `tracker.sweep`. A view that fits badly may be put
        down to a `slip` (6, 6) of the robot. Returns the match if it was fused.
        """
        if STRUCTURE not in local.poses:
            self._seeds[STRUCTURE] = np.eye(4), _SEED
            local.add_tag(STRUCTURE, np.eye(4), _SEED)
            tracker.add_tag(STRUCTURE, *self.prior)
        keys: list[Hashable] = [ROBOT, MOUNT, STRUCTURE, *([SWEEP] if points.timed else [])]
        pose, jacobian = self._sensor(tracker, link, offset, points.timed)
        covariance = jacobian @ tracker.covariance_of(keys) @ jacobian.T
        found = match(self._surface, points, pose, covariance, self._sigma)
        outlier = _mahalanobis(found, pose, covariance) > _OUTLIER
        fits = found.fit >= _LEAST_FIT and not outlier
        if slip is not None and (outlier or found.fit < _GOOD_FIT):
            covariance = covariance + jacobian[:, :6] @ slip @ jacobian[:, :6].T
            again = match(self._surface, points, pose, covariance, self._sigma)
            needed = _GOOD_FIT if outlier else max(found.fit, _LEAST_FIT) + _BETTER
            if again.fit > needed and _mahalanobis(again, pose, covariance) < _OUTLIER:
                found, fits = again, True
                for ekf in (local, tracker):
                    ekf.predict(np.eye(4), slip)
        if not fits:
            return None
        times = tracker.sweep.mean
        for ekf in (local, tracker):
            pose, jacobian = self._sensor(ekf, link, offset, points.timed)
            later = found.a[:, 6:] @ (ekf.sweep.mean - times)[: points.timed]
            ekf.correct(keys, found.a @ jacobian, _innovation(found, pose) - later)
        return found

    def _sensor(self, ekf: Ekf, link: str, offset: Array, times: int) -> tuple[Array, Array]:
        """Its pose in the model as drawn, and the Jacobian of that and the times by the keys."""
        base_from_sensor = ekf.poses[MOUNT] @ offset if link == MOUNT else offset
        relative = invert(ekf.poses[STRUCTURE]) @ ekf.poses[ROBOT] @ base_from_sensor
        by_mount = adjoint(invert(offset)) * (link == MOUNT)
        blocks = adjoint(invert(base_from_sensor)), by_mount, -adjoint(invert(relative))
        return self.prior[0] @ relative, block_diag(np.hstack(blocks), np.eye(times))


def _innovation(found: Match, pose: Array) -> Array:
    return found.b - found.a[:, :6] @ difference(found.map_from_sensor, pose)


def _mahalanobis(found: Match, pose: Array, covariance: Array) -> float:
    """The squared Mahalanobis distance between a match and the pose that was expected."""
    innovation = _innovation(found, pose)
    spread = found.a @ covariance @ found.a.T + np.eye(len(innovation))
    return float(innovation @ np.linalg.solve(spread, innovation))
