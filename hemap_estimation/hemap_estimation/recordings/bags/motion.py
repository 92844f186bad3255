"""How the robot in a bag moved: its tf and odometry topics."""

import math
from collections import Counter
from itertools import pairwise

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.bag import TRANSFORMS, Bag, Message
from hemap_estimation.recordings.bags.messages import decode_pose, decode_stamp
from hemap_estimation.recordings.bags.topics import Names, find_odometry, frame_name
from hemap_estimation.recordings.bags.transforms import TransformTree, is_odometry_frame

_TREE_SCAN = 60.0
"""Seconds of /tf from which the tree's shape is learnt."""


class Motion:
    """Poses around the present moment of a bag that is being read."""

    def __init__(self, bag: Bag, names: Names, camera: str) -> None:
        """`camera` is the depth's optical frame, whose branch of the tree is the robot."""
        self._bag, self._names, self._camera = bag, names, camera
        static = [topic for topic in bag.of_type(TRANSFORMS) if topic.endswith("_static")]
        self.topics = [topic for topic in bag.of_type(TRANSFORMS) if topic not in static]
        """Those whose messages must be passed to `add`."""
        self._tree = TransformTree()
        # Apart from tf, since both may give a parent to the same frame.
        self._odometry = self._tree
        self._odom = self._base = ""
        for message in bag.messages(static, Counter()):
            self.add(message, Counter())
        end = math.inf
        for message in bag.messages(self.topics, Counter()):
            end = min(end, message.received + _TREE_SCAN)
            if message.received > end:
                break
            self.add(message, Counter())
        frames = [frame_name(names.map_frame)] if names.map_frame else ["map", "world"]
        self.map_frame = next((name for name in frames if self._tree.connects(name, camera)), None)

    def branch(self) -> str:
        """The frames from the root to the camera, for messages."""
        return " -> ".join(reversed(self._tree.ancestry(self._camera)))

    def use_odometry(self) -> str:
        """Find the odometry, in tf or else on a topic. Returns the robot's frame on the floor."""
        links = [
            link
            for link in pairwise(self._tree.ancestry(self._camera))
            if is_odometry_frame(link[1])
        ]
        if links and not self._names.odom_topic:
            self._base, self._odom = links[0]
        elif topic := find_odometry(self._bag, self._names.odom_topic):
            self._odom, self._odometry = topic, TransformTree()
            self._base = frame_name(self._bag.first(topic).child_frame_id) or "base_link"
            self.topics = sorted({*self.topics, topic})
        else:
            raise self._bag.lacks(
                f"has no poses of the camera. Its tf has only {self.branch()}, and there is no "
                "odometry topic",
                "Record /tf and /tf_static, or name the site's frame with --map-frame.",
            )
        footprint = self._base.replace("base_link", "base_footprint")
        return footprint if self._tree.connects(footprint, self._base) else self._base

    def rewind(self) -> None:
        self._tree.rewind()
        self._odometry.rewind()

    def add(self, message: Message, skipped: Counter[str]) -> float | None:
        """Take in a message's poses. Returns its stamp if it is a step of the odometry."""
        content, step = message.content, None
        from_tf = hasattr(content, "transforms")
        for link in content.transforms if from_tf else [content]:
            stamp = decode_stamp(link.header.stamp)
            try:
                pose = decode_pose(link.transform if from_tf else link.pose.pose)
            except InputError:
                skipped[f"invalid poses on {message.topic}"] += 1
                continue
            if from_tf:
                parent, child = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
                self._tree.add(parent, child, pose, stamp if message.topic in self.topics else None)
            else:
                parent, child = self._odom, self._base
                self._odometry.add(parent, child, pose, stamp)
            if (parent, child) == (self._odom, self._base):
                step = stamp
        return step

    def map_from(self, frame: str, stamp: float) -> Array | None:
        return self._tree.lookup(self.map_frame, frame, stamp) if self.map_frame else None

    def odom_from(self, frame: str, stamp: float) -> Array | None:
        odom_from_base = self._odometry.lookup(self._odom, self._base, stamp)
        base_from_frame = self._tree.lookup(self._base, frame, stamp)
        if odom_from_base is None or base_from_frame is None:
            return None
        return odom_from_base @ base_from_frame

    def mounting(self, target: str, source: str) -> Array:
        """`target_from_source` for two frames that are fixed to the robot."""
        pose = self._tree.lookup(target, source, math.inf, hold=math.inf)
        if pose is None:
            raise self._bag.lacks(
                f"tf does not join '{target}' to '{source}', so the camera's mounting is unknown",
                "Record /tf_static too.",
            )
        return pose
