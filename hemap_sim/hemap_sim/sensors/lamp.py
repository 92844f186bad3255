"""The light of the robot's lamp, and the plate as that lights it."""

import cv2
import numba
import numpy as np
from numba.extending import register_jitable

from hemap_common.arrays import Array
from hemap_common.sensors.camera import Camera

GAMMA = 2.2
_AMBIENT, _BEAM = 0.25, 0.6
"""Light from the walls, as a share of the lamp's head-on at 1 m; and the beam's narrowing."""
_NEAREST = 0.25
"""Metres within which the lamp is no brighter: it is not a point."""
_GLOSS, _SHININESS = 0.25, 30


@register_jitable
def irradiance(depth: Array, ray_length: Array) -> tuple[Array, Array]:
    """The lamp's light head-on, and the ambient light, over the lamp's at 1 m.

    Args:
        depth: Metres along the optical axis.
        ray_length: Range over depth, which grows away from the axis.
    """
    squared = (depth * ray_length) ** 2 + _NEAREST**2
    return 1 / (squared * (1 + _BEAM * (ray_length**2 - 1))), _AMBIENT / (1 + squared)


def lit_plate(albedo: Array, depth: Array, cosines: Array, camera: Camera) -> Array:
    """The gamma-coded radiance (H, W, 3) of paint, which is 255 for white at 1 m.

    Args:
        albedo: RGB bytes (H, W, 3).
        depth: Metres (H, W); infinite where there is no surface.
        cosines: Of each ray's incidence (H, W).
    """
    light = cv2.pow(_total_light(depth, cosines, camera.ray_lengths()), 1 / GAMMA)
    return _reflected(albedo, light, cosines)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _total_light(depth: Array, cosines: Array, lengths: Array) -> Array:
    light = np.empty(depth.shape, np.float32)
    for v in range(depth.shape[0]):
        for u in range(depth.shape[1]):
            lamp, ambient = irradiance(depth[v, u], lengths[v, u])
            light[v, u] = lamp * min(cosines[v, u], 1) + ambient
    return light


@numba.njit(cache=True, nogil=True, fastmath=True)
def _reflected(albedo: Array, light: Array, cosines: Array) -> Array:
    """Coded albedo and coded light simply multiply."""
    lit = np.empty(albedo.shape, np.float32)
    for v, u in np.ndindex(light.shape):
        shine = 255 * _GLOSS * cosines[v, u] ** _SHININESS if cosines[v, u] > 0.7 else 0
        for k in range(3):
            lit[v, u, k] = (albedo[v, u, k] + shine) * light[v, u]
    return lit
