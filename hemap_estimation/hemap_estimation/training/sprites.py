"""Objects cut out of scenes with their shadows, to be pasted onto other plate."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_estimation.colour.prediction import STRIDE
from hemap_estimation.training.imaging import smooth_field
from hemap_estimation.training.rendering.parts import between
from hemap_estimation.training.scenes import Scene

_SHADOW = 10
"""Pixels around an object that its shadow may reach."""
_LARGEST = 260
"""Pixels across a pasted sprite."""
_FROM_ABOVE = 0.8
"""The cosine of incidence from which a sprite may be turned any way."""


class Sprite(NamedTuple):
    layers: Array
    """(h, w, 5): its radiance, over that of the plate; its cover; and the light it takes away."""
    width: float
    """Metres across the object."""
    pixel: float
    """Millimetres across a pixel."""
    cosine: float
    """Of the incidence at which it was seen."""


def cut_out(scene: Scene) -> Iterator[Sprite]:
    """Each object that is wholly in the scene."""
    for number, box in enumerate(ndimage.find_objects(scene.labels), 1):
        limits = zip(box or (), scene.labels.shape, strict=False)
        if not box or any(s.start < _SHADOW or s.stop > size - _SHADOW for s, size in limits):
            continue
        window = tuple(slice(s.start - _SHADOW, s.stop + _SHADOW) for s in box)
        labels, clean, radiance = scene.labels[window], scene.clean[window], scene.radiance[window]
        own = labels == number
        pixel, cosine, upward = scene.geometry[
            tuple((s.start + s.stop) // 2 // STRIDE for s in box)
        ]
        if own.sum() < 12 or upward < 0.9:
            continue
        alpha = own * scene.alpha[window] / np.float32(255)
        light = (radiance - (1 - alpha[..., None]) * clean).clip(0) * own[..., None]
        fade = (2 - ndimage.distance_transform_edt(~own) / (_SHADOW / 2)).clip(0, 1)
        shadow = (0.93 - radiance.sum(axis=2) / (clean.sum(axis=2) + 1e-6)).clip(0) * fade
        layers = np.dstack([light / _tint(clean), alpha, shadow * (labels == 0)])
        yield Sprite(layers.astype(np.float32), scene.widths[number], pixel, cosine)


def is_compact(sprite: Sprite) -> bool:
    """Whether it is small and fills much of its outline, so that its width says how it shows."""
    disc = np.pi / 4 * (1000 * sprite.width / sprite.pixel) ** 2 * sprite.cosine
    return bool(sprite.width < 0.06 and sprite.layers[..., 3].sum() > 0.5 * disc)


def drawn(rng: Generator) -> Sprite:
    """A strip, a sheet or a ring of one dull colour, from above: all outline, and no glint."""
    side, mask = 200, np.zeros((200, 200), np.uint8)
    if rng.random() < 0.2:
        cv2.circle(mask, (100, 100), 70, 255, int(rng.choice([-1, 25, 45])), cv2.LINE_AA)
        pixel = between(rng, 0.08, 0.25)
    else:
        pixel = between(rng, 0.3, 2)
        for _ in range(rng.choice([1, 1, 2, 3])):
            shape = rng.uniform(90, 160), between(rng, 2, 90)
            angle = rng.choice([rng.uniform(0, 180), rng.normal(0, 4)], p=[0.7, 0.3])
            corners = cv2.boxPoints((tuple(rng.uniform(85, 115, 2)), shape, angle))
            cv2.fillConvexPoly(mask, np.rint(corners).astype(np.int32), 255, cv2.LINE_AA)
    top = mask / np.float32(255)
    # Its near side shows below it, lighter or darker than its top.
    alpha = np.maximum(top, np.roll(top, rng.choice([0, 0, 2, 5]), axis=0))
    shade = top + (alpha - top) * between(rng, 0.3, 2.5)
    shade *= np.exp(smooth_field(rng, 5, 1, side)[..., 0] * between(rng, 0.01, 0.3))
    colour = rng.choice([between(rng, 0.05, 0.7), between(rng, 1.3, 3.5)])
    colour *= rng.lognormal(0, rng.choice([0.05, 0.05, 0.15, 0.7]), 3)
    layers = np.dstack([shade[..., None] * colour, alpha, 0 * alpha]).astype(np.float32)
    outline = cv2.contourArea(cv2.convexHull(cv2.findNonZero(mask)))
    return Sprite(layers, pixel * np.sqrt(4 / np.pi * outline) / 1000, pixel, 1.0)


def lay_sheet(rng: Generator, image: Array, cosine: float) -> Array:
    """Draw a corner or an edge of a sheet wider than `image` (H, W, 3). Returns its pixels."""
    size, mask = len(image), np.zeros(image.shape[:2], np.uint8)
    first = rng.uniform(0, 2 * np.pi)
    sides = np.array([[np.cos(a), np.sin(a) * cosine] for a in (first, first + np.pi / 2)])
    corner = rng.uniform(0.2, 0.8, 2) * size - sides[0] * rng.choice([0, 0, size])
    corners = corner + 8 * size * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ sides
    cv2.fillConvexPoly(mask, np.rint(corners).astype(np.int32), 255, cv2.LINE_AA)
    colour = rng.choice([between(rng, 0.1, 0.75), between(rng, 1.3, 3)]) * rng.lognormal(0, 0.1, 3)
    grain = np.exp(smooth_field(rng, int(between(rng, 3, 90)), 1, size) * between(rng, 0.01, 0.12))
    alpha = mask[..., None] / np.float32(255)
    image += alpha * (grain * (colour * _tint(image)).astype(np.float32) - image)
    return mask > 64


def paste(
    rng: Generator, sprite: Sprite, image: Array, at: Array, geometry: Array, as_it_is: bool
) -> tuple[tuple[slice, slice], Array, float]:
    """Draw `sprite` into a radiance `image` (H, W, 3), at a row and column.

    Args:
        geometry: (3,) what `predict` says of that place.
        as_it_is: Whether to leave its looks alone. Else it is often made harder to see.

    Returns:
        The window that it falls in, which pixels there it covers, and its width in metres.
    """
    pixel, cosine = geometry[:2]
    layers, width = sprite.layers, np.clip(sprite.width, 0.016, 0.07) * between(rng, 0.7, 1.5)
    width *= 1 if rng.random() < 0.8 else between(rng, 1.5, 5)
    scale = min(width / sprite.width * sprite.pixel / pixel, 2.2, _LARGEST / max(layers.shape))
    width = scale * sprite.width * pixel / sprite.pixel
    if sprite.cosine > _FROM_ABOVE:
        layers = np.rot90(layers, int(rng.integers(4)))
    # Only its outline is foreshortened, and not its height.
    squash = min(cosine / sprite.cosine, 1.5) ** rng.choice([0.5, 1])
    size = np.maximum(np.rint(scale * np.array([squash, 1]) * layers.shape[:2]), 2).astype(int)
    how = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    layers = np.dstack(
        [
            cv2.resize(part, size[::-1], interpolation=how)
            for part in (layers[..., :3], layers[..., 3:])
        ]
    )[:, :: rng.choice([-1, 1])]
    if not as_it_is and rng.random() < 0.25:
        layers = cv2.GaussianBlur(layers, (5, 5), rng.uniform(0.5, 1.3))
    if not as_it_is and rng.random() < 0.25:  # Thin, dull or dusty things are faint.
        layers = layers * np.float32(rng.uniform(0.3, 0.8))
    corner = at - size // 2
    low, high = corner.clip(0), (corner + size).clip(None, image.shape[:2])
    window = slice(low[0], high[0]), slice(low[1], high[1])
    layers = layers[
        low[0] - corner[0] : high[0] - corner[0], low[1] - corner[1] : high[1] - corner[1]
    ]
    light, alpha, shadow = (
        layers[..., :3],
        layers[..., 3:4],
        layers[..., 4:] * rng.choice([0, 1, 1]),
    )
    brightness = light.sum() / (3 * alpha.sum() + 1e-6) + 1e-6
    if (
        style := as_it_is or rng.random()
    ) < 0.1:  # Dull paint, or even light, leaves only an outline.
        light = alpha * np.float32(rng.choice([between(rng, 0.05, 0.7), between(rng, 1.4, 4)]))
    elif style < 0.45:  # Steel is often just as bright as the plate.
        light = light * np.float32(between(rng, 0.4, 1.5) / brightness)
    if not as_it_is and rng.random() < 0.08:  # Rusty steel, or copper.
        light = light * np.array([1.2, 0.45, 0.2], np.float32)
    light = light * np.float32(rng.lognormal(0, 0.25) * rng.lognormal(0, 0.1, 3))
    image[window] = image[window] * (1 - alpha - shadow).clip(0) + light * _tint(image[window])
    return window, alpha[..., 0] > 0.25 * alpha.max(initial=0.1), width


def _tint(plate: Array) -> Array:
    """The light (3,) on an object: as bright as the `plate` (h, w, 3), and half as coloured."""
    colour = np.float32(cv2.mean(plate)[:3]) + 1e-6
    return np.sqrt(colour * colour.mean())
