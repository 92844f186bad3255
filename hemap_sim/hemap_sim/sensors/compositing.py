"""Draws the objects, and their shadows, into a lit image of the structure.

Each is rasterised in its own window of the image, with several samples a pixel if it is small.
Rays are traced for the lamp's shadow, and for the ambient occlusion of the plate around it.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera
from hemap_sim.scene.debris import Debris
from hemap_sim.sensors.lamp import GAMMA, irradiance
from hemap_sim.sensors.reflectance import radiance

_LAMP = np.array([0.04, -0.03, 0])
"""Metres, in the camera's optical frame: to the right of the lens, and above it."""
_SAMPLES, _SHADOW_POINTS = 20_000, 1500
"""For each object: the samples above which a pixel gets one, and the points tested for shadow."""
_LONGEST_SHADOW = 0.05
"""Metres from an object."""
_DIRECTIONS = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) / 3**0.5
"""Added to a normal, these directions are spread as the cosine of their angle to it."""


def draw_objects(
    image: Array,
    objects: Sequence[Debris],
    structure: Surface,
    picture: Array,
    hits: Hits,
    camera: Camera,
    map_from_camera: Array,
) -> None:
    """Draw `objects` into `image` (H, W, 3), which `lit_plate` made of `hits` on `structure`.

    `picture` is the plate's, for the reflections. The depths of `hits` become the objects' too.
    """
    camera_from_map = invert(map_from_camera)
    corners = [transform(camera_from_map, debris.surface.vertices) for debris in objects]
    for index in np.argsort([-own[:, 2].max() for own in corners]):
        debris, nearest = objects[index], corners[index][:, 2].min()
        shadow = min(np.ptp(debris.surface.bounds[:, 2]) + 0.002, _LONGEST_SHADOW)
        margin = 2 + shadow * camera.fx / max(nearest, 0.3)
        window = camera.window(corners[index], margin)
        if window is None or hits.distance[window].max() < nearest:
            continue
        height, width = hits.distance[window].shape
        factor = int(np.clip(math.sqrt(_SAMPLES / (height * width)), 1, 3))
        fine = camera.cropped(window, factor)
        depth, faces = debris.surface.render(fine, map_from_camera)
        # Inverse depth is linear across a plane, so it can be interpolated.
        shown = 1 / depth > cv2.resize(1 / hits.distance[window], depth.shape[::-1])
        if not shown.any():
            continue
        points = fine.rays_at(*np.nonzero(shown)) * depth[shown][:, None]
        light = np.zeros((*shown.shape, 3), np.float32)
        light[shown] = radiance(debris, points, faces[shown], map_from_camera, structure, picture)
        light, cover = (
            cv2.resize(samples, (width, height), interpolation=cv2.INTER_AREA)
            for samples in (light, shown.astype(np.float32))
        )
        # Only pixels near its outline can be in its shadow.
        gaps = cv2.distanceTransform((cover == 0).astype(np.uint8), cv2.DIST_L1, 3)
        near = (cover < 1) & (gaps < margin)
        lit = _unshadowed(debris.surface, structure, hits, camera, map_from_camera, window, near)
        behind = cv2.pow(image[window] / 255, GAMMA) * cv2.merge([lit * (1 - cover)] * 3)
        image[window] = 255 * cv2.pow(behind + light, 1 / GAMMA)
        middles = np.s_[factor // 2 :: factor, factor // 2 :: factor]
        np.copyto(hits.distance[window], depth[middles], where=shown[middles])


def _unshadowed(
    body: Surface,
    structure: Surface,
    hits: Hits,
    camera: Camera,
    map_from_camera: Array,
    window: tuple[slice, slice],
    near: Array,
) -> Array:
    """The share (h, w) of the light in `window` that gets past `body`; 1 where not `near`."""
    step = max(math.ceil(math.sqrt(near.sum() / _SHADOW_POINTS)), 1)
    tested = near[::step, ::step]
    depth, faces, rays, lengths = (
        image[window][::step, ::step][tested]
        for image in (*hits, camera.rays(), camera.ray_lengths())
    )
    depth, normals = depth.clip(max=100), structure.normals[faces]
    points = transform(map_from_camera, rays * depth[:, None])
    to_lamp = transform(map_from_camera, _LAMP) - points
    along = np.sum(to_lamp * normals, axis=1, keepdims=True)
    rays = np.hstack([to_lamp[:, None], (normals * np.sign(along))[:, None] + _DIRECTIONS])
    free = np.isinf(body.cast(points[:, None], rays).distance)
    lamp, ambient = irradiance(depth, lengths)
    lamp = lamp * np.abs(along[:, 0]) / np.linalg.norm(to_lamp, axis=1)
    share = np.ones(tested.shape, np.float32)
    share[tested] = (lamp * free[:, 0] + ambient * free[:, 1:].mean(axis=1)) / (lamp + ambient)
    return cv2.warpAffine(
        share, step * np.eye(2, 3), near.shape[::-1], borderMode=cv2.BORDER_REPLICATE
    )
