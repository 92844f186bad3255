"""For each patch, the smallest cube that the frames have ruled out.

A patch is cleared only by positive evidence. Its own surface must have been measured where the
model has it. And frames that saw the air above it empty must have given as much evidence against
a cube as would have made a finding of one.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.special import logit

from hemap_common.arrays import Array, State
from hemap_common.sensors.depth_edges import dilate
from hemap_estimation.depth.alignment import ROUGHNESS
from hemap_estimation.depth.comparison import FAR, NOISE_SIGMAS, STRIDE, Comparison
from hemap_estimation.depth.noise import look_up
from hemap_estimation.depth.probes import Probes, footprint, in_view
from hemap_estimation.depth.scoring import CEILING, log_odds, passed_by, ray_score, stand_off
from hemap_estimation.depth.structure import Faces, PatchFaces
from hemap_estimation.detector.maps.occupancy import CELL, VIEWPOINT, Accumulator, total
from hemap_estimation.detector.maps.prior import DOUBTFUL, HANGING_PRIOR, RESTING_PRIOR
from hemap_estimation.settings.detector import DetectorSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import MIN_DEPTH, faces_up
from hemap_site.site import Site

_SIZES = 0.015, 0.02, 0.05
"""Metres: the sides of the cubes that are tried, with the two that the settings name."""
_MIN_WIDTH = 3.5
"""Pixels across a cube, below which a stereo camera may not show it at all."""
_PROBE = 0.9
"""The share of its side at which a cube is probed. Its outermost readings are not reliable."""
_HOLES = 0.3
"""The share of the pixels around a probe that may be holes. A mirroring cube's top is more."""


class Look(NamedTuple):
    """The M patches that a frame has in plain view."""

    patches: Array
    probes: Probes
    bare: Array
    """(M,) whether the frame read each where the model has it."""


class Clearance:
    """Accumulates the evidence against a cube of each size on each patch."""

    def __init__(
        self, site: Site, cloud: ReferenceCloud, faces: PatchFaces, settings: DetectorSettings
    ) -> None:
        self._site, self._cloud, self._faces, self._settings = site, cloud, faces, settings
        self.sizes = np.unique([*_SIZES, settings.cleared_size, settings.hanging_size])
        upward, odds = faces_up(cloud.normals), max(logit(settings.report_threshold), 0)
        self._largest = np.where(upward, max(*_SIZES, settings.cleared_size), self.sizes[-1])
        # The one more is a margin, since a real cube's noise may go against it.
        self.needed = odds - np.where(upward, RESTING_PRIOR, HANGING_PRIOR) + 1
        """The log-odds (N,) that rule a cube out."""
        self.cubes = Accumulator("cubes", np.zeros((len(cloud), len(self.sizes)), CELL), VIEWPOINT)
        self.surface = Accumulator("surface", np.zeros(len(cloud), CELL), VIEWPOINT)
        self._mirrors = Accumulator("mirrors", np.zeros(len(cloud), CELL), VIEWPOINT)
        """The log-odds that a small mirror is on or beside each patch."""

    def smallest(self) -> Array:
        """Metres (N,): the least of `sizes` that is ruled out on each patch; else infinite."""
        ruled_out = total(self.cubes.cells) <= -self.needed[:, None]
        sizes = np.where(ruled_out & self.read()[:, None], self.sizes, np.inf)
        return sizes.min(axis=1).astype(np.float32)

    def read(self) -> Array:
        """Which patches (N,) have been measured where the model has them, beyond doubt."""
        return (total(self.surface.cells) <= logit(DOUBTFUL)) & (total(self._mirrors.cells) <= 0)

    def look(self, frame: Comparison) -> Look:
        """The patches that neither the structure nor anything far before them hides."""
        cloud, max_range = self._cloud, self._settings.max_range
        near = cloud.near(frame.eye + frame.map_from_camera[:3, 2] * max_range / 2, max_range)
        back = frame.eye - np.take(cloud.points, near, axis=0)
        rise = np.einsum("ni,ni->n", np.take(cloud.normals, near, axis=0), back)
        facing = np.flatnonzero((rise > 0) & (back @ frame.map_from_camera[:3, 2] < -MIN_DEPTH))
        index, seen = in_view(frame, cloud.points[near[facing]], max_range)
        cosine = rise[facing[index]] / (seen.depth * seen.read(frame.camera.ray_lengths()))
        sigma = look_up(frame.noise, seen.depth, cosine)
        allowed = self._settings.model_tolerance + NOISE_SIGMAS * sigma
        model, read = (
            (seen.depth - seen.read(image)) * cosine
            for image in (frame.predicted.distance, frame.filtered)
        )
        shown = np.flatnonzero((model < allowed) & (read < allowed + self._settings.cleared_size))
        return Look(near[facing[index[shown]]], seen.take(shown), (abs(read) < allowed)[shown])

    def update(self, frame: Comparison, look: Look) -> None:
        """Take a frame whose pose can be trusted, with what `look` gave for it."""
        self._mirrors.add(frame.eye, look.patches, self._beside_a_mirror(frame, look.probes))
        # Next to a wide reflection, a reading that fits the model may be part of the same image.
        wide = ~dilate(~frame.holes | (frame.measured == FAR), STRIDE)
        own = np.flatnonzero(~look.probes.read(dilate(wide, frame.window + STRIDE)))
        look = Look(look.patches[own], look.probes.take(own), look.bare[own])
        self.surface.add(frame.eye, look.patches, self._covered(frame, look))
        patches, depth = look.patches, look.probes.depth
        ruled_out = total(self.cubes.cells.take(patches, axis=0)) <= -self.needed[patches, None]
        wanted = ~np.logical_or.accumulate(ruled_out, axis=1)
        wanted &= self.sizes * frame.camera.fx >= _MIN_WIDTH * depth[:, None]
        row, levels = np.nonzero(wanted & (self.sizes <= self._largest[patches, None]))
        patches, faces = patches[row], self._faces.of(patches[row])
        offsets = _corner(self._cloud.normals[patches], faces, _PROBE * self.sizes[levels])
        index, probes = in_view(frame, self._cloud.points[patches] + offsets, np.inf)
        empty = np.flatnonzero(_open_to_view(frame, probes, self.sizes[levels[index]]))
        index, probes = index[empty], probes.take(empty)

        pixels = self.sizes[levels[index]] * frame.camera.fx / probes.depth
        filled = np.minimum(pixels / frame.window, 1) ** 2
        faces = faces.take(index).moved(offsets[index])
        scores = stand_off(frame, probes, faces, probes.depth, filled)
        scores = np.minimum(scores, ray_score(passed_by(frame, probes), filled)).clip(0)
        evidence = log_odds(frame, probes, scores) * ~self._site.exclusion_mask(probes.points)
        self.cubes.add(frame.eye, (patches[index], levels[index]), -evidence)

    def state(self) -> State:
        return self.cubes.state() | self.surface.state() | self._mirrors.state()

    def restore(self, state: State) -> None:
        for own in (self.cubes, self.surface, self._mirrors):
            own.restore(state)

    def _beside_a_mirror(self, frame: Comparison, probes: Probes) -> Array:
        """The log-odds (M,) for a mirror at each patch that is too small for space carving."""
        pixels = self._settings.cleared_size * frame.camera.fx / probes.depth
        apart = cv2.distanceTransform((~frame.mirrored).view(np.uint8), cv2.DIST_L2, 3)
        # Only a few of its facets reflect past the model, and only a near view would show them.
        absent = -(np.minimum(pixels / frame.window, 1) ** 2)
        return np.where(probes.read(apart) < 3 / 2 * pixels, CEILING / 3, absent)

    def _covered(self, frame: Comparison, look: Look) -> Array:
        """The Gaussian log-odds (M,) that part of each patch is `cleared_size` under something."""
        probes, thickness = look.probes, self._settings.cleared_size
        reach = np.sqrt(self._cloud.areas[look.patches]) / 3 * frame.camera.fx / probes.depth
        reach, last = np.rint(reach).astype(np.int32), np.subtract(frame.holes.shape, 1)
        normals = self._cloud.normals[look.patches]
        # The fit can bend the model onto a wide board, farther than this steel is bent anywhere.
        bent = np.sum(frame.fit.bend.at(probes.points) * normals, axis=1)
        coarse = footprint(frame, probes, normals) > thickness
        to_wall = self._faces.of(look.patches).distance[:, 1]
        at_wall = faces_up(normals) & (
            to_wall < self._settings.model_tolerance + 2 * frame.fit.bend_sigma
        )
        absorbed, odds = np.maximum(bent - 2 * frame.fit.bend_sigma, 0), []
        for down, across in ((0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)):
            part = probes._replace(
                rows=(probes.rows + down * reach).clip(0, last[0]),
                columns=(probes.columns + across * reach).clip(0, last[1]),
            )
            depth, height, cosine = map(part.read, frame.residuals)
            sigma = look_up(frame.noise, depth, cosine) * part.read(frame.camera.ray_lengths())
            variance = sigma**2 + frame.fit.bend_sigma**2 / 2 + ROUGHNESS**2
            # A reading that is far from the patch is of something else.
            own = np.abs(probes.depth - depth) * cosine < thickness + NOISE_SIGMAS * sigma
            own &= (height < 2 * thickness * cosine + sigma) & (part.read(frame.filtered) < FAR)
            # Beside an outline or a wall, only the centre counts: the rest may be smear or weld.
            own &= (part.read(frame.smear) == FAR) & ~at_wall | (down == 0)
            likelihood = thickness * (height + absorbed - thickness / 2) / variance
            # From afar, a patch under a small black object is read a pixel before its hole.
            odds.append(np.select([coarse & part.read(frame.holes), own], [0, likelihood], np.nan))
        # Any part can speak for a cover, but only a frame that read the centre speaks against one.
        return np.fmax.reduce([np.nan_to_num(odds[0]), *odds[1:]]).clip(-CEILING, CEILING)


def _corner(normals: Array, faces: Faces, reach: Array) -> Array:
    """From each patch to a cube's outer corner (N, 3), with the cube set against any wall near."""
    offsets = normals * reach[:, None]
    for distance, away in zip(faces.distance.T, faces.away.transpose(1, 0, 2), strict=True):
        overlap = reach - distance - np.einsum("ni,ni->n", offsets, away)
        offsets += away * overlap.clip(0, reach)[:, None]
    return offsets


def _open_to_view(frame: Comparison, probes: Probes, sizes: Array) -> Array:
    """Whether (N,) the image has readings across the top of each cube, and nothing beside it."""
    pixels, (height, width) = frame.camera.fx / probes.depth, frame.holes.shape
    half = np.rint(sizes / 2 * pixels).astype(np.int32)
    top, bottom = (probes.rows - half // 2).clip(0), (probes.rows + half // 2 + 1).clip(0, height)
    left, right = (probes.columns - half).clip(0), (probes.columns + half + 1).clip(0, width)
    sums = cv2.integral(frame.holes.view(np.uint8))
    holes = sums[bottom, right] - sums[bottom, left] - sums[top, right] + sums[top, left]
    clear = holes <= _HOLES * (bottom - top) * (right - left)
    # A real cube may lie off the patch's centre, and a frame that shows little may be misplaced.
    slack = np.sqrt(np.trace(frame.fit.covariance_at(probes.points), axis1=1, axis2=2))
    reach = np.rint(np.hypot(_PROBE * sizes, 2 * slack) * pixels).astype(np.int32)
    open_to = np.minimum(frame.filtered, frame.predicted.distance)
    for column in (probes.columns - reach, probes.columns + reach):
        beside = open_to[probes.rows, column.clip(0, width - 1)]
        clear &= (column >= 0) & (column < width) & (beside > probes.depth - sizes - _SIZES[-1])
    return clear
