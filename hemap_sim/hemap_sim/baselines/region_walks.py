"""HEMaP in the grid world: one uniformly drawn waypoint in each region that is picked."""

from collections.abc import Callable

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.chains import solve_chain
from hemap_planner.chains.sequences import Timing
from hemap_planner.routing.roadmap import floor_roadmap
from hemap_planner.routing.routes import Router
from hemap_planner.settings import PlannerSettings
from hemap_planner.strategies import Hemap
from hemap_sim.baselines.task import CoverageTask, Trajectory
from hemap_site.site import Site

_ACROSS = 0.52
"""The mean distance between two points of a unit square."""


def published(site: Site, task: CoverageTask, rng: np.random.Generator) -> Trajectory:
    """Each region is one draw from the REMC."""
    transitions = solve_chain(site.graph.adjacency(), task.target).transitions
    return _walk(
        site, task, rng, lambda here, _: rng.choice(len(transitions), p=transitions[:, here])
    )


def default(site: Site, task: CoverageTask, rng: np.random.Generator) -> Trajectory:
    """The chain that knows times, and the sampler that knows the time spent so far.

    As in a sweep, the robot does not stop in a region that is owed nothing.
    """
    strategy, adjacency = Hemap(PlannerSettings(), rng), site.graph.adjacency()
    areas = np.bincount(site.grid.region[task.open_cells]) * site.grid.resolution**2
    dwell = _ACROSS * np.sqrt(areas) / task.speed
    travel = WheeledRobot(
        site, PlannerSettings.profile("default", {"mission.speed": task.speed})
    ).crossing_times()

    def pick(here: int, spent: Array) -> int:
        strategy.timing = Timing(dwell, travel, spent)
        for _ in task.target:
            here = strategy.next_region(here, task.target, adjacency)
            if spent[here] <= task.target[here] * spent.sum():
                break
        return here

    return _walk(site, task, rng, pick)


def _walk(
    site: Site, task: CoverageTask, rng: np.random.Generator, pick: Callable[[int, Array], int]
) -> Trajectory:
    router, spent = Router(floor_roadmap(site)), np.zeros(len(task.target))
    region, legs = int(task.regions(task.start)), [task.start[None]]
    while spent.sum() < task.duration and len(router.points) > 1:
        region = pick(region, spent)
        waypoint = rng.choice(router.points[router.regions == region])
        route = router.route(*(Pose2D(x, y, 0) for x, y in (legs[-1][-1], waypoint)))
        assert route is not None, "a site's regions are strongly connected"
        legs.append(route.points)
        seconds = np.linalg.norm(np.diff(route.points, axis=0), axis=1) / task.speed
        spent = spent + np.bincount(task.regions(route.points[1:]), seconds, len(spent))
    stops = np.cumsum([len(leg) for leg in legs]) - 1
    return Trajectory.at_speed(np.vstack(legs), task.speed, stops)
