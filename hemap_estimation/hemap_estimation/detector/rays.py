"""Evidence along rays: unexplained ranges raise suspects, and agreeing ones clear patches."""

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_estimation.detector.alignment import Alignment
from hemap_estimation.detector.clearance import frame_clearance
from hemap_estimation.detector.comparison import compare, floor_faces
from hemap_estimation.detector.settings import DetectorSettings
from hemap_estimation.detector.sightings import Sighting, find_sightings
from hemap_estimation.detector.suspects import SightingLog, Suspect, footprint
from hemap_estimation.observations import View
from hemap_estimation.results import Finding
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import faces_up, share_missed
from hemap_site.site import Site

_EDGE_DENSITY, _OPEN_DENSITY, _HANGING_DENSITY = 0.4, 0.1, 0.01
"""Objects expected on a square metre before any look: on floor or ledge beside structure, where
things get put down or kicked; on open floor; and on a steep face."""
_EDGE = 0.3
_DOUBTFUL = 0.02
"""P(H1) from which a suspect keeps the patches under it from being cleared."""
_BARE = 0.03
"""Floor with a finer clearance than this has no part of a tool on it."""
_ROBOT_HEIGHT = 0.3


class RayEvidence:
    """For each patch, P(H1) is the prior of the objects still too small to have been seen there,
    or the posterior of a suspect that lies on it.
    """

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: DetectorSettings) -> None:
        self._site, self._cloud, self._settings = site, cloud, settings
        beside = site.grid.clearance[site.grid.cells(cloud.points)] < _EDGE
        resting = np.where(beside, _EDGE_DENSITY, _OPEN_DENSITY)
        density = np.where(faces_up(cloud.normals), resting, _HANGING_DENSITY)
        self._prior = (density * cloud.areas).astype(np.float32)
        self._clearance = np.full(len(cloud), np.inf, np.float32)
        self._floor = floor_faces(site)
        self._log = SightingLog(settings.cluster_distance)
        self._covered: dict[Suspect, Array] = {}

    def update(self, view: View, alignment: Alignment) -> bool:
        frame = compare(
            self._site, self._floor, view.frame, alignment, self._settings.model_tolerance
        )
        self._log.test_against(frame, self._settings.max_range)
        sightings = find_sightings(self._site, frame, self._settings)
        bare = [self._was_bare(sighting) for sighting in sightings]
        # Several things in places known to be empty point to one bad frame, and not to debris.
        kept = [
            self._log.add(new, sum(bare) * own) for new, own in zip(sightings, bare, strict=True)
        ]
        patches, sizes = frame_clearance(self._cloud, frame, self._settings)
        self._clearance[patches] = np.minimum(self._clearance[patches], sizes)
        return any(kept)

    def probability(self) -> Array:
        odds = self._prior * share_missed(self._clearance)
        probability = odds / (1 + odds)
        for suspect, patches in self._patches_under_suspects().items():
            if self._settings.second_look or suspect.probability >= self._settings.report_threshold:
                probability[patches] = np.maximum(probability[patches], suspect.probability)
        return probability

    def clearance(self) -> Array:
        clearance = self._clearance.copy()
        for patches in self._patches_under_suspects().values():
            clearance[patches] = np.inf
        return clearance

    def findings(self) -> list[Finding]:
        threshold = self._settings.report_threshold
        parts = (part for suspect in self._likely(threshold) for part in self._separate(suspect))
        return [part.finding() for part in parts]

    def obstacles(self) -> Array:
        return footprint(self._likely(0.5), self._site.floor_z + _ROBOT_HEIGHT)

    def state(self) -> State:
        return {"clearance": self._clearance.copy(), **self._log.state()}

    def restore(self, state: State) -> None:
        self._clearance = state["clearance"].copy()
        self._log.restore(state)

    def _was_bare(self, sighting: Sighting) -> bool:
        """Whether an earlier frame would have shown this, and did not."""
        patches = self._under(sighting.points)
        return len(patches) > 0 and bool(np.mean(self._clearance[patches] < sighting.height) > 0.9)

    def _separate(self, suspect: Suspect) -> list[Suspect]:
        """Noise links neighbouring objects. They are two if bare floor was seen between them."""
        patches = self._under(suspect.points)
        height = max(sighting.height for sighting in suspect.sightings)
        covered = self._clearance[patches] > min(_BARE, 0.7 * height)
        ground = self._cloud.points[patches[covered & faces_up(self._cloud.normals[patches])], :2]
        parts = [
            p for p in suspect.split(ground) if p.probability >= self._settings.report_threshold
        ]
        return parts if len(parts) > 1 else [suspect]

    def _likely(self, probability: float) -> list[Suspect]:
        return [suspect for suspect in self._log.suspects() if suspect.probability >= probability]

    def _patches_under_suspects(self) -> dict[Suspect, Array]:
        self._covered = {
            suspect: self._covered[suspect]
            if suspect in self._covered
            else self._under(suspect.points)
            for suspect in self._likely(_DOUBTFUL)
        }
        return self._covered

    def _under(self, points: Array) -> Array:
        """The patches that something at points (K, 3) touches or stands over."""
        nearby = self._cloud.near(points.mean(axis=0), np.ptp(points, axis=0).max() + 0.1)
        feet = self._site.surface.closest(points)[0]
        tree = KDTree(np.concatenate([points, feet]))
        return nearby[tree.query(self._cloud.points[nearby], distance_upper_bound=0.04)[0] < np.inf]
