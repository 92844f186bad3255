"""What an AprilTag looks like."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError

_FAMILIES = ("16h5", "25h9", "36h10", "36h11")


def tag_pattern(family: str, id: int) -> Array:
    """A tag's cells (N, N), 0 or 255, upright: the black square in a white margin of one cell."""
    from cv2 import aruco

    if family not in _FAMILIES:
        raise InputError(
            f"HEMaP cannot draw tags of the family '{family}'. Use one of: {', '.join(_FAMILIES)}."
        )
    codes = aruco.getPredefinedDictionary(getattr(aruco, f"DICT_APRILTAG_{family}"))
    if not 0 <= id < len(codes.bytesList):
        raise InputError(
            f"The family {family} has no tag {id}. Use ids from 0 to {len(codes.bytesList) - 1}."
        )
    # OpenCV holds AprilTag's codes upside down.
    square = np.rot90(aruco.generateImageMarker(codes, id, codes.markerSize + 2), 2)
    return np.pad(square, 1, constant_values=255)
