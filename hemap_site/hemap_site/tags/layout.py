"""AprilTags fixed to the structure."""

import math
from dataclasses import dataclass

import numpy as np

from hemap_common.arrays import Array

_CORNER_SIGNS = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], float)


@dataclass(frozen=True, eq=False)
class Tag:
    """A tag's frame has x to the viewer's right, y up and z out of the tag."""

    id: int
    map_from_tag: Array

    @classmethod
    def upright(cls, id: int, position: Array, facing: float) -> "Tag":
        """A tag on a wall whose outward normal has the yaw `facing`."""
        cos, sin = math.cos(facing), math.sin(facing)
        x, y, z = position
        return cls(id, np.array([[-sin, 0, cos, x], [cos, 0, sin, y], [0, 1, 0, z], [0, 0, 0, 1]]))


@dataclass(frozen=True, eq=False)
class TagLayout:
    """The tags listed for a site. Unlisted ones of the same family and size get mapped."""

    family: str
    size: float
    """The side of the black square, in metres."""
    tags: tuple[Tag, ...]

    def corners(self) -> Array:
        """Corners (4, 3) in a tag's frame, anticlockwise from the lower left, as apriltag_ros."""
        return _CORNER_SIGNS * self.size / 2
