"""What a carrier would clear, and how: a whole mission against a model of the detector."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.mission import Pose, Status, Waypoint, run_mission
from hemap_planner.planner.pipeline import Planner
from hemap_planner.viewpoints.targets import smallest_cube
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import MIN_DEPTH, faces_up, share_left

_LIFT = 0.002
_CUBE_TOP = 0.9
"""The share of a cube's side at which the detector probes it."""
_EVIDENCE = (1.3, 1.5, 1.8), (1.0, 0.5, 0.0)
"""A look's least cube over the one to rule out, and the share of the needed evidence it gives."""
_HANGING = 8 / 3
"""The cube that clears a steep face, over the one that clears a ledge."""
_RELIABILITY, _CRAMPED_RELIABILITY = 0.98, 0.6
"""The share of what it sees well that a mission of the field trial clears: in general, for water
takes the rest, and where a cube would all but touch a flange above it."""
_AROUND = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])


class Look(NamedTuple):
    """One place and direction of a mission."""

    pose: Pose
    time: float
    """Seconds after the start."""
    region: int
    opening: str | None
    """By which the carrier went in; None for a robot that begins at the site's start."""


@dataclass(frozen=True, eq=False)
class Forecast:
    chance: Array
    """(N,) that a mission clears each patch of solid objects; 0 where no look would."""
    looks: list[Look]
    seconds: float
    """Until the carrier is back at its start."""


def forecast(carrier: Carrier, cloud: ReferenceCloud, entropy: Array, size: float) -> Forecast:
    """Plan a whole mission by depth in the empty space as drawn, with no sensor and no pose error.

    Args:
        carrier: With the settings that the planner is to use.
        cloud: Its `carrier_cloud`, of N patches.
        entropy: (N,) nats on each patch before any look.
        size: Metres: the side of the cube that must be ruled out to clear a patch.
    """
    ideal = IdealCarrier(carrier, cloud, entropy, size)
    run_mission(Planner(carrier.site, cloud, carrier.settings, carrier=carrier), ideal)
    seen = np.flatnonzero(ideal.cleared)
    surface, middles = carrier.site.surface, (cloud.points + size / 2 * cloud.normals)[seen, None]
    sides = middles + size / 4 * _AROUND
    covered = surface.cast(sides, np.array([0, 0, 1.0])).distance < size
    cramped = (covered & surface.visible(middles, sides, slack=0)).any(axis=1)
    chance = np.zeros(len(cloud))
    chance[seen] = np.where(cramped, _CRAMPED_RELIABILITY, _RELIABILITY)
    return Forecast(chance, ideal.looks, ideal.time)


class IdealCarrier:
    """Implements `Robot`: it arrives where it is sent, and clears what a nominal camera would."""

    def __init__(
        self, carrier: Carrier, cloud: ReferenceCloud, entropy: Array, size: float
    ) -> None:
        """The arguments are those of `forecast`."""
        self._carrier, self._cloud, self._prior, self._size = carrier, cloud, entropy, size
        self._camera, self._upward = carrier.settings.camera.model(), faces_up(cloud.normals)
        self._at_wall = carrier.enclosure(cloud).at_wall
        self._evidence, self._entropy = np.zeros(len(cloud), np.float32), entropy.copy()
        self._areas = cloud.coverage_areas
        self._pose, self.time = carrier.start, 0.0
        self.cleared = np.zeros(len(cloud), bool)
        self.looks: list[Look] = []
        self._note()

    def status(self) -> Status:
        known = self._entropy, self._coverage, np.empty((0, 2))
        return Status(self._pose, self.time, *known, cleared=self.cleared)

    def go_to(self, waypoint: Waypoint) -> bool:
        self.time += self._carrier.duration(self._pose, waypoint)
        self._pose = waypoint.pose
        return True

    def look(self) -> None:
        carrier, place = self._carrier, self._carrier.place(self._pose)
        region = int(carrier.region_at(place))
        self.looks.append(Look(self._pose, self.time, region, carrier.opening_for(place)))
        patches, sizes = self.resolved(carrier.map_from_camera(self._pose))
        needed = np.where(self._upward[patches], self._size, _HANGING * self._size)
        self._evidence[patches] += np.interp(sizes / needed, *_EVIDENCE)
        left = self._prior[patches] * share_left(np.maximum(sizes, self._size / 2))
        self._entropy = self._entropy.copy()
        self._entropy[patches] = np.minimum(self._entropy[patches], left)
        self._note()

    def resolved(self, map_from_camera: Array) -> tuple[Array, Array]:
        """The patches (M,) that a frame shows with the cube on each, and the least cube (M,)."""
        cloud, eye = self._cloud, map_from_camera[:3, 3]
        reach = self._carrier.settings.waypoints.max_range
        near = cloud.near(eye + map_from_camera[:3, 2] * reach / 2, 0.75 * reach)
        near = near[~self.cleared[near] & (self._areas[near] > 0)]
        local = transform(invert(map_from_camera), cloud.points[near])
        near = near[self._camera.project(local)[1] & (local[:, 2] > MIN_DEPTH + self._size)]
        back = eye - cloud.points[near]
        distance = np.linalg.norm(back, axis=1)
        view = distance, np.einsum("ni,ni->n", back, cloud.normals[near]) / distance
        sizes = smallest_cube(*view, self._camera.fx, self._upward[near], self._at_wall[near])
        near, sizes = near[share_left(sizes) < 1], sizes[share_left(sizes) < 1]
        for height in (_LIFT, _CUBE_TOP * self._size):
            probes = cloud.points[near] + height * cloud.normals[near]
            shown = self._carrier.site.surface.visible(eye, probes)
            near, sizes = near[shown], sizes[shown]
        return near, sizes

    def _note(self) -> None:
        self.cleared = self._evidence >= 1
        self._coverage = float(self._areas[self.cleared].sum() / max(self._areas.sum(), 1e-12))
