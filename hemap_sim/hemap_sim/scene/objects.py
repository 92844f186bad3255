"""The objects left in a simulated space: placed at random, or read from a file."""

from dataclasses import replace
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
from hemap_sim.scene.anywhere import AnywhereLayout
from hemap_sim.scene.awkward import place_awkward
from hemap_sim.scene.debris import Debris
from hemap_sim.scene.free_floor import FreeFloor
from hemap_sim.scene.nooks import NOOKS, Nooks
from hemap_sim.scene.resting import skin
from hemap_sim.scene.scans import read_scans
from hemap_sim.scene.shapes import CUBE, FLAT, SMALL, TOOLS, WASHERS, Shape
from hemap_sim.settings import WorldSettings
from hemap_site.cad.meshes import read_mesh
from hemap_site.site import Site

OBJECT_SETS = (
    *("tools", "large", "small", "scanned", "flat", "washers", "mixed", "cubes"),
    *("awkward", "none"),
)
_SHAPES = {"tools": TOOLS, "large": TOOLS, "small": SMALL, "flat": FLAT, "cubes": (CUBE,)}
_SHAPES |= {"mixed": TOOLS, "washers": WASHERS}
_AMONG_TOOLS = "hex key"
_NEAR_STRUCTURE = 0.25
_APART = 0.5
_CUBES, _CUBES_APART = 40, 0.3
"""At this many metres, no finding is within 0.1 m of two cubes."""
_TRIES = 300
_OBJECT_GAP, _CROWDED_GAP = 0.02, 0.2
"""Metres between outlines. The second replaces `_APART` when `world.objects` sets the count."""
_AWKWARD = 20
_NEAREST_VIEW, _FARTHEST_VIEW = 0.35, 2.0
"""Metres between which an object on the floor is in view of the camera."""


def make_debris(shape: Shape, pose: Pose2D, floor_z: float, scale: float = 1.0) -> Debris:
    """One of `hemap_sim.scene.shapes`, lying at `pose` on a floor at this height."""
    surface = _moved(shape.surface(scale), pose.matrix(floor_z))
    return Debris(
        shape.name, surface, min(shape.size) * scale, shape.colour, material=shape.material
    )


def place_objects(
    site: Site,
    kind: str,
    seed: int,
    world: WorldSettings | None = None,
    known_parts: int = 0,
    anywhere: bool = False,
) -> list[Debris]:
    """Four to six objects of a set, forty cubes or twenty `awkward`, in the space as drawn.

    `mixed` is `tools`, and one of `flat`.
    `world` gives another count, the share in awkward places, and the scans' folder.
    Only `awkward` gets `known_parts`: so many boxes that belong there, for objects to touch.
    With `anywhere`, they lie on all surface that can hold them, and not about a robot's floor.
    Raises InputError if `kind` is not in `OBJECT_SETS`, or the site has no room.
    """
    if kind not in OBJECT_SETS:
        raise InputError(f"There is no object set '{kind}'. Choose from: {', '.join(OBJECT_SETS)}.")
    if kind == "none":
        return []
    rng = np.random.default_rng([seed, 1])
    world = world or WorldSettings()
    if kind == "awkward":
        if anywhere:
            raise InputError("The object set 'awkward' is laid out for a robot. Choose another.")
        return place_awkward(site, seed, world.objects or _AWKWARD, known_parts)
    shapes = read_scans(world.scans) if kind == "scanned" else _SHAPES[kind]
    count, apart, share = int(rng.integers(4, 7)), _APART, world.awkward_objects
    if kind == "cubes":
        count, apart, share = _CUBES, _CUBES_APART, share or 0.5
    gap = _OBJECT_GAP
    if world.objects:
        count, apart, gap = world.objects, _CUBES_APART, _CROWDED_GAP
    rounds = max(2, -(-count // len(shapes)))
    order = np.concatenate([rng.permutation(len(shapes)) for _ in range(rounds)])[:count]
    # Rounded at random, so that the share holds over trials of five objects too.
    awkward = int(share * count + rng.random()) if share else 0
    scale = 2.0 if kind == "large" else 1.0
    layout = (_AnywhereLayout if anywhere else _Layout)(site, rng, apart, gap)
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


class _AnywhereLayout:
    """As `_Layout`. A shape that fits nowhere, as a spirit level may in a wing, is left out."""

    def __init__(self, site: Site, rng: np.random.Generator, apart: float, gap: float) -> None:
        self._layout, self._rng = AnywhereLayout(site, rng, apart, gap), rng
        self.objects = self._layout.objects

    def add(self, shape: Shape, scale: float) -> None:
        self._layout.add(make_debris(shape, Pose2D(0, 0, 0), 0, scale))

    def add_in_nook(self, shape: Shape, scale: float) -> None:
        """At an upright or in a corner, each as likely; failing that, in the open."""
        lying, slides = make_debris(shape, Pose2D(0, 0, 0), 0, scale), ("wall", "corner")
        for count in range(self._rng.integers(1, 3), -1, -1):
            if self._layout.add(lying, slides[:count]):
                return


class _Layout:
    """Draws places uniformly along the structure until one meets the trial's conditions."""

    def __init__(self, site: Site, rng: np.random.Generator, apart: float, gap: float) -> None:
        self._site, self._rng, self._apart, grid = site, rng, apart, site.grid
        self._nooks, self._floor, self._gap = Nooks(site, rng), FreeFloor(site), gap
        self.objects: list[Debris] = []
        self._standpoints = grid.centres(*np.nonzero(grid.region >= 0))
        self._edge = grid.centres(*np.nonzero(grid.free & ndimage.binary_dilation(grid.occupied)))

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
                    if self._is_visible(debris) and self._floor.take(debris):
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
                if self._is_apart(debris) and self._floor.take(debris):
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
        if not self._floor.spares_start(debris):
            return False
        for other in self.objects:
            if np.linalg.norm(other.centre - debris.centre) < self._apart:
                return False
            if KDTree(other.outline).query(debris.outline)[0].min() < self._gap:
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
