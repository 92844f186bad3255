"""The tree of frames in a bag, as tf2 would hold it."""

import math
from collections import defaultdict

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert
from hemap_estimation.recordings.trajectory import HOLD, Trajectory

_MEMORY = 30.0
"""Seconds of each moving transform that are kept."""


def is_odometry_frame(frame: str) -> bool:
    return "odom" in frame.rpartition("/")[2]


class TransformTree:
    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._static: dict[str, Array] = {}
        self._moving: defaultdict[str, Trajectory] = defaultdict(Trajectory)

    def add(self, parent: str, child: str, parent_from_child: Array, stamp: float | None) -> None:
        """A static transform has no `stamp`. A frame keeps the first parent that it is given."""
        if child not in self._parents and child not in self.ancestry(parent):
            self._parents[child] = parent
        if self._parents.get(child) != parent:
            return
        if stamp is None:
            self._static[child] = parent_from_child
        else:
            self._moving[child].add(stamp, parent_from_child)
            self._moving[child].forget(stamp - _MEMORY)

    def rewind(self) -> None:
        """Forget the moving transforms, but keep the tree's shape."""
        self._moving.clear()

    def ancestry(self, frame: str) -> list[str]:
        """`frame`, its parent, and so on up to the root."""
        chain = [frame]
        while chain[-1] in self._parents:
            chain.append(self._parents[chain[-1]])
        return chain

    def connects(self, first: str, second: str) -> bool:
        return self.ancestry(first)[-1] == self.ancestry(second)[-1]

    def lookup(self, target: str, source: str, stamp: float, hold: float = HOLD) -> Array | None:
        """`target_from_source` (4, 4), or None if a link between them is unknown at `stamp`."""
        if not self.connects(target, source):
            return None
        chains = self.ancestry(target), self.ancestry(source)
        common = set(chains[0]) & set(chains[1])
        up, down = (self._along(chain[: -len(common)], stamp, hold) for chain in chains)
        return None if up is None or down is None else invert(up) @ down

    def _along(self, children: list[str], stamp: float, hold: float) -> Array | None:
        pose = np.eye(4)
        for child in children:
            link = self._static.get(child)
            if link is None:
                # A localiser may publish its correction of the odometry only when that changes.
                link = self._moving[child].at(stamp, math.inf if is_odometry_frame(child) else hold)
            if link is None:
                return None
            pose = link @ pose
        return pose
