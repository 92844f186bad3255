"""Training data from a user's runs: their own steel, and the findings that they marked."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.colour import tones
from hemap_estimation.colour.prediction import STRIDE
from hemap_estimation.colour.raster import TILE
from hemap_estimation.run.baseline import picture_of
from hemap_estimation.run.photos.framing import shots_of
from hemap_estimation.run.photos.photo_store import load_frame
from hemap_estimation.run.reader import Run
from hemap_estimation.run.store.folder import FRAMES
from hemap_estimation.training.photographs import from_photograph
from hemap_estimation.training.rendering.plate import from_photo
from hemap_estimation.training.scenes import Scene
from hemap_site.exclusions.boxes import near_boxes

_AROUND_OBJECTS = 0.3
"""Metres of plate that are left out. A finding may be only the plainest part of its object."""
_MARGIN = 96
"""Pixels around a finding's box that its scene holds."""


def plate_textures(run: Run) -> Iterator[Array]:
    """Albedos from the photographic plan, away from each finding that is not marked false."""
    objects = [f for f in run.findings if not (f.mark and f.mark.kind == "false")]
    unwanted = partial(near_boxes, boxes=objects, reach=_AROUND_OBJECTS)
    for tile in picture_of(run.stored_state()).without(unwanted).tiles.values():
        if tile[..., 3].all():
            pixels = tones.to_rgb(tones.unpack(tile[..., :3]))
            yield from_photo(np.pad(pixels, ((0, 3 * TILE), (0, 3 * TILE), (0, 0)), "symmetric"))


def marked_scenes(run: Run) -> Iterator[Scene]:
    """One for each kept picture of a finding that is marked as debris, or as false."""
    for finding in run.findings:
        if not finding.mark or finding.mark.kind == "known":
            continue
        others = [
            f for f in run.findings if f is not finding and not (f.mark and f.mark.kind == "false")
        ]
        for shot in finding.shots:
            kept = load_frame(run.folder / FRAMES, shot.frame)
            if not (shot.in_colour and kept and (photo := kept.frame.photo())):
                continue
            size = np.array(photo.pixels.shape[1::-1])
            low, high = np.rint(np.reshape(shot.box, (2, 2)) * size).astype(int).clip(1, size - 1)
            start, stop = (low - _MARGIN).clip(0), (high + _MARGIN).clip(None, size)
            boxes = [np.reshape(s.box, (2, 2)) * size for s in shots_of(others, kept) if s]
            if any((box[0] < stop).all() and (box[1] > start).all() for box in boxes):
                continue  # The other object would be learnt as plate.
            pixels = photo.pixels[start[1] : stop[1], start[0] : stop[0]]
            labels = np.zeros(pixels.shape[:2], np.uint16)
            if finding.mark.kind == "debris":
                labels[:] = _outline(pixels, low - start, (high - low).clip(STRIDE))
            rise = kept.map_from_camera[2, 3] - finding.position[2]
            cosine = float(np.clip(rise / shot.distance, 0.1, 1))
            yield from_photograph(pixels, labels, shot.distance / photo.camera.fx, cosine)


def _outline(pixels: Array, corner: Array, size: Array) -> Array:
    """The pixels (H, W) of the object in a box, by GrabCut; the whole box if that finds none."""
    mask, box = np.zeros(pixels.shape[:2], np.uint8), (*corner.tolist(), *size.tolist())
    cv2.grabCut(np.ascontiguousarray(pixels), mask, box, None, None, 3, cv2.GC_INIT_WITH_RECT)
    return mask == cv2.GC_PR_FGD if (mask == cv2.GC_PR_FGD).any() else mask != cv2.GC_BGD
