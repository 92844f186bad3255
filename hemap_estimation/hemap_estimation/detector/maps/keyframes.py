"""Silhouettes kept from each viewpoint, so that a point can be tested against all that saw it."""

import cv2
import numba
import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import invert
from hemap_estimation.depth.comparison import Comparison
from hemap_estimation.depth.scoring import CEILING
from hemap_estimation.depth.silhouette import Label, Silhouette
from hemap_estimation.detector.maps.occupancy import WELL_SEEN
from hemap_site.resolution import MIN_DEPTH

PARALLAX = 0.25
"""Metres between viewpoints. From nearer together, a dark patch of a face gives the same holes."""
RANGE = 2.55
"""Metres: the greatest depth that a keyframe holds, in the 255 steps of a byte."""
_SIDE = 120
"""Pixels along each side of a keyframe."""
_STEP, _EXPLAINED = RANGE / np.iinfo(np.uint8).max, len(Label) + Label.REFLECTED
"""Metres in a step of depth; and what is added to the label of a ray that a body explains."""
_KEYFRAME = np.dtype(
    [
        ("projection", "f8", (3, 4)),
        *((name, "3f8") for name in ("viewpoint", "axis")),
        *((name, "u1", (_SIDE, _SIDE)) for name in ("depth", "labels")),
    ]
)


class Keyframes:
    """One frame for each viewpoint and direction. Points are in the map, as it was built."""

    def __init__(self) -> None:
        # Only `add` and the calls that follow it change the images, so `state` needs no copy.
        self._frames = np.zeros(0, _KEYFRAME)

    def lacks(self, frame: Comparison) -> bool:
        """Whether no keyframe from this frame's viewpoint looks about the same way."""
        own = (self._frames["viewpoint"] == self._viewpoint(frame.eye)).all(axis=1)
        cosines = self._frames["axis"][own] @ frame.map_from_camera[:3, 2]
        return bool((cosines < np.cos(np.arctan(frame.camera.cy / frame.camera.fy))).all())

    def add(self, frame: Comparison, silhouette: Silhouette) -> None:
        """Keep a frame's silhouette."""
        camera, pose = frame.camera, frame.map_from_camera
        lens = np.array([[camera.fx, 0, camera.cx + 1 / 2], [0, camera.fy, camera.cy + 1 / 2]])
        lens = np.vstack([lens * _SIDE / np.array([[camera.width], [camera.height]]), [0, 0, 1]])
        depth = (np.minimum(silhouette.depth, RANGE) / _STEP).round().astype(np.uint8)
        images = (_resized(image, (_SIDE, _SIDE)) for image in (depth, silhouette.labels))
        place = lens @ invert(pose)[:3], self._viewpoint(frame.eye), pose[:3, 2]
        new = np.array([(*place, *images)], _KEYFRAME)
        # As bytes, since NumPy joins records one field at a time.
        joined = np.concatenate([self._frames.view(np.uint8), new.view(np.uint8)])
        self._frames = joined.view(_KEYFRAME)

    def weigh(
        self, eye: Array, starts: Array, steps: Array, counts: Array, table: Array
    ) -> tuple[Array, Array]:
        """Sum the evidence for points along R lines near `eye` (3,), each viewpoint once.

        Args:
            starts, steps: (R, 3) metres: each line's first point, and from one to the next.
            counts: (R,) the points on each line. S is the greatest.
            table: (L, H) the log-odds that each label gives for each of H hypotheses.

        Returns:
            The log-odds (R, S, H), and the number of viewpoints (R, S) in favour of the first.
        """
        order = self._near(eye)
        places = self._frames["viewpoint"][order]
        last = np.diff(places, axis=0, append=np.inf).any(axis=1)
        return _weigh(starts, steps, counts, table, last, *self._columns(order))

    def explain(self, eye: Array, points: Array, radius: float, newest: bool = False) -> None:
        """Let the rays that pass within `radius` metres of `points` (N, 3) count only near those.

        A hole that a known body explains is no evidence for the space before or behind it.
        `eye` (3,) saw the points. With `newest`, the other keyframes are left as they are.
        """
        order = np.array([len(self._frames) - 1]) if newest else self._near(eye)
        _explain(points, radius, *self._columns(order))

    def unexplained(self, shape: tuple[int, ...]) -> Array:
        """Which rays of the newest keyframe no body explains, as an image of its first `shape`."""
        return _resized(self._frames["labels"][-1], shape) < _EXPLAINED

    def state(self) -> State:
        return {"keyframes": self._frames}

    def restore(self, state: State) -> None:
        self._frames = state["keyframes"]

    def _viewpoint(self, eye: Array) -> Array:
        gaps = np.linalg.norm(self._frames["viewpoint"] - eye, axis=1)
        return self._frames["viewpoint"][gaps.argmin()] if (gaps < PARALLAX).any() else eye

    def _near(self, eye: Array) -> Array:
        """The keyframes that may see what `eye` does, by viewpoint, with the nearest first."""
        places = self._frames["viewpoint"]
        gaps = np.linalg.norm(places - eye, axis=1)
        order = np.lexsort((*places.T, gaps))
        return order[gaps[order] < 3 / 2 * RANGE]

    def _columns(self, order: Array) -> tuple[Array, ...]:
        frames = self._frames
        return order, frames["projection"][order], frames["depth"], frames["labels"]


def _resized(image: Array, shape: tuple[int, ...]) -> Array:
    return cv2.resize(image, shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _weigh(
    starts: Array,
    steps: Array,
    counts: Array,
    table: Array,
    last: Array,
    order: Array,
    projections: Array,
    depths: Array,
    labels: Array,
) -> tuple[Array, Array]:
    totals = np.zeros((len(starts), np.append(counts, 1).max(), table.shape[1]), np.float32)
    votes, strongest = np.zeros(totals.shape[:2], np.int32), np.zeros(totals.shape[1:], np.float32)
    for i in range(len(starts)):
        undecided, count, seen = np.arange(counts[i]), counts[i], False
        for k in range(len(order)):
            u0, v0, w0 = _apply(projections[k], starts[i], 1)
            du, dv, dw = _apply(projections[k], steps[i], 0)
            a, b = undecided[0], undecided[count - 1]
            ua, ub, wa, wb = u0 + a * du, u0 + b * du, w0 + a * dw, w0 + b * dw
            # Most keyframes have the whole line off to one side, or out of range.
            if max(ua, ub) > 0 and min(ua - _SIDE * wa, ub - _SIDE * wb) < 0 < RANGE - min(wa, wb):
                for j in undecided[:count]:
                    w = w0 + j * dw
                    u, v = (u0 + j * du) / w, (v0 + j * dv) / w
                    if w < MIN_DEPTH or not (0 <= u < _SIDE and 0 <= v < _SIDE):
                        continue
                    label = labels[order[k], int(v), int(u)]
                    gap = depths[order[k], int(v), int(u)] * _STEP - w
                    if gap > 0 and (label < _EXPLAINED or gap < 2 * PARALLAX / 3):
                        row, seen = label - _EXPLAINED * (label >= _EXPLAINED), True
                        for h in range(table.shape[1]):
                            if abs(table[row, h]) > abs(strongest[j, h]):
                                strongest[j, h] = table[row, h]
            if last[k] and seen:
                left, seen = 0, False
                for j in undecided[:count]:
                    votes[i, j] += strongest[j, 0] > 0
                    best = -np.float32(CEILING)
                    for h in range(table.shape[1]):
                        totals[i, j, h] += strongest[j, h]
                        best, strongest[j, h] = max(best, totals[i, j, h]), 0
                    if -CEILING < best < 3 * WELL_SEEN:
                        undecided[left], left = j, left + 1
                if (count := left) == 0:
                    break
    return totals, votes


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _explain(
    points: Array, radius: float, order: Array, projections: Array, depths: Array, labels: Array
) -> None:
    for k in range(len(order)):
        p, depth, label = projections[k], depths[order[k]], labels[order[k]]
        across = radius * np.sqrt(np.sum(np.cross(p[0, :3], p[2, :3]) ** 2))
        down = radius * np.sqrt(np.sum(np.cross(p[1, :3], p[2, :3]) ** 2))
        for point in points:
            u, v, w = _apply(p, point, 1)
            if w < MIN_DEPTH:
                continue
            for r in range(max(int((v - down) / w), 0), min(int((v + down) / w) + 1, _SIDE)):
                for c in range(
                    max(int((u - across) / w), 0), min(int((u + across) / w) + 1, _SIDE)
                ):
                    before = min(w, RANGE - _STEP) < depth[r, c] * _STEP
                    if before and 0 < label[r, c] <= Label.REFLECTED.value:
                        label[r, c] += _EXPLAINED
                        depth[r, c] = round(min(w + PARALLAX / 3, RANGE) / _STEP)


@numba.njit(inline="always", fastmath=True)
def _apply(p: Array, x: Array, w: float) -> tuple[float, float, float]:
    """The product of a projection (3, 4) with the homogeneous point (`x`, `w`)."""
    return (
        p[0, 0] * x[0] + p[0, 1] * x[1] + p[0, 2] * x[2] + p[0, 3] * w,
        p[1, 0] * x[0] + p[1, 1] * x[1] + p[1, 2] * x[2] + p[1, 3] * w,
        p[2, 0] * x[0] + p[2, 1] * x[1] + p[2, 2] * x[2] + p[2, 3] * w,
    )
