"""The paper's evidence: half-space likelihoods at the statistically nearest reference point."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit, ndtr

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import cluster, groups
from hemap_common.geometry.poses import skew, transform
from hemap_common.sensors.camera import depth_sigma
from hemap_estimation.depth.alignment import Alignment
from hemap_estimation.observations import Frame, View
from hemap_estimation.results import Finding
from hemap_estimation.settings.detector import DetectorSettings, HalfSpaceSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_CANDIDATES = 12
"""The Mahalanobis minimum is sought among this many nearest points."""
_CLEAR = 0.01
"""P(H1) below which a point counts as cleared."""


def propagate(points: Array, noise: Array, map_from_camera: Array, covariance: Array) -> Array:
    """Covariances (N, 3, 3) in the map of camera-frame points (N, 3) with `noise` (N, 3, 3)."""
    rotation = map_from_camera[:3, :3]
    by_pose = np.concatenate([-skew(points), np.broadcast_to(np.eye(3), noise.shape)], axis=2)
    return rotation @ (by_pose @ covariance @ by_pose.transpose(0, 2, 1) + noise) @ rotation.T


def correspond(tree: KDTree, points: Array, covariances: Array) -> Array:
    """The index (N,) of the reference point at the least Mahalanobis distance from each point."""
    nearest = tree.query(points, k=range(1, min(_CANDIDATES, tree.n) + 1))[1]
    offsets = tree.data[nearest] - points[:, None]
    distances = ((offsets @ np.linalg.inv(covariances)) * offsets).sum(axis=2)
    return nearest[np.arange(len(points)), distances.argmin(axis=1)]


def signed_distances(
    offsets: Array, normals: Array, covariances: Array, buffer: float
) -> tuple[Array, Array]:
    """c0 and c1 (N,), for `offsets` = p - p_ref: positive in front of wall, and buffer."""
    sigma = np.sqrt(np.einsum("ni,nij,nj->n", normals, covariances, normals))
    c0 = np.einsum("ni,ni->n", normals, offsets) / sigma
    return c0, c0 - buffer / sigma


def pool(scores: Array, matches: Array, neighbours: Array) -> Array:
    """z (R,) from the `scores` (N,) matched to each point's `neighbours` (R, k); NaN for none."""
    totals = np.bincount(matches, scores, len(neighbours))[neighbours].sum(axis=1)
    counts = np.bincount(matches, minlength=len(neighbours))[neighbours].sum(axis=1)
    return totals / np.sqrt(np.where(counts > 0, counts, np.nan))


def bayes_update(log_odds: Array, z0: Array, z1: Array, smoothing: float) -> Array:
    """Bayes' law on the log-odds of H1, in which the normaliser cancels."""
    return log_odds + np.nan_to_num(np.log((ndtr(z1) + smoothing) / (ndtr(-z0) + smoothing)))


class HalfSpaceEvidence:
    """The belief of each reference point, as published."""

    def __init__(
        self, site: Site, cloud: ReferenceCloud, detector: DetectorSettings, test: HalfSpaceSettings
    ) -> None:
        self._site, self._cloud, self._detector, self._test = site, cloud, detector, test
        self._log_odds = np.full(len(cloud), logit(1 - test.prior))
        self._tree = KDTree(cloud.points)
        self._heights = cloud.points[:, 2].min(), cloud.points[:, 2].max()

    def update(self, view: View, alignment: Alignment) -> bool:
        local, noise = self._readings(view.frame)
        points = transform(alignment.map_from_camera, local)
        keep = (points[:, 2] >= self._heights[0]) & (points[:, 2] <= self._heights[1])
        keep &= ~self._site.exclusion_mask(points)
        points = points[keep]
        if len(points):
            covariances = propagate(
                local[keep], noise[keep], alignment.map_from_camera, view.covariance
            )
            matches = correspond(self._tree, points, covariances)
            offsets, normals = points - self._cloud.points[matches], self._cloud.normals[matches]
            c0, c1 = signed_distances(offsets, normals, covariances, self._test.buffer)
            z0, z1 = pool(c0, matches, self._neighbours), pool(c1, matches, self._neighbours)
            self._log_odds = bayes_update(self._log_odds, z0, z1, self._test.smoothing)
        return True

    def probability(self) -> Array:
        return expit(self._log_odds)

    def clearance(self) -> Array:
        return np.where(self.probability() < _CLEAR, self._test.buffer, np.inf).astype(np.float32)

    def no_depth(self) -> Array:
        return np.zeros(len(self._cloud), bool)

    def findings(self) -> list[Finding]:
        probability = self.probability()
        flagged = np.flatnonzero(probability >= self._detector.report_threshold)
        points = self._cloud.points[flagged]
        return [
            Finding(
                points[g].mean(axis=0),
                np.ptp(points[g], axis=0),
                float(probability[flagged[g]].mean()),
            )
            for g in groups(cluster(points, self._detector.cluster_distance))
        ]

    def obstacles(self) -> Array:
        """None: this evidence lies on the walls near an object, not on the object."""
        return np.empty((0, 2))

    def by_depth(self) -> Array:
        return self.probability()

    def caveats(self) -> tuple[str, ...]:
        return ()

    def flat(self) -> None:
        return None

    def state(self) -> State:
        return {"log_odds": self._log_odds}

    def restore(self, state: State) -> None:
        self._log_odds = state["log_odds"].copy()

    @cached_property
    def _neighbours(self) -> Array:
        count = min(self._test.neighbours, self._tree.n)
        return self._tree.query(self._cloud.points, k=range(1, count + 1))[1]

    def _readings(self, frame: Frame) -> tuple[Array, Array]:
        """A sample of the frame's points (N, 3) with their covariances (N, 3, 3)."""
        valid = np.flatnonzero((frame.depth > 0) & (frame.depth < self._detector.max_range))
        chosen = np.random.default_rng(len(valid)).permutation(valid)[: self._test.points]
        rays = frame.camera.rays().reshape(-1, 3)[chosen].astype(float)
        depth = frame.depth.ravel()[chosen].astype(float)
        along = rays * depth_sigma(depth, np.ones_like(depth))[:, None]
        across = (depth / frame.camera.fx)[:, None, None] ** 2 * np.eye(3)
        return rays * depth[:, None], along[:, :, None] * along[:, None, :] + across
