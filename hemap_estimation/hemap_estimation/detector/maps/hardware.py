"""The occupancy map of objects that colour shows, and the surface that it has seen bare."""

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.colour.scoring import ScoredImage, with_halo
from hemap_estimation.depth.scoring import CEILING
from hemap_estimation.detector.maps.occupancy import (
    CELL,
    VIEWPOINT,
    WELL_SEEN,
    Accumulator,
    OccupancyMap,
    total,
    viewpoints,
)
from hemap_estimation.detector.maps.prior import RESTING_PRIOR
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import SMALLEST, faces_up
from hemap_site.site import Site

THRESHOLD = -RESTING_PRIOR / 2
"""The score from which an image counts for an object, so that two viewpoints make a finding. A
mark that looks a little like one does so from every side, so weaker scores must not add up."""
_FOUND = -RESTING_PRIOR - 0.5
"""The most that one viewpoint adds. It may show a glint, or the top of something tall and near."""
_MISSED = 4.0
"""The most log-odds that a viewpoint takes off. Bare metal does not show from every side."""
_POSE_ERROR = np.ones((5, 7), np.uint8)
"""Cells by which two images may disagree on a place."""
_OVER_SURFACE = np.array([0, 0, 0.02])
_VIEWPOINTS = 2
"""From which a patch must have been seen bare, and from which an object is confirmed."""
_BLURRED = 8.0
"""Pixels of blur from which a part that covers enough of them is not counted as seen."""


class HardwareMap(OccupancyMap):
    """Voxels in which the network scored an object."""

    def __init__(self, site: Site, size: float) -> None:
        """`size` is the metres across the smallest part that is sought."""
        super().__init__("hardware", site.surface.bounds[0], SMALLEST, VIEWPOINT)
        self._site, self._size = site, size

    def measure(self, image: ScoredImage) -> tuple[Array, Array]:
        """Add voxels where an image scores high. Returns those (M,) in view, and log-odds."""
        raised = image.scored & (image.scores.log_odds > THRESHOLD)
        excused = with_halo(raised)
        around = image.points[excused] + _OVER_SURFACE
        excused[excused.copy()] = self._site.exclusion_mask(around)
        self.extend(self.unmapped(image.points[raised & ~with_halo(excused)], self.cells["point"]))
        at, shown = image.locate(self.cells["point"])
        best = _best_around(image)[at].clip(None, _FOUND)
        # What was confirmed from close by may be too small for a farther image to show.
        size = np.where(viewpoints(self.cells) < _VIEWPOINTS, self._size, self._size / 2)
        weight = image.resolution(size, at).clip(0, 1) * (total(self.cells) < WELL_SEEN)
        log_odds = np.where(best > THRESHOLD, best, weight * (best - THRESHOLD).clip(-_MISSED))
        return np.flatnonzero(shown), log_odds[shown]


class HardwareClearance:
    """Counts, for each patch, the viewpoints from which a part on it would have been found."""

    def __init__(self, site: Site, cloud: ReferenceCloud, size: float, max_range: float) -> None:
        self._site, self._cloud, self._size, self._max_range = site, cloud, size, max_range
        self._upward = faces_up(cloud.normals)
        self._looks = Accumulator("hardware_looks", np.zeros((2, len(cloud)), CELL), VIEWPOINT)
        """Those that were close enough, and those that the network vouched for."""
        self.images = np.zeros(2, int)
        """How many showed such a patch; and how many were too dark, blurred or burnt out to."""

    def update(self, image: ScoredImage) -> None:
        near = self._cloud.near(image.frame.eye, self._max_range)
        near = near[self._upward[near]]
        at, shown = image.locate(points := self._cloud.points[near])
        shown[shown] = ~self._site.exclusion_mask(points[shown] + _OVER_SURFACE)
        close = shown & (image.resolution(self._size, at) >= 1)
        clearance = cv2.dilate(image.scores.clearance, _POSE_ERROR)[at]
        sound = image.lit[at] & (image.geometry[at][:, 3] < _BLURRED)
        if close.any():
            self.images[int(sound[close].mean() < 1 / 2)] += 1
        # A sign of an object that is too weak for a finding still undoes two bare views.
        doubt = shown & ((_best_around(image)[at] > 0) | np.isinf(clearance))
        vouched = shown & sound & (clearance <= self._size)
        looks = np.array([close & sound | vouched, np.where(doubt, -_VIEWPOINTS, vouched)])
        kind, index = np.nonzero(looks)
        self._looks.add(image.frame.eye, (kind, near[index]), looks[kind, index])

    def progress(self) -> Array:
        """The share (2, N) of the viewpoints that each patch needs, to be searched and cleared."""
        return (total(self._looks.cells) / _VIEWPOINTS).clip(0, 1)

    def state(self) -> State:
        return self._looks.state() | {"images": self.images.copy()}

    def restore(self, state: State) -> None:
        self._looks.restore(state)
        self.images = state["images"].copy()


def _best_around(image: ScoredImage) -> Array:
    """The highest score (h, w) within the pose's error of each cell."""
    return cv2.dilate(np.where(image.scored, image.scores.log_odds, -CEILING), _POSE_ERROR)
