"""The views of one trial and its truth: all that is needed to run and score a detector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import View
from hemap_estimation.results import Belief
from hemap_sim.scene.debris import Debris
from hemap_sim.scoring import Mission, Score, score_belief, score_step
from hemap_sim.settings import Settings, WorldSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.reference import reference_cloud
from hemap_site.site import Site


@dataclass(frozen=True, eq=False)
class RecordedTruth:
    """Implements `hemap_sim.scoring.Truth`."""

    objects: list[Debris]
    drawn: list[Debris]
    """The same objects with the plate's bend undone."""
    visible: list[bool]
    sizes: WorldSettings

    def as_drawn(self, debris: Debris) -> Debris:
        return self.drawn[self.objects.index(debris)]


class Step(NamedTuple):
    """The end of one step of the mission."""

    views: int
    """How many views the detector had by then."""
    time: float
    region: int


@dataclass(frozen=True, eq=False)
class TrialRecording:
    """One trial. `case` is its row in the benchmark, and `kind` its object set."""

    case: str
    kind: str
    site: Site
    settings: Settings
    views: Sequence[View]
    truth: RecordedTruth
    mission: Mission
    steps: Sequence[Step] = ()

    @cached_property
    def cloud(self) -> ReferenceCloud:
        """The patches over which a belief is scored."""
        return reference_cloud(self.site, self.settings.reference)

    def new_detector(self) -> Detector:
        """A detector for this site and these settings that has seen nothing."""
        return make_detector(self.site, self.cloud, self.settings)

    def score(self, belief: Belief) -> Score:
        """Score a final belief over `cloud`. The score has no steps."""
        return score_belief(self.truth, self.kind, self.cloud, belief, self.mission)

    def replay(self, detector: Detector | None = None) -> Score:
        """Give every view to `detector`, or to a new one, and score it after each step."""
        detector, steps, done = detector or self.new_detector(), [], 0
        for count, time, region in self.steps:
            for view in self.views[done:count]:
                detector.update(view)
            steps.append(score_step(self.truth, self.kind, detector.belief(), time, region))
            done = count
        for view in self.views[done:]:
            detector.update(view)
        belief = detector.belief()
        return score_belief(self.truth, self.kind, self.cloud, belief, self.mission, steps)
