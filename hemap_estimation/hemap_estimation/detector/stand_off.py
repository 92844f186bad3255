"""The one test: do these readings stand off the structure?

It is given a frame's own readings to raise findings, and the readings that a virtual object would
have caused, to grant clearance.
"""

from typing import NamedTuple

import numba
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.detector.comparison import FAR, Comparison
from hemap_estimation.detector.learning.noise import COSINE_STEP, DEPTH_STEP, look_up
from hemap_estimation.detector.learning.residuals import SPACING
from hemap_estimation.detector.structure import EDGE, FLOOR, RIM, Nearest, Structure
from hemap_site.resolution import UPWARD, Tolerances
from hemap_site.site import Site

SUSPECT = 1.5
"""Sigmas beyond the tolerance from which a reading counts toward an object."""
RESTING_PRIOR, HANGING_PRIOR = -4.0, -9.0
"""The log-odds that an object lies at one given place, and that one hangs there."""
LEAST_EVIDENCE = 0.5
"""A frame that gives less is not counted."""

_LEAST_SIGMAS = 2.25
"""No tolerance is less than this much noise, or far walls would be covered in suspects."""
_SURE = 5.5
"""Sigmas. A real camera has outliers of any size, so a higher score tells no more."""
_FINEST_PIXEL = 1 / 240
"""Radians. Finer pixels share their errors, and count for less."""
_CHANCE_MASS, _MASS_PER_NAT = 5.0, 5.0
"""Pixels times sigmas: what noise makes somewhere in a frame, and what more is worth one nat."""
_CEILING_BY_HEIGHT = (0.016, 0.022, 0.08), (3.8, 8.0, 14.0)
"""Nats at most, by metres of stand-off: a frame can be misplaced, but seldom by much. The least is
short of a finding, since noise makes such a bump once in some thousand frames."""
_WIDE_CEILING = 7.0
"""What that rises to for something low, but with far more mass than any such bump."""
_KNEE_BY_NOISE, _BEYOND_KNEE = ((0.008, 0.014, 0.04), (14.0, 7.5, 3.0)), 0.6
"""Nats, by metres of noise, beyond which evidence grows with the log of the mass: in centimetres
of noise, an edge's smear can pass for a small object."""
_RESTING_HEIGHTS = 0.04, 0.07
"""Metres above a support over which the tolerance beside a wall widens to that for fittings."""
_BEND_LEFT_LEVEL, _BEND_LEFT_LOW, _BEND_LEFT_HIGH = 0.7, 1.2, 2.8
"""Of the bends' sigma: the most that their fit leaves on a level face, and low and high on others.
High faces are seen seldom, and from afar."""
_EDGE_SIGMAS = 1.5
"""The same beside an edge, where it is the same in every frame and does not average out."""
_FATTENING = 2.5
"""Pixels by which a stereo camera widens an outline."""
_EDGE_ON = 0.05
"""The cosine of incidence below which a face is seen as an outline."""
_SLANTED = 0.5
"""The cosine of incidence whose noise is allowed to a face that ends in an outline."""
_BETWEEN_FRAMES = 0.002
"""Metres by which two frames disagree on a place, once each is fitted."""
_FIXTURE_REACH = 0.1
"""Metres from a baseline's fixture beyond which no reading is put down to its noise."""
_TAG_BORDER = 1.25
"""The side of a tag's plate over that of its black square."""


class Readings(NamedTuple):
    """N readings of one frame, real or virtual."""

    points: Array
    """(N, 3) in the model."""
    rows: Array
    columns: Array
    depth: Array
    nearest: Nearest
    """Of a level face and an upright one."""


class StandOffTest:
    def __init__(self, site: Site, model_tolerance: float) -> None:
        self._site, self.structure = site, Structure(site)
        self.tolerances = Tolerances.of(
            model_tolerance, site.survey.resolution if site.survey else 0
        )
        self._least = np.where(self.structure.floor, self.tolerances.floor, self.tolerances.ledge)
        self._least = self._least.astype(np.float32)
        self.highest_support = site.floor_z + site.inspect_height
        self._tags = np.reshape([tag.map_from_tag for tag in site.tags.tags], (-1, 4, 4))

    def screen(self, frame: Comparison) -> Array:
        """A cheap upper bound (H, W) on the scores of the frame's own readings."""
        depth, height, cosine = frame.residuals
        sigma = look_up(frame.noise, depth, cosine) * frame.camera.ray_lengths()
        allowed = np.maximum(np.take(self._least, frame.predicted.face), _LEAST_SIGMAS * sigma)
        usable = (depth > 0) & ~frame.mixed & (depth < frame.smear)
        return np.where(usable, (height - allowed) / sigma, -np.inf)

    def scores(self, frame: Comparison, readings: Readings) -> Array:
        """Sigmas (N,) by which each reading is beyond the tolerance of every face near it."""
        near = np.linalg.norm(self._tags[:, :3, 3] - frame.eye, axis=1) < 4
        scores = _scores(
            *readings[:4],
            *readings.nearest,
            readings.nearest.supports(),
            *frame.residuals,
            frame.predicted.face,
            frame.mixed,
            frame.smear,
            frame.camera.ray_lengths(),
            frame.noise,
            frame.eye.copy(),
            frame.camera.fx,
            frame.fit.bend.origin,
            frame.fit.places,
            frame.fit.covariances,
            frame.fit.bend_sigma,
            self._least,
            tuple(self.tolerances),
            self._site.floor_z,
            self._tags[near],
            self._site.tags.size * _TAG_BORDER / 2,
        )
        if self._site.known_parts or self._site.survey or self._site.baseline:
            raised = np.flatnonzero(scores > 0)
            scores[raised[self._site.excuses(readings.points[raised])]] = -np.inf
        if baseline := self._site.baseline:
            # Noise carries a reading off a fixture as it does off a face.
            raised = np.flatnonzero(scores > 0)
            depth = readings.depth[raised]
            sigma = look_up(frame.noise, depth, np.ones_like(depth))
            gaps = baseline.gaps(readings.points[raised], _FIXTURE_REACH)
            scores[raised] = np.minimum(scores[raised], gaps / sigma - _LEAST_SIGMAS)
        return scores


def scores_against(frame: Comparison, rows: Array, columns: Array, depth: Array) -> Array:
    """Sigmas (N,) by which the frame's rays pass through places that lie at `depth` on them.

    The structure's tolerance plays no part: where a ray has gone on, there is nothing at all.
    The score is negative and sure where the ray stopped there or sooner, or gave no reading.
    """
    measured, height, cosine = (image[rows, columns] for image in frame.residuals)
    sigma = np.hypot(look_up(frame.noise, measured, cosine), _BETWEEN_FRAMES)
    beyond = (measured - depth) * cosine
    scores = np.maximum(beyond / sigma - 1, 0)
    return np.where(beyond > np.maximum(height, 0), scores, -_SURE)


def mass(frame: Comparison, scores: Array, pixels: Array) -> Array:
    """What readings (N,) add to their cluster's mass, if each stands for so many `pixels`."""
    share = min(1.0, 1 / (frame.camera.fx * frame.camera.fy * _FINEST_PIXEL**2))
    return (scores.clip(SUSPECT, _SURE) - SUSPECT) * pixels * share


def evidence(frame: Comparison, total_mass: Array, height: Array, depth: Array) -> Array:
    """The log-odds that a frame adds for clusters `height` metres off the model, at `depth`."""
    noise = look_up(frame.noise, depth, np.ones_like(depth))
    nats, knee = (total_mass - _CHANCE_MASS) / _MASS_PER_NAT, np.interp(noise, *_KNEE_BY_NOISE)
    nats = np.minimum(nats, knee * (1 + np.log(np.maximum(nats / knee, 1)) * _BEYOND_KNEE))
    ceiling = np.maximum(
        np.interp(height, *_CEILING_BY_HEIGHT), np.minimum(nats / 2, _WIDE_CEILING)
    )
    nats = frame.trust * np.minimum(nats, ceiling)
    return np.where(nats >= LEAST_EVIDENCE, nats, 0)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _scores(
    points: Array,
    rows: Array,
    columns: Array,
    depths: Array,
    distance: Array,
    away: Array,
    flags: Array,
    doubt: Array,
    supports: Array,
    measured: Array,
    heights: Array,
    cosines: Array,
    faces: Array,
    mixed: Array,
    smear: Array,
    ray_lengths: Array,
    noise: Array,
    eye: Array,
    focal_length: float,
    origin: Array,
    places: Array,
    covariances: Array,
    bend_sigma: float,
    least: Array,
    tolerances: tuple[float, float, float, float, float],
    floor_z: float,
    tags: Array,
    tag_side: float,
) -> Array:
    floor, ledge, wall, fitting, tag = tolerances
    scores = np.full(len(points), -np.inf, np.float32)
    for i in range(len(points)):
        v, u, depth = rows[i], columns[i], depths[i]
        closest = 0 if distance[i, 0] < distance[i, 1] else 1
        if measured[v, u] <= 0 or mixed[v, u] or depth >= smear[v, u] or flags[i, closest] & RIM:
            continue
        # First the face that the ray should have met.
        height = heights[v, u] + (measured[v, u] - depth) * cosines[v, u] * ray_lengths[v, u]
        sigma = _sigma(noise, depth, cosines[v, u]) * ray_lengths[v, u]
        score = (height - max(least[faces[v, u]], _LEAST_SIGMAS * sigma)) / sigma
        if score <= 0:
            scores[i] = score
            continue

        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        length = np.sqrt((eye[0] - x) ** 2 + (eye[1] - y) ** 2 + (eye[2] - z) ** 2)
        back = (eye[0] - x) / length, (eye[1] - y) / length, (eye[2] - z) / length
        place = places[
            _node(x - origin[0], places.shape[0]),
            _node(y - origin[1], places.shape[1]),
            _node(z - origin[2], places.shape[2]),
        ]
        support = min(z - floor_z, supports[i])
        hanging = (support - _RESTING_HEIGHTS[0]) / (_RESTING_HEIGHTS[1] - _RESTING_HEIGHTS[0])
        hanging = min(max(hanging, 0.0), 1.0)
        for k in range(2):
            a, b, c = away[i, k, 0], away[i, k, 1], away[i, k, 2]
            cosine = a * back[0] + b * back[1] + c * back[2]
            allowed = wall + hanging * (fitting - wall)
            bend_left = _BEND_LEFT_LOW + hanging * (_BEND_LEFT_HIGH - _BEND_LEFT_LOW)
            if c > UPWARD:
                allowed, bend_left = floor if flags[i, k] == FLOOR else ledge, _BEND_LEFT_LEVEL
            if flags[i, k] & EDGE or cosine < _EDGE_ON:
                allowed += _FATTENING * depth / focal_length * np.sqrt(max(1 - cosine**2, 0))
            face_depth = depth + min(distance[i, k], fitting)
            sigma = _sigma(noise, face_depth, abs(cosine))
            if smear[v, u] < FAR and (flags[i, k] & EDGE or hanging == 1):
                # A fattened plate or pipe keeps its own noise along the ray, at an unknown slant.
                sigma = max(sigma, abs(cosine) * _sigma(noise, face_depth, _SLANTED) / _SLANTED)
            sigma *= ray_lengths[v, u]
            allowed = max(allowed, _LEAST_SIGMAS * sigma)
            allowed = np.hypot(allowed, bend_left * bend_sigma)
            variance = sigma**2 + _along(covariances, place, a, b, c)
            gap = distance[i, k]
            if flags[i, k] & EDGE:
                # No face tells how far a plate has moved sideways. The floor tells how far up.
                aside = max(gap * np.hypot(a, b) - _EDGE_SIGMAS * bend_sigma, 0)
                gap = np.hypot(aside, gap * c)
                variance += (bend_sigma * aside / max(gap, 1e-6)) ** 2
            score = min(score, (gap - doubt[i, k] - allowed) / np.sqrt(variance))
        for t in range(len(tags)):
            dx, dy, dz = x - tags[t, 0, 3], y - tags[t, 1, 3], z - tags[t, 2, 3]
            if dx * dx + dy * dy + dz * dz < (2 * tag_side + 2 * tag) ** 2:
                off = 0.0
                for axis in range(3):
                    along = dx * tags[t, 0, axis] + dy * tags[t, 1, axis] + dz * tags[t, 2, axis]
                    off += max(abs(along) - (tag_side if axis < 2 else 0), 0) ** 2
                allowed = tag if support > _RESTING_HEIGHTS[0] else wall
                score = min(score, (np.sqrt(off) - allowed) / _sigma(noise, depth, 1.0))
        scores[i] = score
    return scores


@numba.njit(inline="always")
def _sigma(noise: Array, depth: float, cosine: float) -> float:
    row = min(int(depth / DEPTH_STEP), len(noise) - 1)
    return noise[row, min(int(cosine / COSINE_STEP + 0.5), noise.shape[1] - 1)]


@numba.njit(inline="always")
def _node(offset: float, count: int) -> int:
    return min(max(int(offset / SPACING + 0.5), 0), count - 1)


@numba.njit(inline="always")
def _along(covariances: Array, n: int, a: float, b: float, c: float) -> float:
    """The variance along the direction (a, b, c)."""
    squares = a * a * covariances[n, 0, 0] + b * b * covariances[n, 1, 1]
    products = a * b * covariances[n, 0, 1] + c * (
        a * covariances[n, 0, 2] + b * covariances[n, 1, 2]
    )
    return squares + c * c * covariances[n, 2, 2] + 2 * products
