"""Distances between boxes along the site's axes: findings, marks and known parts."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from hemap_common.arrays import Array

SAME_BOX = 0.0011
"""Metres by which rounding moves a stored box's faces, at most."""


class Box(Protocol):
    """Its centre and its sides, (3,) in metres."""

    @property
    def position(self) -> Any: ...
    @property
    def size(self) -> Any: ...


def corners(box: Box) -> Array:
    """The lowest and the highest corner (2, 3)."""
    return np.add(box.position, np.outer((-0.5, 0.5), box.size))


def box_change(one: Box, other: Box) -> float:
    """Metres by which the face that differs most has moved."""
    return float(np.abs(corners(one) - corners(other)).max())


def box_gap(one: Box, other: Box) -> float:
    """Metres between two boxes; 0 if they overlap."""
    apart = np.abs(np.subtract(one.position, other.position)) - np.add(one.size, other.size) / 2
    return float(np.linalg.norm(apart.clip(0)))


def near_boxes(points: Array, boxes: Iterable[Box], reach: float) -> Array:
    """Which of points (..., 2 or 3) are within `reach` metres of one of `boxes`."""
    near, axes = np.zeros(points.shape[:-1], bool), points.shape[-1]
    for box in boxes:
        outside = np.abs(points - box.position[:axes]) - np.divide(box.size[:axes], 2)
        near |= np.linalg.norm(outside.clip(0), axis=-1) < reach
    return near
