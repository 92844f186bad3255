"""A camera that is held in the air and can pan and tilt: what a hand, a drone and a pole share."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.clustering import components
from hemap_common.geometry.poses import Pose2D
from hemap_planner.carriers.carrier import Carrier, Enclosure, turn_between
from hemap_planner.carriers.free_space import (
    LEAST_ROOM,
    clearance,
    least_along,
    node_spacing,
    sample_nodes,
)
from hemap_planner.carriers.hazards import Hazards
from hemap_planner.mission import CameraPose, Pose, Status, Waypoint
from hemap_planner.routing.roadmap import Roadmap
from hemap_planner.settings import PlannerSettings
from hemap_site.floor.graph import Passage, RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import AT_WALL, faces_up
from hemap_site.site import Site
from hemap_site.space.openings import Opening

_YAWS, _PITCHES = np.linspace(-np.pi, np.pi, 12, endpoint=False), (0.2, 0.6, 1.0, 1.4)
_INFLATION = 0.08
_LOOK_AHEAD, _TRAVEL_PITCH = 0.6, 0.45
"""On a leg of more than these metres the camera faces the way, and tilts down by these radians."""
_NODES_APART = 3
"""Roadmap nodes between the places from which looks are first tried."""
_SWEEP_RATE = 0.06
"""Square metres of upward surface that a sweep covers in a second."""
_FEELERS = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1.0]])
_FEELER_HEIGHT, _FEELER_REACH = 0.015, 0.25
"""Metres above a patch from which rays seek the structure around it, and how far they go."""


class HeldCamera(Carrier):
    """Its body is a sphere about the lens. Its regions are the site's compartments.

    It is put in at one of `entries`. To get to another, it is taken out and carried round.
    """

    directions = np.array([(yaw, pitch) for pitch in _PITCHES for yaw in _YAWS])
    holonomic = True
    base_from_camera = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])

    def __init__(self, site: Site, settings: PlannerSettings) -> None:
        self.site, self.settings, self._radius = site, settings, settings.carrier.radius
        self._transfer = settings.carrier.transfer_time * settings.mission.speed
        nodes = sample_nodes(site, self._radius, settings.waypoints.margin)
        self.entries: dict[str, CameraPose] = {}
        """By an opening's name, the camera's pose when it is put in there."""
        super().__init__(site, settings, self._roadmap(nodes))
        self.start = next(iter(self.entries.values()))
        self._hazards = Hazards(site.space.patches, site.surface)
        self._spacings = node_spacing(site)

    def pose(self, numbers: Sequence[float] | Array) -> CameraPose:
        return CameraPose(*map(float, numbers))

    def map_from_base(self, pose: Pose) -> Array:
        return self.pose(pose).matrix()

    def eyes(self, places: Array) -> Array:
        return places

    def facing(self, place: Array, point: Array) -> CameraPose:
        dx, dy, dz = point - place
        return self.pose([*place, math.atan2(dy, dx), math.atan2(-dz, math.hypot(dx, dy))])

    def region_at(self, points: Array) -> Array:
        regions = self.site.space.region_at(points)
        # A compartment that it cannot enter is inspected, as far as it can be, from the nearest.
        beyond = ~np.isin(regions, self.router.regions)
        if beyond.any():
            regions = np.where(beyond, self.router.regions[self.router.cells(points)], regions)
        return regions

    def patch_regions(self, cloud: ReferenceCloud) -> Array:
        regions, beyond = cloud.region.copy(), ~np.isin(cloud.region, self.router.regions)
        nearest = self.router.tree.query(cloud.points[beyond], eps=1)[1]
        regions[beyond] = self.router.regions[nearest]
        return regions

    def enclosure(self, cloud: ReferenceCloud) -> Enclosure:
        upward, reach = faces_up(cloud.normals), np.full((len(cloud), 5), _FEELER_REACH)
        origins = cloud.points[upward] + _FEELER_HEIGHT * cloud.normals[upward]
        # Level rays would meet a bilge's own slope, so they are turned with it.
        normals = cloud.normals[upward, None]
        rays = _FEELERS - normals * (normals * _FEELERS).sum(axis=2, keepdims=True)
        rays[:, -1] = _FEELERS[-1]
        distance = self.site.surface.cast(origins[:, None], rays).distance
        reach[upward] = distance.clip(max=_FEELER_REACH)
        near = reach < [*[AT_WALL] * 4, _FEELER_REACH]
        return Enclosure(
            reach[:, :4].min(axis=1) < AT_WALL,
            near[:, 4],
            near @ 2 ** np.arange(5),
            reach.mean(axis=1),
        )

    def lattice_spacing(self, region: int) -> float:
        return max(self.settings.waypoints.spacing, _NODES_APART * float(self._spacings[region]))

    def sweep_times(self) -> Array:
        patches = self.site.space.patches
        areas = patches.areas * faces_up(patches.normals)
        return patches.per_region(areas, len(self.graph.names)) / _SWEEP_RATE

    def avoid(self, status: Status) -> None:
        if self._hazards.update(status):
            points = self.router.points
            # An edge passes nearer to an obstacle than its ends do.
            slack = self._spacings[self.router.regions] / 4
            unknown = self._hazards.to_unknown(points) - self._radius
            self.router.set_room(self._room_from_findings(points) - slack, unknown)

    def waypoint(self, start: Pose, goal: Pose) -> Waypoint | None:
        """The via-poses are the corners of a path whose straight legs are all clear."""
        here, there = self.place(start), self.place(goal)
        route = self.router.route(self._way_on(here).tolist(), goal)
        if route is None:
            return None
        path = np.vstack([here, route.points, there])
        cuts = [i + 1 for i, leg in enumerate(pairwise(path)) if self.is_transfer(*leg)]
        via: list[CameraPose] = []
        for index, part in enumerate(np.split(path, cuts)):
            corners = self._straightened(part)
            if index:
                via += map(self._entry_for, path[cuts[index - 1] - 1 :][:2])
            # A short first leg needs no look ahead, which would only add a turn.
            first = int(len(corners) > 1 and math.dist(*corners[:2]) <= _LOOK_AHEAD)
            for corner, onward in pairwise(corners[first:]):
                via.append(self._setting_out(corner, onward, (via[-1] if via else start).yaw))
        return Waypoint(goal, tuple(via))

    def seconds(self, start: Pose, goals: Array) -> Array:
        mission = self.settings.mission
        distance = self.router.costs(start, self.router.cells(goals[:, :3]))
        turn = turn_between(np.array(start[3:]), goals[:, 3:]).max(axis=1)
        return np.maximum(distance / mission.speed, turn / mission.turn_rate)

    def duration(self, start: Pose, waypoint: Waypoint) -> float:
        return sum(self.leg_time(*leg) for leg in pairwise([start, *waypoint.via, waypoint.pose]))

    def opening_for(self, place: Array) -> str | None:
        name = self._ways_in[self.router.cells(place)]
        return name if self.site.space.openings else None

    def home(self, pose: Pose) -> CameraPose:
        return self._entry_for(self.place(pose))

    def region_behind(self, opening: Opening) -> int:
        return int(self.site.space.region_at(opening.centre))

    def leg_time(self, start: Pose, end: Pose) -> float:
        """Seconds for one straight leg of a waypoint, on which it turns as it moves."""
        if self.is_transfer(self.place(start), self.place(end)):
            return self.settings.carrier.transfer_time
        mission, turn = self.settings.mission, turn_between(np.array(start[3:]), np.array(end[3:]))
        return max(math.dist(start[:3], end[:3]) / mission.speed, turn.max() / mission.turn_rate)

    def is_transfer(self, start: Array, end: Array) -> bool:
        """Whether the leg between two places (3,) goes round outside, from entry to entry."""
        names = self._entry_at(start), self._entry_at(end)
        return all(names) and names[0] != names[1]

    def is_clear(self, start: Array, end: Array) -> bool:
        """Whether a straight leg between places (3,) comes no nearer to a finding than it may."""
        least = least_along(self._room_from_findings, start, end, self._radius)[0]
        return bool(least >= min(LEAST_ROOM, self._room_from_findings(start[None])[0] - 1e-3))

    @abstractmethod
    def _connect(self, nodes: Array, openings: dict[str, Array]) -> tuple[Array, Array, Array]:
        """Choose `entries` among `openings`, which are places (3,) by name, and join the nodes.

        Returns:
            The nodes (C, 3), their room (C,), and the undirected edges (E, 2).
        """

    def _room_from_structure(self, places: Array) -> Array:
        return clearance(self.site.surface, places) - self._radius

    def _room_from_findings(self, places: Array) -> Array:
        return self._hazards.to_findings(places) - self._radius

    def _room(self, places: Array) -> Array:
        unknown = self._hazards.to_unknown(places) - self._radius
        known = np.minimum(self._room_from_structure(places), self._room_from_findings(places))
        # As in the search, space that may hold something is avoided, but is not barred.
        return np.minimum(known, unknown.clip(LEAST_ROOM))

    def _entry_at(self, place: Array) -> str | None:
        """The name of the entry that is at exactly this place (3,), if any is."""
        return next((n for n, at in self.entries.items() if math.dist(at[:3], place) < 1e-6), None)

    def _entry_for(self, place: Array) -> CameraPose:
        return self.entries[self._ways_in[self.router.cells(place)]]

    def _enter(self, name: str, place: Array) -> None:
        """Add an entry, at which the camera looks at the middle of its compartment's bottom."""
        space = self.site.space
        low, high = space.compartments[int(space.region_at(place))].bounds
        self.entries[name] = self.facing(place, np.append((low + high)[:2] / 2, low[2]))

    def _openings(self) -> list[Opening]:
        """Those that are named; else the hatches; else, in a model with no hatch, all."""
        space, names = self.site.space, self.settings.carrier.opening_names
        named = [space.opening(name) for name in names]
        offered = named or list(space.hatches or space.openings)
        room = self._room_from_structure(np.reshape([o.centre for o in offered], (-1, 3)))
        narrow = [o.name for o, own in zip(offered, room, strict=True) if own < LEAST_ROOM]
        if narrow and (named or len(narrow) == len(offered)):
            raise InputError(
                f"A body of {self._radius:g} m radius does not pass {', '.join(narrow)} of the "
                f"site '{self.site.name}' with {LEAST_ROOM:g} m to spare. Name another opening, or "
                "set a smaller carrier.radius."
            )
        return [opening for opening in offered if opening.name not in narrow]

    def _roadmap(self, nodes: Array) -> Roadmap:
        nodes, room, pairs = self._connect(nodes, {o.name: o.centre for o in self._openings()})
        gates = KDTree(nodes).query([entry[:3] for entry in self.entries.values()])[1]
        outside = np.reshape(list(combinations(gates, 2)), (-1, 2)).astype(int)
        pairs = pairs[~np.isin(pairs, gates).all(axis=1)]
        labels = components(len(nodes), pairs)
        transfers = np.append(np.zeros(len(pairs)), np.full(len(outside), self._transfer))
        pairs = np.vstack([pairs, outside])
        kept = np.isin(labels, labels[gates])
        names = dict(zip(labels[gates], self.entries, strict=True))
        self._ways_in = [names[label] for label in labels[kept]]
        used = kept[pairs[:, 0]]
        pairs, nodes = (np.cumsum(kept) - 1)[pairs[used]], nodes[kept]
        edges, transfers = np.vstack([pairs, pairs[:, ::-1]]), np.tile(transfers[used], 2)
        order = np.argsort(edges[:, 0], kind="stable")
        edges, regions = edges[order].astype(np.int32), self.site.space.region_at(nodes)
        graph, doors = self._passages(nodes, regions, edges)
        layout = nodes, regions, room[kept], edges
        return Roadmap(*layout, graph, doors, _INFLATION, transfers[order])

    def _passages(self, nodes: Array, regions: Array, edges: Array) -> tuple[RegionGraph, Array]:
        """One for each opening at which edges leave a compartment for another, and its middle."""
        space, crossing = self.site.space, edges[regions[edges[:, 0]] != regions[edges[:, 1]]]
        centres = np.reshape([opening.centre for opening in space.openings], (-1, 3))
        nearest = KDTree(centres).query(nodes[crossing[:, 0]])[1]
        rows = np.unique(np.column_stack([regions[crossing], nearest]), axis=0).tolist()
        passages = []
        for source, target, index in rows:
            opening = space.openings[index]
            (x, y, _), (dx, dy, _) = (
                opening.centre.tolist(),
                opening.normal * (1 if opening.source == source else -1),
            )
            passages.append(Passage(source, target, Pose2D(x, y, math.atan2(dy, dx))))
        return RegionGraph(space.names, tuple(passages)), centres[[row[2] for row in rows]]

    def _way_on(self, place: Array) -> Array:
        """The nearest node (3,) to a place with no structure on the way, as a plate may be."""
        router = self.router
        near = router.points[router.tree.query(place, range(1, min(len(router.points), 8) + 1))[1]]
        room = least_along(self._room_from_structure, place, near, self._radius)
        return near[np.argmax(room >= min(LEAST_ROOM, room.max()))]

    def _straightened(self, path: Array) -> Array:
        """The corners (K, 3) of a path, with each shortcut taken that has no less room."""
        room, corners = self._room(path).clip(max=_INFLATION), [0]
        while (first := corners[-1]) < len(path) - 1:
            least = least_along(self._room, path[first], path[first + 1 :], self._radius)
            allowed = least >= 0.9 * np.minimum.accumulate(room[first:])[1:]
            corners.append(first + 1 + np.flatnonzero(allowed).max(initial=0))
        return path[corners]

    def _setting_out(self, corner: Array, onward: Array, yaw: float) -> CameraPose:
        """The pose at a corner: it faces along the next leg, so as to see what is in the way."""
        ahead = self.facing(corner, onward)
        if abs(ahead.pitch) > _PITCHES[-2]:
            return ahead._replace(yaw=yaw, pitch=_PITCHES[-2 if ahead.pitch > 0 else 0])
        return ahead._replace(pitch=min(ahead.pitch + _TRAVEL_PITCH, _PITCHES[-2]))
