"""The audit's metal parts: washers, nuts, bolts, rods and blades, in trade proportions."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.primitives import cylinder, extrusion, regular_polygon
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.audit.places import Block

KINDS = ("washer", "nut", "bolt", "rod", "blade")
_COATINGS = np.array(
    [
        (0.55, 0.56, 0.56),
        (0.6, 0.66, 0.72),
        (0.3, 0.31, 0.32),
        (0.07, 0.07, 0.08),
        (0.7, 0.56, 0.28),
    ]
)
"""The linear reflectance of stainless steel, zinc, dull steel, black oxide and yellow chromate."""


class Metal(NamedTuple):
    reflectance: Array
    """(3,) linear RGB, at normal incidence."""
    roughness: float
    """The RMS slope of its surface."""
    tarnish: float
    """The share of its reflection that is diffuse."""


@dataclass(frozen=True, eq=False)
class Part(Block):
    """A metal part, which lies in its block."""

    shape: Surface = field(kw_only=True)
    """In the block's frame."""
    metal: Metal = field(kw_only=True)

    @property
    def size(self) -> float:
        """Its length or diameter, in metres."""
        return float(self.sides.max())

    @cached_property
    def surface(self) -> Surface:
        return Surface(transform(self.map_from_block, self.shape.vertices), self.shape.faces)


def draw_metal(rng: np.random.Generator) -> Metal:
    """One of the usual coatings, from new to tarnished."""
    return Metal(rng.choice(_COATINGS), rng.uniform(0.1, 0.35), rng.uniform(0.1, 0.6))


def draw_shape(kind: str, size: float, rng: np.random.Generator) -> Surface:
    """A part of one of `KINDS`, lying down about the origin, and `size` metres long."""
    if kind == "washer":
        bore = regular_polygon(rng.uniform(0.16, 0.28), 16)
        solid = extrusion(regular_polygon(0.5, 24), rng.uniform(0.06, 0.11), [bore])
    elif kind == "nut":
        solid = extrusion(regular_polygon(0.5, 6), 0.44, [regular_polygon(0.25, 12)])
    elif kind == "bolt":
        radius = rng.uniform(0.07, 0.16)
        head = cylinder((0, 0, 0), (0, 1.3 * radius, 0), 1.8 * radius, sides=6)
        solid = merge([head, cylinder((0, 0, 0), (0, 1, -0.7 * radius), radius)])
    elif kind == "rod":
        solid = cylinder((0, 0, 0), (0, 1, 0), rng.uniform(0.04, 0.1))
    else:
        solid = extrusion(np.array([(0, 0), (0.31, 0.24), (0.31, 0.76), (0, 1)]), 0.012)
    scale = size / np.ptp(solid.bounds, axis=0).max()
    return Surface(scale * (solid.vertices - solid.bounds.mean(axis=0)), solid.faces)
