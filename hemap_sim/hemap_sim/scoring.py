"""A trial's result, measured against the truth."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Protocol

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, difference
from hemap_estimation.results import Belief, Finding
from hemap_sim.clean_visit import with_baseline
from hemap_sim.scene.awkward import with_known_parts
from hemap_sim.scene.objects import Debris, place_objects
from hemap_sim.settings import Settings, WorldSettings
from hemap_sim.trial import Trial
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_PLANAR = [2, 3, 4]
_BOX_REACH = 0.1
"""Metres from an object's box within which its finding must be, in the field trial."""
_UNDERFOOT = 0.02
"""Metres of height within which a patch is the one that an object lies on."""
_KNOWN_PARTS = 2


class Truth(Protocol):
    """What scoring needs of a trial. A `World` is one, and a stored trial has one."""

    @property
    def objects(self) -> list[Debris]:
        """The objects where they came to rest, in the space as built."""

    @property
    def visible(self) -> list[bool]:
        """Whether each object is in view of some reachable pose."""

    @property
    def sizes(self) -> WorldSettings:
        """The world's settings, with the sizes that were drawn for this trial."""

    def as_drawn(self, debris: Debris) -> Debris:
        """One of `objects` with the plate's bend undone."""


def match_radius(kind: str) -> float:
    """How near to an object's centre its finding must be, in metres."""
    return 0.5 if kind == "large" else 0.35


def match(findings: Sequence[Finding], objects: Sequence[Debris], radius: float) -> dict[int, int]:
    """As many one-to-one pairs as possible, as {object's index: finding's index}."""
    if not findings or not objects:
        return {}
    centres = [debris.centre for debris in objects]
    return _assign(cdist(centres, [finding.position for finding in findings]), radius)


def match_in(world: Truth, findings: Sequence[Finding], kind: str) -> dict[int, int]:
    """Pair findings with the object set `kind` by the trial's rule, as {object: finding}."""
    if world.sizes.scoring == "standard" or not findings or not world.objects:
        return match(findings, world.objects, match_radius(kind))
    positions = np.array([finding.position for finding in findings])
    return _assign(np.array([_box_distances(o, positions) for o in world.objects]), _BOX_REACH)


def counted(world: Truth, kind: str) -> list[bool]:
    """Which objects the detection rate counts: in the field trial, cubes and what can be seen."""
    if world.sizes.scoring == "standard" or kind == "cubes":
        return [True] * len(world.objects)
    return world.visible


def _box_distances(debris: Debris, points: Array) -> Array:
    """Metres (N,) from points (N, 3) to the least upright box around an object."""
    plan = (debris.surface.vertices - debris.centre)[:, :2].astype(np.float32)
    yaw = np.radians(cv2.minAreaRect(1000 * plan)[2])
    axes = Pose2D(0, 0, yaw).matrix()[:3, :3]
    corners, points = debris.surface.vertices @ axes, points @ axes
    return np.linalg.norm(points - points.clip(corners.min(axis=0), corners.max(axis=0)), axis=1)


def _assign(distances: Array, radius: float) -> dict[int, int]:
    pairs = zip(*linear_sum_assignment(np.where(distances <= radius, distances, 1e6)), strict=True)
    return {int(i): int(j) for i, j in pairs if distances[i, j] <= radius}


def called_clear(debris: Debris, cloud: ReferenceCloud, belief: Belief) -> bool:
    """Whether the surface under an object is reported clear of objects of its thickness."""
    foot = np.append(debris.centre[:2], debris.surface.bounds[0, 2])
    under = np.linalg.norm(cloud.points - foot, axis=1).argmin()
    return bool(belief.clearance[under] <= debris.thickness)


def _any_called_clear(debris: Debris, cloud: ReferenceCloud, belief: Belief) -> bool:
    """The field trial's rule: the upward patch nearest to its foot, or any that it covers."""
    if debris.support:
        return bool(belief.cleared[debris.support.patch(cloud)])
    foot = np.append(debris.centre[:2], debris.surface.bounds[0, 2])
    upward = np.flatnonzero(cloud.normals[:, 2] > 0.7)
    if len(upward) == 0:
        return False
    offsets = cloud.points[upward] - foot
    level = np.abs(offsets[:, 2]) < _UNDERFOOT
    below = (offsets[level] * [1, 1, 0]) + foot - [0, 0, _UNDERFOOT]
    covered = upward[level][debris.surface.cast(below, np.array([0, 0, 1.0])).face >= 0]
    under = np.append(covered, upward[np.linalg.norm(offsets, axis=1).argmin()])
    if belief.flat and _width(debris) >= belief.flat.size and belief.flat.cleared[under].any():
        return True
    return bool((belief.clearance[under] <= debris.thickness + 1e-6).any())


def _width(debris: Debris) -> float:
    """Metres across a disc of the area of its convex outline in plan, so a washer's diameter."""
    plan = debris.surface.vertices[:, :2] - debris.surface.bounds[0, :2]
    return float(2 * np.sqrt(cv2.contourArea(cv2.convexHull(np.float32(plan))) / np.pi))


@dataclass(frozen=True)
class Miss:
    """An object that no finding matched, or that has cleared surface under it."""

    name: str
    position: list[float]
    """Its true centre."""
    placement: str
    visible: bool
    """Whether some reachable pose can see it."""
    cleared: bool
    """Whether its place was reported clear of objects of its thickness, or of its width."""
    finish: str = "matte"
    size: list[float] = field(default_factory=list)
    """The sides of its box along the map's axes, in metres."""
    index: int = -1
    """Its place in the truth's `objects`."""


def _describe(truth: Truth, index: int, cleared: bool) -> Miss:
    debris = truth.objects[index]
    place = debris.centre.tolist(), debris.placement, truth.visible[index]
    size = np.ptp(debris.surface.bounds, axis=0).tolist()
    return Miss(debris.name, *place, cleared, debris.finish, size, index)


def misses(
    world: Truth, pairs: Mapping[int, int], cloud: ReferenceCloud, belief: Belief
) -> list[Miss]:
    """Every object that is not in `pairs`, which `match_in` gives."""
    is_clear = called_clear if world.sizes.scoring == "standard" else _any_called_clear
    return [
        _describe(world, index, is_clear(world.as_drawn(debris), cloud, belief))
        for index, debris in enumerate(world.objects)
        if index not in pairs
    ]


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
    """Those that the rate counts. `found` and `missed` are of these."""
    found: int
    false: int
    missed: list[str]
    missed_in_cleared: int
    """Of all objects, counted or not."""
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
    hidden: int = 0
    """Objects that the rate leaves out, because no reachable pose can see them."""
    hidden_found: int = 0
    misses: list[Miss] = field(default_factory=list)
    """Every missed object, counted or not."""
    false_positions: list[list[float]] = field(default_factory=list)
    false_by_colour: int = 0
    flat_area: float = 0.0
    """Square metres that were cleared of flat objects."""
    cleared_under: list[Miss] = field(default_factory=list)
    """The `awkward` objects, found or not, whose supporting patch was cleared."""
    overlapped: int = 0
    """Counted objects within 0.1 m of any finding's box, with no one-to-one rule."""
    false_on_objects: list[bool] = field(default_factory=list)
    """For each of `false_positions`, whether that finding's box is within 0.1 m of an object."""

    @property
    def rate(self) -> float:
        return self.found / self.objects if self.objects else float("nan")


@dataclass(frozen=True)
class Mission:
    """The part of a `Score` that does not depend on the belief. A script of views has none."""

    seed: int
    time: float = 0.0
    returned: bool = True
    structure_contacts: int = 0
    object_contacts: int = 0
    wrong_way_passes: int = 0
    position_error: float = math.nan
    nees: float = math.nan


def set_up(
    site: Site, kind: str, settings: Settings, seed: int, baseline: bool = False
) -> tuple[Site, list[Debris]]:
    """The site of one trial, and its objects. The `awkward` set adds known parts to both.

    With `baseline`, the clean space has been visited before.
    """
    site = with_baseline(site, settings, seed) if baseline else site
    anywhere = settings.carrier.kind != "robot"
    objects = place_objects(site, kind, seed, settings.world, _KNOWN_PARTS, anywhere)
    return with_known_parts(site, objects), objects


def run_trial(
    site: Site, kind: str, settings: Settings, seed: int, baseline: bool = False
) -> Score:
    """Place the object set `kind` by `seed`, inspect the site, and score the findings.

    With `baseline`, the clean space has been visited before.
    """
    site, objects = set_up(site, kind, settings, seed, baseline)
    return score_trial(Trial(site, objects, settings, seed), kind, seed)


def score_trial(
    trial: Trial, kind: str, seed: int, on_step: Callable[[], None] = lambda: None
) -> Score:
    """Run a trial that has not begun, and score it. `on_step` is called as each step is scored."""
    world = trial.world
    errors: list[tuple[float, float]] = []
    steps: list[Progress] = []

    def note_step(region: int, time: float) -> None:
        steps.append(score_step(world, kind, trial.detector.belief(), time, region))
        on_step()

    def note_look() -> None:
        errors.append(_pose_error(*trial.robot.slam.estimate(), world.map_from_base))

    result = trial.run(note_step, note_look)
    squared_error, nees = np.mean(errors or [(np.nan, np.nan)], axis=0)
    mission = Mission(
        seed=seed,
        time=world.time,
        returned=result.returned,
        structure_contacts=world.contacts["structure"],
        object_contacts=world.contacts["object"],
        wrong_way_passes=world.wrong_way_passes,
        position_error=float(np.sqrt(squared_error)),
        nees=float(nees),
    )
    return score_belief(world, kind, trial.cloud, trial.detector.belief(), mission, steps)


def score_step(truth: Truth, kind: str, belief: Belief, time: float, region: int) -> Progress:
    """The score of the belief at the end of a step, `time` seconds into the mission."""
    pairs, counts = match_in(truth, belief.findings, kind), counted(truth, kind)
    found, false = sum(counts[index] for index in pairs), len(belief.findings) - len(pairs)
    return Progress(time, region, found, false, belief.coverage)


def score_belief(
    truth: Truth,
    kind: str,
    cloud: ReferenceCloud,
    belief: Belief,
    mission: Mission,
    steps: Sequence[Progress] = (),
) -> Score:
    """Score a final `belief` over the patches of `cloud`, for the object set `kind`."""
    pairs, counts = match_in(truth, belief.findings, kind), counted(truth, kind)
    found, missed = sum(counts[index] for index in pairs), misses(truth, pairs, cloud, belief)
    false = [i for i in range(len(belief.findings)) if i not in pairs.values()]
    overlaps = _overlaps(truth.objects, belief.findings)
    return Score(
        **asdict(mission),
        objects=sum(counts),
        found=found,
        false=len(false),
        missed=[o.name for i, o in enumerate(truth.objects) if counts[i] and i not in pairs],
        missed_in_cleared=sum(miss.cleared for miss in missed),
        confidences=[(f.confidence, i not in false) for i, f in enumerate(belief.findings)],
        coverage=belief.coverage,
        steps=list(steps),
        hidden=len(counts) - sum(counts),
        hidden_found=len(pairs) - found,
        misses=missed,
        false_positions=[belief.findings[i].position.tolist() for i in false],
        false_by_colour=sum(belief.findings[i].by_colour for i in false),
        flat_area=float(cloud.areas[belief.flat.cleared].sum()) if belief.flat else 0.0,
        cleared_under=[
            _describe(truth, index, True)
            for index, debris in enumerate(truth.objects)
            if debris.support and belief.cleared[debris.support.patch(cloud)]
        ],
        overlapped=int(np.sum(overlaps.any(axis=1) & np.array(counts, bool))),
        false_on_objects=[bool(overlaps[:, i].any()) for i in false],
    )


def _overlaps(objects: Sequence[Debris], findings: Sequence[Finding]) -> Array:
    """Whether the box of each of F findings comes within reach of each of N objects, (N, F)."""
    centres = np.reshape([finding.position for finding in findings], (-1, 3))
    halves = np.reshape([finding.size for finding in findings], (-1, 3)) / 2
    gaps = [np.abs(o.surface.closest(centres)[0] - centres) - halves for o in objects]
    distances = np.linalg.norm(np.reshape(gaps, (len(objects), len(findings), 3)).clip(0), axis=2)
    return distances <= _BOX_REACH


def _pose_error(estimate: Array, covariance: Array, truth: Array) -> tuple[float, float]:
    """The squared position error, and the normalised squared error on the plane."""
    twist = difference(estimate, truth)
    planar = twist[_PLANAR]
    nees = planar @ np.linalg.solve(covariance[np.ix_(_PLANAR, _PLANAR)], planar)
    return float(twist[3:] @ twist[3:]), float(nees)
