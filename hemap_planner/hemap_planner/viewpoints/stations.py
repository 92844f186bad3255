"""Which looks are worth their time, and in what order: a set cover that counts each detour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.carriers.carrier import Carrier, turn_between
from hemap_planner.mission import Pose
from hemap_planner.routing.tsp import shortest_order
from hemap_planner.viewpoints.viewshed import Viewshed

TURN_TIME, STAND_TIME, STOP_TIME = 0.9, 1.0, 1.5
"""Seconds to turn to a direction; to stand; and to leave the path and take it up again."""
LOOK_TIME = TURN_TIME + STAND_TIME
_LEFT_FOR_LATER = 0.15
"""The share of what a look should bring that it leaves for one from elsewhere."""
_HERE = 0.05
"""Metres within which a place needs no drive."""


@dataclass(frozen=True)
class Station:
    """A place to stand, and the ways to look from it."""

    place: int
    directions: list[int]
    """Indices of the carrier's `directions`."""
    gain: float


def choose_stations(
    viewsheds: Sequence[Viewshed],
    table: Array,
    seconds: Array,
    price: float,
    budget: float = math.inf,
    look: float = LOOK_TIME,
) -> list[Station]:
    """Those that gain more than `price` a second, in order, for about `budget` seconds at most.

    `table` (levels, targets) has what a view gains. `seconds` (P + 2, P + 2) are between the
    start, the P places of `viewsheds`, and the end. Each direction takes `look` seconds.
    """
    table, path = table.copy(), [0, len(seconds) - 1]
    stations: dict[int, Station] = {}
    net = np.array([_net_gain(viewshed, table, price * look) for viewshed in viewsheds])
    while budget > 0 and len(stations) < len(viewsheds):
        detours = seconds[path[:-1], 1:-1] + seconds[1:-1, path[1:]].T
        detours -= seconds[path[:-1], path[1:]][:, None]
        times = detours.min(axis=0).clip(0) + STOP_TIME
        # Gains only fall, so one that is still the best when counted again is the best.
        place, counted = -1, set()
        while (place := int(np.argmax(net - price * times))) not in counted:
            net[place] = _net_gain(viewsheds[place], table, price * look)
            counted.add(place)
        if net[place] <= price * times[place]:
            break
        stations[place + 1] = station = _take(place, viewsheds[place], table, price * look)
        path.insert(detours[:, place].argmin() + 1, place + 1)
        net[place], budget = -math.inf, budget - times[place] - look * len(station.directions)
    order = shortest_order(seconds[np.ix_(path, path)])
    return [stations[path[index]] for index in order[1:-1]]


def in_turn(
    carrier: Carrier, start: Pose, places: Array, stations: Sequence[Station]
) -> list[Pose]:
    """The first station's looks, with the least turning from the way in to the way on."""
    place, directions = places[stations[0].place], carrier.directions[stations[0].directions]
    directions = directions[np.argsort(directions[:, 0], kind="stable")]
    arrival, onward = [start[carrier.dimensions :]], []
    if not carrier.holonomic:
        if math.dist(place, carrier.place(start)) >= _HERE:
            arrival = [(carrier.facing(carrier.place(start), place).yaw,)]
        onward = [(carrier.facing(place, places[then.place]).yaw,) for then in stations[1:2]]
    ways = directions, directions[::-1]
    orders = (np.roll(way, first, axis=0) for way in ways for first in range(len(directions)))
    best = min(orders, key=lambda order: _turning(np.array([*arrival, *order, *onward])))
    return [carrier.pose([*place, *direction]) for direction in best]


def _net_gain(viewshed: Viewshed, table: Array, cost: float) -> float:
    """What all worthwhile looks from a place gain, less the `cost` of each."""
    directions, gain = viewshed.cover(table, cost)
    return gain - cost * len(directions)


def _take(place: int, viewshed: Viewshed, table: Array, cost: float) -> Station:
    """Choose its directions, and take what they bring off `table`."""
    directions, gain = viewshed.cover(table, cost)
    values = viewshed.values(table) * np.any([viewshed.seen(way) for way in directions], axis=0)
    before = table[:, viewshed.targets]
    table[:, viewshed.targets] = before - (1 - _LEFT_FOR_LATER) * np.minimum(before, values)
    return Station(place, directions.tolist(), gain)


def _turning(directions: Array) -> float:
    return float(turn_between(directions[:-1], directions[1:]).max(axis=1).sum())
