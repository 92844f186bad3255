import json

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.results import Finding
from hemap_sim import trial
from hemap_sim.baselines.task import CoverageTask, Trajectory
from hemap_sim.benchmarks import Request, Result, Table, graph_world, grid_world, strategies
from hemap_sim.benchmarks.photo_score import score_photos
from hemap_sim.benchmarks.result import half_interval
from hemap_sim.benchmarks.stages.chain_speed import compare_solvers
from hemap_sim.scene.objects import make_debris, place_objects
from hemap_sim.scene.shapes import TOOLS
from hemap_sim.scoring import match, score_trial
from hemap_sim.settings import Settings


def test_tables_and_json_take_any_value():
    table = Table("Title", ["a|b", "c"], [["x\ny", 0.12345], [None, np.float64(1234.5)]])
    data = {"nested": {1: np.array([np.nan, 2.0])}, "count": np.int64(3)}
    result = Result([table], data, lambda figure: figure.suptitle(r"$\oops$"), ["A note."])
    assert result.text().splitlines()[2:] == [
        r"| a\|b | c     |",
        "| ---- | ----- |",
        "| x y  | 0.123 |",
        "| -    | 1234  |",
        "",
        "A note.",
    ]
    expected = {"format": 1, "nested": {"1": [None, 2]}, "count": 3, "notes": ["A note."]}
    assert json.loads(result.json()) == expected
    assert result.plot().startswith(b"\x89PNG")


def test_trials_keep_their_order_across_processes():
    assert Request(jobs=2).run_trials(pow, [(2, k) for k in range(6)]) == [1, 2, 4, 8, 16, 32]


def test_graph_world():
    data = json.loads(graph_world.run(Request(quick=True)).json())
    remc, fmmc = np.array([data["mean_deviation"][method] for method in ("remc", "fmmc")])
    assert len(remc) == 11
    assert remc[0] == fmmc[0]
    assert (np.diff(remc) < 0).all()
    assert (remc[2:] < fmmc[2:]).all()
    assert data["two_regions"]["remc"]["lambda2"] == pytest.approx(-1)
    assert data["three_regions"]["reversible"]["ned"] == pytest.approx(0.6065, abs=1e-4)


def test_sampled_variance_meets_the_markov_chain_limit():
    variance = graph_world._variance(graph_world._paper_adjacency(), walks=2000, seed=0)
    assert variance["measured"][-1] == pytest.approx(variance["clt_markov"][-1], rel=0.08)


def test_grid_world(two_rooms):
    result = grid_world.run(Request(two_rooms, quick=True))
    data = result.data
    assert set(data["mean_deviation"]) > {"hemap", "default", "smc", "hedac", "gesce"}
    assert len({curve[0] for curve in data["mean_deviation"].values()}) == 1
    assert all(curve[-1] < curve[0] for curve in data["mean_deviation"].values())
    assert data["collisions"]["default"] == data["wrong_way"]["default"] == 0
    assert data["collisions"]["hemap"] == data["collisions"]["gesce"] == 0
    assert "Collisions" in result.text()
    assert result.plot("svg").count(b"<image") == 8


def test_grid_world_measures_a_known_path(two_rooms):
    points = np.array([[0.5, 0.3], [2.5, 0.3], [2.5, 0.75], [0.5, 0.75]])
    path = Trajectory.at_speed(points, 0.2, stops=np.arange(4))
    task = CoverageTask(two_rooms.grid, np.array([0.5, 0.5]), points[0], duration=22.5)
    one_way = np.array([[True, False], [True, True]])
    outcome = grid_world._measure(task, one_way, path, np.array([0, 11, 13, 22.5]))
    assert outcome.deviation == pytest.approx(np.sqrt(2) * np.array([1 / 2, 0, 1 / 6, 0]))
    assert (outcome.collisions, outcome.wrong_way) == (1, 1)
    # Through a 2 cm wall, inflated by the robot's radius on each side.
    assert outcome.seconds_in_obstacles == pytest.approx(0.23 / 0.2, abs=0.4)


def test_shorter_missions_are_scored_on_their_own_looks(two_rooms, monkeypatch):
    settings = Settings.profile("paper", {"mission.steps": 2, **strategies._QUICK})
    objects = place_objects(two_rooms, "large", seed=4)
    whole = score_trial(trial.Trial(two_rooms, objects, settings, seed=4), "large", seed=4)
    events, make_detector = [], strategies.make_detector

    def spy(*arguments):
        detector = make_detector(*arguments)
        update = detector.update
        detector.update = lambda view: events.append("look") or update(view)
        return detector

    monkeypatch.setattr(strategies, "make_detector", spy)
    monkeypatch.setattr(strategies, "match", lambda *a: events.append("score") or match(*a))
    outcome = strategies._trial(two_rooms, objects, settings, (1, 2), seed=4)
    assert events == ["look", "look", "score"] * 2
    assert outcome.scores[-1, :2].tolist() == [whole.found, whole.false]


def test_an_object_is_found_if_the_photo_of_any_finding_shows_it(two_rooms):
    objects = [make_debris(TOOLS[0], Pose2D(x, 0.3, 0), 0) for x in (1.2, 2.5)]
    mount = Settings().camera.base_from_camera()
    looks = np.array([Pose2D(0.4, 0.4, yaw).matrix() @ mount for yaw in (0, np.pi / 2)])
    beside, on_a_wall, unseen = (
        Finding(np.array(place), np.zeros(3), 1.0)
        for place in ((1.4, 0.1, 0.1), (0.4, 1.5, 0.2), (2.5, 0.3, 0.05))
    )
    assert score_photos([beside, on_a_wall], looks, two_rooms.surface, objects) == (1, 1)
    assert score_photos([unseen], looks, two_rooms.surface, objects) == (0, 0)


def test_an_interval_is_students():
    assert half_interval(np.array([1.0, 2, 3])) == pytest.approx(4.303 / np.sqrt(3), abs=1e-3)


def test_paired_t_test():
    # Differences 1, 2, 3 have t = sqrt(12); with two degrees of freedom p = 1 - t / sqrt(t^2 + 2).
    assert strategies._paired_t_test(np.array([2, 7, 3]), np.array([1, 5, 0])) == pytest.approx(
        1 - np.sqrt(12 / 14)
    )
    assert strategies._paired_t_test(np.ones(3), np.ones(3)) is None


def test_both_solvers_agree_on_a_grid():
    comparison = compare_solvers(side=3)
    assert comparison.fast_objective == pytest.approx(comparison.plain_objective, abs=1e-4)
