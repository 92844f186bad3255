"""Where cubes are planted: on open floor and ledges, against walls, and in corners."""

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
from hemap_site.site import Site

Place = Literal["open", "wall", "corner"]
PLACES: tuple[Place, ...] = ("open", "wall", "corner")
"""By the number of walls that a cube touches."""
_SHARES = np.array([1 / 2, 1 / 3, 1 / 6])
"""Of each place, where the frames show all three. Walls and corners are where things are missed."""

_LEVEL, _STEEP = 0.9, 0.3
"""The least z of the normal of a face that a cube stays on, and the greatest of a wall's."""
_WALL_REACH = 0.04
"""Metres from a patch within which a wall is beside it."""
_PROBE_HEIGHT = 0.015
"""Metres above a patch at which walls are looked for. Anything lower is a seam."""
_ROUGHNESS = 0.003
"""Metres by which the model may reach into a cube that touches it."""
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))


@dataclass(frozen=True, eq=False)
class Cube:
    """A virtual object, where it would lie if the space were as its model."""

    size: float
    """Its side, in metres."""
    map_from_cube: Array
    """(4, 4), at its centre, with z away from what it rests on."""
    contacts: Array
    """(K, 3) the normals of the faces that it touches: what it rests on, and then any walls."""
    patch: int
    """The patch under its centre."""
    on_ledge: bool

    @property
    def centre(self) -> Array:
        return self.map_from_cube[:3, 3]

    @property
    def place(self) -> Place:
        return PLACES[len(self.contacts) - 1]

    @cached_property
    def surface(self) -> Surface:
        solid = box((0, 0, 0), np.full(3, self.size))
        return Surface(transform(self.map_from_cube, solid.vertices), solid.faces)

    def distance(self, point: Array) -> float:
        """Metres from its surface to a point (3,); 0 inside."""
        local = (point - self.centre) @ self.map_from_cube[:3, :3]
        return float(np.linalg.norm(np.maximum(np.abs(local) - self.size / 2, 0)))


class Ground:
    """The level patches among those `allowed` (N,), from which places are drawn."""

    def __init__(self, site: Site, cloud: ReferenceCloud, allowed: Array) -> None:
        self._site, self._cloud = site, cloud
        self._allowed = allowed & (cloud.normals[:, 2] > _LEVEL)
        self._patches = np.flatnonzero(self._allowed)
        self._walls = _walls_beside(site.surface, cloud.points[self._patches])
        self._wall_counts = self._walls.any(axis=2).sum(axis=1)

    @property
    def area(self) -> float:
        """Square metres."""
        return float(self._cloud.areas[self._patches].sum())

    def draw_place(self, rng: np.random.Generator) -> Place:
        shares = _SHARES * (np.bincount(self._wall_counts, minlength=len(PLACES)) > 0)
        return PLACES[rng.choice(len(PLACES), p=shares / shares.sum())]

    def draw_cube(self, size: float, place: Place, rng: np.random.Generator) -> Cube | None:
        """A cube at a random `place` of that kind; None if it does not fit the one drawn."""
        count = PLACES.index(place)
        if not len(options := np.flatnonzero(self._wall_counts == count)):
            return None
        chosen = rng.choice(options)
        patch, walls = self._patches[chosen], self._walls[chosen, :count]
        foot, up = self._cloud.points[patch], self._cloud.normals[patch]
        contacts = np.vstack([up, walls[:, :3]])
        yaw = rng.uniform(0, np.pi / 2)
        facing = contacts[1] if count else np.array([np.cos(yaw), np.sin(yaw), 0])
        across = np.cross(up, facing) / np.linalg.norm(np.cross(up, facing))
        map_from_cube = np.eye(4)
        map_from_cube[:3, :3] = np.column_stack([np.cross(across, up), across, up])
        # The least move from the patch after which the cube just touches each of the faces.
        half_widths = size / 2 * np.abs(contacts @ map_from_cube[:3, :3]).sum(axis=1)
        gaps = np.append(0, walls[:, :3] @ foot - walls[:, 3])
        centre = foot + np.linalg.pinv(contacts) @ (half_widths - gaps)
        map_from_cube[:3, 3] = centre
        touches = self._site.surface.cast(centre, -contacts).distance < half_widths + _ROUGHNESS
        if not (touches.all() and self._fits(map_from_cube, size, foot)):
            return None
        under = self._patch_under(centre, centre - up * size / 2)
        if under is None or not self._allowed[under]:
            return None
        on_ledge = foot[2] > self._site.floor_z + self._site.step_height + _ROUGHNESS
        return Cube(size, map_from_cube, contacts, under, bool(on_ledge))

    def _fits(self, map_from_cube: Array, size: float, foot: Array) -> bool:
        """Whether it is clear of structure, and in sight of `foot`."""
        surface, centre, up = self._site.surface, map_from_cube[:3, 3], map_from_cube[:3, 2]
        corners = transform(map_from_cube, _CORNERS * max(size - 2 * _ROUGHNESS, size / 2))
        ends = np.vstack([corners, foot + up * _ROUGHNESS])
        room = np.linalg.norm(surface.closest(centre[None])[0] - centre)
        return bool(room > size / 2 - _ROUGHNESS and surface.visible(centre, ends, slack=0).all())

    def _patch_under(self, centre: Array, foot: Array) -> int | None:
        """The nearest that faces up, and is not beyond a thin wall."""
        cloud = self._cloud
        nearby = cloud.near(foot, _WALL_REACH)
        nearby = nearby[cloud.normals[nearby, 2] > _LEVEL]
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
