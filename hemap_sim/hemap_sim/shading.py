"""Colour images of a rusty tank, lit by the robot's lamp."""

from functools import lru_cache

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_site.layout.tag_patterns import tag_pattern
from hemap_site.layout.tags import TagLayout

_PAINT, _RUST = (178, 182, 180), (140, 88, 52)
_PLATE = 1.25
"""A tag's white border is one eighth of its size all round."""
_SUNK = 0.06
"""A tag whose true pose is this far inside a wall is still drawn on it."""


def shade(
    surface: Surface, colours: Array, tags: TagLayout, camera: Camera, map_from_camera: Array
) -> Array:
    """RGB bytes (H, W, 3). `colours` (K, 3) are for the last K faces; the rest is structure."""
    hits = surface.render(camera, map_from_camera, far=8.0)
    depth = np.minimum(hits.distance, 20)
    ramp = np.linspace(_PAINT, _RUST, 256)
    first = len(surface.faces) - len(colours)
    index = np.where(
        hits.face >= first, hits.face - first + 256, _rust(depth, camera, map_from_camera)
    )
    albedo = np.take(np.concatenate([ramp, colours]).astype(np.uint8), index, axis=0)
    for tag in tags.tags:
        camera_from_tag = invert(map_from_camera) @ tag.map_from_tag
        _draw_tag(albedo, depth, camera, camera_from_tag, tags, tag.id)
    light = (0.45 + 0.65 * surface.incidence(hits, camera, map_from_camera[:3, 3])) / (
        0.85 + 0.12 * depth**2
    )
    return cv2.multiply(albedo, cv2.merge([light] * 3), dtype=cv2.CV_8U)


def _rust(depth: Array, camera: Camera, map_from_camera: Array) -> Array:
    """Bytes (H, W): stains that stay put on the structure as the camera moves."""
    coarse = camera.strided(2).rays() * depth[::2, ::2, None]
    skewed = np.array([[97, 23, 71], [-19, 101, 83]]) @ map_from_camera[:3]
    skewed[:, 3] %= 256
    stains = cv2.remap(
        _stains(), cv2.transform(coarse, skewed), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP
    )
    return cv2.resize(stains, depth.shape[::-1])


@lru_cache(maxsize=1)
def _stains() -> Array:
    """A tile of noise that wraps around, strongest at low frequencies."""
    frequencies = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2)) + 0.01
    white = np.random.default_rng(0).standard_normal((256, 256))
    field = np.fft.ifft2(np.fft.fft2(white) / frequencies**1.6).real
    return np.clip(70 + 70 * field / field.std(), 0, 255).astype(np.uint8)


def _draw_tag(
    albedo: Array, depth: Array, camera: Camera, camera_from_tag: Array, tags: TagLayout, id: int
) -> None:
    corners = transform(camera_from_tag, tags.corners() * _PLATE)
    pixels, inside = camera.project(corners)
    origin, normal = camera_from_tag[:3, 3], camera_from_tag[:3, 2]
    if not inside.any() or corners[:, 2].min() < 0.05 or origin @ normal >= 0:
        return
    (left, top), (right, bottom) = pixels.min(axis=0).clip(0), pixels.max(axis=0) + 2
    window = np.s_[int(top) : int(bottom), int(left) : int(right)]
    rays = camera.rays()[window]
    reach = (origin @ normal) / np.minimum(rays @ normal, -1e-6)
    place = (rays * reach[..., None] - origin) @ camera_from_tag[:3, :2] / (tags.size * _PLATE)
    shown = (np.abs(place) < 0.5).all(axis=-1) & (reach < depth[window] + _SUNK)
    pattern = _pattern(tags.family, id)
    columns, rows = ((place[shown] * [1, -1] + 0.5) * len(pattern)).astype(int).T
    albedo[window][shown] = pattern[rows, columns, None]


@lru_cache(maxsize=1024)
def _pattern(family: str, id: int) -> Array:
    """The tag's grey levels. One that cannot be drawn is left black, and is still sighted."""
    try:
        return tag_pattern(family, id).clip(20, 240)
    except InputError:
        return np.full((1, 1), 20)
