"""Triangle meshes by revolution, sweeping and extrusion."""

import cv2
import mapbox_earcut
import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface, merge


def sheet(points: Array) -> Surface:
    """The surface through a grid of points (U, V, 3)."""
    index = np.arange(points.size // 3).reshape(points.shape[:2])
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return Surface(points.reshape(-1, 3), np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))


def revolve(profile: Array | list[tuple[float, float]], sides: int = 24) -> Surface:
    """A profile (N, 2) of radii and heights, turned about z. Six `sides` make a hexagon."""
    radius, height = np.transpose(profile)[..., None]
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    x, y = radius * np.cos(angles), radius * np.sin(angles)
    return sheet(np.stack([x, y, np.broadcast_to(height, x.shape)], axis=-1))


def sweep(path: Array, radius: Array | float, flatness: float = 1.0, sides: int = 8) -> Surface:
    """A closed tube along `path` (N, 3), whose height is `flatness` times its width."""
    along = np.gradient(path, axis=0)
    across = np.cross(along, [1e-3, 2e-3, 1])
    up = np.cross(across, along)
    across, up = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (across, up))
    angles = np.linspace(0, 2 * np.pi, sides + 1)[:, None]
    ring = np.cos(angles) * across[:, None] + flatness * np.sin(angles) * up[:, None]
    rings = path[:, None] + np.reshape(radius, (-1, 1, 1)) * ring
    ends = path[[0, -1], None] + 0 * rings[:1]
    return sheet(np.concatenate([ends[:1], rings, ends[1:]]))


def extrude(stencil: Array, length: float, thickness: float) -> Surface:
    """The shape that is drawn in `stencil` (H, W), which is `length` wide, with its holes."""
    contours, tree = cv2.findContours(stencil, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    scale = length / stencil.shape[1]
    rings = [cv2.approxPolyDP(c, 0.9, True)[:, 0] * scale for c in contours]
    outer = int(np.argmax([cv2.contourArea(c) for c in contours]))
    holes = [r for r, link in zip(rings, tree[0], strict=True) if link[3] == outer and len(r) > 2]
    rings = [rings[outer], *holes]
    plan, ends = np.vstack(rings), np.cumsum([len(ring) for ring in rings], dtype=np.uint32)
    cap = mapbox_earcut.triangulate_float64(plan, ends).reshape(-1, 3)
    sides = [
        sheet(np.stack([np.insert(np.vstack([r, r[:1]]), 2, z, axis=1) for z in (0, thickness)]))
        for r in rings
    ]
    return merge([Surface(np.insert(plan, 2, thickness, axis=1), cap), *sides])


def moved(surface: Surface, rotation: Array | tuple[float, ...], shift: Array | float) -> Surface:
    """`surface` turned by a rotation vector (3,), and then shifted."""
    return Surface(Rotation.from_rotvec(rotation).apply(surface.vertices) + shift, surface.faces)
