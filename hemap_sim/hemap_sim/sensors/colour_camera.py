"""A colour camera with the faults of a real one."""

from functools import lru_cache

import cv2
import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera
from hemap_sim.scene.structure.paint import TEXEL

_MEAN_LEVEL = 0.42
_MOST_GAIN = 4.0
_EXPOSURE_TIME = 0.01
"""Seconds."""
_LENS_BLUR, _NOISE, _QUALITY = 0.7, 2.5, 85
"""Pixels at 1280 wide, levels of a byte, and the JPEG's quality."""
_EXPOSURE_SPREAD, _BALANCE_SPREAD = 0.2, 0.1


class ColourCamera:
    """Its exposure and white balance are drawn once, for one visit."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._exposure = 1 + rng.uniform(-_EXPOSURE_SPREAD, _EXPOSURE_SPREAD)
        red, blue = 1 + rng.uniform(-_BALANCE_SPREAD, _BALANCE_SPREAD, 2)
        self._balance = np.diag([red, 1, blue])

    def expose(self, lit: Array, camera: Camera, flow: Array, seed: int) -> Array:
        """RGB bytes (H, W, 3) of the coded radiance `lit`, which moves as `image_flow` gives."""
        lit = cv2.transform(lit, self._balance)
        gain = self._exposure * min(_MEAN_LEVEL * 255 / lit[::8, ::8].mean(), _MOST_GAIN)
        lit = cv2.GaussianBlur(_smeared(lit, flow), (5, 5), _LENS_BLUR * camera.width / 1280)
        top, left = np.random.default_rng(seed).integers(64, size=2)
        noise = _noise(camera)[top : top + camera.height, left : left + camera.width]
        pixels = cv2.addWeighted(lit, gain, noise, _NOISE * max(gain, 1), 0, dtype=cv2.CV_8U)
        jpeg = cv2.imencode(".jpg", pixels[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1]
        return cv2.cvtColor(cv2.imdecode(jpeg, cv2.IMREAD_COLOR), cv2.COLOR_BGR2RGB)


def painted(
    picture: Array, surface: Surface, hits: Hits, camera: Camera, map_from_camera: Array
) -> Array:
    """The albedo (H, W, 3) of a rendered image, with `picture` tiled over every face."""
    texels = _texels(hits.distance, hits.face, surface.normals, camera.rays(), map_from_camera)
    return cv2.remap(picture, texels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


def image_flow(depth: Array, camera: Camera, velocity: Array) -> Array:
    """Pixels a second (h, w, 2), on a coarse lattice, for the camera's twist (6,) a second."""
    points = (camera.rays()[::16, ::16] * depth[::16, ::16, None].clip(0.1, 10)).astype(float)
    later = points - _EXPOSURE_TIME * (np.cross(velocity[:3], points) + velocity[3:])
    return ((camera.project(later)[0] - camera.project(points)[0]) / _EXPOSURE_TIME).astype(
        np.float32
    )


def _smeared(image: Array, flow: Array) -> Array:
    """The mean of what the sensor saw while its shutter was open."""
    moves = flow * _EXPOSURE_TIME
    if (count := min(int(np.abs(moves).max() / 1.5), 6)) < 2:
        return image
    moves, total = cv2.resize(moves, image.shape[1::-1]), np.zeros_like(image)
    for share in np.linspace(-0.5, 0.5, 2 * count + 1)[1::2]:
        lookup = cv2.scaleAdd(moves, float(share), _pixel_places(*image.shape[:2]))
        total += cv2.remap(image, lookup, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return total / count


@lru_cache(maxsize=4)
def _pixel_places(height: int, width: int) -> Array:
    return np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)


@lru_cache(maxsize=4)
def _noise(camera: Camera) -> Array:
    shape = camera.height + 64, camera.width + 64, 3
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _texels(depth: Array, face: Array, normals: Array, rays: Array, pose: Array) -> Array:
    texels = np.empty((*depth.shape, 2), np.float32)
    for v, u in np.ndindex(depth.shape):
        z = depth[v, u] if face[v, u] >= 0 else 0.0
        a, b = rays[v, u, 0] * z, rays[v, u, 1] * z
        x = pose[0, 0] * a + pose[0, 1] * b + pose[0, 2] * z + pose[0, 3]
        y = pose[1, 0] * a + pose[1, 1] * b + pose[1, 2] * z + pose[1, 3]
        if abs(normals[face[v, u], 2]) < 0.7:
            x, y = x + y, pose[2, 0] * a + pose[2, 1] * b + pose[2, 2] * z + pose[2, 3]
        texels[v, u, 0], texels[v, u, 1] = x / TEXEL % 8192, y / TEXEL % 8192
    return texels
