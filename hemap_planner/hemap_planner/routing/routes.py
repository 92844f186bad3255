"""Shortest paths on the grid that keep off the walls and obey one-way passages."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_site.site import Site

_COMFORT = 0.16
"""Metres of room beside the robot beyond which a cell costs only its length."""
_TOUCHING_COST = 12
"""The extra lengths that a move costs with no room at all."""
_BIN, _BIN_RADIUS = 0.2, 0.15
"""Metres: the squares that obstacles are grouped in for a search, and half their diagonal."""
_OBSTACLE_MARGIN = 0.035
"""Metres between the robot and an obstacle, within which no path may come nearer to it."""
_NEARBY = 8.0
"""Most goals are within this path length, and a search that stops there is much quicker."""
_MOVES = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)])


@dataclass(frozen=True, eq=False)
class Route:
    points: Array
    """(K, 2) cell centres from start to goal."""
    cost: float
    """Metres, with those close to an obstacle counted several times."""
    passages: list[int]
    """The indices of the graph's passages on the way, in order."""


class Router:
    """A directed graph on the cells that the robot's centre can occupy."""

    _last: tuple[int, float, tuple[Array, Array]] | None = None

    def __init__(self, site: Site) -> None:
        self._site, grid = site, site.grid
        rows, columns = np.nonzero(grid.region >= 0)
        self.points = grid.centres(rows, columns)
        """(C, 2) the centre of each cell."""
        self.regions = grid.region[rows, columns]
        self._tree = KDTree(self.points)
        self._wall_room = grid.wall_distance[rows, columns] - site.robot_radius
        index = np.full(np.add(grid.region.shape, 2), -1, np.int32)
        index[rows + 1, columns + 1] = np.arange(len(rows))
        self._next = index[rows[:, None] + 1 + _MOVES[:, 0], columns[:, None] + 1 + _MOVES[:, 1]]
        self._lengths = np.where(self._next >= 0, np.hypot(*_MOVES.T) * grid.resolution, np.inf)
        self._next = np.where(
            self._next >= 0, self._next, np.arange(len(rows), dtype=np.int32)[:, None]
        )
        self._crossings = self._find_crossings()
        self.closed: set[int] = set()
        """Passages that the robot has failed to get through."""
        self._obstacles = np.empty((0, 2))
        self._obstacle_room = np.full(len(rows), np.inf)
        starts = np.arange(len(rows) + 1, dtype=np.int32) * len(_MOVES)
        self._graph = csr_array(
            (self._lengths.ravel().copy(), self._next.ravel(), starts), (len(rows),) * 2
        )
        self._weights = self._graph.data.reshape(self._next.shape)
        self._weigh(np.arange(len(rows)))

    @property
    def room(self) -> Array:
        """(C,) metres between the robot and the nearest structure or obstacle, at each cell."""
        return np.minimum(self._wall_room, self._obstacle_room)

    def cells(self, points: Array) -> Array:
        """The nearest cell to each of points (..., 2)."""
        return self._tree.query(points)[1]

    def set_obstacles(self, obstacles: Array) -> None:
        """Replace the points (M, 2) that paths must keep clear of."""
        if np.array_equal(obstacles, self._obstacles):
            return
        self._obstacles, before = obstacles.copy(), self._obstacle_room
        self._obstacle_room = np.full(len(before), np.inf)
        if len(obstacles):
            reach = self._site.robot_radius + _COMFORT
            centres = np.unique(np.round(obstacles / _BIN), axis=0) * _BIN
            found = self._tree.query_ball_point(centres, reach + _BIN_RADIUS)
            near = np.unique(np.concatenate([np.array(cells, int) for cells in found]))
            distance = KDTree(obstacles).query(self.points[near], distance_upper_bound=reach)[0]
            self._obstacle_room[near] = distance - self._site.robot_radius
        changed = np.flatnonzero(before != self._obstacle_room)
        self._weigh(np.union1d(changed, self._next[changed]))

    def close(self, passage: int) -> None:
        """Take an opening out of use, in both directions."""
        passages = self._site.graph.passages
        one = passages[passage]
        back = [
            i for i, p in enumerate(passages) if (p.source, p.target) == (one.target, one.source)
        ]
        back.sort(key=lambda i: np.hypot(*np.subtract(passages[i].via, one.via)[:2]))
        for index in [passage, *back[:1]]:
            self.closed.add(index)
            self._last = None
            self._lengths[self._crossings[index]] = self._weights[self._crossings[index]] = np.inf

    def costs(self, start: Pose2D, goals: Array) -> Array:
        """The cost from `start` to each of the cells `goals`; infinite where there is no way."""
        return self._search(start, goals)[0][goals]

    def route(self, start: Pose2D, goal: Pose2D) -> Route | None:
        path = [int(self.cells(np.array(goal[:2])))]
        costs, previous = self._search(start, np.array(path))
        if np.isinf(costs[path[0]]):
            return None
        while previous[path[-1]] >= 0:
            path.append(previous[path[-1]])
        path.reverse()
        passages = [
            self._passage(path[step], path[step + 1])
            for step in np.flatnonzero(np.diff(self.regions[path]))
        ]
        return Route(self.points[path], float(costs[path[-1]]), passages)

    def open_passages(self, start: Pose2D) -> list[int]:
        """The passages that the robot can get to and through."""
        if not self.closed and not len(self._obstacles):
            return list(range(len(self._crossings)))
        costs = dijkstra(self._graph, indices=int(self.cells(np.array(start[:2]))))
        return [
            index
            for index, (cells, moves) in enumerate(self._crossings)
            if np.isfinite(costs[cells] + self._weights[cells, moves]).any()
        ]

    def passage_distance(self) -> Array:
        """(C,) metres from each cell to the nearest border between regions."""
        border = np.concatenate([np.empty(0, int), *(cells for cells, _ in self._crossings)])
        return KDTree(self.points[border]).query(self.points, distance_upper_bound=1.0)[0]

    def _search(self, start: Pose2D, goals: Array) -> tuple[Array, Array]:
        source = int(self.cells(np.array(start[:2])))
        for limit in (_NEARBY, np.inf):
            # One choice of waypoint asks several times from the same place.
            if self._last is None or self._last[0] != source or self._last[1] < limit:
                found = dijkstra(self._graph, indices=source, return_predecessors=True, limit=limit)
                self._last = source, limit, found
            costs, previous = self._last[2]
            if np.isfinite(costs[goals]).all():
                break
        return costs, previous

    def _weigh(self, cells: Array) -> None:
        self._last = None
        following = self._next[cells]
        # A robot that finds itself too near an obstacle may still move away from it.
        room = self._obstacle_room[following]
        barred = (room < _OBSTACLE_MARGIN) & (room <= self._obstacle_room[cells, None])
        cost = self._lengths[cells] * _crowding_factor(self.room[following])
        self._weights[cells] = np.where(barred, np.inf, cost)

    def _find_crossings(self) -> list[tuple[Array, Array]]:
        """The cells and moves that make up each passage. Any other crossing is forbidden."""
        cells, moves = np.nonzero(self.regions[self._next] != self.regions[:, None])
        owners = np.fromiter(map(self._passage, cells.tolist(), self._next[cells, moves]), int)
        self._lengths[cells[owners < 0], moves[owners < 0]] = np.inf
        count = len(self._site.graph.passages)
        return [(cells[owners == index], moves[owners == index]) for index in range(count)]

    def _passage(self, cell: int, following: int) -> int:
        """The index of the passage that a move between regions is part of, or -1."""
        edge, (x, y) = (int(self.regions[cell]), int(self.regions[following])), self.points[cell]
        distances = {
            index: (passage.via.x - x) ** 2 + (passage.via.y - y) ** 2
            for index, passage in enumerate(self._site.graph.passages)
            if (passage.source, passage.target) == edge
        }
        return min(distances, key=distances.__getitem__, default=-1)


def _crowding_factor(room: Array) -> Array:
    """A cubic penalty on a move's length, which is 1 where there is comfortable `room`."""
    return 1 + _TOUCHING_COST * np.clip(1 - room / _COMFORT, 0, 1) ** 3


def wrong_way(site: Site, path: Array) -> bool:
    """Whether a path (K, 2) goes backwards through a one-way passage."""
    regions = site.grid.region_at(path.reshape(-1, 2)).tolist()
    edges = set(site.graph.edges)
    return any((b, a) in edges and (a, b) not in edges for a, b in itertools.pairwise(regions))
