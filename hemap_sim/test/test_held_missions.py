"""Missions by hand, drone and pole, with the field trial's errors."""

import numpy as np
import pytest

from hemap_estimation.detector import make_detector
from hemap_planner.carriers.kinds import make_carrier
from hemap_planner.mission import CameraPose, Waypoint
from hemap_planner.planner.forecast import forecast
from hemap_sim.scene.objects import place_objects
from hemap_sim.scene.resting import skin
from hemap_sim.scoring import run_trial
from hemap_sim.settings import FIELD, Settings
from hemap_sim.trial import Trial
from hemap_site.builtin import stiffened_tank


@pytest.fixture(scope="module")
def tank():
    return stiffened_tank()


def settings_for(kind, **others):
    return Settings.profile(
        "default", FIELD | {"carrier.kind": kind, "colour.enabled": False} | others
    )


@pytest.mark.parametrize("seed", range(2))
def test_tools_rest_on_any_surface_and_pierce_no_steel(tank, seed):
    world = settings_for("free", **{"world.objects": 12}).world
    objects = place_objects(tank, "tools", seed, world, anywhere=True)
    assert len(objects) == 12
    for debris in objects:
        points = skin(debris.surface)
        assert tank.surface.visible(points.mean(axis=0), points, slack=0).all()
        assert tank.surface.cast(points, np.array([0, 0, -1.0])).distance.min() < 0.003
    assert max(debris.surface.bounds[0, 2] for debris in objects) > 0.1


def test_the_camera_tracks_itself_through_a_manhole_and_a_restart(tank):
    trial = Trial(tank, [], settings_for("free"), seed=3)
    camera, world = trial.robot, trial.world
    goal = CameraPose(*tank.space.compartments[1].centre, 0.5, 0.6)
    assert camera.go_to(trial.planner.route(camera.status(), goal))
    trial.restore(trial.state())
    assert camera.go_to(Waypoint(goal._replace(yaw=2.0)))
    assert np.linalg.norm(world.map_from_camera[:3, 3] - goal[:3]) < 0.05
    assert world.contacts.total() == 0 and not camera.place.lost


@pytest.mark.parametrize(
    ("kind", "path"),
    [("free", [(0.7, 0.8, -0.2)]), ("pole", [(1.3, 0.8, 0.7), (1.7, 0.8, 0.6), (1.8, 0.8, 1.1)])],
)
def test_a_body_or_a_shaft_that_meets_steel_is_stopped_and_counted(tank, kind, path):
    trial = Trial(tank, [], settings_for(kind, **{"carrier.openings": "H1"}), seed=1)
    # The pole's head can pass the manhole, but its shaft cannot follow it upward.
    *via, goal = (CameraPose(*place, 0, 0.4) for place in path)
    assert not trial.robot.go_to(Waypoint(goal, tuple(via)))
    assert trial.world.contacts["structure"] == 1


def test_a_camera_that_sees_nothing_of_the_model_ends_lost(tank):
    trial = Trial(tank, [], settings_for("free"), seed=1)
    trial.world.depth = lambda camera=None, read=trial.world.depth: (
        0 * (read(camera) if camera else read())
    )
    result = trial.run()
    assert (result.reason, result.complete) == ("lost", False)


def test_the_pole_clears_what_was_forecast(tank):
    settings = settings_for("pole", **{"carrier.openings": "H1", "carrier.length": 1.2})
    patches = tank.space.patches
    prior = make_detector(tank, patches, settings).entropy()
    promise = forecast(make_carrier(tank, settings), patches, prior, 0.03)
    score = run_trial(tank, "none", settings, seed=1)
    assert score.coverage == pytest.approx(
        np.average(promise.chance, weights=patches.coverage_areas), abs=0.03
    )
    assert score.coverage > 0.25 and score.structure_contacts == 0


@pytest.mark.long
def test_a_free_camera_finds_the_tools_in_the_whole_tank(tank):
    score = run_trial(tank, "tools", settings_for("free"), seed=2)
    assert (score.found, score.false, score.missed_in_cleared) == (score.objects, 0, 0)
    assert score.coverage > 0.9 and score.structure_contacts == score.object_contacts == 0
