"""The objects left in a simulated space: placed at random, or read from a file."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml
from hemap_common.geometry.poses import Pose2D, transform
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import CameraSettings
from hemap_sim.field.nooks import NOOKS, Nooks
from hemap_sim.field.resting import skin
from hemap_sim.field.scans import read_scans
from hemap_sim.settings import WorldSettings
from hemap_sim.shapes import CUBE, FLAT, SMALL, TOOLS, Shape
from hemap_site.cad.meshes import read_mesh
from hemap_site.site import Site

OBJECT_SETS = ("tools", "large", "small", "scanned", "flat", "washers", "mixed", "cubes", "none")
_SHAPES = {"tools": TOOLS, "large": TOOLS, "small": SMALL, "flat": FLAT, "cubes": (CUBE,)}
_SHAPES |= {"mixed": TOOLS, "washers": tuple(shape for shape in FLAT if shape.name == "washer")}
_AMONG_TOOLS = "hex key"
_NEAR_STRUCTURE = 0.25
_APART = 0.5
_CUBES, _CUBES_APART = 40, 0.3
"""At this many metres, no finding is within 0.1 m of two cubes."""
_TRIES = 300
_DRIVING_MARGIN = 0.05
_START_GAP, _OBJECT_GAP = 0.2, 0.02
"""Metres from an object's outline to the robot at its start, and to another's."""
_NEAREST_VIEW, _FARTHEST_VIEW = 0.35, 2.0
"""Metres between which an object on the floor is in view of the camera."""


@dataclass(frozen=True, eq=False)
class Debris:
    """One object, in the map frame."""

    name: str
    surface: Surface
    thickness: float
    """Its smallest dimension, in metres."""
    colour: tuple[int, int, int] = (235, 120, 30)
    placement: str = field(default="given", kw_only=True)
    """How it was placed: on the open "floor", at a "wall", in a "corner", or on a "ledge"."""

    @property
    def centre(self) -> Array:
        return self.surface.bounds.mean(axis=0)

    @cached_property
    def outline(self) -> Array:
        """Points (K, 2) along its edges in plan, at most 5 mm apart."""
        starts = self.surface.corners[..., :2].reshape(-1, 2)
        ends = np.roll(self.surface.corners[..., :2], 1, axis=1).reshape(-1, 2)
        counts = np.ceil(np.hypot(*(ends - starts).T) / 0.005).astype(int).clip(1)
        edge = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) / counts[edge]
        points = starts[edge] + along[:, None] * (ends - starts)[edge]
        return np.unique(np.round(points / 0.003), axis=0) * 0.003


def make_debris(shape: Shape, pose: Pose2D, floor_z: float, scale: float = 1.0) -> Debris:
    """One of `hemap_sim.shapes`, lying at `pose` on a floor at this height."""
    surface = _moved(shape.surface(scale), pose.matrix(floor_z))
    return Debris(shape.name, surface, min(shape.size) * scale, shape.colour)


def place_objects(
    site: Site, kind: str, seed: int, world: WorldSettings | None = None
) -> list[Debris]:
    """Four to six objects of a set, or forty cubes, laid out in the space as it was drawn.

    `mixed` is `tools`, and one of `flat`.
    `world` gives the share in awkward places, which by default is none, and the scans' folder.
    """
    if kind not in OBJECT_SETS:
        raise InputError(f"There is no object set '{kind}'. Choose from: {', '.join(OBJECT_SETS)}.")
    if kind == "none":
        return []
    rng = np.random.default_rng([seed, 1])
    world = world or WorldSettings()
    shapes = read_scans(world.scans) if kind == "scanned" else _SHAPES[kind]
    count, apart, share = int(rng.integers(4, 7)), _APART, world.awkward_objects
    if kind == "cubes":
        count, apart, share = _CUBES, _CUBES_APART, share or 0.5
    rounds = max(2, -(-count // len(shapes)))
    order = np.concatenate([rng.permutation(len(shapes)) for _ in range(rounds)])[:count]
    # Rounded at random, so that the share holds over trials of five objects too.
    awkward = int(share * count + rng.random()) if share else 0
    layout, scale = _Layout(site, rng, apart), 2.0 if kind == "large" else 1.0
    for index in order[:awkward]:
        layout.add_in_nook(shapes[index], scale)
    for index in order[awkward:]:
        layout.add(shapes[index], scale)
    if kind == "mixed":
        layout.add(next(shape for shape in FLAT if shape.name == _AMONG_TOOLS), scale)
    return layout.objects


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str
    mesh: str
    position: tuple[float, float, float]
    yaw: float = 0.0


def read_objects(path: Path) -> list[Debris]:
    """An objects file. Each mesh is in metres, and its origin goes to `position`."""
    objects = []
    for entry in read_yaml(path, list[_Entry]):
        surface = read_mesh(Path(path).parent / entry.mesh)
        x, y, z = entry.position
        thickness = float(np.ptp(surface.bounds, axis=0).min())
        objects.append(
            Debris(entry.name, _moved(surface, Pose2D(x, y, entry.yaw).matrix(z)), thickness)
        )
    return objects


def floor_height(site: Site, points: Array) -> Array:
    """The height (N,) of the floor, or of a low bar on it, at points (N, 2)."""
    above = site.floor_z + site.step_height + 0.005
    origins = np.column_stack([points, np.full(len(points), above)])
    drop = site.surface.cast(origins, np.array([0, 0, -1.0])).distance
    return np.where(drop < site.step_height + 0.03, above - drop, site.floor_z)


def _moved(surface: Surface, pose: Array) -> Surface:
    return Surface(transform(pose, surface.vertices), surface.faces)


class _Layout:
    """Draws places uniformly along the structure until one meets the trial's conditions."""

    def __init__(self, site: Site, rng: np.random.Generator, apart: float) -> None:
        self._site, self._rng, self._apart, grid = site, rng, apart, site.grid
        self._nooks = Nooks(site, rng)
        self.objects: list[Debris] = []
        self._standpoints = grid.centres(*np.nonzero(grid.region >= 0))
        self._edge = grid.centres(*np.nonzero(grid.free & ndimage.binary_dilation(grid.occupied)))
        self._drivable = (grid.region >= 0) & (
            grid.wall_distance > site.robot_radius + _DRIVING_MARGIN
        )

    def add(self, shape: Shape, scale: float) -> None:
        for _ in range(_TRIES if len(self._edge) else 0):
            anchor = self._rng.choice(self._edge)
            # Several tries at one spot, or long objects would shun the cramped places.
            for _ in range(10):
                reach, bearing, yaw = self._rng.uniform(0, [_NEAR_STRUCTURE, 2 * np.pi, 2 * np.pi])
                x, y = anchor + reach * np.array([np.cos(bearing), np.sin(bearing)])
                debris = make_debris(shape, Pose2D(x, y, yaw), self._site.floor_z, scale)
                if self._has_room(debris):
                    rest = floor_height(self._site, debris.outline[::5]).max()
                    debris = make_debris(shape, Pose2D(x, y, yaw), rest, scale)
                    if self._is_visible(debris) and self._leave_way_open(debris):
                        self.objects.append(replace(debris, placement="floor"))
                        return
                    break
        raise self._no_room()

    def add_in_nook(self, shape: Shape, scale: float) -> None:
        """At a wall, in a corner or on a ledge, each as likely. It may be out of sight."""
        lying = make_debris(shape, Pose2D(0, 0, 0), 0, scale)
        points = skin(lying.surface)
        for nook in NOOKS[self._rng.integers(len(NOOKS)) :]:
            for _ in range(_TRIES):
                if (pose := self._nooks.draw(nook, points)) is None:
                    continue
                debris = replace(lying, surface=_moved(lying.surface, pose), placement=nook)
                if self._is_apart(debris) and self._leave_way_open(debris):
                    self.objects.append(debris)
                    return
        raise self._no_room()

    def _no_room(self) -> InputError:
        return InputError(
            f"The site '{self._site.name}' has no room for {len(self.objects) + 1} objects "
            f"{self._apart} m apart beside its structure. Place them with an objects file."
        )

    def _has_room(self, debris: Debris) -> bool:
        grid = self._site.grid
        if not grid.free[grid.cells(debris.surface.vertices)].all():
            return False
        return self._is_apart(debris) and bool(grid.free[grid.cells(debris.outline)].all())

    def _is_apart(self, debris: Debris) -> bool:
        """From the robot's start, and from the other objects."""
        site = self._site
        if np.hypot(*(debris.outline - site.start[:2]).T).min() < site.robot_radius + _START_GAP:
            return False
        for other in self.objects:
            if np.linalg.norm(other.centre - debris.centre) < self._apart:
                return False
            if KDTree(other.outline).query(debris.outline)[0].min() < _OBJECT_GAP:
                return False
        return True

    def _is_visible(self, debris: Debris) -> bool:
        """Whether the middle of its top is in the line of sight of some reachable pose."""
        top = np.append(debris.centre[:2], debris.surface.bounds[1, 2])
        distance = np.hypot(*(self._standpoints - top[:2]).T)
        places = self._standpoints[(distance > _NEAREST_VIEW) & (distance < _FARTHEST_VIEW)][::3]
        eyes = np.column_stack(
            [places, np.full(len(places), self._site.floor_z + CameraSettings().height)]
        )
        return bool(self._site.surface.visible(eyes, top).any())

    def _leave_way_open(self, debris: Debris) -> bool:
        """If the robot can still get around `debris`, note the floor that it takes."""
        grid, covered = self._site.grid, np.zeros_like(self._drivable)
        covered[grid.cells(debris.outline)] = True
        room = ndimage.distance_transform_edt(~covered) * grid.resolution
        drivable = self._drivable & (room > self._site.robot_radius + _DRIVING_MARGIN)
        # Seen from nearby, the floor must not fall into more pieces: a detour does not count.
        nearby = room < 0.6
        if _pieces(drivable & nearby, room > 0.5) > _pieces(self._drivable & nearby, room > 0.5):
            return False
        self._drivable = drivable
        return True


def _pieces(floor: Array, rim: Array) -> int:
    """How many connected parts of `floor` reach `rim`."""
    labels = ndimage.label(floor, np.ones((3, 3)))[0]
    return len(np.unique(labels[floor & rim]))
