"""The audit of flat objects: discs drawn into the recording's own colour images."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_estimation.audit.pod import PodCurve
from hemap_estimation.colour import tones
from hemap_estimation.colour.focus import edge_widths
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import Photo, View
from hemap_estimation.results import Belief, FlatBelief
from hemap_estimation.settings import EstimationSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_PER_PASS, _SPACING, _MATCH = 5, 0.4, 0.1
"""Discs, and metres between them and from one to its finding."""
_SIZE_SPAN, _AT_CLEARED_SIZE = 3.0, 0.25
_BESIDE = 0.025
"""Metres beyond a disc in which the plate's own tones are measured."""
_TINTS = np.array([(-1, 0, 0), (1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)], np.float32)
"""Darker, brighter, or of another hue."""
_WIDTH_PER_SIGMA = 2.5


class Disc(NamedTuple):
    patch: int
    centre: Array
    size: float
    tint: Array


class DiscOutcome(NamedTuple):
    disc: Disc
    found: bool
    cleared: bool
    """Whether the pass that had it cleared its patch, for its size."""


@dataclass(frozen=True, eq=False)
class FlatAudit:
    clean: FlatBelief
    area: float
    """Square metres that colour searched, on which the discs lay."""
    outcomes: list[DiscOutcome]

    @cached_property
    def curve(self) -> PodCurve:
        sizes, hits = [o.disc.size for o in self.outcomes], [o.found for o in self.outcomes]
        return PodCurve(np.array(sizes), np.array(hits))

    @property
    def misses_on_cleared(self) -> int:
        return sum(outcome.cleared and not outcome.found for outcome in self.outcomes)

    def document(self) -> dict[str, Any]:
        return {
            "area": round(self.area, 4),
            "cleared_size": self.clean.size,
            "contrast": self.clean.contrast,
            "planted": len(self.outcomes),
            "found": int(self.curve.hits.sum()),
            "misses_on_cleared": self.misses_on_cleared,
            "a90_95": self.curve.a90_95,
            "doubt": self.curve.doubt,
            "objects": [
                {"size": round(disc.size, 5), "position": disc.centre.round(4).tolist()}
                | {"found": found, "missed_on_cleared": cleared and not found}
                for disc, found, cleared in self.outcomes
            ],
        }


def audit_discs(
    site: Site,
    cloud: ReferenceCloud,
    views: Callable[[], Iterable[View]],
    settings: EstimationSettings,
    passes: int,
    rng: np.random.Generator,
) -> FlatAudit | None:
    """None if the views have no colour."""

    def detect(frames: Iterable[View]) -> tuple[Belief, list[Array]]:
        detector = make_detector(site, cloud, settings)
        poses = [detector.update(view).map_from_camera for view in frames]
        return detector.belief(), poses

    clean, poses = detect(views())
    if not (flat := clean.flat):
        return None
    outcomes, places = [], np.flatnonzero(flat.searched)
    for _ in range(passes if len(places) else 0):
        discs = _draw(cloud, places, flat.size, rng)
        belief = detect(_planted(site, views(), poses, discs, np.log1p(flat.contrast)))[0]
        assert belief.flat
        for disc in discs:
            found = any(np.linalg.norm(f.position - disc.centre) < _MATCH for f in belief.findings)
            cleared = disc.size >= flat.size and bool(belief.flat.cleared[disc.patch])
            outcomes.append(DiscOutcome(disc, found, cleared))
    return FlatAudit(flat, float(cloud.areas[places].sum()), outcomes)


def _draw(
    cloud: ReferenceCloud, places: Array, size: float, rng: np.random.Generator
) -> list[Disc]:
    """Each of another tint: many of one would become a mark that belongs on the plate."""
    discs: list[Disc] = []
    tints = rng.permutation(_TINTS)
    for patch in rng.choice(places, 10 * _PER_PASS).tolist():
        centre = cloud.points[patch]
        apart = all(np.linalg.norm(centre - disc.centre) > _SPACING for disc in discs)
        if apart and len(discs) < _PER_PASS:
            factor = 1 if rng.random() < _AT_CLEARED_SIZE else _SIZE_SPAN ** rng.uniform(-1, 1)
            discs.append(Disc(patch, centre, size * factor, tints[len(discs)]))
    return discs


def _planted(
    site: Site, views: Iterable[View], poses: list[Array], discs: list[Disc], contrast: float
) -> Iterator[View]:
    for view, pose in zip(views, poses, strict=True):
        if photo := view.frame.photo():
            photo = replace(photo, pixels=photo.pixels.copy())
            for disc in discs:
                plant_disc(site, photo, pose @ photo.depth_from_colour, disc, contrast)
        yield replace(view, frame=replace(view.frame, photo=_giving(photo)))


def _giving(photo: Photo | None) -> Callable[[], Photo | None]:
    return lambda: photo


def plant_disc(site: Site, photo: Photo, map_from_lens: Array, disc: Disc, contrast: float) -> None:
    """Draw it in place, as blurred as the image, and `contrast` beyond the tones around it."""
    radius = disc.size / 2 + _BESIDE
    square = disc.centre + radius * np.array([(-1, -1, 0), (-1, 1, 0), (1, -1, 0), (1, 1, 0)])
    local, camera, eye = (
        transform(invert(map_from_lens), square),
        photo.camera,
        map_from_lens[:3, 3],
    )
    if local[:, 2].max() <= 0 or eye[2] <= disc.centre[2]:
        return
    outline = np.array([(0, 0), (camera.width, camera.height)])
    if local[:, 2].min() > 0:
        outline = camera.project(local)[0].clip(*outline).astype(int)
    (left, top), (right, bottom) = outline.min(axis=0), outline.max(axis=0)
    part = np.s_[top:bottom, left:right]
    rays = camera.rays()[part] @ map_from_lens[:3, :3].T
    reach = (disc.centre[2] - eye[2]) / np.minimum(rays[..., 2], -1e-6)
    off_centre = np.linalg.norm(eye + reach[..., None] * rays - disc.centre, axis=2)
    plate = off_centre < radius
    plate[plate] = abs(site.surface.cast(eye, rays[plate]).distance / reach[plate] - 1) < 0.02
    if not (covered := plate & (off_centre < disc.size / 2)).any():
        return
    around = tones.from_rgb(photo.pixels[part])[plate]
    middle = np.median(around, axis=0)
    beyond = np.quantile((around - middle) @ disc.tint, 0.99) + contrast
    tone = (middle + beyond * disc.tint).astype(np.float32)
    if not disc.tint[0]:  # No brighter than the plate, or it could burn out and lose its hue.
        tone[0] -= tone[1:].max(initial=0) - middle[1:].max(initial=0)
    colour = tones.to_rgb(tone[None, None])
    across, down = np.nan_to_num(edge_widths(photo.pixels), nan=2) / _WIDTH_PER_SIGMA
    share = cv2.GaussianBlur(covered.astype(np.float32), (0, 0), across, sigmaY=down)[..., None]
    photo.pixels[part] = np.rint(share * colour + (1 - share) * photo.pixels[part])
