"""For each patch, the smallest cube that the frames so far would have made a finding of."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.sensors.depth_edges import dilate
from hemap_estimation.detector.comparison import Comparison
from hemap_estimation.detector.cubes import Cubes
from hemap_estimation.detector.learning.noise import look_up
from hemap_estimation.detector.settings import DetectorSettings
from hemap_estimation.detector.stand_off import (
    HANGING_PRIOR,
    RESTING_PRIOR,
    SUSPECT,
    Readings,
    StandOffTest,
    evidence,
    mass,
)
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import MIN_DEPTH, faces_up

_SIZES = 0.015, 0.02, 0.05
"""Metres: the sides of the cubes that are tried, with the two that the settings name."""
_MIN_WIDTH = 3.5
"""Pixels across a cube, below which a stereo camera may not show it at all."""
_BAD_LUCK = 0.5
"""Sigmas taken off each virtual score, since a real cube's noise may go against it."""
_MARGIN = 2.0
"""Nats by which a virtual cube must pass the evidence that a finding needs."""
_HINT_PIXELS = 3
_READABLE = 0.2
"""The cosine of incidence above which a face should return depth."""
_RETURNED = 0.25
"""A patch with readings in a smaller share of its views counts as giving no depth."""
_RELEASED_DOUBT = 0.05
"""Metres from a wall within which the clearance stored by format 1 did not hold."""


class Clearance:
    """Pools, for each patch and size, the evidence that a cube there would have been given."""

    def __init__(
        self, test: StandOffTest, cloud: ReferenceCloud, settings: DetectorSettings
    ) -> None:
        self._test, self._cloud, self._settings = test, cloud, settings
        self.cubes = Cubes(test.structure, cloud)
        self.sizes = np.unique([*_SIZES, settings.cleared_size, settings.hanging_size])
        self._upward = faces_up(cloud.normals)
        odds = np.log(settings.report_threshold / (1 - settings.report_threshold))
        priors = np.where(self._upward, RESTING_PRIOR, HANGING_PRIOR)
        self._needed = (max(odds, 0) - priors + _MARGIN).astype(np.float32)
        self._earlier, self._current = np.zeros((2, len(cloud), len(self.sizes)), np.float32)
        """Nats from earlier viewpoints, and the best from the present one."""
        self._views, self._returns = np.zeros((2, len(cloud)), np.float32)
        self._smallest = np.full(len(cloud), np.inf, np.float32)

    def smallest(self) -> Array:
        """Metres (N,): the least of `sizes` that is ruled out on each patch; else infinite."""
        return self._smallest.copy()

    def no_depth(self) -> Array:
        """Which patches (N,) were in plain view, and gave next to no readings."""
        return self._returns < _RETURNED * (self._views - 1)

    def evidence_against(self, patches: Array, size: float) -> Array:
        """Nats (N,) against a cube of `size` on each of `patches`."""
        nats = (self._earlier[patches] + self._current[patches])[:, self.sizes <= size]
        return nats.max(axis=1, initial=0)

    def next_viewpoint(self) -> None:
        self._earlier += self._current
        self._current[:] = 0

    def update(self, frame: Comparison, hints: Array) -> None:
        """`hints` (M, 3) are readings that may be of an object, near which nothing is cleared."""
        seen, depth, sigma = self._look(frame)
        tolerances, upward = self._test.tolerances, self._upward[seen]
        # Cubes that could not pass, and those that are already ruled out, are not tried.
        least = np.where(upward, tolerances.floor, tolerances.fitting) + SUSPECT * sigma
        wanted = self.sizes >= np.maximum(least, _MIN_WIDTH * depth / frame.camera.fx)[:, None]
        wanted &= ~upward[:, None] | (self.sizes <= max(*_SIZES, self._settings.cleared_size))
        wanted &= self.sizes.astype(np.float32) < self._smallest[seen, None]
        patches, levels = np.nonzero(wanted)
        patches, depth, sizes = seen[patches], depth[patches], self.sizes[levels]

        readings, cube, pixels = self.cubes.plant(frame, patches, sizes)
        masses, shown = _virtual_mass(self._test, frame, readings, pixels)
        shown |= _around(frame, hints)[readings.rows, readings.columns]
        totals = np.bincount(cube, masses, len(patches))
        totals[cube[shown]] = 0
        nats = evidence(frame, totals, 0.75 * sizes, depth)
        self._current[patches, levels] = np.maximum(self._current[patches, levels], nats)
        self._settle(seen)

    def state(self) -> State:
        return {
            "cube_evidence": np.stack([self._earlier, self._current]).astype(np.float32),
            "returns": np.stack([self._views, self._returns]),
        }

    def restore(self, state: State) -> None:
        if "cube_evidence" in state:
            self._earlier[:], self._current[:] = state["cube_evidence"]
            self._views[:], self._returns[:] = state["returns"]
        else:
            self._adopt(state["clearance"])
        self._settle(np.arange(len(self._cloud)))

    def _adopt(self, clearance: Array) -> None:
        """Take over the sizes that format 1 stored, except on floor beside a wall."""
        held = np.flatnonzero(np.isfinite(clearance))
        held = held[~self._upward[held] | (self.cubes.wall_distances(held)[:, 0] > _RELEASED_DOUBT)]
        cleared = self.sizes.astype(np.float32) >= clearance[held, None]
        self._earlier[held] = cleared * self._needed[held, None]
        self._views[held] = self._returns[held] = 1

    def _look(self, frame: Comparison) -> tuple[Array, Array, Array]:
        """Note which patches return depth. Gives those in view (M,), their depths and noise."""
        cloud, half = self._cloud, self._settings.max_range / 2
        near = cloud.near(frame.eye + frame.map_from_camera[:3, 2] * half, 1.8 * half)
        near = near[np.take(self._smallest, near) > self.sizes[0] + 1e-6]
        back = frame.eye - np.take(cloud.points, near, axis=0)
        x, y, z = -frame.map_from_camera[:3, :3].T @ back.T
        wide, high = np.abs(frame.camera.rays()[[0, -1], [0, -1], :2]).max(axis=0) * 1.05
        ahead = (z > MIN_DEPTH) & (z < 2 * half) & (np.abs(x) < wide * z) & (np.abs(y) < high * z)
        # From too far to better its clearance, a patch needs no look.
        finer = self.sizes[np.searchsorted(self.sizes, self._smallest[near[ahead]] - 1e-6) - 1]
        ahead = np.flatnonzero(ahead)[finer * frame.camera.fx >= _MIN_WIDTH * z[ahead]]
        near, back = near[ahead], back[ahead]
        cosine = np.einsum("ni,ni->n", cloud.normals[near], back) / np.linalg.norm(back, axis=1)
        near, cosine = near[cosine > 0], cosine[cosine > 0]
        points = cloud.points[near]
        rows, columns, depth, inside = frame.project(points)

        sigma = look_up(frame.noise, depth, cosine)
        allowed = self._test.tolerances.wall + 3 * sigma
        nearest = np.minimum(frame.measured, frame.predicted.distance)[rows, columns]
        seen = inside & (depth < self._settings.max_range)
        seen &= (depth - nearest) * np.maximum(cosine, _READABLE) < allowed
        returned = seen & ((frame.measured[rows, columns] - depth) * cosine < allowed)
        self._views[near[returned | seen & (cosine > _READABLE)]] += 1
        self._returns[near[returned]] += 1
        return near[seen], depth[seen], sigma[seen]

    def _settle(self, patches: Array) -> None:
        ruled_out = self._earlier[patches] + self._current[patches] >= self._needed[patches, None]
        # Rays over a puddle rule out a cube that stands clear of it, but not one that lies in it.
        ruled_out &= self._returns[patches, None] > 0
        self._smallest[patches] = np.where(ruled_out, self.sizes, np.inf).min(axis=1)


def _virtual_mass(
    test: StandOffTest, frame: Comparison, readings: Readings, pixels: Array
) -> tuple[Array, Array]:
    """The mass (N,) that virtual readings would have had, and which the frame may really show."""
    scores = test.scores(frame, readings) - _BAD_LUCK
    at = readings.rows * frame.camera.width + readings.columns
    measured, height, cosine = (np.take(image, at) for image in frame.residuals)
    # The real reading must be nearer to the structure than to the virtual one.
    passed = (measured - readings.depth) * cosine > np.maximum(height, 0)
    return mass(frame, scores, pixels), (scores > SUSPECT) & ~passed


def _around(frame: Comparison, points: Array) -> Array:
    """The pixels (H, W) at and near points (M, 3)."""
    rows, columns, _, inside = frame.project(points)
    mask = np.zeros(frame.measured.shape, bool)
    mask[rows[inside], columns[inside]] = True
    return dilate(mask, _HINT_PIXELS)
