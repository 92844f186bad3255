"""A colour image laid onto the level faces that it shows: an orthophoto."""

from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_estimation.colour import tones
from hemap_estimation.colour.ground import Ground
from hemap_estimation.colour.light import Lamp, local_median
from hemap_estimation.colour.puddles import Puddles
from hemap_estimation.colour.raster import PIXEL, Window, to_cells, to_pixels, whole
from hemap_estimation.depth.comparison import FAR, Comparison
from hemap_estimation.depth.noise import look_up
from hemap_estimation.observations import Photo

COARSEST = 0.018
"""Metres of blur on the surface beyond which a picture is of no use."""

_DARK, _BURNT = 28, 246
"""Between these, the surface's brightest channel shows what lies on it."""
_WELD, _POSE_ERROR = 0.012, 0.003
"""Metres and radians: what keeps the foot of a wall out of the picture."""
_PARALLAX = 0.035
"""Radians beside an outline in depth that the colour lens may not see past."""
_HIDDEN = 0.05, 0.0, 0.05
"""A polynomial of depth: metres by which something nearer hides a place."""
_RELIEF = 0.012
"""Metres off the model, beyond the noise, from which a thing is the depth test's to find."""
_LEAST_CELLS = 12
_SKIRT = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (11, 11))
"""Cells beside the clear floor on which the foot of a wall, and what lies in it, may fall."""
_BORDER = 4
"""Pixels at the image's sides, which rectification may leave black."""


class Ortho(NamedTuple):
    """Images of pixels (H, W), and of cells (h, w)."""

    window: Window
    tones: Array
    """(H, W, 3), without the lamp's fall-off."""
    background: Array
    """(h, w, 3) the same for the plate around each cell."""
    pictured: Array
    """(h, w) in plain view, sharp enough, and neither dark nor burnt out."""
    valid: Array
    """(h, w) the same, and clear of the foot of any wall."""
    foot: Array
    """(H, W) so near a wall that they may show it, or its weld."""
    plain: Array
    """(H, W) pictured, and not at a foot."""
    skirt: Array
    """(H, W) in a foot, or on the lowest part of its wall, and as fit as `pictured`."""
    burnt: Array
    """(H, W) with a channel at its limit."""
    wet: Array
    """(h, w) at or near a place that returns no depth."""
    blur: Array
    """(h, w) metres, along the line of sight, where it is greatest."""
    heights: Array
    """(h, w) the z of the surface."""
    dim: float
    """The share of the cells in plain view that are too dark or too bright."""

    def points(self) -> Array:
        """Each cell's place (h, w, 3) in the model."""
        return np.dstack([self.window.cell_places(), self.heights])


def register(
    ground: Ground,
    window: Window,
    frame: Comparison,
    photo: Photo,
    edge_widths: Array,
    lamp: Lamp,
    puddles: Puddles,
) -> Ortho | None:
    """None if none of the window is in plain view. `edge_widths` (2,) are the image's blur."""
    heights, offsets = ground.read(window)
    points = np.dstack([window.cell_places(), heights]).reshape(-1, 3)
    camera = photo.camera
    pixels, inside = camera.project(transform(invert(photo.depth_from_colour), frame.local(points)))
    size = np.array([camera.width, camera.height])
    inside &= ((pixels > _BORDER) & (pixels < size - 1 - _BORDER)).all(axis=1)
    ranges = np.linalg.norm(points - frame.eye, axis=1)
    rise = np.maximum(frame.eye[2] - points[:, 2], 1e-3)
    per_radian = ranges**2 / rise
    blur = np.maximum(per_radian * edge_widths[1] / camera.fy, ranges * edge_widths[0] / camera.fx)
    open_, read = _in_plain_view(frame, points)
    offsets, sight = offsets.reshape(-1, 2), (points - frame.eye)[:, :2] / ranges[:, None]
    room = np.hypot(*offsets.T)
    # A pose's error moves a picture most along the line of sight.
    facing = np.abs(np.einsum("ni,ni->n", offsets, sight)) / np.maximum(room, 1e-6)
    spare = room - _WELD - _POSE_ERROR * np.maximum(facing * per_radian, ranges)
    fit, eye = inside & open_ & (blur < COARSEST), frame.eye - frame.fit.bend.at(frame.eye[None])
    shown = fit & (room > 0)
    shown[shown] = ground.visible(eye, points[shown])
    if (clear := shown & (spare > 0)).sum() < _LEAST_CELLS:
        return None
    low = (
        fit & ~clear & (cv2.dilate(clear.view(np.uint8).reshape(heights.shape), _SKIRT).ravel() > 0)
    )
    low[low] = ground.shows_foot(eye, points[low])
    window, part = window.cropped((shown | low).reshape(heights.shape))
    shown, low, spare, read, blur, ranges, per_radian, pixels, heights = (
        layer.reshape(*heights.shape, *layer.shape[1:])[part].copy()
        for layer in (shown, low, spare, read, blur, ranges, per_radian, pixels, heights.ravel())
    )

    # Each pixel of the raster is the mean of those of the image that fall into it.
    near = ranges[shown].mean(), per_radian[shown].mean()
    box = np.maximum(np.rint(PIXEL * np.array([camera.fx, camera.fy]) / near / 2 - 0.25), 0)
    smooth = cv2.blur(photo.pixels, tuple(2 * box.astype(int) + 1))
    lookup = to_pixels(pixels.clip(-size, 2 * size))
    laid = cv2.remap(smooth, lookup, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    picture, burnt = tones.from_rgb(laid), tones.largest(laid) > _BURNT

    clear, foot = shown & (spare > 0), to_pixels(spare) <= 0
    light = lamp.light(to_cells(picture[..., 0]), clear, ranges, (pixels - size / 2) / camera.fx)
    picture[..., 0] -= to_pixels(light)
    wet = puddles.wet(window, shown, read)
    # Puddles would make the dry plate beside them stand out.
    background = local_median(to_cells(picture), clear & ~wet, clear)
    level = tones.brightest(background) * np.exp(light)
    lit = (level > _DARK) & (level < _BURNT)
    pictured = shown & lit
    plain = whole(pictured) & ~foot
    masks = pictured, pictured & clear, foot, plain, whole((shown | low) & lit) & ~plain
    blur = np.maximum(blur, PIXEL).astype(np.float32)
    return Ortho(
        window, picture, background, *masks, burnt, wet, blur, heights, 1 - pictured[clear].mean()
    )


def _in_plain_view(frame: Comparison, points: Array) -> tuple[Array, Array]:
    """Which of points (N, 3) nothing hides or stands on, and at which depth was read."""
    rows, columns, depth, inside = frame.project(points)
    beside = np.ones((3, 2 * round(_PARALLAX * frame.camera.fx) + 1), np.uint8)
    nearest = cv2.erode(np.minimum(frame.measured, frame.predicted.distance), beside)
    unhidden = depth - nearest[rows, columns] < np.polyval(_HIDDEN, depth)
    measured, height, cosine = frame.residuals
    allowed = _RELIEF + 3 * look_up(frame.noise, measured, cosine)
    raised = np.nonzero(cv2.medianBlur(((height > allowed) & (measured > 0)).view(np.uint8), 3))
    # A low thing at a foot stands off the wall behind it, and depth takes it for the weld.
    tops = np.full(height.shape, -FAR, np.float32)
    lifted = frame.points(raised[0], raised[1], frame.measured[raised])
    tops[raised] = lifted[:, 2] - allowed[raised]
    level = cv2.dilate(tops, beside)[rows, columns] < points[:, 2]
    return inside & unhidden & level, frame.measured[rows, columns] < FAR
