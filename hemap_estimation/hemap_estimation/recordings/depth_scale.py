"""The depth scale with which a recording's frames would fit a model, or each other."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface
from hemap_estimation.depth.alignment import align
from hemap_estimation.observations import View
from hemap_estimation.settings.depth import AlignmentSettings

_USUAL = 1, 100, 256, 1000, 2000, 4000, 5000, 8000, 10_000, 20_000
"""The units in a metre of common cameras and data sets."""
_SAME = 0.06
"""The share by which an estimate may miss the scale that it stands for."""
_KEPT, _WIDTH = 16, 212
_AGREE = 0.02
"""The share of their depth by which two views' readings of one point may differ."""
_ASIDE, _SHARP = 1.25, 1.1
"""The factor in scale to a peak's sides, and that by which it must stand above them."""
_BETTER, _OVERLAP = 2, 0.005
"""How many times higher one scale's peak must be than any other's, and the least that counts."""


class ScaleCheck:
    """Keeps a few small views from all along a recording. Its advice is a sentence, or empty."""

    def __init__(self) -> None:
        self._kept: list[View] = []

    def watch(self, views: Iterable[View]) -> Iterator[View]:
        """Passes `views` on."""
        step = 1
        for number, view in enumerate(views):
            if number % step == 0 and view.frame.depth.any():
                small = replace(view.frame.thinned(_WIDTH), photo=lambda: None)
                self._kept.append(replace(view, frame=small))
                if len(self._kept) == _KEPT:
                    self._kept, step = self._kept[::2], 2 * step
            yield view

    def against(self, surface: Surface, settings: AlignmentSettings, used: float | None) -> str:
        """Advice, if most views fit `surface` with another scale than the `used` one."""
        ratios = [ratio for view in self._kept if (ratio := _too_far(view, surface))]
        if used is None or not ratios or abs(np.median(ratios) - 1) < _SAME:
            return ""
        estimate = used * float(np.median(ratios))
        usual = (scale for scale in _USUAL if abs(estimate / scale - 1) < _SAME)
        scale = next(usual, float(f"{estimate:.3g}"))
        fits = [align(surface, view, settings).fit for view in self._scaled(used / scale)]
        # Some scale fits any view of one wall, so an unusual one must fit nearly all.
        needed = 0.5 if scale in _USUAL else 0.9
        return _advice(scale, used) if np.mean(np.array(fits) >= settings.min_fit) > needed else ""

    def among_themselves(self, used: float | None) -> str:
        """Advice, if views from different places agree much better with another scale."""
        if used is None or len(self._kept) < 2:
            return ""
        peaks = {scale: self._peak(used / scale) for scale in {used, *_USUAL}}
        *_, second, best = sorted(peaks, key=lambda scale: peaks[scale])
        clear = peaks[best] > max(_BETTER * peaks[second], _OVERLAP)
        return _advice(best, used) if clear and best != used else ""

    def _peak(self, factor: float) -> float:
        """The agreement that is lost on either side of `factor`.

        A floor seen from one height agrees at every scale, and so tells nothing. Nor do
        views from one place.
        """
        below, at, above = (
            np.mean([_agreed(*pair) for pair in permutations(self._scaled(factor * step), 2)])
            for step in (1 / _ASIDE, 1, _ASIDE)
        )
        return float(at - max(below, above)) if at > _SHARP * max(below, above) else 0.0

    def _scaled(self, factor: float) -> list[View]:
        frames = (replace(view.frame, depth=view.frame.depth * factor) for view in self._kept)
        return [replace(view, frame=frame) for view, frame in zip(self._kept, frames, strict=True)]


def _advice(scale: float, used: float) -> str:
    return (
        f"The frames fit with {scale:g} units to the metre, not {used:g}: give "
        f"--depth-scale {scale:g}."
    )


def _too_far(view: View, surface: Surface) -> float | None:
    """How many times farther the readings are than the model."""
    depth = view.frame.depth
    model = surface.render(view.frame.camera, view.map_from_camera).distance
    both = (depth > 0) & np.isfinite(model)
    return float(np.median(depth[both] / model[both])) if both.any() else None


def _agreed(first: View, second: View) -> float:
    """The share of the first view's pixels whose reading the second has too."""
    depth, rays = first.frame.depth[::6, ::6], first.frame.camera.rays()[::6, ::6]
    second_from_first = invert(second.map_from_camera) @ first.map_from_camera
    points = transform(second_from_first, rays[depth > 0] * depth[depth > 0, None])
    points, camera = points[points[:, 2] > 0], second.frame.camera
    pixels = np.rint(camera.project(points)[0])
    inside = ((pixels >= 0) & (pixels < [camera.width, camera.height])).all(axis=1)
    columns, rows = pixels[inside].astype(int).T
    errors = second.frame.depth[rows, columns] / points[inside, 2] - 1
    return float((np.abs(errors) < _AGREE).sum() / depth.size)
