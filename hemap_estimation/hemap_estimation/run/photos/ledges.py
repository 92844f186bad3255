"""The best photo of each ledge: edge-on, a thin thing escapes the detector, but not a person."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import cluster, groups
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import View
from hemap_estimation.run.photos.framing import as_jpeg
from hemap_estimation.run.store.plan import Plan
from hemap_site.resolution import is_level

STAGE = "ledges"
"""Its name in the checkpoint."""
_APART, _LONGEST, _LEAST_AREA = 0.05, 0.5, 0.003
"""Metres between two ledges, and along one photo's share of a ledge; and square metres."""
_NEAR, _FAR = 0.5, 2.2
"""Metres: from nearer a photo gains nothing, and from farther it shows too little."""
_STEADY = 0.25
"""Radians a second."""
_OVER = np.array([0, 0, 0.02])
"""Where something that lies there shows, even from below."""
_MARGIN = np.array([0.12, 0.06])
"""Metres beside and above a ledge that the crop keeps, since things overhang."""


@dataclass(eq=False)
class Ledge:
    patches: Array
    jpeg: bytes = b""
    """Empty if no photo shows it."""
    frame: int = 0
    score: float = 0.0


def ledges_in(state: State) -> list[Ledge]:
    """None in a run of an earlier release."""
    if not state:
        return []
    patch_counts, sizes, frames = state["counts"].T
    parts = (
        np.split(state["patches"], np.cumsum(patch_counts)),
        map(bytes, np.split(state["jpegs"], np.cumsum(sizes))),
    )
    return list(map(Ledge, *parts, frames.tolist(), state["scores"].tolist()))


class LedgePhotos:
    def __init__(self, plan: Plan, structure: Surface) -> None:
        self._points, self._structure = plan.cloud.points, structure
        self._ledges = [Ledge(patches) for patches in _find(plan)]
        self._centres = self._find_centres()
        self._lens: tuple[Camera, Array] | None = None
        """That of the first photo, so that only those which will be kept are decoded."""

    def add(self, number: int, view: View, map_from_camera: Array) -> None:
        distances = np.linalg.norm(self._centres - map_from_camera[:3, 3], axis=1)
        near = np.flatnonzero((distances < _FAR) & (view.turn_rate <= _STEADY))
        decoded = cache(view.frame.photo)
        if len(near) and not self._lens and (photo := decoded()):
            self._lens = photo.camera, photo.depth_from_colour
        if not self._lens:
            return
        camera, pose = self._lens[0], map_from_camera @ self._lens[1]
        for index in near:
            ledge, distance = self._ledges[index], float(distances[index])
            pixels = self._shown(ledge, camera, pose)
            score = len(pixels) / max(distance, _NEAR)
            if score > ledge.score and (photo := decoded()):
                margin = _MARGIN * camera.fx / distance
                left, top = (pixels.min(axis=0) - margin).clip(0).astype(int)
                right, bottom = (pixels.max(axis=0) + margin).astype(int) + 1
                ledge.jpeg = as_jpeg(photo.pixels[top:bottom, left:right])
                ledge.frame, ledge.score = number, score

    def forget_after(self, last: int) -> None:
        self._ledges = [own if own.frame <= last else Ledge(own.patches) for own in self._ledges]

    def state(self) -> State:
        counts = [(len(own.patches), len(own.jpeg), own.frame) for own in self._ledges]
        return {
            "counts": np.array(counts, int).reshape(-1, 3),
            "patches": np.concatenate([np.empty(0, int), *(own.patches for own in self._ledges)]),
            "jpegs": np.frombuffer(b"".join(own.jpeg for own in self._ledges), np.uint8),
            "scores": np.array([own.score for own in self._ledges]),
        }

    def restore(self, state: State) -> None:
        self._ledges = ledges_in(state)
        self._centres = self._find_centres()

    def _find_centres(self) -> Array:
        return np.reshape([self._points[own.patches].mean(axis=0) for own in self._ledges], (-1, 3))

    def _shown(self, ledge: Ledge, camera: Camera, map_from_lens: Array) -> Array:
        """The pixels (K, 2) just over those of its patches that are in view."""
        aims = self._points[ledge.patches] + _OVER
        pixels, shown = camera.project(transform(invert(map_from_lens), aims))
        if shown.any():
            shown[shown] = self._structure.visible(map_from_lens[:3, 3], aims[shown])
        return pixels[shown]


def _find(plan: Plan) -> list[Array]:
    """The patches of each level face above the floor. A long one comes in pieces."""
    cloud = plan.cloud
    patches = np.flatnonzero(is_level(cloud.normals) & ~plan.floor_patches)
    pieces = []
    for own in (patches[group] for group in groups(cluster(cloud.points[patches], _APART))):
        places = cloud.points[own, :2] - cloud.points[own, :2].min(axis=0)
        spans = places.max(axis=0) + _APART
        cells = (places / spans * np.ceil(spans / _LONGEST)).astype(int)
        pieces += [own[group] for group in groups(cells @ [1, cells[:, 0].max() + 1])]
    return [piece for piece in pieces if cloud.areas[piece].sum() >= _LEAST_AREA]
