"""How likely a hole in a depth image is where there is no object.

Range, slant and stereo shadows explain some holes. So does a level patch that seldom returns depth,
such as a puddle. A body differs from that by hiding surface that other frames have read.
"""

import cv2
import numpy as np
from scipy.special import expit

from hemap_common.arrays import Array, State
from hemap_common.sensors.depth_edges import dilate
from hemap_estimation.depth.comparison import FAR, STRIDE, Comparison
from hemap_estimation.depth.noise import RunningMean, look_up
from hemap_estimation.depth.probes import Probes
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import UPWARD, faces_up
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
        self._surface, self._upward = site.surface, faces_up(cloud.normals)
        self._widths = np.sqrt(cloud.areas)
        self._level = np.abs(site.surface.normals[:, 2]) > UPWARD
        self._rates = RunningMean(), RunningMean()
        """Of any hole, and of one as wide as the frame's window, which is far rarer."""
        self._wet = np.zeros(len(cloud), np.float32)
        """The log-odds that each patch is of a kind that returns no depth."""

    def no_depth(self) -> Array:
        """Which patches (N,) were in plain view, and gave next to no readings."""
        return self._wet > -np.log(COMMON)

    def wet_share(self) -> float:
        """The share of the level patches in view so far that return no depth."""
        judged = self.no_depth()[self._upward & (self._wet != 0)]
        return float(judged.sum() / max(len(judged), 1))

    def learn(self, frame: Comparison, patches: Array, seen: Probes, bare: Array) -> Array:
        """Learn from a frame, and return the log-odds of a body on every `STRIDE`-th ray.

        `patches` (M,) are in plain view at `seen`, and `bare` (M,) says which were read there.
        """
        depth = frame.predicted.distance[_SPARSE]
        cosine = self._surface.incidence(frame.predicted, frame.camera, frame.eye)[_SPARSE]
        solid, half = ~dilate(~frame.holes, 1), frame.window // 2
        wide = solid & dilate(~dilate(~frame.holes, half), half)
        plain = (depth < FAR) & ~dilate(_shadows(frame), 1)[_SPARSE]
        unknown = self._level[frame.predicted.face[_SPARSE]]
        wetness = _paint(seen, self._upward[patches] * expit(self._wet[patches]), unknown)
        dry = plain & (wetness < COMMON)
        chance = np.ones_like(depth)
        for rates, holes in zip(self._rates, (solid[_SPARSE], wide[_SPARSE]), strict=True):
            rates.add(holes[dry], depth[dry], cosine[dry])
            own = holes & plain
            chance[own] = look_up(rates.table(), depth[own], cosine[own]).clip(_RAREST)

        # Gloss, and the rim of a puddle, are read now and then, but only among holes.
        clean = bare & ~seen.read(dilate(frame.holes, STRIDE + 1))
        heights = np.abs(frame.eye[2] - seen.points[:, 2])
        # Where a pixel is longer than a patch, a small puddle leaves no hole.
        clean &= seen.depth**2 < self._widths[patches] * frame.camera.fx * heights
        usual = chance[seen.rows // STRIDE, seen.columns // STRIDE].clip(COMMON)
        wet = self._wet[patches] + clean * np.log(_RAREST) - np.log(usual)
        self._wet[patches] = wet.clip(2 * np.log(_RAREST), -2 * np.log(_RAREST))
        chance += wetness
        return -np.log(chance) * (chance < COMMON)

    def state(self) -> State:
        return {"wet": self._wet.copy(), "hole_rates": np.array([r.moments for r in self._rates])}

    def restore(self, state: State) -> None:
        self._wet[:] = state["wet"]
        self._rates[0].moments, self._rates[1].moments = state["hole_rates"].copy()


def _paint(probes: Probes, values: Array, elsewhere: Array) -> Array:
    """An image like `elsewhere`, with the `values` (M,) of the probes near each pixel."""
    image = np.full(elsewhere.shape, -1, np.float32)
    np.maximum.at(image, (probes.rows // STRIDE, probes.columns // STRIDE), values)
    # Near the camera, the probes lie pixels apart.
    for _ in range(STRIDE):
        image = np.where(image < 0, cv2.dilate(image, None), image)
    return np.where(image < 0, elsewhere, image)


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
