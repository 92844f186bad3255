"""Evidence along rays: unexplained ranges raise suspects, and agreeing ones clear patches."""

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_estimation.detector.alignment import Alignment
from hemap_estimation.detector.clearance import Clearance
from hemap_estimation.detector.comparison import Comparer, Comparison
from hemap_estimation.detector.fixtures import FixtureVote
from hemap_estimation.detector.parting import by_bare_floor, by_bodies
from hemap_estimation.detector.prior import expected_objects
from hemap_estimation.detector.settings import DetectorSettings
from hemap_estimation.detector.sightings import Sighting, find_sightings
from hemap_estimation.detector.stand_off import StandOffTest
from hemap_estimation.detector.suspects import SAME_VIEWPOINT, SightingLog, Suspect, footprint
from hemap_estimation.observations import View
from hemap_estimation.results import Finding, FlatBelief
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import faces_up, share_left
from hemap_site.site import Site

DOUBTFUL = 0.02
"""P(H1) from which a suspect keeps the patches under it from being cleared."""
_BARE = 0.03
"""Floor with a finer clearance than this has no part of a tool on it."""
_UNDER = 0.04
"""Metres from an object within which a patch counts as under it."""
ROBOT_HEIGHT = 0.3


class RayEvidence:
    """For each patch, P(H1) is the prior of the objects still too small to have been seen there,
    or the posterior of a suspect that lies on it.
    """

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: DetectorSettings) -> None:
        self._site, self._cloud, self._settings = site, cloud, settings
        self._comparer = Comparer(site)
        self._test = StandOffTest(site, settings.model_tolerance)
        self._clearance = Clearance(self._test, cloud, settings)
        self._prior = expected_objects(site, cloud, self._clearance.cubes)
        self._log = SightingLog(settings.cluster_distance)
        self._fixtures = FixtureVote(self._test)
        self._covered: dict[Suspect, Array] = {}
        self._viewpoint, self._eye = 0, np.full(3, np.inf)

    def update(self, view: View, alignment: Alignment) -> bool:
        frame = self._comparer.compare(view, alignment)
        return frame is not None and self._weigh(frame, view)

    def probability(self) -> Array:
        return self.by_depth()

    def by_depth(self) -> Array:
        odds = self._prior * share_left(self._clearance.smallest())
        probability = odds / (1 + odds)
        for suspect, patches in self._patches_under_suspects().items():
            if self._settings.second_look or suspect.probability >= self._settings.report_threshold:
                probability[patches] = np.maximum(probability[patches], suspect.probability)
        return probability

    def clearance(self) -> Array:
        clearance = self._clearance.smallest()
        for patches in self._patches_under_suspects().values():
            clearance[patches] = np.inf
        return clearance

    def findings(self) -> list[Finding]:
        threshold = self._settings.report_threshold
        parts = (part for suspect in self._likely(threshold) for part in self._separate(suspect))
        return [part.finding() for part in parts]

    def obstacles(self) -> Array:
        return footprint(self._likely(0.5), self._site.floor_z + ROBOT_HEIGHT)

    def no_depth(self) -> Array:
        return self._clearance.no_depth()

    def flat(self) -> FlatBelief | None:
        return None

    def state(self) -> State:
        viewpoint = {"viewpoint": np.append(self._eye, self._viewpoint)}
        stages = self._comparer, self._clearance, self._log, self._fixtures
        return viewpoint | {name: own for stage in stages for name, own in stage.state().items()}

    def restore(self, state: State) -> None:
        self._clearance.restore(state)
        self._log.restore(state)
        self._fixtures.restore(state)
        # The detector of format 1 had learned nothing of camera and structure.
        if "viewpoint" in state:
            self._eye, self._viewpoint = state["viewpoint"][:3], int(state["viewpoint"][3])
            self._comparer.restore(state)

    def _weigh(self, frame: Comparison, view: View) -> bool:
        self._move_to(frame.eye)
        sightings, hints = find_sightings(self._test, frame, self._settings, self._viewpoint)
        self._log.refute(frame, hints, self._settings.max_range)
        for sighting in sightings:
            sighting.evidence -= self._evidence_against(sighting)
        kept = [self._log.add(sighting) for sighting in sightings]
        self._clearance.update(frame, hints)
        if self._settings.known_clean:
            self._fixtures.update(frame)
        return any(kept)

    def _move_to(self, eye: Array) -> None:
        if np.linalg.norm(eye - self._eye) > SAME_VIEWPOINT:
            self._viewpoint, self._eye = self._viewpoint + 1, eye
            self._clearance.next_viewpoint()

    def _evidence_against(self, sighting: Sighting) -> float:
        """What earlier frames would have given a cube of its height there, and did not."""
        nearby = self._cloud.near(sighting.centre, np.ptp(sighting.points, axis=0).max() + 0.1)
        if len(nearby) == 0:
            return 0.0
        feet = self._site.surface.closest(sighting.points)[0]
        gaps, nearest = KDTree(self._cloud.points[nearby], balanced_tree=False).query(feet)
        against = self._clearance.evidence_against(nearby[nearest], sighting.height)
        # A sighting's rim overhangs bare floor, so most of it must be in doubt.
        return float(np.quantile(against * (gaps < _UNDER), 0.2))

    def _separate(self, suspect: Suspect) -> list[Suspect]:
        """Noise, or something flat, may link neighbouring objects."""
        patches = self._under(np.concatenate([sighting.points for sighting in suspect.sightings]))
        patches = patches[faces_up(self._cloud.normals[patches])]
        ground, top = self._cloud.points[patches], np.quantile(suspect.points[:, 2], 0.98)
        finest = min(_BARE, 0.7 * (top - np.median(ground[:, 2]))) if len(ground) else 0
        # The middle of something thinner than any clearance may show in no frame.
        if finest < self._clearance.sizes[0]:
            return [suspect]
        for parts in (
            by_bare_floor(suspect, ground[:, :2], self._clearance.smallest()[patches] <= finest),
            by_bodies(suspect, self._settings.cluster_distance),
        ):
            likely = [p for p in parts if p.probability >= self._settings.report_threshold]
            if len(likely) > 1:
                return likely
        return [suspect]

    def _likely(self, probability: float) -> list[Suspect]:
        return [suspect for suspect in self._log.suspects() if suspect.probability >= probability]

    def _patches_under_suspects(self) -> dict[Suspect, Array]:
        self._covered = {
            suspect: self._covered[suspect]
            if suspect in self._covered
            else self._under(suspect.points)
            for suspect in self._likely(DOUBTFUL)
        }
        return self._covered

    def _under(self, points: Array) -> Array:
        """The patches that something at points (K, 3) touches or stands over."""
        nearby = self._cloud.near(points.mean(axis=0), np.ptp(points, axis=0).max() + 0.1)
        feet = self._site.surface.closest(points)[0]
        tree = KDTree(np.concatenate([points, feet]))
        return nearby[
            tree.query(self._cloud.points[nearby], distance_upper_bound=_UNDER)[0] < np.inf
        ]
