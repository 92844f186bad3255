"""AprilTags in a colour image, found by the library that apriltag_ros uses."""

import cv2
import numpy as np
import pyapriltags

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.observations import TagSighting

# The decoding tables of the larger families take gigabytes.
_FAMILIES = ("16h5", "25h9", "36h11", "Circle21h7", "Standard41h12")
_MIN_SIDE = 16


class TagDetector:
    """Finds the tags of one family. It is not thread-safe."""

    def __init__(self, family: str) -> None:
        name = family.removeprefix("tag")
        if name not in _FAMILIES:
            raise InputError(
                f"Tags of the family '{family}' cannot be found in images. Use one of "
                f"{', '.join(_FAMILIES)}, or record the detections of apriltag_ros."
            )
        # At full resolution the corners are good to half a pixel without the edge
        # refinement, which pulls those of a steeply slanted tag several pixels off.
        self._detector = pyapriltags.Detector(f"tag{name}", quad_decimate=1.0, refine_edges=0)

    def detect(self, pixels: Array) -> list[TagSighting]:
        """The tags in a rectified image of RGB bytes (H, W, 3) that decode with no bit wrong."""
        if min(pixels.shape[:2]) < _MIN_SIDE:  # The library crashes on an image of a few rows.
            return []
        grey = cv2.cvtColor(np.ascontiguousarray(pixels), cv2.COLOR_RGB2GRAY)
        # The library puts the first pixel's centre at 0.5; a camera model puts it at 0.
        return [
            TagSighting(int(tag.tag_id), tag.corners - 0.5)
            for tag in self._detector.detect(grey)
            if tag.hamming == 0
        ]
