import math
from dataclasses import replace

import numpy as np
import pytest

from hemap_common.errors import HemapError
from hemap_planner.mission import Status, run_mission
from hemap_planner.planner import Planner
from hemap_planner.settings import PlannerSettings


class Teleporter:
    """A robot that is charged for the straight lines between via-poses, and learns 10% a look."""

    def __init__(self, site, refuses=lambda waypoint: False, obstacles=()):
        self.site, self.pose, self.time, self.looks = site, site.start, 0.0, []
        self.refuses, self.obstacles = refuses, np.reshape(obstacles, (-1, 2))

    def status(self):
        entropy = np.full(len(self.site.patches), 1e-3)
        return Status(
            self.pose, self.time, entropy, min(0.1 * len(self.looks), 0.99), self.obstacles
        )

    def go_to(self, waypoint):
        if self.refuses(waypoint):
            return False
        for pose in (*waypoint.via, waypoint.pose):
            self.time += math.dist(self.pose[:2], pose[:2]) / 0.2
            self.pose = pose
        return True

    def look(self):
        self.time += 1
        self.looks.append(self.pose)


def planner_for(site, seed=0, profile="default", **mission):
    overrides = {f"mission.{key}": value for key, value in mission.items()}
    return Planner(site, site.patches, PlannerSettings.profile(profile, overrides), seed)


@pytest.mark.parametrize(("profile", "margin"), [("default", 0.05), ("paper", 0.09)])
def test_each_step_has_two_free_waypoints_in_its_region(two_rooms, profile, margin):
    robot, regions, grid = Teleporter(two_rooms), [], two_rooms.grid
    planner = planner_for(two_rooms, profile=profile, steps=4)
    result = run_mission(planner, robot, lambda region, time: regions.append(region))
    cells = grid.cells(np.array(robot.looks))
    assert grid.region[cells].tolist() == np.repeat(regions, 2).tolist()
    assert grid.wall_distance[cells].min() >= two_rooms.robot_radius + margin
    assert (len(regions), result.reason, result.returned) == (4, "step count reached", True)
    assert robot.pose == two_rooms.start


def test_a_seed_gives_the_same_mission(two_rooms):
    robots = [Teleporter(two_rooms) for _ in range(3)]
    for seed, robot in zip((1, 1, 2), robots, strict=True):
        run_mission(planner_for(two_rooms, seed, "paper", steps=2), robot)
    assert robots[0].looks == robots[1].looks != robots[2].looks


def test_a_coverage_goal_ends_the_mission_at_once(two_rooms):
    robot = Teleporter(two_rooms)
    result = run_mission(planner_for(two_rooms, coverage_goal=0.29), robot)
    assert (len(robot.looks), result.reason, result.returned) == (3, "coverage goal reached", True)


def test_the_robot_is_home_within_its_time_budget(two_rooms):
    robot = Teleporter(two_rooms)
    result = run_mission(planner_for(two_rooms, steps=35, time_budget=70), robot)
    assert (result.reason, result.returned) == ("time budget used", True)
    assert 30 < robot.time <= 70


def test_an_unreachable_waypoint_is_replaced(two_rooms):
    tried = []
    robot = Teleporter(two_rooms, lambda waypoint: tried.append(waypoint.pose) or len(tried) == 3)
    run_mission(planner_for(two_rooms, steps=2), robot)
    assert len(robot.looks) == 4
    assert tried[2] not in robot.looks


def test_a_passage_that_keeps_failing_leaves_the_graph(two_rooms):
    robot, planner = Teleporter(two_rooms, lambda w: bool(w.via)), planner_for(two_rooms, steps=4)
    assert run_mission(planner, robot).returned
    assert (planner.blocked, planner.cut_off) == ([(0, 1), (1, 0)], [1])
    assert len(robot.looks) == 6


def test_an_obstacle_in_the_door_cuts_off_the_room_behind_it(two_rooms):
    robot = Teleporter(two_rooms, obstacles=[[1.5, y] for y in (0.6, 0.75, 0.9)])
    planner = planner_for(two_rooms, steps=2)
    run_mission(planner, robot)
    assert planner.cut_off == [1]
    assert max(pose.x for pose in robot.looks) < 1.5


def test_a_restored_planner_takes_only_the_remaining_steps(two_rooms):
    first, second = planner_for(two_rooms, steps=2), planner_for(two_rooms, steps=3)
    run_mission(first, Teleporter(two_rooms))
    second.restore(first.state())
    run_mission(second, robot := Teleporter(two_rooms))
    assert (second.steps, len(robot.looks)) == (3, 2)


def test_a_strategy_may_not_leave_the_graph(two_rooms):
    planner = planner_for(two_rooms, steps=1)
    planner.strategy.next_region = lambda *_: 7
    with pytest.raises(HemapError, match="no open passage"):
        planner.next_region(Teleporter(two_rooms).status())


def test_with_colour_the_robot_looks_several_ways_from_each_of_its_waypoints(two_rooms):
    robot = Teleporter(two_rooms)
    plain, flat = robot.status, 5e-4 * (two_rooms.patches.normals[:, 2] > 0.95)
    robot.status = lambda: replace(plain(), flat_entropy=flat)
    run_mission(planner_for(two_rooms, steps=1), robot)
    assert len({pose[:2] for pose in robot.looks}) == 2 < len(set(robot.looks)) == len(robot.looks)


@pytest.mark.parametrize("looks", [1, 2])
def test_a_mission_that_ends_lost_is_not_complete(two_rooms, looks):
    robot = Teleporter(two_rooms)
    plain = robot.status
    robot.status = lambda: replace(plain(), lost=len(robot.looks) >= looks)
    result = run_mission(planner_for(two_rooms, steps=1), robot)
    assert (result.reason, result.returned, result.complete) == ("lost", False, False)


def test_a_loss_on_the_way_home_is_not_complete_either(two_rooms):
    def refuses(waypoint):
        if waypoint.pose == two_rooms.start:
            robot.status = lambda: replace(plain(), lost=True)
        return waypoint.pose == two_rooms.start

    plain = (robot := Teleporter(two_rooms, refuses)).status
    assert not run_mission(planner_for(two_rooms, steps=1), robot).complete
    assert run_mission(planner_for(two_rooms, steps=1), Teleporter(two_rooms)).complete
