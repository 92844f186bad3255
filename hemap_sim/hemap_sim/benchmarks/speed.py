"""`hemap bench speed`: each fast stage beside a plain version, and how a mission scales."""

from __future__ import annotations

import math
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_common.geometry.poses import Pose2D, perturb
from hemap_common.sensors.camera import Camera
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import Frame, View
from hemap_estimation.slam.ekf import pose_covariance
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.viewpoints.visibility import VisibilityScorer
from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.benchmarks.stages.chain_speed import compare_solvers
from hemap_sim.benchmarks.stages.colour_speed import colour_cost
from hemap_sim.benchmarks.stages.localisation_speed import core_share
from hemap_sim.benchmarks.stages.plain import score_each_in_turn
from hemap_sim.scene.objects import place_objects
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World
from hemap_site.builtin import larger_tank
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FINE_CAMERA = Camera.from_fov(848, 480, math.radians(87), math.radians(58))
PARTS = ("stages", "localisation", "colour", "scaling")


@dataclass(frozen=True)
class _Stage:
    name: str
    seconds: float
    plain_seconds: float
    difference: float | None
    """Between the two results; None where the plain version is only a yardstick."""


@dataclass(frozen=True)
class _Mission:
    name: str
    floor_area: float
    steps: int
    seconds_a_step: float
    peak_gigabytes: float


def run(request: Request, parts: Sequence[str] = ()) -> Result:
    """The named `PARTS`; all by default. Nothing runs in parallel, so that timings hold."""
    site, parts = request.site_or_builtin(), parts or PARTS
    stages, missions = [], []
    if "stages" in parts:
        stages = [_chain(request), *_waypoints(site, request), _detector(site, request)]
    if "scaling" in parts:
        steps, factor = (1, 2) if request.quick else (35, 10)
        missions = [
            _mission("as given", site, steps, request.seed),
            _mission(f"{factor} times the steps", site, factor * steps, request.seed),
            _mission(f"{factor} times the area", larger_tank(site, factor), steps, request.seed),
        ]
    rows = [
        [s.name, s.seconds, s.plain_seconds, s.plain_seconds / s.seconds, s.difference]
        for s in stages
    ]
    tables = [
        Table(site.name, ["Stage", "Seconds", "Plain version", "Speed-up", "Difference"], rows),
        Table(
            "Simulated missions",
            ["Mission", "Floor (m2)", "Steps", "CPU seconds a step", "Peak memory so far (GB)"],
            [list(asdict(mission).values()) for mission in missions],
        ),
    ]
    data: dict[str, Any] = {
        "stages": list(map(asdict, stages)),
        "missions": list(map(asdict, missions)),
    }
    if "localisation" in parts:
        share = data["localisation"] = core_share(site, 2 if request.quick else 120, request.seed)
        columns = ["Odometry (Hz)", "Scans (Hz)", "Share of a core"]
        tables.append(Table("Localisation with no tags", columns, [[20, 5, share]]))
    if "colour" in parts:
        costs = data["colour"] = _colour(site, request)
        columns = ["Floor (m2)", "Seconds a frame", "Pictured (m2)", "Baseline (MB)", "Peak (GB)"]
        tables.append(Table("Colour, with a baseline", columns, [[*r.values()] for r in costs]))
    return Result(
        [t for t in tables if t.rows], data, lambda figure: _draw(figure, stages, missions)
    )


def _colour(site: Site, request: Request) -> list[dict[str, float]]:
    frames, spacing = (2, 3.0) if request.quick else (60, 0.5)
    return [
        asdict(colour_cost(own, frames, spacing, request.seed)) | {"peak_gigabytes": _peak()}
        for own in ([site] if request.quick else [site, larger_tank(site, 10)])
    ]


def _peak() -> float:
    """Gigabytes that this process has held at once."""
    unit = 1e9 if sys.platform == "darwin" else 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def _chain(request: Request) -> _Stage:
    both = compare_solvers(3 if request.quick else 10, request.seed)
    difference = abs(both.fast_objective - both.plain_objective)
    return _Stage(
        f"REMC, {both.regions} regions", both.fast_seconds, both.plain_seconds, difference
    )


def _waypoints(site: Site, request: Request) -> list[_Stage]:
    settings, rng = Settings(), np.random.default_rng(request.seed)
    robot = WheeledRobot(site, settings)
    scorer = VisibilityScorer(robot, site.patches)
    entropy = make_detector(site, site.patches, settings).entropy()
    cells = np.arange(len(robot.router.points))
    places = scorer.candidates(cells, rng).reshape(-1, len(robot.directions), 3)
    nearest = np.argsort(np.hypot(*(places[:, 0, :2] - site.start[:2]).T))
    poses = places[
        nearest[: 2 if request.quick else math.ceil(1000 / len(robot.directions))]
    ].reshape(-1, 3)
    score_each_in_turn(robot, scorer, poses[:1], entropy)  # Builds the ray-casting scene.
    plain_seconds, plain = _timed(score_each_in_turn, robot, scorer, poses, entropy)
    stages = []
    for visit in ("first visit", "later visits"):
        seconds, gains = _timed(scorer.score, poses, entropy)
        difference = float(np.abs(gains - plain).max() / plain.max())
        name = f"Scoring {len(poses):,} waypoints, {visit}"
        stages.append(_Stage(name, seconds, plain_seconds, difference))
    return stages


def _detector(site: Site, request: Request) -> _Stage:
    settings, rng = Settings(), np.random.default_rng(request.seed)
    world = World(site, place_objects(site, "tools", request.seed), settings, request.seed)
    detector = make_detector(site, site.patches, settings)
    cells = site.grid.centres(
        *np.nonzero((site.grid.region >= 0) & (site.grid.wall_distance > 0.25))
    )
    covariance, timings = pose_covariance(0.005, 0.01), []
    for x, y in rng.choice(cells, 3 if request.quick else 41):
        world.true_pose = Pose2D(x, y, rng.uniform(-np.pi, np.pi))
        pose = perturb(world.map_from_camera, rng.multivariate_normal(np.zeros(6), covariance))
        view = View(Frame(0, world.depth(_FINE_CAMERA), _FINE_CAMERA), pose, covariance)
        rays = _FINE_CAMERA.rays() @ pose[:3, :3].T
        timings.append(
            [_timed(detector.update, view)[0], _timed(site.surface.cast, pose[:3, 3], rays)[0]]
        )
    update, cast = np.mean(timings[1:], axis=0)
    return _Stage("Detector update, 848 x 480, beside a bare ray cast", update, cast, None)


def _mission(name: str, site: Site, steps: int, seed: int) -> _Mission:
    settings = Settings.profile("default", {"mission.steps": steps})
    trial = Trial(site, place_objects(site, "tools", seed), settings, seed)
    start = time.process_time()
    trial.run()
    seconds, steps = time.process_time() - start, trial.planner.steps
    return _Mission(name, site.floor_area, steps, seconds / steps, _peak())


def _draw(figure: Figure, stages: Sequence[_Stage], missions: Sequence[_Mission]) -> None:
    left, right = figure.subplots(1, 2)
    rows = np.arange(len(stages))
    left.barh(rows - 0.2, [stage.seconds for stage in stages], 0.4, label="HEMaP")
    left.barh(rows + 0.2, [stage.plain_seconds for stage in stages], 0.4, label="plain version")
    left.set(xscale="log", xlabel="Seconds", yticks=rows, yticklabels=[s.name for s in stages])
    left.legend()
    right.barh([m.name for m in missions], [m.seconds_a_step for m in missions])
    right.set(xlabel="CPU seconds a step")
    left.invert_yaxis()
    right.invert_yaxis()
