"""Depth and colour as two likelihoods of one belief."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import cluster, groups
from hemap_estimation.colour.focus import BlurModel
from hemap_estimation.colour.ortho import Orthorectifier
from hemap_estimation.colour.scoring import ImageScorer
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.depth.comparison import Comparison
from hemap_estimation.detector.maps.hardware import HardwareClearance, HardwareMap
from hemap_estimation.detector.maps.occupancy import total, viewpoints
from hemap_estimation.detector.maps.prior import DOUBTFUL, RESTING_PRIOR
from hemap_estimation.detector.objects import Suspect, plan_below
from hemap_estimation.detector.rays import RayEvidence
from hemap_estimation.observations import View
from hemap_estimation.results import Finding, FlatBelief
from hemap_estimation.settings import EstimationSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import faces_up
from hemap_site.site import Site

_PASSAGE = 0.35
"""Metres around the middle of one."""
_BEFORE = 0.5
"""Metres around each finding for which the run keeps the baseline's picture."""
_FLAT_SHARE, _LEFT_WHEN_SEARCHED = 0.5, 0.1
"""Flat objects for each solid one, and the share of them that is too small or faint to find."""
_FLAT_DENSITIES = 0.15, 0.75
"""On a square metre, at least and at most. Flat things are trodden on, and not kicked aside."""


class RaysAndColour(RayEvidence):
    """Until a colour image comes, it believes just what depth does."""

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: EstimationSettings) -> None:
        super().__init__(site, cloud, settings.detector)
        self._colour = colour = settings.colour
        reach = settings.detector.max_range
        self._blur, self._scorer = BlurModel(), ImageScorer(site, colour.model, reach)
        self._hardware = HardwareMap(site, colour.cleared_size)
        self._looks = HardwareClearance(site, cloud, colour.cleared_size, reach)
        self._rectifier, self._stitcher = Orthorectifier(site), Stitcher()
        self._colour_stages = self._blur, self._hardware, self._looks, self._rectifier.lamp
        prior = np.clip(_FLAT_SHARE * self._prior, *np.outer(_FLAT_DENSITIES, cloud.areas))
        self._flat_prior = prior * faces_up(cloud.normals)

    def probability(self) -> Array:
        if not self._looks.images[0] and not self._by_colour:
            return self.by_depth()
        odds = self._flat_prior * (1 - (1 - _LEFT_WHEN_SEARCHED) * self._looks.progress()[0])
        flat = odds / (1 + odds)
        for suspect in self._by_colour_alone:
            if self._settings.second_look or suspect.probability >= self._settings.report_threshold:
                flat[suspect.patches] = np.maximum(flat[suspect.patches], suspect.probability)
        return 1 - (1 - self.by_depth()) * (1 - flat)

    def findings(self) -> list[Finding]:
        sure = (
            s for s in self._by_colour_alone if s.probability >= self._settings.report_threshold
        )
        flat = [replace(self._segmenter.finding(suspect), by_colour=True) for suspect in sure]
        return super().findings() + flat

    def obstacles(self) -> Array:
        """A flat thing catches a wheel too. But a stain in a passage must not close it."""
        sure = [suspect.points for suspect in self._by_colour_alone if suspect.probability > 0.5]
        points = np.concatenate([np.empty((0, 3)), *sure])
        vias = np.reshape([passage.via[:2] for passage in self._site.graph.passages], (-1, 2))
        points = points[KDTree(vias).query(points[:, :2])[0] > _PASSAGE]
        flat = plan_below(points, self._site.floor_z + self._site.robot_height)
        return np.vstack([super().obstacles(), flat])

    def flat(self) -> FlatBelief | None:
        if not self._looks.images.any() and not self._by_colour:
            return None
        searched, cleared = done = self._looks.progress() >= 1
        for suspect in (*self._by_colour, *self._suspects):
            done[:, suspect.patches] = False
        made = self._site.baseline.made if self._site.baseline else None
        used, poor = self._looks.images.tolist()
        return FlatBelief(cleared, searched, self._colour.cleared_size, None, used, poor, made)

    def state(self) -> State:
        state = super().state() | self._stitcher.state()
        if self._scorer.baseline.tiles:  # For the report, which has no site.
            places = np.reshape([finding.position for finding in self.findings()], (-1, 3))
            state |= self._scorer.baseline.around(places, _BEFORE).state("before")
        return state | {k: a for stage in self._colour_stages for k, a in stage.state().items()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._stitcher = Stitcher.restored(state)
        for stage in self._colour_stages:
            stage.restore(state)

    def _weigh(self, frame: Comparison, view: View) -> bool:
        shows = super()._weigh(frame, view)
        photo = view.turn_rate <= self._colour.max_turn_rate and view.frame.photo()
        # A grey image hides whatever differs from the plate by hue alone.
        if not (photo and np.ptp(photo.pixels[::8, ::8], axis=2).any()):
            return shows
        image = self._scorer.score(frame, photo, self._blur.measure(photo, view))
        if image is None:
            return shows
        index, log_odds = self._hardware.measure(image)
        # A frame whose pose is in doubt may raise a doubt, but neither refutes nor clears.
        limits = (-np.inf, np.inf) if frame.plausible else (0, -RESTING_PRIOR - 1)
        self._hardware.update(frame.eye, index, log_odds.clip(*limits))
        if frame.plausible:
            self._looks.update(image)
            for window, picture in self._rectifier.pictures(image):
                self._stitcher.add(window, picture)
        return shows or bool((log_odds > 0).any())

    def _forget(self) -> None:
        super()._forget()
        for name in ("_by_colour", "_by_colour_alone"):
            vars(self).pop(name, None)

    @cached_property
    def _by_colour(self) -> list[Suspect]:
        cells, result = self._hardware.cells, []
        cells = cells[expit(total(cells) + RESTING_PRIOR) >= DOUBTFUL]
        evidence = total(cells)
        for own in groups(cluster(cells["point"], self._settings.cluster_distance / 2)):
            best = evidence[own].max()
            core = cells[own[3 * evidence[own] >= min(best, -2 * RESTING_PRIOR)]]
            probability, seen = float(expit(best + RESTING_PRIOR)), int(viewpoints(core).max())
            patches = self._segmenter.under(core["point"])
            result.append(Suspect(core["point"], patches, probability, seen, False))
        return result

    @cached_property
    def _by_colour_alone(self) -> list[Suspect]:
        """Those that are not what depth has found."""
        solid = [suspect.points for suspect in self._likely(self._settings.report_threshold)]
        tree, link = KDTree(np.vstack([np.empty((0, 3)), *solid])), self._settings.cluster_distance
        gaps = (tree.query(s.points, distance_upper_bound=link)[0].min() for s in self._by_colour)
        return [s for s, gap in zip(self._by_colour, gaps, strict=True) if gap == np.inf]
