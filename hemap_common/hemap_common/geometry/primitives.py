"""Closed solids from which to put together structure and objects. Faces are wound outward."""

from collections.abc import Sequence

import mapbox_earcut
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
    fan = np.arange(1, len(bottom) - 1)
    cap = np.column_stack([np.zeros_like(fan), fan, fan + 1])
    return _closed(np.concatenate([bottom, top]), np.roll(np.arange(len(bottom)), -1), cap)


def regular_polygon(radius: float, sides: int, turn: float = 0.0) -> Array:
    """Its corners (sides, 2) about the origin, anticlockwise from the angle `turn` in radians."""
    angles = turn + np.linspace(0, 2 * np.pi, sides, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def extrusion(outline: Array, height: float, holes: Sequence[Array] = ()) -> Surface:
    """The solid from z = 0 to `height` inside `outline` (N, 2), less `holes`: all anticlockwise."""
    rings = [outline, *(hole[::-1] for hole in holes)]
    corners, ends = np.concatenate(rings), np.cumsum([len(ring) for ring in rings], dtype=np.uint32)
    cap = mapbox_earcut.triangulate_float64(corners, ends).reshape(-1, 3).astype(int)
    count, this = len(corners), np.arange(len(corners))
    following = np.concatenate([np.roll(ring, -1) for ring in np.split(this, ends[:-1])])
    vertices = np.column_stack([np.tile(corners, (2, 1)), np.repeat([0, height], count)])
    return _closed(vertices, following, cap)


def _closed(vertices: Array, following: Array, cap: Array) -> Surface:
    """The solid between two copies of an outline, in which corner i leads to `following[i]`."""
    count, this = len(following), np.arange(len(following))
    faces = [
        np.column_stack([this, following, following + count]),
        np.column_stack([this, following + count, this + count]),
        cap[:, ::-1],
        cap + count,
    ]
    return Surface(vertices, np.concatenate(faces))
