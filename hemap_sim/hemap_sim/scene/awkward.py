"""Random placement of the `awkward` set in any site, whether or not the robot can see the place."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_sim.scene.awkward_shapes import FAMILIES, SMALLEST, log_uniform
from hemap_sim.scene.debris import Debris, Finish, Support
from hemap_sim.scene.free_floor import FreeFloor
from hemap_sim.scene.resting import PLAY, UP, travel
from hemap_sim.scene.shapes import STEEL
from hemap_sim.scene.structure.bend import dice
from hemap_site.site import Site
from hemap_site.spec import KnownPart

_FINISHES: dict[Finish, float] = {"black": 1 / 3, "mirror": 0.1, "matte": 1 - 1 / 3 - 0.1}
_TOUCHING, _AT_WALL, _COVERING, _OUT_OF_VIEW = 0.2, 0.4, 0.08, 0.1
"""The shares of the objects that are slid against another object, are slid against a wall, cover
a whole wall or floor, and are placed with no regard to whether the patch is inspectable."""
_APART = 0.15
"""Metres between objects that do not touch."""
_APPROACH = 0.02
"""Metres from its support at which an object is put down, before it is slid into contact."""
_SLIDE = 0.3
"""Metres: the longest slide towards a wall."""
_TRIES, _SHAPES = 40, 60
"""Places that are tried for one shape, and shapes that are tried for one object."""
_LEVEL = np.array([[math.cos(a), math.sin(a), 0] for a in np.linspace(0, math.tau, 32, False)])


def place_awkward(site: Site, seed: int, count: int, known_parts: int = 0) -> list[Debris]:
    """Place `count` objects in the site's drawing, after `known_parts` boxes that belong there.

    Give those boxes to `with_known_parts`. Raises InputError if the site has no room.
    """
    layout = _Layout(site, np.random.default_rng([seed, 1]))
    for _ in range(known_parts):
        layout.add_known_part()
    for _ in range(count):
        layout.add()
    return layout.objects


def with_known_parts(site: Site, objects: list[Debris]) -> Site:
    """The site, with the bounding box of each known one of `objects` listed as a known part."""
    parts = [
        KnownPart(position=o.centre.tolist(), size=np.ptp(o.surface.bounds, axis=0).tolist())
        for o in objects
        if o.known
    ]
    return replace(site, known_parts=(*site.known_parts, *parts)) if parts else site


class _Layout:
    """Rejection sampling: a placement must fit, rest on its support, and leave the way open."""

    def __init__(self, site: Site, rng: np.random.Generator) -> None:
        self._site, self._rng, self._floor = site, rng, FreeFloor(site)
        self.objects: list[Debris] = []
        upward = site.patches.normals[:, 2]
        self._level, self._upright = upward > 0.98, np.abs(upward) < 0.3
        self._low = site.patches.points[:, 2] < site.floor_z + 0.06

    def add(self) -> None:
        rng = self._rng
        finish = list(_FINISHES)[rng.choice(len(_FINISHES), p=list(_FINISHES.values()))]
        red, green, blue = rng.integers(40, 230, 3).tolist()
        colour = {"black": (15, 15, 15), "mirror": STEEL}.get(finish, (red, green, blue))
        for _ in range(_SHAPES):
            if debris := self._covering() if rng.random() < _COVERING else self._loose():
                self.objects.append(replace(debris, finish=finish, colour=colour))
                return
        raise InputError(
            f"The site '{self._site.name}' has no room for {len(self.objects) + 1} awkward "
            "objects. Ask for fewer."
        )

    def add_known_part(self) -> None:
        size = self._rng.uniform(0.06, 0.2, 3)
        shape = box((0, 0, size[2] / 2), size)
        for _ in range(_TRIES * _SHAPES):
            if (patch := self._patch(self._level & self._low)) is not None:
                pose = _frame(patch.point + PLAY * UP, UP, np.array([1.0, 0, 0]))
                if debris := self._accept("known part", "floor", shape, pose, -UP):
                    self.objects.append(replace(debris, known=True))
                    return

    def _loose(self) -> Debris | None:
        """One random shape in one of its poses, or None if no place was found for it."""
        rng = self._rng
        name = str(rng.choice(list(FAMILIES)))
        draw, poses = FAMILIES[name]
        shape, placement = draw(rng), str(rng.choice(poses))
        if placement == "standing":
            shape = _stood_up(shape, on_long_edge=name == "board" and rng.random() < 0.5)
        points = _samples(shape)
        on_floor = [o for o in self.objects if o.placement in ("floor", "lying", "standing")]
        touching = bool(on_floor) and rng.random() < _TOUCHING
        for _ in range(_TRIES):
            neighbour, down = None, -UP
            if placement == "hanging":
                pose = self._hanging(points)
                down = down if pose is None else -pose[:3, 2]
            elif placement == "leaning":
                pose = self._leaning(points)
            elif touching:
                neighbour = self._neighbour(on_floor)
                pose = self._against(neighbour, points)
            else:
                pose = self._resting(points)
            if pose is not None and (
                debris := self._accept(name, placement, shape, pose, down, neighbour)
            ):
                return debris
        return None

    def _neighbour(self, objects: list[Debris]) -> Debris:
        known = [o for o in objects if o.known]
        chosen = known if known and self._rng.random() < 0.4 else objects
        return chosen[self._rng.integers(len(chosen))]

    def _patch(self, allowed: Array) -> Support | None:
        patches, rng = self._site.patches, self._rng
        if rng.random() > _OUT_OF_VIEW:
            allowed = allowed & patches.inspectable
        if not allowed.any():
            return None
        index = rng.choice(np.flatnonzero(allowed))
        normal, jitter = patches.normals[index], rng.uniform(-0.0125, 0.0125, 3)
        return Support(patches.points[index] + jitter - (jitter @ normal) * normal, normal)

    def _resting(self, points: Array) -> Array | None:
        """On the floor or on a ledge, in the open or flush with the nearest wall."""
        if (patch := self._patch(self._level)) is None:
            return None
        start, wall = patch.point + _APPROACH * UP, None
        if self._rng.random() < _AT_WALL:
            wall = self._towards_wall(start)
        along = self._rng.standard_normal(3) if wall is None else np.cross(wall, UP)
        pose = _frame(start, patch.normal, along)
        if wall is not None and not self._slide(pose, points, wall, _SLIDE):
            return None
        return pose if self._slide(pose, points, -UP, _APPROACH + 0.005) else None

    def _against(self, other: Debris, points: Array) -> Array | None:
        towards = _LEVEL[self._rng.integers(len(_LEVEL))]
        foot = np.append(other.centre[:2], other.surface.bounds[0, 2] + PLAY)
        reach = np.linalg.norm(np.ptp(other.surface.bounds, axis=0)[:2]) / 2
        reach += np.linalg.norm(points[:, :2], axis=1).max()
        pose = _frame(foot - reach * towards, UP, self._rng.standard_normal(3))
        distance = travel(other.surface, transform(pose, points), towards)
        if distance > reach:
            return None
        pose[:3, 3] += (distance - PLAY) * towards
        beside = self._site.surface.visible(foot + 0.02 * UP, pose[:3, 3] + 0.02 * UP)
        return pose if beside and self._slide(pose, points, -UP, 0.005) else None

    def _hanging(self, points: Array) -> Array | None:
        if (patch := self._patch(self._upright & ~self._low)) is None:
            return None
        start = patch.point + _APPROACH * patch.normal
        pose = _frame(start, patch.normal, self._rng.standard_normal(3))
        return pose if self._slide(pose, points, -patch.normal, _APPROACH + 0.005) else None

    def _leaning(self, points: Array) -> Array | None:
        """With its foot on the floor and its top against a wall."""
        if (patch := self._patch(self._upright & self._low)) is None:
            return None
        out, tilt = _unit(patch.normal * [1, 1, 0]), self._rng.uniform(0.2, 1.0)
        cos, sin = math.cos(tilt), math.sin(tilt)
        pose = _frame(patch.point, cos * out + sin * UP, cos * UP - sin * out)
        placed = transform(pose, points)
        pose[:3, 3] += (_APPROACH - ((placed - patch.point) @ out).min()) * out
        pose[2, 3] += self._site.floor_z + _APPROACH - placed[:, 2].min()
        slides = ((-out, 2 * _APPROACH), (-UP, _APPROACH + 0.005))
        return pose if all(self._slide(pose, points, *slide) for slide in slides) else None

    def _covering(self) -> Debris | None:
        """A board over a whole wall, or a mat over a whole floor, cut around what stands in it."""
        on_wall = self._rng.random() < 0.5
        thickness = log_uniform(self._rng, SMALLEST, 0.2 if on_wall else 0.06)
        for _ in range(_TRIES):
            if (
                patch := self._patch(self._upright if on_wall else self._level & self._low)
            ) is None:
                return None
            along = UP if on_wall else self._towards_wall(patch.point + thickness * UP)
            if along is None:
                continue
            pose = _frame(patch.point + PLAY * patch.normal, patch.normal, along)
            size = [self._span(pose, axis, thickness) for axis in (0, 1)]
            shape = box((0, 0, thickness / 2), (*size, thickness))
            name, placement = ("board", "whole wall") if on_wall else ("mat", "whole floor")
            if min(size) > 0.3 and (
                debris := self._accept(name, placement, shape, pose, -patch.normal, buried=0.2)
            ):
                return debris
        return None

    def _span(self, pose: Array, axis: int, thickness: float) -> float:
        """Centre `pose` along one axis on the plate behind it, and return that plate's length."""
        surface, normal, ends = self._site.surface, pose[:3, 2], []
        front, steps = pose[:3, 3] + thickness * normal, np.arange(0, 4, 0.01)
        for direction in (-pose[:3, axis], pose[:3, axis]):
            behind = surface.cast(front + steps[:, None] * direction, -normal).distance
            edge = steps[np.append(behind[1:] > thickness + 0.005, True).argmax()]
            ends.append(min(edge, travel(surface, front[None], direction) - PLAY))
        pose[:3, 3] += (ends[1] - ends[0]) / 2 * pose[:3, axis]
        return sum(ends)

    def _towards_wall(self, point: Array) -> Array | None:
        """The level direction (3,) square to the wall that is nearest to `point`."""
        hits = self._site.surface.cast(point, _LEVEL)
        nearest = hits.distance.argmin()
        normal = self._site.surface.normals[hits.face[nearest]] * [1, 1, 0]
        if hits.face[nearest] < 0 or np.linalg.norm(normal) < 0.5:
            return None
        return _unit(normal * np.sign(normal @ _LEVEL[nearest]))

    def _slide(self, pose: Array, points: Array, direction: Array, reach: float) -> bool:
        """Move `pose` until the object meets structure. False if that is beyond `reach`."""
        distance = travel(self._site.surface, transform(pose, points), direction)
        if distance <= reach:
            pose[:3, 3] += (distance - PLAY) * direction
        return distance <= reach

    def _accept(
        self,
        name: str,
        placement: str,
        shape: Surface,
        pose: Array,
        down: Array,
        neighbour: Debris | None = None,
        buried: float = 0.0,
    ) -> Debris | None:
        """The placed object, unless more than the share `buried` of it is behind structure."""
        site, height = self._site, shape.bounds[1, 2]
        surface = Surface(transform(pose, shape.vertices), shape.faces)
        middle = transform(pose, np.array([0, 0, height * (0.9 if buried else 0.5)]))
        points = transform(pose, _samples(shape))
        drop = float(site.surface.cast(middle, down).distance)
        if not drop < (1.0 if placement == "leaning" else height + _APPROACH):
            return None
        support = Support(middle + drop * down, -down)
        gap = np.linalg.norm(site.patches.points[support.patch(site.patches)] - support.point)
        if gap > 0.04 or np.mean(~site.surface.visible(middle, points, slack=0)) > buried:
            return None
        others = [o.surface for o in self.objects if o is not neighbour]
        if others:
            nearest = merge(others).closest(points)[0]
            if np.linalg.norm(nearest - points, axis=1).min() < _APART:
                return None
        thickness = float(np.ptp(shape.bounds, axis=0).min())
        debris = Debris(name, surface, thickness, placement=placement, support=support)
        in_the_way = surface.bounds[0, 2] < site.floor_z + site.robot_height
        if in_the_way and not (self._floor.spares_start(debris) and self._floor.take(debris)):
            return None
        return debris


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _frame(origin: Array, z: Array, towards_x: Array) -> Array:
    """A pose (4, 4) with this z axis, whose x axis is as near to `towards_x` as it can be."""
    y, pose = _unit(np.cross(z, towards_x)), np.eye(4)
    pose[:3] = np.column_stack([np.cross(y, z), y, z, origin])
    return pose


def _stood_up(shape: Surface, on_long_edge: bool) -> Surface:
    turn = Rotation.from_euler("x" if on_long_edge else "y", math.pi / 2)
    vertices = turn.apply(shape.vertices - shape.bounds.mean(axis=0))
    return Surface(vertices - vertices[:, 2].min() * UP, shape.faces)


@lru_cache(maxsize=1)
def _samples(shape: Surface) -> Array:
    """Points (N, 3) all over a shape, its corners and edges included."""
    return dice(shape, max(0.015, np.ptp(shape.bounds, axis=0).max() / 40)).vertices
