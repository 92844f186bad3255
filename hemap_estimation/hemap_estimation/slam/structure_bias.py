"""The part of the pose's error that no number of views can average away.

The filters find the pose among the structure as it was built. Where that structure is displaced as
a whole, tags and all, every measurement is displaced with it and none can tell. So the displacement
is a consider parameter, as in the Schmidt-Kalman filter: it is not estimated, and its covariance is
added to the pose's. Its size follows from the bend that the lidar's residuals show.
"""

import math

from hemap_common.arrays import Array
from hemap_estimation.slam.ekf import pose_covariance

_SHARE = 0.8
"""The displacement that the structure in sight shares, over the residuals' standard deviation.
It was fitted to simulated plate whose bend changes sign about every metre."""
_LEVER = 1.0
"""Typical metres to that structure, by which a displacement becomes a rotation."""
_PRIOR_SCANS = 2
"""The weight of the first guess, in scans."""


class StructureBias:
    """A running estimate of how far the structure is off its model."""

    def __init__(self, sigma: float) -> None:
        """`sigma` is the first guess at the standard deviation, in metres."""
        self._total, self._scans = _PRIOR_SCANS * sigma**2, _PRIOR_SCANS

    @property
    def sigma(self) -> float:
        """The standard deviation in metres."""
        return math.sqrt(max(self._total, 0.0) / self._scans)

    def add(self, variance: float) -> None:
        """Take one scan's `Match.structure_variance`."""
        self._total += variance
        self._scans += 1

    def covariance(self) -> Array:
        """The covariance (6, 6) to add to that of a pose in the map."""
        shift = _SHARE * self.sigma
        return pose_covariance(shift / _LEVER, shift)
