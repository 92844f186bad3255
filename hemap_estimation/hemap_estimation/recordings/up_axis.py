"""Poses in a frame whose Z is not up."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError

# X and Y are turned as `hemap site --up` turns a mesh, so that the two still agree.
_UPRIGHT = {
    "x": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "y": [[1, 0, 0], [0, 0, -1], [0, 1, 0]],
    "z": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "-x": [[0, 1, 0], [0, 0, -1], [-1, 0, 0]],
    "-y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
    "-z": [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
}


def upright(axis: str) -> Array:
    """The pose (4, 4) that turns `axis`, such as 'y' or '-z', onto Z."""
    if axis.lower() not in _UPRIGHT:
        raise InputError(f"The up axis cannot be '{axis}'. Choose from: {', '.join(_UPRIGHT)}.")
    pose = np.eye(4)
    pose[:3, :3] = _UPRIGHT[axis.lower()]
    return pose


def nearest_axis(direction: Array) -> str:
    return max(_UPRIGHT, key=lambda axis: float(direction @ _UPRIGHT[axis][2]))
