"""A frame's pose, refined against the model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import difference, perturb
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import depth_sigma
from hemap_estimation.correspondence import correspond, geman_mcclure
from hemap_estimation.observations import Frame, View
from hemap_estimation.settings.depth import AlignmentSettings
from hemap_site.resolution import MIN_DEPTH, UPWARD

MAX_DEPTH = 3.5
"""Metres. Farther readings tell nothing of a pose or a bend."""
SCALE_SIGMA = 0.01
"""The error of a depth camera's scale, and of each other term of its distortion."""
ROUGHNESS, AS_BUILT = 0.002, 0.015
"""Metres by which good structure departs from any smooth shape, and from its model."""
POSE_BLUNDER = 0.06
"""Metres (1 sigma) by which a pose may be off beyond its stated error, and half as many radians."""
_WRONG_FACE = 0.05
"""Metres along its ray, and as much for each square metre of depth, for `wrong_face`."""
_INDEPENDENT_READINGS, _MIN_READINGS = 200, 30
"""What a whole frame is worth, since its noise is correlated; and the fewest that can be used."""
_ITERATIONS = 15
_BEHIND_WEIGHT, _BEFORE_WEIGHT = 3.0, 0.7
"""What a reading off the model counts against the fit."""
_LEAST_GROUP = 0.1
"""The share of the readings below which walls or floor need not fit."""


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
    prior: Array
    """(6, 6) the covariance that the given pose was taken to have."""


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
        return Alignment(view.map_from_camera, view.covariance, 1.0, 0.0, view.covariance)
    prior = np.diag([0.0] * 6 + [SCALE_SIGMA**-2])
    prior[:6, :6] = np.linalg.inv(view.covariance + 1e-6 * np.eye(6))
    pose, scale, information = view.map_from_camera, 1.0, prior
    # The robust loss starts as wide as the pose is uncertain, and narrows to the sensor's noise.
    spread = max(2 * _uncertainty(view), AS_BUILT)
    for _ in range(_ITERATIONS if settings.enabled else 0):
        height, sigma, jacobian, _ = _residuals(surface, pose, rays, depth * scale)
        weight = geman_mcclure(height, np.hypot(sigma, spread / 2))
        weighted = jacobian.T * weight * min(1, _INDEPENDENT_READINGS / len(depth))
        information = prior + weighted @ jacobian
        moved = np.append(difference(view.map_from_camera, pose), scale - 1)
        step = -np.linalg.solve(information, weighted @ height + prior @ moved)
        pose, scale = perturb(pose, step[:6]), scale + float(step[6])
        stride = float(np.abs(step).max())
        if spread <= ROUGHNESS * 3 / 2 and stride < precision:
            break
        spread = max(min(spread, max(spread / np.e, stride)), ROUGHNESS * 3 / 2)
    residuals = _residuals(surface, pose, rays, depth * scale)
    fit = _fit(residuals, pose, allowance=AS_BUILT if settings.enabled else spread)
    return Alignment(pose, np.linalg.inv(information)[:6, :6], scale, fit, view.covariance)


def search(surface: Surface, view: View, settings: AlignmentSettings) -> Alignment:
    """As `align`, but a poor fit is tried again: a pose can be farther off than it is stated."""
    first = align(surface, view, settings, ROUGHNESS)
    if not settings.enabled or not 0 < first.fit < settings.min_fit_lost:
        return first
    wider = view.covariance + np.diag(np.repeat([POSE_BLUNDER / 2, POSE_BLUNDER], 3) ** 2)
    second = align(surface, replace(view, covariance=wider), settings, ROUGHNESS)
    # It must leave at most half the misfit, or it has only found another wrong place.
    return second if 1 - second.fit < (1 - max(first.fit, settings.min_fit)) / 2 else first


def required_fit(view: View, settings: AlignmentSettings) -> float:
    """From an uncertain pose, ICP can settle on the wrong rib with most readings still in place.

    The floor corrects any tilt and height, so only the heading and the place in plan count.
    """
    up, level = view.map_from_camera[2, :3], view.map_from_camera[:2, :3]
    place = np.linalg.eigvalsh(level @ view.covariance[3:, 3:] @ level.T)[-1]
    doubt = np.sqrt(np.abs([up @ view.covariance[:3, :3] @ up, place])).sum()
    fits = settings.min_fit, max(settings.min_fit, settings.min_fit_lost)
    return float(np.interp(doubt, (POSE_BLUNDER, 2 * POSE_BLUNDER), fits))


def wrong_face(depth: Array) -> Array:
    """Metres off the model from which readings at `depth` metres are of another face."""
    return _WRONG_FACE * (1 + depth**2)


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
    valid = (depth > MIN_DEPTH) & (depth < MAX_DEPTH)
    return frame.camera.rays()[lattice][valid].astype(float), depth[valid].astype(float)


def _residuals(surface: Surface, map_from_camera: Array, rays: Array, depth: Array) -> _Residuals:
    height, normals, gap = correspond(surface, map_from_camera, rays, depth, wrong_face(depth))
    local = rays * depth[:, None]
    slant = np.einsum("ij,ij->i", normals, rays)
    cos_incidence = np.abs(slant) / np.linalg.norm(rays, axis=1)
    sigma = np.hypot(depth_sigma(depth, cos_incidence) * slant, ROUGHNESS)
    jacobian = np.column_stack([np.cross(local, normals), normals, depth * slant])
    return _Residuals(height, sigma, jacobian, gap)
