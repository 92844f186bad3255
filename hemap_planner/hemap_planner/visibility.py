"""Waypoints scored by the entropy that the camera would really remove."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import Pose2D
from hemap_planner.settings import PlannerSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.resolution import (
    AT_WALL,
    MODEL_TOLERANCE,
    Tolerances,
    faces_up,
    share_left,
    smallest_visible,
)
from hemap_site.site import Site

HEADINGS = np.linspace(-np.pi, np.pi, 24, endpoint=False)
_LEVELS = np.array([0.12, 0.17, 0.23, 0.3, 0.4, 0.55, 0.75], np.float32)
"""The share of debris that a view would still miss, rounded up to one of these."""
_CELL_UP, _CELL_STEEP = 0.075, 0.2
_SOUGHT, _TRIED = 12, 400
"""Targets for which each call seeks a standpoint, and the positions that it tries for each."""
_BEST_RANGE = 0.45
"""Metres: close, and still clear of the image's lower edge."""
_SETTLED = 0.45
"""The share of its entropy that a cleared patch keeps."""
_LIFT = 0.005
"""Metres before a target at which its sight lines end."""
_SIDESTEP = 0.02
"""Metres by which the robot may stand off its waypoint."""
_FIELD_MARGIN = 0.92
"""The robot stops a little off its waypoint, so the image's rim is not counted on."""
_DISAPPOINTMENT = 0.2
"""What a view still counts for, each time one as good was taken: it tells little that is new."""
_OVER_LEDGE = 0.02
"""Metres above a ledge that the lens cannot see onto, at which something lying there shows."""


@dataclass(frozen=True, eq=False)
class _Outlook:
    """What can be resolved from one position."""

    targets: Array
    levels: Array
    in_view: Array
    """(headings, targets) booleans."""


class VisibilityScorer:
    """Accounts for occlusion, range and incidence.

    Patches are grouped into targets, and candidates lie on a lattice. Sight lines are cast once
    for each position, serve all of its headings, and are kept: the structure does not move.
    """

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: PlannerSettings) -> None:
        self._site, self._cloud, self._settings = site, cloud, settings
        self._focal_length = settings.camera.model().fx
        at_wall = faces_up(cloud.normals)
        at_wall &= site.grid.wall_distance[site.grid.cells(cloud.points)] < AT_WALL
        self._target_of_patch, leaders = _group(cloud, at_wall, site.grid)
        self._at_wall = at_wall[leaders]
        self._points, self._normals = cloud.points[leaders], cloud.normals[leaders]
        self._skyline = faces_up(self._normals) & ~cloud.inspectable[leaders]
        self._skyline &= self._points[:, 2] > site.floor_z + settings.camera.height / 2
        self._aims = (
            self._points + np.where(self._skyline, _OVER_LEDGE, _LIFT)[:, None] * self._normals
        )
        self._sought = cloud.inspectable[leaders] | self._skyline
        self._tree = KDTree(self._points[:, :2])
        self._unseen = np.zeros(len(cloud), np.float32)
        self._left = np.zeros(len(cloud), np.float32)
        self._hope = np.tile(self._sought, (len(_LEVELS), 1)).astype(np.float32)
        """(levels, targets): the share of its forecast that a view is expected to bring."""
        self._best = np.full(len(leaders), len(_LEVELS))
        """The best level on offer for each target, from the positions tried so far."""
        self._explored = np.zeros(len(site.graph.names), bool)
        self._extra = np.zeros(site.grid.region.shape, bool)
        self._outlook = lru_cache(maxsize=4096)(self._look_around)

    def attainable(self, entropy: Array) -> Array:
        """The part of `entropy` (N,) that more looks can be expected to remove."""
        self._note(entropy)
        best = self._best[self._target_of_patch] * self._explored[self._cloud.region]
        offered, best = best < len(_LEVELS), np.minimum(best, len(_LEVELS) - 1)
        hope = offered * self._hope[best, self._target_of_patch]
        return hope * np.maximum(entropy - _LEVELS[best] * self._unseen, 0)

    def candidates(self, positions: Array, rng: np.random.Generator) -> Array:
        """Poses (K, 3): every heading at some of `positions` (C, 2), which are cell centres.

        A lattice is a fair start. Each call adds standpoints from which some of what is left can be
        seen, since the lines of sight behind a stiffener are too narrow for any lattice.
        """
        squares = positions / self._settings.waypoints.spacing
        order = np.argsort(np.hypot(*(squares - np.round(squares)).T), kind="stable")
        lattice = order[np.unique(np.round(squares[order]) @ [1, 1j], return_index=True)[1]]
        rows, columns = self._site.grid.cells(positions)
        found = self._standpoints(positions, rng)
        self._extra[rows[found], columns[found]] = True
        chosen = positions[np.union1d(lattice, np.flatnonzero(self._extra[rows, columns]))]
        headings = np.tile(HEADINGS, len(chosen))
        return np.column_stack([chosen.repeat(len(HEADINGS), axis=0), headings])

    def score(self, poses: Array, entropy: Array) -> Array:
        """Nats (K,) for the poses that `candidates` gave, which lie in one region."""
        table = self.gain_table(poses, entropy)
        outlooks = [self._outlook(x, y) for x, y, _ in poses[:: len(HEADINGS)]]
        self._explored[self._site.grid.region_at(poses[0])] = True
        return np.concatenate([o.in_view @ table[o.levels, o.targets] for o in outlooks])

    def gain_table(self, poses: Array, entropy: Array) -> Array:
        """Nats (levels, targets) that a view of each quality removes, near `poses`."""
        self._note(entropy)
        low, high = poses[:, :2].min(axis=0), poses[:, :2].max(axis=0)
        near = self._cloud.near(
            (low + high) / 2,
            (high - low).max() / 2 + self._settings.waypoints.max_range + _CELL_STEEP,
        )
        gains = np.maximum(entropy[near] - _LEVELS[:, None] * self._unseen[near], 0)
        targets = self._target_of_patch[near]
        sums = np.array([np.bincount(targets, row, len(self._points)) for row in gains], np.float32)
        return sums * self._hope

    def expect(self, pose: Pose2D) -> None:
        """Note a coming look, so that what it fails to resolve does not draw the robot for ever."""
        outlook = self._outlook(pose.x, pose.y)
        seen = outlook.in_view[np.argmax(np.cos(HEADINGS - pose.yaw))]
        # A view that is better by one level only is hardly another view.
        better_by = outlook.levels[seen] - np.arange(len(_LEVELS))[:, None]
        factors = np.interp(better_by, [0, 2], [_DISAPPOINTMENT, 1])
        self._hope[:, outlook.targets[seen]] *= factors

    def state(self) -> State:
        return {"unseen": self._unseen.copy(), "view_hope": self._hope.copy()}

    def restore(self, state: State) -> None:
        self._unseen = state["unseen"].copy()
        if "view_hope" in state:
            self._hope = state["view_hope"].copy()
        else:  # Format 1 kept one value for each patch.
            inspectable = self._cloud.inspectable
            self._hope[:, self._target_of_patch[inspectable]] = state["hope"][inspectable]

    def resolvable(self, x: float, y: float, headings: Array) -> tuple[Array, Array, Array]:
        """Targets, their levels, and (headings, targets) which are in view; occlusion aside."""
        camera, limits = self._settings.camera, self._settings.waypoints
        targets = np.array(self._tree.query_ball_point([x, y], limits.max_range), int)
        offsets, normals = self._points[targets] - self._eye(x, y), self._normals[targets]
        distance = np.linalg.norm(offsets, axis=1)
        cos_incidence = -np.einsum("ni,ni->n", offsets, normals) / distance
        # On the skyline, it is the object's own side that the camera sees.
        cos_incidence[self._skyline[targets]] = 1
        size = _forecast(
            distance, cos_incidence, self._focal_length, normals, self._at_wall[targets]
        )
        levels = np.searchsorted(_LEVELS, share_left(size))
        useful = levels < len(_LEVELS)

        dx, dy, dz = offsets[useful].T.astype(np.float32)
        cos, sin = (f(headings).astype(np.float32)[:, None] for f in (np.cos, np.sin))
        ahead, aside = cos * dx + sin * dy - camera.forward, cos * dy - sin * dx
        down, level = float(np.sin(camera.pitch)), float(np.cos(camera.pitch))
        depth, below = ahead * level - dz * down, -ahead * down - dz * level
        across, up = _FIELD_MARGIN * np.tan(
            [camera.horizontal_fov / 2, camera.vertical_fov / 2], dtype=np.float32
        )
        in_view = (depth > limits.min_range) & (np.abs(aside) < across * depth)
        return targets[useful], levels[useful], in_view & (np.abs(below) < up * depth)

    def unobstructed(self, x: float, y: float, targets: Array) -> Array:
        """Which targets have a clear sight line from above the robot's centre."""
        return self._site.surface.visible(self._eye(x, y), self._aims[targets])

    def _standpoints(self, positions: Array, rng: np.random.Generator) -> Array:
        """Indices of `positions` (C, 2) with good views of targets drawn by their entropy."""
        reach = self._settings.waypoints.max_range / 2
        left = np.bincount(self._target_of_patch, self._left, len(self._points))
        left *= self._hope[np.minimum(self._best, 2), np.arange(len(left))]
        near = KDTree(positions).query(self._points[:, :2], distance_upper_bound=reach)[0] < np.inf
        targets = np.flatnonzero(near & (left > 0))
        # Squared, or the many plain targets would crowd out the few corners.
        draws = rng.exponential(size=len(targets)) / left[targets] ** 2
        found = []
        for target in targets[np.argsort(draws)[:_SOUGHT]]:
            offsets = self._points[target, :2] - positions
            distance = np.hypot(*offsets.T)
            tried = np.flatnonzero((distance > 0.8 * _BEST_RANGE) & (distance < 1.5 * reach))
            tried = rng.permutation(tried)[:_TRIED]
            aside = offsets[tried, ::-1] * [-1, 1] * _SIDESTEP / distance[tried, None]
            eyes = positions[tried] + aside * np.array([0, -1, 1])[:, None, None]
            eyes = np.insert(eyes, 2, self._eye(0, 0)[2], axis=2)
            clear = self._site.surface.visible(eyes, self._aims[target])
            if clear[0].any():
                merit = clear.sum(axis=0) - np.abs(distance[tried] - _BEST_RANGE) / _BEST_RANGE
                found.append(tried[np.where(clear[0], merit, -np.inf).argmax()])
        return np.array(found, int)

    def _note(self, entropy: Array) -> None:
        # Entropy only rises where the detector has a new doubt, and that is worth a fresh try.
        doubted = self._target_of_patch[entropy > 2 * self._unseen]
        self._hope[:, doubted] = self._sought[doubted]
        self._unseen = np.maximum(self._unseen, entropy, dtype=np.float32)
        self._left = np.maximum(entropy - _SETTLED * self._unseen, 0)

    def _look_around(self, x: float, y: float) -> _Outlook:
        targets, levels, in_view = self.resolvable(x, y, HEADINGS)
        clear = in_view.sum(axis=0) > 0
        clear[clear] = self.unobstructed(x, y, targets[clear])
        self._best[targets[clear]] = np.minimum(self._best[targets[clear]], levels[clear])
        return _Outlook(
            targets[clear].astype(np.int32), levels[clear].astype(np.int8), in_view[:, clear]
        )

    def _eye(self, x: float, y: float) -> Array:
        return np.array([x, y, self._site.floor_z + self._settings.camera.height])


def _forecast(
    distance: Array, cos_incidence: Array, focal_length: float, normals: Array, at_wall: Array
) -> Array:
    """About the smallest cube (N,) that the detector will rule out. Only it clears anything."""
    tolerances = Tolerances.of(MODEL_TOLERANCE)
    tolerance = np.where(faces_up(normals), tolerances.floor, tolerances.fitting)
    size = smallest_visible(distance, cos_incidence, focal_length, tolerance)
    off_wall = smallest_visible(distance, np.ones_like(distance), focal_length, tolerances.floor)
    return np.where(at_wall, np.maximum(size, off_wall), size)


def _group(cloud: ReferenceCloud, at_wall: Array, grid: Grid) -> tuple[Array, Array]:
    """Each patch's target (N,), and each target's middle patch; at a wall, its most hidden."""
    cell = np.where(faces_up(cloud.normals), _CELL_UP, _CELL_STEEP)[:, None]
    columns = [
        np.floor(cloud.points / cell),
        np.round(cloud.normals * 0.9),
        cloud.inspectable,
        at_wall,
    ]
    keys = np.column_stack(columns).astype(np.int64)
    keys -= keys.min(axis=0)
    target = np.unique(
        np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1), return_inverse=True
    )[1]
    sums = np.column_stack([np.bincount(target, axis) for axis in cloud.points.T])
    centres = sums / np.bincount(target)[:, None]
    openness = ndimage.uniform_filter(grid.wall_distance, 5)[grid.cells(cloud.points)]
    off_centre = np.linalg.norm(cloud.points - centres[target], axis=1)
    order = np.lexsort([off_centre, np.round(openness, 3) * at_wall])
    return target, order[np.unique(target[order], return_index=True)[1]]
