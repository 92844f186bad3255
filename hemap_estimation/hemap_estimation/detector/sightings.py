"""Patches of one frame that the model does not explain, each weighed as a whole."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.sensors.depth_edges import farthest_around
from hemap_estimation.detector.clustering import cluster, groups, voxels
from hemap_estimation.detector.comparison import SUSPECT, Comparison
from hemap_estimation.detector.outline import outline_evidence
from hemap_estimation.detector.settings import DetectorSettings
from hemap_site.resolution import SMALLEST, tolerances
from hemap_site.site import Site

_Pixels = tuple[Array, Array]
"""Rows and columns."""

_MIN_PIXELS = 6
_MAX_PIXELS = 400
"""A larger patch is thinned to about this many before the costly closest-point test."""
_NOISE_PATCH = 78 / 223**2
"""The solid angle, in steradians, over which a D435's noise is one draw."""
_VOXEL = 0.02
_POOLING_FLOOR = 1.2
"""Pixels are chosen for their high scores, which overstates each by about this much."""
_CHANCE_SCORE = 3.3
"""Noise reaches this score somewhere in most frames, so it is no evidence."""
_CEILING_BY_HEIGHT = (0.01, 0.08), (7.0, 14.0)
_CEILING_BY_NOISE = (0.025, 0.06), (14.0, 3.0)
"""A frame can be wrong as a whole, which caps its log-likelihood ratio. Misalignment explains
less the more a patch stands off the model, and the shapes in a noisy frame mislead."""
_RESTING = 0.1
"""A patch that comes within this many metres of a face beneath it may be lying there."""


@dataclass(eq=False)
class Sighting:
    """Something unexplained, as one frame saw it."""

    points: Array
    """(K, 3) in the map."""
    evidence: float
    """Log-likelihood ratio of object against none. Frames that see through it lower this."""
    height: float
    """Metres by which it stands off the model."""
    resting: bool
    """Whether there is something under it to lie on."""
    eye: Array
    """(3,) where the camera was."""

    @cached_property
    def range(self) -> float:
        return float(np.linalg.norm(self.points.mean(axis=0) - self.eye))


def find_sightings(site: Site, frame: Comparison, settings: DetectorSettings) -> list[Sighting]:
    """The connected patches that stand off the model by more than noise and tolerance explain."""
    pixels, weights = _suspect_pixels(frame, settings.max_range)
    pose, depth = frame.alignment.map_from_camera, frame.measured[pixels]
    points = transform(pose, frame.camera.rays()[pixels] * depth[:, None])
    # A reading may be of a noisier face next to the predicted one, or be nearer and less noisy.
    noise = farthest_around(frame.noise * frame.valid, 2)[pixels]
    noise *= np.minimum(1, 1.2 * depth / frame.predicted[pixels])
    heights, scores = _stand_off(site, frame, points, pixels, noise)
    excused = site.excuses(points) | site.on_tags(points, SUSPECT * noise)
    foreign = np.flatnonzero((scores > SUSPECT - 0.5) & ~excused)

    sightings = []
    for group in groups(cluster(points[foreign], settings.cluster_distance)):
        own = foreign[group]
        height = float(np.quantile(heights[own], 0.8))
        if weights[own].sum() < _MIN_PIXELS or height < max(SMALLEST, settings.model_tolerance):
            continue
        evidence = min(
            _evidence(frame, (pixels[0][own], pixels[1][own]), scores[own], weights[own]),
            float(np.interp(height, *_CEILING_BY_HEIGHT)),
            float(np.interp(np.median(noise[own]), *_CEILING_BY_NOISE)),
        )
        if evidence > 0:
            kept = points[own][voxels(points[own], _VOXEL)[0]]
            drop = site.surface.cast(kept[kept[:, 2].argmin()], np.array([0, 0, -1.0])).distance
            sightings.append(Sighting(kept, evidence, height, bool(drop < _RESTING), pose[:3, 3]))
    return sightings


def _suspect_pixels(frame: Comparison, max_range: float) -> tuple[_Pixels, Array]:
    """The suspect readings, and how many pixels each stands for."""
    suspect = (frame.excess > SUSPECT) & ~frame.mixed & (frame.measured < max_range)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(suspect.view(np.uint8))
    rows, columns = np.nonzero(suspect)
    areas = stats[labels[rows, columns], cv2.CC_STAT_AREA]
    step = np.sqrt(areas / _MAX_PIXELS).astype(int).clip(1, 4)
    kept = (areas >= _MIN_PIXELS) & (rows % step == 0) & (columns % step == 0)
    return (rows[kept], columns[kept]), step[kept] ** 2


def _stand_off(
    site: Site, frame: Comparison, points: Array, pixels: _Pixels, noise: Array
) -> tuple[Array, Array]:
    """Each point's distance from the nearest face, in metres and in sigmas beyond tolerance.

    Along the ray alone, the edge of a beam that is a centimetre off would look a metre wrong.
    """
    pose = frame.alignment.map_from_camera
    offsets = points - site.surface.closest(points)[0]
    distance = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    away = offsets / distance[:, None]
    rays, normals = frame.camera.rays()[pixels], away @ pose[:3, :3]
    depth = frame.measured[pixels]
    sensor = noise * np.abs(np.einsum("ni,ni->n", rays, normals))
    shared = frame.pose_sigma(rays * depth[:, None], normals)
    sigma = np.sqrt(sensor**2 + shared**2 + (0.2 * depth / frame.camera.fx) ** 2)
    on_floor = (away[:, 2] > 0.9) & (points[:, 2] - distance < site.floor_z + site.step_height)
    allowed = tolerances(away, on_floor, frame.tolerance)
    return distance, np.minimum((distance - allowed) / sigma, frame.excess[pixels])


def _evidence(frame: Comparison, pixels: _Pixels, scores: Array, weights: Array) -> float:
    """The log-likelihood ratio of a patch, from its peak, its pooled scores or its outline."""
    draws = weights / (frame.camera.fx * frame.camera.fy * _NOISE_PATCH)
    peak = np.quantile(scores, 0.8)
    pooled = np.sqrt(np.sum((scores - _POOLING_FLOOR) ** 2 * draws))
    evidence = float(max(peak, pooled) ** 2 - _CHANCE_SCORE**2) / 2
    # Structure that is out of place has a sharp outline too, but scores far below its excess.
    stands_alone = np.median(scores) > 0.7 * np.median(frame.excess[pixels])
    if evidence < max(_CEILING_BY_HEIGHT[1]) and draws.sum() > 1 and stands_alone:
        return max(evidence, outline_evidence(frame, *pixels))
    return evidence
