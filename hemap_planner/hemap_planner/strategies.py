"""How the next region, and a waypoint in it, are chosen."""

from abc import ABC, abstractmethod
from importlib.metadata import entry_points

import numpy as np
from scipy.sparse.csgraph import connected_components

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_planner.chains import Chain, solve_chain
from hemap_planner.settings import PlannerSettings

ENTRY_POINT_GROUP = "hemap.strategies"
_DISCOUNT = 0.85
"""The weight of each step of a sampled sequence, over that of the step before."""
_MEMORY = 0.9
"""The share of the visits that a region is owed which outlasts a step."""


class Strategy(ABC):
    """Subclass this, and register it in the entry-point group `hemap.strategies`."""

    def __init__(self, settings: PlannerSettings, rng: np.random.Generator) -> None:
        self.settings = settings
        self.rng = rng

    @abstractmethod
    def next_region(self, current: int, entropy: Array, adjacency: Array) -> int:
        """A region `j` with `adjacency[j, current]`. `entropy` (n,) is each region's sum."""

    def choose_waypoint(self, gains: Array, seconds: Array) -> int:
        """One of K candidates, from the entropy in view of each and the time to get there."""
        if self.settings.waypoints.per_second:
            return int(np.argmax((gains + 1e-12) / (seconds + self.settings.waypoints.look_cost)))
        return int(self.rng.choice(len(gains), p=gains / gains.sum() if gains.any() else None))


class Hemap(Strategy):
    """Follows the rapidly ergodic Markov chain whose target is the regions' share of entropy."""

    chain: Chain | None = None
    """The latest solution, over `regions`: those that the robot can both reach and leave."""
    regions: Array = np.empty(0, int)
    _adjacency: Array = np.empty(0, bool)
    _age = 0
    _owed: Array = np.empty(0)

    def next_region(self, current: int, entropy: Array, adjacency: Array) -> int:
        settings = self.settings.regions
        stale = current not in self.regions or not np.array_equal(adjacency, self._adjacency)
        if self.chain is None or stale or self._age >= settings.replan_every:
            self.regions, self._adjacency, self._age = round_trips(adjacency, current), adjacency, 0
            target = smoothed_target(entropy[self.regions], settings.smoothing)
            self._owed = np.zeros(len(target)) if stale else self._owed
            self.chain = solve_chain(adjacency[np.ix_(self.regions, self.regions)], target)
        self._age += 1
        start = int(np.searchsorted(self.regions, current))
        sequences = sample_sequences(
            self.chain.transitions, start, settings.sequences, settings.look_ahead, self.rng
        )
        choice = sequences[most_ergodic(sequences, self.chain.target, self._owed), 0]
        # Visits owed outlast a replan, or a region with a small share would never get its turn.
        self._owed = (
            _MEMORY * self._owed + self.chain.target - (np.arange(len(self.regions)) == choice)
        )
        return int(self.regions[choice])


class Random(Strategy):
    """The paper's random walk: any edge, and any candidate, with equal probability."""

    def next_region(self, current: int, entropy: Array, adjacency: Array) -> int:
        others = [j for j in range(len(adjacency)) if adjacency[j, current] and j != current]
        return int(self.rng.choice(others or [current]))

    def choose_waypoint(self, gains: Array, seconds: Array) -> int:
        return int(self.rng.integers(len(gains)))


class Greedy(Strategy):
    """The paper's greedy method: the most entropy within one move, and the best candidate."""

    def next_region(self, current: int, entropy: Array, adjacency: Array) -> int:
        return int(np.argmax(np.where(adjacency[:, current], entropy, -1)))

    def choose_waypoint(self, gains: Array, seconds: Array) -> int:
        return int(np.argmax(gains))


def find_strategy(name: str) -> type[Strategy]:
    """A built-in strategy, or one that an installed package registers."""
    built_in: dict[str, type[Strategy]] = {"hemap": Hemap, "random": Random, "greedy": Greedy}
    if name in built_in:
        return built_in[name]
    registered = entry_points(group=ENTRY_POINT_GROUP)
    if name not in registered.names:
        known = ", ".join([*built_in, *sorted(registered.names)])
        raise InputError(f"There is no strategy '{name}'. Choose from: {known}.")
    return registered[name].load()


def round_trips(adjacency: Array, region: int) -> Array:
    """The sorted regions that can be reached from `region` and lead back to it."""
    labels = connected_components(adjacency, connection="strong")[1]
    return np.flatnonzero(labels == labels[region])


def smoothed_target(entropy: Array, smoothing: float) -> Array:
    """Each region's share of the entropy, with no share left at zero."""
    shares = entropy / max(entropy.sum(), 1e-300) + smoothing
    return shares / shares.sum()


def sample_sequences(
    transitions: Array, start: int, count: int, length: int, rng: np.random.Generator
) -> Array:
    """The regions (count, length) that follow `start` in independent walks on a chain."""
    thresholds = np.cumsum(transitions.T, axis=1)
    thresholds /= thresholds[:, -1:]
    sequences = np.full((count, length + 1), start)
    for step in range(length):
        draws = rng.random((count, 1))
        sequences[:, step + 1] = (thresholds[sequences[:, step]] <= draws).sum(axis=1)
    return sequences[:, 1:]


def most_ergodic(sequences: Array, target: Array, owed: Array) -> int:
    """The row whose time average stays nearest to `target`, with early steps weighing most.

    `owed` (n,) is by how many visits each region has fallen behind its share so far.
    """
    steps = np.arange(1, sequences.shape[1] + 1)
    visits = np.cumsum(np.eye(len(target))[sequences], axis=1)
    deviations = np.square(visits - steps[:, None] * target - owed).sum(axis=2)
    return int(np.argmin(deviations @ _DISCOUNT**steps))
