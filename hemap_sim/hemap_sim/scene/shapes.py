"""The trials' objects, lying down, put together from boxes and cylinders."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hemap_common.geometry.primitives import box, cylinder
from hemap_common.geometry.surface import Surface, merge


class Shape(NamedTuple):
    name: str
    size: tuple[float, float, float]
    colour: tuple[int, int, int]
    parts: Callable[[], list[Surface]]

    def surface(self, scale: float = 1.0) -> Surface:
        """At `scale` times its size, centred in plan and resting on z = 0."""
        rough = merge(self.parts())
        unit = (rough.vertices - rough.bounds[0]) / np.ptp(rough.bounds, axis=0) - [0.5, 0.5, 0]
        return Surface(unit * self.size * scale, rough.faces)


def _drill() -> list[Surface]:
    return [
        cylinder((-0.1, 0.075, 0.03), (0.05, 0.075, 0.03), 0.03),
        cylinder((0.05, 0.075, 0.03), (0.1, 0.075, 0.03), 0.018),
        box((-0.045, -0.005, 0.03), (0.04, 0.13, 0.035), yaw=-0.15),
        box((-0.04, -0.082, 0.03), (0.1, 0.046, 0.06)),
    ]


def _level() -> list[Surface]:
    rails = [box((0, 0, z), (0.6, 0.03, 0.016)) for z in (0.008, 0.052)]
    webs = [box((x, 0, 0.03), (0.27, 0.024, 0.03)) for x in (-0.165, 0.165)]
    return [*rails, *webs, cylinder((-0.03, 0, 0.03), (0.03, 0, 0.03), 0.008)]


def _sander() -> list[Surface]:
    tiers = [(0, 0.025, 0.065), (0.025, 0.11, 0.04), (0.11, 0.14, 0.05)]
    return [cylinder((0, 0, low), (0, 0, high), radius) for low, high, radius in tiers]


def _hammer() -> list[Surface]:
    return [
        cylinder((-0.165, 0, 0.014), (0.14, 0, 0.0175), 0.013),
        cylinder((0.1475, -0.015, 0.0175), (0.1475, 0.06, 0.0175), 0.0175),
        box((0.14, -0.037, 0.0175), (0.016, 0.046, 0.026), yaw=-0.3),
    ]


def _tape() -> list[Surface]:
    return [
        cylinder((0, 0, 0), (0, 0, 0.045), 0.04),
        box((0.02, -0.02, 0.02), (0.04, 0.04, 0.04)),
    ]


def _slab() -> list[Surface]:
    return [box((0, 0, 0), (1, 1, 1))]


def _rod() -> list[Surface]:
    return [cylinder((0, 0, 0), (1, 0, 0), 0.5, sides=12)]


_DRILL = Shape("drill", (0.2, 0.21, 0.06), (235, 185, 20), _drill)
TOOLS = (
    _DRILL,
    _DRILL._replace(colour=(20, 140, 150)),
    Shape("level", (0.6, 0.03, 0.06), (225, 215, 40), _level),
    Shape("sander", (0.13, 0.13, 0.14), (40, 120, 60), _sander),
    Shape("hammer", (0.33, 0.12, 0.035), (50, 80, 170), _hammer),
    Shape("tape measure", (0.08, 0.08, 0.045), (215, 50, 40), _tape),
)
SMALL = (
    Shape("socket", (0.045, 0.025, 0.025), (200, 205, 215), _rod),
    Shape("battery", (0.05, 0.026, 0.017), (40, 40, 45), _slab),
    Shape("marker", (0.14, 0.02, 0.02), (200, 40, 40), _rod),
    Shape(
        "nut",
        (0.03, 0.03, 0.018),
        (185, 185, 160),
        lambda: [cylinder((0, 0, 0), (0, 0, 1), 1, sides=6)],
    ),
)


def _spanner() -> list[Surface]:
    jaws = [cylinder((x, 0, 0), (x, 0, 0.008), 0.02) for x in (-0.095, 0.095)]
    return [box((0, 0, 0.003), (0.19, 0.018, 0.006)), *jaws]


def _hex_key() -> list[Surface]:
    ends = [(-0.05, 0, 0), (0.047, 0.032, 0)]
    return [cylinder(end, (0.047, 0, 0), 0.003, sides=6) for end in ends]


STEEL, _BLACK, _WHITE, _CLOTH = (150, 152, 155), (25, 25, 28), (225, 225, 220), (130, 125, 115)
FLAT = (
    Shape("spanner", (0.23, 0.04, 0.008), STEEL, _spanner),
    Shape("phone", (0.15, 0.072, 0.008), _BLACK, _slab),
    Shape("rag", (0.23, 0.18, 0.006), _CLOTH, _slab),
    Shape("steel rule", (0.3, 0.028, 0.001), STEEL, _slab),
    Shape("hex key", (0.1, 0.035, 0.006), _BLACK, _hex_key),
    Shape("cable tie", (0.2, 0.005, 0.002), _WHITE, _slab),
    Shape("pencil", (0.15, 0.007, 0.007), _BLACK, _rod),
    Shape("washer", (0.024, 0.024, 0.002), STEEL, lambda: [cylinder((0, 0, 0), (0, 0, 1), 1)]),
)
CUBE = Shape("cube", (0.03, 0.03, 0.03), STEEL, _slab)
