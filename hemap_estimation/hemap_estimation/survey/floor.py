"""Which way is up, found from the floor in the frames.

Motion capture often has Y up, and visual odometry takes the tilted frame of its first image.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_estimation.observations import View
from hemap_estimation.recordings.up_axis import nearest_axis, upright

_TILES = 8
"""Down an image and across it."""
_FLAT = 0.02
"""The scatter of a tile's depths about their plane, as a share of them, if it shows one face."""
_PARALLEL = math.cos(math.radians(8))
_TOP_OF_IMAGE = math.cos(math.radians(65))
"""How far up may be from the top of a camera's image."""
_ROUGHLY = math.cos(math.radians(40))
"""How far up may be from an axis that the user named."""
_LEVEL, _SENSOR_TILT = math.radians(2), math.radians(7)
"""The slopes from which a floor gets a warning, and from which the poses are blamed for it. A
Kinect's depth can tilt a level desk by 5 degrees."""
_ON_AXIS = math.radians(0.5)
_LAYER = 0.03
"""Metres from the floor's plane, within which a tile is part of it."""
_Z = np.array([0.0, 0, 1])


class _Facets(NamedTuple):
    """Flat tiles of the depth images, in the map."""

    centres: Array
    normals: Array
    """(N, 3), toward the camera."""
    distances: Array
    """(N,) metres from each one's plane to its camera."""
    tops: Array
    """(N, 3): the direction of the top of each one's image."""
    frames: Array


def find_level(views: Iterable[View], named: str | None) -> tuple[Array, list[str]]:
    """The turn (4, 4) that makes the floor level, and what to tell the user of it.

    If they `named` an axis, which the views have as Z already, the floor is sought near that.
    Otherwise it is sought below an upright camera.
    """
    up = _floor_normal(_facets(views), named is not None)
    if up is None or (slope := math.acos(min(up[2], 1))) < _LEVEL:
        return np.eye(4), []
    if slope < _SENSOR_TILT:
        return np.eye(4), [
            f"The floor seems to slope by {math.degrees(slope):.1f} degrees, and a site's must be "
            "level. Check the poses and the camera's calibration."
        ]
    axis = nearest_axis(up)
    turn = upright(axis)
    x, y, z = turn[:3, :3] @ up
    tilt = math.atan2(math.hypot(x, y), z)
    if tilt < _ON_AXIS:
        return turn, [
            f"The floor shows that the poses have {axis.upper()} up, so they were turned. Give "
            f"--up {axis} with other recordings in their frame."
        ]
    rotation = Rotation.from_rotvec(np.array([y, -x, 0]) * tilt / math.hypot(x, y))
    turn[:3, :3] = rotation.as_matrix() @ turn[:3, :3]
    whole = Rotation.from_matrix((turn @ upright(named or "z"))[:3, :3])
    quaternion = " ".join(f"{value:.5f}" for value in whole.as_quat())
    return turn, [
        "The floor is not level in the poses' frame, so they were turned by the quaternion "
        f"{quaternion} (x y z w). Other recordings need poses in the turned frame."
    ]


def _floor_normal(facets: _Facets, z_is_up: bool) -> Array | None:
    """The commonest direction that a floor can face. Walls face another way at each turn."""
    normals = facets.normals
    if z_is_up:
        possible = normals[normals[:, 2] > _ROUGHLY]
    else:
        possible = normals[np.einsum("ij,ij->i", normals, facets.tops) > _TOP_OF_IMAGE]
    if not len(possible):
        return None
    guess = possible[(possible @ possible.T > _PARALLEL).sum(axis=1).argmax()]
    floor, level = normals @ guess > _PARALLEL, normals @ _Z > _PARALLEL
    seen, seen_level = (len(set(facets.frames[chosen])) for chosen in (floor, level))
    if 2 * seen < len(set(facets.frames)):
        return None
    # A camera that is upside down or on its side takes a ceiling or a wall for the floor.
    rival = guess[2] < _ROUGHLY and seen_level > 0.8 * seen
    if rival and np.median(facets.distances[level]) < np.median(facets.distances[floor]):
        return None
    return _refined(normals[floor].mean(axis=0), facets.centres[floor])


def _refined(normal: Array, centres: Array) -> Array:
    """The normal of the plane that most `centres` (N, 3) lie in, which is truer than a tile's."""
    normal = normal / np.linalg.norm(normal)
    for _ in range(3):
        heights = centres @ normal
        together = np.abs(heights - heights[:, None]) < _LAYER
        layer = centres[together[together.sum(axis=1).argmax()]]
        if len(layer) < _TILES:
            break
        fitted = np.linalg.eigh(np.cov(layer.T))[1][:, 0]
        if abs(fitted @ normal) > _PARALLEL:  # Not so if the centres lie along a line.
            normal = fitted * np.sign(fitted @ normal)
    return normal


def _facets(views: Iterable[View]) -> _Facets:
    rows = []
    for number, view in enumerate(views):
        pose, depth, rays = view.map_from_camera, view.frame.depth, view.frame.camera.rays()
        down, across = (max(side // _TILES, 1) for side in depth.shape)
        for row, column in np.ndindex(_TILES, _TILES):
            tile = np.s_[row * down : (row + 1) * down, column * across : (column + 1) * across]
            seen = depth[tile] > 0
            if seen.sum() < max(0.7 * seen.size, 9):
                continue
            # Across a plane, inverse depth is the ray times the plane's normal over its distance.
            inside, depths = rays[tile][seen].astype(float), depth[tile][seen]
            plane = np.linalg.lstsq(inside, 1 / depths, rcond=None)[0]
            if np.std(inside @ plane * depths) < _FLAT:
                middle, distance = inside.mean(axis=0), 1 / np.linalg.norm(plane)
                centre = transform(pose, middle / (middle @ plane))
                normal = pose[:3, :3] @ -plane * distance
                rows.append([*centre, *normal, distance, *-pose[:3, 1], number])
    table = np.reshape(rows, (-1, 11))
    return _Facets(table[:, :3], table[:, 3:6], table[:, 6], table[:, 7:10], table[:, 10])
