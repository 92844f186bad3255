"""A robot among places that look alike."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import merge
from hemap_estimation.observations import Frame, View
from hemap_estimation.place.ledger import Ledger
from hemap_estimation.place.likelihood_field import LikelihoodField, alike
from hemap_estimation.results import Place
from hemap_sim.benchmarks import Request, localisation
from hemap_sim.benchmarks.bays import BAY_LENGTH, bay_row, run_carry
from hemap_sim.sensors.rig import LIDAR_ANGLES, LIDAR_HEIGHT
from hemap_sim.settings import FIELD, Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World
from hemap_site.build import build_site
from hemap_site.spec import SiteSpec, TagsSpec


def steps(count, **others):
    """Colour plays no part in placing the robot, and is slow."""
    return Settings.profile("default", {"mission.steps": count, "colour.enabled": False, **others})


def carried(site, pose, settings):
    """A mission in which the robot is put at `pose` after its first look."""
    warnings = []
    trial = Trial(site, [], settings, 0, warn=warnings.append)
    poses = iter([pose])
    result = trial.run(on_look=lambda: [trial.world.carry(pose) for pose in poses])
    return trial, result, " ".join(warnings)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_lists_the_true_pose_and_its_twin_in_every_inner_bay(seed):
    site, rng = bay_row(8), np.random.default_rng(seed)
    truth = Pose2D(4 * BAY_LENGTH + rng.uniform(0.4, 1.2), rng.uniform(0.3, 1), rng.uniform(-3, 3))
    ranges = World(replace(site, start=truth), [], Settings(), seed).scan()
    ends = ranges[:, None] * np.column_stack([np.cos(LIDAR_ANGLES), np.sin(LIDAR_ANGLES)])
    found = LikelihoodField(site.surface, LIDAR_HEIGHT).search(ends[np.isfinite(ranges)])
    twins = np.array(truth) + np.outer(np.arange(-2, 2), [BAY_LENGTH, 0, 0])
    assert alike(twins, found).any(axis=1).all()


@pytest.mark.parametrize("carry", ["same pose", pytest.param("any pose", marks=pytest.mark.long)])
def test_a_carried_robot_says_so_finds_itself_and_clears_only_what_it_saw(carry):
    outcome = run_carry(6, carry, steps(3, **FIELD), seed=1)
    assert outcome.losses == 1 and outcome.delay <= 5
    assert not outcome.lost_at_end and outcome.position_error < 0.03
    assert outcome.cleared > 1 and outcome.cleared_unseen == outcome.misplaced == 0


@pytest.mark.long
def test_with_no_watch_the_same_carry_gives_evidence_to_the_wrong_bay():
    outcome = run_carry(6, "same pose", steps(3, **FIELD, **{"slam.watch_place": False}), seed=1)
    assert outcome.misplaced > 5


def test_a_robot_that_is_not_where_it_was_told_finds_itself_before_any_evidence(builtin_site):
    site = builtin_site.without_tags()
    trial = Trial(site, [], steps(1), 0)
    trial.world.carry(Pose2D(4.6, 2.8, 2.0))
    assert trial.run().returned
    assert math.dist(trial.world.true_pose[:2], site.start[:2]) < 0.06
    belief = trial.detector.belief()
    assert belief.coverage > 0.1 and not belief.findings


def test_a_symmetric_site_is_inspected_and_the_report_says_what_that_rests_on(two_rooms):
    warnings = []
    trial = Trial(two_rooms.without_tags(), [], steps(1), 0, warn=warnings.append)
    assert trial.run().returned and trial.detector.coverage() > 0.3
    assert "looks the same from another pose" in warnings[0]


def test_a_carry_that_nothing_can_settle_ends_the_mission_with_no_more_evidence(two_rooms):
    trial, result, warnings = carried(two_rooms.without_tags(), Pose2D(2.4, 0.4, 1.0), steps(3))
    assert (result.reason, result.returned) == ("lost", False)
    assert "lost at the end" in warnings
    assert not trial.detector.belief().findings and trial.detector.coverage() < 0.6


def test_tags_settle_that_carry(two_rooms):
    trial, result, _ = carried(two_rooms, Pose2D(2.4, 0.4, 1.0), steps(2))
    assert result.returned and math.dist(trial.world.true_pose[:2], two_rooms.start[:2]) < 0.06


def test_the_camera_tells_apart_rooms_that_differ_only_below_the_lidar(two_rooms_surface):
    spec = SiteSpec(mesh="rooms", start=(0.75, 0.75, 0), tags=TagsSpec(poses=[]))
    site = build_site(spec, merge([two_rooms_surface, box((2.7, 0.3, 0.06), (0.6, 0.6, 0.12))]))
    trial, result, _ = carried(site, Pose2D(2.0, 1.1, 1.0), steps(2))
    assert result.returned and math.dist(trial.world.true_pose[:2], site.start[:2]) < 0.06
    assert not trial.detector.belief().findings


def test_the_report_says_if_the_lidar_never_fitted_the_model(builtin_site):
    warnings, settings = [], steps(1)
    trial = Trial(builtin_site.without_tags(), [], settings, 0, warn=warnings.append)
    trial.world.scan = lambda: 3 + 0.4 * np.sin(7 * LIDAR_ANGLES)
    trial.run()
    assert "never fitted the model" in " ".join(warnings)


@pytest.mark.long
def test_the_benchmark_runs():
    result = localisation.run(Request(bay_row(3), quick=True))
    assert list(result.data["accuracy"]) == ["field, model alone", "field, tags alone"]
    assert result.data["carry"][0]["losses"] == 0 and "Said lost" in result.text()
    assert result.plot().startswith(b"\x89PNG")


class Stamps:
    """A detector whose belief is the stamps that it was given."""

    def __init__(self):
        self.stamps = []

    def update(self, view):
        self.stamps.append(view.frame.stamp)

    def state(self):
        return {"stamps": np.array(self.stamps)}

    def restore(self, state):
        self.stamps = state["stamps"].tolist()


@pytest.mark.parametrize("seed", range(30))
def test_the_ledger_never_keeps_a_revoked_frame_whichever_comes_late(seed):
    rng, detector = np.random.default_rng(seed), Stamps()
    ledger, (sure, lost, found, end) = Ledger(detector), np.sort(rng.choice(100, 4, False)) + 0.5
    places = [
        (sure, Place(confirmed=sure)),
        (lost, Place(True, sure, (sure, lost))),
        (found, Place(False, lost, (sure, found))),
        (100, Place(False, end, (sure, found))),
    ]
    frames = [(stamp, View(Frame(stamp, None, None), None, None)) for stamp in range(100)]
    lag = rng.uniform(-3, 3)
    for _, item in sorted(frames + [(at + lag, p) for at, p in places], key=lambda pair: pair[0]):
        (ledger.note if isinstance(item, Place) else ledger.update)(item)
    ledger.close()
    assert all(stamp < sure or found < stamp < end for stamp in detector.stamps)
    assert set(range(int(sure) - 10 * 4)[:10]) <= set(detector.stamps)


def test_a_loss_is_named_even_if_it_costs_no_frame_but_not_one_from_before_the_run():
    warnings, earlier = [], Place(revoked=(1, 2), losses=1)
    ledger = Ledger(Stamps(), warnings.append, earlier)
    ledger.note(earlier)
    assert not warnings
    ledger.note(Place(True, 5, (5, 6), losses=2))
    assert "carried" in warnings[0]


def test_a_resumed_run_has_only_the_confirmed_evidence():
    before, after = Stamps(), Stamps()
    ledger = Ledger(before)
    for stamp in range(6):
        ledger.note(Place(confirmed=min(stamp - 1, 2)))
        ledger.update(View(Frame(stamp, None, None), None, None))
    after.restore(before.state())
    Ledger(after).restore(ledger.state())
    assert after.stamps == [0, 1, 2]
