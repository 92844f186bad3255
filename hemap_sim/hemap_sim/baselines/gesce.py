"""Graph-based ergodic search in cluttered environments (Shirose and others, 2024)."""

import heapq
import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_sim.baselines.spectrum import Spectrum
from hemap_sim.baselines.task import CoverageTask, Trajectory

_MAX_GROWTH = 20


def gesce(
    task: CoverageTask,
    rng: np.random.Generator,
    nodes: int = 200,
    radius: float = 0.6,
    iterations: int = 500,
    persist: bool = True,
) -> Trajectory:
    """Search a probabilistic road map for the walk with the lowest ergodic metric.

    One search gives a walk of no set length, so the next goes on from its end until time is up.
    Unless it is to `persist`, there is one search, on a map that may miss regions, as in the paper.
    """
    points, neighbours = _road_map(task, rng, nodes, radius, _MAX_GROWTH * nodes * persist)
    spectrum = Spectrum(task)
    # A walk's metric is the squared length of the mean of its nodes' errors.
    errors = (spectrum.modes(points) - spectrum.target) * np.sqrt(spectrum.weights)
    errors = errors.reshape(len(points), -1)
    overlaps = errors @ errors.T

    walk, length = [0], 0.0
    while length < task.speed * task.duration and len(neighbours[0]):
        more = _search(walk, neighbours, overlaps, iterations)
        length += np.linalg.norm(np.diff(points[[walk[-1], *more]], axis=0), axis=1).sum()
        walk += more
        if not persist:
            break
    return Trajectory.at_speed(points[walk], task.speed, stops=np.arange(len(walk)))


def _road_map(
    task: CoverageTask, rng: np.random.Generator, nodes: int, radius: float, most: int
) -> tuple[Array, list[Array]]:
    """Points (N, 2), the start first, and each one's neighbours.

    A map that misses a narrow passage cuts whole regions off, so it grows until the start is
    joined to every region and to nine tenths of the points, or has over `most` of them.
    """
    points, pairs = task.start[None], np.empty((0, 2), int)
    batch = nodes
    while True:
        known = len(points)
        jitter = rng.uniform(-0.5, 0.5, (batch, 2)) * task.grid.resolution
        points = np.vstack([points, rng.choice(task.points, batch) + jitter])
        near = KDTree(points).query_pairs(radius, output_type="ndarray")
        near = near[near[:, 1] >= known]
        pairs = np.vstack([pairs, near[_clear(task, points[near], radius)]])
        edges = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(points),) * 2)
        edges += edges.T
        reached = csgraph.breadth_first_order(edges, 0, return_predecessors=False)
        everywhere = len(set(task.regions(points[reached]))) == len(task.target)
        if (everywhere and len(reached) > 0.9 * len(points)) or len(points) > most:
            return points, np.split(edges.indices, edges.indptr[1:-1])
        batch = math.ceil(len(points) / 10)


def _clear(task: CoverageTask, segments: Array, longest: float) -> Array:
    """Which of segments (M, 2, 2) stay in open cells."""
    fractions = np.linspace(0, 1, math.ceil(longest / task.grid.resolution) + 2)[:, None, None]
    rows, columns = task.grid.cells(segments[:, 0] + fractions * (segments[:, 1] - segments[:, 0]))
    is_open = task.grid.region >= 0
    # Between two samples a segment may clip either of the cells beside their diagonal.
    clear = is_open[rows[:-1], columns[1:]] & is_open[rows[1:], columns[:-1]]
    return np.asarray(clear.all(axis=0) & is_open[rows, columns].all(axis=0))


def _search(
    walk: list[int], neighbours: list[Array], overlaps: Array, iterations: int
) -> list[int]:
    """The best way found to go on from `walk`, by at least one node.

    As in Dijkstra's algorithm, the best walk is extended first, and a walk is kept only if it is
    the best yet to end at its node.
    """
    visits = np.bincount(walk, minlength=len(overlaps))
    overlap_with_walk = overlaps @ visits
    best_at = np.full(len(overlaps), np.inf)
    best: tuple[float, list[int]] = (np.inf, [])
    queue: list[tuple[float, list[int], float]] = [(0.0, [], float(visits @ overlap_with_walk))]
    while queue and iterations:
        metric, more, squared_sum = heapq.heappop(queue)
        end = more[-1] if more else walk[-1]
        if metric > best_at[end]:
            continue
        iterations -= 1
        nodes = neighbours[end]
        overlap = overlap_with_walk[nodes] + overlaps[nodes][:, more].sum(axis=1)
        squared_sums = squared_sum + 2 * overlap + overlaps[nodes, nodes]
        metrics = squared_sums / (len(walk) + len(more) + 1) ** 2
        for i in np.flatnonzero(metrics < best_at[nodes]):
            best_at[nodes[i]] = metrics[i]
            longer = [*more, int(nodes[i])]
            best = min(best, (metrics[i], longer))
            heapq.heappush(queue, (metrics[i], longer, squared_sums[i]))
    return best[1]
