"""Quick images of a finely cut mesh, most of which is behind the nearest walls."""

import math
from functools import cached_property

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.raster import rasterise
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera

_BLOCK = 0.3
"""Metres: the side of the cubes whose faces are drawn or left out together."""


class Scene(Surface):
    """Gives the images that a `Surface` does, with occlusion culling."""

    def render(self, camera: Camera, map_from_camera: Array, far: float = np.inf) -> Hits:
        camera_from_map = invert(map_from_camera)
        order, corners, starts, boxes = self._blocks
        centres = transform(camera_from_map, boxes.mean(axis=1))
        radii = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1) / 2
        ahead = np.flatnonzero((centres[:, 2] > -radii) & (centres[:, 2] < far + radii))
        ahead = ahead[np.argsort(centres[ahead, 2])]
        nearness = np.zeros((camera.height, camera.width), np.float32)
        face = np.full(nearness.shape, -1, np.int32)
        _draw(corners, starts, boxes, ahead, camera.matrix @ camera_from_map[:3], nearness, face)
        with np.errstate(divide="ignore"):
            return Hits(1 / nearness, np.take(order, face))

    def incidence(self, image: Hits, camera: Camera, eye: Array) -> Array:
        to_plane = _plane_distances(self.normals, self.plane_offsets, eye, image.face)
        return to_plane / (image.distance * camera.ray_lengths())

    @cached_property
    def _blocks(self) -> tuple[Array, Array, Array, Array]:
        """The faces' indices and corners block by block, where each starts, and its box (B, 2, 3).

        The indices end with -1, for rays that miss.
        """
        a, b, c = self.corners.transpose(1, 0, 2)
        cells = (((a + b + c) / 3 - self.bounds[0]) / _BLOCK).astype(int)
        keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        corners = self.corners[order]
        points = corners.reshape(-1, 3)
        boxes = np.stack([f.reduceat(points, 3 * starts) for f in (np.minimum, np.maximum)], axis=1)
        return np.append(order, -1).astype(np.int32), corners, np.append(starts, len(order)), boxes


@numba.njit(cache=True, nogil=True)
def _draw(
    corners: Array,
    starts: Array,
    boxes: Array,
    blocks: Array,
    projection: Array,
    nearness: Array,
    face: Array,
) -> None:
    """As `rasterise`, for `blocks` from near to far, less those that would change no pixel."""
    for block in blocks:
        if _may_show(boxes[block], projection, nearness):
            rasterise(
                corners, np.arange(starts[block], starts[block + 1]), projection, nearness, face
            )


@numba.njit(cache=True, error_model="numpy")
def _may_show(box: Array, projection: Array, nearness: Array) -> bool:
    """Whether any pixel that a box (2, 3) may cover is still behind the box's nearest corner."""
    height, width = nearness.shape
    left, right, top, bottom, nearest = np.inf, -np.inf, np.inf, -np.inf, np.inf
    past_left = past_right = True
    for corner in range(8):
        x, y, z = box[corner & 1, 0], box[corner >> 1 & 1, 1], box[corner >> 2, 2]
        u = projection[0, 0] * x + projection[0, 1] * y + projection[0, 2] * z + projection[0, 3]
        v = projection[1, 0] * x + projection[1, 1] * y + projection[1, 2] * z + projection[1, 3]
        w = projection[2, 0] * x + projection[2, 1] * y + projection[2, 2] * z + projection[2, 3]
        past_left, past_right = past_left and u < 0, past_right and u > width * w
        left, right = min(left, u / w), max(right, u / w)
        top, bottom, nearest = min(top, v / w), max(bottom, v / w), min(nearest, w)
    if past_left or past_right:
        return False
    if nearest < 1e-3:
        return True
    first, last = math.floor(max(left, 0.0)), math.ceil(min(right, width - 1.0))
    for row in range(math.floor(max(top, 0.0)), math.ceil(min(bottom, height - 1.0)) + 1):
        limit, behind = np.float32(1.0001 / nearest), 0
        for column in range(first, last + 1):
            behind += nearness[row, np.uint64(column)] < limit
        if behind:
            return True
    return False


@numba.njit(cache=True, nogil=True)
def _plane_distances(normals: Array, offsets: Array, eye: Array, face: Array) -> Array:
    """Metres (H, W) from `eye` (3,) to the plane of each pixel's face."""
    distances = np.empty(face.shape, np.float32)
    for pixel in np.ndindex(face.shape):
        i = face[pixel]
        along = normals[i, 0] * eye[0] + normals[i, 1] * eye[1] + normals[i, 2] * eye[2]
        distances[pixel] = abs(along - offsets[i])
    return distances
