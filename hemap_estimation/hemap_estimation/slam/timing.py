"""A camera's time offset and rolling shutter, and the robot's velocity that corrects for them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference

WINDOW = 0.1
"""Seconds before an image's stamp over which the robot's velocity is taken: about its delay."""
_LONGEST_WINDOW = 0.6
"""Seconds. Odometry that is sparser tells nothing of the velocity at one moment."""


class Timing(NamedTuple):
    """A belief about two times, in seconds."""

    mean: Array
    """(2,): from the middle row's exposure to the stamp, and from the top row's to the bottom's."""
    covariance: Array


class Motion(NamedTuple):
    """How the robot was moving when an image was taken."""

    velocity: Array
    """(6,) a twist for each second."""
    noise: Array
    """The covariance (6, 6) that the odometry gains in each second of this motion."""


def row_factors(rows: Array, height: int) -> Array:
    """The matrix (N, 2) whose product with `Timing.mean` is the age of each of `rows` (N,)."""
    return np.column_stack([np.ones(len(rows)), 0.5 - rows / height])


class Speedometer:
    """The robot's velocity, from its stamped odometry."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Array]] = deque()

    def add(self, stamp: float, odom_from_base: Array) -> None:
        """A stamp that is not the newest, or not a number, replaces what came after it."""
        recent = self._recent
        while recent and not recent[-1][0] < stamp:
            recent.pop()
        recent.append((stamp, odom_from_base))
        while len(recent) > 1 and recent[1][0] <= stamp - 0.9 * WINDOW:
            recent.popleft()

    def velocity(self) -> Array | None:
        """A twist (6,) for each second, up to the newest pose; None if it is not known."""
        if len(self._recent) < 2:
            return None
        (start, before), (end, after) = self._recent[0], self._recent[-1]
        return difference(before, after) / (end - start) if end - start < _LONGEST_WINDOW else None
