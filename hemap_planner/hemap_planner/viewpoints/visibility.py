"""Waypoints scored by the entropy that the camera would really remove."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import Pose2D
from hemap_planner.mission import Status
from hemap_planner.settings import PlannerSettings
from hemap_planner.viewpoints.targets import LEVELS, Targets
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

HEADINGS = np.linspace(-np.pi, np.pi, 24, endpoint=False)
_SOUGHT, _TRIED = 12, 400
"""Targets for which each call seeks a standpoint, and the positions that it tries for each."""
_BEST_RANGE = 0.45, 0.6
"""Metres, for depth and for colour: close, and still clear of the image's lower edge."""
_SETTLED = 0.45
"""The share of its entropy that a cleared patch keeps."""
_SIDESTEP = 0.02
"""Metres by which the robot may stand off its waypoint."""
_DISAPPOINTMENT = np.array([0.2, 0.4])
"""What a view still counts for, each time one as good was taken: by depth, which then tells little
that is new, and by colour, which needs two."""
_SAME_VIEWPOINT = 0.1


@dataclass(frozen=True, eq=False)
class Outlook:
    """What can be resolved from one position."""

    targets: Array
    levels: Array
    in_view: Array
    """(headings, targets) booleans."""
    new: Array | None = None
    """Which targets the robot has not just looked at from here; None for all."""

    def values(self, table: Array) -> Array:
        """What a view of each target gains, by a `table` (levels, targets)."""
        values = table[self.levels, self.targets]
        return values if self.new is None else values * self.new


class VisibilityScorer:
    """Accounts for occlusion, range and incidence.

    Candidates lie on a lattice. Sight lines are cast once for each position, serve all of its
    headings, and are kept: the structure does not move. `flat` (N,) is the part of `entropy` (N,)
    that only colour can remove.
    """

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: PlannerSettings) -> None:
        self._site, self._cloud, self._settings = site, cloud, settings
        self._targets = targets = Targets(site, cloud, settings)
        self.resolvable, self.unobstructed = targets.resolvable, targets.unobstructed
        self.by_colour = targets.by_colour
        self.with_colour = True
        """Whether what only colour can remove counts."""
        self._unseen, self._left = np.zeros((2, len(targets.patches)), np.float32)
        self._hope = np.tile(targets.sought, (len(LEVELS), 1)).astype(np.float32)
        """(levels, targets): the share of its forecast that a view is expected to bring."""
        self._best = np.full(len(targets), len(LEVELS))
        """The best level on offer for each target, from the positions tried so far."""
        self._here, self._new_from_here = (math.inf, math.inf), np.ones(len(targets), bool)
        self._explored = np.zeros(len(site.graph.names), bool)
        self._extra = np.zeros(site.grid.region.shape, bool)
        self._outlook = lru_cache(maxsize=4096)(self._look_around)

    def attainable(self, entropy: Array, flat: Array | None = None) -> Array:
        """The part of `entropy` (N,) that more looks can be expected to remove."""
        owner, patches = self._targets.of_patch, self._targets.patches
        entropy = self._note(entropy, flat)
        best = self._best[owner] * self._explored[self._cloud.region[patches]]
        offered, best = best < len(LEVELS), np.minimum(best, len(LEVELS) - 1)
        gains = np.maximum(entropy - LEVELS[best] * self._unseen, 0)
        return np.bincount(patches, offered * self._hope[best, owner] * gains)

    def candidates(self, positions: Array, rng: np.random.Generator) -> Array:
        """Poses (K, 3): every heading at some of `positions` (C, 2), which are cell centres.

        A lattice is a fair start. Each call adds standpoints from which some of what is left can be
        seen, since the lines of sight behind a stiffener are too narrow for any lattice.
        """
        rows, columns = self._site.grid.cells(positions)
        found = self._standpoints(positions, rng)
        self._extra[rows[found], columns[found]] = True
        chosen = np.union1d(self._lattice(positions), np.flatnonzero(self._extra[rows, columns]))
        self._explored[self._site.grid.region_at(positions[0])] = True
        return every_heading(positions[chosen])

    def prepare(self, positions: Array) -> None:
        """Do now what `candidates` of these positions (C, 2) will need."""
        for x, y in positions[self._lattice(positions)]:
            self._outlook(x, y)

    def score(self, poses: Array, entropy: Array, flat: Array | None = None) -> Array:
        """Nats (K,) for poses with `every_heading`, which lie in one region."""
        table = self.gain_table(poses, entropy, flat)
        outlooks = [self.outlook(x, y) for x, y, _ in poses[:: len(HEADINGS)]]
        return np.concatenate([outlook.in_view @ outlook.values(table) for outlook in outlooks])

    def outlook(self, x: float, y: float) -> Outlook:
        outlook = self._outlook(x, y)
        # The detector takes one frame's evidence from each viewpoint.
        if math.dist((x, y), self._here) < _SAME_VIEWPOINT:
            return replace(outlook, new=self._new_from_here[outlook.targets])
        return outlook

    def worth(self, status: Status) -> Array:
        """For each region (n,): its attainable entropy, and what clearing it would be worth."""
        targets, regions = self._targets, self._cloud.region
        best = self._best[targets.of_patch[: len(regions)]] * self._explored[regions]
        hope = np.vstack([self._hope * targets.clears, np.zeros(len(targets))])
        clearing = hope[best, targets.of_patch[: len(regions)]] * self._to_clear(status)
        gains = self.attainable(status.entropy, status.flat_entropy) + clearing
        return self._cloud.per_region(gains, len(self._explored))

    def worth_table(self, poses: Array, status: Status) -> Array:
        """As `gain_table`, with what clearing is worth."""
        targets = self._targets
        table = self.gain_table(poses, status.entropy, status.flat_entropy)
        owners = targets.of_patch[: len(self._cloud)]
        to_clear = np.bincount(owners, self._to_clear(status), len(targets)).astype(np.float32)
        return table + self._hope * targets.clears * to_clear

    def gain_table(self, poses: Array, entropy: Array, flat: Array | None = None) -> Array:
        """Nats (levels, targets) that a view of each quality removes, near `poses`."""
        entropy, targets = self._note(entropy, flat), self._targets
        reach = self._settings.waypoints.max_range
        low, high = poses[:, :2].min(axis=0) - reach, poses[:, :2].max(axis=0) + reach
        near = ((targets.points[:, :2] >= low) & (targets.points[:, :2] <= high)).all(axis=1)
        near = np.flatnonzero(near[targets.of_patch])
        gains = np.maximum(entropy[near] - LEVELS[:, None] * self._unseen[near], 0)
        owner = targets.of_patch[near]
        sums = np.array([np.bincount(owner, row, len(targets)) for row in gains], np.float32)
        return sums * self._hope

    def expect(self, pose: Pose2D, colour: bool = True) -> None:
        """Note a coming look, so that what it fails to resolve does not draw the robot for ever."""
        outlook = self._outlook(pose.x, pose.y)
        seen = outlook.in_view[np.argmax(np.cos(HEADINGS - pose.yaw))]
        seen = seen & (colour | ~self.by_colour[outlook.targets])
        # A view that is better by one level only is hardly another view.
        better_by = outlook.levels[seen] - np.arange(len(LEVELS))[:, None]
        least = _DISAPPOINTMENT[self.by_colour[outlook.targets[seen]].astype(int)]
        self._hope[:, outlook.targets[seen]] *= least + (1 - least) * (better_by / 2).clip(0, 1)
        if math.dist(pose[:2], self._here) >= _SAME_VIEWPOINT:
            self._here, self._new_from_here[:] = pose[:2], True
        self._new_from_here[outlook.targets[seen]] = False

    def state(self) -> State:
        here = {"here": np.array(self._here), "new_from_here": self._new_from_here.copy()}
        return {"unseen": self._unseen.copy(), "view_hope": self._hope.copy(), **here}

    def restore(self, state: State) -> None:
        # Earlier states end where the patches and targets of colour begin.
        self._unseen[: len(state["unseen"])] = state["unseen"]
        if "view_hope" in state:
            self._hope[:, : state["view_hope"].shape[1]] = state["view_hope"]
        else:  # Format 1 kept one value for each patch.
            inspectable = np.flatnonzero(self._cloud.inspectable)
            self._hope[:, self._targets.of_patch[inspectable]] = state["hope"][inspectable]
        if "here" in state:
            self._here, self._new_from_here[:] = tuple(state["here"]), state["new_from_here"]

    def _lattice(self, positions: Array) -> Array:
        squares = positions / self._settings.waypoints.spacing
        order = np.argsort(np.hypot(*(squares - np.round(squares)).T), kind="stable")
        return order[np.unique(np.round(squares[order]) @ [1, 1j], return_index=True)[1]]

    def _standpoints(self, positions: Array, rng: np.random.Generator) -> Array:
        """Indices of `positions` (C, 2) with good views of targets drawn by their entropy."""
        reach, targets = self._settings.waypoints.max_range / 2, self._targets
        left = np.bincount(targets.of_patch, self._left, len(targets))
        left *= self._hope[np.minimum(self._best, 2), np.arange(len(left))]
        distances = KDTree(positions).query(targets.points[:, :2], distance_upper_bound=reach)[0]
        near = np.flatnonzero((distances < np.inf) & (left > 0))
        # Squared, or the many plain targets would crowd out the few corners.
        draws = rng.exponential(size=len(near)) / left[near] ** 2
        found = []
        for target in near[np.argsort(draws)[:_SOUGHT]]:
            offsets, best = targets.points[target, :2] - positions, _BEST_RANGE[0]
            if targets.by_colour[target]:
                best = _BEST_RANGE[1]
            distance = np.hypot(*offsets.T)
            tried = np.flatnonzero((distance > 0.8 * best) & (distance < 1.5 * reach))
            tried = rng.permutation(tried)[:_TRIED]
            aside = offsets[tried, ::-1] * [-1, 1] * _SIDESTEP / distance[tried, None]
            eyes = positions[tried] + aside * np.array([0, -1, 1])[:, None, None]
            eyes = np.insert(eyes, 2, targets.eye(0, 0)[2], axis=2)
            clear = self._site.surface.visible(eyes, targets.aims[target])
            if clear[0].any():
                merit = clear.sum(axis=0) - np.abs(distance[tried] - best) / best
                found.append(tried[np.where(clear[0], merit, -np.inf).argmax()])
        return np.array(found, int)

    def _to_clear(self, status: Status) -> Array:
        """Nats (N,)."""
        if status.cleared is None:
            return np.zeros(len(self._cloud))
        areas = self._cloud.areas * (self._cloud.inspectable & ~status.cleared)
        return self._settings.sweep.area_worth * areas

    def _note(self, entropy: Array, flat: Array | None) -> Array:
        """Returns the entropy of each of the targets' patches."""
        entropy = self._targets.split(entropy, flat)
        # Entropy only rises where the detector has a new doubt, and that is worth a fresh try.
        doubted = self._targets.of_patch[entropy > 2 * self._unseen]
        self._hope[:, doubted] = self._targets.sought[doubted]
        self._unseen = np.maximum(self._unseen, entropy, dtype=np.float32)
        entropy[len(self._cloud) :] *= self.with_colour
        self._left = np.maximum(entropy - _SETTLED * self._unseen, 0)
        return entropy

    def _look_around(self, x: float, y: float) -> Outlook:
        targets, levels, in_view = self.resolvable(x, y, HEADINGS)
        clear = in_view.sum(axis=0) > 0
        clear[clear] = self.unobstructed(x, y, targets[clear])
        self._best[targets[clear]] = np.minimum(self._best[targets[clear]], levels[clear])
        return Outlook(
            targets[clear].astype(np.int32), levels[clear].astype(np.int8), in_view[:, clear]
        )


def every_heading(positions: Array) -> Array:
    """Poses (K, 3) at positions (C, 2)."""
    headings = np.tile(HEADINGS, len(positions))
    return np.column_stack([positions.repeat(len(HEADINGS), axis=0), headings])
