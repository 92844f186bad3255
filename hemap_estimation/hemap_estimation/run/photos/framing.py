"""Where a finding is in a kept frame, how well it shows there, and its marked picture."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame
from hemap_site.exclusions.boxes import Box

_WIDTH, _THUMBNAIL = 960, (400, 280)
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_SLACK = 0.015
"""Metres around a finding's box, for depth noise and the error of the pose."""
_AMPLE_SOLID_ANGLE = 0.06
"""Steradians. From nearer than this, a picture gains nothing and loses its surroundings."""
_DEPTH_PICTURE_WORTH = 0.02
"""Of a colour picture's. So depth is shown only where colour hardly has the finding."""
_EDGE_PENALTY = 0.3
"""The share of its worth that a picture loses with the finding at its side."""
_NEAR_PLANE = 0.02
"""Metres. A corner behind the lens is brought forward to here."""
_MARK = (255, 40, 40)


@dataclass(frozen=True, eq=False)
class KeptFrame:
    number: int
    frame: Frame
    map_from_camera: Array
    colour: tuple[Camera, Array] | None
    """The photo's camera and `depth_from_colour`, to hand without decoding it."""


class Shot(NamedTuple):
    """One finding in one kept frame."""

    frame: int
    in_colour: bool
    """False when only the depth image shows it."""
    box: tuple[float, float, float, float]
    """Left, top, right and bottom, as shares of the picture's width and height."""
    distance: float
    score: float
    eye: tuple[float, float, float]
    """Where the camera was."""
    visit: int = 1
    """Whose frame it is."""


def shots_of(findings: Sequence[Box], kept: KeptFrame) -> list[Shot | None]:
    """Each finding's better picture in this frame; None where it is hidden or out of view."""
    return [_shot(finding, kept) for finding in findings]


def marked_picture(kept: KeptFrame, shot: Shot, label: str) -> bytes:
    """A JPEG with the finding boxed and labelled, and enlarged in a corner if it is small."""
    photo = kept.frame.photo() if shot.in_colour else None
    image = Image.fromarray(photo.pixels if photo else _shade(kept.frame))
    size = (_WIDTH, max(1, round(_WIDTH * image.height / image.width)))
    picture = image.resize(size, Image.Resampling.BICUBIC)
    left, top, right, bottom = np.multiply(shot.box, size * 2)
    draw = ImageDraw.Draw(picture)
    if (reach := max(right - left, bottom - top, 30)) < _WIDTH / 10:
        x, y, side = (left + right) / 2, (top + bottom) / 2, min(_WIDTH // 4, size[1])
        detail = picture.crop((x - reach, y - reach, x + reach, y + reach))
        corner = 0 if x > _WIDTH / 2 else _WIDTH - side
        picture.paste(detail.resize((side, side), Image.Resampling.BICUBIC), (corner, 0))
        draw.rectangle((corner, 0, corner + side - 1, side), outline=_MARK, width=3)
    draw.rectangle((left - 6, top - 6, right + 6, bottom + 6), outline=_MARK, width=6)
    font = ImageFont.load_default(34)
    x, y = np.clip(left - 6, 0, _WIDTH - 80), top - 46 if top > 46 else min(bottom, size[1] - 46)
    draw.rectangle((x, y, x + draw.textlength(label, font) + 20, y + 42), fill=_MARK)
    draw.text((x + 10, y + 1), label, font=font, fill="white")
    return as_jpeg(np.asarray(picture), quality=85)


def thumbnail(kept: KeptFrame, shot: Shot) -> bytes:
    """A small JPEG of just the boxed object and what is around it."""
    photo = kept.frame.photo() if shot.in_colour else None
    image = Image.fromarray(photo.pixels if photo else _shade(kept.frame))
    box = np.reshape(shot.box, (2, 2)) * image.size
    scale = max((np.ptp(box, axis=0) * 2 / _THUMBNAIL).max(), image.width / 3 / _THUMBNAIL[0])
    extent = np.multiply(_THUMBNAIL, min(scale, *np.divide(image.size, _THUMBNAIL)))
    corner = np.minimum(box.mean(axis=0) - extent / 2, image.size - extent).clip(0)
    window = (*corner, *np.minimum(corner + extent, image.size))
    picture = image.resize(_THUMBNAIL, Image.Resampling.BICUBIC, window)
    outline = ((box - corner) / extent * _THUMBNAIL).ravel().tolist()
    ImageDraw.Draw(picture).rectangle(outline, outline=_MARK, width=2)
    return as_jpeg(np.asarray(picture), quality=80)


def as_jpeg(pixels: Array, quality: int = 88) -> bytes:
    data = io.BytesIO()
    Image.fromarray(pixels).save(data, "JPEG", quality=quality)
    return data.getvalue()


def _shot(finding: Box, kept: KeptFrame) -> Shot | None:
    camera, camera_from_map = kept.frame.camera, invert(kept.map_from_camera)
    corners = transform(camera_from_map, finding.position + _CORNERS * (finding.size + 2 * _SLACK))
    if corners[:, 2].max() <= 0:
        return None
    # The frame's own readings say what is hidden, by structure and by other objects alike.
    box, _ = _image_box(camera, corners)
    left, top, right, bottom = np.multiply(box, (camera.width, camera.height) * 2)
    window = np.s_[int(top) : int(np.ceil(bottom)), int(left) : int(np.ceil(right))]
    depth = kept.frame.depth[window]
    points = (camera.rays()[window] * depth[..., None])[depth > 0]
    offsets = np.abs(transform(kept.map_from_camera, points) - finding.position)
    on_it = points[(offsets <= finding.size / 2 + _SLACK).all(axis=1)]
    if len(on_it) < 3:
        return None
    in_front = np.count_nonzero(points[:, 2] < corners[:, 2].min() - _SLACK)
    unhidden = len(on_it) / (len(on_it) + in_front)
    distance = float(np.linalg.norm(corners.mean(axis=0)))

    pictures = [(False, camera, np.eye(4), _DEPTH_PICTURE_WORTH)]
    if kept.colour:
        pictures.append((True, kept.colour[0], invert(kept.colour[1]), 1.0))
    shots, (x, y, z) = [], kept.map_from_camera[:3, 3].tolist()
    for in_colour, lens, lens_from_depth, worth in pictures:
        shown = np.count_nonzero(lens.project(transform(lens_from_depth, on_it))[1])
        box, framed = _image_box(lens, transform(lens_from_depth, corners))
        solid_angle = min(shown / (camera.fx * camera.fy), _AMPLE_SOLID_ANGLE)
        off_centre = abs(box[0] + box[2] - 1)
        score = _legibility(worth, solid_angle, unhidden * framed, off_centre)
        shots.append(Shot(kept.number, in_colour, box, distance, float(score), (x, y, z)))
    return max(shots, key=lambda shot: shot.score)


def _legibility(worth: float, solid_angle: float, in_sight: float, off_centre: float) -> float:
    """It grows with a finding's apparent width, and falls fast as less of it is `in_sight`."""
    return worth * np.sqrt(solid_angle) * in_sight**2 * (1 - _EDGE_PENALTY * off_centre)


def _image_box(camera: Camera, corners: Array) -> tuple[tuple[float, float, float, float], float]:
    """The box in the picture around `corners` (8, 3), and the share of it that is not cut off."""
    pixels, _ = camera.project(np.maximum(corners, (-np.inf, -np.inf, _NEAR_PLANE)))
    shares = (pixels + 0.5) / (camera.width, camera.height)
    whole = np.array([shares.min(axis=0), shares.max(axis=0)])
    cut = whole.clip(0, 1)
    left, top, right, bottom = cut.ravel().tolist()
    return (left, top, right, bottom), float(np.prod((cut[1] - cut[0]) / (whole[1] - whole[0])))


def _shade(frame: Frame) -> Array:
    """The depth image as if lit from above, warm where near and cool where far: (H, W, 3) bytes."""
    valid = frame.depth > 0
    gap, nearest = ndimage.distance_transform_edt(~valid, return_indices=True)
    # The noise is correlated over a few pixels, and would swamp the normals.
    depth = ndimage.gaussian_filter(ndimage.median_filter(frame.depth[tuple(nearest)], 5), 1.2)
    points = frame.camera.rays() * depth[..., None]
    normals = np.cross(np.gradient(points, axis=0), np.gradient(points, axis=1))
    normals /= np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), 1e-12)
    light = 0.3 + 0.7 * (0.5 + 0.5 * normals @ (-0.35, -0.85, -0.4))
    far = (depth / 3).clip(0, 1)[..., None]
    tint = (1 - far) * (255, 238, 205) + far * (110, 145, 200)
    return np.where(gap[..., None] < 3, tint * light.clip(0, 1)[..., None], 20).astype(np.uint8)
