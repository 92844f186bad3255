"""The awkward places for an object: against a wall, in a corner, and on a ledge."""

import math

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, transform
from hemap_sim.scene.resting import PLAY, TOUCHING, UP, is_supported, touched_walls, travel
from hemap_site.site import Site

NOOKS = ("ledge", "corner", "wall")
"""A space that has no room for an object in one kind gets it in the next."""
_WALL_FOOT = 0.05
"""Metres above the floor within which a wall's patches give places."""
_APPROACH = 0.03
"""Metres from a wall at which an object is put down, to be slid against it."""
_CORNER_REACH = 0.25
"""Metres that an object is slid along a wall to find a corner."""
_LEVEL = 0.99
"""The least upward part of a ledge's normal: 8 degrees."""


class Nooks:
    """Draws from all patches of the inside, whether or not the robot can see them."""

    def __init__(self, site: Site, rng: np.random.Generator) -> None:
        self._site, self._rng, patches = site, rng, site.patches
        height, upward = patches.points[:, 2] - site.floor_z, patches.normals[:, 2]
        self._feet = np.flatnonzero((np.abs(upward) < 0.5) & (height > 0) & (height < _WALL_FOOT))
        self._ledges = np.flatnonzero((upward > _LEVEL) & (height > site.step_height + TOUCHING))

    def draw(self, nook: str, points: Array) -> Array | None:
        """One try at a `map_from_object` (4, 4), for an object's skin (N, 3).

        The object is centred in plan, rests on z = 0, and is longest along x.
        """
        patches = self._ledges if nook == "ledge" else self._feet
        if len(patches) == 0:
            return None
        patch = self._rng.choice(patches)
        point, normal = self._site.patches.points[patch], self._site.patches.normals[patch]
        if nook == "ledge":
            return self._on_ledge(point, points)
        return self._at_wall(point, normal, points, corner=nook == "corner")

    def _on_ledge(self, point: Array, points: Array) -> Array | None:
        x, y = point[:2] + self._rng.uniform(-0.0125, 0.0125, 2)
        pose = Pose2D(x, y, self._rng.uniform(0, math.tau)).matrix(point[2] + TOUCHING)
        return pose if self._lay(pose, points, point + PLAY * UP) else None

    def _at_wall(self, point: Array, normal: Array, points: Array, corner: bool) -> Array | None:
        site, rng = self._site, self._rng
        out = normal * [1, 1, 0] / math.hypot(*normal[:2])
        along = np.cross(UP, out) * rng.choice([-1, 1])
        # Flush with the wall, an object stands out least.
        yaw = math.atan2(along[1], along[0]) if rng.random() < 0.5 else rng.uniform(0, math.tau)
        pose = Pose2D(0, 0, yaw).matrix(site.floor_z + site.step_height + TOUCHING)
        stand_off = _APPROACH - (transform(pose, points) @ out).min()
        pose[:2, 3] = (point + stand_off * out + rng.uniform(-0.025, 0.025) * along)[:2]
        if not self._lay(pose, points, point + TOUCHING * out):
            return None
        slides = [(-out, 2 * _APPROACH), (along, _CORNER_REACH)]
        for direction, reach in slides[: 1 + corner]:
            distance = travel(site.surface, transform(pose, points) + PLAY * UP, direction)
            if distance > reach:
                return None
            pose[:3, 3] += (distance - PLAY) * direction
        placed = transform(pose, points)
        touching = len(touched_walls(site.surface, placed)) > corner
        return pose if touching and self._is_supported(placed) else None

    def _lay(self, pose: Array, points: Array, air: Array) -> bool:
        """Lower `pose` until the object rests, if it fits there. `air` (3,) is free space."""
        surface, placed = self._site.surface, transform(pose, points)
        middle = placed.mean(axis=0)
        if not (surface.visible(air, middle, 0) and surface.visible(middle, placed, 0).all()):
            return False
        drop = travel(surface, placed, -UP)
        if drop > self._site.step_height + 3 * TOUCHING:
            return False
        pose[2, 3] -= drop
        return self._is_supported(placed - drop * UP)

    def _is_supported(self, placed: Array) -> bool:
        """Whether there is level steel close under the object all round its middle."""
        surface, bottom = self._site.surface, placed[:, 2].min()
        origins = np.column_stack([placed[:, :2], np.full(len(placed), bottom + PLAY)])
        return is_supported(placed, surface.cast(origins, -UP).distance < 3 * PLAY)
