"""The trials' objects, lying down, put together from simple solids."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.primitives import box, cylinder, extrusion, regular_polygon
from hemap_common.geometry.surface import Surface, merge
from hemap_sim.scene.materials import CLOTH, METAL, PLASTIC, RUBBER, Material


class Shape(NamedTuple):
    """An object whose `parts` are stretched to `size`, in metres. Its colour is in RGB bytes."""

    name: str
    size: tuple[float, float, float]
    colour: tuple[int, int, int]
    parts: Callable[[], list[Surface]]
    material: Material = PLASTIC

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
    Shape("socket", (0.045, 0.025, 0.025), (200, 205, 215), _rod, METAL),
    Shape("battery", (0.05, 0.026, 0.017), (40, 40, 45), _slab),
    Shape("marker", (0.14, 0.02, 0.02), (200, 40, 40), _rod),
    Shape(
        "nut",
        (0.03, 0.03, 0.018),
        (185, 185, 160),
        lambda: [cylinder((0, 0, 0), (0, 0, 1), 1, sides=6)],
        METAL,
    ),
)


def _spanner() -> list[Surface]:
    """A combination spanner: open jaws at one end, and a ring with a hexagon at the other."""
    arc = np.radians(np.linspace(42, 348, 16))
    head = 0.02 * np.column_stack([np.cos(arc), np.sin(arc)])
    jaws = np.vstack([head, [(-0.001, -0.0095), (-0.007, -0.002), (-0.006, 0.008)]])
    ring, hexagon = regular_polygon(0.016, 16), regular_polygon(0.0105, 6)
    east = np.array([0.097, 0])
    return [
        box((-0.001, 0, 0.004), (0.168, 0.016, 0.005)),
        extrusion(jaws + east, 0.008),
        extrusion(ring - east, 0.008, [hexagon - east]),
    ]


def _phone() -> list[Surface]:
    corners = regular_polygon(0.009, 16, turn=np.pi / 16)
    return [extrusion(corners + np.sign(corners) * (0.066, 0.027), 1)]


def _rag() -> list[Surface]:
    """A sheet with folds and a wavy hem, which comes down to the floor."""
    x, y = np.mgrid[-1:1:17j, -1:1:15j]
    folds = 1.2 + np.sin(6 * x + 3 * np.sin(3 * y)) * np.cos(4 * y - 2 * x)
    z = folds * (np.maximum(abs(x), abs(y)) < 1)
    vertices = np.stack([x + 0.08 * np.sin(4 * y + x), y + 0.1 * np.sin(3 * x - 1), z], axis=-1)
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return [Surface(vertices.reshape(-1, 3), np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))]


def _rule() -> list[Surface]:
    """One end is round, and has a hole to hang it by."""
    end = regular_polygon(0.014, 16, turn=np.pi / 2)[:9]
    return [extrusion(np.vstack([end, [(0.286, -0.014), (0.286, 0.014)]]), 1, [_disc(0.005)])]


def _hex_key() -> list[Surface]:
    ends = [(-0.05, 0, 0), (0.047, 0.032, 0)]
    return [cylinder(end, (0.047, 0, 0), 0.003, sides=6) for end in ends]


def _cable_tie() -> list[Surface]:
    return [box((0.1, 0, 0.5), (0.19, 0.0036, 1)), box((0, 0, 1), (0.01, 0.005, 2))]


def _pencil() -> list[Surface]:
    body = cylinder((0, 0, 0), (0.133, 0, 0), 0.0035, sides=6)
    point = cylinder((0.133, 0, 0), (0.15, 0, 0), 0.0035, sides=6)
    point.vertices[6:, 1:] *= 0.1
    return [body, point]


def _disc(diameter: float) -> Array:
    return regular_polygon(diameter / 2, 20)


def _washer(diameter: float, bore: float, thickness: float) -> Shape:
    """From its sizes in millimetres."""
    size = diameter / 1000, diameter / 1000, thickness / 1000
    ring = extrusion(_disc(diameter), 1, [_disc(bore)])
    return Shape("washer", size, STEEL, lambda: [ring], METAL)


STEEL, _BLACK, _WHITE, _CLOTH = (190, 191, 193), (25, 25, 28), (225, 225, 220), (130, 125, 115)
FLAT = (
    Shape("spanner", (0.23, 0.04, 0.008), STEEL, _spanner, METAL),
    Shape("phone", (0.15, 0.072, 0.008), _BLACK, _phone),
    Shape("rag", (0.23, 0.18, 0.006), _CLOTH, _rag, CLOTH),
    Shape("steel rule", (0.3, 0.028, 0.001), STEEL, _rule, METAL),
    Shape("hex key", (0.1, 0.035, 0.006), (60, 60, 64), _hex_key, METAL),
    Shape("cable tie", (0.2, 0.005, 0.002), _WHITE, _cable_tie),
    Shape("pencil", (0.15, 0.007, 0.007), _BLACK, _pencil, RUBBER),
    _washer(24, 13, 2),
)
WASHERS = tuple(
    _washer(*sizes)
    for sizes in [(10, 5.3, 1), (12, 6.4, 1.6), (16, 8.4, 1.6), (20, 10.5, 2), (24, 13, 2.5)]
)
"""The plain washers for M5 to M12."""
CUBE = Shape("cube", (0.03, 0.03, 0.03), STEEL, _slab, METAL)
