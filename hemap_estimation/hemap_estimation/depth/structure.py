"""The faces of the model that a reading could belong to, and the tolerance of each."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.clustering import voxels
from hemap_common.geometry.poses import transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.depth.comparison import FAR
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import SMALLEST, UPWARD, Tolerances, is_level
from hemap_site.site import Site

_RESTING_HEIGHTS = 0.04, 0.07
"""Metres above a support over which an upright's tolerance widens from a weld's to a fitting's."""
_SCAN_FACE = 0.05
"""Metres. A scan's triangles are smaller than this; those of an open CAD sheet are not."""
_RIM_ERROR, _RIM_REACH = 0.06, 0.2
"""Metres: a scan's error at the rim of a hole, and how far from the rim that reaches."""
_PLATE = 0.03
"""Metres: the thickest plate."""
_SQUARE = 0.98
"""The cosine to its face's normal below which a point is off that face's edge."""


class Faces(NamedTuple):
    """For each of N points, the nearest point on each of K kinds of face."""

    distance: Array
    """(N, K) metres, less the error of a scanned face."""
    away: Array
    """(N, K, 3) unit vectors from the face to the point."""
    tolerance: Array
    """(N, K) metres by which a reading of the face itself may stand off it."""
    edge: Array
    """(N, K) whether the nearest point is on an edge or on the end of a plate."""

    def take(self, index: Array) -> "Faces":
        """Those of the points at `index` (M,)."""
        return Faces(*(np.take(column, index, axis=0) for column in self))

    def moved(self, offsets: Array) -> "Faces":
        """For the points moved by `offsets` (N, 3), with each face taken as a plane."""
        distance = self.distance + np.einsum("nki,ni->nk", self.away, offsets)
        return self._replace(distance=distance.astype(np.float32))


def join(parts: list[Faces], axis: int) -> Faces:
    """One record with the points (axis 0) or the kinds (axis 1) of all `parts`."""
    return Faces(*(np.concatenate(columns, axis) for columns in zip(*parts, strict=True)))


class _Kind(NamedTuple):
    """F faces that are searched together."""

    surface: Surface
    tolerance: Array
    """(F,) metres."""
    error: Array
    """(F,) metres by which a scan may have misplaced the face."""
    end: Array
    """(F,) whether it is the end of a plate."""
    rim: Array
    """(F,) whether it borders a hole in a scan."""


class Structure:
    """Level faces, upright ones and tags, searched apart: in a corner, a reading may be of any."""

    def __init__(self, site: Site, model_tolerance: float) -> None:
        """`model_tolerance` is the setting of that name, in metres."""
        surface, voxel = site.surface, site.survey.resolution if site.survey else 0
        self.tolerances = limits = Tolerances.of(model_tolerance, voxel)
        level = np.abs(surface.normals[:, 2]) > UPWARD
        low = surface.corners[..., 2].max(axis=1) < site.floor_z + site.step_height + limits.floor
        floor = low & is_level(np.abs(surface.normals))
        tolerance = np.select([floor, level], [limits.floor, limits.ledge], limits.fitting)
        rims = _rims(surface)
        columns = tolerance, _scan_error(surface, rims), _plate_ends(surface), rims
        self._level, self._upright = (
            _Kind(Surface(surface.vertices, surface.faces[own]), *(c[own] for c in columns))
            if own.any()
            else None
            for own in (level, ~level & surface.normals.any(axis=1))
        )
        self._tags = None
        if site.tags.tags:
            side = site.tags.size * 10 / 8  # The black square has a white border.
            plate = box((0, 0, 0), (side, side, 1e-6))
            poses = (tag.map_from_tag for tag in site.tags.tags)
            plates = merge([Surface(transform(p, plate.vertices), plate.faces) for p in poses])
            none = np.zeros(len(plates.faces), bool)
            self._tags = _Kind(plates, none + limits.tag, none, none, none)

    def nearest(self, points: Array) -> Faces:
        """The nearest level face, upright face and tag (K = 3) to each of `points` (N, 3).

        Where the nearest of them borders a hole in a scan, the tolerance is infinite.
        """
        found = [_nearest(kind, points) for kind in (self._level, self._upright, self._tags)]
        faces = join([own for own, _ in found], axis=1)
        rise = faces.away[:, :2, 2]
        supported = (rise[:, 0] > UPWARD) | (rise > 0).all(axis=1) & faces.edge[:, 1]
        hanging = np.where(supported, np.interp(faces.distance[:, 0], _RESTING_HEIGHTS, (0, 1)), 1)
        weld = self.tolerances.wall
        shares = np.column_stack([hanging, hanging > 0])
        faces.tolerance[:, 1:] = weld + shares * (faces.tolerance[:, 1:] - weld)
        # Nothing rests on an underside, and few frames tell how it is bent.
        faces.tolerance[rise[:, 0] < -UPWARD, 0] = self.tolerances.fitting
        at_rim = np.choose(faces.distance.argmin(axis=1), [rim for _, rim in found])
        faces.tolerance[at_rim] = np.inf
        return faces

    def at_rim(self, points: Array) -> Array:
        """Whether (N,) the face nearest to each of `points` (N, 3) borders a hole in a scan."""
        if not any(kind and kind.rim.any() for kind in (self._level, self._upright)):
            return np.zeros(len(points), bool)
        return np.isinf(self.nearest(points).tolerance[:, 0])

    def nearest_upright(self, points: Array) -> Faces:
        """The nearest upright face (K = 1) to each of `points` (N, 3)."""
        return _nearest(self._upright, points)[0]


class PatchFaces:
    """The faces nearest to each patch. They are found on first use: a short run sees few."""

    def __init__(self, structure: Structure, cloud: ReferenceCloud) -> None:
        self._structure, self._cloud, self._known = structure, cloud, np.zeros(len(cloud), bool)
        none = self._find(np.empty(0, int))
        self._faces = Faces(*(np.zeros((len(cloud), *c.shape[1:]), c.dtype) for c in none))

    def of(self, patches: Array) -> Faces:
        """From the centres of `patches` (N,): the three of `nearest`, and a corner's other wall."""
        new = np.unique(patches[~self._known[patches]])
        for column, own in zip(self._faces, self._find(new), strict=True):
            column[new] = own
        self._known[new] = True
        return self._faces.take(patches)

    def _find(self, patches: Array) -> Faces:
        centres, lift = self._cloud.points[patches], SMALLEST * self._cloud.normals[patches]
        first = self._structure.nearest(centres + lift)
        out = lift + 2 * _PLATE * first.away[:, 1]
        second = self._structure.nearest_upright(centres + out)
        second.tolerance[:, 0] = first.tolerance[:, 1]
        return join([first.moved(-lift), second.moved(-out)], axis=1)


def _nearest(kind: _Kind | None, points: Array) -> tuple[Faces, Array]:
    """The nearest face of one kind, and whether (N,) it borders a hole in a scan."""
    if kind is None:
        none = np.zeros((len(points), 1), bool)
        zeros = none.astype(np.float32)
        return Faces(zeros + FAR, np.dstack([zeros + 1, zeros, zeros]), zeros, none), none[:, 0]
    feet, face = kind.surface.closest(points)
    distance = np.linalg.norm(points - feet, axis=1)
    away = (points - feet) / np.maximum(distance, 1e-9)[:, None]
    square = np.abs(np.einsum("ni,ni->n", away, kind.surface.normals[face])) > _SQUARE
    lengths = distance - kind.error[face], away, kind.tolerance[face]
    columns = *(column.astype(np.float32) for column in lengths), kind.end[face] | ~square
    return Faces(*(column[:, None] for column in columns)), kind.rim[face]


def _plate_ends(surface: Surface) -> Array:
    """Which faces (F,) are the narrow ends of plates: on both sides of them is air."""
    sides = surface.corners - np.roll(surface.corners, 1, axis=1)
    lengths = np.linalg.norm(sides, axis=2)
    longest = sides[np.arange(len(sides)), lengths.argmax(axis=1)]
    across = np.cross(surface.normals, longest) / np.maximum(lengths.max(axis=1), 1e-9)[:, None]
    ends = np.ptp(np.einsum("fki,fi->fk", surface.corners, across), axis=1) < _PLATE
    for side in (_PLATE, -_PLATE):
        probes = surface.corners[ends].mean(axis=1) + side * across[ends]
        ends[ends] = np.linalg.norm(surface.closest(probes)[0] - probes, axis=1) > _PLATE / 4
    return ends


def _scan_error(surface: Surface, rims: Array) -> Array:
    """Metres (F,), by how much rim is near each face. A pinhole adds next to nothing."""
    if not rims.any():
        return np.zeros(len(rims), np.float32)
    centres, step = surface.corners.mean(axis=1), _RIM_ERROR / 2
    first, cell = voxels(centres, step)
    pairs = KDTree(centres[first]).sparse_distance_matrix(
        KDTree(centres[first[np.unique(cell[rims])]]), _RIM_REACH, output_type="ndarray"
    )
    # A straight rim through the face itself sums to 1.
    share = np.bincount(pairs["i"], 1 - pairs["v"] / _RIM_REACH, len(first)) * step / _RIM_REACH
    return (_RIM_ERROR * np.minimum(share, 1)[cell]).astype(np.float32)


def _rims(surface: Surface) -> Array:
    """Which faces (F,) border a hole in a scan. The real surface goes on there, unmeasured."""
    sides = np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2)
    # STL repeats a corner for each face, so corners are matched by their places.
    places = np.rint((surface.vertices - surface.bounds[0]) * 1e5).astype(np.int64)
    corners = np.unique(places.view("V24").ravel(), return_inverse=True)[1][surface.faces]
    ends = np.sort([corners, np.roll(corners, 1, axis=1)], axis=0)
    keys = (ends[0] * len(places) + ends[1]).ravel()
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    on_rim = np.zeros(len(places), bool)
    on_rim[ends[:, (uses[edge] == 1).reshape(-1, 3)]] = True
    return on_rim[corners].any(axis=1) & (sides.max(axis=1) < _SCAN_FACE)
