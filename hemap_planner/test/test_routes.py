import heapq
import math

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.routing.roadmap import floor_roadmap
from hemap_planner.routing.routes import Router, wrong_way
from hemap_planner.settings import PlannerSettings

WEST, EAST = Pose2D(0.4, 0.3, 0), Pose2D(2.6, 1.2, 0)


def a_star(site, start, goal):
    """The textbook search, with the router's price for being near a wall."""
    grid = site.grid
    start, goal = (tuple(map(int, grid.cells(np.array(pose)))) for pose in (start, goal))
    crowding = np.clip(1 - (grid.wall_distance - site.robot_radius) / 0.16, 0, 1)
    queue, done = [(0.0, 0.0, start)], set()
    while queue:
        _, cost, cell = heapq.heappop(queue)
        if cell == goal:
            return cost
        if cell in done:
            continue
        done.add(cell)
        for step in np.ndindex(3, 3):
            after = (cell[0] + step[0] - 1, cell[1] + step[1] - 1)
            if grid.region[after] >= 0 and after not in done:
                total = cost + math.dist(cell, after) * grid.resolution * (
                    1 + 12 * crowding[after] ** 3
                )
                heapq.heappush(
                    queue, (total + math.dist(after, goal) * grid.resolution, total, after)
                )
    return math.inf


def test_routes_cost_what_a_star_finds(two_rooms):
    router, rng = Router(floor_roadmap(two_rooms)), np.random.default_rng(0)
    for ends in rng.choice(router.points, (5, 2)):
        start, goal = (Pose2D(*end, 0) for end in ends)
        assert router.route(start, goal).cost == pytest.approx(a_star(two_rooms, start, goal))


def test_a_route_takes_the_middle_of_a_door(two_rooms):
    route = Router(floor_roadmap(two_rooms)).route(WEST, EAST)
    (passage,) = (two_rooms.graph.passages[index] for index in route.passages)
    assert (passage.source, passage.target) == (0, 1)
    assert route.points[np.abs(route.points[:, 0] - 1.5) < 0.03, 1] == pytest.approx(0.75, abs=0.1)


def test_a_one_way_passage_is_used_one_way(builtin_site):
    edges, router = set(builtin_site.graph.edges), Router(floor_roadmap(builtin_site))
    (passage,) = (p for p in builtin_site.graph.passages if (p.target, p.source) not in edges)
    x, y, yaw = passage.via
    before, after = (Pose2D(x + d * math.cos(yaw), y + d * math.sin(yaw), 0) for d in (-0.3, 0.3))
    forward, back = router.route(before, after), router.route(after, before)
    assert len(forward.passages) == 1
    assert len(back.passages) >= 3
    assert not wrong_way(builtin_site, forward.points)
    assert not wrong_way(builtin_site, back.points)
    assert wrong_way(builtin_site, forward.points[::-1])


def test_obstacles_are_driven_around_until_they_are_withdrawn(two_rooms):
    robot = WheeledRobot(two_rooms, PlannerSettings())
    router, start, goal = robot.router, Pose2D(0.3, 0.75, 0), Pose2D(1.3, 0.75, 0)
    direct = router.route(start, goal).cost
    robot.set_obstacles(np.array([[0.8, 0.75]]))
    assert np.hypot(*(router.route(start, goal).points - [0.8, 0.75]).T).min() > 0.17
    robot.set_obstacles(np.empty((0, 2)))
    assert router.route(start, goal).cost == direct


def test_a_robot_beside_an_obstacle_can_leave_but_not_pass(two_rooms):
    robot = WheeledRobot(two_rooms, PlannerSettings())
    router = robot.router
    robot.set_obstacles(np.column_stack([np.full(20, 1.5), np.linspace(0.45, 1.05, 20)]))
    assert router.route(Pose2D(1.39, 0.75, 0), WEST) is not None
    assert router.route(Pose2D(1.39, 0.75, 0), EAST) is None
    assert router.open_passages(WEST) == []


def test_a_closed_passage_is_closed_both_ways(two_rooms):
    router = Router(floor_roadmap(two_rooms))
    assert router.route(WEST, EAST) is not None
    router.close(0)
    assert router.route(WEST, EAST) is None
    assert router.route(EAST, WEST) is None
