"""The faces of the model that a reading could belong to."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_estimation.detector.clustering import voxels
from hemap_site.resolution import UPWARD
from hemap_site.site import Site

FLOOR, EDGE, RIM = 1, 2, 4
"""Flags of a nearest point: on the floor; on an edge or a plate's end; at a hole in a scan."""
NOTHING_NEAR = 10.0
"""Metres to the nearest face of a kind that the model lacks."""

_SCAN_FACE = 0.05
"""Metres. A scan's triangles are smaller than this; those of an open CAD sheet are not."""
_RIM_ERROR, _RIM_REACH = 0.06, 0.2
"""Metres: a scan's error at a long rim, where it rests on few and slanted readings, and how far in
that reaches."""
_RIM_STEP = 0.03
_PLATE = 0.03
"""Metres: the thickest plate."""
_SQUARE = 0.98
"""The cosine to its face's normal below which a point is off that face's edge."""


class Nearest(NamedTuple):
    """For each of N points, the nearest points of K kinds of face."""

    distance: Array
    """(N, K) metres."""
    away: Array
    """(N, K, 3) unit vectors from the face to the point."""
    flags: Array
    """(N, K)."""
    doubt: Array
    """(N, K) metres by which the face itself may be wrong, if it is of a scan."""

    def supports(self) -> Array:
        """Metres (N,) to a level face that each point is over, or overhangs; else infinite."""
        rise = self.away[:, :2, 2]
        overhangs = (rise > 0).all(axis=1) & (self.flags[:, 1] & EDGE > 0)
        return np.where((rise[:, 0] > UPWARD) | overhangs, self.distance[:, 0], np.inf)


class Structure:
    """Level faces and upright ones, searched apart: in a corner, a reading may be of either."""

    def __init__(self, site: Site) -> None:
        surface = site.surface
        tilt = np.abs(surface.normals[:, 2])
        low = surface.corners[..., 2].max(axis=1) < site.floor_z + site.step_height + 0.005
        self.floor = low & (tilt > 0.9)
        """Which faces (F,) are floor, or low bars on it."""
        rims = _rims(surface)
        flags = (FLOOR * self.floor + RIM * rims + EDGE * _plate_ends(surface)).astype(np.uint8)
        doubt = _doubt(surface, rims)
        self._kinds = [
            (Surface(surface.vertices, surface.faces[own]), flags[own], doubt[own])
            if own.any()
            else None
            for own in (tilt > UPWARD, (tilt <= UPWARD) & surface.normals.any(axis=1))
        ]

    def nearest(self, points: Array) -> Nearest:
        """The nearest level face and the nearest upright one to each of points (N, 3)."""
        level, upright = self._nearest(0, points), self.nearest_upright(points)
        return Nearest(*(np.concatenate(pair, axis=1) for pair in zip(level, upright, strict=True)))

    def nearest_upright(self, points: Array) -> Nearest:
        return self._nearest(1, points)

    def _nearest(self, kind: int, points: Array) -> Nearest:
        count, faces = len(points), self._kinds[kind]
        if faces is None:
            distance, away = np.full(count, NOTHING_NEAR), np.tile([1.0, 0, 0], (count, 1))
            flags, doubt = np.zeros(count, np.uint8), np.zeros(count, np.float32)
        else:
            feet, face = faces[0].closest(points)
            distance = np.linalg.norm(points - feet, axis=1)
            away = (points - feet) / np.maximum(distance, 1e-9)[:, None]
            square = np.abs(np.einsum("ni,ni->n", away, faces[0].normals[face])) > _SQUARE
            flags = faces[1][face] | np.where(square, 0, EDGE).astype(np.uint8)
            doubt = faces[2][face]
        columns = distance.astype(np.float32), away.astype(np.float32), flags, doubt
        return Nearest(*(column[:, None] for column in columns))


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


def _doubt(surface: Surface, rims: Array) -> Array:
    """Metres (F,), by how much rim is near each face. A pinhole casts next to no doubt."""
    if not rims.any():
        return np.zeros(len(rims), np.float32)
    centres = surface.corners.mean(axis=1)
    first, cell = voxels(centres, _RIM_STEP)
    pairs = KDTree(centres[first]).sparse_distance_matrix(
        KDTree(centres[first[np.unique(cell[rims])]]), _RIM_REACH, output_type="ndarray"
    )
    # A straight rim through the face itself sums to 1.
    share = (
        np.bincount(pairs["i"], 1 - pairs["v"] / _RIM_REACH, len(first)) * _RIM_STEP / _RIM_REACH
    )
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
