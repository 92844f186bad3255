"""The paper's score: an object is found if it shows in the photo that is saved for a finding."""

from collections.abc import Sequence

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.results import Finding
from hemap_sim.scene.objects import Debris
from hemap_sim.sensors.rig import COLOUR_CAMERA

_CAMERA = COLOUR_CAMERA.strided(4)
_LEAST_PIXELS = 25
"""Of that camera: a patch 20 pixels square in the photo."""
_IN_STRUCTURE = 0.25
"""Metres. A cluster's centre may lie that far behind the face that its points are on."""


def score_photos(
    findings: Sequence[Finding], looks: Array, structure: Surface, objects: Sequence[Debris]
) -> tuple[int, int]:
    """The objects that show in the photos, and the photos that show none.

    Each finding gets one: the nearest of the camera's poses `looks` (K, 4, 4) that has it in view.
    """
    eyes, chosen = looks[:, :3, 3], set()
    for finding in findings:
        local = np.array([transform(invert(pose), finding.position) for pose in looks])
        in_view = _CAMERA.project(local.reshape(-1, 3))[1]
        in_view &= structure.visible(eyes, finding.position, _IN_STRUCTURE)
        if in_view.any():
            chosen.add(int(np.where(in_view, np.linalg.norm(local, axis=1), np.inf).argmin()))
    surfaces = [structure, *(debris.surface for debris in objects)]
    scene, ends = merge(surfaces), np.cumsum([len(surface.faces) for surface in surfaces])
    shown = np.zeros((len(chosen), len(objects)), bool)
    for row, look in enumerate(chosen):
        owners = np.searchsorted(ends, scene.render(_CAMERA, looks[look]).face, side="right")
        shown[row] = np.bincount(owners.ravel(), minlength=len(surfaces))[1:] >= _LEAST_PIXELS
    return int(shown.any(axis=0).sum()), int((~shown.any(axis=1)).sum())
