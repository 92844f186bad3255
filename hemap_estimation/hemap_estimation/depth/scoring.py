"""The one test: how far does a reading stand off the structure, and what are the odds of that?

It scores a frame's own readings to raise findings, and the reading that a cube on a patch would
have caused to grant clearance. A score counts sigmas beyond what tolerance and noise explain.
"""

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.depth.alignment import ROUGHNESS
from hemap_estimation.depth.as_built import USUAL_BEND
from hemap_estimation.depth.comparison import FAR, FATTENING, NOISE_SIGMAS, Comparison
from hemap_estimation.depth.noise import look_up
from hemap_estimation.depth.probes import Probes
from hemap_estimation.depth.structure import Faces
from hemap_site.resolution import SMALLEST

CEILING = 10.0
"""The most log-odds that one viewpoint gives, since a whole frame can be misplaced."""
_KNEE = 3.1
"""The score that gives three quarters of that, as `scripts/fit_sensor_model.py` fits it."""


def log_odds(frame: Comparison, probes: Probes, scores: Array) -> Array:
    """What a frame adds (N,) to the log-odds of an object at each probe, for its `scores` (N,)."""
    # Noise that is wider than the smallest object spreads a reading over several places.
    noise = look_up(frame.noise, probes.depth, np.ones_like(probes.depth))
    return (CEILING * np.tanh(scores / _KNEE) * np.minimum(SMALLEST / noise, 1)).astype(np.float32)


def stand_off(
    frame: Comparison, probes: Probes, faces: Faces, depth: Array, filled: Array
) -> Array:
    """The score (N,) of a reading on the ray through each probe, against every face near it.

    Args:
        frame: Gives the noise, the bends and what the fit leaves uncertain.
        probes, faces: N points, and the faces nearest to each.
        depth: (N,) metres: the readings.
        filled: (N,) the share of the frame's `window` that stands off as far as the reading.
    """
    back = (frame.eye - probes.points).astype(np.float32)
    lengths = probes.read(frame.camera.ray_lengths())[:, None]
    cosine = np.einsum("nki,ni->nk", faces.away, back) / (lengths * probes.depth[:, None])
    gap = faces.distance - (depth - probes.depth)[:, None] * lengths * cosine

    bend = np.float32(frame.fit.bend_sigma)
    allowed = np.sqrt(faces.tolerance * (faces.tolerance + bend**2 / USUAL_BEND))
    outline = (faces.edge | (cosine <= 0)) * np.sqrt(np.maximum(1 - cosine**2, 0))
    allowed += outline * (depth * FATTENING / frame.camera.fx)[:, None]
    # No face tells how far a plate has moved in its own plane. The floor tells how far up.
    allowed += faces.edge * 2 * bend * np.hypot(faces.away[..., 0], faces.away[..., 1])

    noise = look_up(frame.noise, depth[:, None], np.abs(cosine)) * lengths
    misplacement = (faces.away @ frame.fit.covariance_at(probes.points) * faces.away).sum(axis=2)
    scores = np.full(len(depth), -np.inf, np.float32)
    # The reading is tested by itself, and as the mean over a window, which halves the noise.
    for share, sigma in ((1, noise), (filled[:, None], noise / 2)):
        variance = sigma**2 + misplacement / 2
        excess = share * gap - np.sqrt(allowed**2 + NOISE_SIGMAS**2 * variance)
        scores = np.maximum(scores, (excess / np.sqrt(variance + ROUGHNESS**2)).min(axis=1))
    return np.where(depth < probes.read(frame.smear), scores, -np.inf)


def ray_score(sigmas: Array, filled: Array | float = 0) -> Array:
    """The score (N,) of a gap of so many `sigmas` (N,) along a ray. `filled` is as above."""
    return np.maximum(1, 2 * filled) * sigmas - NOISE_SIGMAS


def passed_by(frame: Comparison, probes: Probes) -> Array:
    """Sigmas (N,) by which the rays through and beside each probe went on past it; else zero."""
    reading, (modelled, _, cosine) = probes.read(frame.nearest), map(probes.read, frame.residuals)
    # Where the model has no face behind a probe, the reading may be of a face at any slant.
    cosine = np.where(modelled > 0, cosine, 1)
    sigma = np.hypot(look_up(frame.noise, probes.depth, cosine), np.float32(ROUGHNESS))
    return np.maximum(reading - probes.depth, 0) * cosine / sigma * (reading < FAR)
