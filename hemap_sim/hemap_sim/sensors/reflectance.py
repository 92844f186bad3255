"""The light that an object sends to the lens: a GGX microfacet model, with traced reflections."""

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface
from hemap_sim.scene.debris import Debris
from hemap_sim.scene.materials import CHROME, RUBBER
from hemap_sim.scene.structure.paint import TEXEL
from hemap_sim.sensors.lamp import GAMMA, irradiance

_DIELECTRIC = 0.04
"""The reflectance of plastic, rubber and cloth at normal incidence."""
_BRIGHTEST = 8.0
"""The radiance at which a glint is cut off, where that of white at 1 m is 1."""
_MIRRORED_RAYS = 2500
"""For each object. Neighbouring samples of a larger one share a ray."""


def radiance(
    debris: Debris,
    points: Array,
    faces: Array,
    map_from_camera: Array,
    structure: Surface,
    picture: Array,
) -> Array:
    """Linear RGB (N, 3), which is 1 for white at 1 m.

    Args:
        points: Samples (N, 3) of the object, in metres in the camera's optical frame.
        faces: The index (N,) of each one's face.
        structure, picture: What the object mirrors, and the picture that is tiled over that.
    """
    material = {"mirror": CHROME, "black": RUBBER}.get(debris.finish, debris.material)
    colour = (np.array(debris.colour) / 255) ** GAMMA
    specular = _DIELECTRIC + material.metallic * (colour - _DIELECTRIC)
    normals = debris.surface.normals @ map_from_camera[:3, :3]
    diffuse = (1 - material.metallic) * colour
    optics = diffuse, specular, material.roughness, material.mottling
    light = _under_the_lamp(points, faces, normals, map_from_camera, *optics)
    if material.roughness < RUBBER.roughness:
        step = -(-len(points) // _MIRRORED_RAYS)
        places = transform(map_from_camera, points[::step])
        rays = places - map_from_camera[:3, 3]
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        # Each ray meets a microfacet of its own, which blurs the reflection.
        facets = debris.surface.normals[faces[::step]]
        facets = facets + np.random.default_rng(0).normal(0, material.roughness / 4, facets.shape)
        along = np.sum(rays * facets, axis=1, keepdims=True)
        around = _traced(places, rays - 2 * along * facets, map_from_camera, structure, picture)
        fresnel = specular + (1 - specular) * (1 - np.abs(along).clip(max=1)) ** 5
        light += np.repeat(fresnel * around, step, axis=0)[: len(points)]
    return light


def _traced(
    origins: Array, rays: Array, map_from_camera: Array, structure: Surface, picture: Array
) -> Array:
    """The radiance (N, 3) of the plate that each ray meets."""
    distance, faces = structure.cast(origins, rays)
    places, normals = origins + distance.clip(max=100)[:, None] * rays, structure.normals[faces]
    x, y, z = places.T
    texels = np.where(np.abs(normals[:, 2]) < 0.7, (z, x + y), (y, x)) / TEXEL
    albedo = (picture[tuple(texels.astype(int) % len(picture))] / 255) ** GAMMA
    local = transform(invert(map_from_camera), places)
    ranges, depths = np.linalg.norm(local, axis=1), local[:, 2].clip(1e-3)
    lamp, ambient = irradiance(depths, ranges / depths)
    cosines = np.abs(np.sum((places - map_from_camera[:3, 3]) * normals, axis=1)) / ranges
    return albedo * (lamp * cosines + ambient)[:, None]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _under_the_lamp(
    points: Array,
    faces: Array,
    normals: Array,
    pose: Array,
    diffuse: Array,
    specular: Array,
    alpha: float,
    mottling: float,
) -> Array:
    """The lamp is so near the lens that the half vector is the ray itself."""
    light = np.empty((len(points), 3), np.float32)
    for i in range(len(points)):
        (x, y, z), normal = points[i], normals[faces[i]]
        distance = np.sqrt(x * x + y * y + z * z)
        cosine = abs(x * normal[0] + y * normal[1] + z * normal[2]) / distance
        lamp, ambient = irradiance(z, distance / z)
        distribution = alpha**2 / (cosine**2 * (alpha**2 - 1) + 1) ** 2
        masking = 2 / (cosine + np.sqrt(alpha**2 + (1 - alpha**2) * cosine**2))
        glint = lamp * distribution * masking**2 * cosine / 4
        east = pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3]
        north = pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3]
        wear = 1 + mottling * _mottle(east, north)
        for k in range(3):
            both = diffuse[k] * (lamp * cosine + ambient) + specular[k] * glint
            light[i, k] = min(wear * both, _BRIGHTEST)
    return light


@numba.njit(inline="always")
def _mottle(x: float, y: float) -> float:
    """A pattern from -1 to 1 that is fixed in the map, with features about 5 mm across."""
    first, second = abs((97 * x + 41 * y) % 2 - 1), abs((163 * y - 59 * x) % 2 - 1)
    return abs((first + 3 * second + 71 * x) % 2 - 1) + first - 1
