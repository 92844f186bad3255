import math
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.chains.sequences import soonest
from hemap_planner.mission import Status, run_mission
from hemap_planner.planner import Planner
from hemap_planner.routing.tsp import shortest_order
from hemap_planner.settings import PlannerSettings
from hemap_planner.viewpoints.stations import Station, in_turn

HEADINGS = WheeledRobot.directions[:, 0]


class Seer:
    """Clears what it sees within 1.2 m, but never the patches `stubborn`."""

    def __init__(self, site, stubborn=False):
        self.site, self.pose, self.time, self.looks = site, site.start, 0.0, []
        self.cleared, self.stubborn = np.zeros(len(site.patches), bool), stubborn

    def status(self):
        patches = self.site.patches
        areas = patches.areas * patches.inspectable
        coverage = areas[self.cleared].sum() / areas.sum()
        entropy = np.where(self.cleared, 1e-5, 1e-3)
        return Status(
            self.pose, self.time, entropy, coverage, np.empty((0, 2)), cleared=self.cleared
        )

    def go_to(self, waypoint):
        for pose in (*waypoint.via, waypoint.pose):
            self.time += math.dist(self.pose[:2], pose[:2]) / 0.2
            self.pose = pose
        return True

    def look(self):
        camera, patches = PlannerSettings().camera, self.site.patches
        pose = self.pose.matrix() @ camera.base_from_camera()
        local = transform(invert(pose), patches.points)
        seen = camera.model().project(local)[1] & (local[:, 2] < 1.2)
        seen &= self.site.surface.visible(pose[:3, 3], patches.points + 0.002 * patches.normals)
        self.cleared = (self.cleared | seen) & ~np.asarray(self.stubborn)
        self.time += 2
        self.looks.append(self.pose)


def planner_for(site, **overrides):
    return Planner(site, site.patches, PlannerSettings.profile("default", overrides))


@pytest.mark.parametrize("strategy", ["hemap", "random", "greedy"])
def test_with_no_step_limit_the_mission_ends_when_nothing_is_left(two_rooms, strategy):
    robot = Seer(two_rooms, stubborn=two_rooms.patches.points[:, 0] < 0.1)
    result = run_mission(planner_for(two_rooms, **{"regions.strategy": strategy}), robot)
    assert (result.reason, result.returned) == ("nothing left to clear", True)
    areas = two_rooms.patches.areas * two_rooms.patches.inspectable * ~robot.stubborn
    assert areas[robot.cleared].sum() > 0.98 * areas.sum()
    assert np.count_nonzero(np.diff([pose.x > 1.5 for pose in robot.looks])) <= 3


class ColourSeer(Seer):
    """Only a standing look shows it flat objects."""

    def __init__(self, site):
        super().__init__(site)
        self.pictured, self.waypoints = self.cleared.copy(), []

    def status(self):
        status, level = super().status(), self.site.patches.normals[:, 2] > 0.99
        flat = level * np.where(self.pictured, 1e-5, 1e-3)
        return replace(status, entropy=status.entropy + flat, flat_entropy=flat)

    def look_as(self, waypoint):
        before, self.cleared = self.cleared, np.zeros_like(self.cleared)
        self.look()
        self.pictured |= self.cleared & (not waypoint.glance)
        self.cleared |= before
        self.waypoints.append(waypoint)


def test_the_robot_stands_only_for_colour_and_that_comes_second(two_rooms):
    run_mission(planner_for(two_rooms), robot := ColourSeer(two_rooms))
    glances = [waypoint.glance for waypoint in robot.waypoints]
    first_round = robot.waypoints[: glances.index(False)]
    assert {waypoint.pose.x > 1.5 for waypoint in first_round} == {False, True}
    floor = two_rooms.patches.inspectable & (two_rooms.patches.normals[:, 2] > 0.99)
    assert robot.pictured[floor].mean() > 0.95


@pytest.mark.parametrize("prices", [{}, {"sweep.solid_price": 1, "sweep.last_price": 1}])
def test_the_robot_seldom_waits_for_the_detector_but_does_before_the_end(two_rooms, prices):
    result = run_mission(planner_for(two_rooms, **prices), robot := ColourSeer(two_rooms))
    assert result.reason == "nothing left to clear"
    assert np.mean([waypoint.go_on for waypoint in robot.waypoints]) > 0.5
    assert not robot.waypoints[-1].go_on


@pytest.mark.parametrize("goal", [0.5, 0.9])
def test_a_close_photo_waits_until_the_site_is_cleared_and_is_not_forgotten(two_rooms, goal):
    class Finder(Seer):
        def status(self):
            return replace(super().status(), findings=np.array([[0.3, 0.3, 0.02, *[0.04] * 3]]))

    plain, finder = Seer(two_rooms), Finder(two_rooms)
    for robot in (plain, finder):
        run_mission(planner_for(two_rooms, **{"mission.coverage_goal": goal}), robot)
    *looks, (x, y, yaw) = finder.looks
    assert looks == plain.looks
    assert yaw == pytest.approx(math.atan2(0.3 - y, 0.3 - x))


def test_work_done_ahead_changes_no_goal_in_the_present_region(two_rooms):
    goals, status = [], Seer(two_rooms).status()
    for ahead in (False, True):
        region = (planner := planner_for(two_rooms)).next_region(status)
        if ahead:
            planner.prepare(status)
        goals.append(planner.pick_waypoint(region, status))
    assert goals[0] == goals[1] is not None


def test_a_short_time_budget_is_shared_between_the_regions(two_rooms):
    robot = Seer(two_rooms)
    run_mission(planner_for(two_rooms, **{"mission.time_budget": 55}), robot)
    assert robot.time <= 55 and {pose.x > 1.5 for pose in robot.looks} == {False, True}


@pytest.mark.parametrize("skipped", [{0}, {1}, {0, 1}])
def test_a_region_that_the_caller_skips_is_not_offered_for_ever(two_rooms, skipped):
    planner, robot, offers = planner_for(two_rooms), Seer(two_rooms), []
    while not (reason := planner.finished(robot.status())) and len(offers) < 100:
        offers.append(region := planner.next_region(robot.status()))
        while region not in skipped and (goal := planner.pick_waypoint(region, robot.status())):
            robot.go_to(goal)
            robot.look()
    names = ", ".join(two_rooms.graph.names[region] for region in sorted(skipped))
    assert reason == f"nothing left to clear; skipped: {names}"
    assert max(map(offers.count, skipped)) <= 5
    assert {int(pose.x > 1.5) for pose in robot.looks} == {0, 1} - skipped


def test_a_restored_sweep_does_not_begin_again(two_rooms):
    first, second, robot = planner_for(two_rooms), planner_for(two_rooms), Seer(two_rooms, True)
    run_mission(first, robot)
    second.restore(first.state())
    looks = len(robot.looks)
    run_mission(second, robot)
    assert len(robot.looks) - looks < 0.1 * looks


@pytest.mark.parametrize("seed", range(8))
def test_the_order_is_the_shortest_of_all_even_with_one_way_costs(seed):
    rng = np.random.default_rng(seed)
    places = rng.random((8, 2))
    costs = np.linalg.norm(places[:, None] - places, axis=2) + 0.3 * rng.random((8, 8))
    orders = np.array([(0, *middle, 7) for middle in permutations(range(1, 7))])
    order = shortest_order(costs, kicks=30)
    assert sorted(order) == list(range(8)) and (order[0], order[-1]) == (0, 7)
    least = costs[orders[:, :-1], orders[:, 1:]].sum(axis=1).min()
    assert costs[order[:-1], order[1:]].sum() == pytest.approx(least)


def test_a_sweep_takes_the_short_dead_end_first():
    corridor = 10.0 * (np.eye(5, k=1) + np.eye(5, k=-1))
    target = np.array([1.0, 0, 1.2, 1, 1])
    assert soonest(np.array([[2, 3], [0, 1]]), 1, target, corridor) == 1


@pytest.mark.parametrize("seed", range(20))
def test_no_order_of_a_stations_looks_turns_less(two_rooms, seed):
    rng = np.random.default_rng(seed)
    places, headings = rng.uniform(1, 2, (2, 2)), rng.choice(len(HEADINGS), 4, replace=False)
    arrival, onward = np.angle(np.diff([(0, 0), *places], axis=0) @ [1, 1j])

    def turning(yaws):
        return np.abs(np.angle(np.exp(1j * np.diff([arrival, *yaws, onward])))).sum()

    looks = in_turn(
        WheeledRobot(two_rooms, PlannerSettings()),
        Pose2D(0, 0, 0),
        places,
        [Station(0, list(headings), 1), Station(1, [0], 1)],
    )
    assert sorted(look.yaw for look in looks) == sorted(HEADINGS[headings])
    least = min(map(turning, permutations(HEADINGS[headings])))
    assert turning([look.yaw for look in looks]) == pytest.approx(least)
