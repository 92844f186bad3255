"""Each ray's measured range against the range that the model predicts."""

from dataclasses import dataclass

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import Camera, depth_sigma
from hemap_common.sensors.depth_edges import depth_edges, farthest_around, nearest_around
from hemap_estimation.detector.alignment import Alignment
from hemap_estimation.observations import Frame
from hemap_site.resolution import FLOOR_TOLERANCE, MIN_DEPTH
from hemap_site.site import Site

SUSPECT = 2.5
"""Sigmas beyond the tolerance from which a reading may belong to an object."""

_FAR = np.float32(20.0)
_NOISE_DEPTHS = np.array([0.4, 0.8, 1.3, 2.0, 3.0])


@dataclass(frozen=True, eq=False)
class Comparison:
    """Images (H, W) of one aligned frame. Lengths are in metres."""

    camera: Camera
    alignment: Alignment
    measured: Array
    """Depth; very large where there is no reading."""
    predicted: Array
    on_floor: Array
    """Whether the ray should meet the floor."""
    noise: Array
    """Sigma of the measured depth."""
    excess: Array
    """Sigmas by which the reading is nearer than the model and its tolerance allow."""
    valid: Array
    """Whether there is both a reading and a prediction."""
    mixed: Array
    """Readings on a depth edge, which may lie anywhere between two surfaces."""
    noise_scales: Array
    """Observed noise over the nominal, at `_NOISE_DEPTHS`."""
    tolerance: float
    """How far structure other than the floor may be from the model."""

    def noise_scale(self, depth: Array) -> Array:
        return np.interp(depth, _NOISE_DEPTHS, self.noise_scales)

    def pose_sigma(self, points: Array, normals: Array) -> Array:
        """What is left of the frame's pose error at points (N, 3) along normals (N, 3).

        Both are in the optical frame. No number of pixels averages this error away.
        """
        jacobian = np.hstack([np.cross(points, normals), normals])
        return np.sqrt(np.einsum("ni,ni->n", jacobian @ self.alignment.covariance, jacobian))


def floor_faces(site: Site) -> Array:
    """Which faces (F,) of the site are floor, or low bars on it."""
    low = site.surface.corners[..., 2].max(axis=1) < site.floor_z + site.step_height + 0.005
    return low & (np.abs(site.surface.normals[:, 2]) > 0.9)


def compare(
    site: Site, floor: Array, frame: Frame, alignment: Alignment, tolerance: float
) -> Comparison:
    """Render the model from the aligned pose, and score each reading. `floor` is `floor_faces`."""
    pose, camera = alignment.map_from_camera, frame.camera
    image = site.surface.render(camera, pose, far=6.0)
    readable = frame.depth > MIN_DEPTH
    valid = readable & (image.face >= 0)
    predicted = np.minimum(image.distance, _FAR)
    measured = np.where(readable, frame.depth * np.float32(alignment.depth_scale), _FAR)
    cos_incidence = np.maximum(site.surface.incidence(image, camera, pose[:3, 3]), 0.02)
    slant = cos_incidence * camera.ray_lengths()
    on_floor = np.take(floor, image.face)

    height = (predicted - measured) * slant
    height -= on_floor * _floor_offset(height, on_floor & valid, tolerance)
    if site.survey is not None:
        # Fusion rounds off edges by up to a voxel.
        tolerance = max(tolerance, site.survey.resolution)
    nominal = depth_sigma(predicted, cos_incidence)
    scales = _noise_scales(height, nominal * slant, predicted, valid)
    # A table by centimetres, as interpolating at every pixel would cost more than the rendering.
    table = np.interp(np.arange(400) / 100, _NOISE_DEPTHS, scales).astype(np.float32)
    noise = nominal * np.take(table, (predicted * 100).astype(np.intp), mode="clip")
    allowed = np.where(on_floor, np.float32(FLOOR_TOLERANCE), np.float32(tolerance))
    excess = np.where(valid, (height - allowed) / (noise * slant), 0)
    mixed = _mixed(measured, predicted, noise, tolerance)
    images = measured, predicted, on_floor, noise, excess, valid, mixed
    return Comparison(camera, alignment, *images, scales, tolerance)


def _floor_offset(height: Array, floor: Array, tolerance: float) -> Array:
    """How far the floor around each pixel is from the model's: plates are never quite flat."""
    near = (floor & (np.abs(height) < 1.5 * tolerance))[::4, ::4].astype(np.float32)
    window = (height.shape[1] // 16, height.shape[0] // 24 + 1)
    offset = cv2.blur(height[::4, ::4] * near, window) / (cv2.blur(near, window) + 0.05)
    return cv2.resize(offset.clip(-tolerance, tolerance), height.shape[::-1])


def _noise_scales(height: Array, sigma: Array, depth: Array, valid: Array) -> Array:
    """Real cameras differ from the nominal noise, most of all far away, so measure it by range."""
    sparse = np.s_[::3, ::3]
    scores, depths = (height[sparse] / sigma[sparse])[valid[sparse]], depth[sparse][valid[sparse]]
    bands = np.digitize(depths, (_NOISE_DEPTHS[1:] + _NOISE_DEPTHS[:-1]) / 2)
    scales = np.full(len(_NOISE_DEPTHS), np.nan)
    for band in range(len(scales)):
        # Steps between neighbours would miss correlated noise; the lower quartile ignores objects.
        if len(sample := scores[bands == band]) > 400:
            scales[band] = np.quantile(np.abs(sample - np.median(sample)), 0.4) / 0.5244
    known = ~np.isnan(scales)
    if not known.any():
        return np.full(len(scales), 2.0)
    return np.interp(_NOISE_DEPTHS, _NOISE_DEPTHS[known], scales[known]).clip(1, 4)


def _mixed(measured: Array, predicted: Array, noise: Array, tolerance: float) -> Array:
    """Readings just behind a measured edge, and those that an edge of the model explains."""
    nearest = nearest_around(measured, 2)
    behind = measured - nearest > 0.02 + 0.05 * nearest**2 + np.minimum(noise, 0.03)
    # Where floor meets wall the slope changes by this much from one pixel to the next.
    crease = np.minimum(0.025 * predicted**2, 0.15)
    on_edge = farthest_around(depth_edges(predicted, 0.015 + crease), 1)
    return behind | (on_edge & (measured > nearest_around(predicted, 2) - tolerance - 2 * noise))
