"""An information filter for how far each plane of the structure is from where the model has it.

Alignment slides a frame onto a board that covers a whole wall, so no single frame shows the board.
But the slide is the same in every frame, and the wall opposite does not share it. The filter
therefore takes each frame from its pose as given, and marginalises that pose's error.
"""

import numpy as np
from scipy import ndimage, sparse

from hemap_common.arrays import Array, State
from hemap_estimation.depth.alignment import AS_BUILT, ROUGHNESS
from hemap_estimation.depth.comparison import Comparison
from hemap_estimation.depth.residuals import SPACING
from hemap_estimation.depth.structure import Structure
from hemap_estimation.detector.maps.occupancy import LEAST_POINTS
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import LEVEL
from hemap_site.site import Site

PLANE = np.dtype(
    [
        *((name, "3f8") for name in ("point", "normal", "low", "high")),
        *((name, "f8") for name in ("area", "error", "pose_variance", "by_scale", "information")),
        *((name, "i4") for name in ("region", "frames")),
    ]
)
"""The part of a plane that lies in one region.

`low` and `high` bound what was seen of it, `area` is the most that one frame showed, and `error` is
the model's own, in metres. Three fields are sums over its `frames`: the stated variance of the pose
along the normal, the offset's derivative by the depth's scale, and the information vector.
"""


class PlaneFilter:
    """Finds the planes that the frames show, and accumulates the information on their offsets."""

    def __init__(self, site: Site, structure: Structure) -> None:
        self._site, self._structure = site, structure
        self.planes = np.zeros(0, PLANE)
        self.information = sparse.csr_array((0, 0))
        """(M, M) in 1 / square metres."""

    def update(self, frame: Comparison) -> float:
        """Take a frame. Returns the most metres by which it and its forerunners raise a plane."""
        surfels = frame.surfels
        labels = self._assign(surfels.points, surfels.normals)
        own, counts = np.unique(labels[labels >= 0], return_counts=True)
        if len(own) == 0:
            return 0.0
        offsets = np.asarray(ndimage.median(frame.fit.offsets, labels, own))
        jacobian = (labels == own[:, None]) @ frame.fit.jacobian / counts[:, None]
        by_pose, by_shift = jacobian[:, :6], jacobian[:, 3:6]
        local = frame.fit.bend_sigma**2 + ndimage.mean(surfels.variances, labels, own)
        information = np.linalg.inv(by_pose @ frame.pose_covariance @ by_pose.T + np.diag(local))

        places = tuple(np.reshape(np.meshgrid(own, own), (2, -1)))
        self.information.resize((len(self.planes),) * 2)
        self.information += sparse.csr_array((information.ravel(), places), self.information.shape)
        planes, stated = self.planes, frame.stated_covariance[3:, 3:]
        planes["information"][own] += information @ offsets
        planes["frames"][own] += 1
        planes["by_scale"][own] += jacobian[:, 6]
        planes["pose_variance"][own] += (by_shift @ stated * by_shift).sum(axis=1)
        planes["area"][own] = np.maximum(planes["area"][own], counts * SPACING**2)
        np.minimum.at(planes["low"], labels[labels >= 0], surfels.points[labels >= 0])
        np.maximum.at(planes["high"], labels[labels >= 0], surfels.points[labels >= 0])
        means = planes["information"][own] / self.information.diagonal()[own]
        return float(np.minimum(means, offsets).max())

    def patches_on(self, plane: int, cloud: ReferenceCloud) -> Array:
        """The indices of the patches that lie on a plane, as far as it has been seen."""
        own = self.planes[[plane]]
        low, high = own["low"][0] - SPACING, own["high"][0] + SPACING
        near = cloud.near((low + high) / 2, np.max(high - low) / 2)
        points = cloud.points[near]
        inside = ((points > low) & (points < high)).all(axis=1)
        return near[inside & self._on(own, points, cloud.normals[near])[:, 0]]

    def state(self) -> State:
        entries = self.information.tocoo()
        triplets = np.column_stack([entries.row, entries.col, entries.data])
        return {"planes": self.planes.copy(), "plane_information": triplets}

    def restore(self, state: State) -> None:
        self.planes = state["planes"].copy()
        *places, values = state["plane_information"].T
        shape = (len(self.planes),) * 2
        self.information = sparse.csr_array((values, tuple(np.array(places, int))), shape)

    def _assign(self, points: Array, normals: Array) -> Array:
        """The plane (N,) of each surfel, or -1. Enough coplanar ones begin a new plane."""
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        fresh = np.zeros(len(points), PLANE)
        fresh["point"] = fresh["low"] = fresh["high"] = points
        fresh["normal"], fresh["region"] = normals, self._regions(points, normals)
        known = np.flatnonzero(np.isin(self.planes["region"], fresh["region"]))
        on = self._on(self.planes[known], points, normals)
        labels = np.append(known, -1)[np.column_stack([on, np.ones(len(on))]).argmax(axis=1)]
        left = np.flatnonzero(labels < 0)
        on = self._on(fresh[left], points[left], normals[left])
        while len(left) and (support := on.sum(axis=0)).max() >= LEAST_POINTS:
            plane, members = fresh[left[support.argmax()]], on[:, support.argmax()].copy()
            # A point of a scanned face is that face's error away from being sure.
            gaps = self._structure.nearest(points[left[members]]).distance.min(axis=1)
            plane["error"] = np.hypot(gaps.clip(None, 0).mean(), ROUGHNESS)
            labels[left[members]] = len(self.planes)
            self.planes = np.append(self.planes, plane)
            on[members] = on[:, members] = False
        return labels

    def _on(self, planes: Array, points: Array, normals: Array) -> Array:
        """Whether (N, M) each of `points` (N, 3), with its normal, is on each of M planes."""
        same = self._regions(points, normals)[:, None] == planes["region"]
        return same & coplanar(planes, points, normals)

    def _regions(self, points: Array, normals: Array) -> Array:
        return self._site.region_at(points + SPACING / 2 * normals)


def coplanar(planes: Array, points: Array, normals: Array) -> Array:
    """Whether (N, M) each of `points` (N, 3), with its normal, is in line with each of M planes."""
    gaps = np.einsum("nmi,mi->nm", points[:, None] - planes["point"], planes["normal"])
    return (normals @ planes["normal"].T > LEVEL) & (np.abs(gaps) < AS_BUILT)
