"""A random bay of a tank: what its drawing has, what only the steel has, and what lies in it."""

from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from hemap_common.arrays import Array
from hemap_common.geometry.primitives import box, cylinder
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.training.rendering import parts
from hemap_estimation.training.rendering.meshes import extrude, moved, revolve, sweep
from hemap_estimation.training.rendering.parts import Part, Piece, between

_DOWN = np.array([0, 0, -1.0])
_PARTS = 35
"""On a square metre, so that each small image holds several."""


class Bay(NamedTuple):
    """The middle of its floor is at the origin."""

    model: Surface
    steel: Surface
    """The model's plate, with weld beads, spatter and flakes of paint."""
    fixed: list[Piece]
    """What belongs there and is no plate: tags, and the model's own hardware."""
    parts: list[Part]
    feet: Array
    """(N, 3) corners at which the structure meets the floor."""
    size: Array
    """(3,) metres."""


def random_bay(rng: Generator) -> Bay:
    size = np.array([rng.uniform(1.3, 2.4), rng.uniform(1.3, 2.4), rng.uniform(0.7, 1.5)])
    solids, feet = [box((0, 0, size[2] / 2), size)], [_outline(np.zeros(3), size, 0)]
    for _ in range(rng.integers(3, 16)):
        solid, foot = _fitting(rng, size)
        solids.append(solid)
        feet += foot
    seams = [_anywhere(rng, size, 2) * 2 for _ in range(rng.integers(3))]
    lines = [pair for foot in feet for pair in pairwise(foot)]
    welds = [_weld(rng, *line) for line in lines + seams if rng.random() < 0.7]
    model = merge(solids)
    flakes = [_flake(rng, p) for p in resting_places(rng, model, size, rng.choice([0, 0, 25]))]
    places = resting_places(rng, model, size, int(_PARTS * size[0] * size[1]))
    families = (parts.TRAINING[k] for k in rng.integers(len(parts.TRAINING), size=len(places)))
    left = [
        parts.placed(family(rng), place, rng.uniform(0, 2 * np.pi))
        for family, place in zip(families, places, strict=True)
    ]
    tags = [piece for _ in range(3) for piece in _tag(rng, size)]
    drawn = [p for p in left if np.ptp(parts.whole(p).bounds[:, 2]) > 0.012 and rng.random() < 0.2]
    left = [part for part in left if all(part is not own for own in drawn)]
    fixed = tags + [piece for part in drawn for piece in part]
    steel = merge([model, *welds, *flakes])
    return Bay(merge([model, *map(parts.whole, drawn)]), steel, fixed, left, np.vstack(feet), size)


def resting_places(rng: Generator, model: Surface, size: Array, count: int) -> Array:
    """Up to `count` points (N, 3) on the floor and the tops of fittings, some against a wall."""
    limit = size * (0.5, 0.5, 1) - 0.015
    starts = (_anywhere(rng, size, count) * 1.05 + (0, 0, 0.5)).clip(-limit, limit)
    hits = model.cast(starts, _DOWN)
    level = np.abs(model.normals[hits.face, 2]) > 0.95
    return (starts + hits.distance[:, None] * _DOWN)[level]


def _anywhere(rng: Generator, size: Array, count: int) -> Array:
    return rng.uniform(-0.5, 0.5, (count, 3)) * size * (1, 1, 0)


def _outline(centre: Array, size: Array, yaw: float) -> Array:
    return box((*centre[:2], size[2] / 2), size, yaw).vertices[[0, 1, 2, 3, 0]]


def _fitting(rng: Generator, bay: Array) -> tuple[Surface, list[Array]]:
    """A stiffener, a pillar, a bracket, a pipe or a pierced plate; and its welds' lines."""
    place, yaw, kind = (
        _anywhere(rng, bay, 1)[0],
        rng.uniform(0, np.pi),
        rng.choice([0, 1, 1, 2, 3, 3, 4, 4, 5, 6, 6]),
    )
    if kind == 0:
        radius, reach = between(rng, 0.02, 0.2), np.array([np.cos(yaw), np.sin(yaw), 0])
        place[2] = radius * rng.uniform(-0.5, 2)
        return cylinder(place - reach, place + reach, radius, 32), []
    if kind == 1:
        top, sides = place + np.array([0, 0, between(rng, 0.03, 1)]), rng.choice([8, 14, 32])
        pillar = cylinder(place, top, between(rng, 0.02, 0.2), sides)
        return pillar, [pillar.vertices[[*range(sides), 0]]]
    if kind == 6:
        stencil, length = np.ones((300, 400), np.uint8), between(rng, 0.08, 0.6)
        for x in rng.integers(0, 400, 3).tolist():
            cv2.line(stencil, (x, 0), (x, int(between(rng, 1, 60))), 0, int(between(rng, 15, 90)))
        stencil[np.add(*np.ogrid[:300, :400]) > rng.choice([380, 700])] = 0
        web = moved(extrude(stencil, length, 0.01), (np.pi / 2, 0, 0), 0)
        web = merge([web, Surface(web.vertices * (1, 0, 1), web.faces)])
        foot = place + length * np.array([[0, 0, 0], [np.cos(yaw), np.sin(yaw), 0]])
        return moved(web, (0, 0, yaw), place), [foot]
    if kind == 5:
        stencil = np.ones((400, 400), np.uint8)
        for centre in rng.integers(40, 360, (5, 2)).tolist():
            cv2.circle(stencil, centre, int(between(rng, 6, 50)), 0, -1)
        place[2] = between(rng, 0.02, 0.2)
        return moved(extrude(stencil, rng.uniform(0.3, 0.8), 0.008), (0, 0, yaw), place), []
    size = np.array([between(rng, 0.03, 1.2), between(rng, 0.008, 0.2), between(rng, 0.012, 1)])
    gap = rng.choice([0, between(rng, 0.002, 0.02)])
    solid = box((*place[:2], gap + size[2] / 2), size, yaw)
    if kind == 2:
        solid = merge([solid, box((*place[:2], size[2]), (size[0], size[1] + 0.1, 0.01), yaw)])
    return solid, [_outline(place, size, yaw)]


def _weld(rng: Generator, start: Array, end: Array) -> Surface:
    """A rippled bead, with spatter beside it."""
    beyond = (end - start) / np.linalg.norm(end - start) * rng.uniform(-0.004, 0.012)
    start, end = start - beyond, end + beyond
    count, radius = int(np.linalg.norm(end - start) / 0.004) + 3, rng.uniform(0.003, 0.011)
    path = np.linspace(start, end, count) + rng.normal(0, 2e-4, (count, 3)) * rng.random()
    radii = radius * (1 + rng.normal(0, between(rng, 0.005, 0.08), count))
    drop = revolve([(1, 0), (0.8, 0.6), (0, 1)], 6)
    places = path[rng.integers(count, size=rng.choice([0, count // 25]))]
    spatter = [
        Surface(
            drop.vertices * between(rng, 5e-4, 0.002) + p + (*rng.normal(0, 0.03, 2), 0), drop.faces
        )
        for p in places
    ]
    return merge([sweep(path, radii, rng.uniform(0.4, 1.2), rng.choice([4, 4, 8])), *spatter])


def _flake(rng: Generator, place: Array) -> Surface:
    """Paint that has lifted, or a blister."""
    cone = revolve([(1, 0), (0, 0.1)], 12)
    ragged = np.tile(np.resize(rng.uniform(0.4, 1, 12), 13), 2)[:, None]
    flake = Surface(cone.vertices * ragged * between(rng, 0.002, 0.012), cone.faces)
    return moved(flake, rng.normal(0, 0.1, 3), place)


def _tag(rng: Generator, bay: Array) -> list[Piece]:
    """A fiducial marker, low on a wall."""
    cell, side = rng.uniform(0.008, 0.02), rng.choice([-1, 1])
    corner = np.array([rng.uniform(-0.5, 0.4) * bay[0], side * bay[1] / 2, rng.uniform(0, 0.08)])
    white = np.pad(np.pad(rng.random((6, 6)) < 0.5, 1), 1, constant_values=True)
    return [
        Piece(
            box(corner + cell * np.array([column, 0, row + 0.5]), (cell, 0.006, cell)),
            np.array([*[0.03 + 0.75 * white[row, column]] * 3, 0, 0.7]),
        )
        for row, column in np.ndindex(white.shape)
    ]
