"""Sightings from many frames, gathered into objects with a posterior each."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import invert, transform
from hemap_common.sensors.depth_edges import nearest_around
from hemap_estimation.detector.clustering import cluster, components, groups, voxels
from hemap_estimation.detector.comparison import Comparison
from hemap_estimation.detector.sightings import Sighting
from hemap_estimation.results import Finding

_RESTING_PRIOR, _HANGING_PRIOR = -5.0, -9.0
"""The log-odds that an object lies at one given place, and that one hangs there."""
_SEEN_THROUGH = -4.0
"""The log-likelihood ratio of a frame whose rays pass through where an object should be."""
_PLACE = 0.1
_TOUCHING = 0.04
"""Metres between patches that are neighbours."""
_CLOSE = 0.8
"""Metres of range within which noise does not bridge the gap between two objects."""
_LEAST_SHARE = 0.25
"""A smaller share of a sighting may be only the noise around an object."""
_SIGHTINGS_PER_PLACE = 5
_SAME_VIEWPOINT = 0.05
"""Frames from within this many metres share their errors, and count once."""


@dataclass(frozen=True, eq=False)
class Suspect:
    """Sightings of one place, and the probability that an object is there."""

    sightings: list[Sighting]

    @cached_property
    def probability(self) -> float:
        counted: list[Sighting] = []
        for sighting in sorted(self.sightings, key=lambda sighting: -sighting.evidence):
            if all(np.linalg.norm(sighting.eye - s.eye) > _SAME_VIEWPOINT for s in counted):
                counted.append(sighting)
        prior = _RESTING_PRIOR if any(s.resting for s in counted) else _HANGING_PRIOR
        return float(expit(prior + sum(sighting.evidence for sighting in counted)))

    @cached_property
    def points(self) -> Array:
        """(K, 3), without the distant sightings, whose noise would swell the object."""
        limit = max(1.0, 1.5 * min(sighting.range for sighting in self.sightings))
        return np.concatenate([s.points for s in self.sightings if s.range <= limit])

    def split(self, ground: Array) -> list["Suspect"]:
        """Its sizeable parts over each connected stretch of the patches `ground` (M, 2)."""
        if len(ground) == 0:
            return []
        # A thin tool may fall between two patches. From close by, it is seen to be in one piece.
        ground = np.vstack([ground, *(s.points[:, :2] for s in self.sightings if s.range < _CLOSE)])
        tree = KDTree(ground)
        stretches = components(len(ground), tree.query_pairs(_TOUCHING, output_type="ndarray"))
        # A point with no such patch under it gets the index M, and so no stretch.
        stretches = np.append(stretches, -1)
        parts: dict[int, list[Sighting]] = defaultdict(list)
        for sighting in self.sightings:
            over = stretches[
                tree.query(sighting.points[:, :2], distance_upper_bound=_TOUCHING / 2)[1]
            ]
            for stretch in np.unique(over[over >= 0]).tolist():
                if np.mean(own := over == stretch) > _LEAST_SHARE:
                    parts[stretch].append(replace(sighting, points=sighting.points[own]))
        return [Suspect(sightings) for sightings in parts.values()]

    def finding(self) -> Finding:
        low, high = np.quantile(self.points, [0.01, 0.99], axis=0)
        low[2] = min(low[2], high[2] - max(sighting.height for sighting in self.sightings))
        return Finding((low + high) / 2, high - low, self.probability)


class SightingLog:
    """The sightings that no later frame has disproved; a bounded number for each place."""

    def __init__(self, cluster_distance: float) -> None:
        self._cluster_distance = cluster_distance
        self._sightings: list[Sighting] = []
        self._suspects: list[Suspect] | None = None

    def add(self, sighting: Sighting, refutations: int) -> bool:
        """Keep `sighting`, unless its place has enough better ones. Returns whether it was kept.

        Each of `refutations` counts as a later frame that saw through it would.
        """
        sighting.evidence += _SEEN_THROUGH * refutations
        if sighting.evidence <= 0:
            return False
        centre = sighting.points.mean(axis=0)
        self._sightings.append(sighting)
        rivals = [
            s for s in self._sightings if np.linalg.norm(s.points.mean(axis=0) - centre) < _PLACE
        ]
        if len(rivals) > _SIGHTINGS_PER_PLACE:
            self._sightings.remove(min(rivals, key=lambda s: (s.evidence, len(s.points) / s.range)))
        kept = self._sightings[-1] is sighting
        if kept:
            self._suspects = None
        return kept

    def test_against(self, frame: Comparison, max_range: float) -> None:
        """Weaken the sightings that this frame sees through."""
        if not self._sightings:
            return
        sizes = [len(sighting.points) for sighting in self._sightings]
        points = np.concatenate([sighting.points for sighting in self._sightings])
        local = transform(invert(frame.alignment.map_from_camera), points)
        pixels, inside = frame.camera.project(local)
        columns, rows = np.where(inside, np.rint(pixels.T), 0).astype(int)
        heights = np.repeat([sighting.height for sighting in self._sightings], sizes)
        resolved = local[:, 2] < np.minimum(max_range, heights * frame.camera.fx / 3)
        # A reading must be there to testify: a shiny tool may return none.
        behind = nearest_around(frame.measured, 1)[rows, columns] - local[:, 2]
        noise = frame.noise[rows, columns]
        agrees = frame.valid[rows, columns] & (frame.excess[rows, columns] < 1.5)
        empty = inside & resolved & agrees & (behind > noise)
        shares = np.add.reduceat(empty, np.cumsum([0, *sizes[:-1]]), dtype=float) / sizes
        for index in np.flatnonzero(shares > 0.75):
            self._sightings[index].evidence += _SEEN_THROUGH
            self._suspects = None
        self._sightings = [sighting for sighting in self._sightings if sighting.evidence > 0]

    def suspects(self) -> list[Suspect]:
        if self._suspects is None:
            self._suspects = self._gather()
        return self._suspects

    def state(self) -> State:
        table = [[len(s.points), s.evidence, s.height, s.resting, *s.eye] for s in self._sightings]
        points = [np.empty((0, 3)), *(sighting.points for sighting in self._sightings)]
        return {"sightings": np.reshape(table, (-1, 7)), "sighting_points": np.concatenate(points)}

    def restore(self, state: State) -> None:
        table = state["sightings"]
        points = np.split(state["sighting_points"], np.cumsum(table[:, 0]).astype(int))
        self._sightings = [
            Sighting(own, float(row[1]), float(row[2]), bool(row[3]), row[4:])
            for own, row in zip(points, table, strict=False)
        ]
        self._suspects = None

    def _gather(self) -> list[Suspect]:
        """Near sightings define the objects. A distant one joins the nearest, and links none."""
        sightings = self._sightings
        if not sightings:
            return []
        sizes = [len(sighting.points) for sighting in sightings]
        owner = np.repeat(np.arange(len(sightings)), sizes)
        points = np.concatenate([sighting.points for sighting in sightings])
        ranges = np.array([sighting.range for sighting in sightings])
        labels = np.full(len(sightings), -1)
        for limit in (1.2, np.inf):
            placed = labels[owner] >= 0
            if placed.any():
                gaps, nearest = KDTree(points[placed]).query(points[~placed])
                for group in groups(owner[~placed]):
                    index, best = owner[~placed][group[0]], group[gaps[group].argmin()]
                    if gaps[best] < self._cluster_distance * ranges[index]:
                        labels[index] = labels[owner[placed][nearest[best]]]
            fresh = (labels < 0) & (ranges <= limit)
            own = fresh[owner]
            parts = cluster(points[own], self._cluster_distance) + len(sightings)
            joined = components(len(sightings) + len(points), np.column_stack([owner[own], parts]))
            labels[fresh] = joined[: len(sightings)][fresh] + labels.max() + 1
        return [Suspect([sightings[index] for index in group]) for group in groups(labels)]


def footprint(suspects: list[Suspect], top: float) -> Array:
    """The plan (M, 2) of the suspects' points that are below the height `top`."""
    points = np.concatenate([np.empty((0, 3)), *(suspect.points for suspect in suspects)])
    plan = points[points[:, 2] < top, :2]
    return plan[voxels(plan, 0.02)[0]]
