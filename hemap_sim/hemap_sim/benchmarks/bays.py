"""A row of identical bays, and missions in which someone carries the robot to another one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_common.geometry.primitives import box, cylinder
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import Reading, View
from hemap_estimation.results import FrameResult
from hemap_sim.scene.objects import place_objects
from hemap_sim.scoring import match_in
from hemap_sim.sensors.rig import DEPTH_CAMERA, LIDAR_ANGLES, LIDAR_HEIGHT, LIDAR_MAX_RANGE
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World
from hemap_site.build import build_site
from hemap_site.reference import reference_cloud
from hemap_site.site import Site
from hemap_site.spec import RegionSpec, SiteSpec, TagsSpec

BAY_LENGTH = 1.6
_WIDTH, _HEIGHT, _PLATE = 1.5, 0.9, 0.012
_DOOR = 0.25, 0.87
_CARRY_TIMES = 3.0, 40.0
_ROOM = 0.2
"""Metres from structure and objects at which the robot is put down, if not in its own pose."""
_TELLING_BEAMS, _TELLING_GAP = 6, 0.15
"""So many of an ideal scan's beams must differ by these metres for a view to tell places apart."""
_VIEW_SLACK = 0.08
"""Metres: a patch is cleared for an object that stands on it, and that may show past an edge."""


@lru_cache(maxsize=2)
def bay_row(count: int = 12) -> Site:
    """It has no tags. Only its two ends tell one bay from another."""
    length = count * BAY_LENGTH
    parts = [box((length / 2, _WIDTH / 2, -_PLATE / 2), (length, _WIDTH, _PLATE))]
    parts += [box((length / 2, y, _HEIGHT / 2), (length, _PLATE, _HEIGHT)) for y in (0, _WIDTH)]
    parts += [_bulkhead(x, 0, _WIDTH) for x in (0, length)]
    regions = []
    for bay in range(count):
        x = bay * BAY_LENGTH
        parts += [_bulkhead(x, 0, _DOOR[0]), _bulkhead(x, _DOOR[1], _WIDTH)] if bay else []
        parts.append(_bulkhead(x + 1.0, _WIDTH - 0.15, _WIDTH))
        parts.append(cylinder((x + 0.25, _WIDTH - 0.2, 0), (x + 0.25, _WIDTH - 0.2, _HEIGHT), 0.04))
        regions.append(RegionSpec(name=str(bay + 1), box=(x, 0, x + BAY_LENGTH, _WIDTH)))
    spec = SiteSpec(
        mesh=Path(f"{count} bays"), start=(0.8, 0.6, 0.0), regions=regions, tags=TagsSpec(poses=[])
    )
    return build_site(spec, merge(parts))


def _bulkhead(x: float, near: float, far: float) -> Surface:
    return box((x, (near + far) / 2, _HEIGHT / 2), (_PLATE, far - near, _HEIGHT))


@dataclass(frozen=True)
class Outcome:
    seed: int
    carry: str
    """One of "none", "same pose" and "any pose"."""
    cleared: float
    """Square metres."""
    cleared_unseen: float
    """Those of them that no frame really showed."""
    findings: int
    false: int
    misplaced: int
    """Frames in the final belief that were put in another bay than their own."""
    losses: int
    delay: float
    """Seconds from the first view that told the places apart to saying so; NaN with none."""
    position_error: float
    """Metres, at the end."""
    lost_at_end: bool
    time: float


def run_carry(count: int, carry: str, settings: Settings, seed: int) -> Outcome:
    """A mission from a random bay of `count`. It is carried at a random moment, as `carry` says."""
    rng = np.random.default_rng([seed, 7])
    site = bay_row(count)
    site = replace(site, start=site.start._replace(x=0.8 + BAY_LENGTH * rng.integers(count)))
    objects = place_objects(site, "tools", seed, settings.world)
    world = World(site, objects, settings, seed)
    carrier = _Carrier(site, world, carry, rng, lambda: trial.robot.place.losses > 0)
    cloud = reference_cloud(site, settings.reference)
    counter = _MisplacedFrameCounter(make_detector(site, cloud, settings), world)
    trial: Trial = Trial(
        site,
        objects,
        settings,
        seed,
        world,
        cloud=cloud,
        detector=counter,
        on_move=carrier.move,
        on_reading=carrier.observe,
    )
    trial.run()
    belief, robot = trial.detector.belief(), trial.robot
    cleared = np.flatnonzero(belief.cleared)
    raised = cloud.points[cleared] + 0.03 * cloud.normals[cleared]
    return Outcome(
        seed,
        carry,
        float(cloud.areas[cleared].sum()),
        float(cloud.areas[cleared[~_ever_seen(site.surface, raised, carrier.cameras)]].sum()),
        len(belief.findings),
        len(belief.findings) - len(match_in(world, belief.findings, "tools")),
        counter.misplaced,
        robot.place.losses,
        min(carrier.said_lost, world.time) - carrier.told,
        math.dist(robot.status().pose[:2], world.true_pose[:2]),
        robot.place.lost,
        world.time,
    )


class _Carrier:
    """Carries the robot once, and notes when the truth would show it, and when the robot does."""

    def __init__(
        self,
        site: Site,
        world: World,
        carry: str,
        rng: np.random.Generator,
        lost: Callable[[], bool],
    ) -> None:
        self._site, self._world, self._lost = site, world, lost
        self._same, self._rng = carry == "same pose", rng
        self._due = math.inf if carry == "none" else rng.uniform(*_CARRY_TIMES)
        self._back: Array | None = None
        """Takes the robot to where it would have been."""
        self.told, self.said_lost = math.nan, math.inf
        self.cameras: list[Array] = []

    def observe(self, reading: Reading) -> None:
        world = self._world
        if reading.frame:
            self.cameras.append(world.map_from_camera)
        if reading.scan and self._back is not None and math.isnan(self.told):
            believed = Pose2D.from_matrix(self._back @ world.true_pose.matrix())
            gaps = np.abs(self._ideal_scan(believed) - self._ideal_scan(world.true_pose))
            self.told = world.time if (gaps > _TELLING_GAP).sum() >= _TELLING_BEAMS else math.nan

    def move(self, _: Pose2D) -> None:
        world = self._world
        if self._lost():
            self.said_lost = min(self.said_lost, world.time)
        if world.time >= self._due:
            before = world.true_pose
            world.carry(self._elsewhere(before))
            self._due, self._back = math.inf, before.matrix() @ invert(world.true_pose.matrix())

    def _elsewhere(self, here: Pose2D) -> Pose2D:
        grid, rng, bays = self._site.grid, self._rng, len(self._site.graph.names)
        outlines = np.vstack([np.empty((0, 2)), *(o.outline for o in self._world.objects)])
        roomy = grid.centres(*np.nonzero((grid.region >= 0) & (grid.wall_distance > _ROOM)))
        while True:
            if self._same:
                pose = here._replace(x=here.x + BAY_LENGTH * int(rng.integers(-bays, bays)))
            else:
                x, y = rng.choice(roomy).tolist()
                pose = Pose2D(x, y, rng.uniform(-math.pi, math.pi))
            inside = _ROOM < pose.x < bays * BAY_LENGTH - _ROOM
            clear = np.hypot(*(outlines - pose[:2]).T).min(initial=np.inf) > _ROOM
            if inside and clear and abs(pose.x - here.x) > 0.99 * BAY_LENGTH:
                return pose

    def _ideal_scan(self, pose: Pose2D) -> Array:
        angles, eye = LIDAR_ANGLES + pose.yaw, np.array([pose.x, pose.y, LIDAR_HEIGHT])
        beams = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        return np.minimum(self._site.surface.cast(eye, beams).distance, LIDAR_MAX_RANGE)


class _MisplacedFrameCounter:
    """Stands in for a detector, and counts in its state the frames that are far out of place."""

    def __init__(self, detector: Detector, world: World) -> None:
        self._detector, self._world, self.misplaced = detector, world, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._detector, name)

    def update(self, view: View) -> FrameResult:
        result = self._detector.update(view)
        gap = math.dist(result.map_from_camera[:2, 3], self._world.map_from_camera[:2, 3])
        self.misplaced += result.used and gap > _ROOM
        return result

    def state(self) -> State:
        return self._detector.state() | {"misplaced": np.array(self.misplaced)}

    def restore(self, state: State) -> None:
        self._detector.restore(state)
        self.misplaced = int(state["misplaced"])


def _ever_seen(surface: Surface, points: Array, cameras: list[Array]) -> Array:
    """Which of points (N, 3) some true pose of the camera had in view, or just beside it."""
    seen = np.zeros(len(points), bool)
    for offset in np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]) * _VIEW_SLACK:
        for pose in cameras:
            left = np.flatnonzero(~seen)
            left = left[DEPTH_CAMERA.project(transform(invert(pose), points[left] + offset))[1]]
            seen[left] = surface.visible(pose[:3, 3], points[left] + offset)
    return seen
