"""What a depth camera gets back from a scene with black bodies and mirrors in it, before noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Hits, Surface, merge
from hemap_common.sensors.camera import Camera
from hemap_sim.scene.debris import Debris
from hemap_sim.sensors.depth_noise import MAX_DEPTH

_REFLECTIONS = 2
"""A ray that meets a mirror after this many reflections returns nothing."""
_RESTART = 1e-4
"""Metres beyond a mirror at which the reflected ray starts, so that it does not hit it again."""


class Returns(NamedTuple):
    """Images (H, W). The first three are of the scene without its black bodies.

    The noise of depth edges would otherwise put readings on a black body's outline.
    """

    hits: Hits
    depth: Array
    """Metres along the optical axis, which at a mirror are those of the reflected image."""
    cosines: Array
    """Of the incidence on the surface that returned the light."""
    black: Array
    """The depth of the black body that hides the pixel; infinite where none does."""


class DepthReturns:
    """`scene` is `structure` followed by `objects`."""

    def __init__(self, scene: Surface, structure: Surface, objects: Sequence[Debris]) -> None:
        black = [o.surface for o in objects if o.finish == "black"]
        bright = [o for o in objects if o.finish != "black"]
        self._black, self._bright = merge(black) if black else None, scene
        if black:
            rest = merge([structure, *(o.surface for o in bright)])
            self._bright = type(scene)(rest.vertices, rest.faces)
        # The last entry is for rays that miss.
        counts = [len(structure.faces), *(len(o.surface.faces) for o in bright), 1]
        self._mirrors = np.repeat([False, *(o.finish == "mirror" for o in bright), False], counts)

    def render(self, camera: Camera, map_from_camera: Array) -> Returns:
        """The exact returns in a camera at the pose `map_from_camera` (4, 4)."""
        hits = self._bright.render(camera, map_from_camera, far=MAX_DEPTH + 1)
        cosines = self._bright.incidence(hits, camera, map_from_camera[:3, 3])
        depth, black = hits.distance, np.full_like(hits.distance, np.inf)
        if self._black:
            nearest = self._black.render(camera, map_from_camera, far=MAX_DEPTH + 1).distance
            black = np.where(nearest < depth, nearest, black)
        if self._mirrors.any() and (mirror := self._mirrors[hits.face]).any():
            rays, depth = camera.rays()[mirror] @ map_from_camera[:3, :3].T, depth.copy()
            points = map_from_camera[:3, 3] + depth[mirror, None] * rays
            beyond, cosines[mirror] = self._reflect(points, rays, hits.face[mirror], _REFLECTIONS)
            depth[mirror] += beyond
        return Returns(hits, depth, cosines, black)

    def _reflect(self, points: Array, rays: Array, faces: Array, left: int) -> tuple[Array, Array]:
        """Follow rays (N, 3) from their mirrors: the distance in ray lengths, and the cosine."""
        if left == 0 or len(points) == 0:
            return np.full(len(points), np.inf), np.zeros(len(points))
        normals = self._bright.normals[faces]
        rays = rays - 2 * np.einsum("ij,ij->i", rays, normals)[:, None] * normals
        points = points + _RESTART * rays
        distance, faces = self._bright.cast(points, rays)
        if self._black:
            distance = np.where(
                self._black.cast(points, rays).distance < distance, np.inf, distance
            )
        along = np.einsum("ij,ij->i", rays, self._bright.normals[faces])
        cosines = np.abs(along) / np.linalg.norm(rays, axis=1)
        again = self._mirrors[faces] & np.isfinite(distance)
        ends = points[again] + distance[again, None] * rays[again]
        beyond, cosines[again] = self._reflect(ends, rays[again], faces[again], left - 1)
        distance[again] += beyond
        return distance, cosines
