"""The virtual objects, and where they are planted: on floor and ledges, at walls and in corners."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import faces_up
from hemap_site.site import Site

Finish = Literal["matte", "mirror", "black"]
"""How a surface returns depth: truly, as that of its reflection, or not at all."""
FINISHES: tuple[Finish, ...] = ("black", "mirror", "matte")
Place = Literal["open", "wall", "corner"]
PLACES: tuple[Place, ...] = ("open", "wall", "corner")
"""By the number of walls that a block touches."""
_SHARES = np.array([1 / 2, 1 / 3, 1 / 6])
"""Of each place, where the frames show all three. Walls and corners are where things are missed."""

_STEEP = 0.3
"""The greatest z of the normal of a wall."""
_WALL_REACH = 0.04
"""Metres from a patch within which a wall is beside it."""
_PROBE_HEIGHT = 0.015
"""Metres above a patch at which walls are looked for. Anything lower is a seam."""
_ROUGHNESS = 0.003
"""Metres by which the model may reach into a block that touches it."""
_LATTICE = np.array(list(product(np.linspace(-0.5, 0.5, 9), repeat=3)))
"""Points throughout a box of unit sides."""


@dataclass(frozen=True, eq=False)
class Block:
    """A virtual box, where it would lie if the space were as its model."""

    sides: Array
    """(3,) metres along its own axes. At a wall, x points away from that wall."""
    map_from_block: Array
    """(4, 4), at its centre, with z away from what it rests on."""
    contacts: Array
    """(K, 3) the normals of the faces that it touches: what it rests on, and then any walls."""
    patch: int
    """The patch under its centre."""
    on_ledge: bool
    finish: Finish = "matte"
    name: str = "cube"

    @property
    def size(self) -> float:
        """Its thickness, which is its shortest side, in metres."""
        return float(self.sides.min())

    @cached_property
    def moves(self) -> Array:
        """(3, K): how it moves when each face that it touches moves along its normal."""
        return np.linalg.pinv(self.contacts)

    @cached_property
    def half_extents(self) -> Array:
        """(3,) half of the sides of its bounding box along the map's axes, in metres."""
        return np.ptp(self.surface.bounds, axis=0) / 2

    @property
    def centre(self) -> Array:
        return self.map_from_block[:3, 3]

    @property
    def place(self) -> Place:
        return PLACES[len(self.contacts) - 1]

    @cached_property
    def surface(self) -> Surface:
        solid = box((0, 0, 0), self.sides)
        return Surface(transform(self.map_from_block, solid.vertices), solid.faces)

    def distance(self, points: Array) -> float:
        """Metres from its surface to the nearest of points (..., 3); 0 if one is inside."""
        local = (points - self.centre) @ self.map_from_block[:3, :3]
        return float(np.linalg.norm(np.maximum(np.abs(local) - self.sides / 2, 0), axis=-1).min())

    def gap(self, other: "Block") -> float:
        """Metres between two blocks, to within an eighth of the other's sides."""
        return self.distance(transform(other.map_from_block, _LATTICE * other.sides))


class PlacementSampler:
    """The upward patches among those `allowed` (N,), from which places are drawn."""

    def __init__(self, site: Site, cloud: ReferenceCloud, allowed: Array) -> None:
        self._site, self._cloud = site, cloud
        self._allowed = allowed & faces_up(cloud.normals)
        self._patches = np.flatnonzero(self._allowed)
        self._walls = _walls_beside(site.surface, cloud.points[self._patches])
        self._wall_counts = self._walls.any(axis=2).sum(axis=1)

    @property
    def area(self) -> float:
        """Square metres."""
        return float(self._cloud.areas[self._patches].sum())

    def draw_place(self, rng: np.random.Generator) -> Place:
        """One of the kinds of place that these patches have."""
        shares = _SHARES * (np.bincount(self._wall_counts, minlength=len(PLACES)) > 0)
        return PLACES[rng.choice(len(PLACES), p=shares / shares.sum())]

    def draw_block(self, sides: Array, place: Place, rng: np.random.Generator) -> Block | None:
        """A block with `sides` (3,) at a random `place` of that kind; None if it does not fit."""
        count = PLACES.index(place)
        if not len(options := np.flatnonzero(self._wall_counts == count)):
            return None
        chosen = rng.choice(options)
        patch, walls = self._patches[chosen], self._walls[chosen, :count]
        foot, up = self._cloud.points[patch], self._cloud.normals[patch]
        contacts = np.vstack([up, walls[:, :3]])
        yaw = rng.uniform(0, np.pi)
        facing = contacts[1] if count else np.array([np.cos(yaw), np.sin(yaw), 0])
        across = np.cross(up, facing) / np.linalg.norm(np.cross(up, facing))
        map_from_block = np.eye(4)
        map_from_block[:3, :3] = np.column_stack([np.cross(across, up), across, up])
        # The least move from the patch after which the block just touches each of the faces.
        half_widths = np.abs(contacts @ map_from_block[:3, :3]) @ sides / 2
        gaps = np.append(0, walls[:, :3] @ foot - walls[:, 3])
        centre = foot + np.linalg.pinv(contacts) @ (half_widths - gaps)
        map_from_block[:3, 3] = centre
        touches = self._site.surface.cast(centre, -contacts).distance < half_widths + _ROUGHNESS
        if not (touches.all() and self._fits(map_from_block, sides, foot)):
            return None
        under = self._patch_under(centre, centre - up * sides[2] / 2)
        if under is None or not self._allowed[under]:
            return None
        on_ledge = foot[2] > self._site.floor_z + self._site.step_height + _ROUGHNESS
        return Block(sides, map_from_block, contacts, under, bool(on_ledge))

    def _fits(self, map_from_block: Array, sides: Array, foot: Array) -> bool:
        """Whether it is clear of structure, and in sight of `foot`."""
        surface, centre, up = self._site.surface, map_from_block[:3, 3], map_from_block[:3, 2]
        inside = transform(map_from_block, _LATTICE * np.maximum(sides - 2 * _ROUGHNESS, sides / 2))
        ends = np.vstack([inside, foot + up * _ROUGHNESS])
        room = np.linalg.norm(surface.closest(centre[None])[0] - centre)
        clear = room > sides.min() / 2 - _ROUGHNESS
        return bool(clear and surface.visible(centre, ends, slack=0).all())

    def _patch_under(self, centre: Array, foot: Array) -> int | None:
        """The nearest that faces up, and is not beyond a thin wall."""
        cloud = self._cloud
        nearby = cloud.near(foot, _WALL_REACH)
        nearby = nearby[faces_up(cloud.normals[nearby])]
        nearby = nearby[self._site.surface.visible(centre, cloud.points[nearby], _ROUGHNESS)]
        distances = np.linalg.norm(cloud.points[nearby] - foot, axis=1)
        return int(nearby[distances.argmin()]) if len(nearby) else None


def _walls_beside(surface: Surface, points: Array) -> Array:
    """For points (N, 3), the nearest wall and the nearest across it (N, 2, 4); zeros for none.

    A wall is its unit normal, which faces the point, and its plane's offset along that.
    """
    yaws = np.arange(8) * np.pi / 4
    directions = np.column_stack([np.cos(yaws), np.sin(yaws), np.zeros(len(yaws))])
    origins = points[:, None] + (0, 0, _PROBE_HEIGHT)
    hits = surface.cast(origins, directions)
    normals = surface.normals[hits.face]
    normals *= -np.sign(np.einsum("nki,ki->nk", normals, directions))[..., None]
    ends = origins + np.minimum(hits.distance, _WALL_REACH)[..., None] * directions
    planes = np.dstack([normals, np.einsum("nki,nki->nk", normals, ends)])
    eligible = (hits.distance < _WALL_REACH) & (np.abs(normals[..., 2]) < _STEEP)
    walls, rows = np.zeros((len(points), 2, 4)), np.arange(len(points))
    for wall in walls.transpose(1, 0, 2):
        nearest = np.where(eligible, hits.distance, np.inf).argmin(axis=1)
        wall[:] = planes[rows, nearest] * eligible[rows, nearest, None]
        eligible &= np.abs(np.einsum("nki,ni->nk", normals, wall[:, :3])) < np.cos(np.pi / 3)
        # The other side of an outward edge lies behind this wall, and makes no corner.
        eligible &= np.einsum("nki,ni->nk", ends, wall[:, :3]) > wall[:, 3:]
    return walls
