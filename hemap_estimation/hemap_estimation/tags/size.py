"""The tags' true size, measured with the depth camera.

The SLAM takes its scale from the size that it is told. A size that includes the white border puts
every pose out by a quarter of the range to a tag, and walls then look like objects.
"""

import numpy as np
from skimage.measure import points_in_poly

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame
from hemap_site.resolution import MIN_DEPTH

_MAX_WIDTH = 640
_MAX_RANGE = 2.5
"""Metres, within which a D435's depth is good to 2%."""
_TOLERANCE = 0.04
"""The share by which a size must be off to be the tags' error, and not the depth's."""
_PLAUSIBLE = 0.28, 3.5
"""Of the stated size. Depth in the wrong units is off by a factor of 4 or more."""
_MIN_READINGS = 40
_SQUARE = 0.1
"""The share by which a tag's sides may differ, once it is laid on the plane of its readings."""
_FEWEST, _ENOUGH = 3, 40
"""Sightings."""


class TagRuler:
    """Collects measurements of tags whose black square is said to be `stated` metres wide."""

    def __init__(self, stated: float) -> None:
        self._stated = stated
        self._sides: list[float] = []

    @property
    def done(self) -> bool:
        """Whether more sightings would add little."""
        return len(self._sides) >= _ENOUGH

    def add(self, corners: Array, camera: Camera, frame: Frame, camera_from_depth: Array) -> None:
        """Measure the tag at `corners` (4, 2) in `camera`, if `frame` shows its surface."""
        frame = frame.thinned(_MAX_WIDTH)
        near = (frame.depth > MIN_DEPTH) & (frame.depth < _MAX_RANGE)
        points = transform(camera_from_depth, frame.camera.rays()[near] * frame.depth[near, None])
        outline = (corners - [camera.cx, camera.cy]) / [camera.fx, camera.fy]
        if (side := _side(outline, points[points[:, 2] > MIN_DEPTH])) is not None:
            self._sides.append(side)

    def verdict(self) -> tuple[float, list[str]]:
        """The size to use, and a warning if the depth contradicts the stated one."""
        if len(self._sides) < _FEWEST:
            return self._stated, []
        low, ratio, high = np.quantile(self._sides, [0.25, 0.5, 0.75]) / self._stated
        if abs(ratio - 1) < _TOLERANCE or low < 1 < high:
            return self._stated, []
        size = round(float(ratio) * self._stated, 4)
        fact = f"The depth implies a tag size of {size:.3f} m, not the {self._stated:g} m given."
        if not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1]:
            return self._stated, [f"{fact} Check that size, and --depth-scale."]
        return size, [
            f"{fact} The implied size was used. Measure the black square without its white border, "
            "and correct the tags' size. If it was right, check --depth-scale."
        ]


def _side(outline: Array, points: Array) -> float | None:
    """The side of the square whose corners are seen at `outline` (4, 2), on the plane z = 1.

    It lies on the plane of those `points` (N, 3) that are seen within it.
    """
    rays = points / points[:, 2:]
    boxed = ((rays[:, :2] > outline.min(axis=0)) & (rays[:, :2] < outline.max(axis=0))).all(axis=1)
    inside = np.flatnonzero(boxed)[points_in_poly(rays[boxed, :2], outline)]
    if len(inside) < _MIN_READINGS:
        return None
    # Across a plane inverse depth is linear in the ray, and stereo's noise in it is even.
    plane = np.linalg.lstsq(rays[inside], 1 / points[inside, 2], rcond=None)[0]
    corner_rays = np.column_stack([outline, np.ones(4)])
    if (nearness := corner_rays @ plane).min() <= 0:
        return None
    corners = corner_rays / nearness[:, None]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    return float(sides.mean()) if np.ptp(sides) < _SQUARE * sides.mean() else None
