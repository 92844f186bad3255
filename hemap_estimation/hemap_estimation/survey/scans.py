"""A survey's frames, cleaned for fusion and kept on disk between the passes over them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import transform
from hemap_common.sensors.camera import Camera, depth_sigma
from hemap_common.sensors.depth_edges import behind_edges
from hemap_estimation.observations import Frame, View
from hemap_site.resolution import MIN_DEPTH

_MAX_WIDTH = 512
_FAR = np.float32(20.0)
_POSE_SIGMA = 0.003
"""Metres at no range and again for each metre of it: what alignment leaves of the pose error."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One frame's place in the store, and its present pose."""

    stamp: float
    camera: Camera
    map_from_camera: Array
    covariance: Array
    depth_scale: float = 1.0


class ScanStore:
    """Depth images in a scratch file, so that memory does not grow with the recording."""

    def __init__(self, scratch: BinaryIO) -> None:
        self._file = scratch
        self.scans: list[Scan] = []

    def add(self, view: View) -> None:
        """Store the view's depth, thinned and without flying pixels, in steps of 0.5 mm."""
        frame = view.frame.thinned(_MAX_WIDTH)
        depth = _without_flying_pixels(frame.depth)
        self._file.write(np.rint(depth * 2000).astype(np.uint16).tobytes())
        self.scans.append(Scan(frame.stamp, frame.camera, view.map_from_camera, view.covariance))

    def __len__(self) -> int:
        return len(self.scans)

    def __iter__(self) -> Iterator[View]:
        self._file.seek(0)
        for scan in self.scans:
            shape = scan.camera.height, scan.camera.width
            values = np.frombuffer(self._file.read(2 * shape[0] * shape[1]), np.uint16)
            depth = values.reshape(shape) * np.float32(scan.depth_scale / 2000)
            yield View(Frame(scan.stamp, depth, scan.camera), scan.map_from_camera, scan.covariance)

    def correct(self, poses: list[Array | None], depth_scale: float) -> None:
        """Move each scan to its new pose. One with None has no weight from now on."""
        self.scans = [
            replace(scan, depth_scale=0.0)
            if pose is None
            else replace(scan, map_from_camera=pose, depth_scale=scan.depth_scale * depth_scale)
            for scan, pose in zip(self.scans, poses, strict=True)
        ]

    def move(self, new_from_map: Array) -> None:
        """Put every scan in another frame."""
        self.scans = [
            replace(scan, map_from_camera=new_from_map @ scan.map_from_camera)
            for scan in self.scans
        ]

    def extent(self, max_range: float) -> tuple[Array, float]:
        """The bounds (2, 2) in plan of the readings and the robot, and the floor's height.

        Raises:
            InputError: No frame shows a level floor.
        """
        corners, heights = [], []
        for view in self:
            depth, rays = view.frame.depth[::4, ::4], view.frame.camera.rays()[::4, ::4]
            near = (depth > 0) & (depth < max_range)
            points = transform(view.map_from_camera, rays[near] * depth[near, None])
            eye = view.map_from_camera[:3, 3]
            around = np.vstack([points, eye - 0.3, eye + 0.3])[:, :2]
            corners += [around.min(axis=0), around.max(axis=0)]
            # The densest two centimetres of height: a wall's readings spread over all heights.
            below = np.sort(points[points[:, 2] < eye[2] - 0.05, 2])
            counts = np.searchsorted(below, below + 0.02) - np.arange(len(below))
            if counts.max(initial=0) > 0.1 * depth.size:
                heights.append(np.median(below[counts.argmax() :][: counts.max()]))
        if not heights:
            raise InputError(
                "no frame shows a level floor below the camera. Check that the poses are those of "
                "the camera's optical frame, check --depth-scale, and name their up axis with --up."
            )
        bounds = np.array([np.min(corners, axis=0), np.max(corners, axis=0)])
        return bounds, float(np.median(heights))


def weights(depth: Array) -> Array:
    """The inverse variance of each reading (H, W)."""
    sensor = depth_sigma(depth, np.array(0.8, np.float32))
    return (1 / (sensor**2 + _POSE_SIGMA**2 * (1 + depth**2))).astype(np.float32)


def slants(view: View, floor_z: float) -> Array:
    """Metres off the surface for each metre of depth (H, W).

    Measured along its ray, a voxel just above a floor seen from 0.2 m up would seem far from it.
    """
    depth, camera, pose = view.frame.depth, view.frame.camera, view.map_from_camera
    rays, seen = camera.rays(), (depth > 0).astype(np.float32)
    # Across a plane, inverse depth is the ray times the plane's normal over its distance.
    inverse = cv2.blur(seen / np.maximum(depth, MIN_DEPTH), (5, 5)) / (
        cv2.blur(seen, (5, 5)) + 1e-6
    )
    x = cv2.Sobel(inverse, -1, 1, 0, scale=camera.fx / 8)
    y = cv2.Sobel(inverse, -1, 0, 1, scale=camera.fy / 8)
    z = inverse - x * rays[..., 0] - y * rays[..., 1]
    slant = np.maximum(inverse / np.sqrt(x**2 + y**2 + z**2 + 1e-9), 0.4)
    rise = rays @ pose[2, :3].astype(np.float32)
    on_floor = np.abs(float(pose[2, 3] - floor_z) + rise * depth) < 0.012
    return np.where(on_floor, np.abs(rise), slant).astype(np.float32)


def _without_flying_pixels(depth: Array) -> Array:
    """Readings just behind an edge may lie anywhere between the two surfaces."""
    depth = np.where((depth > MIN_DEPTH) & (depth < _FAR), depth, _FAR).astype(np.float32)
    return np.where((depth < _FAR) & ~behind_edges(depth, radius=1), depth, 0)
