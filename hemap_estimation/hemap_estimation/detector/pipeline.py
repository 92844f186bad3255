"""The detector's update: align a frame, then weigh it as evidence."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import entr

from hemap_common.arrays import Array, State
from hemap_estimation.depth.alignment import Alignment, required_fit, search
from hemap_estimation.detector.half_space import HalfSpaceEvidence
from hemap_estimation.detector.rays import RayEvidence
from hemap_estimation.detector.with_colour import RaysAndColour
from hemap_estimation.observations import View
from hemap_estimation.results import Belief, Finding, FlatBelief, FrameResult
from hemap_estimation.settings import EstimationSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import faces_up
from hemap_site.site import Site


class Detector(Protocol):
    """Holds a belief about each patch of a reference cloud."""

    def update(self, view: View) -> FrameResult:
        """Take one frame as evidence."""

    def entropy(self) -> Array:
        """Nats (N,) for each patch: what is left to learn there."""

    def coverage(self) -> float:
        """The cleared share of the inspectable area."""

    def belief(self) -> Belief:
        """Findings and clearance."""

    def obstacles(self) -> Array:
        """Points (M, 2) of objects that the robot should drive around, however low."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class _Evidence(Protocol):
    """The stage in which the profiles differ."""

    def update(self, view: View, alignment: Alignment) -> bool:
        """Returns whether the frame may show a finding."""

    def probability(self) -> Array: ...

    def by_depth(self) -> Array:
        """What `probability` would be with no colour."""

    def clearance(self) -> Array: ...

    def no_depth(self) -> Array: ...

    def findings(self) -> list[Finding]: ...

    def flat(self) -> FlatBelief | None: ...

    def obstacles(self) -> Array: ...

    def caveats(self) -> tuple[str, ...]: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


def make_detector(site: Site, cloud: ReferenceCloud, settings: EstimationSettings) -> Detector:
    """A detector that has seen nothing yet."""
    evidence: _Evidence
    if settings.detector.evidence == "rays" and settings.colour.enabled:
        evidence = RaysAndColour(site, cloud, settings)
    elif settings.detector.evidence == "rays":
        evidence = RayEvidence(site, cloud, settings.detector)
    else:
        evidence = HalfSpaceEvidence(site, cloud, settings.detector, settings.half_space)
    return _Pipeline(site, cloud, settings, evidence)


class _Pipeline:
    def __init__(
        self, site: Site, cloud: ReferenceCloud, settings: EstimationSettings, evidence: _Evidence
    ) -> None:
        self._site, self._settings, self._evidence = site, settings, evidence
        self._sizes = settings.detector.cleared_size, settings.detector.hanging_size
        if settings.detector.evidence == "half_space":
            self._sizes = settings.half_space.buffer, settings.half_space.buffer
        self._required = np.where(faces_up(cloud.normals), *self._sizes).astype(np.float32)
        self._areas = cloud.coverage_areas
        self._findings: list[Finding] | None = None

    def update(self, view: View) -> FrameResult:
        view = replace(view, frame=view.frame.thinned(self._settings.detector.max_width))
        required = required_fit(view, self._settings.alignment)
        alignment = search(self._site.surface, view, self._settings.alignment)
        if alignment.fit < required or alignment.fit == 0:
            return FrameResult(False, alignment.fit, view.map_from_camera, keep_photo=False)
        keep_photo, self._findings = self._evidence.update(view, alignment), None
        return FrameResult(True, alignment.fit, alignment.map_from_camera, keep_photo)

    def entropy(self) -> Array:
        return _entropy(self._evidence.probability())

    def coverage(self) -> float:
        return float(self._areas[self._cleared()].sum() / max(self._areas.sum(), 1e-12))

    def belief(self) -> Belief:
        evidence = self._evidence
        if self._findings is None:
            self._findings = evidence.findings()
        findings = sorted(self._findings, key=lambda finding: -finding.confidence)
        cleared = self._cleared()
        arrays = evidence.probability(), evidence.clearance(), cleared
        no_depth = evidence.no_depth() & ~cleared
        belief = Belief(findings, *arrays, *self._sizes, self.coverage(), no_depth, evidence.flat())
        belief = replace(belief, caveats=evidence.caveats())
        if belief.flat is None:
            return belief
        by_colour = _entropy(belief.probability) - _entropy(evidence.by_depth())
        return replace(belief, flat_entropy=by_colour.clip(0))

    def obstacles(self) -> Array:
        return self._evidence.obstacles()

    def state(self) -> State:
        return self._evidence.state()

    def restore(self, state: State) -> None:
        self._evidence.restore(state)
        self._findings = None

    def _cleared(self) -> Array:
        return self._evidence.clearance() <= self._required


def _entropy(probability: Array) -> Array:
    return entr(probability) + entr(1 - probability)
