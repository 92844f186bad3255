"""Depth and colour as two likelihoods of one belief."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_estimation.colour.evidence import ColourEvidence
from hemap_estimation.colour.suspects import Suspect
from hemap_estimation.depth.comparison import Comparison
from hemap_estimation.detector.maps.occupancy import VIEWPOINT
from hemap_estimation.detector.maps.prior import DOUBTFUL
from hemap_estimation.detector.objects import Suspect as SolidSuspect
from hemap_estimation.detector.objects import plan_below
from hemap_estimation.detector.rays import RayEvidence
from hemap_estimation.observations import View
from hemap_estimation.results import Finding, FlatBelief
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

if TYPE_CHECKING:
    from hemap_estimation.settings import EstimationSettings

_SAME_OBJECT = 0.08
"""Metres. A tall thing's picture falls on the floor behind it."""
_PASSAGE = 0.35
"""Metres around the middle of one."""
_BEFORE = 0.5
"""Metres around each finding for which the run keeps the baseline's picture."""
_FLAT_SHARE, _LEFT_WHEN_CLEARED = 0.5, 0.1
"""Flat objects for each solid one, and the share of them that is too small or faint to clear."""
_FLAT_DENSITIES = 0.15, 0.75
"""On a square metre, at least and at most. Flat things are trodden on, and not kicked aside."""


class RaysAndColour(RayEvidence):
    """Until a colour image comes, it believes just what depth does."""

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: "EstimationSettings") -> None:
        super().__init__(site, cloud, settings.detector)
        self._colour_settings = own = settings.colour
        self._colour = ColourEvidence(
            site,
            cloud,
            self._structure,
            own,
            settings.detector.max_range,
            settings.detector.report_threshold,
        )
        self._viewpoint, self._eye = 0, np.full(3, np.inf)
        self._blank = self._colour_state()
        self._flat_prior = np.clip(
            _FLAT_SHARE * self._prior, *np.outer(_FLAT_DENSITIES, cloud.areas)
        )
        self._flat: dict[Suspect, Array] = {}
        self._sorted: tuple[Sequence[Suspect], Sequence[SolidSuspect]] = (), ()

    def probability(self) -> Array:
        if not self._colour.used:
            return self.by_depth()
        # What colour can never find is left out, or it would hold the robot at every wall.
        searched_by = self._colour.ground.searched_by
        left = 1 - (1 - _LEFT_WHEN_CLEARED) * self._colour.clearance.progress()[searched_by]
        odds = self._flat_prior * left * (searched_by >= 0)
        flat = odds / (1 + odds)
        for suspect, patches in self._flat_suspects().items():
            if self._settings.second_look or suspect.probability >= self._settings.report_threshold:
                flat[patches] = np.maximum(flat[patches], suspect.probability)
        return 1 - (1 - self.by_depth()) * (1 - flat)

    def findings(self) -> list[Finding]:
        sure = (
            s for s in self._flat_suspects() if s.probability >= self._settings.report_threshold
        )
        return super().findings() + [suspect.finding() for suspect in sure]

    def obstacles(self) -> Array:
        """A flat thing catches a wheel too. But a stain in a passage must not close it."""
        sure = [suspect.points for suspect in self._flat_suspects() if suspect.probability > 0.5]
        points = np.concatenate([np.empty((0, 3)), *sure])
        vias = np.reshape([passage.via[:2] for passage in self._site.graph.passages], (-1, 2))
        points = points[KDTree(vias).query(points[:, :2])[0] > _PASSAGE]
        flat = plan_below(points, self._site.floor_z + self._site.robot_height)
        return np.vstack([super().obstacles(), flat])

    def flat(self) -> FlatBelief | None:
        colour, settings, baseline = self._colour, self._colour_settings, self._site.baseline
        if not colour.used + colour.poor:
            return None
        searched = colour.clearance.progress() >= 1
        for patches in (*self._flat_suspects().values(), *(s.patches for s in self._suspects)):
            searched[patches] = False
        sizes = settings.cleared_size, settings.cleared_contrast
        cleared, made = searched & colour.cleared(), baseline.made if baseline else None
        return FlatBelief(cleared, searched, *sizes, colour.used, colour.poor, made)

    def state(self) -> State:
        state = super().state() | self._colour_state()
        if self._colour.baseline.tiles:  # For the report, which has no site.
            places = np.reshape([finding.position for finding in self.findings()], (-1, 3))
            state |= self._colour.baseline.around(places, _BEFORE).state("before")
        return state

    def restore(self, state: State) -> None:
        super().restore(state)
        state = state if "disc_nats" in state else self._blank
        self._colour.restore(state)
        self._viewpoint, self._eye = int(state["viewpoint"][3]), state["viewpoint"][:3]

    def _weigh(self, frame: Comparison, view: View) -> bool:
        kept = super()._weigh(frame, view)
        if np.linalg.norm(frame.eye - self._eye) > VIEWPOINT:
            self._viewpoint, self._eye = self._viewpoint + 1, frame.eye
            self._colour.clearance.next_viewpoint()
        steady = view.turn_rate <= self._colour_settings.max_turn_rate
        # A grey image hides whatever differs from the plate by hue alone.
        if (
            steady
            and (photo := view.frame.photo())
            and np.ptp(photo.pixels[::8, ::8], axis=2).any()
        ):
            kept |= self._colour.update(frame, photo, self._viewpoint)
        return kept

    def _colour_state(self) -> State:
        return self._colour.state() | {"viewpoint": np.append(self._eye, self._viewpoint)}

    def _flat_suspects(self) -> dict[Suspect, Array]:
        """Those that are not what depth has found, each with the patches under it."""
        flat = tuple(s for s in self._colour.suspects() if s.probability >= DOUBTFUL)
        solid = tuple(self._likely(self._settings.report_threshold))
        if (flat, solid) != self._sorted:
            known, self._sorted = self._flat, (flat, solid)
            apart = _apart(flat, solid)
            self._flat = {
                s: known[s] if s in known else self._segmenter.under(s.points) for s in apart
            }
        return self._flat


def _apart(flat: Sequence[Suspect], solid: Sequence[SolidSuspect]) -> list[Suspect]:
    tree = KDTree(np.concatenate([np.empty((0, 3)), *(suspect.points for suspect in solid)]))
    gaps = (tree.query(s.points, distance_upper_bound=_SAME_OBJECT)[0].min() for s in flat)
    return [suspect for suspect, gap in zip(flat, gaps, strict=True) if gap == np.inf]
