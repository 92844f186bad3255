"""The detector of a later visit, which also completes what earlier visits had half seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import View
from hemap_estimation.results import Belief, Finding, FrameResult
from hemap_estimation.run.migrations.detector import upgraded_detector
from hemap_estimation.run.review.marks import SAME_OBJECT
from hemap_estimation.run.visits.merging import cleared_share, doubted, merge_findings
from hemap_estimation.run.visits.visit import Visit
from hemap_estimation.settings import EstimationSettings
from hemap_site.exclusions.boxes import box_gap, near_boxes
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_POOLED = "pooled/"
"""Before the names of the pooled detector's arrays, in a state."""


class PoolingDetector:
    """Gives each frame to the visit's `own` detector, and to one that has the earlier visits' too.

    Only a detector that starts afresh sees what was left or removed between two visits. Only the
    pooled one adds up weak evidence from both. So the pooled one speaks just of the patches and
    objects that no earlier visit had decided on.
    """

    def __init__(
        self,
        own: Detector,
        earlier: Sequence[Visit],
        site: Site,
        cloud: ReferenceCloud,
        settings: EstimationSettings,
    ) -> None:
        """The last of `earlier` must have been made with `cloud`."""
        self._own, self._cloud, self._evidence = own, cloud, settings.detector.evidence
        # The light differs from day to day, so colour is not pooled.
        no_colour = settings.colour.model_copy(update={"enabled": False})
        self._pooled = make_detector(site, cloud, settings.model_copy(update={"colour": no_colour}))
        stored = earlier[-1].stored_state()
        given = self._pooled.state(), site, cloud, settings.detector
        self._pooled.restore(_pooled_part(stored) or upgraded_detector(stored, *given))

        before = self._pooled.belief()
        self._decided = before.cleared | doubted(before, self._evidence)
        for visit in earlier:
            own_part = doubted(visit.belief, self._evidence)[: len(cloud)]
            self._decided[: len(own_part)] |= own_part
        raised = [*before.findings, *(own.finding for own in merge_findings(earlier))]
        self._raised = np.reshape([(own.position, own.size) for own in raised], (-1, 2, 3))

    def update(self, view: View) -> FrameResult:
        result = self._own.update(view)
        if result.used and self._pooled.update(view).keep_photo:
            return replace(result, keep_photo=True)
        return result

    def entropy(self) -> Array:
        return self._own.entropy()

    def coverage(self) -> float:
        return self._own.coverage()

    def belief(self) -> Belief:
        own, pooled = self._own.belief(), self._pooled.belief()
        raised = [*own.findings, *(Finding(centre, sides, 0.0) for centre, sides in self._raised)]
        new = [f for f in pooled.findings if all(box_gap(f, old) > SAME_OBJECT for old in raised)]
        under = near_boxes(self._cloud.points, new, SAME_OBJECT) & doubted(pooled, self._evidence)
        gained = ~(self._decided | doubted(own, self._evidence))
        cleared = (own.cleared | gained & pooled.cleared) & ~under
        clearance = np.where(gained, np.minimum(own.clearance, pooled.clearance), own.clearance)
        return replace(
            own,
            findings=own.findings + new,
            probability=np.where(under, pooled.probability, own.probability),
            clearance=np.where(under, np.inf, clearance).astype(np.float32),
            cleared=cleared,
            coverage=cleared_share(self._cloud, cleared),
            no_depth=None if own.no_depth is None else own.no_depth & ~cleared,
        )

    def obstacles(self) -> Array:
        return self._own.obstacles()

    def state(self) -> State:
        pooled = self._pooled.state() | {"decided": self._decided, "raised": self._raised}
        return self._own.state() | {_POOLED + name: array for name, array in pooled.items()}

    def restore(self, state: State) -> None:
        self._own.restore(state)
        if pooled := _pooled_part(state):
            self._pooled.restore(pooled)
            self._decided, self._raised = pooled["decided"], pooled["raised"]


def _pooled_part(state: State) -> State:
    return {key.removeprefix(_POOLED): own for key, own in state.items() if key.startswith(_POOLED)}
