"""Random objects for the audit, dealt into passes in which they lie apart."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.audit.hardware import KINDS, Part, draw_metal, draw_shape
from hemap_estimation.audit.places import FINISHES, Block, Place, PlacementSampler

MATCH = 0.1
"""Metres from an object within which the centre of a finding must be, for a hit."""
SPACING = 2.5 * MATCH
"""Metres between the objects of a pass, so that no finding is near two of them."""
_AT_CLEARED_SIZE = 0.25
"""The share of the objects that have just the cleared size, which is what a report promises."""
_TRIES = 40
_AWKWARD_SIDES = {
    "rod": ((0, 0.06), (0.1, 0.6), (0, 0.06)),
    "box": ((0, 0.2), (0, 0.2), (0, 0.2)),
    "board": ((0, 0.12), (0.2, 1.2), (0.15, 0.5)),
    "mat": ((0.2, 1.2), (0.2, 1.2), (0, 0.05)),
}
"""The range of each side in metres: out from a wall, along it, and up."""

Pass = dict[Block, bool]
"""Each object, and whether its place was drawn from all the surface in view."""
Placements = Callable[[PlacementSampler, np.random.Generator], Iterator[Block | None]]
"""Draws one object, and gives it at one random place after another; None where it does not fit."""


class Surfaces(NamedTuple):
    """Where objects are planted. The cleared surface may be a small part of that in view."""

    cleared: PlacementSampler
    in_view: PlacementSampler


def deal(
    placements: Placements,
    surfaces: Surfaces,
    count: int,
    passes: int,
    rng: np.random.Generator,
) -> list[Pass]:
    """Up to `count` objects, every other one on cleared surface, in at most `passes` passes.

    An object goes to the emptiest pass that has room at its place, so crowding seldom moves it.
    """
    dealt: list[Pass] = [{} for _ in range(passes)]
    for index in range(count if passes and surfaces.in_view.area else 0):
        anywhere = not surfaces.cleared.area or index % 2 == 1
        for block in filter(None, placements(surfaces[anywhere], rng)):
            roomy = (p for p in sorted(dealt, key=len) if all(_apart(block, other) for other in p))
            if (chosen := next(roomy, None)) is not None and len(chosen) < count / passes:
                chosen[block] = anywhere
                break
    return [own for own in dealt if own]


def cubes(sizes: tuple[float, float], cleared_size: float) -> Placements:
    """Cubes whose sides are log-uniform between `sizes`, in metres."""

    def placements(sampler: PlacementSampler, rng: np.random.Generator) -> Iterator[Block | None]:
        return _tries(sampler, np.full(3, _size(sizes, cleared_size, rng)), None, rng)

    return placements


def parts(sizes: tuple[float, float], cleared_size: float) -> Placements:
    """Metal parts whose lengths are log-uniform between `sizes`, in metres."""

    def placements(sampler: PlacementSampler, rng: np.random.Generator) -> Iterator[Block | None]:
        kind, size, metal = str(rng.choice(KINDS)), _size(sizes, cleared_size, rng), draw_metal(rng)
        shape = draw_shape(kind, size, rng)
        sides = np.ptp(shape.bounds, axis=0)
        sides[sides.argmax()] = (
            size  # Free of rounding, since it is compared with the cleared size.
        )
        for block in _tries(sampler, sides, None, rng):
            yield block and replace(Part(**vars(block), shape=shape, metal=metal), name=kind)

    return placements


def awkward(thinnest: float, eyes: Array) -> Placements:
    """Rods, boxes, boards and mats from `thinnest` metres, clear of the camera's places (N, 3)."""

    def placements(sampler: PlacementSampler, rng: np.random.Generator) -> Iterator[Block | None]:
        name, finish = str(rng.choice(list(_AWKWARD_SIDES))), FINISHES[rng.integers(len(FINISHES))]
        sides = np.exp(rng.uniform(*np.log(np.maximum(_AWKWARD_SIDES[name], thinnest)).T))
        for block in _tries(sampler, sides, "wall" if name == "board" else None, rng):
            if block and block.distance(eyes) > MATCH:
                yield replace(block, name=name, finish=finish)

    return placements


def _size(sizes: tuple[float, float], cleared_size: float, rng: np.random.Generator) -> float:
    if rng.random() < _AT_CLEARED_SIZE and sizes[0] <= cleared_size <= sizes[1]:
        return cleared_size
    return sizes[0] * (sizes[1] / sizes[0]) ** rng.random()


def _tries(
    sampler: PlacementSampler, sides: Array, place: Place | None, rng: np.random.Generator
) -> Iterator[Block | None]:
    """Another kind of place is tried only when one seems full."""
    for index in range(_TRIES):
        if index % 10 == 0:
            kind = place or sampler.draw_place(rng)
        yield sampler.draw_block(sides, kind, rng)


def _apart(block: Block, other: Block) -> bool:
    distance = math.dist(block.centre, other.centre)
    radii = (math.hypot(*block.sides) + math.hypot(*other.sides)) / 2
    return distance > SPACING + radii or (distance > SPACING and block.gap(other) >= SPACING)
