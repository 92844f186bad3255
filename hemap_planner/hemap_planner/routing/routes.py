"""Shortest paths on a roadmap that keep off the walls and obey one-way passages."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_planner.routing.roadmap import Roadmap
from hemap_site.site import Site

OBSTACLE_MARGIN = 0.035
"""Metres between the carrier and an obstacle, within which no path may come nearer to it."""
_TOUCHING_COST = 12
"""The extra lengths that a move costs with no room at all."""
_NEARBY = 8.0
"""Most goals are within this path length, and a search that stops there is much quicker."""


@dataclass(frozen=True, eq=False)
class Route:
    nodes: Array
    """(K,) the roadmap's nodes from start to goal."""
    points: Array
    """(K, D) their places."""
    cost: float
    """Metres, with those close to an obstacle counted several times."""
    length: float
    """Metres."""
    passages: list[int]
    """The indices of the graph's passages on the way, in order."""


class Router:
    """Dijkstra's search on a roadmap. Of a pose, it reads only the first D numbers: its place."""

    _last: tuple[int, float, tuple[Array, Array]] | None = None

    def __init__(self, roadmap: Roadmap) -> None:
        self.roadmap, self.points, self.regions = roadmap, roadmap.points, roadmap.regions
        self.tree = KDTree(self.points)
        self._sources, self._targets = sources, targets = roadmap.edges.T.copy()
        self._transfers = np.zeros(len(sources)) if roadmap.transfers is None else roadmap.transfers
        self._lengths = np.linalg.norm(self.points[sources] - self.points[targets], axis=1)
        self._lengths[self._transfers > 0] = 0
        self._crossings = self._find_crossings()
        self.closed: set[int] = set()
        """Passages that the carrier has failed to get through."""
        count = len(self.points)
        self._obstacle_room = np.full(count, np.inf)
        self.room = roadmap.room
        """(C,) metres between the carrier and all that it keeps off, at each node."""
        self._starts = np.searchsorted(sources, np.arange(count + 1)).astype(np.int32)
        self._graph = csr_array((self._lengths.copy(), targets, self._starts), (count, count))
        self._weigh(np.arange(len(sources)))

    def cells(self, points: Array) -> Array:
        """The nearest node to each of points (..., D)."""
        return self.tree.query(points)[1]

    def set_room(self, obstacles: Array, unknown: Array | float = np.inf) -> None:
        """Give each node's room (C,) in metres, from things that the model lacks.

        No path comes near `obstacles`. One near `unknown` space costs more.
        """
        room = np.minimum(self.roadmap.room, np.minimum(obstacles, unknown))
        changed = (room != self.room) | (obstacles != self._obstacle_room)
        self.room, self._obstacle_room = room, obstacles
        if changed.any():
            self._weigh(np.flatnonzero(changed[self._sources] | changed[self._targets]))

    def close(self, passage: int) -> None:
        """Take an opening out of use, in both directions."""
        passages, doors = self.roadmap.graph.passages, self.roadmap.doors
        one = passages[passage]
        back = [
            i for i, p in enumerate(passages) if (p.source, p.target) == (one.target, one.source)
        ]
        back.sort(key=lambda i: np.linalg.norm(doors[i] - doors[passage]))
        for index in [passage, *back[:1]]:
            self.closed.add(index)
            self._lengths[self._crossings[index]] = np.inf
            self._weigh(self._crossings[index])

    def costs(self, start: Sequence[float], goals: Array) -> Array:
        """The cost from `start` to each of the nodes `goals`; infinite where there is no way."""
        return self._search(start, goals)[0][goals]

    def route(self, start: Sequence[float], goal: Sequence[float]) -> Route | None:
        """The cheapest path between the nodes nearest to two poses; None if there is none."""
        path = [self._node(goal)]
        costs, previous = self._search(start, np.array(path))
        if np.isinf(costs[path[0]]):
            return None
        while previous[path[-1]] >= 0:
            path.append(previous[path[-1]])
        nodes = np.array(path[::-1])
        edges = np.array([self._edge(*pair) for pair in itertools.pairwise(nodes)], int)
        passages = [self._passage(edge) for edge in edges[np.diff(self.regions[nodes]) != 0]]
        length = float(self._lengths[edges].sum() + self._transfers[edges].sum())
        return Route(nodes, self.points[nodes], float(costs[nodes[-1]]), length, passages)

    def open_passages(self, start: Sequence[float]) -> list[int]:
        """The passages that the carrier can get to and through."""
        if not self.closed and np.isinf(self._obstacle_room).all():
            return list(range(len(self._crossings)))
        costs = dijkstra(self._graph, indices=self._node(start))
        return [
            index
            for index, edges in enumerate(self._crossings)
            if np.isfinite(costs[self._sources[edges]] + self._graph.data[edges]).any()
        ]

    def passage_distance(self) -> Array:
        """(C,) metres from each node to the nearest border between regions."""
        border = self._sources[np.concatenate([np.empty(0, int), *self._crossings])]
        return KDTree(self.points[border]).query(self.points, distance_upper_bound=1.0)[0]

    def _node(self, pose: Sequence[float]) -> int:
        return int(self.cells(np.array(pose[: self.points.shape[1]])))

    def _edge(self, source: int, target: int) -> int:
        first, last = self._starts[source : source + 2]
        return int(first + np.argmax(self._targets[first:last] == target))

    def _search(self, start: Sequence[float], goals: Array) -> tuple[Array, Array]:
        source = self._node(start)
        for limit in (_NEARBY, np.inf):
            # One choice of waypoint asks several times from the same place.
            if self._last is None or self._last[0] != source or self._last[1] < limit:
                found = dijkstra(self._graph, indices=source, return_predecessors=True, limit=limit)
                self._last = source, limit, found
            costs, previous = self._last[2]
            if np.isfinite(costs[goals]).all():
                break
        return costs, previous

    def _weigh(self, edges: Array) -> None:
        self._last = None
        sources, targets = self._sources[edges], self._targets[edges]
        # A carrier that finds itself too near an obstacle may still move away from it.
        room = self._obstacle_room[targets]
        barred = (room < OBSTACLE_MARGIN) & (room <= self._obstacle_room[sources])
        crowding = np.clip(1 - self.room[targets] / self.roadmap.inflation, 0, 1)
        cost = self._lengths[edges] * (1 + _TOUCHING_COST * crowding**3) + self._transfers[edges]
        self._graph.data[edges] = np.where(barred, np.inf, cost)

    def _find_crossings(self) -> list[Array]:
        """The edges that make up each passage. Any other crossing is forbidden."""
        edges = np.flatnonzero(self.regions[self._sources] != self.regions[self._targets])
        owners = np.array([self._passage(edge) for edge in edges.tolist()], int)
        self._lengths[edges[owners < 0]] = np.inf
        return [edges[owners == index] for index in range(len(self.roadmap.graph.passages))]

    def _passage(self, edge: int) -> int:
        """The index of the passage that an edge between regions is part of, or -1."""
        source, target = self._sources[edge], self._targets[edge]
        between = int(self.regions[source]), int(self.regions[target])
        distances = {
            index: np.square(self.roadmap.doors[index] - self.points[source]).sum()
            for index, passage in enumerate(self.roadmap.graph.passages)
            if (passage.source, passage.target) == between
        }
        return min(distances, key=distances.__getitem__, default=-1)


def wrong_way(site: Site, path: Array) -> bool:
    """Whether a robot's path (K, 2) goes backwards through a one-way passage."""
    regions = site.grid.region_at(path.reshape(-1, 2)).tolist()
    edges = set(site.graph.edges)
    return any((b, a) in edges and (a, b) not in edges for a, b in itertools.pairwise(regions))
