"""What the test by colour costs, with a baseline of all of a site's floor."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import View
from hemap_estimation.run.baseline import look_and_shape, picture_of
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.settings import FIELD, Settings
from hemap_sim.world import World
from hemap_site.exclusions.baseline import Baseline, push_baseline
from hemap_site.site import Site

_ROOM = 0.25


@dataclass(frozen=True)
class ColourCost:
    floor_area: float
    seconds_a_frame: float
    """Of one core, on top of what depth takes."""
    pictured_area: float
    baseline_megabytes: float


def colour_cost(site: Site, frames: int, spacing: float, seed: int) -> ColourCost:
    """The baseline is of views `spacing` metres apart, and `frames` others are compared with it."""
    rng, settings, grid = np.random.default_rng(seed), Settings.profile("default", FIELD), site.grid
    places = grid.centres(*np.nonzero((grid.region >= 0) & (grid.wall_distance > _ROOM)))
    lattice = places[np.unique(np.round(places / spacing), axis=0, return_index=True)[1]]
    first, world = make_detector(site, site.patches, settings), World(site, [], settings, seed, 1)
    for x, y in lattice:
        first.update(_view(world, Pose2D(x, y, rng.uniform(-np.pi, np.pi))))
    mosaic = picture_of(state := first.state())
    shown = mosaic.shows(site.patches.points, site.floor_z) & (site.patches.normals[:, 2] > 0.95)
    arrays = look_and_shape(mosaic, state)
    baseline = Baseline(site.fingerprint, "", "", 0, 0, np.empty((0, 3)), arrays)
    with TemporaryDirectory() as folder:
        size = push_baseline(Path(folder), baseline).stat().st_size

    site, world = replace(site, baseline=baseline), World(site, [], settings, seed)
    poses = [Pose2D(x, y, rng.uniform(-np.pi, np.pi)) for x, y in rng.choice(places, frames + 1)]
    views = [_view(world, pose) for pose in poses]
    by_depth = Settings.profile("default", {"colour.enabled": False})
    both, depth = (
        _seconds(make_detector(site, site.patches, s), views) for s in (settings, by_depth)
    )
    area = float(site.patches.areas[shown].sum())
    return ColourCost(site.floor_area, (both - depth) / frames, area, size / 1e6)


def _view(world: World, pose: Pose2D) -> View:
    world.carry(pose)
    frame = world.frame()
    frame.photo()  # Rendered now, and not while the detector is timed.
    return View(frame, world.map_from_camera, pose_covariance(0.005, 0.01))


def _seconds(detector: Detector, views: list[View]) -> float:
    """The first view compiles what it needs, and is not counted."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    detector.update(views[0])
    start = time.process_time()
    for view in views[1:]:
        detector.update(view)
        detector.belief()
    cv2.setNumThreads(threads)
    return time.process_time() - start
