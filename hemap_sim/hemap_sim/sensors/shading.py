"""The colour of the structure in each pixel, before it is lit."""

from functools import lru_cache

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera
from hemap_sim.sensors.colour_camera import painted
from hemap_site.tags.layout import TagLayout
from hemap_site.tags.patterns import tag_pattern

_PLATE = 1.25
"""A tag's white border is one eighth of its size all round."""
_SUNK = 0.06
"""A tag whose true pose is this far inside a wall is still drawn on it, but not on the floor."""


def albedo_of(
    surface: Surface,
    picture: Array,
    tags: TagLayout,
    hits: Hits,
    camera: Camera,
    map_from_camera: Array,
) -> Array:
    """RGB bytes (H, W, 3) of the `hits` on `surface`, which wears `picture` and the tags."""
    albedo = painted(picture, surface, hits, camera, map_from_camera)
    sunk = np.where(np.abs(surface.normals[:, 2]) < 0.7, _SUNK, 0.001)
    for tag in tags.tags:
        camera_from_tag = invert(map_from_camera) @ tag.map_from_tag
        _draw_tag(albedo, hits, sunk, camera, camera_from_tag, tags, tag.id)
    return albedo


def _draw_tag(
    albedo: Array,
    hits: Hits,
    sunk: Array,
    camera: Camera,
    camera_from_tag: Array,
    tags: TagLayout,
    id: int,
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
    shown = (np.abs(place) < 0.5).all(axis=-1) & (
        reach < hits.distance[window] + sunk[hits.face[window]]
    )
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
