"""Clusters of one frame's readings that the structure does not explain."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_estimation.detector.clustering import cluster, groups, voxels
from hemap_estimation.detector.comparison import Comparison
from hemap_estimation.detector.settings import DetectorSettings
from hemap_estimation.detector.stand_off import SUSPECT, Readings, StandOffTest, evidence, mass

_FAINT = 0.25
"""Sigmas beyond the tolerance from which a reading joins a cluster, as a tool's thin part does."""
_NEIGHBOURS = 5
"""Faint readings in a 3 x 3 square, for its middle to count. Strays are lone or in lines."""
_MIN_PIXELS = 3
_MAX_PIXELS = 300
"""A larger blob is thinned to about this many before the costly search for the nearest faces."""
VOXEL = 0.015
"""Metres between the points that a sighting keeps."""
_LEAST_FILL = 0.08
"""Of the pixels that a face seen head on puts in a voxel. A smear along the rays has fewer."""
_HALO = 0.04
"""Metres around its suspect readings within which faint ones are kept as part of a sighting."""
_RESTING = 0.1
"""A cluster that comes within this many metres of a face beneath it may be lying there."""


@dataclass(eq=False)
class Sighting:
    """Something unexplained, as one frame saw it."""

    points: Array
    """(K, 3) in the model."""
    evidence: float
    """Log-odds of object against none. Frames that see through it lower this."""
    height: float
    """Metres by which it stands off the model."""
    resting: bool
    """Whether there is something under it to lie on."""
    eye: Array
    """(3,) where the camera was."""
    viewpoint: int = 0
    """Frames from one viewpoint share their errors, and count once."""

    @cached_property
    def centre(self) -> Array:
        return self.points.mean(axis=0)

    @cached_property
    def range(self) -> float:
        return float(np.linalg.norm(self.centre - self.eye))


def find_sightings(
    test: StandOffTest, frame: Comparison, settings: DetectorSettings, viewpoint: int
) -> tuple[list[Sighting], Array]:
    """The clusters that are evidence, and the points (M, 3) of any reading that hints at one."""
    rows, columns, pixels = _candidates(test.screen(frame), frame.measured < settings.max_range)
    points = frame.points(rows, columns)
    nearest = test.structure.nearest(points)
    depth = frame.measured[rows, columns]
    scores = test.scores(frame, Readings(points, rows, columns, depth, nearest))
    masses, heights = mass(frame, scores, pixels), nearest.distance.min(axis=1)
    supports = nearest.supports()
    # Higher faces get no second look to disprove a chance sighting, so they earn no better prior.
    supported = (supports < _RESTING) & (points[:, 2] - supports < test.highest_support)

    sightings, faint = [], np.flatnonzero(scores > _FAINT)
    voxel = voxels(points[faint], VOXEL)[1]
    head_on = (VOXEL * frame.camera.fx / depth[faint]) ** 2
    faint = faint[np.bincount(voxel, pixels[faint])[voxel] > _LEAST_FILL * head_on]
    for group in groups(cluster(points[faint], settings.cluster_distance / 2)):
        own = faint[group]
        # In a thinned blob, one stray reading would stand for a whole square of pixels.
        if np.count_nonzero(masses[own]) < _MIN_PIXELS:
            continue
        height = np.quantile(heights[own[masses[own] > 0]], 0.8)
        if nats := float(evidence(frame, masses[own].sum(), height, depth[own].mean())):
            kept = points[own][voxels(points[own], VOXEL)[0]]
            kept = kept[KDTree(points[own[masses[own] > 0]]).query(kept)[0] < _HALO]
            resting = bool(supported[own].any())
            sightings.append(Sighting(kept, nats, float(height), resting, frame.eye, viewpoint))
    return sightings, points[scores > SUSPECT]


def _candidates(screened: Array, in_range: Array) -> tuple[Array, Array, Array]:
    """Rows and columns of the faint blobs that hold suspect readings, and the pixels for each."""
    faint = ((screened > _FAINT) & in_range).view(np.uint8)
    faint &= cv2.boxFilter(faint, -1, (3, 3), normalize=False) >= _NEIGHBOURS
    count, labels = cv2.connectedComponents(faint)
    rows, columns = np.divmod(np.flatnonzero(faint).astype(np.int32), np.int32(faint.shape[1]))
    blob = labels[rows, columns]
    suspects = np.bincount(blob, screened[rows, columns] > SUSPECT, count)
    step = (
        np.sqrt(np.bincount(blob, minlength=count) / _MAX_PIXELS).astype(int).clip(0, 2)[blob] + 1
    )
    kept = (suspects[blob] >= _MIN_PIXELS) & (rows % step == 0) & (columns % step == 0)
    return rows[kept], columns[kept], step[kept] ** 2
