"""The tree of frames in a bag, as tf2 would hold it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import invert
from hemap_estimation.recordings.bags.bag import TRANSFORMS, Bag
from hemap_estimation.recordings.bags.messages import decode_pose, frame_name, frame_of
from hemap_estimation.recordings.trajectory import HOLD, Trajectory

_MEMORY = 30.0
"""Seconds of each moving transform that are kept."""

Link = tuple[str, str]
"""A parent frame and its child, as they were published."""


class TransformTree:
    """Links are declared once with `connect`. Moving ones are then given poses with `add`."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._first: dict[Link, Array] = {}
        self._moving: dict[Link, Trajectory] = {}
        self.publishers: defaultdict[str, list[str]] = defaultdict(list)
        """The parents that each frame was given. tf2 allows only one."""

    def connect(self, link: Link, parent_from_child: Array, moves: bool) -> None:
        """Declare a link with its first pose (4, 4). One that would close a loop is left out."""
        parent, child = link
        self.publishers[child].append(parent)
        if self.connects(parent, child):
            return
        if child in self._parents:
            # The second parent's own tree is hung below the child, by its links reversed.
            chain = [child, *self.ancestry(parent)]
            self._parents.update({lower: upper for upper, lower in pairwise(chain)})
        else:
            self._parents[child] = parent
        self._first[link] = parent_from_child
        if moves:
            self._moving[link] = Trajectory()

    def add(self, link: Link, parent_from_child: Array, stamp: float) -> None:
        """Give a moving link its pose (4, 4) at `stamp` seconds."""
        if (trajectory := self._moving.get(link)) is not None:
            trajectory.add(stamp, parent_from_child)
            trajectory.forget(stamp - _MEMORY)

    def rewind(self) -> None:
        """Forget the moving links' poses, but keep the tree's shape."""
        self._moving = {link: Trajectory() for link in self._moving}

    def ancestry(self, frame: str) -> list[str]:
        """`frame`, its parent, and so on up to the root."""
        chain = [frame]
        while chain[-1] in self._parents:
            chain.append(self._parents[chain[-1]])
        return chain

    def connects(self, first: str, second: str) -> bool:
        """Whether the two frames are in one tree."""
        return self.ancestry(first)[-1] == self.ancestry(second)[-1]

    def odometry_link(self, frame: str) -> Link | None:
        """The odometry's frame and the robot's, on the way from `frame` to the root."""
        links = ((parent, child) for child, parent in pairwise(self.ancestry(frame)))
        return next((link for link in links if _is_odometry_frame(link[0])), None)

    def mounting(self, target: str, source: str) -> Array | None:
        """`target_from_source` (4, 4) by the links' first poses, or None if none join them."""
        return self.lookup(target, source, None)

    def lookup(self, target: str, source: str, stamp: float | None) -> Array | None:
        """`target_from_source` (4, 4), or None if a link between them is unknown at `stamp`."""
        if not self.connects(target, source):
            return None
        chains = self.ancestry(target), self.ancestry(source)
        common = set(chains[0]) & set(chains[1])
        up, down = (self._along(chain[: -len(common)], stamp) for chain in chains)
        return None if up is None or down is None else invert(up) @ down

    def _along(self, children: list[str], stamp: float | None) -> Array | None:
        pose = np.eye(4)
        for child in children:
            forward = (self._parents[child], child) in self._first
            link = (self._parents[child], child) if forward else (child, self._parents[child])
            step: Array | None = self._first[link]
            if stamp is not None and link in self._moving:
                # A localiser may publish its correction of the odometry only when that changes.
                hold = math.inf if _is_odometry_frame(link[1]) else HOLD
                step = self._moving[link].at(stamp, hold)
            if step is None:
                return None
            pose = (step if forward else invert(step)) @ pose
        return pose


def moving_topics(bag: Bag) -> list[str]:
    """The bag's tf topics that are not static."""
    return [topic for topic in bag.of_type(TRANSFORMS) if not topic.endswith("_static")]


def read_tree(bag: Bag) -> TransformTree:
    """The shape of the whole bag's tf, since a localiser may start at any time."""
    static: dict[Link, Array] = {}
    moving: dict[Link, Array] = {}
    topics = moving_topics(bag)
    for message in bag.messages(bag.of_type(TRANSFORMS), Counter()):
        poses = moving if message.topic in topics else static
        for link, stamped in links_in(message.content):
            try:
                if poses is static or link not in poses:
                    poses[link] = decode_pose(stamped.transform)
            except InputError:
                continue
    tree = TransformTree()
    # A frame with two parents keeps the one that is connected first.
    for link in sorted(moving | static, key=lambda k: (not _is_odometry_frame(k[0]), k in static)):
        tree.connect(link, (moving | static)[link], link not in static)
    return tree


def links_in(message: Any) -> Iterator[tuple[Link, Any]]:
    """Each TransformStamped of a TFMessage, with its link."""
    for stamped in message.transforms:
        yield (frame_of(stamped), frame_name(stamped.child_frame_id)), stamped


def _is_odometry_frame(frame: str) -> bool:
    return "odom" in frame.rpartition("/")[2]
