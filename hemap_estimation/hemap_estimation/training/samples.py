"""Training images: crops of scenes, with other plate, other objects and another camera."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from hemap_common.arrays import Array
from hemap_estimation.colour.prediction import STRIDE
from hemap_estimation.training.imaging import (
    CELLS,
    SIZE,
    photograph,
    remembered,
    shaded,
    smooth_field,
)
from hemap_estimation.training.rendering.parts import between, one_of
from hemap_estimation.training.rendering.plate import GAMMA, SIDE
from hemap_estimation.training.scenes import Scene
from hemap_estimation.training.sprites import cut_out, drawn, is_compact, lay_sheet, paste
from hemap_site.resolution import UPWARD

MOST_OBJECTS = 8
_WITH_BASELINE = 0.38
_VISIBLE, _MASKING = 1.0, 160
"""The sum of squared log contrasts from which an object can be seen at all on even plate, and how
that grows with the variance of the plate's own marks."""
_SHADOW = 0.04
"""The squared log contrast from which a pixel is not bare, whatever its label."""


class Sample(NamedTuple):
    """The network's three inputs, and the truth. As a batch, each has one more axis."""

    image: Array
    """(SIZE, SIZE, 3) bytes."""
    geometry: Array
    baseline: Array
    """(CELLS, CELLS, 4) each."""
    objects: Array
    """(MOST_OBJECTS, CELLS, CELLS) the cells that each object touches."""
    widths: Array
    """(MOST_OBJECTS,) metres, for those wholly in the image; else 0."""
    visible: Array
    """(MOST_OBJECTS,)."""
    bare: Array
    """(CELLS, CELLS) the cells that the model says can hold an object, and are clear of any."""


class _Crop(NamedTuple):
    clean: Array
    radiance: Array
    labels: Array
    geometry: Array
    widths: dict[int, float]


class Sampler:
    """Draws samples without end."""

    def __init__(self, scenes: Sequence[Scene], textures: Iterable[Array], seed: int) -> None:
        """`textures` are albedos (SIDE, SIDE, 3) for the scenes whose plate is plain."""
        self._scenes, self._rng = scenes, np.random.default_rng(seed)
        self._textures = [
            cv2.convertScaleAbs((texture / texture.mean()) ** (1 / GAMMA), alpha=110)
            for texture in textures
        ]
        self._sprites = [sprite for scene in scenes for sprite in cut_out(scene)]
        self._hardware = [own for own in self._sprites if is_compact(own)] or self._sprites[:]
        self._sprites += [drawn(self._rng) for _ in range(len(self._sprites) // 3)]

    def draw(self) -> Sample:
        return self._samples(twin=False)[0]

    def draw_twins(self) -> list[Sample]:
        """A sample with compact parts as they were traced, and the same with none in the image."""
        return self._samples(twin=True)

    def _samples(self, twin: bool) -> list[Sample]:
        rng = self._rng
        remembers, traced = rng.random() < _WITH_BASELINE, not twin and rng.random() < 0.4
        clean, radiance, labels, geometry, widths = self._crop(traced)
        before = clean
        if remembers and traced and rng.random() < 0.35:
            # The scene's objects belong there, or have since been taken out.
            before, clean = radiance, radiance if rng.random() < 0.75 else clean
            radiance, labels, widths = clean.copy(), np.zeros_like(labels), {}
        places = 2 + np.argwhere(geometry[2:-2, 2:-2, 2] > 0.8)
        if not twin and rng.random() < 0.1 and (geometry[..., 2] > 0.8).all():
            labels[lay_sheet(rng, radiance, geometry[0, 0, 1])], widths[-9] = -9, 1.0
        # What is kicked aside ends against a wall.
        places = feet if len(feet := _feet(geometry)) and rng.random() < 0.5 else places
        for number in range(-1, -1 - rng.integers(2 if widths else 5), -1):
            if len(places):
                cell = rng.choice(places)
                sprite = one_of(rng, self._hardware if twin else self._sprites)
                at = STRIDE * cell + rng.integers(STRIDE, size=2)
                window, own, widths[number] = paste(
                    rng, sprite, radiance, at, geometry[tuple(cell)], twin
                )
                labels[window][own] = number

        seed, level = int(rng.integers(2**31)), np.array(cv2.mean(clean)[:3]) + 1e-6
        image, blur = photograph(radiance, level, seed)
        geometry = np.dstack([self._misplaced(geometry), np.full((CELLS, CELLS), np.float32(blur))])
        baseline = remembered(rng, before) if remembers else np.zeros_like(geometry)
        dark = 0.02 * float(level.mean())
        change = cv2.log((radiance + dark) / (clean + dark))
        energy = cv2.transform(np.minimum(change**2, 0.25), np.full((1, 3), 1 / 3))
        logs = cv2.log(cv2.cvtColor(clean, cv2.COLOR_RGB2GRAY) + dark)
        marks = (logs - cv2.blur(logs, (21, 21))).var() * (0.3 if remembers else 1)
        least = (_VISIBLE + _MASKING * marks) * (1 + (blur / 5) ** 2)
        exposed = 20 < cv2.mean(image)[1] < 235
        truth = _truth(labels, widths, energy, least if exposed else np.inf, _can_hold(geometry))
        sample = Sample(image, geometry, baseline, *truth)
        return (
            [sample, sample._replace(image=photograph(clean, level, seed)[0])] if twin else [sample]
        )

    def _crop(self, with_objects: bool) -> _Crop:
        rng = self._rng
        scene = one_of(rng, self._scenes)
        shape = np.array(scene.geometry.shape[:2])
        cells = min(round(CELLS * between(rng, 0.8, 1.7)), *shape)
        top, left = rng.integers(shape - cells + 1)
        flip, transpose = rng.integers(2), scene.geometry[0, 0, 1] > 0.85 and rng.integers(2)

        def cut(image: Array, how: int = cv2.INTER_LINEAR, cell: int = STRIDE) -> Array:
            part = image[cell * top : cell * (top + cells), cell * left : cell * (left + cells)]
            part = cv2.resize(part, (cell * CELLS,) * 2, interpolation=how)
            part = cv2.transpose(part) if transpose else part
            return cv2.flip(part, 1) if flip else part

        clean, cover = cut(scene.clean), np.ones((SIZE, SIZE, 3), np.float32)
        geometry = cut(scene.geometry, cv2.INTER_NEAREST, 1) * np.array(
            [cells / CELLS, 1, 1], np.float32
        )
        if scene.uv is not None:
            if rng.random() < 0.6:
                paint = np.array(cv2.mean(clean)[:3]) + 1e-6
                cover = cv2.transform(self._texture(cut(scene.uv)), np.diag(paint.mean() / paint))
            # The path tracer's own noise would keep plate from ever being as even as new paint.
            if rng.random() < 0.6:
                logs = cv2.log(cv2.cvtColor(clean, cv2.COLOR_RGB2GRAY) + 1e-3)
                cover = shaded(cover, cv2.exp((cv2.blur(logs, (15, 15)) - logs).clip(-0.1, 0.1)))
        if rng.random() < 0.07:
            wet = (smooth_field(rng, int(rng.integers(3, 7))) - rng.random()) * between(rng, 3, 40)
            cover = shaded(cover, 1 - wet.clip(0, 1) * rng.uniform(0.2, 0.6))
        if rng.random() < 0.35:
            cover = shaded(cover, _tack_welds(rng, geometry))
        if not with_objects:
            return _Crop(
                clean * cover, clean * cover, np.zeros((SIZE, SIZE), np.int32), geometry, {}
            )
        # Metal takes on some of the colour of the plate around it.
        mirrored = np.tile(np.float32(cv2.mean(cover)[:3]) ** rng.random(), (SIZE, SIZE, 1))
        lit = cover + shaded(mirrored - cover, cut(scene.alpha) / np.float32(255))
        labels = cut(scene.labels, cv2.INTER_NEAREST_EXACT).astype(np.int32)
        widths = {int(k): scene.widths[k] for k in np.flatnonzero(np.bincount(labels.ravel())) if k}
        return _Crop(clean * cover, cut(scene.radiance) * lit, labels, geometry, widths)

    def _texture(self, uv: Array) -> Array:
        """One of the textures (SIZE, SIZE, 3), at any scale, angle and contrast."""
        rng = self._rng
        angle, scale = rng.uniform(0, 2 * np.pi), 1 / between(rng, 0.4, 2.5)
        cos, sin = scale * np.cos(angle), scale * np.sin(angle)
        tiles = cv2.transform(uv, np.column_stack([[cos, sin], [-sin, cos], rng.random(2)]))
        texture = one_of(rng, self._textures)
        seen = cv2.remap(texture, (tiles - np.floor(tiles)) * (SIDE - 1), None, cv2.INTER_LINEAR)
        albedos = (np.arange(1, 257, dtype=np.float32) / 128) ** (GAMMA * rng.uniform(0.6, 1.3))
        return cv2.LUT(seen, albedos)

    def _misplaced(self, geometry: Array) -> Array:
        """As a pose that is a little off predicts it."""
        rng = self._rng
        shift = np.column_stack([np.eye(2), np.rint(rng.normal(0, 0.9, 2))])
        moved = cv2.warpAffine(geometry, shift, (CELLS, CELLS), None, 0, cv2.BORDER_REPLICATE)
        return moved * np.array(
            [rng.lognormal(0, 0.1), 1, rng.choice([1, rng.uniform(0.75, 1)])], np.float32
        )


def _can_hold(geometry: Array) -> Array:
    """The cells (h, w) of `predict`'s geometry that an object at rest may show in."""
    # One that lies against a wall shows in front of that wall.
    return cv2.dilate((geometry[..., 2] > UPWARD).view(np.uint8), np.ones((3, 3), np.uint8)) > 0


def _feet(geometry: Array) -> Array:
    """The rows and columns (N, 2) of level cells that have an upright just above them."""
    upward = geometry[..., 2]
    return np.argwhere((upward[1:] > 0.9) & (np.abs(upward[:-1]) < 0.3)) + np.array([1, 0])


def _tack_welds(rng: Generator, geometry: Array) -> Array:
    """The shading (SIZE, SIZE) of small painted lumps where an upright meets a level face."""
    shading = np.full((SIZE, SIZE), 64, np.uint8)
    for row, column in rng.permutation(_feet(geometry))[: rng.integers(1, 5)]:
        pixel, cosine = geometry[row, column, :2]
        corners = rng.normal(0, between(rng, 2, 7), (rng.integers(3, 5), 2)) * (1, 0.7)
        corners = (corners + rng.normal(0, 8, 2) * (1, cosine)) / pixel
        corners = np.rint(corners + STRIDE * np.array([column, row])).astype(np.int32)
        level = int(64 * between(rng, 0.5, 3))
        cv2.fillConvexPoly(shading, cv2.convexHull(corners), level, cv2.LINE_AA)
    return shading / np.float32(64)


def _truth(
    labels: Array, widths: dict[int, float], energy: Array, least: float, holds: Array
) -> tuple[Array, Array, Array, Array]:
    """The last four fields of a `Sample`, for pixels' `labels` and squared log contrast.

    An object is visible from a sum of `least`.
    """
    objects = np.zeros((MOST_OBJECTS, CELLS, CELLS), bool)
    sizes, visible = np.zeros(MOST_OBJECTS, np.float32), np.zeros(MOST_OBJECTS, bool)
    for k, (number, width) in enumerate(sorted(widths.items())[:MOST_OBJECTS]):
        own = labels == number
        objects[k] = _touched(own) & holds
        inside = not (own[[0, -1]].any() or own[:, [0, -1]].any())
        # Plate and the middle of a sheet look alike, unless some of its edge shows.
        visible[k] = objects[k].any() and energy[own].sum() > least * (1 if inside else 8)
        visible[k] &= own.mean() < 0.8
        sizes[k] = width * (inside and objects[k].any())
    near = cv2.dilate(_touched(labels != 0).view(np.uint8), np.ones((5, 5), np.uint8))
    near |= _touched(cv2.blur(energy, (5, 5)) > _SHADOW)
    return objects, sizes, visible, holds & (near == 0)


def _touched(pixels: Array) -> Array:
    shrunk = cv2.resize(pixels.view(np.uint8) * 255, (CELLS, CELLS), interpolation=cv2.INTER_AREA)
    return shrunk > 0
