"""The hand, the drone and the pole, checked against the mesh itself."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_planner.carriers.kinds import make_carrier
from hemap_planner.mission import CameraPose, Status, run_mission
from hemap_planner.planner import Planner
from hemap_planner.planner.forecast import IdealCarrier, forecast
from hemap_planner.regions.team import own_regions
from hemap_planner.settings import PlannerSettings
from hemap_site.builtin import stiffened_tank


@pytest.fixture(scope="module")
def tank():
    return stiffened_tank()


def carrier_in(site, kind, profile="default", others=(), **own):
    overrides = {f"carrier.{name}": value for name, value in {"kind": kind, **own}.items()}
    return make_carrier(site, PlannerSettings.profile(profile, overrides | dict(others)))


@pytest.fixture(scope="module")
def free(tank):
    return carrier_in(tank, "free", radius=0.1)


@pytest.fixture(scope="module")
def pole(tank):
    return carrier_in(tank, "pole", length=1.3, openings="H1, H2")


def status_of(carrier, cleared, findings=()):
    count, boxes = len(carrier.site.space.patches), np.reshape(findings, (-1, 6))
    known = np.ones(count), 0.0, np.empty((0, 2))
    return Status(carrier.start, 0.0, *known, findings=boxes, cleared=np.full(count, cleared))


def swept(carrier, start, waypoint):
    """Points of the lens along a waypoint's legs inside the space."""
    legs = pairwise(np.array([start, *waypoint.via, waypoint.pose])[:, :3])
    return np.vstack([np.linspace(*leg, 200) for leg in legs if not carrier.is_transfer(*leg)])


def gaps(site, points):
    return np.linalg.norm(site.surface.closest(points)[0] - points, axis=1)


def random_trips(carrier, count):
    ends = np.random.default_rng(0).choice(carrier.router.points, (count, 2))
    return [[CameraPose(*end, 0.0, 0.6) for end in pair] for pair in ends]


@pytest.mark.parametrize("pitch", [-0.4, 0.7, math.pi / 2])
def test_a_camera_pose_looks_along_its_heading_and_down_by_its_pitch(free, pitch):
    pose = CameraPose(1.0, 2.0, 3.0, 2.5, pitch)
    right, _, axis = free.map_from_camera(pose)[:3, :3].T
    level = math.cos(pitch)
    assert axis == pytest.approx([level * math.cos(2.5), level * math.sin(2.5), -math.sin(pitch)])
    assert right[2] == pytest.approx(0)
    assert CameraPose.from_matrix(pose.matrix()) == pytest.approx(pose)


def test_a_free_body_gets_between_any_two_places_without_touching(tank, free):
    free.avoid(status_of(free, cleared=True))
    assert free.graph.edges == tank.space.graph.edges
    for start, goal in random_trips(free, 15):
        assert gaps(tank, swept(free, start, free.waypoint(start, goal))).min() > 0.115


def test_a_pole_stays_straight_and_within_its_length_and_is_carried_between_hatches(tank, pole):
    pole.avoid(status_of(pole, cleared=True))
    hatches, transfers = np.array([tank.space.opening(name).centre for name in ("H1", "H2")]), 0
    for start, goal in random_trips(pole, 10):
        waypoint = pole.waypoint(start, goal)
        heads = swept(pole, start, waypoint)[:, None]
        within = np.linalg.norm(heads - hatches, axis=2) <= 1.3
        assert (within & tank.surface.visible(hatches, heads, slack=0)).any(axis=1).all()
        assert gaps(tank, heads[:, 0]).min() > 0.075
        if pole.opening_for(pole.place(start)) != pole.opening_for(pole.place(goal)):
            transfers += 1
            assert pole.duration(start, waypoint) > 60
    assert transfers


def test_a_path_goes_round_a_finding(free):
    start, goal = CameraPose(0.3, 1.0, 0.8, 0, 0.6), CameraPose(1.2, 1.0, 0.8, 0, 0.6)
    free.avoid(status_of(free, True, [0.75, 1.0, 0.8, 0.1, 0.1, 0.1]))
    assert not free.is_clear(free.place(start), free.place(goal))
    points = swept(free, start, free.waypoint(start, goal))
    assert np.linalg.norm((np.abs(points - [0.75, 1.0, 0.8]) - 0.05).clip(0), axis=1).min() > 0.1


def test_low_places_open_up_only_once_the_surface_under_them_is_cleared(tank, free):
    heights = tank.surface.cast(free.router.points, np.array([0, 0, -1.0])).distance
    lowest = []
    for cleared in (False, True):
        free.avoid(status_of(free, cleared))
        lowest.append(np.quantile(heights[free.router.room >= 0.05], 0.01))
    assert lowest[1] < 0.17 and lowest[0] > 0.27


def test_the_sweep_looks_under_the_flanges_of_every_compartment(tank):
    patches = tank.space.patches
    result = forecast(carrier_in(tank, "free"), patches, 10 * patches.areas, 0.03)
    above = tank.surface.cast(patches.points + 0.002 * patches.normals, np.array([0, 0, 1.0]))
    under = patches.upward & (above.distance < 0.2)
    assert under.sum() > 500 and (result.chance[under] > 0).mean() > 0.95
    assert np.average(result.chance, weights=patches.coverage_areas) > 0.96
    assert {look.region for look in result.looks} == {0, 1, 2}


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_a_mission_of_steps_serves_a_held_camera_too(tank, profile):
    carrier, patches = carrier_in(tank, "free", profile, {"mission.steps": 2}), tank.space.patches
    ideal = IdealCarrier(carrier, patches, patches.areas, 0.03)
    assert run_mission(Planner(tank, patches, carrier.settings, carrier=carrier), ideal).returned
    assert len(ideal.looks) == 4 and ideal.status().entropy.sum() < patches.areas.sum()


def test_each_of_a_team_takes_the_compartment_under_its_hatch(tank):
    for hatch in tank.space.hatches:
        member = carrier_in(tank, "free", team="H1,H2,H3", openings=hatch.name)
        assert np.flatnonzero(own_regions(member)).tolist() == [hatch.target]


def test_a_robot_put_in_at_a_hatch_begins_under_it(two_rooms):
    hatch = two_rooms.space.hatches[-1]
    start = carrier_in(two_rooms, "robot", openings=hatch.name).start
    assert math.dist(start[:2], hatch.centre[:2]) < 0.05


@pytest.mark.parametrize(
    ("kind", "own", "message"),
    [
        ("robot", {}, "no level floor"),
        ("free", {"radius": 0.3}, "does not pass H1, H2, H3"),
        ("pole", {"openings": "H9"}, "no opening 'H9'"),
    ],
)
def test_a_carrier_that_cannot_get_in_says_why(tank, kind, own, message):
    with pytest.raises(InputError, match=message):
        carrier_in(tank, kind, **own)


def test_in_a_model_with_no_hatch_the_pole_goes_through_the_manholes(tank):
    manholes = tuple(opening for opening in tank.space.openings if not opening.is_hatch)
    closed = replace(tank, space=replace(tank.space, openings=manholes))
    assert list(carrier_in(closed, "pole", length=0.6).entries) == ["O1", "O2"]
