"""What the planner needs to know of whatever carries the camera."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.mission import Pose, Status, Waypoint
from hemap_planner.routing.roadmap import Roadmap
from hemap_planner.routing.routes import Router
from hemap_planner.settings import PlannerSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site
from hemap_site.space.openings import Opening


class Enclosure(NamedTuple):
    """How the structure closes in on each of N patches."""

    at_wall: Array
    """(N,) whether an object on it must be told from an upright."""
    covered: Array
    """(N,) whether it is under a flange that the carrier can choose to look beneath."""
    sides: Array
    """(N,) 0 in the open; else a number that patches share if they are hidden the same way."""
    openness: Array
    """(N,) metres of room about it."""


class Carrier(ABC):
    """A pose is a place, of D numbers, followed by a direction, of A angles.

    A robot's is x, y and yaw. A held camera's is x, y, z, yaw and pitch.
    """

    directions: Array
    """(H, A) radians: the ways to look that are tried at each place. H is at most 64."""
    holonomic: bool
    """Whether it moves any way without turning that way first."""
    one_round = False
    """Whether it is so slow to come back to a region that it should finish each at once."""
    start: Pose
    base_from_camera: Array
    """(4, 4) the optical frame, in the frame of a pose."""

    def __init__(self, site: Site, settings: PlannerSettings, roadmap: Roadmap) -> None:
        self.site, self.settings = site, settings
        self.router, self.graph = Router(roadmap), roadmap.graph
        self.dimensions: int = roadmap.points.shape[1]

    @abstractmethod
    def pose(self, numbers: Sequence[float] | Array) -> Pose:
        """The pose with these D + A numbers."""

    @abstractmethod
    def map_from_base(self, pose: Pose) -> Array:
        """The transform (4, 4) of a pose."""

    @abstractmethod
    def eyes(self, places: Array) -> Array:
        """The points (..., 3) about which the lens turns at places (..., D)."""

    @abstractmethod
    def facing(self, place: Array, point: Array) -> Pose:
        """The pose at `place` (D,) that looks most nearly at `point` (3,)."""

    @abstractmethod
    def region_at(self, points: Array) -> Array:
        """The index of the region nearest to each of points (..., D or 3)."""

    @abstractmethod
    def patch_regions(self, cloud: ReferenceCloud) -> Array:
        """The region (N,) from which it inspects each patch."""

    @abstractmethod
    def enclosure(self, cloud: ReferenceCloud) -> Enclosure:
        """What hides each patch from the places that it reaches."""

    @abstractmethod
    def lattice_spacing(self, region: int) -> float:
        """Metres between the places in a region from which looks are first tried."""

    @abstractmethod
    def sweep_times(self) -> Array:
        """About the seconds (n,) that it takes to inspect each region once."""

    @abstractmethod
    def avoid(self, status: Status) -> None:
        """Keep later paths off the obstacles that are known now."""

    @abstractmethod
    def waypoint(self, start: Pose, goal: Pose) -> Waypoint | None:
        """`goal`, with the via-poses that lead to it from `start`; None when nothing does."""

    @abstractmethod
    def seconds(self, start: Pose, goals: Array) -> Array:
        """The time (K,) of the move to each of the poses `goals` (K, D + A); else infinite."""

    def distances(self, places: Array, others: Array) -> Array:
        """An estimate (P, Q) in metres of the ways between places of one region."""
        return np.linalg.norm(places[:, None] - others, axis=2)

    @abstractmethod
    def duration(self, start: Pose, waypoint: Waypoint) -> float:
        """The seconds that it takes to follow a waypoint that `waypoint` gave."""

    @abstractmethod
    def opening_for(self, place: Array) -> str | None:
        """The name of the opening by which it goes in for a place (D,), if it goes in by one."""

    def home(self, pose: Pose) -> Pose:
        """Where a mission ends that had its last look at `pose`."""
        return self.start

    def region_behind(self, opening: Opening) -> int:
        """The region in which it begins when it goes in by an opening."""
        return int(self.region_at(opening.centre))

    def place(self, pose: Pose) -> Array:
        """The first D numbers of a pose."""
        return np.array(pose[: self.dimensions])

    def map_from_camera(self, pose: Pose) -> Array:
        """The optical frame (4, 4) at a pose."""
        return self.map_from_base(pose) @ self.base_from_camera

    def every_direction(self, places: Array) -> Array:
        """Poses (P H, D + A): each of `directions` at each of places (P, D)."""
        directions = np.tile(self.directions, (len(places), 1))
        return np.hstack([places.repeat(len(self.directions), axis=0), directions])

    def nearest_direction(self, pose: Pose) -> int:
        """The index of the one of `directions` that is nearest to a pose's."""
        return int(np.cos(self.directions - pose[self.dimensions :]).sum(axis=1).argmax())

    @cached_property
    def eye_from_cameras(self) -> Array:
        """The optical frame (H, 4, 4) for each of `directions`, along the map's axes at the eye."""
        origin = np.zeros(self.dimensions)
        poses = [self.pose(pose) for pose in self.every_direction(origin[None])]
        cameras = np.array([self.map_from_camera(pose) for pose in poses])
        cameras[:, :3, 3] -= self.eyes(origin)
        return cameras

    def crossing_times(self) -> Array:
        """Seconds (n, n) from the middle of i through a passage to that of j, as `[j, i]`; or 0."""
        router, count = self.router, len(self.graph.names)
        used = np.unique(router.regions)
        middles = {region: router.points[router.regions == region].mean(axis=0) for region in used}
        times = np.zeros((count, count))
        for passage, door in zip(self.graph.passages, router.roadmap.doors, strict=True):
            ends = np.array([middles[passage.source], middles[passage.target]])
            seconds = self.distances(ends, door[None]).sum() / self.settings.mission.speed
            edge = passage.target, passage.source
            times[edge] = min(times[edge] or math.inf, seconds)
        return times


def turn_between(before: Array | float, after: Array | float) -> Array:
    """The least angle in radians between headings, which broadcast against each other."""
    return np.arccos(np.cos(np.subtract(after, before)))
