"""Other places of a site that explain a run's depth readings as well as its own poses do.

This is global registration with gravity known. For each likely yaw, the cross-correlation of the
readings with the site's distance field proposes shifts. ICP refines each, and the readings then
vote between it and the run's own placement.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, transform
from hemap_common.geometry.surface import Surface

VOXEL = 0.08
"""Metres. Each reading that is given stands for a cube of this side."""
_TOLERANCE, _TOLERANCE_GROWTH = 0.04, 0.01
"""Metres between a reading and the model: bent plate and the pose's error, and for each square
metre of range a stereo camera's noise. A reading twice as far off contradicts the model."""
_DECISIVE_AREA = 0.08
"""Square metres of readings that tell two places apart. A large tool could account for fewer."""
_APART, _TURNED = 0.4, 0.35
"""Metres and radians from which a placement is another place, and not an error of the pose."""
_MOST_CELLS, _MOST_YAWS, _MOST_PROPOSALS = 400_000, 12, 120
_ICP_READINGS, _ICP_STEPS = 400, 8


class Readings(NamedTuple):
    """Depth readings (N, 3) in the map, and where the camera was (N, 3) for each."""

    points: Array
    eyes: Array

    def moved(self, placement: Array) -> "Readings":
        return Readings(*(transform(placement, part) for part in self))

    def subset(self, chosen: Array) -> "Readings":
        return Readings(*(part[chosen] for part in self))


def find_look_alikes(surface: Surface, readings: Readings) -> list[Array]:
    """The rigid placements (4, 4) of `readings` on `surface` that they cannot rule out.

    Each is a turn about Z and a shift. The run's own placement is left out. Where there are very
    many, as along a bare corridor, these are the best of them.
    """
    fitting = readings.subset(_votes(surface, readings) > 0)
    if len(fitting.points) == 0:
        return []
    rng = np.random.default_rng(0)
    sample = fitting.subset(rng.permutation(len(fitting.points))[:_ICP_READINGS])
    centre = fitting.points.mean(axis=0)
    own = _votes(surface, readings.moved(_refined(surface, sample, np.eye(4), 2 * _TOLERANCE)))
    field, found = _DistanceField(surface), [np.eye(4)]
    proposals = [one for yaw in _yaws(surface, fitting) for one in field.peaks(fitting.points, yaw)]
    for _, proposal in sorted(proposals, key=lambda one: one[0])[:_MOST_PROPOSALS]:
        placement = _refined(surface, sample, proposal, 1.5 * field.cell)
        new = all(_distinct(placement, other, centre) for other in found)
        if new and not _ruled_out(own, _votes(surface, readings.moved(placement))):
            found.append(placement)
    return found[1:]


def yaw_of(placement: Array) -> float:
    """Radians about Z, from -pi to pi."""
    return float(np.arctan2(placement[1, 0], placement[0, 0]))


def _votes(surface: Surface, readings: Readings) -> Array:
    """(N,) 1 for a reading that is on the model, -1 for one that contradicts it, and else 0."""
    points, eyes = readings
    ranges = np.linalg.norm(points - eyes, axis=1)
    tolerance = _TOLERANCE + _TOLERANCE_GROWTH * ranges**2
    gaps = np.linalg.norm(surface.closest(points)[0] - points, axis=1)
    # A ray also contradicts the model if it passed through a face, and ended well behind it.
    hits = surface.cast(eyes, points - eyes)
    behind = np.abs(_to_planes(surface, points, hits.face))
    errors = np.maximum(gaps, behind * (hits.distance < 1)) / tolerance
    return (errors < 1).astype(int) - (errors > 2)


def _to_planes(surface: Surface, points: Array, faces: Array) -> Array:
    """Metres (N,) from each of points (N, 3) to the plane of its face, along that face's normal."""
    return np.sum(surface.normals[faces] * (surface.corners[faces, 0] - points), axis=1)


def _ruled_out(own: Array, other: Array) -> bool:
    """A sign test. Rays that graze an edge vote for either side by chance."""
    against, in_favour = np.sum(own - other == 2), np.sum(other - own == 2)
    lead = max(_DECISIVE_AREA / VOXEL**2, 3 * np.sqrt(against + in_favour))
    return bool(against - in_favour > lead)


def _distinct(one: Array, other: Array, centre: Array) -> bool:
    moved = np.linalg.norm(transform(one, centre) - transform(other, centre))
    return bool(moved > _APART or np.cos(yaw_of(one) - yaw_of(other)) < np.cos(_TURNED))


def _yaws(surface: Surface, readings: Readings) -> Array:
    """The turns that best lay the headings of the faces that were seen on those of the site."""

    def histogram(normals: Array, weights: Array | float) -> Array:
        # A face's normal has either sign, so headings repeat after half a turn.
        degrees = np.rint(np.degrees(np.arctan2(normals[:, 1], normals[:, 0]))).astype(int) % 180
        counts = np.bincount(degrees, weights * np.sum(normals[:, :2] ** 2, axis=1), 180)
        return fft.rfft(ndimage.gaussian_filter1d(counts, 2, mode="wrap"))

    a, b, c = surface.corners.transpose(1, 0, 2)
    site = histogram(surface.normals, np.linalg.norm(np.cross(b - a, c - a), axis=1))
    seen = histogram(surface.normals[surface.closest(readings.points)[1]], 1.0)
    match = fft.irfft(site * seen.conj(), 180)
    peaks = np.flatnonzero(match == ndimage.maximum_filter1d(match, 31, mode="wrap"))
    peaks = peaks[(peaks > 15) & (peaks < 165) & (match[peaks] > 0.05 * match.max())]
    degrees = np.append(0, peaks[np.argsort(-match[peaks])])[: _MOST_YAWS // 2]
    return np.radians(np.concatenate([degrees, degrees + 180]))


class _DistanceField:
    """The squared distance to the site's surface on a grid, cut off at two cells."""

    def __init__(self, surface: Surface) -> None:
        extent = np.ptp(surface.bounds, axis=0)
        self.cell = max(VOXEL, float(np.prod(extent + 4 * VOXEL) / _MOST_CELLS) ** (1 / 3))
        self._origin = surface.bounds[0] - 2 * self.cell
        self._shape = tuple(fft.next_fast_len(int(n) + 5, True) for n in extent / self.cell)
        places = self._origin + self.cell * np.indices(self._shape).reshape(3, -1).T
        gaps = np.linalg.norm(surface.closest(places)[0] - places, axis=1) / self.cell
        self._spectrum = fft.rfftn((np.minimum(gaps, 2) ** 2).reshape(self._shape))

    def peaks(self, points: Array, yaw: float) -> list[tuple[float, Array]]:
        """The mean cost and the placement (4, 4) of each local best fit of turned points (N, 3)."""
        turn = Pose2D(0, 0, yaw).matrix()
        turned = transform(turn, points)
        # A few stray readings must not keep a placement inside the grid.
        corner, far = np.quantile(turned, (0.005, 0.995), axis=0, method="nearest")
        turned = turned[((turned >= corner) & (turned <= far)).all(axis=1)]
        cells = np.rint((turned - corner) / self.cell).astype(int)
        if ((room := np.array(self._shape) - cells.max(axis=0)) < 1).any():
            return []
        share = np.zeros(self._shape)
        np.add.at(share, tuple(cells.T), 1 / len(cells))
        costs = fft.irfftn(self._spectrum * fft.rfftn(share).conj(), self._shape)
        costs = costs[: room[0], : room[1], : room[2]]
        # A true fit is off by half a cell along each axis at most, and so is each of its points.
        best = (costs == ndimage.minimum_filter(costs, 3)) & (costs < 0.75)
        peaks = []
        for index in np.argwhere(best)[np.argsort(costs[best])[:_MOST_PROPOSALS]]:
            placement = turn.copy()
            placement[:3, 3] = self._origin + self.cell * index - corner
            peaks.append((float(costs[tuple(index)]), placement))
        return peaks


def _refined(surface: Surface, readings: Readings, placement: Array, reach: float) -> Array:
    """Point-to-plane ICP over yaw and shift. Its Cauchy weights narrow from `reach` metres."""
    for scale in np.geomspace(reach, _TOLERANCE / 2, _ICP_STEPS):
        moved, eyes = readings.moved(placement)
        # Each reading is matched along its ray, since its nearest face may be the back of a plate.
        faces, centre = surface.cast(eyes, moved - eyes).face, moved.mean(axis=0)
        normals = surface.normals[faces] * (faces >= 0)[:, None]
        errors = _to_planes(surface, moved, faces)
        rows = np.column_stack([normals, np.cross(moved - centre, normals)[:, 2]])
        weighted = rows.T / (1 + (errors / scale) ** 2)
        # The damping holds it still along a direction that no face constrains.
        *shift, yaw = np.linalg.solve(weighted @ rows + 0.1 * np.eye(4), weighted @ errors)
        step = Pose2D(0, 0, yaw).matrix()
        step[:3, 3] = centre + shift - step[:3, :3] @ centre
        placement = step @ placement
    return placement
