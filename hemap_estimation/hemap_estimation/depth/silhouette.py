"""What each ray of a frame says of a body on it that returns no depth, or a mirror image's."""

from enum import IntEnum
from typing import NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.depth_edges import dilate
from hemap_estimation.depth.alignment import AS_BUILT
from hemap_estimation.depth.comparison import FAR, NOISE_SIGMAS, Comparison
from hemap_estimation.depth.noise import look_up
from hemap_estimation.depth.scoring import CEILING
from hemap_site.resolution import UPWARD


class Label(IntEnum):
    """What a ray met. A lower label is a hole, and is its log-odds for a body; 0 says nothing."""

    REFLECTED = int(CEILING) + 1
    """A reading where nothing is, or where no ray could get."""
    LEVEL = REFLECTED + 1
    """A level face, where the model has it. An upright mirror would give the same reading."""
    UPRIGHT = LEVEL + 1
    """Any other face, where the model has it."""
    OBJECT = UPRIGHT + 1
    """Something that the model lacks."""


class Silhouette(NamedTuple):
    """Images (H, W) of one frame."""

    labels: Array
    """Of the type uint8. See `Label`."""
    depth: Array
    """Metres along the optical axis up to which each label holds."""


def silhouette(frame: Comparison, holes: Array) -> Silhouette:
    """Label the rays of a frame. `holes` (H, W) is what `HoleModel.learn` gave."""
    depth, height, cosine = frame.residuals
    sigma = look_up(frame.noise, depth, cosine) * frame.camera.ray_lengths()
    misfit = cv2.medianBlur(height / (AS_BUILT + NOISE_SIGMAS * sigma), 3)
    read = ~dilate(frame.holes, 1) & (frame.nearest < FAR)
    agrees = read & (frame.predicted.distance < FAR) & (np.abs(misfit) < 1)
    level = np.take(np.abs(frame.surface.normals[:, 2]) > UPWARD, frame.predicted.face)
    labels = holes.clip(0, CEILING).astype(np.uint8)
    labels[read] = Label.OBJECT
    labels[agrees] = Label.UPRIGHT
    labels[agrees & level] = Label.LEVEL
    labels[frame.mirrored] = Label.REFLECTED
    reach = np.where(labels == Label.OBJECT, frame.nearest, frame.predicted.distance)
    return Silhouette(labels, reach)
