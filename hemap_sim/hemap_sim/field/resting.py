"""Objects in contact with structure: sliding them against it, and laying them on it as built."""

from functools import lru_cache

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.surface import Surface
from hemap_sim.field.bend import dice
from hemap_sim.field.steel import Steel

UP = np.array([0, 0, 1.0])
TOUCHING = 0.002
"""Metres. An object this near to a wall of the drawing touches it."""
PLAY = 0.0005
"""Metres left between an object and what it was slid against."""
_SKIN_SPACING = 0.006
"""Metres: half the thickness of a plate, so that none passes between two points."""
_SKIN_CELLS = 150
_CLEAR = 0.03
"""Metres. No bead, tag plate or bend reaches an object that is this far from a wall."""


def skin(surface: Surface) -> Array:
    """Points (N, 3) all over an object, its corners and edges included."""
    return dice(surface, max(_SKIN_SPACING, np.ptp(surface.bounds, 0).max() / _SKIN_CELLS)).vertices


def travel(structure: Surface, points: Array, direction: Array) -> float:
    """How far points (N, 3) can move together along a unit `direction`, in metres."""
    return float(structure.cast(points, direction).distance.min())


def walls_beside(structure: Surface, points: Array, reach: float) -> list[tuple[Array, float]]:
    """The level direction to each wall within `reach` of an object, and its gap; two at most."""
    uprights = _uprights(structure)
    if uprights is None:
        return []
    lifted = points + TOUCHING * UP
    nearest, faces = uprights.closest(lifted)
    gaps = np.linalg.norm(nearest - lifted, axis=1)
    # The sides of what it lies on are no walls.
    near = (gaps < reach) & (nearest[:, 2] > points[:, 2].min() + TOUCHING / 2)
    directions = uprights.normals[faces] * [1, 1, 0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions[np.einsum("ij,ij->i", directions, nearest - points.mean(axis=0)) < 0] *= -1
    walls: list[tuple[Array, float]] = []
    while near.any() and len(walls) < 2:
        first = np.flatnonzero(near)[gaps[near].argmin()]
        walls.append((directions[first], float(gaps[first])))
        near &= np.abs(directions @ directions[first]) < 0.8
    return walls


def settle(surface: Surface, steel: Steel) -> Surface:
    """An object that was placed in the drawing, at rest in the space as built.

    It moves with the plate under it, is drawn clear of the walls beside it and let down, and then
    slides back: until it touches, if it touched in the drawing, or else no further than it was.
    """
    points = skin(surface)
    walls = walls_beside(steel.drawn, points, _CLEAR)
    foot = points.copy()
    foot[:, 2] = surface.bounds[0, 2]
    motion = steel.bend.carry(foot)
    up = motion[:3, 2].copy()

    def move(direction: Array, distance: float) -> None:
        motion[:3, 3] += distance * direction

    def room(direction: Array) -> float:
        return travel(steel.surface, transform(motion, points), direction)

    def let_down() -> None:
        drop = room(-up)
        move(-up, drop if np.isfinite(drop) else 0)

    # A little smaller, so that rays do not start in the faces that it touches.
    inner = points - TOUCHING * np.sign(points - surface.bounds.mean(axis=0)) * [1, 1, 0]
    inner += TOUCHING * UP
    slides = []
    for direction, gap in walls:
        back = min(_CLEAR - gap, travel(steel.drawn, inner, -direction) / 2)
        slides.append((motion[:3, :3] @ direction, 2 * _CLEAR if gap < TOUCHING else back))
        move(slides[-1][0], -back)
    move(up, min(_CLEAR, travel(steel.drawn, inner, UP) / 2))
    let_down()
    for direction, limit in slides:
        move(up, 2 * PLAY)
        move(direction, min(limit, room(direction) - PLAY))
        let_down()
    return Surface(transform(motion, surface.vertices), surface.faces)


@lru_cache(maxsize=2)
def _uprights(structure: Surface) -> Surface | None:
    normals = structure.normals
    steep = np.hypot(normals[:, 0], normals[:, 1]) > 0.5
    return Surface(structure.vertices, structure.faces[steep]) if steep.any() else None
