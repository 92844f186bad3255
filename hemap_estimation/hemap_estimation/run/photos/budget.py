"""Keeps a page's pictures within a budget, so that a large site's report opens on a phone."""

import io
import math
from collections.abc import Sequence

from PIL import Image

_QUALITY, _LEAST_SCALE = 70, 0.02


def within_budget(pictures: Sequence[bytes], budget: float) -> list[bytes]:
    """JPEG or WebP files, all made smaller by one factor until they total `budget` bytes at most.

    Empty ones stay empty.
    """
    result, scale = list(pictures), 1.0
    while (size := sum(map(len, result))) > budget and scale > _LEAST_SCALE:
        scale *= 0.95 * math.sqrt(budget / size)
        result = [own and _scaled(own, scale) for own in pictures]
    return result


def _scaled(picture: bytes, scale: float) -> bytes:
    with Image.open(io.BytesIO(picture)) as image:
        image.thumbnail((max(image.width * scale, 1), max(image.height * scale, 1)))
        image.save(data := io.BytesIO(), image.format, quality=_QUALITY)
    return data.getvalue()
