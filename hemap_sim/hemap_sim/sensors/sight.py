"""Which objects the robot could see, whatever its plan and its detector."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_sim.scene.resting import PLAY, UP, skin
from hemap_sim.sensors.depth_noise import MAX_DEPTH, NEAREST_READING

_POINTS = 48
_TURNS = np.array([0, -0.6, 0.6])
"""Radians by which the robot may look past the object, to bring it within range or view."""
_BATCH = 200


def can_be_seen(
    debris: Surface, structure: Surface, standpoints: Array, camera: Camera, base_from_camera: Array
) -> bool:
    """Whether any point of an object is in view, in range and unoccluded from some standpoint.

    `standpoints` (N, 3) are the places on the floor that the robot can reach.
    """
    points = _spread(skin(debris), _POINTS) + PLAY * UP
    offsets = points.mean(axis=0) - standpoints
    distances = np.linalg.norm(offsets, axis=1)
    order = np.argsort(distances)[: np.count_nonzero(distances < MAX_DEPTH * 1.3)]
    for start in range(0, len(order), _BATCH):
        batch = order[start : start + _BATCH]
        yaws = np.arctan2(offsets[batch, 1], offsets[batch, 0])[:, None] + _TURNS
        cos, sin, zero = np.cos(yaws).ravel(), np.sin(yaws).ravel(), np.zeros(yaws.size)
        turned = np.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], axis=1)
        turned, bases = turned.reshape(-1, 3, 3), standpoints[batch].repeat(len(_TURNS), axis=0)
        local = transform(invert(base_from_camera), (points - bases[:, None]) @ turned)
        eyes = bases + turned @ base_from_camera[:3, 3]
        if _any_seen(points, local, eyes, structure, camera):
            return True
    return False


def can_be_faced(debris: Surface, structure: Surface, places: Array) -> bool:
    """As `can_be_seen`, for a camera that can look any way from each of `places` (N, 3)."""
    points = _spread(skin(debris), _POINTS) + PLAY * UP
    distances = np.linalg.norm(points.mean(axis=0) - places, axis=1)
    order = np.argsort(distances)[: np.count_nonzero(distances < MAX_DEPTH)]
    eyes = places[order[distances[order] >= NEAREST_READING], None]
    batches = (eyes[start : start + _BATCH] for start in range(0, len(eyes), _BATCH))
    return any(structure.visible(batch, points, slack=0).any() for batch in batches)


def is_in_view(debris: Surface, structure: Surface, poses: Array, camera: Camera) -> bool:
    """As `can_be_seen`, from the camera poses `map_from_camera` (N, 4, 4) alone."""
    points = _spread(skin(debris), _POINTS) + PLAY * UP
    local = (points - poses[:, None, :3, 3]) @ poses[:, :3, :3]
    return _any_seen(points, local, poses[:, :3, 3], structure, camera)


def _any_seen(points: Array, local: Array, eyes: Array, structure: Surface, camera: Camera) -> bool:
    """`local` (N, K, 3) has `points` (K, 3) in the frame of the camera at each of `eyes` (N, 3)."""
    in_range = (local[..., 2] >= NEAREST_READING) & (local[..., 2] <= MAX_DEPTH)
    pose, point = np.nonzero(camera.project(local)[1] & in_range)
    return bool(structure.visible(eyes[pose], points[point], slack=0).any())


def _spread(points: Array, count: int) -> Array:
    """Farthest-point sampling: `count` of `points` (N, 3), the tips and corners first."""
    chosen = [points[points[:, 2].argmax()]]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.square(points - chosen[-1]).sum(axis=1))
        chosen.append(points[gaps.argmax()])
    return np.array(chosen)
