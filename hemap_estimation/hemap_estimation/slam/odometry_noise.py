"""The noise model of wheel odometry."""

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.settings.slam import SlamSettings

_TURN_SWEEP = 0.3
"""The change of slope over a radian's turn, as a share of that over a metre. The wheels roll 8 cm
over the plate, and the error grows with the square root of that."""


def odometry_noise(settings: SlamSettings, twist: Array) -> Array:
    """The covariance (6, 6) of a step that the odometry gives as `twist` (6,)."""
    s, (turn, distance) = settings, np.linalg.norm(twist.reshape(2, 3), axis=1)
    per_metre = [s.tilt_sigma, s.tilt_sigma, s.drift_sigma]
    per_metre += [s.distance_sigma, s.slip_sigma, s.bump_sigma]
    sway = _TURN_SWEEP * s.tilt_sigma
    per_radian = [sway, sway, s.rotation_sigma, s.slip_sigma / 4, s.slip_sigma / 4, 0]
    return np.diag(distance * np.square(per_metre) + turn * np.square(per_radian))
