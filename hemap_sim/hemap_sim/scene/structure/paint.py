"""The look of the plate: paint, rust, stains and scratches, as one picture that tiles."""

from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError

TEXEL, _SIDE = 0.002, 2048
"""Metres, and texels across the picture."""
_PHOTOGRAPH = 1024
"""Texels across a photograph, which is taken to show 2 m of plate."""
_PATCHES, _RAGGED = 0.45, 0.25
"""Metres over which one finish gives way to another, and the roughness of that border."""
_PAINT, _RUST, _STAIN = np.array([(150, 156, 150), (118, 72, 42), (96, 92, 80)], np.float32)
_SCRATCHES = 150
_SUFFIXES = ".jpg", ".jpeg", ".png"


@lru_cache(maxsize=2)
def plate_picture(folder: str, seed: int) -> Array:
    """RGB bytes (S, S, 3): a patchwork of the photographs in `folder`, or with none, made up."""
    rng = np.random.default_rng([seed, 7])
    if not folder:
        return _made_up(rng)
    finishes = [_tiled(photograph, rng) for photograph in read_photographs(folder)]
    claims = [_noise(rng, _PATCHES) + _RAGGED * _noise(rng, 0.02) for _ in finishes]
    return np.choose(np.argmax(claims, axis=0)[..., None], finishes)


@lru_cache(maxsize=1)
def read_photographs(folder: str) -> list[Array]:
    paths = sorted(path for path in Path(folder).glob("*") if path.suffix.lower() in _SUFFIXES)
    if not 0 < len(paths) <= 32:
        raise InputError(f"{folder} must hold 1 to 32 JPEG or PNG photographs of plate.")
    photographs = []
    for path in paths:
        if (image := cv2.imread(str(path))) is None:
            raise InputError(f"{path} cannot be read as an image. Remove it, or save it again.")
        size = _PHOTOGRAPH, _PHOTOGRAPH
        photographs.append(cv2.resize(image[..., ::-1], size, interpolation=cv2.INTER_AREA))
    return photographs


def _tiled(photograph: Array, rng: np.random.Generator) -> Array:
    turned = np.rot90(
        np.roll(photograph, rng.integers(_PHOTOGRAPH, size=2), (0, 1)), int(rng.integers(4))
    )
    return np.tile(turned, (_SIDE // _PHOTOGRAPH, _SIDE // _PHOTOGRAPH, 1))


def _made_up(rng: np.random.Generator) -> Array:
    grain = _noise(rng, 0.004)
    rust = (2 * (_noise(rng, 0.15) + 0.5 * _noise(rng, 0.02) + 0.25 * grain - 1)).clip(0, 1)
    stain = (0.5 * (_noise(rng, 0.06) - 0.8)).clip(0, 0.6)
    picture = _PAINT + stain[..., None] * (_STAIN - _PAINT)
    picture += rust[..., None] * (_RUST - picture)
    picture = (picture * (1 + 0.03 * grain)[..., None]).clip(0, 255).astype(np.uint8)
    for start in rng.integers(_SIDE, size=(_SCRATCHES, 2)):
        end = start + rng.normal(0, 30, 2).astype(int)
        cv2.line(picture, start.tolist(), end.tolist(), _RUST.tolist(), 1, cv2.LINE_AA)
    return picture


def _noise(rng: np.random.Generator, length: float) -> Array:
    """A smooth field (S, S) of unit variance that wraps around, with features `length` m wide."""
    count = min(round(_SIDE * TEXEL / length), _SIDE)
    lattice = rng.standard_normal((count, count), np.float32)
    scale = np.eye(2, 3) * _SIDE / count
    field = cv2.warpAffine(
        lattice, scale, (_SIDE, _SIDE), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_WRAP
    )
    return field / field.std()
