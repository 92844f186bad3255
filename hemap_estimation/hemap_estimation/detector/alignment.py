"""A frame's pose, refined against the model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference, perturb
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import depth_sigma
from hemap_estimation.correspondence import correspond, geman_mcclure
from hemap_estimation.detector.settings import AlignmentSettings
from hemap_estimation.observations import Frame, View
from hemap_site.resolution import MIN_DEPTH, UPWARD

_MAX_DEPTH = 3.5
_MIN_READINGS = 30
_SCALE_SIGMA = 0.01
_MODEL_SIGMA = 0.002
_INDEPENDENT_READINGS = 200
"""Noise is correlated across the image, so all of a frame is worth about this many readings."""
_ITERATIONS, _NARROWING = 15, 2.5
_FINEST_SPREAD, _AS_BUILT = 0.003, 0.015
"""Metres: the kernel's last width, and how far off its model a reading of good structure may be."""
_OTHER_FACE, _OTHER_FACE_GROWTH = 0.04, 0.06
"""Metres along its ray, and more by the depth squared, from which a reading is of another face."""
_BEHIND_WEIGHT, _BEFORE_WEIGHT = 3.0, 0.7
"""What a reading off the model counts against the fit."""
_LEAST_GROUP = 0.1
"""Of the readings. Walls or floor that fill less of the frame need not fit."""
_LOST = 0.05, 0.12
"""Metres of pose uncertainty, at a metre's range, over which a wrong alignment becomes likely."""
_GOOD_FIT, _SURE_FIT, _BETTER = 0.92, 0.8, 0.04
"""The fit below which a wider search is made, what that must reach, and by how much it must win."""
_DOUBT = np.diag(np.repeat([0.03, 0.06], 3) ** 2)
"""Radians and metres, squared, that it adds to the pose's covariance."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """One pose error is shared by a whole frame. This is what remains of it."""

    map_from_camera: Array
    covariance: Array
    """(6, 6)."""
    depth_scale: float
    """The factor that corrects the frame's depths."""
    fit: float
    """About the share of the readings that lie on the model."""


class _Residuals(NamedTuple):
    height: Array
    """(N,) metres between each reading and the model."""
    sigma: Array
    jacobian: Array
    """(N, 7) by the pose's twist and the depth scale."""
    gap: Array
    """(N,) the measured depth less the predicted."""


def align(
    surface: Surface, view: View, settings: AlignmentSettings, precision: float = 5e-4
) -> Alignment:
    """Robust point-to-plane ICP over pose and depth scale, with the view's pose as its prior.

    It stops at steps below `precision`, in metres and radians.
    """
    rays, depth = _sample(view.frame, settings.points)
    if len(depth) < _MIN_READINGS:
        return Alignment(view.map_from_camera, view.covariance, 1.0, 0.0)
    prior = np.diag([0.0] * 6 + [_SCALE_SIGMA**-2])
    prior[:6, :6] = np.linalg.inv(view.covariance + 1e-6 * np.eye(6))
    pose, scale, information = view.map_from_camera, 1.0, prior
    # The robust loss starts as wide as the pose is uncertain, and narrows to the sensor's noise.
    spread = max(2 * _uncertainty(view), _AS_BUILT)
    for _ in range(_ITERATIONS if settings.enabled else 0):
        height, sigma, jacobian, _ = _residuals(surface, pose, rays, depth * scale)
        weight = geman_mcclure(height, np.hypot(sigma, spread / 2))
        weighted = jacobian.T * weight * min(1, _INDEPENDENT_READINGS / len(depth))
        information = prior + weighted @ jacobian
        moved = np.append(difference(view.map_from_camera, pose), scale - 1)
        step = -np.linalg.solve(information, weighted @ height + prior @ moved)
        pose, scale = perturb(pose, step[:6]), scale + float(step[6])
        stride = float(np.abs(step).max())
        if spread <= _FINEST_SPREAD and stride < precision:
            break
        spread = max(min(spread, max(spread / _NARROWING, stride)), _FINEST_SPREAD)
    residuals = _residuals(surface, pose, rays, depth * scale)
    fit = _fit(residuals, pose, allowance=_AS_BUILT if settings.enabled else spread)
    return Alignment(pose, np.linalg.inv(information)[:6, :6], scale, fit)


def search(
    surface: Surface, view: View, settings: AlignmentSettings, precision: float
) -> tuple[View, Alignment]:
    """As `align`, but a poor fit is tried again: a pose can be farther off than its source claims.

    The view comes back with the covariance that the alignment rests on.
    """
    first = align(surface, view, settings, precision)
    if not settings.enabled or not 0 < first.fit < _GOOD_FIT:
        return view, first
    doubted = replace(view, covariance=view.covariance + _DOUBT)
    second = align(surface, doubted, settings, precision)
    return (doubted, second) if second.fit > max(first.fit + _BETTER, _SURE_FIT) else (view, first)


def required_fit(view: View, settings: AlignmentSettings) -> float:
    """From an uncertain pose, ICP can settle on the wrong rib with most readings still in place.

    The floor corrects any tilt and height, so only the heading and the place in plan count.
    """
    up, level = view.map_from_camera[2, :3], view.map_from_camera[:2, :3]
    place = np.linalg.eigvalsh(level @ view.covariance[3:, 3:] @ level.T)[-1]
    doubt = np.sqrt(np.abs([up @ view.covariance[:3, :3] @ up, place])).sum()
    fits = settings.min_fit, max(settings.min_fit, settings.min_fit_lost)
    return float(np.interp(doubt, _LOST, fits))


def _uncertainty(view: View) -> float:
    variances = view.covariance.diagonal() + 1e-6
    return float(np.sqrt(variances.reshape(2, 3).max(axis=1)).sum())


def _fit(residuals: _Residuals, map_from_camera: Array, allowance: float) -> float:
    """Any two floors agree, so walls and floor must each fit where enough of them shows."""
    height, sigma, jacobian, gap = residuals
    normals = jacobian[:, 3:6]
    agree = np.abs(height) < 4 * sigma + allowance
    # An object explains a reading in front of the model; nothing explains one behind it.
    weights = np.where(agree, 1, np.where(gap > 0, _BEHIND_WEIGHT, _BEFORE_WEIGHT))
    modelled, level = (
        np.abs(normals).sum(axis=1) > 0,
        np.abs(normals @ map_from_camera[2, :3]) > UPWARD,
    )
    groups = [
        group for group in (modelled & level, modelled & ~level) if group.mean() > _LEAST_GROUP
    ]
    return min((float(agree[g].sum() / weights[g].sum()) for g in groups), default=0.0)


def _sample(frame: Frame, count: int) -> tuple[Array, Array]:
    """Rays (N, 3) and depths (N,) of about `count` readings, spread evenly over the image."""
    step = max(1, round((frame.depth.size / count) ** 0.5))
    lattice = np.s_[step // 2 :: step, step // 2 :: step]
    depth = frame.depth[lattice]
    valid = (depth > MIN_DEPTH) & (depth < _MAX_DEPTH)
    return frame.camera.rays()[lattice][valid].astype(float), depth[valid].astype(float)


def _residuals(surface: Surface, map_from_camera: Array, rays: Array, depth: Array) -> _Residuals:
    other_face = _OTHER_FACE + _OTHER_FACE_GROWTH * depth**2
    height, normals, gap = correspond(surface, map_from_camera, rays, depth, other_face)
    local = rays * depth[:, None]
    slant = np.einsum("ij,ij->i", normals, rays)
    cos_incidence = np.abs(slant) / np.linalg.norm(rays, axis=1)
    sigma = np.hypot(depth_sigma(depth, cos_incidence) * slant, _MODEL_SIGMA)
    jacobian = np.column_stack([np.cross(local, normals), normals, depth * slant])
    return _Residuals(height, sigma, jacobian, gap)
