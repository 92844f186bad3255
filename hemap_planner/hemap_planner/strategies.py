"""How the next region, and a waypoint in it, are chosen."""

from abc import ABC, abstractmethod
from importlib.metadata import entry_points

import numpy as np
from scipy.sparse.csgraph import connected_components

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_planner.chains import Chain, solve_chain
from hemap_planner.chains.sequences import (
    Timing,
    most_ergodic,
    most_ergodic_in_time,
    sample_sequences,
    soonest,
)
from hemap_planner.settings import PlannerSettings

ENTRY_POINT_GROUP = "hemap.strategies"
_ANY_MOVE = 0.2
"""The share of a sweep's moves that are drawn evenly: the chain hardly crosses swept regions."""


class Strategy(ABC):
    """Subclass this, and register it in the entry-point group `hemap.strategies`."""

    timing: Timing | None = None
    """Set before each `next_region`, in a mission that is not counted in steps."""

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
    _adjacency = _target = _owed = _spent = np.empty(0)
    _age = 0

    def next_region(self, current: int, entropy: Array, adjacency: Array) -> int:
        settings, chain = self.settings.regions, self._replan(current, entropy, adjacency)
        start, transitions = int(np.searchsorted(self.regions, current)), chain.transitions
        timing = self.timing and self.timing.of(self.regions)
        if timing and timing.spent is None and len(transitions) > 1:
            moves, evenly = transitions * (timing.travel > 0), timing.travel > 0
            transitions = moves / moves.sum(axis=0) + _ANY_MOVE * evenly / evenly.sum(axis=0)
        # A chain that knows times mostly stays, so it takes more steps to get as far.
        length = settings.look_ahead * (3 if timing and timing.spent is not None else 1)
        sequences = sample_sequences(transitions, start, settings.sequences, length, self.rng)
        # What is owed outlasts a replan, or a region with a small share would never get its turn.
        if timing is None:
            best = most_ergodic(sequences, self._target, self._owed)
            self._owed += self._target - (np.arange(len(self.regions)) == sequences[best, 0])
        elif timing.spent is None:
            best = soonest(sequences, start, entropy[self.regions], timing.travel)
        else:
            spent, self._spent = timing.spent - self._spent, timing.spent
            self._owed += self._target * spent.sum() - spent
            best = most_ergodic_in_time(sequences, start, self._target, self._owed, timing)
        return int(self.regions[sequences[best, 0]])

    def _replan(self, current: int, entropy: Array, adjacency: Array) -> Chain:
        settings = self.settings.regions
        if current not in self.regions or not np.array_equal(adjacency, self._adjacency):
            self.regions, self._adjacency = round_trips(adjacency, current), adjacency
            self._target, self._owed, self._spent = np.zeros((3, len(self.regions)))
            self.chain = None
        if self.chain is None or self._age >= settings.replan_every:
            target, self._age = smoothed_target(entropy[self.regions], settings.smoothing), 0
            change = np.abs(target - self._target).sum()
            # A debt holds as far as the target does, so with a steady one the shares converge.
            self._target, self._owed = target, self._owed * max(1 - change, 0)
            if self.chain is None or change > 0:
                dwell, travel = self.timing.of(self.regions)[:2] if self.timing else (None, None)
                block = adjacency[np.ix_(self.regions, self.regions)]
                self.chain = solve_chain(block, target, dwell=dwell, travel=travel)
        self._age += 1
        return self.chain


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
