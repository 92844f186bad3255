"""Whole missions, and the benchmarks that are made of them."""

import json

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.mission import Waypoint
from hemap_planner.viewpoints.visibility import VisibilityScorer
from hemap_sim.benchmarks import Request, detection, speed
from hemap_sim.benchmarks.stages.plain import score_each_in_turn
from hemap_sim.scene.objects import make_debris
from hemap_sim.scene.shapes import TOOLS
from hemap_sim.scoring import run_trial, score_trial
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial


def steps(count, profile="default", colour=False):
    return Settings.profile(profile, {"mission.steps": count, "colour.enabled": colour})


@pytest.mark.parametrize("colour", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_mission_finds_the_tools_touches_nothing_and_returns(builtin_site, colour):
    score = run_trial(builtin_site, "tools", steps(10, colour=colour), seed=1)
    assert (score.found, score.false, score.returned) == (score.objects, 0, True)
    assert score.structure_contacts == score.object_contacts == score.wrong_way_passes == 0
    assert score.position_error < 0.03
    assert 0.1 < score.nees < 3  # The SLAM allows for bent plate, which this trial lacks.
    assert score.coverage > 0.6


@pytest.mark.parametrize("profile", ["default", "paper"])
@pytest.mark.long
def test_a_seed_gives_the_same_trial(two_rooms, profile):
    first, second = (run_trial(two_rooms, "tools", steps(1, profile), seed=3) for _ in range(2))
    assert first == second


def test_looks_inside_the_horizon_are_tested_at_the_end(two_rooms):
    settings = Settings.profile("paper", {"mission.steps": 1, "slam.horizon": 100})
    score = score_trial(Trial(two_rooms, [], settings, 0), "none", 0)
    assert score.steps[0].coverage == 0 < score.coverage


def test_an_object_below_the_lidar_is_reported_and_driven_around(two_rooms):
    trial = Trial(two_rooms, [make_debris(TOOLS[5], Pose2D(2.1, 0.75, 0), 0)], Settings(), 0)
    assert trial.robot.go_to(Waypoint(Pose2D(2.7, 0.75, 0)))
    assert trial.world.true_pose == pytest.approx((2.7, 0.75, 0), abs=0.08)
    assert trial.world.contacts.total() == 0
    assert len(trial.detector.belief().findings) == 1


def test_an_object_in_the_door_leaves_the_far_room_uncleared(two_rooms):
    level = make_debris(TOOLS[2], Pose2D(1.45, 0.75, np.pi / 2), 0)
    trial = Trial(two_rooms, [level], steps(3), 0)
    score = score_trial(trial, "tools", 0)
    assert (score.found, score.object_contacts, score.returned) == (1, 0, True)
    assert trial.planner.cut_off == [1]
    assert score.coverage < 0.9  # Much of it shows through the door.


def test_shared_sight_lines_give_the_scores_of_casting_from_each_pose(builtin_site):
    rng, robot = np.random.default_rng(0), WheeledRobot(builtin_site, Settings())
    scorer = VisibilityScorer(robot, builtin_site.patches)
    entropy = rng.random(len(builtin_site.patches))
    poses = scorer.candidates(np.flatnonzero(robot.router.regions == 1), rng)[480:600]
    plain = score_each_in_turn(robot, scorer, poses, entropy)
    assert plain.max() > 100
    assert scorer.score(poses, entropy) == pytest.approx(plain, rel=1e-4)


@pytest.mark.long
def test_the_detection_benchmark_scores_every_case(two_rooms, monkeypatch):
    monkeypatch.setattr(detection, "_QUICK_STEPS", 1)
    result = detection.run(Request(two_rooms, quick=True, jobs=1), ["empty", "harsh", "ablation"])
    cases = json.loads(result.json())["cases"]
    assert len(cases) == 10
    assert (cases["no objects"]["rate"], cases["no objects"]["false"]) == (None, 0)
    assert cases["no frames on the move"]["coverage"] < cases["all stages"]["coverage"]
    assert result.plot().startswith(b"\x89PNG")


def test_the_speed_benchmark_compares_equal_results(two_rooms):
    result = speed.run(Request(two_rooms, quick=True), ["stages", "colour"])
    assert result.data["colour"][0]["baseline_megabytes"] > 0
    assert [stage["difference"] < 1e-4 for stage in result.data["stages"][:3]] == [True] * 3
    assert result.plot().startswith(b"\x89PNG")
