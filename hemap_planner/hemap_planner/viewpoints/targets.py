"""What there is to look at, and a forecast of how well a view would resolve it."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_planner.settings import PlannerSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.resolution import (
    AT_WALL,
    MODEL_TOLERANCE,
    Tolerances,
    faces_up,
    is_level,
    share_left,
    smallest_visible,
)
from hemap_site.site import Site

LEVELS = np.array([0.12, 0.17, 0.23, 0.3, 0.4, 0.55, 0.75], np.float32)
"""The share of debris that a view would still miss, rounded up to one of these."""
_CLEARS = (0.65, 0.65, 0.6, 0.5, 0.05, 0.05, 0), (0.6, 0.6, 0.6, 0.6, 0.6, 0.5, 0.4)
"""How often a view of each level clears a face that is up, and a steep one: as measured."""
_CELL_UP, _CELL_STEEP = 0.075, 0.2
_LIFT = 0.005
"""Metres before a target at which its sight lines end."""
_FIELD_MARGIN = 0.92
"""The robot stops a little off its waypoint, so the image's rim is not counted on."""
_OVER_LEDGE = 0.02
"""Metres above a ledge that the lens cannot see onto, at which something lying there shows."""
_COLOUR_BLUR = 0.0027
"""Radians: the width of an edge in a D435's colour image."""
_LEFT_BY_BLUR = (0.004, 0.012, 0.017, 0.018), (0.1, 0.3, 0.7, 1.0)
"""Metres of blur on the plate, and the share of flat objects that such a picture would miss."""


class Targets:
    """Patches in groups. A level face is a target twice: for depth, and for colour.

    Arrays over `patches` are that long; all others have one value for each target.
    """

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: PlannerSettings) -> None:
        self._site, self._settings = site, settings
        self._focal_length = settings.camera.model().fx
        at_wall = faces_up(cloud.normals)
        at_wall &= site.grid.wall_distance[site.grid.cells(cloud.points)] < AT_WALL
        owner, solid = _group(cloud, at_wall, site.grid)
        twice = (is_level(cloud.normals) & cloud.inspectable)[solid]
        self._level = np.flatnonzero(twice[owner])
        self.patches = np.append(np.arange(len(cloud)), self._level)
        """Every patch, and then those that colour can inspect."""
        self.of_patch = np.append(owner, len(solid) - 1 + np.cumsum(twice)[owner[self._level]])
        leaders = np.append(solid, solid[twice])
        self.by_colour = np.arange(len(leaders)) >= len(solid)
        self.points, self._normals = cloud.points[leaders], cloud.normals[leaders]
        self._at_wall = at_wall[leaders]
        self._skyline = faces_up(self._normals) & ~cloud.inspectable[leaders]
        self._skyline &= self.points[:, 2] > site.floor_z + settings.camera.height / 2
        lift = np.where(self._skyline, _OVER_LEDGE, _LIFT)
        self.aims = self.points + lift[:, None] * self._normals
        """Where sight lines end."""
        self.sought = cloud.inspectable[leaders] | self._skyline
        chances = np.where(faces_up(self._normals), *np.array(_CLEARS, np.float32)[..., None])
        self.clears = chances * ~self.by_colour
        """(levels, targets) the chance that one view clears it of solid objects."""
        self._tree = KDTree(self.points[:, :2])

    def __len__(self) -> int:
        return len(self.points)

    def split(self, entropy: Array, flat: Array | None) -> Array:
        """Nats for each of `patches`, from `entropy` (N,) and the part of it that is `flat`."""
        if flat is None:
            return np.append(entropy, np.zeros(len(self._level), entropy.dtype))
        return np.append(entropy - flat, flat[self._level])

    def resolvable(self, x: float, y: float, headings: Array) -> tuple[Array, Array, Array]:
        """Targets, their levels, and (headings, targets) which are in view; occlusion aside."""
        targets = np.array(self._tree.query_ball_point([x, y], self._settings.waypoints.max_range))
        targets = targets.astype(int)
        offsets = self.points[targets] - self.eye(x, y)
        left = np.where(
            self.by_colour[targets],
            self._left_by_colour(targets, offsets),
            self._left_by_depth(targets, offsets),
        )
        levels = np.searchsorted(LEVELS, left)
        targets, levels, offsets = (a[levels < len(LEVELS)] for a in (targets, levels, offsets))
        return targets, levels, self._in_view(targets, offsets, headings)

    def unobstructed(self, x: float, y: float, targets: Array) -> Array:
        """Which targets have a clear sight line from above the robot's centre."""
        return self._site.surface.visible(self.eye(x, y), self.aims[targets])

    def eye(self, x: float, y: float) -> Array:
        return np.array([x, y, self._site.floor_z + self._settings.camera.height])

    def _left_by_depth(self, targets: Array, offsets: Array) -> Array:
        """By about the smallest cube that the detector will rule out. Only it clears anything."""
        distance, normals = np.linalg.norm(offsets, axis=1), self._normals[targets]
        cos_incidence = -np.einsum("ni,ni->n", offsets, normals) / distance
        # On the skyline, it is the object's own side that the camera sees.
        cos_incidence[self._skyline[targets]] = 1
        tolerances, head_on = Tolerances.of(MODEL_TOLERANCE), np.ones_like(distance)
        tolerance = np.where(faces_up(normals), tolerances.floor, tolerances.fitting)
        size = smallest_visible(distance, cos_incidence, self._focal_length, tolerance)
        off_wall = smallest_visible(distance, head_on, self._focal_length, tolerances.floor)
        return share_left(np.where(self._at_wall[targets], np.maximum(size, off_wall), size))

    def _left_by_colour(self, targets: Array, offsets: Array) -> Array:
        blur = _COLOUR_BLUR * (offsets**2).sum(axis=1) / np.maximum(-offsets[:, 2], 1e-6)
        # What lies at a wall's foot must be told from that wall.
        return np.interp(blur * (1 + self._at_wall[targets] / 2), *_LEFT_BY_BLUR)

    def _in_view(self, targets: Array, offsets: Array, headings: Array) -> Array:
        camera = self._settings.camera
        dx, dy, dz = offsets.T.astype(np.float32)
        cos, sin = (f(headings).astype(np.float32)[:, None] for f in (np.cos, np.sin))
        ahead, aside = cos * dx + sin * dy - camera.forward, cos * dy - sin * dx
        down, level = float(np.sin(camera.pitch)), float(np.cos(camera.pitch))
        depth, below = ahead * level - dz * down, -ahead * down - dz * level
        fields = [
            (camera.horizontal_fov, camera.vertical_fov),
            (camera.colour_horizontal_fov, camera.colour_vertical_fov),
        ]
        slopes = _FIELD_MARGIN * np.tan(np.array(fields, np.float32) / 2)
        across, up = slopes[self.by_colour[targets].astype(int)].T
        in_view = (depth > self._settings.waypoints.min_range) & (np.abs(aside) < across * depth)
        return in_view & (np.abs(below) < up * depth)


def _group(cloud: ReferenceCloud, at_wall: Array, grid: Grid) -> tuple[Array, Array]:
    """Each patch's target (N,), and each target's middle patch; at a wall, its most hidden."""
    cell = np.where(faces_up(cloud.normals), _CELL_UP, _CELL_STEEP)[:, None]
    # In map coordinates, the indices of the two sizes of cell would be millions apart.
    origin = cloud.points.min(axis=0).round(-2)
    columns = [
        np.floor((cloud.points - origin) / cell),
        np.round(cloud.normals * 0.9),
        cloud.inspectable,
        at_wall,
    ]
    keys = np.column_stack(columns).astype(np.int64)
    keys -= keys.min(axis=0)
    target = np.unique(
        np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1), return_inverse=True
    )[1]
    sums = np.column_stack([np.bincount(target, axis) for axis in cloud.points.T])
    centres = sums / np.bincount(target)[:, None]
    openness = ndimage.uniform_filter(grid.wall_distance, 5)[grid.cells(cloud.points)]
    off_centre = np.linalg.norm(cloud.points - centres[target], axis=1)
    order = np.lexsort([off_centre, np.round(openness, 3) * at_wall])
    return target, order[np.unique(target[order], return_index=True)[1]]
