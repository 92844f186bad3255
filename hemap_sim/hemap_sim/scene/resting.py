"""Objects in contact with structure: sliding them against it, and laying them on it as built."""

from functools import lru_cache

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.surface import Surface
from hemap_sim.scene.structure.bend import dice
from hemap_sim.scene.structure.steel import Steel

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
_BALANCE = 0.003
"""Metres by which an object's middle must be inside its supports."""
_LIFTS = (0, 0.005, 0.015, 0.03)
"""Metres, for an object that is wedged between two beads, or was given sunk in the floor."""


def skin(surface: Surface) -> Array:
    """Points (N, 3) all over an object, its corners and edges included."""
    return dice(surface, max(_SKIN_SPACING, np.ptp(surface.bounds, 0).max() / _SKIN_CELLS)).vertices


def travel(structure: Surface, points: Array, direction: Array) -> float:
    """How far points (N, 3) can move together along a unit `direction`, in metres."""
    return float(structure.cast(points, direction).distance.min())


def is_supported(points: Array, under: Array) -> bool:
    """Whether those of a level object's points (N, 3) with steel `under` (N,) ring its middle."""
    if under.sum() < 3:
        return False
    offsets = (points - points.mean(axis=0))[:, :2].astype(np.float32)
    whole, held = (
        cv2.pointPolygonTest(cv2.convexHull(1000 * part), (0, 0), True) / 1000
        for part in (offsets, offsets[under])
    )
    return held >= min(_BALANCE, whole / 2)


def touched_walls(structure: Surface, points: Array) -> list[Array]:
    """The level direction to each wall that an object's points (N, 3) touch; two at most."""
    uprights = _uprights(structure)
    if uprights is None:
        return []
    lifted = points + TOUCHING * UP
    nearest, faces = uprights.closest(lifted)
    gaps = np.linalg.norm(nearest - lifted, axis=1)
    # The sides of what it lies on are no walls.
    near = (gaps < TOUCHING) & (nearest[:, 2] > points[:, 2].min() + TOUCHING / 2)
    directions = uprights.normals[faces] * [1, 1, 0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions[np.einsum("ij,ij->i", directions, nearest - points.mean(axis=0)) < 0] *= -1
    walls: list[Array] = []
    while near.any() and len(walls) < 2:
        first = np.flatnonzero(near)[gaps[near].argmin()]
        walls.append(directions[first])
        near &= np.abs(directions @ directions[first]) < 0.8
    return walls


def settle(surface: Surface, steel: Steel) -> Surface:
    """An object that was placed in the drawing, at rest in the space as built.

    It moves with the plate under it, steps off any bead or tag plate, and is let down. If it
    touched walls in the drawing, it is slid against them.
    """
    points = skin(surface)
    foot = points.copy()
    foot[:, 2] = surface.bounds[0, 2]
    motion = steel.bend.carry(foot)
    turned = motion[:3, :3]
    up = turned @ UP
    hump = ((steel.bend.built(foot) - transform(motion, foot)) @ up).max()
    motion[:3, 3] += (hump + 2 * PLAY) * up
    motion[:3, 3] += _way_out(steel, points.mean(axis=0), transform(motion, points), turned)

    def slide(direction: Array, reach: float, play: float = 0) -> None:
        distance = travel(steel.surface, transform(motion, points), direction)
        if distance < reach:
            motion[:3, 3] += (distance - play) * direction

    slide(-up, np.inf)
    # Twice over, since a slide into a corner that is not square leaves the first wall.
    for direction in 2 * touched_walls(steel.drawn, points):
        motion[:3, 3] += 2 * PLAY * up
        slide(turned @ direction, _CLEAR, PLAY)
        slide(-up, np.inf)
    return Surface(transform(motion, surface.vertices), surface.faces)


def _way_out(steel: Steel, drawn_middle: Array, points: Array, turned: Array) -> Array:
    """The least step (3,) that frees an object's points (N, 3) of the steel; level if it can be."""
    level = np.mgrid[-_CLEAR:_CLEAR:21j, -_CLEAR:_CLEAR:21j].reshape(2, -1).T
    level = level[np.argsort(np.hypot(*level.T), kind="stable")]
    steps = np.vstack([np.insert(level, 2, lift, axis=1) for lift in _LIFTS])
    steps = steps[steel.drawn.visible(drawn_middle, drawn_middle + steps, slack=0)] @ turned.T
    # A thin object can lie wholly inside a bead, which only a look upward shows.
    headroom = min(_CLEAR, travel(steel.drawn, drawn_middle[None], UP) / 2)
    middle = points.mean(axis=0)
    for step in steps[steel.surface.cast(middle + steps, UP).distance > headroom]:
        samples = (points[::16], points)  # Most steps fail, and a few points show that.
        if all(steel.surface.visible(middle + step, p + step, slack=0).all() for p in samples):
            return step
    return np.zeros(3)


@lru_cache(maxsize=2)
def _uprights(structure: Surface) -> Surface | None:
    normals = structure.normals
    steep = np.hypot(normals[:, 0], normals[:, 1]) > 0.5
    return Surface(structure.vertices, structure.faces[steep]) if steep.any() else None
