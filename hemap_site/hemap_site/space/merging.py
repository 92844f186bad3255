"""Region merging: two basins are one compartment unless a bulkhead stands between them.

The width of a neck cannot tell, since a pipe across a bay leaves as narrow a one as a manhole
does. Its area can: a bulkhead closes most of the cross-section, and a pipe or a stringer does not.
"""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from hemap_common.arrays import Array
from hemap_site.space.labels import STRUCTURE, contacts

_OPEN_SHARE = 0.5
"""A partition that leaves more than this share of the cross-section open is no bulkhead."""
_LEAST_RADIUS = 0.05
"""Metres. With no room for a ball this large, a region is a crevice, which no camera enters."""
_NOOK_RADIUS, _NOOK_SHARE = 0.2, 0.1
"""A region with less room in metres, and less of its neighbour's volume, is a nook of that one."""
_REVERSED = np.array([[-1], [1]])


def merge_basins(basins: Array, height: Array, distance: Array) -> Array:
    """Join basins over their saddles, the highest first, until only bulkheads part them.

    Args:
        basins: Labels (X, Y, Z) from 0, and `STRUCTURE` elsewhere.
        height: The relief (X, Y, Z) whose basins they are.
        distance: Metres (X, Y, Z) to structure.

    Returns:
        Labels (X, Y, Z), each that of one of the basins that it joins. Narrow ones that have no
        neighbour to join become `STRUCTURE`.
    """
    if basins.max() < 0:
        return basins
    graph = _AdjacencyGraph(basins, distance)
    index, _, pairs = contacts(basins)
    by_saddle = pairs[np.argsort(-height[tuple(index.T)], kind="stable")]
    borders = by_saddle[np.sort(np.unique(by_saddle, axis=0, return_index=True)[1])].tolist()
    while True:
        count = graph.sets.n_subsets
        # Until the open borders are gone, any piece of a compartment would pass for a nook.
        for are_one in (graph.is_open, graph.is_nook):
            for pair in borders:
                a, b = (graph.sets[basin] for basin in pair)
                if a != b and are_one(a, b):
                    graph.join(a, b)
            if graph.sets.n_subsets < count:
                break
        else:
            break
    roots = np.array([graph.sets[basin] for basin in range(len(graph.radii))])
    roots[graph.radii[roots] < _LEAST_RADIUS] = STRUCTURE
    return np.where(basins >= 0, roots[basins.clip(0)], STRUCTURE)


class _AdjacencyGraph:
    """Regions and their borders, in sums that add up when two are joined. Lengths are in voxels."""

    def __init__(self, basins: Array, distance: Array) -> None:
        count, members = int(basins.max()) + 1, basins >= 0
        labels = basins[members]
        places = (np.ones(len(labels)), *np.nonzero(members))
        self.sets = DisjointSet(range(count))
        self.radii = np.zeros(count)
        """Metres: the largest ball that each holds."""
        np.maximum.at(self.radii, labels, distance[members])
        sums = [[np.bincount(labels, p * q) for p in places] for q in places]
        self._moments = np.moveaxis(np.array(sums), -1, 0)
        """(count, 4, 4) the sums of the outer products of (1, i, j, k)."""
        self._borders: list[dict[int, Array]] = [{} for _ in range(count)]
        """Of each region's border with each neighbour, the area (2, 3) that faces along each axis:
        with its sign, and without."""
        _, steps, pairs = contacts(basins)
        pairs, border = np.unique(pairs, axis=0, return_inverse=True)
        areas = np.zeros((len(pairs), 2, 3))
        np.add.at(areas, border.ravel(), np.stack([steps, np.abs(steps)], axis=1))
        for (a, b), area in zip(pairs.tolist(), areas, strict=True):
            self._borders[a][b], self._borders[b][a] = area, area * _REVERSED

    def is_open(self, a: int, b: int) -> bool:
        """Whether the border of two regions is most of the smaller's section parallel to it."""
        facing, (net, area) = self._borders[a][b][0], np.linalg.norm(self._borders[a][b], axis=1)
        if net == 0 or self.radii[[a, b]].min() < _LEAST_RADIUS:
            return True
        section = min(self._section(region, facing / net) for region in (a, b))
        return bool(area > _OPEN_SHARE * section)

    def is_nook(self, a: int, b: int) -> bool:
        """Whether either region is a nook of the other."""
        volumes = self._moments[:, 0, 0]
        small, large = sorted((a, b), key=volumes.__getitem__)
        return bool(
            self.radii[small] < _NOOK_RADIUS and volumes[small] < _NOOK_SHARE * volumes[large]
        )

    def join(self, a: int, b: int) -> None:
        self.sets.merge(a, b)
        kept, gone = (a, b) if self.sets[a] == a else (b, a)
        self._moments[kept] += self._moments[gone]
        self.radii[kept] = self.radii[[a, b]].max()
        for other, area in self._borders[gone].items():
            del self._borders[other][gone]
            if other != kept:
                total = self._borders[kept].get(other, 0) + area
                self._borders[kept][other], self._borders[other][kept] = total, total * _REVERSED

    def _section(self, region: int, normal: Array) -> float:
        """The volume over the length along `normal`, which is that of a prism with its variance."""
        volume, moments = self._moments[region, 0, 0], self._moments[region]
        mean = moments[0, 1:] @ normal / volume
        variance = normal @ moments[1:, 1:] @ normal / volume - mean**2
        return float(volume / np.sqrt(12 * variance + 1))
