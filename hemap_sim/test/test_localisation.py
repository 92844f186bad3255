"""Localisation on the model, against the simulator's truth and closed forms."""

import math

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, difference
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Frame, Reading
from hemap_estimation.slam import Slam, SlamSettings
from hemap_estimation.slam.depth_odometry import DepthOdometry
from hemap_estimation.slam.matching import match
from hemap_estimation.slam.sweep import Sweep
from hemap_planner.mission import Waypoint
from hemap_sim.driver_faults import swept_scan
from hemap_sim.scene.objects import Debris
from hemap_sim.scene.structure.bend import Bend, dice
from hemap_sim.scoring import run_trial
from hemap_sim.sensors.rig import DEPTH_CAMERA, LIDAR_HEIGHT, Sensors, lidar_scan
from hemap_sim.settings import FIELD, WORN, Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World
from hemap_site.tags.layout import TagLayout

NO_TAGS = TagLayout("36h11", 0.16, ())
CORRIDOR = merge([box((0, y, 0.5), (40, 0.02, 1)) for y in (-0.6, 0.6)])


def matched(model, real, truth, guess, seed=0):
    ranges = Sensors(real, [], NO_TAGS, 1.0, np.random.default_rng(seed)).scan(truth.matrix())
    points = Sweep().points(lidar_scan(ranges))
    return match(model, points, guess.matrix(LIDAR_HEIGHT), 0.05**2 * np.eye(8), 0.008)


def sigma_along(found, axis):
    return math.sqrt(np.linalg.inv(found.a.T @ found.a + 1e-2 * np.eye(8))[axis, axis])


@pytest.mark.parametrize("seed", range(10))
def test_a_scan_pulls_a_wrong_guess_to_the_truth(builtin_site, seed):
    rng, grid = np.random.default_rng(seed), builtin_site.grid
    truth = Pose2D(*rng.choice(grid.centres(*np.nonzero(grid.region >= 0))), rng.uniform(-3, 3))
    guess = Pose2D(*rng.normal(truth, 0.04))
    found = matched(builtin_site.surface, builtin_site.surface, truth, guess, seed)
    assert np.abs(difference(found.map_from_sensor, truth.matrix(LIDAR_HEIGHT))).max() < 0.008


@pytest.mark.parametrize("bend", [0.0, 0.012])
def test_the_residuals_of_scans_tell_bent_plate_from_noise(two_rooms, bend):
    rng, fine = np.random.default_rng(0), dice(two_rooms.surface, 0.15)
    real = Surface(Bend(bend, rng).built(fine.vertices), fine.faces)
    poses = [Pose2D(x, 0.75, x) for x in np.linspace(0.4, 2.6, 20)]
    scans = [matched(two_rooms.surface, real, pose, pose, i) for i, pose in enumerate(poses)]
    sigma = math.sqrt(abs(np.mean([scan.structure_variance for scan in scans])))
    # The pose takes up part of the bend. The noise is 10 mm a beam.
    assert 0.3 * bend <= sigma < max(bend, 0.002)


def test_looks_from_one_place_do_not_average_the_bend_away(two_rooms):
    errors, camera = [], DEPTH_CAMERA.strided(10)
    for seed in range(12):
        settings = Settings.profile("default", WORN | {"world.bend": 0.015, "world.spread": 0.0})
        world = World(two_rooms, [], settings, seed)
        start, mount = world.start_estimate.matrix(), settings.camera.base_from_camera()
        slam = Slam(NO_TAGS, start, mount, SlamSettings(), model=two_rooms.surface)
        estimator = Estimator(slam)
        for turn_rate in (1.0, 0.0) * 12:
            world.drive(0, turn_rate, 0.5)
            scan = lidar_scan(world.scan())
            frame = Frame(world.time, world.depth(camera), camera)
            odometry = world.odometry.matrix()
            estimator.add(Reading(world.time, odometry, None, frame, turn_rate == 0, scan))
        pose, covariance = slam.estimate()
        error = difference(pose, world.map_from_base)[2:5]
        errors.append(error @ np.linalg.solve(covariance[2:5, 2:5], error))
    # These are the 0.1% and 99.9% points for the mean of 12 chi-squares of 3 degrees of freedom.
    assert 1.28 < np.mean(errors) < 5.67


def test_a_corridor_says_nothing_of_the_way_along_it():
    found = matched(CORRIDOR, CORRIDOR, Pose2D(0, 0.1, 0), Pose2D(0.04, 0.07, 0))
    assert sigma_along(found, 3) > 1 and sigma_along(found, 4) < 0.01
    assert found.map_from_sensor[:2, 3] == pytest.approx((0.04, 0.1), abs=0.005)


def test_neither_a_rough_mesh_nor_an_unknown_box_makes_a_corridor_say_much_more():
    fine = dice(merge([box((0, y, 0.2), (8, 0.02, 0.2)) for y in (-0.6, 0.6)]), 0.03)
    rough = Surface(np.random.default_rng(0).normal(fine.vertices, 0.002), fine.faces)
    cluttered = merge([CORRIDOR, box((0.7, 0.4, 0.15), (0.3, 0.3, 0.3))])
    found = matched(rough, cluttered, Pose2D(0, 0.1, 0), Pose2D(0.04, 0.07, 0))
    assert sigma_along(found, 3) > 0.03
    assert found.map_from_sensor[1, 3] == pytest.approx(0.1, abs=0.006)


def drive(site, commands, sweep=0.0, shove=None):
    """The last pose's error, and the SLAM, after `commands` of 0.2 s each with only a lidar."""
    settings = Settings()
    world = World(site, [], settings, 0)
    start, mount = world.start_estimate.matrix(), settings.camera.base_from_camera()
    slam = Slam(NO_TAGS, start, mount, SlamSettings(), model=site.surface)
    estimator = Estimator(slam)
    for number, command in enumerate(commands):
        if shove and number == len(commands) // 2:
            world.carry(Pose2D(*np.add(world.true_pose, shove)))
        for _ in range(2):
            world.drive(*command, 0.1)
            estimator.add(Reading(world.time, world.odometry.matrix()))
        estimator.add(Reading(world.time, None, scan=lidar_scan(swept_scan(world, sweep))))
    return difference(slam.estimate()[0], world.map_from_base), slam


def test_a_sweep_that_the_scan_does_not_declare_is_learnt(two_rooms):
    error, slam = drive(two_rooms, [(0.05, 0.8)] * 40 + [(0.05, -0.8)] * 40 + [(0, 0)] * 3, 0.2)
    assert slam.sweep.timing.mean == pytest.approx((0.09, 0.2), abs=0.03)
    assert np.abs(error[2:5]).max() < 0.015


def test_a_shove_that_the_wheels_miss_is_made_good(two_rooms):
    error, _ = drive(two_rooms, [(0.1, 0.2)] * 16 + [(0, 0)] * 2, shove=(0.1, -0.12, 0.15))
    assert np.abs(error[2:5]).max() < 0.015


@pytest.mark.parametrize("seed", range(3))
def test_a_plank_that_fills_the_view_is_not_taken_for_the_floor(two_rooms, seed):
    plank = Debris("plank", box((1.5, 0.75, 0.03), (0.1, 0.5, 0.06)), 0.06)
    settings = Settings.profile("default", {"colour.enabled": False})
    trial = Trial(two_rooms.without_tags(), [plank], settings, seed)
    for pose in [(1.0, 0.8, -0.2), (1.1, 0.85, -0.2), (1.2, 0.85, -0.3), (1.25, 0.75, 0)]:
        trial.robot.go_to(Waypoint(Pose2D(*pose)))
        trial.robot.look()
        error = difference(trial.robot.slam.estimate()[0], trial.world.map_from_base)
        assert np.abs(error).max() < 0.015


def test_depth_alone_follows_a_camera_through_a_room(builtin_site):
    world = World(builtin_site, [], Settings(), 0)
    first, odometry = world.map_from_camera, DepthOdometry()
    for _ in range(20):
        odometry.add(world.frame())
        truth = world.map_from_camera
        world.drive(0.2, 0.5, 0.1)
    error = difference(first @ odometry.pose, truth)
    assert np.abs(difference(first, truth)).max() > 0.5
    assert np.abs(error).max() < 0.03


def test_a_field_mission_needs_no_tags(builtin_site):
    settings = Settings.profile("default", {**FIELD, "mission.steps": 4, "colour.enabled": False})
    score = run_trial(builtin_site.without_tags(), "tools", settings, seed=1)
    assert score.position_error < 0.015 and 0.5 < score.nees < 7
    assert score.returned and score.structure_contacts == 0 and score.coverage > 0.3
