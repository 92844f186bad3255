"""The occupancy map of objects that return depth."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.depth.comparison import NOISE_SIGMAS, Comparison
from hemap_estimation.depth.noise import look_up
from hemap_estimation.depth.probes import Probes, in_view
from hemap_estimation.depth.scoring import log_odds, passed_by, ray_score, stand_off
from hemap_estimation.depth.structure import Structure, join
from hemap_estimation.detector.maps.occupancy import (
    VIEWPOINT,
    OccupancyMap,
)
from hemap_estimation.settings.detector import DetectorSettings
from hemap_site.resolution import SMALLEST
from hemap_site.site import Site

_STEEPEST = 5.0
"""The tangent of the incidence, about 80 degrees, beyond which a reading begins no voxel."""


class SurfaceMap(OccupancyMap):
    """Voxels in which readings stood off the structure."""

    def __init__(self, site: Site, structure: Structure, settings: DetectorSettings) -> None:
        super().__init__("surfaces", site.surface.bounds[0], SMALLEST, VIEWPOINT)
        self._site, self._structure, self._max_range = site, structure, settings.max_range
        # What is just too faint on a baseline's visit may be a finding on the next.
        self._bias = NOISE_SIGMAS - 1 if settings.known_clean else 0
        self._faces = structure.nearest(self.cells["point"])

    def measure(self, frame: Comparison) -> tuple[Array, Array]:
        """Add voxels for a frame's raised readings. Returns those (M,) in view, and log-odds."""
        near = in_view(frame, self.cells["point"], np.inf)[1].points
        points = self._unexcluded(frame, self.unmapped(self._raised(frame), near))
        self.extend(points)
        self._faces = join([self._faces, self._structure.nearest(points)], axis=0)
        index, probes = in_view(frame, self.cells["point"], self._max_range)
        return index, log_odds(frame, probes, self.scores(frame, index, probes))

    def scores(self, frame: Comparison, index: Array, probes: Probes) -> Array:
        """For the voxels `index` (M,): positive if read there, negative if seen through, or 0."""
        # Refutation starts a sigma sooner, since it is tried on far fewer places than noise is.
        scores = np.minimum(-ray_score(passed_by(frame, probes) + 1), 0)
        reading = probes.read(frame.filtered)
        gate = self.size + look_up(frame.noise, probes.depth, np.ones_like(reading))
        hit = np.flatnonzero(np.abs(reading - probes.depth) < gate)
        probes = probes.take(hit)
        depth, height, cosine = map(probes.read, frame.residuals)
        filled = (probes.read(frame.mean_height) / np.maximum(height, 1e-6)).clip(0, 1)
        found = stand_off(frame, probes, self._faces.take(index[hit]), reading[hit], filled)
        # Noise along the ray may have carried it there from a face that is not the nearest.
        sigma = look_up(frame.noise, depth, cosine) * probes.read(frame.camera.ray_lengths())
        found = np.minimum(found, ray_score(height / sigma, filled)) + self._bias
        scores[hit] = np.where(found > 0, found, scores[hit])
        return scores

    def prune(self) -> Array:
        kept = super().prune()
        self._faces = self._faces.take(kept)
        return kept

    def restore(self, state: State) -> None:
        super().restore(state)
        self._faces = self._structure.nearest(self.cells["point"])

    def _raised(self, frame: Comparison) -> Array:
        """Readings (N, 3), about two to a voxel, that stand off the face that their ray meets."""
        depth, height, cosine = frame.residuals
        sigma = look_up(frame.noise, depth, cosine) * frame.camera.ray_lengths()
        raised = (
            height
            > np.hypot(self._structure.tolerances.floor, NOISE_SIGMAS * sigma) - self._bias * sigma
        )
        raised &= frame.filtered < np.minimum(frame.smear, self._max_range)
        rows, columns = (at + 1 for at in np.nonzero(raised[1:-1, 1:-1]))
        depth = frame.filtered[rows, columns]
        apart = np.maximum(self.size / 2 * frame.camera.fx / depth, 1).astype(int)
        kept = (rows % apart == 0) & (columns % apart == 0)
        # Flying pixels form a ramp between two surfaces, steeper than the camera can read.
        for down, across in ((0, 1), (1, 0)):
            beside = (frame.filtered[rows + k * down, columns + k * across] for k in (-1, 1))
            step = np.abs(depth - list(beside)).min(axis=0) * frame.camera.fx / depth
            kept &= step < _STEEPEST * (1 + self._bias)
        return frame.points(rows[kept], columns[kept], depth[kept])

    def _unexcluded(self, frame: Comparison, points: Array) -> Array:
        """Noise carries a reading off a known part as it does off a face."""
        rays = points - frame.eye
        depth = rays @ frame.map_from_camera[:3, 2]
        noise = rays * (look_up(frame.noise, depth, np.ones_like(depth)) / depth)[:, None]
        excluded = self._site.exclusion_mask(points)
        if self._site.baseline or self._site.known_parts:
            for sigmas in (NOISE_SIGMAS / 2, NOISE_SIGMAS):
                excluded |= self._site.exclusion_mask(points + sigmas * noise)
        return points[~excluded]
