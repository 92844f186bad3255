"""What there is to look at, and a forecast of how well a view would resolve it."""

import math

import numba
import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_planner.carriers.carrier import Carrier, Enclosure
from hemap_planner.mission import Status
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import (
    COLOUR_PIXELS,
    MODEL_TOLERANCE,
    Tolerances,
    faces_up,
    share_left,
    smallest_visible,
)

LEVELS = np.array([0.12, 0.17, 0.23, 0.3, 0.4, 0.55, 0.75], np.float32)
"""The share of debris that a view would still miss, rounded up to one of these."""
_CLEARS = (0.65, 0.65, 0.6, 0.5, 0.05, 0.05, 0), (0.6, 0.6, 0.6, 0.6, 0.6, 0.5, 0.4)
"""How often a view of each level clears a face that is up, and a steep one: as measured."""
_CELL_UP, _CELL_STEEP = 0.075, 0.2
_LIFT = 0.005
"""Metres before a target at which its sight lines end."""
_CUBE = 0.028
"""Metres above a patch at which the detector probes the cube that clears it."""
_FIELD_MARGIN = 0.92
"""The carrier stops a little off its waypoint, so the image's rim is not counted on."""
_OVER_LEDGE = 0.02
"""Metres above a ledge that the lens cannot see onto, at which something lying there shows."""
_COLOUR_WIDTH = 1280
"""Pixels across a colour image."""
_LEFT_BY_PIXELS = (0.7, 1.0, 3.0), (1.0, 0.3, 0.1)
"""The pixels that a part covers over those it needs, and the share of them that a view misses."""
_BEST_RANGE = 0.45
"""Metres: close, and still clear of the image's lower edge."""


class Targets:
    """Patches in groups. An upward face is a target twice: for depth, and for colour.

    Arrays over `patches` are that long; all others have one value for each target.
    """

    def __init__(self, carrier: Carrier, cloud: ReferenceCloud) -> None:
        self._carrier, self._settings = carrier, carrier.settings
        self._focal_length = self._settings.camera.model().fx
        self.flat_size = Status.flat_size
        """Metres across the flat object that colour is to rule out."""
        enclosure = carrier.enclosure(cloud)
        owner, solid = _group(cloud, enclosure)
        twice = (cloud.upward & cloud.inspectable)[solid]
        self._coloured = np.flatnonzero(twice[owner])
        self.patches = np.append(np.arange(len(cloud)), self._coloured)
        """Every patch, and then those that colour can inspect."""
        self.of_patch = np.append(owner, len(solid) - 1 + np.cumsum(twice)[owner[self._coloured]])
        leaders = np.append(solid, solid[twice])
        self.by_colour = np.arange(len(leaders)) >= len(solid)
        self.points, self.normals = cloud.points[leaders], cloud.normals[leaders]
        self.regions = carrier.patch_regions(cloud)[leaders]
        self._at_wall = enclosure.at_wall[leaders]
        self._skyline = faces_up(self.normals) & ~cloud.inspectable[leaders]
        self._skyline &= self.points[:, 2] > carrier.site.floor_z + self._settings.camera.height / 2
        lift = np.where(self._skyline, _OVER_LEDGE, _LIFT)
        self._aims = self.points + lift[:, None] * self.normals
        self.covered = enclosure.covered[leaders] & ~self.by_colour
        """Which are under a flange."""
        self.sought = cloud.inspectable[leaders] | self._skyline
        if cloud.whole:
            self.sought &= faces_up(self.normals)
        chances = np.where(faces_up(self.normals), *np.array(_CLEARS, np.float32)[..., None])
        self.clears = chances * ~self.by_colour
        """(levels, targets) the chance that one view clears it of solid objects."""
        self._tree = KDTree(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def split(self, entropy: Array, flat: Array | None) -> Array:
        """Nats for each of `patches`, from `entropy` (N,) and the part of it that is `flat`."""
        if flat is None:
            return np.append(entropy, np.zeros(len(self._coloured), entropy.dtype))
        return np.append(entropy - flat, flat[self._coloured])

    def resolvable(self, place: Array) -> tuple[Array, Array, Array]:
        """What could be resolved from a place (D,), occlusion aside.

        Returns:
            Targets (M,), their levels (M,), and for each a bit for each of the carrier's directions
            in which it is in view.
        """
        eye, reach = self._carrier.eyes(place), self._settings.waypoints.max_range
        targets = np.array(self._tree.query_ball_point(eye, reach), int)
        offsets = self.points[targets] - eye
        left = np.where(
            self.by_colour[targets],
            self._left_by_colour(targets, offsets),
            self._left_by_depth(targets, offsets),
        )
        levels = np.searchsorted(LEVELS, left)
        targets, levels, offsets = (a[levels < len(LEVELS)] for a in (targets, levels, offsets))
        return targets, levels, self._in_view(targets, offsets)

    def best_range(self, target: int) -> float:
        """Metres from which a target is best seen."""
        return max(_BEST_RANGE, self._colour_reach / 3 * self.by_colour[target])

    def unobstructed(self, eyes: Array, targets: Array) -> Array:
        """Which targets (M,) are in sight from eyes (3,) or (M, 3).

        Under a flange, the top of a cube must show too, and only a low view sees that.
        """
        surface, aims = self._carrier.site.surface, self._aims[targets]
        clear = surface.visible(eyes, aims)
        low = np.flatnonzero(clear & self.covered[targets])
        tops = aims[low] + (_CUBE - _LIFT) * self.normals[targets[low]]
        clear[low] = surface.visible(np.broadcast_to(eyes, aims.shape)[low], tops)
        return clear

    def _left_by_depth(self, targets: Array, offsets: Array) -> Array:
        """By about the smallest cube that the detector will rule out. Only it clears anything."""
        distance, normals = np.linalg.norm(offsets, axis=1), self.normals[targets]
        cos_incidence = -np.einsum("ni,ni->n", offsets, normals) / distance
        # On the skyline, it is the object's own side that the camera sees.
        cos_incidence[self._skyline[targets]] = 1
        view = distance, cos_incidence, self._focal_length
        return share_left(smallest_cube(*view, faces_up(normals), self._at_wall[targets]))

    def _left_by_colour(self, targets: Array, offsets: Array) -> Array:
        distance = np.linalg.norm(offsets, axis=1)
        cos_incidence = -np.einsum("ni,ni->n", offsets, self.normals[targets]) / distance
        # What lies at a wall's foot must be told from that wall.
        enough = (self._colour_reach / distance) ** 2 / (1 + self._at_wall[targets] / 2)
        return np.interp(enough * cos_incidence, *_LEFT_BY_PIXELS)

    @property
    def _colour_reach(self) -> float:
        """Metres from which an object of `flat_size` covers enough pixels, seen head on."""
        focal_length = _COLOUR_WIDTH / 2 / math.tan(self._settings.camera.colour_horizontal_fov / 2)
        return self.flat_size * focal_length / math.sqrt(COLOUR_PIXELS)

    def _in_view(self, targets: Array, offsets: Array) -> Array:
        camera = self._settings.camera
        fields = [
            (camera.horizontal_fov, camera.vertical_fov),
            (camera.colour_horizontal_fov, camera.colour_vertical_fov),
        ]
        slopes = _FIELD_MARGIN * np.tan(np.array(fields) / 2)[self.by_colour[targets].astype(int)]
        nearest = self._settings.waypoints.min_range
        return _frustum_bits(offsets, slopes, self._carrier.eye_from_cameras, nearest)


def smallest_cube(
    distance: Array, cos_incidence: Array, focal_length: float, upward: Array, at_wall: Array
) -> Array:
    """The side (N,) in metres of the least cube that one frame should show on each of N patches.

    Args:
        distance: (N,) metres from the lens.
        cos_incidence: (N,) of the sight line on the patch.
        focal_length: In pixels.
        upward: (N,) which patches can hold an object.
        at_wall: (N,) on which of those a cube must also be told from an upright.
    """
    tolerances, head_on = Tolerances.of(MODEL_TOLERANCE), np.ones_like(distance)
    tolerance = np.where(upward, tolerances.floor, tolerances.fitting)
    size = smallest_visible(distance, cos_incidence, focal_length, tolerance)
    off_wall = smallest_visible(distance, head_on, focal_length, tolerances.floor)
    return np.where(at_wall, np.maximum(size, off_wall), size)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _frustum_bits(offsets: Array, slopes: Array, cameras: Array, nearest: float) -> Array:
    """For points (M, 3) with their fields (M, 2), a bit for each of cameras (H, 4, 4) that sees."""
    bits = np.zeros(len(offsets), np.uint64)
    for k, c in enumerate(cameras):
        for i in range(len(offsets)):
            x, y, z = offsets[i, 0] - c[0, 3], offsets[i, 1] - c[1, 3], offsets[i, 2] - c[2, 3]
            depth = x * c[0, 2] + y * c[1, 2] + z * c[2, 2]
            seen = depth > nearest
            seen &= abs(x * c[0, 0] + y * c[1, 0] + z * c[2, 0]) < slopes[i, 0] * depth
            seen &= abs(x * c[0, 1] + y * c[1, 1] + z * c[2, 1]) < slopes[i, 1] * depth
            bits[i] |= np.uint64(seen) << np.uint64(k)
    return bits


def _group(cloud: ReferenceCloud, enclosure: Enclosure) -> tuple[Array, Array]:
    """Each patch's target (N,), and each target's middle patch; at a wall, its most hidden."""
    cell = np.where(faces_up(cloud.normals), _CELL_UP, _CELL_STEEP)[:, None]
    # In map coordinates, the indices of the two sizes of cell would be millions apart.
    origin = cloud.points.min(axis=0).round(-2)
    columns = [
        np.floor((cloud.points - origin) / cell),
        np.round(cloud.normals * 0.9),
        cloud.inspectable,
        enclosure.sides,
    ]
    keys = np.column_stack(columns).astype(np.int64)
    keys -= keys.min(axis=0)
    target = np.unique(
        np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1), return_inverse=True
    )[1]
    sums = np.column_stack([np.bincount(target, axis) for axis in cloud.points.T])
    centres = sums / np.bincount(target)[:, None]
    off_centre = np.linalg.norm(cloud.points - centres[target], axis=1)
    order = np.lexsort([off_centre, np.round(enclosure.openness, 3) * (enclosure.sides > 0)])
    return target, order[np.unique(target[order], return_index=True)[1]]
