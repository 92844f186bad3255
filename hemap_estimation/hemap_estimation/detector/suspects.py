"""Sightings from many frames, gathered into objects with a posterior each."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from hemap_common.arrays import Array, State
from hemap_estimation.detector.clustering import cluster, components, groups, voxels
from hemap_estimation.detector.comparison import Comparison
from hemap_estimation.detector.sightings import VOXEL, Sighting
from hemap_estimation.detector.stand_off import (
    HANGING_PRIOR,
    LEAST_EVIDENCE,
    RESTING_PRIOR,
    evidence,
    mass,
    scores_against,
)
from hemap_estimation.results import Finding

SAME_VIEWPOINT = 0.05
"""Frames in a row from within this many metres share their errors, and count once."""

_ONE_VIEWPOINT = 2.0
"""Log-odds at most. One pose can be wrong, and the doubt that is left draws the robot back."""
_SAME_THING = 0.04
"""Metres within which a reading of one frame may be of what another frame saw."""
_PLACE = 0.1
_SIGHTINGS_PER_PLACE = 6
_GLIMPSE_VIEWPOINTS, _GLIMPSE_SHARE = 2, 0.1


@dataclass(frozen=True, eq=False)
class Suspect:
    """Sightings of one place, and the probability that an object is there."""

    sightings: list[Sighting]

    @cached_property
    def by_viewpoint(self) -> dict[int, float]:
        """The best evidence from each."""
        ordered = sorted(self.sightings, key=lambda sighting: sighting.evidence)
        return {sighting.viewpoint: sighting.evidence for sighting in ordered}

    @cached_property
    def resting(self) -> bool:
        return any(sighting.resting for sighting in self.sightings)

    @cached_property
    def probability(self) -> float:
        prior = RESTING_PRIOR if self.resting else HANGING_PRIOR
        odds = prior + sum(self.by_viewpoint.values())
        return float(expit(odds if len(self.by_viewpoint) > 1 else min(odds, _ONE_VIEWPOINT)))

    @cached_property
    def points(self) -> Array:
        """(K, 3), without the distant sightings, whose noise would swell the object."""
        limit = max(1.0, 1.5 * min(sighting.range for sighting in self.sightings))
        return np.concatenate([s.points for s in self.sightings if s.range <= limit])

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    def finding(self) -> Finding:
        low, high = np.quantile(self.points, [0.01, 0.99], axis=0)
        low[2] = min(low[2], high[2] - max(sighting.height for sighting in self.sightings))
        return Finding(
            (low + high) / 2, high - low, self.probability, viewpoints=len(self.by_viewpoint)
        )


class SightingLog:
    """The sightings that no later frame has disproved; a bounded number for each place."""

    def __init__(self, cluster_distance: float) -> None:
        self._cluster_distance = cluster_distance
        self._sightings: list[Sighting] = []
        self._suspects: list[Suspect] | None = None

    def add(self, sighting: Sighting) -> bool:
        """Keep `sighting`, unless its place has enough better ones. Returns whether it was kept."""
        if sighting.evidence < LEAST_EVIDENCE:
            return False
        self._sightings.append(sighting)
        centres = np.array([s.centre for s in self._sightings])
        near = np.flatnonzero(np.linalg.norm(centres - sighting.centre, axis=1) < _PLACE)
        rivals = [self._sightings[index] for index in near]
        if len(rivals) > _SIGHTINGS_PER_PLACE:
            # Repeats from one viewpoint add nothing, so they go first.
            views = Counter(s.viewpoint for s in rivals)
            rivals = [s for s in rivals if views[s.viewpoint] > 1] or rivals
            self._sightings.remove(min(rivals, key=_worth))
        kept = self._sightings[-1] is sighting
        if kept:
            self._suspects = None
        return kept

    def refute(self, frame: Comparison, hints: Array, max_range: float) -> None:
        """Weaken each sighting that this frame sees through, unless it shows `hints` there."""
        if not self._sightings:
            return
        _, _, depth, inside = frame.project(np.array([s.centre for s in self._sightings]))
        tree = KDTree(hints)
        tested = [
            sighting
            for sighting in compress(self._sightings, inside & (depth < max_range))
            if tree.query(sighting.points, distance_upper_bound=_SAME_THING)[0].min() == np.inf
        ]
        if not tested:
            return
        owner = np.repeat(np.arange(len(tested)), [len(s.points) for s in tested])
        points = np.concatenate([sighting.points for sighting in tested])
        rows, columns, depth, inside = frame.project(points)
        # Noise spreads a sighting over more voxels than the thing itself fills.
        pixels = inside * np.maximum(VOXEL * frame.camera.fx / depth - 1, 0) ** 2 / 2
        scores = scores_against(frame, rows, columns, depth)
        masses = mass(frame, np.abs(scores), pixels * frame.say(rows, columns))
        # Parts that are hidden, or that gave no reading, may still be there.
        totals = np.bincount(owner, np.sign(scores) * masses)
        heights, depths = (
            [s.height for s in tested],
            np.bincount(owner, np.abs(depth)) / np.bincount(owner),
        )
        against = evidence(frame, totals, np.array(heights), depths)
        for sighting, nats in zip(tested, against, strict=True):
            if nats:
                sighting.evidence -= float(nats)
                self._suspects = None
        self._sightings = [s for s in self._sightings if s.evidence >= LEAST_EVIDENCE]

    def suspects(self) -> list[Suspect]:
        if self._suspects is None:
            self._suspects = self._gather()
        return self._suspects

    def state(self) -> State:
        table = [[len(s.points), s.evidence, s.height, s.resting, *s.eye] for s in self._sightings]
        points = [np.empty((0, 3)), *(sighting.points for sighting in self._sightings)]
        return {
            "sightings": np.reshape(table, (-1, 7)),
            "sighting_points": np.concatenate(points),
            "sighting_viewpoints": np.array([s.viewpoint for s in self._sightings], int),
        }

    def restore(self, state: State) -> None:
        table = state["sightings"]
        points = np.split(state["sighting_points"], np.cumsum(table[:, 0]).astype(int))
        viewpoints = state.get("sighting_viewpoints")
        if viewpoints is None:
            viewpoints = -1 - cluster(table[:, 4:], SAME_VIEWPOINT)
        self._sightings = [
            Sighting(own, float(row[1]), float(row[2]), bool(row[3]), row[4:], int(viewpoint))
            for own, row, viewpoint in zip(points, table, viewpoints, strict=False)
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
        gathered = [Suspect([sightings[index] for index in group]) for group in groups(labels)]
        return _join_parts(gathered, self._cluster_distance)


def _join_parts(suspects: list[Suspect], distance: float) -> list[Suspect]:
    """Suspects this near are one: the nearest frames may each have shown only a piece of it.

    So are those up to twice as far apart, if one of them is no whole object by itself.
    """
    joined: list[Suspect] = []
    for suspect in sorted(suspects, key=lambda suspect: -len(suspect.points)):
        for index, other in enumerate(joined):
            gap = other.tree.query(suspect.points, distance_upper_bound=2 * distance)[0].min()
            if gap < distance or (gap < 2 * distance and _is_part(suspect, other)):
                joined[index] = Suspect(other.sightings + suspect.sightings)
                break
        else:
            joined.append(suspect)
    return joined


def _is_part(smaller: Suspect, larger: Suspect) -> bool:
    """A sliver seen past an edge is, and so is the top of a thing whose middle hugs a wall."""
    glimpsed = len(smaller.by_viewpoint) <= _GLIMPSE_VIEWPOINTS
    sliver = glimpsed and len(smaller.points) < _GLIMPSE_SHARE * len(larger.points)
    both_sure = min(smaller.probability, larger.probability) > 0.5
    return sliver or (both_sure and smaller.resting != larger.resting)


def _worth(sighting: Sighting) -> tuple[float, float]:
    """Of those that would make a finding alone, the close and whole ones show an object best."""
    return min(sighting.evidence, -RESTING_PRIOR + 1), len(sighting.points) / sighting.range**2


def footprint(suspects: list[Suspect], top: float) -> Array:
    """The plan (M, 2) of the suspects' points that are below the height `top`."""
    return plan_below(np.concatenate([np.empty((0, 3)), *(s.points for s in suspects)]), top)


def plan_below(points: Array, top: float) -> Array:
    plan = points[points[:, 2] < top, :2]
    return plan[voxels(plan, 0.02)[0]]
