"""What a view says for one place against another.

A ray that went through a wall of the model rules a place out. One that stopped short says less,
since an object would do that, and only where another place has a wall just there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_estimation.observations import Frame, Scan
from hemap_estimation.slam.readings import lattice

_BEAMS = 360
_TILTS = np.array([-0.015, 0.0, 0.015])
"""Radians. A level beam may pass over a low pipe or meet it, as the robot rocks."""
_SCAN_SLACK, _FRAME_SLACK = (0.0, 0.01, 0.03), (0.015, 0.0, 0.04)
"""Polynomials of range: the metres within which a reading agrees. Twice that contradicts."""
_SHORT = 0.5
"""What a reading before the model counts, against one behind it."""


class Expected(NamedTuple):
    """Ranges (K, H, W): the least and the most of each ray and its neighbours, from K poses."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class RangeImage:
    """A scan or a depth frame, in the base's frame."""

    eye: Array
    rays: Array
    """(H, W, 3) of unit length; for a scan, three rows at `_TILTS`."""
    ranges: Array
    """(H, W), or (1, W) for a scan; NaN where they say nothing."""
    max_range: float

    @classmethod
    def of_scan(cls, scan: Scan, ends: Array) -> "RangeImage":
        """`ends` are from `Sweep.ends`. A beam with no return counts as one of full range."""
        beams = np.s_[:: -(-len(scan.ranges) // _BEAMS)]
        ends = ends[beams]
        ranges = np.linalg.norm(ends, axis=1)
        rays = ends / ranges[:, None] + _TILTS[:, None, None] * [0, 0, 1]
        ranges[np.isinf(scan.ranges[beams])] = scan.max_range
        mount = scan.base_from_lidar
        return cls(mount[:3, 3], rays @ mount[:3, :3].T, ranges[None], scan.max_range)

    @classmethod
    def of_frame(cls, frame: Frame, base_from_camera: Array) -> "RangeImage":
        rays, depth = lattice(frame)
        lengths = np.linalg.norm(rays, axis=2)
        rays = rays / lengths[..., None] @ base_from_camera[:3, :3].T
        return cls(base_from_camera[:3, 3], rays, np.where(depth, depth * lengths, np.nan), np.inf)

    @property
    def is_scan(self) -> bool:
        return len(self.ranges) < len(self.rays)

    def points(self) -> Array:
        """Where a scan's beams came back from, (N, 2) in plan."""
        came = self.ranges[0] < self.max_range
        return (self.eye + self.rays[1] * self.ranges[0, :, None])[came, :2]

    def cast(self, surface: Surface, map_from_bases: Array) -> Array:
        """The ranges (K, H, W) that the model gives from poses (K, 4, 4)."""
        rotations = map_from_bases[:, :3, :3]
        eyes = rotations @ self.eye + map_from_bases[:, :3, 3]
        rays = self.rays @ rotations.transpose(0, 2, 1)[:, None]
        return np.minimum(surface.cast(eyes[:, None, None], rays).distance, self.max_range)

    def expect(self, cast: Array) -> Expected:
        """Neighbours count too, so that an edge that is a little off tells nothing."""
        low, high = (f(cast, (1, 3, 3)) for f in (ndimage.minimum_filter, ndimage.maximum_filter))
        rows = np.s_[:, 1:2] if self.is_scan else np.s_[:]
        return Expected(low[rows], high[rows])

    def misfit(self, expected: Expected) -> Array:
        """The share (K,) of the view that contradicts each pose, where the model has a face."""
        faults = self._faults(self.ranges, expected, 2) * (expected.low < self.max_range)
        return faults.mean(axis=(1, 2))

    def misfit_at(self, surface: Surface, map_from_bases: Array) -> Array:
        """The same for poses (K, 4, 4)."""
        return self.misfit(self.expect(self.cast(surface, map_from_bases)))

    def case_against(self, ours: Expected, theirs: Expected, ranges: Array | None = None) -> Array:
        """The share (K,) of the view that only `ours` explains, less that of `theirs`."""
        ranges = self.ranges if ranges is None else ranges
        shares = []
        for explaining, other in ((ours, theirs), (theirs, ours)):
            faults = self._faults(ranges, other, 2) * (self._faults(ranges, explaining, 1) == 0)
            # A lone ray is noise.
            run = (1, 1, 2) if self.is_scan else (1, 2, 2)
            shares.append(ndimage.grey_opening(faults, run).mean(axis=(1, 2)))
        return shares[0] - shares[1]

    def _faults(self, ranges: Array, expected: Expected, slacks: float) -> Array:
        with np.errstate(invalid="ignore"):
            slack = slacks * np.polyval(_SCAN_SLACK if self.is_scan else _FRAME_SLACK, ranges)
            behind, before = ranges > expected.high + slack, ranges < expected.low - slack
        # A black wall gives no return either.
        return np.where(behind & (ranges < self.max_range), 1.0, _SHORT * (behind | before))
