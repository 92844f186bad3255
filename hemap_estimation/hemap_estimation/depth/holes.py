"""How likely a hole in a depth image is where there is no object.

Range, slant and stereo shadows explain some holes. So does a level patch that seldom returns depth,
such as a puddle. A body differs from that by hiding surface that other frames have read.
"""

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.sensors.depth_edges import dilate
from hemap_estimation.depth.comparison import FAR, STRIDE, Comparison
from hemap_estimation.depth.noise import RunningMean, look_up
from hemap_estimation.depth.probes import Probes, footprint
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import SMALLEST, UPWARD, faces_up
from hemap_site.site import Site

COMMON, _RAREST = 0.1, 0.001
"""The probabilities of a hole by chance from which it is no evidence, and below which none is."""
_BASELINE = 0.08
"""Metres between a depth camera's lenses, at most. It sets the width of their shadows."""
_BORDER = 0.08
"""The share of an image's height that rectification and registration may leave empty all round."""
_SPARSE = np.s_[::STRIDE, ::STRIDE]


class HoleModel:
    """Learns the camera's holes by range and slant, and which patches return no depth."""

    def __init__(self, site: Site, cloud: ReferenceCloud) -> None:
        self._surface, self._cloud, self._rates = site.surface, cloud, RunningMean()
        self._level = np.abs(site.surface.normals[:, 2]) > UPWARD
        self._wet = np.zeros(len(cloud), np.float32)
        """The log-odds that each patch is of a kind that returns no depth."""

    def no_depth(self) -> Array:
        """Which patches (N,) were in plain view, and gave next to no readings."""
        return self._wet > 1

    def learn(self, frame: Comparison, patches: Array, seen: Probes, bare: Array) -> Array:
        """Learn from a frame, and return the log-odds (H, W) of a body on each ray.

        `patches` (M,) are in plain view at `seen`, and `bare` (M,) says which were read there.
        """
        normals, half = self._cloud.normals[patches], frame.window // 2
        pixels = np.sqrt(self._cloud.areas[patches]) / footprint(frame, seen, normals)
        apart = cv2.distanceTransform((~frame.holes).view(np.uint8), cv2.DIST_C, 3)
        # Gloss is read now and then, but only among holes.
        clean = bare & seen.read(dilate(apart > half, half)) & (seen.read(apart) > 1 + pixels)
        # Where a patch is only a pixel or two long, a small puddle leaves no hole.
        self._wet[patches] += clean * np.log(_RAREST) * pixels**2 / (4 + pixels**2)

        depth, missing = frame.predicted.distance, frame.holes & ~frame.mirrored
        cosine = self._surface.incidence(frame.predicted, frame.camera, frame.eye)
        plain = (depth < FAR) & ~dilate(_shadows(frame), 1)
        upward = np.flatnonzero(faces_up(normals))
        dryness = self._dryness(frame, patches[upward], seen.take(upward))
        dry = dryness > 0
        taught = (plain & dry)[_SPARSE]
        self._rates.add(*(image[_SPARSE][taught] for image in (missing, depth, cosine)))
        own, odds = missing & plain, np.zeros_like(depth)
        odds[own] = -np.log(look_up(self._rates.table(), depth[own], cosine[own]).clip(_RAREST))
        # A body hides a patch from many frames in a row, so each of them says little of the patch.
        self._wet[patches] += np.minimum(seen.read(odds), 1)

        # The areas of holes by chance are about exponential, so a wide one is far rarer.
        odds *= dry
        blobs = cv2.connectedComponents((odds > -np.log(COMMON)).view(np.uint8))[1][own]
        odds[own] *= 1 + np.bincount(blobs, blobs > 0)[blobs] / frame.window**2
        return np.minimum(odds, dryness)

    def state(self) -> State:
        return {"wet": self._wet.copy(), "hole_rates": self._rates.moments.copy()}

    def restore(self, state: State) -> None:
        self._wet[:], self._rates.moments = state["wet"], state["hole_rates"].copy()

    def _dryness(self, frame: Comparison, patches: Array, seen: Probes) -> Array:
        """The log-odds (H, W), from zero up, that the face on each ray returns depth."""
        depth, marks = frame.predicted.distance, np.zeros(frame.holes.shape, np.uint8)
        most = np.iinfo(marks.dtype).max
        np.maximum.at(
            marks,
            (seen.rows, seen.columns),
            (most + self._wet[patches].clip(1 - most, 0)).astype(np.uint8),
        )
        # Near the camera, the patches lie pixels apart.
        marks, pixels = dilate(marks, 1), frame.camera.fx / depth
        for radius in (1, 2, 4, 4):
            gap = (marks == 0) & (2 * radius < 2 * SMALLEST * pixels)
            marks = np.where(gap, dilate(marks, radius), marks)
        level = np.take(self._level, frame.predicted.face)
        dryness = np.where(level, (most - marks) * (marks > 0), most).astype(np.uint8)
        dryness[dryness < -np.log(COMMON) - 1] = 0
        # Bends move the rim of a puddle, and the foot of the wall behind it.
        apart = cv2.distanceTransform(dryness, cv2.DIST_L2, 3)
        return dryness * (apart > 3 / 2 * frame.fit.bend_sigma * pixels)


def _shadows(frame: Comparison) -> Array:
    """The pixels (H, W) of the border, and those that a lens on either side may not see."""
    disparity = frame.camera.fx * _BASELINE / np.minimum(frame.filtered, frame.predicted.distance)
    shadows, border = np.ones(disparity.shape, bool), round(_BORDER * len(disparity)) + 1
    shadows[border:-border, border:-border] = False
    for side in (np.s_[:, :], np.s_[:, ::-1]):
        column = np.arange(disparity.shape[1], dtype=np.float32) - disparity[side]
        taken = np.minimum.accumulate(column[:, ::-1], axis=1)[:, ::-1]
        shadows[side] |= (column < 0) | (column > taken + 1)
    return shadows
