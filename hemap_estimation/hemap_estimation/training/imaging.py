"""What a camera, and a stored baseline, make of a scene's radiance."""

import math
from functools import cache

import cv2
import numpy as np
from numpy.random import Generator

from hemap_common.arrays import Array
from hemap_estimation.colour.prediction import STRIDE
from hemap_estimation.training.rendering.parts import between
from hemap_estimation.training.rendering.plate import GAMMA

SIZE = 128
"""Pixels across a training image."""
CELLS = SIZE // STRIDE


def smooth_field(rng: Generator, knots: int, channels: int = 1, size: int = SIZE) -> Array:
    """Noise (size, size, channels) of about unit variance, through `knots` points a side."""
    points = rng.standard_normal((knots, knots, channels), np.float32)
    return cv2.resize(points, (size, size), interpolation=cv2.INTER_CUBIC).reshape(size, size, -1)


def shaded(image: Array, gain: Array) -> Array:
    """`image` (H, W, 3) times a `gain` (H, W), many times faster than by broadcasting."""
    return image * cv2.cvtColor(gain, cv2.COLOR_GRAY2RGB)


def photograph(radiance: Array, level: Array, seed: int) -> tuple[Array, float]:
    """RGB bytes of `radiance` (SIZE, SIZE, 3), and the pixels of blur that the camera owns up to.

    `level` (3,) is the plate's mean radiance. One `seed` is one camera, lamp and exposure.
    """
    rng = np.random.default_rng(seed)
    exposure = between(rng, 0.04, 0.5) if rng.random() < 0.94 else between(rng, 0.003, 2)
    balance = (level.mean() / level) ** rng.choice([0, 0, 0.3, 0.6]) * rng.lognormal(0, 0.1, 3)
    beam = np.exp(smooth_field(rng, int(rng.integers(2, 5))) * between(rng, 0.02, 0.4))
    gain = np.float32(exposure / level.mean() * balance)
    image = cv2.transform(shaded(radiance, beam), np.diag(gain))
    if rng.random() < 0.1:
        image += _projector_dots(rng) * np.float32(exposure)
    sigma = rng.uniform(0.35, 1.3) if rng.random() < 0.95 else between(rng, 1.2, 5)
    smear = 0.0 if rng.random() < 0.75 else between(rng, 1.5, 8 if rng.random() < 0.75 else 40)
    image = cv2.GaussianBlur(_smeared(rng, image, smear), (0, 0), sigma)
    image = 255 * np.exp(np.log(image.clip(1e-6, 1)) * (rng.uniform(0.8, 1.3) / GAMMA))
    top, left = rng.integers(SIZE, size=2)
    grain = _grain()[rng.integers(3), top : top + SIZE, left : left + SIZE]
    image = cv2.scaleAdd(grain, between(rng, 0.4, 5), image)
    if rng.random() < 0.25:
        amount = rng.uniform(0.2, 1.2)
        image = cv2.addWeighted(image, 1 + amount, cv2.GaussianBlur(image, (5, 5), 1), -amount, 0)
    pixels = cv2.convertScaleAbs(image.clip(0))
    if rng.random() < 0.65:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 97))]
        pixels = cv2.imdecode(cv2.imencode(".jpg", pixels, quality)[1], cv2.IMREAD_COLOR)
    return pixels, float(math.hypot(1.5, 2.5 * sigma, smear) * rng.lognormal(0, 0.25))


def remembered(rng: Generator, radiance: Array) -> Array:
    """A baseline's view (CELLS, CELLS, 4): blurred, lit otherwise, a little off, and with gaps."""
    half = cv2.resize(radiance, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    half = cv2.GaussianBlur(half, (0, 0), between(rng, 0.4, 2.2), sigmaY=between(rng, 0.4, 1.8))
    slip = between(rng, 0.2, 1.5) if rng.random() < 0.95 else between(rng, 1.5, 8)
    grid = np.mgrid[: SIZE // 2, : SIZE // 2].T.astype(np.float32)
    lookup = grid + smooth_field(rng, 3, 2, SIZE // 2) * np.float32(slip)
    half = cv2.remap(half, lookup, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    cells = cv2.resize(half, (CELLS, CELLS), interpolation=cv2.INTER_AREA)
    gloss = smooth_field(rng, int(rng.integers(3, 20)), 1, CELLS) * between(rng, 0.01, 0.12)
    grain = smooth_field(rng, CELLS, 3, CELLS) * between(rng, 0.003, 0.03)
    cells = cells / (cells.mean() + 1e-6) * np.exp(gloss + grain + rng.normal(0, 0.1, 3))
    if rng.random() < 0.12:  # A puddle has come or gone, or two pictures meet.
        edge = smooth_field(rng, int(rng.integers(2, 6)), 1, CELLS) > rng.random()
        cells = cells * np.where(edge, between(rng, 0.5, 2), 1)
    seen = smooth_field(rng, int(rng.integers(2, 6)), 1, CELLS) > rng.choice([-9, -9, -0.7])
    pixels = 255 * (cells * between(rng, 0.1, 0.4)).clip(0, 1) ** (1 / GAMMA)
    return np.dstack([pixels * seen, seen]).astype(np.float32)


def _projector_dots(rng: Generator) -> Array:
    dots = np.zeros((SIZE, SIZE), np.float32)
    dots[tuple(rng.integers(SIZE, size=(2, rng.integers(20, 150))))] = between(rng, 0.5, 5)
    return cv2.GaussianBlur(dots, (0, 0), rng.uniform(0.7, 1.5))[..., None] * np.array(
        [1, 0.5, 1], np.float32
    )


def _smeared(rng: Generator, image: Array, length: float) -> Array:
    if not length:
        return image
    middle, angle = int(length / 2) + 1, rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    steps = np.linspace(-length / 2, length / 2, 32)[:, None] * (np.sin(angle), np.cos(angle))
    kernel = np.zeros((2 * middle + 1,) * 2, np.float32)
    np.add.at(kernel, tuple(np.rint(middle + steps.T).astype(int)), 1 / 32)
    return cv2.filter2D(image, -1, kernel)


@cache
def _grain() -> Array:
    """Sensor noise of unit variance: white, grey, and blotchy as demosaicing leaves it."""
    white = np.random.default_rng(0).standard_normal((2 * SIZE, 2 * SIZE, 3), np.float32)
    grey = white[..., :1].repeat(3, axis=2)
    return np.stack([white, grey, cv2.GaussianBlur(white + grey, (0, 0), 0.8) * 1.5])
