"""Spots from many pictures, gathered into flat objects with a posterior each."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import expit

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import cluster, components, groups
from hemap_estimation.colour.contrast import LEAST_EVIDENCE, PRIOR, Judged, evidence, mass
from hemap_estimation.colour.marks import marks_in
from hemap_estimation.colour.ortho import Ortho
from hemap_estimation.colour.outline import is_sliver
from hemap_estimation.colour.palette import Palettes
from hemap_estimation.colour.raster import CELL, PIXEL, crop
from hemap_estimation.colour.spots import Spot, excess_of
from hemap_estimation.colour.tones import largest
from hemap_estimation.results import Finding

_SAME_THING = 0.025
"""Metres within which two pictures agree on a place, parallax included."""
_ONE_OBJECT = 0.07
"""Metres within which sure suspects are parts of one: the rest of it may look like the plate."""
_PLACE, _SPOTS_PER_PLACE = 0.05, 6
_SAME_MARK = 0.17
"""In tones."""
_IN_VIEW, _AS_SHARP = 0.8, 1.2
_THICKNESS = 0.004
"""Metres, as reported. Colour cannot measure it."""


@dataclass(frozen=True, eq=False)
class Suspect:
    points: Array
    """(K, 3), from the sharper pictures."""
    probability: float
    viewpoints: int

    def finding(self) -> Finding:
        low, high = np.quantile(self.points, [0.005, 0.995], axis=0)
        high[2] += _THICKNESS
        centre, size = (low + high) / 2, np.maximum(high - low, PIXEL)
        return Finding(centre, size, self.probability, viewpoints=self.viewpoints, by_colour=True)


class SpotLog:
    """The spots that neither the palette nor a later picture has explained."""

    def __init__(self) -> None:
        self._spots: list[Spot] = []

    def add(self, spots: list[Spot], palette: Palettes) -> bool:
        """Returns whether any that was kept is evidence by now."""
        for spot in spots:
            rivals = [s for s in self._spots if np.linalg.norm(s.centre - spot.centre) < _PLACE]
            self._spots.append(spot)
            if len(rivals) >= _SPOTS_PER_PLACE:
                # Repeats from one viewpoint add nothing, so they go first.
                rivals.append(spot)
                views = [s.viewpoint for s in rivals]
                worst = max(rivals, key=lambda s: (views.count(s.viewpoint) > 1, s.blur))
                self._spots.remove(worst)
        judged = zip(spots, excess_of(spots, palette), strict=True)
        return any(spot in self._spots and spot.evidence(excess) > 0 for spot, excess in judged)

    def refute(self, ortho: Ortho, judged: Judged, found: list[Spot], palette: Palettes) -> None:
        """Weaken each spot that a picture would have shown again, and has not `found`."""
        side = 2 * round(_SAME_THING / PIXEL) + 1
        shown = np.zeros(judged.hints.shape, np.uint8)
        for spot in found:
            shown[ortho.window.pixels(spot.points)[:2]] = 1
        near = cv2.dilate(shown, np.ones((side, side), np.uint8))
        centres = np.reshape([spot.centre for spot in self._spots], (-1, 3))
        for index in np.flatnonzero(ortho.window.pixels(centres)[2]):
            spot = self._spots[index]
            rows, columns, inside = ortho.window.pixels(spot.points)
            cells = rows // CELL, columns // CELL
            inside &= abs(ortho.heights[cells] - spot.points[:, 2]) < PIXEL
            if (inside & ortho.wet[cells]).mean() > 0.5:
                spot.take_as_wet()
            inside &= (judged.virtual[0][cells] > 0) & ~ortho.burnt[rows, columns]
            if inside.mean() > _IN_VIEW and not near[rows, columns].any():
                blur = ortho.blur[cells][inside].mean()
                # More blur would dilute a thin thing, and hide its outline.
                sharp = blur < _AS_SHARP * spot.blur
                if sharp and not _still_there(spot, ortho, judged, rows, columns):
                    expected = mass(excess_of([spot], palette)[0], spot.area, blur)
                    spot.against += float(evidence(expected.sum())) / 2

    def suspects(self, palette: Palettes) -> list[Suspect]:
        excesses = excess_of(self._spots, palette)
        live = [
            (s, s.points[e > 0], s.evidence(e)) for s, e in zip(self._spots, excesses, strict=True)
        ]
        live = [row for row in live if row[2] >= LEAST_EVIDENCE]
        suspects = []
        for group in _linked([points for _, points, _ in live], _SAME_THING):
            own = sorted((live[index] for index in group), key=lambda row: row[2])
            by_viewpoint = {spot.viewpoint: nats for spot, _, nats in own}
            limit = 1.5 * min(spot.blur for spot, _, _ in own)
            points = np.concatenate([points for spot, points, _ in own if spot.blur <= limit])
            probability = float(expit(PRIOR + sum(by_viewpoint.values())))
            suspects.append(Suspect(points, probability, len(by_viewpoint)))
        return _join_parts(suspects)

    def state(self) -> State:
        spots = self._spots
        table = [(len(s.points), s.area, s.blur, s.made, s.viewpoint, s.against) for s in spots]
        pixels = [np.column_stack([s.points, s.bins, s.hue, s.from_baseline]) for s in spots]
        return {
            "spots": np.reshape(table, (-1, 6)),
            "spot_pixels": np.concatenate([np.empty((0, 6)), *pixels]),
        }

    def restore(self, state: State) -> None:
        table = state["spots"]
        parts = np.split(state["spot_pixels"], np.cumsum(table[:, 0]).astype(int))
        self._spots = []
        for own, (_, area, blur, made, viewpoint, against) in zip(
            parts, table.tolist(), strict=False
        ):
            bins, hue = own[:, 3:5].T.astype(int)
            spot = Spot(own[:, :3], bins, hue, own[:, 5], area, blur, made, int(viewpoint), against)
            self._spots.append(spot)


def _still_there(spot: Spot, ortho: Ortho, judged: Judged, rows: Array, columns: Array) -> bool:
    """Whether a picture has its mark near pixels (K,). An outline shows from some sides only."""
    part = crop(rows, columns, round(_SAME_THING / PIXEL))[0]
    mark = np.median(marks_in(spot.bins), axis=0)
    alike = largest(np.abs(marks_in(judged.bins[part]) - mark)) < _SAME_MARK
    if not np.isnan(spot.from_baseline).any():
        # Its mark may be the plate's own. A change makes a spot, unless a foot cuts it to a sliver.
        alike &= judged.raised[part] & is_sliver(ortho, rows, columns)
    return bool(alike.sum() * PIXEL**2 > spot.area * len(rows) / 3)


def _linked(parts: list[Array], distance: float) -> list[Array]:
    """The indices of each group of point sets that come within `distance` of each other."""
    if not parts:
        return []
    owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    labels = cluster(np.concatenate(parts), distance) + len(parts)
    return groups(components(labels.max() + 1, np.column_stack([owner, labels]))[: len(parts)])


def _join_parts(suspects: list[Suspect]) -> list[Suspect]:
    sure = [suspect for suspect in suspects if suspect.probability > 0.5]
    joined = [suspect for suspect in suspects if suspect.probability <= 0.5]
    for group in _linked([suspect.points for suspect in sure], _ONE_OBJECT):
        best = max((sure[index] for index in group), key=lambda suspect: suspect.probability)
        points = np.concatenate([sure[index].points for index in group])
        joined.append(Suspect(points, best.probability, best.viewpoints))
    return joined
