"""Boards and mats that cover a whole face: a generalised likelihood ratio test on plane offsets.

A plane is covered if it is nearer than bends, a wrong depth scale and a shift of all the poses can
explain together. Such a shift moves the face opposite the other way.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_estimation.depth.alignment import AS_BUILT, POSE_BLUNDER, SCALE_SIGMA
from hemap_estimation.depth.residuals import SPACING
from hemap_estimation.detector.maps.occupancy import VOXEL
from hemap_estimation.detector.maps.planes import PlaneFilter, coplanar
from hemap_estimation.detector.maps.prior import HANGING_PRIOR, RESTING_PRIOR
from hemap_estimation.settings.detector import DetectorSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import faces_up
from hemap_site.site import Site

_LEAST_AREA = 0.3
"""Square metres. A smaller face cannot drag the poses, so a board on it stands off the model."""


class Estimates(NamedTuple):
    """For each of M planes, what may lie on the whole of it."""

    thickness: Array
    """(M,) metres: the best estimate."""
    log_odds: Array
    """(M,) for a cover of that thickness, against none."""
    bound: Array
    """(M,) metres: the thickest cover that the frames allow, at two sigmas."""


class Covers:
    """What a `PlaneFilter` says now, in structure that is bent by `bend_sigma` metres."""

    def __init__(
        self,
        site: Site,
        cloud: ReferenceCloud,
        planes: PlaneFilter,
        bend_sigma: float,
        settings: DetectorSettings,
    ) -> None:
        self._cloud, self._filter, self._least = cloud, planes, settings.cleared_size
        table = planes.planes
        self._estimates = found = Estimates(*np.zeros((3, len(table))))
        for region in np.unique(table["region"]):
            own = table["region"] == region
            near = np.unique(planes.information[np.flatnonzero(own)].indices)
            local = table[near]
            # One mat can cover several regions, so a plane is not pinned by the rest of itself.
            in_line = coplanar(table[own], local["point"], local["normal"]).any(axis=1)
            local["error"] += in_line & ~own[near]
            given = local, planes.information[near][:, near].toarray(), bend_sigma
            # A robot on a mat is sure of a wrong height, so findings do not rest on stated errors.
            covers = estimate(*given, POSE_BLUNDER, self._least)
            stated = np.sqrt(table["pose_variance"] / table["frames"])[near, None]
            covers = covers._replace(bound=estimate(*given, stated, self._least).bound)
            for column, values in zip(found, covers, strict=True):
                column[near[own[near]]] = values[own[near]]
        # With nothing opposite a face, no frame could ever tell a cover from a wrong pose.
        starts = np.linspace(table["low"], table["high"], 8)[1:-1] + AS_BUILT * table["normal"]
        faced = site.surface.cast(starts, table["normal"]).distance < settings.max_range
        found.bound[(faced.mean(axis=0) < 1 / 3) & (found.log_odds < -RESTING_PRIOR)] = 0
        found.log_odds[table["area"] < _LEAST_AREA] = 0

    def limit(self, clearance: Array) -> Array:
        """`clearance` (N,) in metres, raised on the patches that a cover may hide."""
        clearance, cloud, bounds = clearance.copy(), self._cloud, self._estimates.bound
        for plane in np.flatnonzero(bounds > self._least).tolist():
            patches = self._filter.patches_on(plane, cloud)
            if self._estimates.log_odds[plane] > 1:
                clearance[patches] = np.inf
            if len(face := cloud.points[patches]):
                centre, normal = face.mean(axis=0), self._filter.planes["normal"][plane]
                near = cloud.near(centre, np.ptp(face, axis=0).max() + SPACING)
                heights = (cloud.points[near] - centre) @ normal
                within = (heights > -AS_BUILT) & (heights < bounds[plane])
                feet = cloud.points[near[within]] - heights[within, None] * normal
                gaps = KDTree(face).query(feet, distance_upper_bound=SPACING / 4)[0]
                hidden = near[within][gaps < np.inf]
                clearance[hidden] = np.maximum(clearance[hidden], bounds[plane])
        return clearance

    def voxels(self) -> Array:
        """Each likely cover, as the cells of an `OccupancyMap`."""
        covers, (thickness, log_odds, _) = [np.zeros(0, VOXEL)], self._estimates
        for plane in np.flatnonzero(log_odds > -RESTING_PRIOR).tolist():
            face = self._cloud.points[self._filter.patches_on(plane, self._cloud)]
            own = self._filter.planes[plane]
            # The patches of a wall lie too far apart to be one cluster.
            for across in np.linalg.svd(own["normal"][None])[2][1:]:
                face = np.vstack([face, face + across * 2 * AS_BUILT])
            layers = np.arange(thickness[plane], 0, -2 * AS_BUILT)[:, None, None] * own["normal"]
            cells = np.zeros(len(layers) * len(face), VOXEL)
            cells["point"] = (face + layers).reshape(-1, 3)
            cells["earlier"], cells["viewpoints"] = log_odds[plane], own["frames"]
            covers.append(cells)
        return np.concatenate(covers)


def estimate(
    planes: Array, information: Array, bend_sigma: float, drift: Array | float, least: float
) -> Estimates:
    """Test each of M `planes` for a cover, with the likeliest taken out before the next.

    Args:
        planes: (M,) of the type `PLANE`.
        information: (M, M) on their offsets.
        bend_sigma: Metres by which the structure is bent.
        drift: Metres (1 sigma) by which all the poses may be off together; or (M, 1), by plane.
        least: Metres: the thinnest cover that is sought.
    """
    count, stretch = len(planes), planes["by_scale"] / planes["frames"] * SCALE_SIGMA
    shared = np.column_stack([planes["normal"] * drift, stretch])
    # Bends average out over a plane that is more than a metre across.
    own = bend_sigma**2 / (1 + planes["area"]) + planes["error"] ** 2
    covariance, free = np.diag(own) + shared @ shared.T, np.zeros(count, bool)
    given = np.column_stack([information, planes["information"]])
    result = Estimates(*np.zeros((3, count)))
    while True:
        solved = np.linalg.solve(np.eye(count) + information @ covariance, given)
        precision, thickness = solved.diagonal(), solved[:, -1] / solved.diagonal()
        # A plate that is built behind its place is freed too, or its opposite would look covered.
        prior = np.where(faces_up(planes["normal"]) & (thickness > 0), RESTING_PRIOR, HANGING_PRIOR)
        odds = np.where(free, -np.inf, prior + precision * thickness**2 / 2)
        best, cover = odds.argmax(), np.maximum(thickness, least)
        # A plane that explains the misfit nearly as well as the best stays in doubt.
        doubted = odds >= odds[best] + RESTING_PRIOR if odds[best] > 0 else ~free
        result.bound[doubted] = np.maximum(result.bound, thickness + 2 / precision**0.5)[doubted]
        result.thickness[~free] = thickness[~free]
        result.log_odds[~free] = (precision * cover * (thickness - cover / 2))[~free]
        if odds[best] <= 0:
            return result
        free[best] = True
        covariance[best, best] += 1
