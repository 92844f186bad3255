"""Occupied voxels, clustered into objects with a posterior each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from hemap_common.arrays import Array
from hemap_common.geometry.clustering import cluster, components, groups, voxels
from hemap_estimation.detector.maps.occupancy import LEAST_POINTS, WELL_SEEN, total, viewpoints
from hemap_estimation.detector.maps.prior import DOUBTFUL, HANGING_PRIOR, RESTING_PRIOR
from hemap_estimation.results import Finding
from hemap_estimation.settings.detector import DetectorSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import SMALLEST, faces_up
from hemap_site.site import Site

_UNDER = 0.04
"""Metres from an object within which a patch counts as under it."""


@dataclass(frozen=True, eq=False)
class Suspect:
    """Something that may be an object."""

    points: Array
    """(K, 3) on it, in the model."""
    patches: Array
    """The indices of the patches that it touches or stands over."""
    probability: float
    viewpoints: int
    contradicted: bool
    """Whether frames have seen through it since it was well seen."""


class _Footing(NamedTuple):
    """Where K points stand in relation to the structure."""

    points: Array
    """(K, 3)."""
    drop: Array
    """(K,) metres to the surface below; infinite if there is none."""
    nearest: Array
    """(K, 3) on the structure."""

    def take(self, index: Array) -> "_Footing":
        return _Footing(*(column[index] for column in self))

    def below(self, most: float) -> Array:
        """Where (K, 3) the points would land, if they fell by at `most` metres."""
        return self.points - np.minimum(self.drop, most)[:, None] * [0, 0, 1]


class Segmenter:
    """Clusters voxels, and relates the clusters to the site's patches."""

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: DetectorSettings) -> None:
        self._surface, self._distance = site.surface, settings.cluster_distance
        self._hanging_voxels = (settings.hanging_size / SMALLEST) ** 2
        self._tree, self._upward = KDTree(cloud.points), np.append(faces_up(cloud.normals), False)

    def suspects(self, occupied: Array, clearance: Array, read: Array) -> list[Suspect]:
        """The objects among `occupied` voxels.

        For each patch, `clearance` (N,) is in metres, and `read` (N,) says whether it was measured.
        """
        points, evidence, counts = occupied["point"], total(occupied), viewpoints(occupied)
        first, cell = voxels(points, _UNDER / 2)
        footing, linked = self._footing(points[first]), cluster(points, self._distance / 2)
        priors = self._priors(footing, clearance)[cell]
        pieces = self._split(
            points, footing.drop[cell] + points[:, 2] - points[first[cell], 2], linked
        )
        # A piece is as likely as its best few voxels, wherever it is best held.
        levels = np.array([_level(evidence[own]) for own in groups(pieces)])
        held = np.array([priors[own].max() for own in groups(pieces)])
        # Noise makes small pieces anywhere, so the width of one that hangs is evidence too.
        width = 2 * np.log(np.bincount(pieces) / self._hanging_voxels)
        most = RESTING_PRIOR - HANGING_PRIOR
        odds = levels + held + (held == HANGING_PRIOR) * width.clip(-most, most)
        result = []
        pairs = self._neighbours(points, linked, read)
        given = *pairs, levels[pieces], held[pieces] == RESTING_PRIOR
        # A piece that has joined one neighbour may bring it within reach of the next.
        for own in groups(_join(_join(pieces, *given), *given)):
            best = pieces[own][odds[pieces[own]].argmax()]
            if (probability := float(expit(odds[best]))) >= DOUBTFUL:
                # Noise, and frames that are a little off, scatter weak voxels around an object.
                core = own[2 * evidence[own] >= min(levels[best], WELL_SEEN)]
                core = core[counts[core] >= min(counts[core].max(), 2)]
                denied = occupied["contradicted"][core[evidence[core] >= WELL_SEEN]]
                seen = int(counts[core].max()), bool(2 * denied.sum() > len(denied))
                patches = self._under(footing.take(np.unique(cell[core])))
                result.append(Suspect(points[core], patches, probability, *seen))
        return result

    def under(self, points: Array) -> Array:
        """The indices of the patches that something at `points` (K, 3) touches or stands over."""
        return self._under(self._footing(points[voxels(points, _UNDER / 2)[0]]))

    def finding(self, suspect: Suspect) -> Finding:
        """Its bounding box, which reaches to the surface that it touches."""
        feet = self._surface.closest(suspect.points)[0]
        touching = np.linalg.norm(feet - suspect.points, axis=1) < _UNDER
        extent = np.vstack([suspect.points, feet[touching]])
        low, high = extent.min(axis=0), extent.max(axis=0)
        return Finding(
            (low + high) / 2, high - low, suspect.probability, viewpoints=suspect.viewpoints
        )

    def _footing(self, points: Array) -> _Footing:
        drop = self._surface.cast(points, np.array([0, 0, -1.0])).distance
        return _Footing(points, drop, self._surface.closest(points)[0])

    def _under(self, footing: _Footing) -> Array:
        landed = footing.take(np.isfinite(footing.drop)).below(np.inf)
        feet = np.vstack([footing.points, landed, footing.nearest])
        tree = KDTree(feet[voxels(feet, _UNDER / 4)[0]])
        return np.unique(
            tree.sparse_distance_matrix(self._tree, _UNDER, output_type="ndarray")["j"]
        )

    def _priors(self, footing: _Footing, clearance: Array) -> Array:
        """The log-odds (K,) of an object at each point, by what could hold it there."""
        clearance, drop = np.append(clearance, np.inf), np.minimum(footing.drop, 2 * _UNDER)
        below = self._tree.query(footing.below(2 * _UNDER), distance_upper_bound=_UNDER / 2)[1]
        gap = np.linalg.norm(footing.nearest - footing.points, axis=1)
        beside = self._tree.query(footing.points, distance_upper_bound=4 * _UNDER)[1]
        # A patch holds nothing as thick as the cube that was ruled out on it.
        rests = self._upward[below] & (clearance[below] > drop)
        held = [rests, (gap < 4 * _UNDER) & (clearance[beside] > gap)]
        return np.select(held, [RESTING_PRIOR, HANGING_PRIOR], RESTING_PRIOR + HANGING_PRIOR)

    def _split(self, points: Array, drops: Array, linked: Array) -> Array:
        """The clusters `linked` (K,), split where only something flat joins two bodies.

        `drops` (K,) are metres from `points` (K, 3) to the surface below.
        """
        labels, raised = linked.copy(), np.flatnonzero(drops > _UNDER / 2)
        # In plan: one body above another is one object, whose middle is hidden.
        plan = np.column_stack([points[raised, :2], self._distance * linked[raised]])
        bodies = cluster(plan, self._distance / 2)
        tall = np.isin(bodies, bodies[drops[raised] > _UNDER])
        raised, bodies = raised[tall], bodies[tall]
        owners = linked[raised[np.unique(bodies, return_index=True)[1]]]
        for label in np.flatnonzero(np.bincount(owners) > 1):
            own, parts = linked == label, linked[raised] == label
            nearest = KDTree(points[raised[parts]]).query(points[own])[1]
            labels[own] = len(points) + bodies[parts][nearest]
        return np.unique(labels, return_inverse=True)[1]

    def _neighbours(self, points: Array, linked: Array, read: Array) -> tuple[Array, Array]:
        """Pairs (M, 2) of near voxels of two clusters, and whether (M,) no gap shows."""
        first = voxels(points, self._distance / 2)[0]
        ends = first[KDTree(points[first]).query_pairs(2 * self._distance, output_type="ndarray")]
        ends = ends[linked[ends[:, 0]] != linked[ends[:, 1]]]
        ends = np.vstack([ends, ends[:, ::-1]])
        middles = points[ends].mean(axis=1)
        patches = self._tree.query(middles, distance_upper_bound=2 * _UNDER)[1]
        # Only a line that crosses the gap counts, and not one that runs along either cluster.
        across = KDTree(points).query(middles)[0] > self._distance / 2
        narrow = np.linalg.norm(middles - points[ends[:, 0]], axis=1) < self._distance / 2
        return ends, (narrow | across) & ~np.append(read, True)[patches]


def _join(pieces: Array, ends: Array, gapless: Array, levels: Array, rests: Array) -> Array:
    """A label (K,) for each voxel, once each piece has joined a neighbour that it may be part of.

    That is so if it was only glimpsed, if it has nothing to rest on, or if no gap shows.
    `pieces`, `levels` and `rests` are (K,), and `ends` and `gapless` come from `_neighbours`.
    """
    sizes, (piece, whole) = np.bincount(pieces), pieces[ends].T
    levels, rests = (
        np.array([own[g].max() for g in groups(pieces)], own.dtype) for own in (levels, rests)
    )
    lesser = (sizes[piece] < sizes[whole]) & (levels[piece] < 2 * levels[whole])
    joins = (2 * levels[piece] < levels[whole]) | lesser & (gapless | ~rests[piece])
    # Each piece joins only the largest, so that it links no two objects.
    order = np.flatnonzero(joins)[np.argsort(-sizes[whole[joins]], kind="stable")]
    chosen = order[np.unique(piece[order], return_index=True)[1]]
    return components(len(sizes), np.column_stack([piece, whole])[chosen])[pieces]


def _level(evidence: Array) -> float:
    """The log-odds that enough of a piece's voxels (K,) reach for it to be more than a stray."""
    return float(np.sort(np.pad(evidence, (LEAST_POINTS, 0)))[-LEAST_POINTS])


def plan_below(points: Array, top: float) -> Array:
    """The plan (M, 2), thinned, of those `points` (K, 3) that are below the height `top`."""
    plan = points[points[:, 2] < top, :2]
    return plan[voxels(plan, _UNDER / 2)[0]]
