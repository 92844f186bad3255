"""The inside of a model, whatever inspects it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_site.floor.graph import Passage, RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.voxels import Voxels
from hemap_site.space.labels import OUTSIDE
from hemap_site.space.openings import Opening


@dataclass(frozen=True, eq=False)
class Compartment:
    """A part of the inside between bulkheads. In metres."""

    name: str
    centre: Array
    """(3,) its roomiest point."""
    radius: float
    """The distance from `centre` to structure."""
    volume: float
    bounds: Array
    """(2, 3) the least and greatest corner of its free space."""


class Block(NamedTuple):
    """A closed part that is as wide as a room, and is taken as solid."""

    x: float
    y: float
    area: float
    """Square metres of plan."""


@dataclass(frozen=True, eq=False)
class Space:
    """The free space inside a model, its parts, and the surface that bounds it."""

    voxels: Voxels
    labels: Array
    """(X, Y, Z) each voxel's compartment by index; otherwise `OUTSIDE` or `STRUCTURE`."""
    compartments: tuple[Compartment, ...]
    openings: tuple[Opening, ...]
    patches: ReferenceCloud
    """Of every face inside. On a site with a floor, the floor's patches are the first."""
    blocks: tuple[Block, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The compartments' names."""
        return tuple(compartment.name for compartment in self.compartments)

    @property
    def hatches(self) -> tuple[Opening, ...]:
        """The openings to the outside."""
        return tuple(opening for opening in self.openings if opening.is_hatch)

    @cached_property
    def graph(self) -> RegionGraph:
        """The compartments, and both directions of each opening between two of them."""
        passages = []
        for opening in self.openings:
            if not opening.is_hatch:
                (x, y, _), (dx, dy, _) = opening.centre.tolist(), opening.normal.tolist()
                passages += [
                    Passage(opening.source, opening.target, Pose2D(x, y, math.atan2(dy, dx))),
                    Passage(opening.target, opening.source, Pose2D(x, y, math.atan2(-dy, -dx))),
                ]
        return RegionGraph(self.names, tuple(passages))

    def opening(self, name: str) -> Opening:
        """The opening of that name.

        Raises:
            InputError: There is none.
        """
        for opening in self.openings:
            if opening.name == name:
                return opening
        listed = ", ".join(f"'{opening.name}'" for opening in self.openings) or "none"
        raise InputError(f"The site has no opening '{name}'. It has: {listed}.")

    def compartment_at(self, points: Array) -> Array:
        """The compartment of each of `points` (..., 3); -1 outside, and in or close to steel."""
        return np.maximum(self.labels[self.voxels.indices(points)], OUTSIDE)

    def contains(self, points: Array) -> Array:
        """Which of `points` (..., 3) are in the free space inside."""
        return self.compartment_at(points) >= 0

    def region_at(self, points: Array) -> Array:
        """The compartment of each of `points` (..., 3), or else that of the nearest surface."""
        points = np.asarray(points)
        found = np.array(self.compartment_at(points))
        if (stray := found < 0).any():
            found[stray] = self.patches.region_at(points[stray])
        return found
