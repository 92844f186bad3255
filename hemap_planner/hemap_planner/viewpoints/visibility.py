"""Waypoints scored by the entropy that the camera would really remove."""

import math
from dataclasses import replace
from functools import lru_cache

import numba
import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.mission import Pose, Status
from hemap_planner.viewpoints.targets import LEVELS, Targets
from hemap_planner.viewpoints.viewshed import Viewshed
from hemap_site.layout.cloud import ReferenceCloud

_SOUGHT, _TRIED = 12, 400
"""Targets for which each call seeks a standpoint, and the positions that it tries for each."""
_SETTLED = 0.45
"""The share of its entropy that a cleared patch keeps."""
_SIDESTEP = 0.02
"""Metres by which the carrier may stand off its waypoint."""
_REPEAT_DISCOUNT = np.array([0.2, 0.4])
"""What a view still counts for, each time one as good was taken: where one is usually enough, and
where evidence comes slowly, as by colour and under a flange."""
_SAME_VIEWPOINT = 0.1


class VisibilityScorer:
    """Accounts for occlusion, range and incidence.

    Sight lines are cast once for each place, serve all of its directions, and are kept: the
    structure does not move. `flat` (N,) is the part of `entropy` (N,) that only colour can remove.
    """

    def __init__(self, carrier: Carrier, cloud: ReferenceCloud, own: Array | None = None) -> None:
        """`own` (n,) marks the regions to inspect, if not all."""
        self._carrier, self._cloud, self._settings = carrier, cloud, carrier.settings
        self.targets = targets = Targets(carrier, cloud)
        if own is not None:
            targets.sought &= own[targets.regions]
        self.with_colour = True
        """Whether what only colour can remove counts."""
        self._unseen = np.zeros(len(targets.patches), np.float32)
        """The most entropy that each of the targets' patches has had."""
        self._discount = np.tile(targets.sought, (len(LEVELS), 1)).astype(np.float32)
        """(levels, targets): the share of its forecast that a view is expected to bring."""
        self._best = np.full(len(targets), len(LEVELS))
        """The best level on offer for each target, from the places tried so far."""
        self._here = np.full(carrier.dimensions, math.inf)
        self._new_from_here = np.ones(len(targets), bool)
        self._explored = np.zeros(len(carrier.graph.names), bool)
        self._extra = np.zeros(len(carrier.router.points), bool)
        self._viewshed = lru_cache(maxsize=8192)(self._look_around)
        self._noted: tuple[object, ...] = (None,) * 3
        self._gains = np.zeros_like(self._discount)
        self._left = np.zeros(len(targets), np.float32)

    def seek_flat(self, size: float) -> None:
        """Plan colour's looks for flat objects that are `size` metres across."""
        if not math.isclose(size, self.targets.flat_size, rel_tol=1e-3):
            self.targets.flat_size = size
            self._best[self.targets.by_colour], self._explored[:] = len(LEVELS), False
            self._viewshed.cache_clear()

    def attainable(self, entropy: Array, flat: Array | None = None) -> Array:
        """The nats (n,) in each region that more looks can be expected to remove."""
        return self._per_region(self.gain_table(entropy, flat))

    def worth(self, status: Status) -> Array:
        """For each region (n,): its attainable entropy, and what clearing it would be worth."""
        return self._per_region(self.worth_table(status))

    def places(self, cells: Array, rng: np.random.Generator) -> Array:
        """Those (P, D) to look from, among the roadmap's nodes `cells` (C,) of one region.

        A lattice is a fair start. Each call adds standpoints from which some of what is left can be
        seen, since the lines of sight under a flange are too narrow for any lattice.
        """
        router = self._carrier.router
        self._extra[cells[self._standpoints(router.points[cells], rng)]] = True
        self._explored[router.regions[cells[0]]] = True
        return router.points[np.union1d(self._lattice(cells), cells[self._extra[cells]])]

    def candidates(self, cells: Array, rng: np.random.Generator) -> Array:
        """Poses (K, D + A): every direction at each of `places`."""
        return self._carrier.every_direction(self.places(cells, rng))

    def prepare(self, cells: Array) -> None:
        """Do now what `places` of these nodes (C,) will need."""
        for place in self._carrier.router.points[self._lattice(cells)]:
            self._viewshed(*place)

    def score(self, poses: Array, entropy: Array, flat: Array | None = None) -> Array:
        """Nats (K,) for poses that have every direction at each place."""
        carrier, table = self._carrier, self.gain_table(entropy, flat)
        places = poses[:: len(carrier.directions), : carrier.dimensions]
        return np.concatenate([self.viewshed(place).gains(table) for place in places])

    def viewshed(self, place: Array) -> Viewshed:
        """What a place (D,) has in sight, less what has just been looked at from there."""
        viewshed = self._viewshed(*place)
        # The detector takes one frame's evidence from each viewpoint.
        if math.dist(place, self._here) < _SAME_VIEWPOINT:
            new = self._new_from_here[viewshed.targets]
            return replace(viewshed, in_view=viewshed.in_view * new)
        return viewshed

    def gain_table(self, entropy: Array, flat: Array | None = None) -> Array:
        """Nats (levels, targets) that a view of each quality removes."""
        self._note(entropy, flat)
        return self._gains * self._discount

    def worth_table(self, status: Status) -> Array:
        """As `gain_table`, with what clearing is worth."""
        table, cloud, targets = (
            self.gain_table(status.entropy, status.flat_entropy),
            self._cloud,
            self.targets,
        )
        if status.cleared is not None:
            left = np.flatnonzero(cloud.inspectable & ~status.cleared)
            areas = np.bincount(targets.of_patch[left], cloud.areas[left], len(targets))
            worth = (self._settings.sweep.area_worth * areas).astype(np.float32)
            table += self._discount * targets.clears * worth
        return table

    def expect(self, pose: Pose, colour: bool = True) -> None:
        """Note a coming look, so that what it fails to resolve is not looked at for ever."""
        place, by_colour = self._carrier.place(pose), self.targets.by_colour
        viewshed = self._viewshed(*place)
        seen = viewshed.seen(self._carrier.nearest_direction(pose))
        seen &= colour | ~by_colour[viewshed.targets]
        targets = viewshed.targets[seen]
        # A view that is better by one level only is hardly another view.
        better_by = viewshed.levels[seen] - np.arange(len(LEVELS))[:, None]
        least = _REPEAT_DISCOUNT[(by_colour[targets] | self.targets.covered[targets]).astype(int)]
        self._discount[:, targets] *= least + (1 - least) * (better_by / 2).clip(0, 1)
        if math.dist(place, self._here) >= _SAME_VIEWPOINT:
            self._here, self._new_from_here[:] = place, True
        self._new_from_here[targets] = False

    def state(self) -> State:
        here = {"here": self._here.copy(), "new_from_here": self._new_from_here.copy()}
        return {"unseen": self._unseen.copy(), "view_hope": self._discount.copy(), **here}

    def restore(self, state: State) -> None:
        # Colour's patches and targets come last, and earlier releases had others. They begin anew.
        patches, solid = len(self._cloud), int(np.sum(~self.targets.by_colour))
        if len(state["unseen"]) == len(self._unseen):
            patches, solid = len(self._unseen), len(self.targets)
        self._unseen[:patches], self._noted = state["unseen"][:patches], (None,) * 3
        if "view_hope" in state:
            self._discount[:, :solid] = state["view_hope"][:, :solid]
        else:  # Format 1 kept one value for each patch.
            inspectable = np.flatnonzero(self._cloud.inspectable)
            self._discount[:, self.targets.of_patch[inspectable]] = state["hope"][inspectable]
        if "here" in state:
            self._here, self._new_from_here[:solid] = state["here"], state["new_from_here"][:solid]

    def _per_region(self, table: Array) -> Array:
        """The sums (n,) of what each target's best view gains; a perfect one, if unexplored."""
        regions = self.targets.regions
        best = self._best * self._explored[regions]
        offered = np.flatnonzero(best < len(LEVELS))
        return np.bincount(regions[offered], table[best[offered], offered], len(self._explored))

    def _lattice(self, cells: Array) -> Array:
        """Of nodes (C,), the one nearest to each point of the region's lattice."""
        router = self._carrier.router
        squares = router.points[cells] / self._carrier.lattice_spacing(router.regions[cells[0]])
        keys = np.round(squares).astype(np.int64)
        order = np.argsort(np.linalg.norm(squares - keys, axis=1), kind="stable")
        keys -= keys.min(axis=0)
        keys = np.ravel_multi_index(tuple(keys[order].T), keys.max(axis=0) + 1)
        return cells[order[np.unique(keys, return_index=True)[1]]]

    def _standpoints(self, positions: Array, rng: np.random.Generator) -> Array:
        """Indices of `positions` (C, D) with good views of targets drawn by their entropy."""
        carrier, targets = self._carrier, self.targets
        reach, points = (
            self._settings.waypoints.max_range / 2,
            targets.points[:, : carrier.dimensions],
        )
        left = self._left * self._discount[np.minimum(self._best, 2), np.arange(len(targets))]
        near = np.flatnonzero(left > 0)
        near = near[
            (
                (points[near] > positions.min(axis=0) - reach)
                & (points[near] < positions.max(axis=0) + reach)
            ).all(axis=1)
        ]
        # Squared, or the many plain targets would crowd out the few corners.
        near = near[np.argsort(rng.exponential(size=len(near)) / left[near] ** 2)[: 20 * _SOUGHT]]
        near = near[KDTree(positions).query(points[near], distance_upper_bound=reach)[0] < np.inf]
        found = []
        for target in near[:_SOUGHT]:
            offsets, best = points[target] - positions, targets.best_range(target)
            distance = np.linalg.norm(offsets, axis=1)
            tried = np.flatnonzero((distance > 0.8 * best) & (distance < 1.5 * reach))
            tried = tried[np.argsort(distance[tried] * rng.random(len(tried)) ** 0.5)[:_TRIED]]
            eyes = carrier.eyes(positions[tried])
            aside = np.cross(targets.points[target] - eyes, [0, 0, 1.0])
            aside *= _SIDESTEP / np.linalg.norm(aside, axis=1, keepdims=True).clip(1e-9)
            eyes = eyes + aside * np.array([0, -1, 1])[:, None, None]
            clear = targets.unobstructed(eyes.reshape(-1, 3), np.full(3 * len(tried), target))
            clear = clear.reshape(3, -1)
            if clear[0].any():
                merit = clear.sum(axis=0) - np.abs(distance[tried] - best) / best
                found.append(tried[np.where(clear[0], merit, -np.inf).argmax()])
        return np.array(found, int)

    def _note(self, entropy: Array, flat: Array | None) -> None:
        """Sum the entropy by target. One choice asks several times about the same belief."""
        asked = entropy, flat, self.with_colour
        if all(new is old for new, old in zip(asked, self._noted, strict=True)):
            return
        self._noted, targets = asked, self.targets
        entropy = targets.split(entropy, flat).astype(np.float32, copy=False)
        # Entropy only rises where the detector has a new doubt, and that is worth a fresh try.
        doubted = np.flatnonzero(entropy > 2 * self._unseen)
        again = targets.of_patch[doubted]
        wanted = targets.sought[again] | (self._cloud.whole & (self._unseen[doubted] > 0))
        self._discount[:, again] = wanted
        self._unseen = np.maximum(self._unseen, entropy)
        entropy[len(self._cloud) :] *= self.with_colour
        shares = np.append(LEVELS, np.float32(_SETTLED))
        sums = _excess(entropy, self._unseen, shares, targets.of_patch, len(targets)).T
        self._gains, self._left = np.ascontiguousarray(sums[:-1]), sums[-1]

    def _look_around(self, *place: float) -> Viewshed:
        targets, levels, in_view = self.targets.resolvable(np.array(place))
        clear = in_view > 0
        clear[clear] = self.targets.unobstructed(
            self._carrier.eyes(np.array(place)), targets[clear]
        )
        targets, levels = targets[clear].astype(np.int32), levels[clear].astype(np.int8)
        self._best[targets] = np.minimum(self._best[targets], levels)
        return Viewshed(targets, levels, in_view[clear], len(self._carrier.directions))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _excess(entropy: Array, unseen: Array, shares: Array, owner: Array, count: int) -> Array:
    """Nats (count, shares) by which each target's patches exceed a share of their `unseen`."""
    sums = np.zeros((count, len(shares)), np.float32)
    for i in range(len(entropy)):
        for k, share in enumerate(shares):
            sums[owner[i], k] += max(entropy[i] - share * unseen[i], np.float32(0))
    return sums
