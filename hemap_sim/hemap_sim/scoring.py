"""A trial's result, measured against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference
from hemap_estimation.results import Belief, Finding
from hemap_sim.objects import Debris, place_objects
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_PLANAR = [2, 3, 4]


def match_radius(kind: str) -> float:
    """How near to an object's centre its finding must be, in metres."""
    return 0.5 if kind == "large" else 0.35


def match(findings: Sequence[Finding], objects: Sequence[Debris], radius: float) -> dict[int, int]:
    """As many one-to-one pairs as possible, as {object's index: finding's index}."""
    if not findings or not objects:
        return {}
    distances = cdist([debris.centre for debris in objects], [f.position for f in findings])
    pairs = zip(*linear_sum_assignment(np.where(distances <= radius, distances, 1e6)), strict=True)
    return {int(i): int(j) for i, j in pairs if distances[i, j] <= radius}


def called_clear(debris: Debris, cloud: ReferenceCloud, belief: Belief) -> bool:
    """Whether the surface under an object is reported clear of objects of its thickness."""
    foot = np.append(debris.centre[:2], debris.surface.bounds[0, 2])
    under = np.linalg.norm(cloud.points - foot, axis=1).argmin()
    return bool(belief.clearance[under] <= debris.thickness)


@dataclass(frozen=True)
class Progress:
    """The score after a step, from the evidence tested by then."""

    time: float
    region: int
    found: int
    false: int
    coverage: float


@dataclass(frozen=True)
class Score:
    seed: int
    objects: int
    found: int
    false: int
    missed: list[str]
    missed_in_cleared: int
    confidences: list[tuple[float, bool]]
    """Each finding's confidence, and whether it was real."""
    coverage: float
    time: float
    returned: bool
    structure_contacts: int
    object_contacts: int
    wrong_way_passes: int
    position_error: float
    """Root mean square over the inspection nodes, in metres."""
    nees: float
    """Mean over those nodes, for x, y and yaw: 3 if the covariance is honest."""
    steps: list[Progress]

    @property
    def rate(self) -> float:
        return self.found / self.objects if self.objects else float("nan")


def run_trial(site: Site, kind: str, settings: Settings, seed: int) -> Score:
    """Place a set of objects by `seed`, inspect the site, and score the findings."""
    return score_trial(Trial(site, place_objects(site, kind, seed), settings, seed), kind, seed)


def score_trial(trial: Trial, kind: str, seed: int) -> Score:
    """Run a trial that has not begun, and score it."""
    world, radius = trial.world, match_radius(kind)
    errors: list[tuple[float, float]] = []
    steps: list[Progress] = []

    def note_step(region: int, time: float) -> None:
        belief = trial.detector.belief()
        found = len(match(belief.findings, world.objects, radius))
        steps.append(Progress(time, region, found, len(belief.findings) - found, belief.coverage))

    trial.robot.on_look = lambda: errors.append(
        _pose_error(*trial.robot.slam.estimate(), world.map_from_base)
    )
    result = trial.run(note_step)
    belief = trial.detector.belief()
    pairs = match(belief.findings, world.objects, radius)
    missed = [debris for index, debris in enumerate(world.objects) if index not in pairs]
    squared_error, nees = np.mean(errors or [(np.nan, np.nan)], axis=0)
    return Score(
        seed=seed,
        objects=len(world.objects),
        found=len(pairs),
        false=len(belief.findings) - len(pairs),
        missed=[debris.name for debris in missed],
        missed_in_cleared=sum(called_clear(debris, trial.cloud, belief) for debris in missed),
        confidences=[(f.confidence, i in pairs.values()) for i, f in enumerate(belief.findings)],
        coverage=belief.coverage,
        time=world.time,
        returned=result.returned,
        structure_contacts=world.contacts["structure"],
        object_contacts=world.contacts["object"],
        wrong_way_passes=world.wrong_way_passes,
        position_error=float(np.sqrt(squared_error)),
        nees=float(nees),
        steps=steps,
    )


def _pose_error(estimate: Array, covariance: Array, truth: Array) -> tuple[float, float]:
    """The squared position error, and the normalised squared error on the plane."""
    twist = difference(estimate, truth)
    planar = twist[_PLANAR]
    nees = planar @ np.linalg.solve(covariance[np.ix_(_PLANAR, _PLANAR)], planar)
    return float(twist[3:] @ twist[3:]), float(nees)
