"""A trial's result, measured against the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, difference
from hemap_estimation.results import Belief, Finding
from hemap_sim.clean_visit import with_baseline
from hemap_sim.objects import Debris, place_objects
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_PLANAR = [2, 3, 4]
_BOX_REACH = 0.1
"""Metres from an object's box within which its finding must be, in the field trial."""
_UNDERFOOT = 0.02
"""Metres of height within which a patch is the one that an object lies on."""


def match_radius(kind: str) -> float:
    """How near to an object's centre its finding must be, in metres."""
    return 0.5 if kind == "large" else 0.35


def match(findings: Sequence[Finding], objects: Sequence[Debris], radius: float) -> dict[int, int]:
    """As many one-to-one pairs as possible, as {object's index: finding's index}."""
    if not findings or not objects:
        return {}
    centres = [debris.centre for debris in objects]
    return _assign(cdist(centres, [finding.position for finding in findings]), radius)


def match_in(world: World, findings: Sequence[Finding], kind: str) -> dict[int, int]:
    """As `match`, for a set of objects by the rule of this world's trial."""
    if world.sizes.scoring == "standard" or not findings or not world.objects:
        return match(findings, world.objects, match_radius(kind))
    positions = np.array([finding.position for finding in findings])
    return _assign(np.array([_box_distances(o, positions) for o in world.objects]), _BOX_REACH)


def counted(world: World, kind: str) -> list[bool]:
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
        return True  # Whatever its contrast, which only the images could tell.
    return bool((belief.clearance[under] <= debris.thickness + 1e-6).any())


def _width(debris: Debris) -> float:
    """Metres across the largest disc that it covers in plan."""
    plan = debris.surface.corners[..., :2] - debris.surface.bounds[0, :2]
    millimetres = np.rint(1000 * plan).astype(np.int32) + 1
    covered = np.zeros(millimetres.max(axis=(0, 1))[::-1] + 2, np.uint8)
    for triangle in millimetres:
        cv2.fillConvexPoly(covered, triangle, (1,))
    return float(2 * cv2.distanceTransform(covered, cv2.DIST_L2, 5).max() - 2) / 1000


@dataclass(frozen=True)
class Miss:
    """An object that no finding matched."""

    name: str
    position: list[float]
    """Its true centre."""
    placement: str
    visible: bool
    """Whether some reachable pose can see it."""
    cleared: bool
    """Whether its place was reported clear of objects of its thickness, or of its width."""


def misses(
    world: World, pairs: Mapping[int, int], cloud: ReferenceCloud, belief: Belief
) -> list[Miss]:
    """Every object that is not in `pairs`, which `match_in` gives."""
    is_clear = called_clear if world.sizes.scoring == "standard" else _any_called_clear
    return [
        Miss(
            debris.name,
            debris.centre.tolist(),
            debris.placement,
            world.visible[index],
            is_clear(world.as_drawn(debris), cloud, belief),
        )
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

    @property
    def rate(self) -> float:
        return self.found / self.objects if self.objects else float("nan")


def run_trial(
    site: Site, kind: str, settings: Settings, seed: int, baseline: bool = False
) -> Score:
    """Place a set of objects by `seed`, inspect the site, and score the findings.

    With `baseline`, the clean space has been visited before.
    """
    site = with_baseline(site, settings, seed) if baseline else site
    objects = place_objects(site, kind, seed, settings.world)
    return score_trial(Trial(site, objects, settings, seed), kind, seed)


def score_trial(trial: Trial, kind: str, seed: int) -> Score:
    """Run a trial that has not begun, and score it."""
    world, counts = trial.world, counted(trial.world, kind)
    errors: list[tuple[float, float]] = []
    steps: list[Progress] = []

    def note_step(region: int, time: float) -> None:
        belief = trial.detector.belief()
        pairs = match_in(world, belief.findings, kind)
        found, false = sum(counts[index] for index in pairs), len(belief.findings) - len(pairs)
        steps.append(Progress(time, region, found, false, belief.coverage))

    def note_look() -> None:
        errors.append(_pose_error(*trial.robot.slam.estimate(), world.map_from_base))

    result = trial.run(note_step, note_look)
    belief = trial.detector.belief()
    pairs = match_in(world, belief.findings, kind)
    found, missed = sum(counts[index] for index in pairs), misses(world, pairs, trial.cloud, belief)
    squared_error, nees = np.mean(errors or [(np.nan, np.nan)], axis=0)
    return Score(
        seed=seed,
        objects=sum(counts),
        found=found,
        false=len(belief.findings) - len(pairs),
        missed=[o.name for i, o in enumerate(world.objects) if counts[i] and i not in pairs],
        missed_in_cleared=sum(miss.cleared for miss in missed),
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
        hidden=len(counts) - sum(counts),
        hidden_found=len(pairs) - found,
        misses=missed,
        false_positions=[
            f.position.tolist() for i, f in enumerate(belief.findings) if i not in pairs.values()
        ],
        false_by_colour=sum(
            f.by_colour for i, f in enumerate(belief.findings) if i not in pairs.values()
        ),
        flat_area=float(trial.cloud.areas[belief.flat.cleared].sum()) if belief.flat else 0.0,
    )


def _pose_error(estimate: Array, covariance: Array, truth: Array) -> tuple[float, float]:
    """The squared position error, and the normalised squared error on the plane."""
    twist = difference(estimate, truth)
    planar = twist[_PLANAR]
    nees = planar @ np.linalg.solve(covariance[np.ix_(_PLANAR, _PLANAR)], planar)
    return float(twist[3:] @ twist[3:]), float(nees)
