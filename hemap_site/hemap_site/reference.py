"""The reference cloud that a run holds its belief on."""

from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.settings import StageSettings, setting
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.sight import LIFT, OWN_SIDE
from hemap_site.site import Site

_PAPER_BAND = (0.02, 0.5)
"""Metres above the floor between which the paper samples the model."""
_SAME_PATCH = 0.05
"""Metres between a point and its patch. A unit of difference in their normals counts as much."""
_MAX_DRAWS = 200
"""For each point that is wanted, when few fall in the band."""
_VIEWING_DISTANCE = 0.3
"""Metres before a face, near which the robot is put to see that side of it."""


class ReferenceSettings(StageSettings):
    """How the surface is sampled."""

    sampling: Literal["patches", "uniform", "cropped"] = setting(
        "patches",
        "The site's patches; random points from 0.02 to 0.5 m above the floor; or random points on "
        "the whole mesh, cropped to that band",
        paper="cropped",
    )
    points: int = setting(100_000, "Random points that are drawn", ge=100, le=5_000_000)


def reference_cloud(site: Site, settings: ReferenceSettings, robot: bool = True) -> ReferenceCloud:
    """The same cloud for the same site and settings, every time.

    Without a `robot`, or a floor for one, it is the patches of the whole inside.
    """
    if not (robot and site.floor):
        return site.space.patches
    if settings.sampling == "patches":
        return site.patches
    points, normals, area = _uniform(site, settings.points)
    if settings.sampling == "cropped":
        points, normals, area = _cropped(site, points, normals, area)
    normals = _toward_free_space(site, points, normals)
    # The patches tell which points border the inside and can be seen; outer faces have none.
    patches = site.patches
    tree = KDTree(np.hstack([patches.points, _SAME_PATCH * patches.normals]))
    oriented = np.hstack([points, _SAME_PATCH * normals])
    distance, nearest = tree.query(oriented, distance_upper_bound=_SAME_PATCH)
    inspectable = np.isfinite(distance) & patches.inspectable[nearest % len(patches)]
    region = site.grid.region_at(points + OWN_SIDE * normals)
    return ReferenceCloud(points, normals, np.full(len(points), area), region, inspectable)


def _uniform(site: Site, count: int) -> tuple[Array, Array, float]:
    """Points and normals (N, 3) in the band, by rejection, and the area that each stands for."""
    low, high = np.add(_PAPER_BAND, site.floor_z)
    heights = site.surface.corners[..., 2]
    faces = np.flatnonzero((heights.max(axis=1) > low) & (heights.min(axis=1) < high))
    if len(faces) == 0:
        raise InputError(
            f"Site '{site.name}' has no surface from 0.02 to 0.5 m above its floor for uniform "
            "sampling. Use the default profile."
        )
    corners = site.surface.corners[faces]
    sides = corners[:, 1:] - corners[:, :1]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    rng = np.random.default_rng(0)
    points, chosen, drawn = np.empty((0, 3)), np.empty(0, int), 0
    while len(points) < count and drawn < _MAX_DRAWS * count:
        face = rng.choice(len(faces), count, p=areas / areas.sum())
        weights = rng.random((count, 2))
        weights = np.where(weights.sum(axis=1, keepdims=True) > 1, 1 - weights, weights)
        sample = corners[face, 0] + np.einsum("ij,ijk->ik", weights, sides[face])
        keep = (sample[:, 2] >= low) & (sample[:, 2] <= high)
        points, chosen = np.vstack([points, sample[keep]]), np.append(chosen, face[keep])
        drawn += count
    area = areas.sum() * len(points) / drawn / min(count, max(len(points), 1))
    return points[:count], site.surface.normals[faces[chosen[:count]]], float(area)


def _cropped(site: Site, points: Array, normals: Array, area: float) -> tuple[Array, Array, float]:
    """As many of the band's points as would fall in it, had they been drawn on the whole mesh."""
    sides = site.surface.corners[:, 1:] - site.surface.corners[:, :1]
    whole = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
    count = max(round(len(points) ** 2 * area / whole), 1)
    return points[:count], normals[:count], area * len(points) / count


def _toward_free_space(site: Site, points: Array, normals: Array) -> Array:
    """Turn each normal to the side that the robot sees, or else to the more open side."""
    grid, scores = site.grid, []
    rows, columns = np.nonzero(grid.region >= 0)
    places = grid.centres(rows, columns)
    tree = KDTree(places)
    for side in (normals, -normals):
        nearest = places[tree.query((points + _VIEWING_DISTANCE * side)[:, :2], eps=0.2)[1]]
        lens = np.insert(nearest, 2, site.floor_z + 0.9 * site.robot_height, axis=1)
        lifted = points + LIFT * side
        seen = site.surface.visible(lens, lifted, slack=0)
        room = np.minimum(site.surface.cast(lifted, side).distance, 1)
        scores.append(2 * seen + room)
    return np.where((scores[0] >= scores[1])[:, None], normals, -normals)
