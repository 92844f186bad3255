"""The level faces of the model, as heights on the raster."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.colour.raster import CELL, TileKey, Window, band_limits, band_of
from hemap_estimation.depth.structure import Structure
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import LEVEL, is_level
from hemap_site.site import Site
from hemap_site.tags.layout import TagLayout

_LIFT = 0.004
"""Metres over a face from which the uprights beside it are sought."""
_PLATE, _TAG_ERROR = 1.25, 0.025
"""A tag's side with its white border, over that without; and metres that it may be off."""
_ROOMY = 0.04
"""Metres from an upright at which a disc is clear of its foot."""
_FOOT = 0.025
"""Metres of a wall's height that a flat object at its foot may be seen against."""
_BEHIND = 0.05
"""Metres beyond a face's last patch on which the picture of that part of the wall falls."""
_LEAST_PATCHES = 6
_DOWN = np.array([0, 0, -1.0])


class Ground:
    def __init__(self, site: Site, cloud: ReferenceCloud, structure: Structure) -> None:
        self._site, self._cloud, self._structure = site, cloud, structure
        self.level = is_level(cloud.normals)
        self._tags = _around_tags(site.tags)
        self._tile = lru_cache(maxsize=8192)(self._survey)

    @cached_property
    def searched_by(self) -> Array:
        """For each patch (N,), the nearest one that colour can clear; -1 if there is none.

        That is itself, but at a wall's foot or a ledge's edge. What lies there reaches farther out.
        """
        level, nearest = np.flatnonzero(self.level), np.full(len(self.level), -1)
        points = self._cloud.points[level]
        roomy = self._structure.nearest_upright(points - _LIFT * _DOWN).distance[:, 0] > _ROOMY
        found = KDTree(points[roomy]).query(points, distance_upper_bound=2 * _ROOMY)[1]
        nearest[level] = np.append(level[roomy], -1)[found]
        return nearest

    def windows(self, patches: Array) -> Iterator[tuple[Window, Array]]:
        """One for each band of these level patches, with those that are in it."""
        points = self._cloud.points[patches]
        bands = band_of(points[:, 2] - self._site.floor_z)
        for band in np.unique(bands).tolist():
            if (own := bands == band).sum() >= _LEAST_PATCHES:
                reached = np.vstack([points[own] - _BEHIND, points[own] + _BEHIND])
                yield Window.around(band, reached), patches[own]

    def read(self, window: Window) -> tuple[Array, Array]:
        """Each cell's z (h, w), and its offset (h, w, 2) from the nearest upright; 0 off a face."""
        both = np.empty((*window.shape(CELL), 3), np.float32)
        for key, part in window.tiles(CELL):
            both[part] = self._tile(key)
        heights, bare = both[..., 0], np.isnan(both[..., 0])
        heights[bare] = 0 if bare.all() else np.median(heights[~bare])
        return heights, both[..., 1:]

    def visible(self, eye: Array, points: Array) -> Array:
        """Which of points (N, 3) neither the structure nor a tag hides."""
        aims = points - _LIFT * _DOWN
        clear = self._site.surface.visible(eye, aims)
        return clear & self._tags.visible(eye, aims) if self._tags else clear

    def shows_foot(self, eye: Array, points: Array) -> Array:
        """Toward which of points (N, 3) the eye sees their face, or the lowest part of a wall."""
        lines = points - eye
        hits = eye + lines * self._site.surface.cast(eye, lines).distance.clip(0, 2)[:, None]
        rise = hits[:, 2] - points[:, 2]
        low = (rise > -_LIFT) & (rise < _FOOT)
        return low & self._tags.visible(eye, hits) if self._tags else low

    def _survey(self, key: TileKey) -> Array:
        site, window = self._site, Window(*key, 1, 1)
        low, high = np.add(band_limits(window.band), site.floor_z)
        points = np.insert(window.cell_places(), 2, high, axis=2)
        hits = site.surface.cast(points, _DOWN)
        found = (hits.distance < high - low) & (abs(site.surface.normals[hits.face, 2]) > LEVEL)
        drop = np.median(hits.distance[found]) if found.any() else np.nan
        points[..., 2] -= np.where(found, hits.distance, drop)
        offsets = np.zeros((*found.shape, 2))
        upright = self._structure.nearest_upright(points[found] - _LIFT * _DOWN)
        away = upright.away[:, 0, :2]
        length = np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-6)
        offsets[found] = away / length * upright.distance
        return np.dstack([points[..., 2], offsets]).astype(np.float32)


def _around_tags(layout: TagLayout) -> Surface | None:
    """The model lacks their plates, which may stand on the floor."""
    side = _PLATE * layout.size + 2 * _TAG_ERROR
    room = box((0, 0, 0), (side, side, 2 * _TAG_ERROR))
    boxes = [Surface(transform(t.map_from_tag, room.vertices), room.faces) for t in layout.tags]
    return merge(boxes) if boxes else None
