"""Textures of plate: paint, with the rust, stains, scratches and puddles that are no objects."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.special import ndtri

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.recordings.images import unpack_colour
from hemap_estimation.training.rendering.parts import between, one_of

SIDE = 768
"""Texels across a texture, which tiles."""
GAMMA = 2.2
_PAINTS = (
    (0.4, 0.4, 0.4),
    (0.7, 0.7, 0.68),
    (0.3, 0.33, 0.32),
    (0.55, 0.5, 0.38),
    (0.25, 0.07, 0.05),
    (0.25, 0.35, 0.12),
    (0.15, 0.25, 0.35),
    (0.07, 0.07, 0.07),
)
"""Linear reflectances of epoxy coatings, red oxide, aircraft primer and tar."""
_RUSTS = (0.3, 0.09, 0.025), (0.12, 0.045, 0.02), (0.45, 0.2, 0.05), (0.07, 0.03, 0.015)


class Plate(NamedTuple):
    """What covers the structure."""

    albedo: Array
    """(SIDE, SIDE, 3) linear."""
    roughness: Array
    """(SIDE, SIDE)."""
    relief: Array
    """(SIDE, SIDE) metres."""
    span: float
    """Metres across one tile."""


def read_texture(path: Path) -> Array:
    """A photograph of a surface, as an albedo (SIDE, SIDE, 3)."""
    return from_photo(read_photo(path))


def read_photo(path: Path) -> Array:
    """RGB bytes (H, W, 3).

    Raises:
        InputError: If the file is missing, or no image.
    """
    try:
        return unpack_colour(path.read_bytes())
    except (OSError, InputError) as error:
        raise InputError(f"{path} cannot be read as an image: {error}") from error


def from_photo(pixels: Array) -> Array:
    """RGB bytes (H, W, 3) as an albedo (SIDE, SIDE, 3)."""
    pixels = cv2.resize(pixels, (SIDE, SIDE), interpolation=cv2.INTER_AREA)
    return (pixels.astype(np.float32) / 255) ** GAMMA


def noise(rng: Generator, finest: float, coarsest: float, stretch: float = 1.0) -> Array:
    """Periodic fractal noise (SIDE, SIDE) of unit variance, between two wavelengths in texels."""
    v, u = fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)
    angle = rng.uniform(0, np.pi)
    along, across = u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)
    squared = ((along * stretch) ** 2 + across**2).astype(np.float32)
    slope = np.float32(-rng.uniform(0.45, 0.85))
    gain = (squared + np.float32(coarsest**-2)) ** slope / (1 + (squared * finest**2) ** 2)
    white = rng.standard_normal((*gain.shape, 2), np.float32).view(np.complex64)[..., 0]
    field = fft.irfft2(white * gain)
    return (field - field.mean()) / field.std()


def new_paint(rng: Generator) -> Array:
    """An albedo (SIDE, SIDE, 3) with no marks."""
    colour = (one_of(rng, _PAINTS) * rng.lognormal(0, 0.12, 3)).astype(np.float32)
    mottling = noise(rng, between(rng, 2, 40), 200, between(rng, 1, 4)) * between(rng, 0.003, 0.06)
    return (colour * np.exp(mottling)[..., None]).clip(0, 0.9)


def worn(rng: Generator, photos: Sequence[Array]) -> Array:
    """An albedo (SIDE, SIDE, 3) with a few kinds of mark. Some start from one of `photos`."""
    albedo = new_paint(rng)
    if len(photos) and rng.random() < 0.35:
        albedo = _recoloured(rng, one_of(rng, photos))
    elif rng.random() < 0.4:
        grain = noise(rng, between(rng, 1.5, 6), between(rng, 5, 150), between(rng, 1, 25))
        albedo = albedo * np.exp(grain * between(rng, 0.04, 0.35))[..., None]
    for mark, chance in (_rust, 0.65), (_rust, 0.2), (_stains, 0.4), (_specks, 0.3), (_scuffs, 0.3):
        if rng.random() < chance:
            cover, colour = mark(rng, albedo)
            albedo = albedo + cover[..., None] * (colour - albedo)
    return albedo.clip(0.003, 0.9).astype(np.float32)


def plate(rng: Generator, albedo: Array, wet: bool = False) -> Plate:
    """`albedo` with a gloss and a relief that follow its marks, and with puddles if `wet`."""
    marks = np.log(albedo.mean(axis=2) + 0.01)
    marks = np.abs(marks - np.median(marks[::8, ::8])).clip(0, 1)
    roughness = rng.uniform(0.25, 0.8) + marks * rng.uniform(0, 0.5) + 0.04 * noise(rng, 3, 80)
    relief = (marks * rng.normal() + noise(rng, 4, 30) * rng.random()) * between(rng, 1e-5, 3e-4)
    if wet:
        water = _blotches(noise(rng, 40, 200), between(rng, 0.03, 0.2), 0.03)
        albedo = albedo * (1 - water[..., None] * rng.uniform(0.25, 0.6))
        roughness, relief = roughness + water * (0.08 - roughness), relief * (1 - water)
    return Plate(albedo, roughness.clip(0.05, 1), relief, between(rng, 0.6, 2.0))


def _blotches(field: Array, share: float, softness: float) -> Array:
    """The cover, from 0 to 1, of the highest `share` of a field of unit variance."""
    return ((field + np.float32(ndtri(share))) / np.float32(softness) + 0.5).clip(0, 1)


def _recoloured(rng: Generator, photo: Array) -> Array:
    logs = np.log(np.rot90(photo, int(rng.integers(4))) + 0.004)
    if rng.random() < 0.4:
        return np.exp(logs)
    detail = (logs - logs.mean(axis=(0, 1)))[
        ..., rng.permutation(3) if rng.random() < 0.3 else [0, 1, 2]
    ]
    return new_paint(rng) * np.exp(detail * rng.choice([-0.7, 0.5, 1, 1.4]))


def _rust(rng: Generator, albedo: Array) -> tuple[Array, Array]:
    """Rust, or where paint has flaked off an undercoat."""
    finest, stretch = between(rng, 1.5, 14), between(rng, 1, 2.5)
    field = noise(rng, finest, finest * between(rng, 2, 30), stretch)
    field = (field + (patchy := rng.random()) * noise(rng, 60, 300)) / np.hypot(1, patchy)
    share = between(rng, 0.02, 0.8)
    halo = _blotches(field, min(2 * share, 0.9), 1.5) * rng.choice([0, 0.5]) * rng.random()
    cover = np.maximum(_blotches(field, share, between(rng, 0.02, 0.9)), halo)
    rim, core = np.array(_RUSTS, np.float32)[rng.integers(len(_RUSTS), size=2)] * between(
        rng, 0.6, 1.6
    )
    if rng.random() < 0.15:
        rim = core = new_paint(rng)[0, 0]
    deep = _blotches(field, share / 2, 1.0)[..., None]
    grain = np.exp(noise(rng, 1.5, 12) * between(rng, 0.01, 0.35))[..., None]
    return cover, (rim + deep * (core - rim)) * grain


def _stains(rng: Generator, albedo: Array) -> tuple[Array, Array]:
    """Oil, mud, salt and water."""
    finest = between(rng, 5, 60)
    field = noise(rng, finest, finest * between(rng, 2, 12), between(rng, 1, 3))
    cover = _blotches(field, between(rng, 0.05, 0.35), between(rng, 0.05, 2))
    return cover, albedo * np.float32(between(rng, 0.35, 1.5) * rng.lognormal(0, 0.08, 3))


def _specks(rng: Generator, albedo: Array) -> tuple[Array, Array]:
    """Grit, pitting and drips of paint."""
    finest = between(rng, 1.5, 6)
    field = noise(rng, finest, 2 * finest) + 0.4 * noise(rng, 60, 200)
    cover = _blotches(field, between(rng, 0.002, 0.03), 0.4)
    return cover, albedo * np.float32(between(rng, 0.15, 2.5))


def _scuffs(rng: Generator, albedo: Array) -> tuple[Array, Array]:
    """Scratches, which are faint and broken where a wire is not."""
    cover = np.zeros((SIDE, SIDE), np.uint8)
    for _ in range(rng.integers(5, 60)):
        steps = rng.normal(0, between(rng, 1, 12), 2) + np.cumsum(rng.normal(0, 0.7, (8, 2)), 0)
        line = (rng.uniform(0, SIDE, 2) + np.cumsum(steps, axis=0)).astype(np.int32)
        cv2.polylines(cover, [line], False, int(rng.integers(60, 256)), 1, cv2.LINE_AA)
    broken = _blotches(noise(rng, 2, 20), 0.5, 2.0)
    return cover / np.float32(255) * broken, albedo * np.float32(rng.choice([0.5, 1.7]))
