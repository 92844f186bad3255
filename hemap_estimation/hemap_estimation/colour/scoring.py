"""A colour image, registered to the model and scored by the network."""

from dataclasses import dataclass, replace
from functools import reduce

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.colour import tones
from hemap_estimation.colour.focus import Blur
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.colour.network import Scores, load_network
from hemap_estimation.colour.prediction import STRIDE, cell_camera, predict
from hemap_estimation.depth.comparison import FAR, Comparison
from hemap_estimation.observations import Photo
from hemap_site.resolution import LEVEL, UPWARD, colour_resolution
from hemap_site.site import Site
from hemap_site.tags.layout import TagLayout

_COARSEST = 10.0
"""Millimetres of surface in one pixel, along the line of sight, beyond which none is scored."""
_CONTEXT = 8
"""Cells around the scored ones that the network is given too."""
_BORDER = 2
"""Cells at the image's sides, which rectification may leave black."""
_DARK, _BURNT = 28, 246
"""Between these, a cell's brightest channel shows what lies on it."""
_SHEET_EDGE, _SHEET_STEP = 45, 0.2
"""Cells along the edge of a sheet too wide for the network to see, and its step in log level."""
_PARALLAX = 0.035
"""Radians beside an outline in depth that the colour lens may not see past."""
_PLATE, _TAG_ERROR = 1.25, 0.025
"""A tag's side with its white border, over that without; and metres that it may be off."""


@dataclass(frozen=True, eq=False)
class ScoredImage:
    """Arrays (h, w) over the cells of that part of an image which shows where objects can rest."""

    frame: Comparison
    photo: Photo
    cells: Camera
    geometry: Array
    """(h, w, 4), as the network takes it."""
    points: Array
    """(h, w, 3) the model's surface in each cell."""
    depth: Array
    scored: Array
    """Near enough, dry, and with nothing before it that depth can see."""
    lit: Array
    """Neither too dark nor burnt out."""
    scores: Scores

    def local(self, points: Array) -> Array:
        """The model's points (N, 3), as built, in the colour camera's optical frame."""
        return transform(invert(self.photo.depth_from_colour), self.frame.local(points))

    def resolution(self, size: Array | float, at: tuple[Array, Array]) -> Array:
        """The `colour_resolution` (N,) of a part of `size` metres in the cells `at`."""
        pixel, cosine = self.geometry[at].T[:2]
        return colour_resolution(size, pixel.clip(1e-3) / 1000, cosine)

    def locate(self, points: Array) -> tuple[tuple[Array, Array], Array]:
        """The cells (N,) of the model's points (N, 3), and which of the points they show."""
        pixels, inside = self.cells.project(local := self.local(points))
        columns, rows = np.where(inside, np.rint(pixels.T), 0).astype(int)
        depth = self.depth[rows, columns]
        there = np.abs(local[:, 2] - depth) < _depth_margin(depth)
        return (rows, columns), inside & there & self.scored[rows, columns]


class ImageScorer:
    """Scores images of one site, against its baseline if it has one."""

    def __init__(self, site: Site, model: str, max_range: float) -> None:
        """`model` is as `load_network` takes it. `max_range` is in metres."""
        self._site, self._model, self._max_range = site, model, max_range
        self._tags = _around_tags(site.tags)
        self.baseline = Mosaic.restored(site.baseline.arrays) if site.baseline else Mosaic()
        if model:
            load_network(model)

    def score(self, frame: Comparison, photo: Photo, blur: Blur) -> ScoredImage | None:
        """None if the image shows no surface that can hold an object from near enough."""
        pose, cells = frame.map_from_camera @ photo.depth_from_colour, cell_camera(photo.camera)
        ahead = frame.fit.bend.at(transform(pose, np.array([[0, 0, 0.5]])))[0]
        pose[:3, 3] -= ahead
        hits, geometry = predict(self._site.surface, cells, pose, 2 * self._max_range)
        scored = self._worth_scoring(hits.distance, geometry, cells, pose)
        if not scored.any():
            return None
        left, top, right, bottom = _window(scored)
        part = np.s_[top:bottom, left:right]
        rays = cells.rays()[part] @ pose[:3, :3].T.astype(np.float32)
        cells = replace(cells, width=right - left, height=bottom - top)
        cells = replace(cells, cx=cells.cx - left, cy=cells.cy - top)
        scored, depth = scored[part], hits.distance[part].clip(0, 2 * self._max_range)
        points = _unbent(frame, pose[:3, 3] + rays * depth[..., None], rays, ahead)
        in_depth = frame.project(points.reshape(-1, 3))
        hidden = _hidden(frame, in_depth).reshape(depth.shape)
        scored = scored & ~with_halo(hidden)

        geometry = np.dstack([geometry[part], blur.at(depth, photo.camera)])
        pixels = photo.pixels[STRIDE * top : STRIDE * bottom, STRIDE * left : STRIDE * right]
        small = cv2.resize(pixels, depth.shape[::-1], interpolation=cv2.INTER_AREA)
        level = cv2.blur(reduce(np.maximum, cv2.split(small)), (3, 3))
        scored &= ~with_halo(_wet(frame, in_depth, level, scored))
        lit = (level > _DARK) & (level < _BURNT)
        before = self._baseline_view(small, points, scored & (geometry[..., 2] > LEVEL))
        scores = load_network(self._model).scores(pixels, geometry, before)
        if _shows_straight_edge(level, scored & (before[..., 3] == 0), geometry):
            scores = scores._replace(clearance=np.full_like(scores.clearance, np.inf))
        return ScoredImage(frame, photo, cells, geometry, points, depth, scored, lit, scores)

    def _worth_scoring(self, depth: Array, geometry: Array, cells: Camera, pose: Array) -> Array:
        pixel, cosine, upward = np.moveaxis(geometry, 2, 0)
        holds = (upward > UPWARD) & (pixel < _COARSEST * cosine)
        # An upright counts just over its own foot, and not where it only hides farther floor.
        foot = cv2.erode(np.where(holds, depth, FAR), np.ones((3, 3)))
        scored = (depth < self._max_range) & (depth > foot - _depth_margin(foot.clip(0, 1)))
        scored[:_BORDER] = scored[-_BORDER:] = scored[:, :_BORDER] = scored[:, -_BORDER:] = False
        if self._tags:
            scored &= depth < self._tags.render(cells, pose, self._max_range).distance
        return scored

    def _baseline_view(self, image: Array, points: Array, level: Array) -> Array:
        if not self.baseline.tiles:
            return np.zeros((*level.shape, 4), np.float32)
        now = tones.from_rgb(image)
        before, seen = self.baseline.matched(now, points, level, self._site.floor_z)
        return np.dstack([tones.to_rgb(before) * seen[..., None], seen]).astype(np.float32)


def with_halo(cells: Array) -> Array:
    """The `cells` (h, w) of an object, and those around it that its scores reach."""
    return cv2.dilate(cells.view(np.uint8), np.ones((7, 7), np.uint8)).view(bool)


def _window(scored: Array) -> list[int]:
    """The left, top, right and bottom of the cells that the network needs."""
    left, top, width, height = cv2.boundingRect(scored.view(np.uint8))
    corners = np.add([[left, top], [left + width, top + height]], [[-_CONTEXT], [_CONTEXT]])
    return corners.clip(0, scored.shape[::-1]).ravel().tolist()


def _shows_straight_edge(level: Array, plate: Array, geometry: Array) -> bool:
    """Whether flat `plate` (h, w) has a long edge. Either side of it could then be a sheet."""
    around = np.ones((9, 9), np.uint8)
    flat = geometry[..., 2] > LEVEL
    logs = cv2.convertScaleAbs(np.log(level.clip(_DARK) / np.float32(_DARK)), alpha=100)
    edges = cv2.Canny(logs, 220 * _SHEET_STEP, 300 * _SHEET_STEP, L2gradient=True)
    edges &= 255 * cv2.erode((plate & flat).view(np.uint8), around)
    lines = cv2.HoughLinesP(edges, 1, 0.01, _SHEET_EDGE * 2 // 3, None, _SHEET_EDGE, 2)
    return bool(np.any(lines))


def _unbent(frame: Comparison, points: Array, rays: Array, assumed: Array) -> Array:
    """Where `rays` meet the bent plate, given their `points` (h, w, 3) for one `assumed` bend."""
    bend = frame.fit.bend.at(points.reshape(-1, 3)).reshape(points.shape) - assumed
    slide = np.where(rays[..., 2] < -0.1, bend[..., 2] / rays[..., 2].clip(None, -0.1), 0)
    return points + rays * slide[..., None] - bend


def _depth_margin(depth: Array) -> Array:
    """Metres by which noise, or an error of the pose, may part two depths of one place."""
    return 0.05 * (1 + depth**2)


def _hidden(frame: Comparison, in_depth: tuple[Array, ...]) -> Array:
    """Which points (N,) of `frame.project` are behind or beside something that the model lacks."""
    rows, columns, depth, inside = in_depth
    reach = round(_PARALLAX * frame.camera.fx)
    beside = np.ones((reach | 1, 2 * reach + 1), np.uint8)
    drawn, read = (
        cv2.erode(a, beside)[rows, columns] for a in (frame.predicted.distance, frame.filtered)
    )
    return inside & (np.minimum(drawn, depth) - read > _depth_margin(depth))


def _wet(frame: Comparison, in_depth: tuple[Array, ...], level: Array, plate: Array) -> Array:
    """The cells (h, w) that are dark and return no depth over a hand's breadth, as water does.

    A puddle looks like a dark sheet. Depth tells the two apart by height, and clears neither.
    """
    rows, columns, _, inside = in_depth
    across = np.ones((1, 2 * round(_PARALLAX * frame.camera.fx) + 1), np.uint8)
    wide = cv2.morphologyEx(frame.holes.view(np.uint8), cv2.MORPH_OPEN, across)
    wide = cv2.dilate(wide, np.ones((3, 3), np.uint8))[rows, columns].view(bool) & inside
    return wide.reshape(level.shape) & plate & (level < 0.92 * cv2.blur(level, (61, 21)))


def _around_tags(layout: TagLayout) -> Surface | None:
    """The model lacks their plates, which may stand on the floor."""
    side = _PLATE * layout.size + 2 * _TAG_ERROR
    room = box((0, 0, 0), (side, side, 2 * _TAG_ERROR))
    boxes = [Surface(transform(t.map_from_tag, room.vertices), room.faces) for t in layout.tags]
    return merge(boxes) if boxes else None
