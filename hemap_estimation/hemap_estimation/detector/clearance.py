"""The smallest object that one frame would have shown on each patch."""

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.sensors.depth_edges import farthest_around
from hemap_estimation.detector.comparison import SUSPECT, Comparison
from hemap_estimation.detector.settings import DetectorSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.resolution import smallest_visible, tolerances


def frame_clearance(
    cloud: ReferenceCloud, frame: Comparison, settings: DetectorSettings
) -> tuple[Array, Array]:
    """The indices of the patches that were seen bare, and the cube's side for each, in metres."""
    pose = frame.alignment.map_from_camera
    half = settings.max_range / 2
    indices = cloud.near(pose[:3, 3] + pose[:3, 2] * half, 1.8 * half)
    points = transform(invert(pose), np.take(cloud.points, indices, axis=0))
    pixels, inside = frame.camera.project(points)
    chosen = np.flatnonzero(inside & (points[:, 2] < settings.max_range))
    indices, points, at = indices[chosen], points[chosen], _rounded(pixels[chosen])

    # Any hint of an object leaves its surroundings uncleared.
    doubt = farthest_around((frame.excess > SUSPECT + 0.5) & ~frame.mixed, 3)
    unread = ~frame.valid | (frame.measured > frame.predicted + 3 * frame.noise + 0.03)
    # A lone dropped pixel hides nothing, since the smallest cube spans several.
    bare = ~doubt & ~(unread & (cv2.blur(unread.astype(np.float32), (3, 3)) > 0.25))
    normals = cloud.normals[indices] @ pose[:3, :3]
    cos_incidence = -np.einsum("ni,ni->n", normals, points) / np.linalg.norm(points, axis=1)
    depth = points[:, 2]
    hidden = (depth - frame.predicted[at]) * cos_incidence > 0.002 + depth / frame.camera.fx
    chosen = np.flatnonzero(bare[at] & ~hidden & (cos_incidence > 0))
    indices, points, normals = indices[chosen], points[chosen], normals[chosen]

    tolerance = tolerances(cloud.normals[indices], frame.on_floor[at][chosen], frame.tolerance)
    tolerance += 2 * frame.pose_sigma(points, normals)
    depth = points[:, 2]
    size = smallest_visible(
        depth, cos_incidence[chosen], frame.camera.fx, tolerance, frame.noise_scale(depth)
    )
    # Whatever is lower than the model's tolerance is taken for an uneven floor.
    size = np.maximum(size, 1.25 * settings.model_tolerance)
    # The cube's upper part is what gives it away, so a ray through there must be clear as well.
    probes = points + normals * (0.75 * np.minimum(size, 1))[:, None]
    pixels, inside = frame.camera.project(probes)
    at = _rounded(pixels * inside[:, None])
    clear = inside & (bare & ~frame.mixed)[at] & (frame.predicted[at] > probes[:, 2])
    return indices[clear], size[clear]


def _rounded(pixels: Array) -> tuple[Array, Array]:
    """Rows and columns."""
    columns, rows = np.rint(pixels.T).astype(int)
    return rows, columns
