"""One frame against the structure as it was built."""

from dataclasses import dataclass

import cv2
import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import difference, invert, perturb, transform
from hemap_common.geometry.surface import Hits
from hemap_common.sensors.camera import Camera
from hemap_common.sensors.depth_edges import behind_edges, depth_edges, nearest_around
from hemap_estimation.detector.alignment import Alignment
from hemap_estimation.detector.learning.as_built import AsBuilt, Fit, Surfels, undistort
from hemap_estimation.detector.learning.noise import NOISE_PATCH, NoiseModel, look_up
from hemap_estimation.detector.learning.residuals import SPACING, Residuals, residuals
from hemap_estimation.observations import View
from hemap_site.resolution import MIN_DEPTH
from hemap_site.site import Site

FAR = np.float32(20.0)
"""Metres: the depth of a ray that meets nothing."""
_RENDER_RANGE = 6.0
"""Metres: beyond the camera's own range."""
_FIT_RANGE = 3.2
"""Metres. Farther readings tell nothing of a bend."""
_STRIDE = 3
"""Pixels between the readings that are learned from."""
_WRONG_FACE = 0.06
"""Metres off its face, beyond the noise, from which a reading is of something else."""
_MAX_SURFELS, _MIN_SURFELS, _SURFEL_READINGS = 260, 4, 5
_HAIR = 1.3e-4
"""Metres. A face drawn at a round number can lie between two cells, and rounding would split it."""
_ROUGHNESS = 0.001
"""Metres by which a surfel departs from any smooth shape."""
_POSE_FLOOR = np.diag(np.repeat([0.01, 0.005], 3) ** 2)
"""Added to a pose's covariance: the robot tilts with a floor that its source takes as flat."""
_POSE_BY_BEND = 2.0**2 * np.eye(6)
"""The same for each square metre of the bends' variance: tags are fixed to the bent plate."""
_MISPLACED, _HALF_TRUST = 0.015, 0.1
"""Metres behind the model, beyond the noise, and the share of such readings that halves trust."""
_TRUST_BY_FIT = (0.6, 0.9), (0.25, 1.0)
"""A frame that barely fits may be misplaced in a way that puts no reading behind the model."""
_STALE_TURN = 0.008
"""Radians by which the fit may turn a frame before the model's outlines must be drawn again."""
_OUTLINE_PIXELS = 4
"""How far from the model's outline its smear can lie: fattening, and the bend since rendering."""
_OUTLINE_STEP = 0.015
"""Metres: the least jump in depth that is an outline."""
_AROUND_HOLE = 0.25
"""Radians across the window in which a hole is judged: wider than a small object from close by."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Images (H, W) of one frame, in metres, with its pose, bends and distortion taken out."""

    camera: Camera
    map_from_camera: Array
    fit: Fit
    noise: Array
    """The frame's `NoiseModel.table`."""
    trust: float
    """From 1 down. No object explains readings behind the model: they show a misplaced frame."""
    measured: Array
    """Depth; very large where there is no reading."""
    predicted: Hits
    residuals: Residuals
    mixed: Array
    """Readings just behind an edge of the image, which may lie anywhere between two surfaces."""
    smear: Array
    """Beside an outline of the model, the depth beyond which a reading may be its smear."""

    @property
    def eye(self) -> Array:
        return self.map_from_camera[:3, 3]

    def points(self, rows: Array, columns: Array) -> Array:
        """Where readings (N,) would lie (N, 3) if the structure were as it is drawn."""
        local = self.camera.rays()[rows, columns] * self.measured[rows, columns, None]
        points = transform(self.map_from_camera, local)
        return points - self.fit.bend.at(points)

    def local(self, points: Array) -> Array:
        """The model's points (N, 3), as built, in the optical frame."""
        return transform(invert(self.map_from_camera), points + self.fit.bend.at(points))

    def project(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Rows, columns and depths (N,) of the model's points (N, 3), and which are in view."""
        local = self.local(points)
        pixels, inside = self.camera.project(local)
        columns, rows = np.where(inside, np.rint(pixels.T), 0).astype(np.int32)
        return rows, columns, local[:, 2], inside

    def say(self, rows: Array, columns: Array) -> Array:
        """How much pixels (N,) tell, up to 1. A lone hole may be an object; many are gloss."""
        read = (self.measured < FAR).astype(np.float32)
        around = cv2.blur(read, (round(_AROUND_HOLE * self.camera.fx) | 1,) * 2)
        return np.maximum(read[rows, columns], around[rows, columns] ** 2)


class Comparer:
    """Compares frames with the site, and learns from each how camera and steel depart from it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.noise, self.as_built = NoiseModel(), AsBuilt(site)

    def compare(self, view: View, alignment: Alignment) -> Comparison | None:
        """None if the frame shows too little of the model to be placed on it."""
        surface, camera, pose = self._site.surface, view.frame.camera, alignment.map_from_camera
        image = surface.render(camera, pose, far=_RENDER_RANGE)
        depth = view.frame.depth * ((view.frame.depth > MIN_DEPTH) & (view.frame.depth < FAR / 2))
        surfels = self._surfels(image, depth, camera, pose)
        if len(surfels.points) < _MIN_SURFELS:
            return None
        prior_twist = difference(pose, view.map_from_camera)
        covariance = view.covariance + _POSE_FLOOR + _POSE_BY_BEND * self.as_built.bend_sigma**2
        fit = self.as_built.learn(surfels, pose, prior_twist, covariance)

        pose, depth = perturb(pose, fit.twist), undistort(depth, camera.rays(), fit.distortion)
        if np.linalg.norm(fit.twist[:3]) > _STALE_TURN:
            image = surface.render(camera, pose, far=_RENDER_RANGE)
        left = residuals(surface, image, depth, camera, pose, fit.bend)
        measured, smear = np.where(depth > 0, depth, FAR), _smear(image.distance)
        mixed = behind_edges(measured)
        sparse = np.s_[::_STRIDE, ::_STRIDE]
        plain = (left.depth[sparse] > 0) & ~mixed[sparse] & (smear[sparse] == FAR)
        depth, height, cosine = (layer[sparse][plain] for layer in left)
        height /= camera.ray_lengths()[sparse][plain]
        own = height > -_WRONG_FACE * (1 + depth**2 / 2)
        noise = self.noise.learn(height[own], depth[own], cosine[own])
        behind = height < -_MISPLACED - 3 * look_up(noise, depth, cosine)
        trust = 1 / (1 + (behind.sum() / max(len(behind), 1) / _HALF_TRUST) ** 2)
        trust *= np.interp(alignment.fit, *_TRUST_BY_FIT)
        return Comparison(
            camera, pose, fit, noise, float(trust), measured, image, left, mixed, smear
        )

    def state(self) -> State:
        return self.noise.state() | self.as_built.state()

    def restore(self, state: State) -> None:
        self.noise.restore(state)
        self.as_built.restore(state)

    def _surfels(self, image: Hits, depth: Array, camera: Camera, pose: Array) -> Surfels:
        """The readings' median height over each piece of the model that faces one way."""
        surface, known, camera = self._site.surface, self.as_built, camera.strided(_STRIDE)
        image = Hits(*(np.ascontiguousarray(layer[::_STRIDE, ::_STRIDE]) for layer in image))
        depth = undistort(depth[::_STRIDE, ::_STRIDE], camera.rays(), known.distortion)
        depth, height, cosine = residuals(surface, image, depth, camera, pose, known.bend)
        sigma = look_up(self.noise.table, depth, cosine) * camera.ray_lengths()
        used = (depth > 0) & (image.distance < _FIT_RANGE) & (abs(height) < _WRONG_FACE + 3 * sigma)
        rays = camera.rays()[used] @ pose[:3, :3].T
        points, normals = (
            pose[:3, 3] + rays * image.distance[used, None],
            surface.normals[image.face[used]],
        )
        normals *= -np.sign(np.einsum("ni,ni->n", normals, rays))[:, None]

        cells = np.rint((points + _HAIR - known.bend.origin) / SPACING).astype(int) % 64
        keys = cells @ [27 * 64**2, 27 * 64, 27] + (np.rint(normals).astype(int) + 1) @ [9, 3, 1]
        order = np.argsort(keys + height[used].astype(float))
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        counts = np.diff(starts, append=len(order))
        best = np.argsort(-counts, kind="stable")[:_MAX_SURFELS]
        best = best[counts[best] >= _SURFEL_READINGS]
        columns = np.column_stack([points, normals, sigma[used]])[order]
        means = np.add.reduceat(columns, starts)[best] / counts[best, None]
        medians = height[used][order[starts[best] + counts[best] // 2]]
        draws = 1 + counts[best] / (camera.fx * camera.fy * NOISE_PATCH)
        variances = np.pi / 2 * means[:, 6] ** 2 / draws + _ROUGHNESS**2
        return Surfels(means[:, :3], means[:, 3:6], medians, variances)


def _smear(predicted: Array) -> Array:
    predicted = np.minimum(predicted, FAR)
    # Where floor meets wall, the slope changes by this much from one pixel to the next.
    crease = np.minimum(0.025 * predicted**2, 0.15)
    outline = np.where(depth_edges(predicted, _OUTLINE_STEP + crease), predicted, FAR)
    return np.minimum(nearest_around(outline, _OUTLINE_PIXELS) + np.float32(_OUTLINE_STEP), FAR)
