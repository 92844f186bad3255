"""The space as built: bent plate, with weld beads and tag plates on it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.primitives import prism
from hemap_common.geometry.surface import Surface, merge
from hemap_sim.scene.structure.bend import Bend, dice
from hemap_sim.scene.structure.bottom import Bottom
from hemap_sim.settings import WorldSettings
from hemap_site.site import Site
from hemap_site.tags.layout import Tag, TagLayout

CELL = 0.15
"""Metres. Plate that is bent by 10 mm sags by about 0.4 mm over this length."""
_ON_FLOOR = 0.003
"""Metres from the floor's height within which a face is floor."""
_FOOT_HEIGHT = 0.02
"""Metres above the floor at which uprights are found. That passes over doubler plates, and
takes in bulkheads that are drawn a plate's thickness above the floor, as in the paper's tank."""
_BEAD_PROFILE = np.array([[1, -0.25], [1, 0], [0.71, 0.71], [0, 1]])
"""Across and up, in bead sizes: a quarter round, with a root that reaches into the floor."""
_PLATE_SIDE = 1.25
"""A tag's plate has a white border of one eighth of its size all round."""
_WALL_SEARCH = 0.06
"""Metres before and behind a tag within which its wall is looked for."""
_WHEELS_AND_CASTER = np.array([[0, 0.08, 0], [0, -0.08, 0], [-0.081, 0, 0]])
"""Where a TurtleBot3 Burger touches the floor, in metres in its base frame."""


class Steel:
    """`drawn`, the unbent structure, as it was built with one trial's `sizes`."""

    def __init__(
        self,
        site: Site,
        drawn: Surface,
        tags: TagLayout,
        sizes: WorldSettings,
        rng: np.random.Generator,
        bottom: Bottom | None = None,
    ) -> None:
        """Welds and puddles are on `bottom`, or else on the robot's level floor."""
        self._site, self.drawn = site, drawn
        self.bend = Bend(sizes.bend, rng)
        parts = [_diced(drawn) if sizes.bend else drawn]
        vertices = parts[0].vertices
        heights = vertices[:, 2] - (bottom.height(vertices) if bottom else site.floor_z)
        if sizes.weld and len(feet := _feet(parts[0], heights)):
            parts.append(_beads(feet, sizes.weld))
        if sizes.tag_plates and tags.tags:
            plates = [_plate(drawn, tag, tags.size, sizes.tag_plates) for tag in tags.tags]
            parts.append(dice(merge(plates), CELL))
        whole = merge(parts)
        self.surface = Surface(self.bend.built(whole.vertices), whole.faces)
        floor = np.abs(heights)[parts[0].faces].max(axis=1) < _ON_FLOOR
        if bottom:
            floor &= np.abs(parts[0].normals[:, 2]) > 0.95
        self.floor_faces: Array = np.pad(floor, (0, len(whole.faces) - len(floor)))
        """Which faces (F,) of `surface` are floor."""
        self.tags = replace(tags, tags=tuple(self._carry(t, sizes.tag_plates) for t in tags.tags))
        """The tags, moved with their walls."""

    def floor_height(self, points: Array) -> Array:
        """The height (N,) of the floor, or of a sill on it, at points (N, 2)."""
        site = self._site
        floor = self.bend.built(np.insert(points, 2, site.floor_z, axis=1))[:, 2]
        above = floor + site.step_height + 0.005
        drop = self.surface.cast(np.column_stack([points, above]), np.array([0, 0, -1.0])).distance
        return np.where(drop < site.step_height + 0.03, above - drop, floor)

    def stand(self, map_from_level: Array) -> Array:
        """The pose (4, 4) of a robot on its wheels and caster, given its pose in plan."""
        points = transform(map_from_level, _WHEELS_AND_CASTER)
        points[:, 2] = self.floor_height(points[:, :2])
        left, right, caster = points
        origin = (left + right) / 2
        up = np.cross(origin - caster, left - right)
        axes = np.column_stack([np.cross(left - right, up), left - right, up])
        pose = np.eye(4)
        pose[:3] = np.column_stack([axes / np.linalg.norm(axes, axis=0), origin])
        return pose

    def _carry(self, tag: Tag, proud: float) -> Tag:
        corners = transform(tag.map_from_tag, np.array([[1, 0, 0], [0, 1, 0], [-1, -1, 0]]) * 0.05)
        pose = self.bend.carry(corners) @ tag.map_from_tag
        pose[:3, 3] += proud * pose[:3, 2]
        return Tag(tag.id, pose)


@lru_cache(maxsize=1)
def _diced(drawn: Surface) -> Surface:
    return dice(drawn, CELL)


def _feet(surface: Surface, heights: Array) -> Array:
    """The segments (S, 2, 3) along which uprights meet the floor, by each vertex's `heights`."""
    steep = np.abs(surface.normals[:, 2]) < 0.5
    corners = surface.corners[steep]
    height = heights[surface.faces[steep]] - _FOOT_HEIGHT
    following = np.roll(height, -1, axis=1)
    crossed = (height < 0) != (following < 0)
    share = height[crossed] / (height[crossed] - following[crossed])
    start, end = corners[crossed], np.roll(corners, -1, axis=1)[crossed]
    normals = surface.normals[steep][np.nonzero(crossed)[0]]
    downhill = normals * normals[:, 2:] - [0, 0, 1]
    ends = start + share[:, None] * (end - start) - _FOOT_HEIGHT * downhill / downhill[:, 2:]
    feet = ends.reshape(-1, 2, 3)
    return feet[np.linalg.norm(feet[:, 1] - feet[:, 0], axis=1) > 1e-4]


def _beads(feet: Array, size: float) -> Surface:
    """A half round along each foot, since a face does not tell on which side the steel is."""
    along = feet[:, 1] - feet[:, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    up = np.broadcast_to([0, 0, 1.0], along.shape)
    profile = size * np.vstack([_BEAD_PROFILE, _BEAD_PROFILE[-2::-1] * [-1, 1]])
    ring = profile @ np.stack([np.cross(up, along), up], axis=1)
    # Pointed ends wrap an outer corner, and along a straight run lie inside the next bead.
    tips = feet + size * np.stack([-along, along], axis=1)
    vertices = np.concatenate([feet[:, :1] + ring, feet[:, 1:] + ring, tips], axis=1)
    n = len(profile)
    faces = [
        face
        for i in range(n - 1)
        for face in (
            (i, i + 1, n + i),
            (i + 1, n + i + 1, n + i),
            (i, i + 1, 2 * n),
            (n + i, n + i + 1, 2 * n + 1),
        )
    ]
    starts = np.arange(len(feet))[:, None, None] * vertices.shape[1]
    return Surface(vertices.reshape(-1, 3), (starts + faces).reshape(-1, 3))


def _plate(drawn: Surface, tag: Tag, size: float, proud: float) -> Surface:
    """A plate that stands `proud` of the wall behind a tag, or at the tag if it has no wall."""
    half, pose = size * _PLATE_SIDE / 2, tag.map_from_tag
    nodes = half * (np.indices((5, 5)).reshape(2, -1).T / 2 - 1)
    origins = transform(pose, np.insert(nodes, 2, _WALL_SEARCH, axis=1))
    hits = drawn.cast(origins, -pose[:3, 2])
    wall, plane = _WALL_SEARCH - hits.distance, np.zeros(3)
    backed = (wall > -_WALL_SEARCH) & (np.abs(drawn.normals[hits.face] @ pose[:3, 2]) > 0.9)
    if backed.any():
        # Of several walls, as where a tag overlaps a stiffener, the one behind most of it.
        points = np.column_stack([nodes, wall])[backed]
        normals = drawn.normals[hits.face[backed]] @ pose[:3, :3]
        offsets = np.einsum("ij,ij->i", normals, points)
        best = (np.abs(points @ normals.T - offsets) < 0.002).sum(axis=0).argmax()
        plane = np.append(-normals[best, :2], offsets[best]) / normals[best, 2]
    square = half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    back, front = (
        transform(pose, np.column_stack([square, square @ plane[:2] + plane[2] + out]))
        for out in (-0.001, proud)
    )
    return prism(back, front)
