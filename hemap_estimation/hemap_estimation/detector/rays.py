"""The default detector: what each ray of a depth image says for and against an object."""

from functools import cached_property

import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.depth.alignment import Alignment
from hemap_estimation.depth.comparison import Comparer, Comparison
from hemap_estimation.depth.holes import HoleModel
from hemap_estimation.depth.silhouette import silhouette
from hemap_estimation.depth.structure import PatchFaces, Structure
from hemap_estimation.detector.caveats import caveats
from hemap_estimation.detector.clearance import Clearance
from hemap_estimation.detector.maps.bodies import BodyMap
from hemap_estimation.detector.maps.covers import Covers
from hemap_estimation.detector.maps.occupancy import total
from hemap_estimation.detector.maps.planes import PlaneFilter
from hemap_estimation.detector.maps.prior import DOUBTFUL, RESTING_PRIOR, expected_objects
from hemap_estimation.detector.maps.surfaces import SurfaceMap
from hemap_estimation.detector.objects import Segmenter, Suspect, plan_below
from hemap_estimation.observations import View
from hemap_estimation.results import Finding, FlatBelief
from hemap_estimation.settings.detector import DetectorSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import share_left
from hemap_site.site import Site


class RayEvidence:
    """For each patch, P(H1) is the prior of the objects still too small to have been seen there,
    or the posterior of a suspect that lies on it.
    """

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: DetectorSettings) -> None:
        self._site, self._cloud, self._settings = site, cloud, settings
        self._structure = Structure(site, settings.model_tolerance)
        faces = PatchFaces(self._structure, cloud)
        self._prior = expected_objects(site, cloud, faces)
        self._comparer, self._holes = Comparer(site), HoleModel(site, cloud)
        self._surfaces = SurfaceMap(site, self._structure, settings)
        self._bodies = BodyMap(site, self._structure)
        self._planes = PlaneFilter(site, self._structure)
        self._clearance = Clearance(site, cloud, faces, settings)
        self._segmenter = Segmenter(site, cloud, settings)
        self._frames = np.zeros(2, int)
        """How many frames had a plausible pose, and how many had not."""
        maps = self._surfaces, self._bodies, self._planes, self._clearance
        self._stages = self._comparer, self._holes, *maps

    def update(self, view: View, alignment: Alignment) -> bool:
        frame = self._comparer.compare(view, alignment)
        return frame is not None and self._weigh(frame, view)

    def probability(self) -> Array:
        return self.by_depth()

    def by_depth(self) -> Array:
        odds = self._prior * share_left(self._seen_bare)
        probability = odds / (1 + odds)
        threshold = DOUBTFUL if self._settings.second_look else self._settings.report_threshold
        for suspect in self._likely(threshold):
            patches = suspect.patches
            probability[patches] = np.maximum(probability[patches], suspect.probability)
        return probability

    def clearance(self) -> Array:
        return np.where(self._in_doubt, np.float32(np.inf), self._seen_bare)

    def findings(self) -> list[Finding]:
        return list(map(self._segmenter.finding, self._likely(self._settings.report_threshold)))

    def obstacles(self) -> Array:
        points = [np.empty((0, 3)), *(suspect.points for suspect in self._likely(1 / 2))]
        return plan_below(np.vstack(points), self._site.floor_z + self._site.robot_height)

    def no_depth(self) -> Array:
        return self._holes.no_depth()

    def flat(self) -> FlatBelief | None:
        return None

    def caveats(self) -> tuple[str, ...]:
        size = np.float32(self._settings.cleared_size)
        unpinned = (self._clearance.smallest() <= size) & (self._seen_bare > size)
        unpinned &= ~self._in_doubt
        findings = self._likely(self._settings.report_threshold)
        return caveats(findings, float(self._cloud.areas[unpinned].sum()), *self._frames)

    def state(self) -> State:
        own = {"pose_tally": self._frames.copy(), "sighting_points": self._occupied["point"].copy()}
        return own | {name: a for stage in self._stages for name, a in stage.state().items()}

    def restore(self, state: State) -> None:
        for stage in self._stages:
            stage.restore(state)
        self._frames = state["pose_tally"].copy()
        self._forget()

    def _weigh(self, frame: Comparison, view: View) -> bool:
        """Take one frame as evidence. Returns whether it may show a finding."""
        self._forget()
        self._frames[int(not frame.plausible)] += 1
        look = self._clearance.look(frame)
        seen = silhouette(frame, self._holes.learn(frame, *look))
        maps = self._surfaces, self._bodies
        evidence = self._surfaces.measure(frame), self._bodies.measure(frame, seen)
        link = self._settings.cluster_distance
        denials = [
            own.contradicts(frame, *said, link) for own, said in zip(maps, evidence, strict=True)
        ]
        # A frame whose pose is in doubt may raise a doubt, but neither refutes nor clears.
        trusted = frame.plausible and not any(denials)
        limits = (-np.inf, np.inf) if trusted else (0, -RESTING_PRIOR - 1)
        shows = self._planes.update(frame) > self._settings.cleared_size / 2
        index, log_odds = evidence[0]
        shows |= self._surfaces.update(frame.eye, index, log_odds.clip(*limits))
        if trusted:
            self._clearance.update(frame, look)
            shows |= self._bodies.carve(frame, seen)
        return shows

    def _likely(self, probability: float) -> list[Suspect]:
        return [suspect for suspect in self._suspects if suspect.probability >= probability]

    def _forget(self) -> None:
        for name in ("_covers", "_seen_bare", "_occupied", "_suspects", "_in_doubt"):
            vars(self).pop(name, None)

    @cached_property
    def _covers(self) -> Covers:
        bend_sigma = self._comparer.as_built.bend_sigma
        return Covers(self._site, self._cloud, self._planes, bend_sigma, self._settings)

    @cached_property
    def _seen_bare(self) -> Array:
        """Each patch's clearance (N,), as far as it holds whatever may cover a whole face."""
        return self._covers.limit(self._clearance.smallest())

    @cached_property
    def _occupied(self) -> Array:
        covers = self._covers.voxels()
        covers = covers[~self._site.exclusion_mask(covers["point"])]
        bodies = self._bodies.located(self._cloud.points[self._holes.no_depth()])
        cells = np.concatenate([self._surfaces.cells, bodies, covers])
        return cells[total(cells) > 1]

    @cached_property
    def _in_doubt(self) -> Array:
        """Which patches (N,) may have something on or over them."""
        doubted = np.zeros(len(self._cloud), bool)
        doubted[self._segmenter.under(self._bodies.in_doubt())] = True
        for suspect in self._suspects:
            doubted[suspect.patches] = True
        return doubted

    @cached_property
    def _suspects(self) -> list[Suspect]:
        return self._segmenter.suspects(self._occupied, self._seen_bare, self._clearance.read())
