"""Nav2's map files: an image, and a YAML file that places it."""

import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_bytes, read_yaml
from hemap_common.geometry.poses import Pose2D, invert
from hemap_site.layout.grid import Grid

MAX_MAP_PIXELS = 64_000_000

_OCCUPIED, _UNKNOWN, _FREE = 0, 205, 254
_FREE_THRESHOLD = 0.196
"""Just under the darkness of the unknown grey, 50 / 255, which Nav2's usual 0.25 reads as free."""
_Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class _MapFile(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    image: str = Field(min_length=1)
    resolution: float = Field(ge=1e-4, le=100)
    origin: tuple[_Coordinate, _Coordinate, _Coordinate]
    mode: Annotated[
        Literal["trinary", "scale", "raw"], BeforeValidator(lambda mode: str(mode).lower())
    ] = "trinary"
    negate: bool = False
    occupied_thresh: float = Field(ge=0, le=1)
    free_thresh: float = Field(ge=0, le=1)


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """A map as Nav2's map server would publish it."""

    values: Array
    """(H, W) from 0 (free) to 100 (occupied), and -1 for unknown. Row 0 is at the origin."""
    resolution: float
    origin: Pose2D
    warnings: tuple[str, ...]

    def is_occupied(self, points: Array) -> Array:
        """Which of points (..., 2) are on an occupied pixel."""
        image_from_map = invert(self.origin.matrix())
        local = points @ image_from_map[:2, :2].T + image_from_map[:2, 3]
        pixels = np.floor(local / self.resolution)
        inside = ((pixels >= 0) & (pixels < self.values.shape[::-1])).all(axis=-1)
        pixels = np.where(inside[..., None], pixels, 0).astype(int)
        return inside & (self.values[pixels[..., 1], pixels[..., 0]] == 100)


def read_map(path: Path | str) -> OccupancyMap:
    """The map or mask that the YAML file at `path` describes.

    Raises:
        InputError: The YAML file or its image cannot be read, or is over a limit.
    """
    path = Path(path)
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path} is only the map's image. Give the YAML file that goes with it.")
    meta = read_yaml(path, _MapFile)
    colour, alpha = _read_image(path.parent / meta.image.replace("\\", "/"))
    shade = colour
    if meta.mode == "trinary" and alpha is not None:
        shade = (3 * colour + alpha) / 4  # Nav2 averages the opacity in with the colours.
    darkness = shade if meta.negate else 1 - shade
    free, occupied = darkness < meta.free_thresh, darkness > meta.occupied_thresh
    if meta.mode == "raw":
        values = np.rint(shade * 255)
        values[values > 100] = -1
    elif meta.mode == "scale":
        span = max(meta.occupied_thresh - meta.free_thresh, 1e-6)
        values = np.rint((darkness - meta.free_thresh) / span * 100).clip(0, 100)
        if alpha is not None:
            values[alpha < 1] = -1
    else:
        values = np.where(occupied, 100, np.where(free, 0, -1))
    notes = []
    grey = free & (np.rint(colour * 255) == _UNKNOWN)
    if meta.mode == "trinary" and grey.any():
        # An alpha channel lightens the grey, so the threshold is taken from the image.
        threshold = math.floor(darkness[grey].min() * 1000) / 1000
        notes.append(
            f"{path}: with free_thresh {meta.free_thresh:g}, the grey that marks unknown space "
            f"({_UNKNOWN}) reads as free. Set free_thresh to {threshold:g}"
            + ("." if alpha is None else ", since Nav2 averages the image's alpha channel in.")
        )
    values = values[::-1].astype(np.int8)
    return OccupancyMap(values, meta.resolution, Pose2D(*meta.origin), tuple(notes))


def map_files(grid: Grid) -> dict[str, bytes]:
    """`map.yaml` and `map.pgm`.

    Keep-out zones and the floor's edges are drawn as obstacles, since Nav2's planners cross
    unknown space by default.
    """
    image = np.full(grid.free.shape, _UNKNOWN, np.uint8)
    image[grid.occupied | ndimage.binary_dilation(grid.free, np.ones((3, 3)))] = _OCCUPIED
    if grid.keep_out is not None:
        image[grid.keep_out] = _OCCUPIED
    image[grid.free] = _FREE
    rows, columns = grid.free.shape
    meta = {
        "image": "map.pgm",
        "mode": "trinary",
        "resolution": grid.resolution,
        "origin": [*grid.origin, 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": _FREE_THRESHOLD,
    }
    return {
        "map.yaml": yaml.safe_dump(meta, sort_keys=False, default_flow_style=None).encode(),
        "map.pgm": f"P5\n{columns} {rows}\n255\n".encode() + image[::-1].tobytes(),
    }


def _read_image(path: Path) -> tuple[Array, Array | None]:
    """The mean of the colours (H, W) and the opacity, if the image has one; both from 0 to 1."""
    from PIL import Image

    data = read_bytes(path, 8 * MAX_MAP_PIXELS)
    too_large = InputError(
        f"{path} is over the image size limit of {MAX_MAP_PIXELS:,} pixels. Crop it to the site."
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            image = Image.open(io.BytesIO(data), formats=("PPM", "PNG", "BMP", "JPEG", "TIFF"))
            if image.width * image.height > MAX_MAP_PIXELS:
                raise too_large
            if image.mode.startswith("I"):
                return np.asarray(image) / 65535, None
            pixels = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError as error:
        raise too_large from error
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{path} is corrupt, or not an image. Save the map again as PGM or PNG."
        ) from error
    translucent = "A" in image.getbands() or "transparency" in image.info
    alpha = pixels[..., 3] / 255 if translucent else None
    return pixels[..., :3].mean(axis=-1) / 255, alpha
