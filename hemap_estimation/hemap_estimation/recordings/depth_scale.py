"""The depth scale with which frames that do not fit a model would fit it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hemap_common.geometry.surface import Surface
from hemap_estimation.detector.alignment import align
from hemap_estimation.detector.settings import AlignmentSettings
from hemap_estimation.observations import View

_USUAL = 1, 100, 256, 1000, 2000, 4000, 5000, 8000, 10_000, 20_000
"""The units in a metre of common cameras and data sets."""
_SAME = 0.06
"""The share by which an estimate may miss the scale that it stands for."""
_KEPT, _WIDTH = 12, 212


class ScaleCheck:
    """Keeps a few small views from all along a recording, to explain a failure at its end."""

    def __init__(self, surface: Surface, settings: AlignmentSettings) -> None:
        self._surface, self._settings = surface, settings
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

    def advice(self, used: float | None) -> str:
        """A sentence, if most views fit with another scale than the `used` one; else empty."""
        ratios = [ratio for view in self._kept if (ratio := self._too_far(view))]
        if used is None or not ratios or abs(np.median(ratios) - 1) < _SAME:
            return ""
        estimate = used * float(np.median(ratios))
        usual = (scale for scale in _USUAL if abs(estimate / scale - 1) < _SAME)
        scale = next(usual, float(f"{estimate:.3g}"))
        # Some scale fits any view of one wall, so an unusual one must fit nearly all.
        needed = 0.5 if scale in _USUAL else 0.9
        if np.mean([self._fits(view, used / scale) for view in self._kept]) <= needed:
            return ""
        return (
            f" The frames fit with {scale:g} units to the metre, not {used:g}: give "
            f"--depth-scale {scale:g}."
        )

    def _too_far(self, view: View) -> float | None:
        """How many times farther the readings are than the model."""
        depth = view.frame.depth
        model = self._surface.render(view.frame.camera, view.map_from_camera).distance
        both = (depth > 0) & np.isfinite(model)
        return float(np.median(depth[both] / model[both])) if both.any() else None

    def _fits(self, view: View, factor: float) -> bool:
        scaled = replace(view, frame=replace(view.frame, depth=view.frame.depth * factor))
        return align(self._surface, scaled, self._settings).fit >= self._settings.min_fit
