"""Poses over time, looked up at any moment between them."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import perturb

_MAX_GAP = 1.0
"""Seconds. Across a longer gap, the robot may have gone anywhere."""
_STOOD_STILL = 0.01
"""Metres and radians between the ends of a longer gap, if it is bridged all the same."""
HOLD = 0.1
"""Seconds for which a pose holds, where there is nothing to interpolate."""


def pose_matrix(values: Sequence[float]) -> Array:
    """The (4, 4) matrix of tx ty tz qx qy qz qw.

    Raises:
        InputError: The values are not a position in metres and a unit quaternion.
    """
    plausible = len(values) == 7 and all(abs(value) < 1e8 for value in values)
    if not (plausible and 0.9 < math.hypot(*values[3:]) < 1.1):
        raise InputError(
            f"{' '.join(f'{value:g}' for value in values)} is not a position and a unit "
            "quaternion (tx ty tz qx qy qz qw)."
        )
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_quat(values[3:]).as_matrix(), values[:3]
    return pose


def nearest(stamps: Sequence[float], stamp: float, tolerance: float) -> int | None:
    """The index of the closest of the sorted `stamps`, if it is within `tolerance`."""
    after = bisect_left(stamps, stamp)
    around = range(max(after - 1, 0), min(after + 1, len(stamps)))
    best = min(around, key=lambda index: abs(stamps[index] - stamp), default=None)
    return best if best is not None and abs(stamps[best] - stamp) <= tolerance else None


class Trajectory:
    """Stamped poses, which may be added in any order."""

    def __init__(self) -> None:
        self.stamps: list[float] = []
        self._poses: list[Array] = []

    def add(self, stamp: float, pose: Array) -> None:
        """Insert a pose (4, 4) at `stamp` seconds, in any order."""
        index = bisect_left(self.stamps, stamp)
        self.stamps.insert(index, stamp)
        self._poses.insert(index, pose)

    def only_pose(self) -> Array | None:
        """None unless there is just one."""
        return self._poses[0] if len(self._poses) == 1 else None

    def forget(self, before: float) -> None:
        """Drop what no look-up from `before` on needs."""
        count = max(bisect_left(self.stamps, before) - 1, 0)
        del self.stamps[:count], self._poses[:count]

    def at(self, stamp: float, hold: float = HOLD) -> Array | None:
        """The pose (4, 4) at `stamp`: interpolated, else the nearest within `hold` seconds."""
        after = bisect_left(self.stamps, stamp)
        if 0 < after < len(self.stamps):
            start, stop = self.stamps[after - 1 : after + 1]
            first, second = self._poses[after - 1 : after + 1]
            if stop - start <= _MAX_GAP or max(separation(first, second)) < _STOOD_STILL:
                return _between(first, second, (stamp - start) / (stop - start))
        index = nearest(self.stamps, stamp, hold)
        return None if index is None else self._poses[index]


def separation(first: Array, second: Array) -> tuple[float, float]:
    """The distance and the angle between two poses."""
    cosine = (np.vdot(first[:3, :3], second[:3, :3]) - 1) / 2
    return math.dist(first[:3, 3], second[:3, 3]), math.acos(min(max(cosine, -1.0), 1.0))


def _between(first: Array, second: Array, share: float) -> Array:
    turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
    move = first[:3, :3].T @ (second[:3, 3] - first[:3, 3])
    return perturb(first, share * np.concatenate([turn, move]))
