"""A wheeled robot on the site's floor, with a fixed camera."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_planner.carriers.carrier import Carrier, Enclosure, turn_between
from hemap_planner.mission import Pose, Status, Waypoint
from hemap_planner.routing.roadmap import floor_roadmap
from hemap_planner.settings import PlannerSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import AT_WALL
from hemap_site.site import Site

_BIN, _BIN_RADIUS = 0.2, 0.15
"""Metres: the squares that obstacles are grouped in for a search, and half their diagonal."""
_IN_PLACE = 0.05
"""Metres: two cells of the grid. A nearer goal takes only a turn."""
_SWEEP_RATE = 0.08
"""Square metres of floor that a sweep covers in a second."""


class WheeledRobot(Carrier):
    """It turns on the spot, and drives forward. Its regions are those of the floor."""

    directions = np.linspace(-np.pi, np.pi, 24, endpoint=False)[:, None]
    holonomic = False

    def __init__(self, site: Site, settings: PlannerSettings) -> None:
        super().__init__(site, settings, floor_roadmap(site))
        self.start, self.base_from_camera = site.start, settings.camera.base_from_camera()
        self._obstacles = np.empty((0, 2))
        self._opening = next(iter(settings.carrier.opening_names), None)
        if self._opening:
            self.start = self._start_under(site.space.opening(self._opening).centre)

    def pose(self, numbers: Sequence[float] | Array) -> Pose2D:
        return Pose2D(*map(float, numbers))

    def map_from_base(self, pose: Pose) -> Array:
        return self.pose(pose).matrix(self.site.floor_z)

    def eyes(self, places: Array) -> Array:
        return np.insert(places, 2, self.site.floor_z + self.settings.camera.height, axis=-1)

    def facing(self, place: Array, point: Array) -> Pose2D:
        dx, dy = point[:2] - place
        return self.pose([*place, math.atan2(dy, dx)])

    def region_at(self, points: Array) -> Array:
        return self.site.grid.region_at(points)

    def patch_regions(self, cloud: ReferenceCloud) -> Array:
        return cloud.region

    def enclosure(self, cloud: ReferenceCloud) -> Enclosure:
        distance, cells = self.site.grid.wall_distance, self.site.grid.cells(cloud.points)
        at_wall = cloud.upward & (distance[cells] < AT_WALL)
        return Enclosure(
            at_wall, np.zeros_like(at_wall), at_wall, ndimage.uniform_filter(distance, 5)[cells]
        )

    def lattice_spacing(self, region: int) -> float:
        return self.settings.waypoints.spacing

    def sweep_times(self) -> Array:
        return np.bincount(self.router.regions) * self.site.grid.resolution**2 / _SWEEP_RATE

    def avoid(self, status: Status) -> None:
        self.set_obstacles(status.obstacles)

    def set_obstacles(self, obstacles: Array) -> None:
        """Replace the points (M, 2) that paths must keep clear of."""
        if np.array_equal(obstacles, self._obstacles):
            return
        router, radius, self._obstacles = self.router, self.site.robot_radius, obstacles.copy()
        room = np.full(len(router.points), np.inf)
        if len(obstacles):
            reach = radius + router.roadmap.inflation
            centres = np.unique(np.round(obstacles / _BIN), axis=0) * _BIN
            found = router.tree.query_ball_point(centres, reach + _BIN_RADIUS)
            near = np.unique(np.concatenate([np.array(cells, int) for cells in found]))
            distance = KDTree(obstacles).query(router.points[near], distance_upper_bound=reach)[0]
            room[near] = distance - radius
        router.set_room(room)

    def waypoint(self, start: Pose, goal: Pose) -> Waypoint | None:
        if (route := self.router.route(start, goal)) is None:
            return None
        return Waypoint(goal, tuple(self.graph.passages[i].via for i in route.passages))

    def seconds(self, start: Pose, goals: Array) -> Array:
        mission = self.settings.mission
        distance = self.router.costs(start, self.router.cells(goals[:, :2]))
        bearing = np.arctan2(goals[:, 1] - start.y, goals[:, 0] - start.x)
        bearing[distance < _IN_PLACE] = start.yaw
        turn = turn_between(start.yaw, bearing) + turn_between(bearing, goals[:, 2])
        return distance / mission.speed + turn / mission.turn_rate

    def duration(self, start: Pose, waypoint: Waypoint) -> float:
        route = self.router.route(start, waypoint.pose)
        # The search's cost counts a tight place several times, but the robot keeps its speed there.
        surplus = (route.cost - route.length) / self.settings.mission.speed if route else 0
        return float(self.seconds(start, np.array([waypoint.pose]))[0] - surplus)

    def opening_for(self, place: Array) -> str | None:
        return self._opening

    def _start_under(self, point: Array) -> Pose2D:
        """The nearest place to a point (3,) with room to turn, facing as at the site's start."""
        room = self.router.room
        roomy = self.router.points[room >= min(self.router.roadmap.inflation, room.max())]
        return self.pose([*roomy[np.hypot(*(roomy - point[:2]).T).argmin()], self.site.start.yaw])
