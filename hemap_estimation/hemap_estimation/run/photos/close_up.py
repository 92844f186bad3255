"""A finding's own part of its best photo, and the same view of the baseline."""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import Camera
from hemap_estimation.colour import tones
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.colour.raster import Window, band_of, whole
from hemap_estimation.results import Finding
from hemap_estimation.run.photos.framing import KeptFrame, Shot, as_jpeg

_WIDTH, _HEIGHT = 640, 400
_AROUND, _LEAST = 1.7, 0.14
"""The crop's size over the finding's, and at least, as a share of the photo's width."""
_REACH = 0.6
"""Metres around the finding that the baseline is drawn for."""
_NO_PICTURE = np.where(np.indices((_HEIGHT, _WIDTH, 1)).sum(axis=0) % 12 < 4, 150, 215)
"""Hatching, since a plain gap in the baseline would look like an object."""


def close_ups(
    kept: KeptFrame, shot: Shot, finding: Finding, before: Mosaic, floor_z: float
) -> dict[str, bytes]:
    """JPEGs named "crop" and, if the baseline has a picture of the place, "before"."""
    if not (photo := shot.in_colour and kept.frame.photo()):
        return {}
    (left, top), zoom = _framing(photo.camera, shot)
    to_crop = np.array([[zoom, 0, -left * zoom], [0, zoom, -top * zoom]])
    crop = cv2.warpAffine(photo.pixels, to_crop, (_WIDTH, _HEIGHT), flags=cv2.INTER_CUBIC)
    pictures, lens = {"crop": crop}, photo.camera
    foot = finding.position - (0, 0, finding.size[2] / 2)
    if before.tiles:
        centre = (lens.cx - left) * zoom, (lens.cy - top) * zoom
        camera = Camera(_WIDTH, _HEIGHT, lens.fx * zoom, lens.fy * zoom, *centre)
        pose = kept.map_from_camera @ photo.depth_from_colour
        earlier, shown = _view(before, foot, floor_z, camera, pose)
        if shown.any():
            light = np.median(tones.from_rgb(crop)[shown] - earlier[shown], axis=0)
            pictures["before"] = tones.to_rgb(earlier + light)
            pictures["before"][~shown] = _NO_PICTURE[~shown]
    return {name: as_jpeg(pixels) for name, pixels in pictures.items()}


def _framing(camera: Camera, shot: Shot) -> tuple[Array, float]:
    """The crop's top left corner (2,) in the photo, and its enlargement."""
    size, wanted = np.array([camera.width, camera.height]), np.array([_WIDTH, _HEIGHT])
    low, high = np.reshape(shot.box, (2, 2)) * size
    scale = max((_AROUND * (high - low) / wanted).max(), _LEAST * camera.width / _WIDTH)
    scale = min(scale, (size / wanted).min())
    corner = np.minimum((low + high - scale * wanted) / 2, size - scale * wanted).clip(0)
    return corner, 1 / scale


def _view(
    mosaic: Mosaic, foot: Array, floor_z: float, camera: Camera, map_from_camera: Array
) -> tuple[Array, Array]:
    """The tones (H, W, 3) of the level face under `foot`, and which pixels have any."""
    window = Window.around(int(band_of(foot[2] - floor_z)), foot + np.array([[-_REACH], [_REACH]]))
    picture = mosaic.read(window)
    eye, rays = map_from_camera[:3, 3], camera.rays() @ map_from_camera[:3, :3].T
    reach = (foot[2] - eye[2]) / np.minimum(rays[..., 2:], -1e-6)
    lookup = window.lookup(eye + reach * rays)
    seen = cv2.remap(whole(np.isfinite(picture.blur)).astype(np.float32), lookup, None, 1)
    return cv2.remap(picture.tones, lookup, None, cv2.INTER_LINEAR), seen > 0.99
