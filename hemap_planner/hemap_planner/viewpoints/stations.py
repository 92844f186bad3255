"""Which looks are worth their time, and in what order: a set cover that counts each detour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, wrap_angle
from hemap_planner.routing.tsp import shortest_order
from hemap_planner.viewpoints.visibility import HEADINGS, Outlook

TURN_TIME, STAND_TIME, STOP_TIME = 0.9, 1.0, 1.5
"""Seconds to turn to a heading; to stand; and to leave the path and take it up again."""
LOOK_TIME = TURN_TIME + STAND_TIME
_LEFT_FOR_LATER = 0.15
"""The share of what a look should bring that it leaves for one from elsewhere."""
_APART = 6
"""Headings between two looks that hardly overlap."""
_HERE = 0.05
"""Metres within which a place needs no drive."""


@dataclass(frozen=True)
class Station:
    """A place to stand, and the ways to look from it."""

    place: int
    headings: list[int]
    """Indices of `HEADINGS`."""
    gain: float


def choose_stations(
    outlooks: Sequence[Outlook],
    table: Array,
    seconds: Array,
    price: float,
    budget: float = math.inf,
    look: float = LOOK_TIME,
) -> list[Station]:
    """Those that gain more than `price` a second, in order, for about `budget` seconds at most.

    `table` (levels, targets) has what a view gains. `seconds` (P + 2, P + 2) are between the
    start, the P places of `outlooks`, and the end. Each heading takes `look` seconds.
    """
    table, path, stations = table.copy(), [0, len(seconds) - 1], {}
    hoped = np.array([_net_gain(outlook, table, price * look) for outlook in outlooks])
    while budget > 0 and len(hoped):
        detours = seconds[path[:-1], 1:-1] + seconds[1:-1, path[1:]].T
        detours -= seconds[path[:-1], path[1:]][:, None]
        times = detours.min(axis=0).clip(0) + STOP_TIME
        # Gains only fall, so one that is still the best when counted again is the best.
        place, counted = -1, set()
        while (place := int(np.argmax(hoped - price * times))) not in counted:
            hoped[place] = _net_gain(outlooks[place], table, price * look)
            counted.add(place)
        if hoped[place] <= price * times[place]:
            break
        stations[place + 1] = station = _take(place, outlooks[place], table, price * look)
        path.insert(detours[:, place].argmin() + 1, place + 1)
        hoped[place], budget = -math.inf, budget - times[place] - look * len(station.headings)
        if len(stations) == len(outlooks):
            break
    order = shortest_order(seconds[np.ix_(path, path)])
    return [stations[path[index]] for index in order[1:-1]]


def _net_gain(outlook: Outlook, table: Array, cost: float) -> float:
    """About what all worthwhile looks from a place gain, less the `cost` of each."""
    gains = outlook.in_view @ outlook.values(table) - cost
    return float(gains.clip(0).reshape(len(HEADINGS) // _APART, _APART).sum(axis=0).max())


def _take(place: int, outlook: Outlook, table: Array, cost: float) -> Station:
    """Choose its headings, and take what they bring off `table`."""
    headings: list[int] = []
    values = outlook.values(table)
    left = values.copy()
    while (gains := outlook.in_view @ left).max() > cost or not headings:
        headings.append(int(gains.argmax()))
        left[outlook.in_view[headings[-1]]] = 0
    before = table[:, outlook.targets]
    table[:, outlook.targets] = before - (1 - _LEFT_FOR_LATER) * np.minimum(before, values - left)
    return Station(place, headings, float((values - left).sum()))


def in_turn(start: Pose2D, places: Array, stations: Sequence[Station]) -> list[Pose2D]:
    """The first station's looks, with the least turning from the way in to the way on."""
    place, yaws = places[stations[0].place], np.sort(HEADINGS[stations[0].headings])
    arrival = start.yaw if math.dist(place, start[:2]) < _HERE else _bearing(start[:2], place)
    onward = [_bearing(place, places[station.place]) for station in stations[1:2]]
    orders = (np.roll(way, first) for way in (yaws, yaws[::-1]) for first in range(len(yaws)))
    best = min(orders, key=lambda order: _turning([arrival, *order, *onward]))
    x, y = place.tolist()
    return [Pose2D(x, y, yaw) for yaw in best.tolist()]


def _turning(yaws: list[float]) -> float:
    return sum(abs(wrap_angle(after - before)) for before, after in pairwise(yaws))


def _bearing(start: Sequence[float] | Array, end: Array) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])
