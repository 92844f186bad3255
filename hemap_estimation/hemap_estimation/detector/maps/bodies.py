"""Space carving: the occupancy map of objects that return no depth, or a mirror image's.

A hole or a reflection says that a body is somewhere on its ray. The keyframes say where: each such
ray keeps its likeliest point as a voxel, and the stretch around that as a place in doubt.
"""

import cv2
import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import cluster, voxels
from hemap_common.sensors.depth_edges import dilate
from hemap_estimation.depth.alignment import AS_BUILT
from hemap_estimation.depth.comparison import NOISE_SIGMAS, STRIDE, Comparison
from hemap_estimation.depth.noise import look_up
from hemap_estimation.depth.probes import in_view
from hemap_estimation.depth.scoring import CEILING
from hemap_estimation.depth.silhouette import Label, Silhouette
from hemap_estimation.depth.structure import Structure
from hemap_estimation.detector.maps.keyframes import PARALLAX, RANGE, Keyframes
from hemap_estimation.detector.maps.occupancy import (
    LEAST_POINTS,
    VOXEL,
    WELL_SEEN,
    OccupancyMap,
    total,
)
from hemap_estimation.detector.maps.prior import RESTING_PRIOR
from hemap_site.resolution import MIN_DEPTH, SMALLEST
from hemap_site.site import Site

_MIRROR_HOLE, _MIRROR_LEVEL, _MIRROR_UPRIGHT = -5, -1, -3
"""What a mirror loses in log-odds by a ray that is a hole, or that agrees with such a face."""
_RAY = np.dtype(
    [
        *(("end", "3f8"), ("step", "3f4"), ("count", "i4"), ("doubt", "2i4")),
        *((name, "?") for name in ("reflected", "mirror")),
    ]
)
"""`count` points that lead from `end` towards the camera. `doubt` has the first and last at which
the body may be. The flags say whether the ray was a reflection, and whether its body is a mirror.
"""


def _evidence() -> Array:
    """The log-odds (L, 2) that each label gives for a black body, and for a mirror."""
    table = np.zeros((max(Label) + 1, 2), np.float32)
    holes = np.arange(Label.REFLECTED)
    table[holes] = np.column_stack([holes, np.maximum(holes + _MIRROR_HOLE, 0)])
    table[Label.REFLECTED], table[Label.LEVEL :, 0] = CEILING, -CEILING
    table[[Label.LEVEL, Label.UPRIGHT], 1] = _MIRROR_LEVEL, _MIRROR_UPRIGHT
    return table


class BodyMap(OccupancyMap):
    """One voxel for each ray that shows a body. Once it is sure, it no longer moves."""

    well_seen = 2 * WELL_SEEN

    def __init__(self, site: Site, structure: Structure) -> None:
        super().__init__("bodies", site.surface.bounds[0], SMALLEST, PARALLAX)
        self._site, self._keyframes, self._table = site, Keyframes(), _evidence()
        self._structure, self._rays = structure, np.zeros(0, _RAY)

    def measure(self, frame: Comparison, seen: Silhouette) -> tuple[Array, Array]:
        """The voxels (M,) that a frame has in view, and the log-odds that it gives them."""
        index, probes = in_view(frame, self.cells["point"], RANGE)
        said = self._table[probes.read(seen.labels), self._rays["mirror"][index].astype(int)]
        return index, said * (probes.depth < probes.read(seen.depth))

    def carve(self, frame: Comparison, seen: Silhouette) -> bool:
        """Take a frame whose pose can be trusted. Returns whether it shows a new body."""
        if not self._keyframes.lacks(frame):
            return False
        seen.labels[self._phantoms(frame, seen)] = Label.REFLECTED
        self._keyframes.add(frame, seen)
        index, probes = in_view(frame, self.cells["point"], RANGE)
        self._revise(frame, index[total(self.cells)[index] < self.well_seen])
        sure = total(self.cells)[index] >= WELL_SEEN
        self._explain(frame, probes.points[sure], newest=True)
        again = index[~sure]
        kept = np.delete(self.cells, again), np.delete(self._rays, again)
        found = self._settle(frame, np.concatenate([self._rays[again], self._cast(frame, seen)]))
        cells, rays = map(np.concatenate, zip(kept, *found, strict=True))
        shows = np.sum(total(cells[len(kept[0]) :]) > CEILING / 2) >= LEAST_POINTS
        order = np.argsort(-total(cells), kind="stable")
        best = order[voxels(cells["point"][order], self.size)[0]]
        self.cells, self._rays = cells[best], rays[best]
        return bool(shows)

    def located(self, unread: Array) -> Array:
        """The cells that two viewpoints place, and faint ones that join them into bodies.

        A low body shows only where it hides dry floor. Its other parts lie over `unread` (N, 3),
        the patches that return no depth.
        """
        cells = self.cells[self.cells["viewpoints"] > 1]
        # What lies mostly at the rim of a scan's hole is taken for structure that the scan missed.
        if (at_rim := self._structure.at_rim(cells["point"])).any():
            labels = cluster(cells["point"], PARALLAX / 2)
            cells = cells[(2 * np.bincount(labels, at_rim) < np.bincount(labels))[labels]]
        likely = cells["point"][total(cells) > -RESTING_PRIOR]
        gaps, nearest = KDTree(likely).query(unread, distance_upper_bound=PARALLAX / 2)
        fill = np.zeros(np.isfinite(gaps).sum(), VOXEL)
        fill["point"], fill["earlier"] = unread[np.isfinite(gaps)], 2
        fill["point"][:, 2] = likely[nearest[np.isfinite(gaps)], 2]
        return np.concatenate([cells, fill])

    def in_doubt(self) -> Array:
        """Points (N, 3) at which a body may be, for all that the frames can tell."""
        (first, last), rays = self._rays["doubt"].T[..., None], self._rays
        steps = np.arange(0, last.max(initial=0) + 1, 2)
        ray, step = np.nonzero((steps >= first - 1) & (steps <= last))
        points = rays["end"][ray] + steps[step, None] * rays["step"][ray]
        # One viewpoint leaves a whole ray in question, but little of it is near any support.
        kept = self.cells["viewpoints"][ray] > 1
        kept[~kept] = self._heights(points[~kept]) < PARALLAX / 2
        return points[kept]

    def state(self) -> State:
        return super().state() | self._keyframes.state() | {"body_rays": self._rays.copy()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._keyframes.restore(state)
        self._rays = state["body_rays"].copy()

    def _phantoms(self, frame: Comparison, seen: Silhouette) -> Array:
        """The readings (H, W) in open air that two viewpoints saw empty: a mirror's images."""
        sparse = np.s_[::STRIDE, ::STRIDE]
        depth, height, _ = (layer[sparse] for layer in frame.residuals)
        noise = NOISE_SIGMAS * look_up(frame.noise, depth, np.ones_like(depth))
        own = (seen.labels[sparse] == Label.OBJECT) & (height > 4 * self.size + noise)
        own &= frame.filtered[sparse] < RANGE
        (rows, columns), reach = STRIDE * np.array(np.nonzero(own)), AS_BUILT + noise[own]
        if not own.any():
            return np.zeros(frame.holes.shape, bool)
        far, near = (frame.points(rows, columns, depth[own] + side * reach) for side in (1, -1))
        count = 2 * NOISE_SIGMAS + 1
        steps = ((near - far) / (count - 1)).astype(np.float32)
        black = self._weigh(frame, far, steps, np.full(len(far), count, np.int32))[1]
        empty = black.max(axis=1) < RESTING_PRIOR - WELL_SEEN
        empty[empty] = self._heights((far + near)[empty] / 2) > 4 * self.size
        own[own] = empty
        # Flying pixels lie in the air too, but only along an outline.
        cores = cv2.erode(own.view(np.uint8), np.ones((2, 2), np.uint8))
        wide = cv2.dilate(cores, np.ones((2, 2), np.uint8), anchor=(0, 0))
        wide = cv2.resize(wide, frame.holes.shape[::-1], interpolation=cv2.INTER_NEAREST)
        return wide.view(bool) & (seen.labels == Label.OBJECT)

    def _revise(self, frame: Comparison, index: Array) -> None:
        """Weigh the voxels `index` (M,) again where they are."""
        lines = self.cells["point"][index], self._rays["step"][index], np.ones(len(index), np.int32)
        odds, _, votes = self._weigh(frame, *lines)
        self.cells["earlier"][index], self.cells["viewpoints"][index] = odds.ravel(), votes.ravel()

    def _cast(self, frame: Comparison, seen: Silhouette) -> Array:
        """The rays (R,), about one to a voxel, that may show a body which the map lacks."""
        mask = (seen.labels > CEILING / 3) & (seen.labels <= Label.REFLECTED) & (seen.depth < RANGE)
        mask &= self._keyframes.unexplained(mask.shape)
        rows, columns = np.nonzero(mask)
        # The inside of a wide silhouette needs fewer.
        inside = ~dilate(~mask, STRIDE + 1)[rows, columns]
        apart = (1 + inside) * self.size * frame.camera.fx / seen.depth[rows, columns]
        apart = np.maximum(apart, 2).astype(int)
        kept = (rows % apart == 0) & (columns % apart == 0)
        rows, columns = rows[kept], columns[kept]
        normals = self._site.surface.normals[frame.predicted.face[rows, columns]]
        ahead = frame.camera.rays()[rows, columns] @ frame.map_from_camera[:3, :3].T
        # A puddle has no height, so each ray ends a little above its face.
        short = AS_BUILT / np.maximum(np.abs(np.sum(ahead * normals, axis=1)), 1e-6)
        depth = np.maximum(seen.depth[rows, columns] - short, MIN_DEPTH)
        rays, lengths = np.zeros(len(rows), _RAY), frame.camera.ray_lengths()[rows, columns]
        rays["end"] = frame.points(rows, columns, depth)
        rays["step"] = -self.size * ahead / lengths[:, None]
        rays["count"] = (depth - MIN_DEPTH) * lengths / self.size
        rays["reflected"] = seen.labels[rows, columns] == Label.REFLECTED
        return rays[rays["count"] > 0]

    def _settle(self, frame: Comparison, rays: Array) -> list[tuple[Array, Array]]:
        """Batches of voxels with their rays. Those nearest to the structure explain holes first."""
        batches = []
        while len(rays):
            cells, rays = self._locate(frame, rays)
            done = total(cells) >= WELL_SEEN
            if done.any():
                heights = self._heights(cells["point"][done])
                done[done] = heights < 2 * heights.min() + 3 * self.size
                self._explain(frame, cells["point"][done])
            else:
                done[:] = True
            batches.append((cells[done], rays[done]))
            rays = rays[~done]
        return batches

    def _locate(self, frame: Comparison, rays: Array) -> tuple[Array, Array]:
        """The likeliest voxel (M,) on each of `rays` that may hold a body, and those rays."""
        odds, black, votes = self._weigh(frame, rays["end"], rays["step"], rays["count"])
        each, steps = np.arange(len(rays)), np.arange(odds.shape[1])
        odds[steps >= rays["count"][:, None]] = -np.inf
        # Things rest or hang, so of the points that are sure enough, the nearest to the face wins.
        best = (np.minimum(odds, WELL_SEEN - RESTING_PRIOR) - steps / CEILING).argmax(axis=1)
        # A hole may be chance, but a reflection is not: it stays unless its whole ray is refuted.
        least, peak = np.where(rays["reflected"], RESTING_PRIOR, 1), odds[each, best]
        doubt = odds >= np.maximum(np.minimum(peak, 2 * WELL_SEEN) + RESTING_PRIOR, least)[:, None]
        rays["doubt"] = np.column_stack([doubt.argmax(axis=1), (doubt * steps).max(axis=1)])
        rays["mirror"] = peak > black[each, best]
        cells = np.zeros(len(rays), VOXEL)
        cells["point"] = rays["end"] + best[:, None] * rays["step"]
        cells["earlier"], cells["viewpoints"] = peak, votes[each, best]
        kept = (peak > least) & (rays["reflected"] | (cells["viewpoints"] > 1))
        kept[kept] = ~self._site.exclusion_mask(cells["point"][kept])
        return cells[kept], rays[kept]

    def _weigh(
        self, frame: Comparison, starts: Array, steps: Array, counts: Array
    ) -> tuple[Array, Array, Array]:
        """Along R lines, each (R, S): the log-odds of any body and of a black one; the votes."""
        built = starts + frame.fit.bend.at(starts)
        both, votes = self._keyframes.weigh(frame.eye, built, steps, counts, self._table)
        # A hole leaves a whole ray in question, so each point on it starts from lower odds.
        black, mirror = both[..., 0] + RESTING_PRIOR, both[..., 1] + RESTING_PRIOR - 1
        return np.maximum(black, mirror), black, votes

    def _explain(self, frame: Comparison, points: Array, newest: bool = False) -> None:
        self._keyframes.explain(frame.eye, points + frame.fit.bend.at(points), AS_BUILT, newest)

    def _heights(self, points: Array) -> Array:
        return np.linalg.norm(self._site.surface.closest(points)[0] - points, axis=1)
