"""One frame against the structure as it was built."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.special import chdtri, erfc

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import difference, invert, perturb, transform
from hemap_common.geometry.surface import Hits, Surface
from hemap_common.sensors.camera import Camera
from hemap_common.sensors.depth_edges import behind_edges, depth_edges, nearest_around
from hemap_estimation.depth.alignment import (
    AS_BUILT,
    MAX_DEPTH,
    ROUGHNESS,
    Alignment,
    wrong_face,
)
from hemap_estimation.depth.as_built import AsBuilt, Fit, Surfels, undistort
from hemap_estimation.depth.noise import NoiseModel, look_up
from hemap_estimation.depth.residuals import SPACING, Residuals, residuals
from hemap_estimation.observations import View
from hemap_site.resolution import LEVEL, MIN_DEPTH, SMALLEST
from hemap_site.site import Site

FAR = np.float32(20.0)
"""Metres: the depth of a ray that meets nothing."""
NOISE_SIGMAS = 3
"""Sigmas within which a departure is put down to noise."""
FATTENING = 2.5
"""Pixels by which a stereo camera widens an outline."""
STRIDE = 3
"""Pixels between the readings that are learned from."""
_MAX_SURFELS, _MIN_READINGS = 260, 5
"""The most surfels that a fit takes; and the fewest readings in a surfel, or surfels in a frame."""
_NOISE_PATCH = 1.5e-3
"""Steradians over which noise is one draw. Stereo matching windows make it about 2 degrees wide."""
_TILT = 0.01
"""Radians, and half as many metres, by which a robot tilts on a floor taken as flat."""
_STRAYS = 0.01
"""The share of a frame that reflections and flying pixels may take without being usual."""
_CREASE = 0.025
"""Metres for each square metre of depth: how far depth bends in a pixel where floor meets wall."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Images (H, W) of one frame, in metres, with its pose, bends and distortion taken out."""

    camera: Camera
    map_from_camera: Array
    fit: Fit
    noise: Array
    """The frame's `NoiseModel.table`."""
    surfels: Surfels
    stated_covariance: Array
    """(6, 6) of the pose, as its source gave it."""
    pose_covariance: Array
    """(6, 6) the same, with the errors that no source knows of."""
    plausible: bool
    """Whether the fit moved the pose by no more than that allows."""
    measured: Array
    """Depth; `FAR` where there is no reading."""
    filtered: Array
    """Its 3 x 3 median; `FAR` just behind an edge, where readings lie between two surfaces."""
    nearest: Array
    """Its least within a pixel."""
    holes: Array
    """Blobs with no reading, or with one from behind the model, as a mirror gives."""
    predicted: Hits
    residuals: Residuals
    smear: Array
    """Beside an outline of the model, the depth beyond which a reading may be its smear."""
    surface: Surface
    """The model."""

    @property
    def eye(self) -> Array:
        return self.map_from_camera[:3, 3]

    @property
    def window(self) -> int:
        """Pixels across a square that holds four draws of the noise."""
        return round(2 * self.camera.fx * _NOISE_PATCH**0.5)

    @cached_property
    def mean_height(self) -> Array:
        """The mean (H, W) of the residuals' heights over a `window`, without the far outliers."""
        heights = self.residuals.height.clip(-4 * AS_BUILT, 8 * AS_BUILT)
        return cv2.blur(heights, (self.window, self.window))

    @cached_property
    def mirrored(self) -> Array:
        """The readings (H, W) from behind the model, by more than noise and roughness allow."""
        depth, height, cosine = self.residuals
        sigma = look_up(self.noise, depth, cosine) * self.camera.ray_lengths()
        limit = SMALLEST + (NOISE_SIGMAS + 1) * sigma
        # Where much of a frame is behind the model, as on a poor scan, only gross errors count.
        usual = np.quantile((-height / limit)[::STRIDE, ::STRIDE], 1 - _STRAYS)
        limit = np.minimum(limit * max(2 * usual, 1), np.maximum(limit, wrong_face(depth)))
        behind = (height < -limit) & (self.smear == FAR)
        # Bends move an outline, and show what the model hides behind it.
        apart = cv2.distanceTransform((self.smear == FAR).view(np.uint8), cv2.DIST_L2, 3)
        shift = (AS_BUILT + 2 * self.fit.bend_sigma) * self.camera.fx
        near = behind & (apart < shift / self.predicted.distance)
        rows, columns = np.nonzero(near)
        points = self.points(rows, columns, depth[near])
        feet, faces = self.surface.closest(points)
        own, met = self.surface.normals[self.predicted.face[near]], self.surface.normals[faces]
        through = (np.abs(np.sum(own * met, axis=1)) > LEVEL) & (height[near] > -4 * AS_BUILT)
        # Such a reading lies on another face, which is not just the back of the same plate.
        behind[near] = through | (np.linalg.norm(feet - points, axis=1) > limit[near])
        return behind & (cv2.boxFilter(behind.view(np.uint8), -1, (3, 3), normalize=False) > 2)

    def points(self, rows: Array, columns: Array, depth: Array) -> Array:
        """Where readings (N,) would lie (N, 3) if the structure were as it is drawn."""
        local = self.camera.rays()[rows, columns] * depth[:, None]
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


class Comparer:
    """Compares frames with the site, and learns from each how camera and steel depart from it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.noise, self.as_built = NoiseModel(), AsBuilt(site)

    def compare(self, view: View, alignment: Alignment) -> Comparison | None:
        """None if the frame shows too little of the model to be placed on it."""
        surface, camera, pose = self._site.surface, view.frame.camera, alignment.map_from_camera
        image = surface.render(camera, pose, far=2 * MAX_DEPTH)
        depth = view.frame.depth * ((view.frame.depth > MIN_DEPTH) & (view.frame.depth < FAR / 2))
        surfels = self._surfels(image, depth, camera, pose)
        if len(surfels.points) < _MIN_READINGS:
            return None
        prior_twist = difference(pose, view.map_from_camera)
        # Tags are fixed to the bent plate, so poses are the worse for it.
        unknown = np.diag(np.repeat([_TILT, _TILT / 2], 3) ** 2) + (
            2 * self.as_built.bend_sigma
        ) ** 2 * np.eye(6)
        fit = self.as_built.learn(surfels, pose, prior_twist, alignment.prior + unknown)
        covariance, moved = view.covariance + unknown, fit.twist - prior_twist
        gate = chdtri(len(moved), erfc(NOISE_SIGMAS / np.sqrt(2)))
        plausible = bool(moved @ np.linalg.solve(covariance, moved) < gate)

        pose, depth = perturb(pose, fit.twist), undistort(depth, camera.rays(), fit.distortion)
        if np.linalg.norm(fit.twist[:3]) * camera.fx > FATTENING:
            image = surface.render(camera, pose, far=2 * MAX_DEPTH)
        left = residuals(surface, image, depth, camera, pose, fit.bend)
        measured, smear = np.where(depth > 0, depth, FAR), _smear(image.distance)
        mixed = behind_edges(measured)
        behind = (left.height < -wrong_face(left.depth)) & (smear == FAR)
        sparse = np.s_[::STRIDE, ::STRIDE]
        plain = (left.depth[sparse] > 0) & ~(mixed | behind)[sparse] & (smear[sparse] == FAR)
        depth, height, cosine = (layer[sparse][plain] for layer in left)
        noise = self.noise.learn(height / camera.ray_lengths()[sparse][plain], depth, cosine)
        return Comparison(
            camera,
            pose,
            fit,
            noise,
            surfels,
            view.covariance,
            covariance,
            plausible,
            measured,
            filtered=np.where(mixed, FAR, cv2.medianBlur(measured, 3)),
            nearest=nearest_around(np.where(behind, FAR, measured), 1),
            holes=cv2.medianBlur((behind | (measured == FAR)).view(np.uint8), 3).view(bool),
            predicted=image,
            residuals=left,
            smear=smear,
            surface=surface,
        )

    def state(self) -> State:
        return {"noise": self.noise.moments.copy()} | self.as_built.state()

    def restore(self, state: State) -> None:
        self.noise.moments = state["noise"].copy()
        self.as_built.restore(state)

    def _surfels(self, image: Hits, depth: Array, camera: Camera, pose: Array) -> Surfels:
        """The readings' median height over each piece of the model that faces one way."""
        surface, known, camera = self._site.surface, self.as_built, camera.strided(STRIDE)
        image = Hits(*(np.ascontiguousarray(layer[::STRIDE, ::STRIDE]) for layer in image))
        depth = undistort(depth[::STRIDE, ::STRIDE], camera.rays(), known.distortion)
        depth, height, cosine = residuals(surface, image, depth, camera, pose, known.bend)
        sigma = look_up(self.noise.sigmas(), depth, cosine) * camera.ray_lengths()
        used = (
            (depth > 0)
            & (image.distance < MAX_DEPTH)
            & (abs(height) < 4 * AS_BUILT + NOISE_SIGMAS * sigma)
        )
        rays = camera.rays()[used] @ pose[:3, :3].T
        points, normals = (
            pose[:3, 3] + rays * image.distance[used, None],
            surface.normals[image.face[used]],
        )
        normals *= -np.sign(np.einsum("ni,ni->n", normals, rays))[:, None]

        # A face drawn at a round number can lie between two cells, and rounding would split it.
        cells = np.rint((points + ROUGHNESS / 16 - known.bend.origin) / SPACING).astype(int) % 64
        keys = cells @ [27 * 64**2, 27 * 64, 27] + (np.rint(normals).astype(int) + 1) @ [9, 3, 1]
        order = np.argsort(keys + height[used].astype(float))
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        counts = np.diff(starts, append=len(order))
        best = np.argsort(-counts, kind="stable")[:_MAX_SURFELS]
        best = best[counts[best] >= _MIN_READINGS]
        columns = np.column_stack([points, normals, sigma[used]])[order]
        means = np.add.reduceat(columns, starts)[best] / counts[best, None]
        medians = height[used][order[starts[best] + counts[best] // 2]]
        draws = 1 + counts[best] / (camera.fx * camera.fy * _NOISE_PATCH)
        variances = np.pi / 2 * means[:, 6] ** 2 / draws + (ROUGHNESS / 2) ** 2
        return Surfels(means[:, :3], means[:, 3:6], medians, variances)


def _smear(predicted: Array) -> Array:
    predicted = np.minimum(predicted, FAR)
    crease = _CREASE * np.minimum(predicted**2, 6)
    outline = np.where(depth_edges(predicted, AS_BUILT + crease), predicted, FAR)
    # The outline may also have moved since it was drawn.
    reach = round(3 / 2 * FATTENING)
    return np.minimum(nearest_around(outline, reach) + np.float32(AS_BUILT), FAR)
