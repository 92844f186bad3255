"""One object in the simulated space."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_sim.scene.materials import PLASTIC, Material
from hemap_site.layout.cloud import ReferenceCloud

Finish = Literal["matte", "mirror", "black"]
"""How a surface returns depth: truly, as that of its reflection, or not at all."""


class Support(NamedTuple):
    """The drawing's surface under an object's middle, or behind it if the object hangs."""

    point: Array
    """(3,) metres."""
    normal: Array
    """(3,) towards the object."""

    def patch(self, cloud: ReferenceCloud) -> int:
        """The index of the nearest patch of `cloud` that faces the same way."""
        distances = np.linalg.norm(cloud.points - self.point, axis=1)
        return int(np.where(cloud.normals @ self.normal > 0.7, distances, np.inf).argmin())


@dataclass(frozen=True, eq=False)
class Debris:
    """One object, in the map frame."""

    name: str
    surface: Surface
    thickness: float
    """Its smallest dimension, in metres."""
    colour: tuple[int, int, int] = (235, 120, 30)
    placement: str = field(default="given", kw_only=True)
    """How it was placed: on the open "floor", at a "wall", in a "corner", or on a "ledge".

    The `awkward` set is "lying", "standing", "leaning", "hanging", "whole wall" or "whole floor".
    """
    finish: Finish = field(default="matte", kw_only=True)
    material: Material = field(default=PLASTIC, kw_only=True)
    """How a `matte` object looks in colour. A mirror is chrome, and a black body rubber."""
    support: Support | None = field(default=None, kw_only=True)
    """Set for the `awkward` objects, which bend with the plate and are not let down onto it."""
    known: bool = field(default=False, kw_only=True)
    """Whether it is a known part: the sensors see it, and the scoring leaves it out."""

    @property
    def centre(self) -> Array:
        return self.surface.bounds.mean(axis=0)

    @cached_property
    def outline(self) -> Array:
        """Points (K, 2) along its edges in plan, at most 5 mm apart."""
        starts = self.surface.corners[..., :2].reshape(-1, 2)
        ends = np.roll(self.surface.corners[..., :2], 1, axis=1).reshape(-1, 2)
        counts = np.ceil(np.hypot(*(ends - starts).T) / 0.005).astype(int).clip(1)
        edge = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) / counts[edge]
        points = starts[edge] + along[:, None] * (ends - starts)[edge]
        return np.unique(np.round(points / 0.003), axis=0) * 0.003
