"""Random sizes and finishes for the audit's awkward objects: rods, boxes, boards and mats."""

from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.audit.places import Finish, Place

FINISHES: tuple[Finish, ...] = ("black", "mirror", "matte")
_SIDES = {
    "rod": ((0, 0.06), (0.1, 0.6), (0, 0.06)),
    "box": ((0, 0.2), (0, 0.2), (0, 0.2)),
    "board": ((0, 0.12), (0.2, 1.2), (0.15, 0.5)),
    "mat": ((0.2, 1.2), (0.2, 1.2), (0, 0.05)),
}
"""The range of each side in metres: out from a wall, along it, and up."""


class AwkwardShape(NamedTuple):
    name: str
    sides: Array
    """(3,) metres."""
    finish: Finish
    place: Place | None
    """Where it must go, if anywhere: a board stands flat against a wall."""


def draw_awkward(thinnest: float, rng: np.random.Generator) -> AwkwardShape:
    """A shape with log-uniform sides, none of which is under `thinnest` metres."""
    name = str(rng.choice(list(_SIDES)))
    sides = np.exp(rng.uniform(*np.log(np.maximum(_SIDES[name], thinnest)).T))
    finish = FINISHES[rng.integers(len(FINISHES))]
    return AwkwardShape(name, sides, finish, "wall" if name == "board" else None)
