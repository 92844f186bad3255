"""Closed solids from which to put together structure and objects. Faces are wound outward."""

from collections.abc import Sequence

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, transform
from hemap_common.geometry.surface import Surface

_Vector = Sequence[float] | Array


def box(centre: _Vector, size: _Vector, yaw: float = 0.0) -> Surface:
    """A box with sides `size` (3,), turned by `yaw` about its centre."""
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    bottom, top = (np.column_stack([square, np.full(4, z)]) * size / 2 for z in (-1, 1))
    pose = Pose2D(centre[0], centre[1], yaw).matrix(centre[2])
    return prism(transform(pose, bottom), transform(pose, top))


def cylinder(start: _Vector, end: _Vector, radius: float, sides: int = 16) -> Surface:
    """A capped cylinder whose axis runs from `start` to `end`."""
    axis = np.subtract(end, start) / np.linalg.norm(np.subtract(end, start))
    first = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))])
    first /= np.linalg.norm(first)
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)[:, None]
    ring = radius * (np.cos(angles) * first + np.sin(angles) * np.cross(axis, first))
    return prism(ring + start, ring + end)


def prism(bottom: Array, top: Array) -> Surface:
    """The solid between two convex outlines (N, 3), anticlockwise as seen from beyond `top`."""
    count = len(bottom)
    this, fan = np.arange(count), np.arange(1, count - 1)
    following = np.roll(this, -1)
    cap = np.column_stack([np.zeros_like(fan), fan, fan + 1])
    faces = [
        np.column_stack([this, following, following + count]),
        np.column_stack([this, following + count, this + count]),
        cap[:, ::-1],
        cap + count,
    ]
    return Surface(np.concatenate([bottom, top]), np.concatenate(faces))
