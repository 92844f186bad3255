"""Motion compensation (deskewing) of lidar scans.

Drivers stamp a scan at its start or at its end, and few say which way round it went. So the scan's
age and the time of its sweep are in the SLAM's state, as the camera's are.
"""

import math

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import adjoint, invert
from hemap_estimation.observations import Scan
from hemap_estimation.slam.readings import Points
from hemap_estimation.slam.timing import Timing

_BEAMS, _SECTORS = 180, 24
_RANGE_SIGMA, _RANGE_GROWTH, _RANGE_SCALE = 0.012, 0.004, 0.005
"""Metres, more for each metre of range, and the share by which all ranges may be off."""
_JITTER = 0.015, 0.02
"""Seconds by which the two times differ from one scan to the next."""
_STILL = 0.005
"""Metres and radians a second."""
_SHARP = 0.015
"""Radians of blur up to which a scan can rule a place out."""


UNKNOWN = Timing(np.zeros(2), np.diag([0.08, 0.15]) ** 2)
"""The prior on two times: the undeclared age of the middle beam, and the sweep's duration."""


class Sweep:
    """Deskews each scan by the robot's velocity and the SLAM's estimate of the lidar's timing."""

    def __init__(self) -> None:
        self.timing = UNKNOWN
        self._velocity, self._change = np.zeros(6), np.zeros(6)

    def begin(self, velocity: Array, timing: Timing) -> None:
        """Take the base's twist (6,) for each second, at the stamp of a new scan."""
        self._change, self._velocity, self.timing = velocity - self._velocity, velocity, timing

    @property
    def stopped(self) -> bool:
        """Whether the robot stands at this scan's stamp."""
        return bool(np.abs(self._velocity).max() < _STILL)

    @property
    def at_rest(self) -> bool:
        """Whether the robot had stopped by the scan before, too."""
        return self.stopped and bool(np.abs(self._change).max() < _STILL)

    def is_sharp(self, scan: Scan) -> bool:
        """Whether the blur that remains after deskewing is small enough for relocalisation."""
        sigma = math.sqrt(self.timing.covariance[1, 1] + _JITTER[1] ** 2) / 2
        return abs(self._velocity[2]) * sigma + self._blur(scan) <= _SHARP

    def ends(self, scan: Scan) -> Array:
        """The beams' ends (N, 3) in the lidar's frame at the stamp; at full range if no return."""
        ranges, angles = np.minimum(scan.ranges, scan.max_range), scan.angles
        ends = ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        return ends - self._ages(scan)[:, None] * self._flow(scan, ends)

    def points(self, scan: Scan) -> Points:
        """A thinned set of the deskewed returns, with their error model, for `match`."""
        beams = np.arange(0, len(scan.ranges), math.ceil(len(scan.ranges) / _BEAMS))
        beams = beams[np.isfinite(scan.ranges[beams])]
        places, ranges = self.ends(scan)[beams], scan.ranges[beams]
        timing = -self._flow(scan, places)[..., None] * _factors(scan)[beams, None]
        return Points(
            places,
            _RANGE_SIGMA + _RANGE_GROWTH * ranges,
            beams * _SECTORS // len(scan.ranges),
            self._blur(scan) * ranges,
            np.dstack([timing, timing * _JITTER, _RANGE_SCALE * places]),
            level=True,
            timed=2,
        )

    def _ages(self, scan: Scan) -> Array:
        return scan.ages + _factors(scan) @ self.timing.mean

    def _blur(self, scan: Scan) -> float:
        """Radians by which beams may be off, as the turn rate has changed since the last scan."""
        span = np.abs(self._ages(scan)).mean() + math.sqrt(self.timing.covariance[0, 0])
        return float(abs(self._change[2]) * span / 2)

    def _flow(self, scan: Scan, places: Array) -> Array:
        """Metres a second (N, 3) at which the lidar carries points of its own frame along."""
        twist = adjoint(invert(scan.base_from_lidar)) @ self._velocity
        return np.cross(twist[:3], places) + twist[3:]


def _factors(scan: Scan) -> Array:
    """The matrix (N, 2) whose product with `Timing.mean` is each beam's age."""
    count = len(scan.ranges)
    return np.column_stack([np.ones(count), np.linspace(0.5, -0.5, count)])
