"""The directed graph of regions."""

from dataclasses import dataclass

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D


@dataclass(frozen=True)
class Passage:
    """One direction of one opening between two regions, which are given by index."""

    source: int
    target: int
    via: Pose2D
    """In the middle of the opening, facing the way of travel."""


@dataclass(frozen=True)
class RegionGraph:
    """Regions and their passages. Two regions may share several openings."""

    names: tuple[str, ...]
    passages: tuple[Passage, ...]

    @property
    def edges(self) -> list[tuple[int, int]]:
        """The distinct (source, target) pairs, sorted, without self-loops."""
        return sorted({(passage.source, passage.target) for passage in self.passages})

    def adjacency(self) -> Array:
        """(n, n) booleans laid out like a chain: `[j, i]` allows i to j. Staying is allowed."""
        allowed = np.eye(len(self.names), dtype=bool)
        for source, target in self.edges:
            allowed[target, source] = True
        return allowed
