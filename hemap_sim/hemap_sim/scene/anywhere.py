"""Objects laid on any surface that can hold them: at any height, on slopes and on curved skins."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, transform
from hemap_common.geometry.surface import Surface
from hemap_sim.scene.debris import Debris
from hemap_sim.scene.resting import PLAY, TOUCHING, UP, is_supported, skin, travel
from hemap_site.site import Site

_TRIES = 400
_LIFTS = 0.006, 0.06
"""Metres from which an object is let down: onto its patch, or across the stringers beside it."""
_SLIDE = 0.25
"""Metres that an object is slid to find an upright."""
_SAG = 0.004
"""Metres by which a curved skin may fall away under an object that it still supports."""
_WAY_THROUGH, _WAY_LENGTH = 0.13, 0.25
"""Metres that an object keeps from an opening's axis, and for how far on each side of it."""


class AnywhereLayout:
    """Draws places by area from all upward surface, whether or not any carrier can see them."""

    def __init__(self, site: Site, rng: np.random.Generator, apart: float, gap: float) -> None:
        """Objects are `apart` metres from centre to centre, with `gap` metres between them."""
        self._surface, self._rng, self._apart, self._gap = site.surface, rng, apart, gap
        self._patches = patches = site.space.patches
        areas = patches.areas * (patches.normals[:, 2] > 0.7)
        self._shares = np.cumsum(areas, dtype=float) / areas.sum(dtype=float)
        steps = np.linspace(-_WAY_LENGTH, _WAY_LENGTH, 11)[:, None]
        axes = [opening.centre + steps * opening.normal for opening in site.space.openings]
        self._ways = KDTree(np.vstack([np.empty((0, 3)), *axes]))
        self.objects: list[Debris] = []

    def add(self, lying: Debris, slides: Sequence[str] = ()) -> bool:
        """Lay an object that is centred in plan and rests on z = 0. Returns whether it found room.

        It is slid against one upright for each of `slides`, the last of which names its placement.
        """
        points = skin(lying.surface)
        for _ in range(_TRIES):
            pose = self._laid(points)
            if pose is None or not self._slid(pose, points, len(slides)):
                continue
            surface = Surface(transform(pose, lying.surface.vertices), lying.surface.faces)
            debris = replace(lying, surface=surface, placement=("floor", *slides)[-1])
            if self._is_apart(debris, transform(pose, points[::16])):
                self.objects.append(debris)
                return True
        return False

    def _laid(self, points: Array) -> Array | None:
        """One try at a `map_from_object` (4, 4) that rests on the surface, for its skin (N, 3)."""
        patch = np.searchsorted(self._shares, self._rng.random())
        point, normal = self._patches.points[patch], self._patches.normals[patch]
        pose = Pose2D(0, 0, self._rng.uniform(0, math.tau)).matrix()
        pose[:3, :3] = Rotation.align_vectors([normal], [UP])[0].as_matrix() @ pose[:3, :3]
        for lift in _LIFTS:
            pose[:3, 3] = point + lift * normal
            placed = transform(pose, points)
            middle = placed.mean(axis=0)
            ends = point[None] + TOUCHING * normal, placed[::16], placed
            if all(self._surface.visible(middle, end, slack=0).all() for end in ends):
                return pose if self._let_down(pose, points, lift + _SAG) else None
        return None

    def _slid(self, pose: Array, points: Array, uprights: int) -> bool:
        """Slide `pose` until it touches so many uprights. Returns whether it then rests."""
        normal, direction = pose[:3, 2], np.zeros(3)
        for _ in range(uprights):
            pose[:3, 3] += _SAG * normal
            placed = transform(pose, points)
            if direction.any():
                direction = np.cross(normal, direction) * self._rng.choice([-1, 1])
            else:
                ways = np.cross(normal, self._rng.standard_normal((16, 3)))
                ways /= np.linalg.norm(ways, axis=1, keepdims=True)
                direction = min(ways, key=lambda way: travel(self._surface, placed[::16], way))
            if (distance := travel(self._surface, placed, direction)) > _SLIDE:
                return False
            pose[:3, 3] += (distance - PLAY) * direction
            if not self._let_down(pose, points, 3 * _SAG):
                return False
        return True

    def _let_down(self, pose: Array, points: Array, reach: float) -> bool:
        normal = pose[:3, 2]
        drop = travel(self._surface, transform(pose, points), -normal)
        if drop > reach:
            return False
        pose[:3, 3] -= (drop - PLAY) * normal
        origins = transform(pose, points * [1, 1, 0])
        return is_supported(points, self._surface.cast(origins, -normal).distance < _SAG)

    def _is_apart(self, debris: Debris, points: Array) -> bool:
        """From the other objects, and from the ways through the openings."""
        return self._ways.query(points)[0].min() > _WAY_THROUGH and all(
            np.linalg.norm(other.centre - debris.centre) >= self._apart
            and np.linalg.norm(other.surface.closest(points)[0] - points, axis=1).min() >= self._gap
            for other in self.objects
        )
