"""A camera on a telescopic pole, with a head that pans and tilts."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.clustering import components
from hemap_planner.carriers.free_space import LEAST_ROOM, clearance, least_along, neighbour_pairs
from hemap_planner.carriers.held import HeldCamera

SHAFT_RADIUS = 0.015
"""Metres."""


class PoleCamera(HeldCamera):
    """It reaches `carrier.length` in a straight line from the centre of an opening.

    Each place belongs to the nearest opening from which the pole can get there.
    """

    one_round = True

    def pivots(self, places: Array) -> Array:
        """The centre (N, 3) of the opening from which it reaches each of places (N, 3)."""
        return self._pivots[self._owners[self._tree.query(places)[1]]]

    def distances(self, places: Array, others: Array) -> Array:
        elsewhere = (self.pivots(places)[:, None] != self.pivots(others)).any(axis=2)
        return super().distances(places, others) + self._transfer * elsewhere

    def _connect(self, nodes: Array, openings: dict[str, Array]) -> tuple[Array, Array, Array]:
        if not openings:
            raise InputError(
                f"The site '{self.site.name}' has no opening to put a pole through. Cut its hatch "
                "into the model, or use another carrier."
            )
        self._pivots = np.array(list(openings.values()))
        ranges = np.linalg.norm(nodes - self._pivots[:, None], axis=2)
        graphs = [self._reach(nodes, pivot) for pivot in self._pivots]
        for own, (reached, _, _) in zip(ranges, graphs, strict=True):
            own[~reached] = np.inf
        owners, room = ranges.argmin(axis=0), np.zeros(len(nodes))
        edges = []
        for index, (name, place) in enumerate(openings.items()):
            reached, own_room, pairs = graphs[index]
            own = reached & (owners == index)
            room[own] = own_room[own]
            edges.append(pairs[own[pairs].all(axis=1)])
            self._enter(name, place)
        used = np.isfinite(ranges).any(axis=0)
        self._tree, self._owners = KDTree(nodes[used]), owners[used]
        return nodes, room, np.vstack(edges)

    def _reach(self, nodes: Array, pivot: Array) -> tuple[Array, Array, Array]:
        """Which nodes (C,) it reaches from one opening, their room (C,), and the edges (E, 2)."""
        ranges, room = np.linalg.norm(nodes - pivot, axis=1), np.zeros(len(nodes))
        near = np.flatnonzero(ranges <= self.settings.carrier.length)
        near = near[self.site.surface.visible(pivot, nodes[near], slack=0)]
        room[near] = self._room_about(pivot, nodes[near])
        near = near[room[near] >= LEAST_ROOM]
        pairs = near[neighbour_pairs(nodes[near])]
        starts, ends = nodes[pairs.T]
        head = least_along(super()._room_from_structure, starts, ends, self._radius)
        pairs = pairs[np.minimum(head, self._room_about(pivot, (starts + ends) / 2)) >= LEAST_ROOM]
        labels = components(len(nodes), pairs)
        return labels == labels[ranges.argmin()], room, pairs

    def _room_about(self, pivots: Array, places: Array) -> Array:
        """Metres (N,) between the structure and the head or shaft, with the head at `places`."""
        shaft = least_along(partial(clearance, self.site.surface), pivots, places)
        return np.minimum(super()._room_from_structure(places), shaft - SHAFT_RADIUS)

    def _room(self, places: Array) -> Array:
        return np.minimum(super()._room(places), self._room_about(self.pivots(places), places))

    def _room_from_findings(self, places: Array) -> Array:
        crossed = self._hazards.crossed(self.pivots(places), places, SHAFT_RADIUS + LEAST_ROOM)
        return np.where(crossed, 0, super()._room_from_findings(places))
