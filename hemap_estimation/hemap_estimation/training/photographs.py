"""Scenes from photographs whose objects are outlined."""

from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.colour.prediction import STRIDE
from hemap_estimation.training.rendering.plate import GAMMA, read_photo
from hemap_estimation.training.scenes import Scene

_PIXEL = 0.001
"""Metres across a pixel of a photograph, which does not say."""
_MARGIN = 80
"""Pixels around the outlines that are kept. Farther off, a bench has things with no outline."""


def read_outlined(folder: Path) -> list[Scene]:
    """The photographs in `folder/images`, with the YOLO polygons in `folder/labels`.

    Raises:
        InputError: If it has none, or a line is not a polygon.
    """
    scenes = []
    for image in sorted(folder.glob("images/*")):
        text = folder / "labels" / f"{image.stem}.txt"
        pixels = read_photo(image)
        labels = np.zeros(pixels.shape[:2], np.uint16)
        lines = text.read_text("utf-8-sig").split("\n") if text.exists() else []
        for number, line in enumerate(filter(str.strip, lines), 1):
            polygon = _polygon(line, f"{text}: object {number}")
            cv2.fillPoly(labels, [np.rint(polygon * labels.shape[::-1]).astype(np.int32)], number)
        if labels.any():
            rows, columns = (
                slice(max(at.min() - _MARGIN, 0), at.max() + _MARGIN) for at in np.nonzero(labels)
            )
            scenes.append(from_photograph(pixels[rows, columns], labels[rows, columns], _PIXEL))
    if not scenes:
        raise InputError(f"{folder} has no images/NAME.jpg with polygons in labels/NAME.txt.")
    return scenes


def _polygon(line: str, where: str) -> Array:
    """The corners (N, 2) on a line of a YOLO file, as shares of the image."""
    with suppress(ValueError):
        if len(corners := np.array(line.split()[1:], float).reshape(-1, 2)) > 2:
            return corners
    raise InputError(f"{where} is not a class and a polygon's x and y. A box is not enough.")


def from_photograph(pixels: Array, labels: Array, pixel: float, cosine: float = 1.0) -> Scene:
    """RGB bytes (H, W, 3) of level plate, with objects' `labels` (H, W).

    A `pixel` is so many metres wide, and `cosine` is that of the incidence.
    """
    covered = (labels > 0).view(np.uint8)
    clean = cv2.inpaint(pixels, cv2.dilate(covered, np.ones((9, 9), np.uint8)), 2, cv2.INPAINT_NS)
    clean, radiance = (((p + np.float32(0.5)) / 255) ** GAMMA for p in (clean, pixels))
    level, cells = np.median(clean), (len(labels) // STRIDE, labels.shape[1] // STRIDE, 1)
    widths = pixel * np.sqrt(4 / np.pi * np.bincount(labels.ravel()) / cosine)
    geometry = np.tile(np.array([1000 * pixel, cosine, 1], np.float32), cells)
    alpha = cv2.blur(255 * covered, (3, 3))
    return Scene(clean / level, radiance / level, labels, alpha, widths, geometry)
