"""Poses in a frame whose Z is not up."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import UPRIGHT


def upright(axis: str) -> Array:
    """The pose (4, 4) that turns `axis`, such as 'y' or '-z', onto Z.

    Raises:
        InputError: `axis` is not an axis.
    """
    if axis.lower() not in UPRIGHT:
        raise InputError(f"The up axis cannot be '{axis}'. Choose from: {', '.join(UPRIGHT)}.")
    pose = np.eye(4)
    pose[:3, :3] = UPRIGHT[axis.lower()]
    return pose


def nearest_axis(direction: Array) -> str:
    """The name of the axis, such as "-y", that is nearest to `direction` (3,)."""
    return max(UPRIGHT, key=lambda axis: float(direction @ UPRIGHT[axis][2]))
