"""How the robot in a bag moved: its tf and odometry topics."""

from collections import Counter

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.bag import Bag, Message
from hemap_estimation.recordings.bags.messages import decode_pose, frame_name, stamp_of
from hemap_estimation.recordings.bags.transforms import TransformTree, links_in, moving_topics


class Motion:
    """Poses around the present moment of a bag that is being read.

    Args:
        bag: The bag.
        tree: Its tf, as `read_tree` gives it.
        camera: The depth's optical frame, whose branch of the tree is the robot.
        map_frame: The site's frame, if the user named it.
    """

    def __init__(self, bag: Bag, tree: TransformTree, camera: str, map_frame: str | None) -> None:
        self._bag, self._tree, self._camera = bag, tree, camera
        self.topics = moving_topics(bag)
        """Those whose messages must be passed to `add`."""
        self._odometry = tree
        self._odom = self._base = ""
        frames = [frame_name(map_frame)] if map_frame else ["map", "world"]
        self.map_frame = next((name for name in frames if tree.connects(name, camera)), None)

    def branch(self) -> str:
        """The frames from the root to the camera, for messages."""
        return " -> ".join(reversed(self._tree.ancestry(self._camera)))

    def odometry_source(self) -> str:
        """Where `use_odometry` found it, for messages."""
        return f"tf, {self._odom} -> {self._base}" if self._odometry is self._tree else self._odom

    def warnings(self) -> list[str]:
        """What is wrong with tf between the camera and the root."""
        return [
            f"tf gives the frame '{frame}' more than one parent: {' and '.join(parents)}. The "
            f"camera was placed by {self.branch()}. Publish only one parent for each frame."
            for frame in self._tree.ancestry(self._camera)
            if len(parents := self._tree.publishers[frame]) > 1
        ]

    def use_root(self) -> bool:
        """Take the root of the camera's branch for the map, if there is none.

        Returns whether the camera moves in it.
        """
        self.map_frame = self.map_frame or self._tree.ancestry(self._camera)[-1]
        return self._tree.odometry_link(self._camera) is not None

    def use_odometry(self, topic: str | None) -> str:
        """Take the odometry from `topic`, or else from tf. Returns the robot's frame on the floor.

        Raises:
            InputError: There is no odometry.
        """
        if topic:
            # It is kept apart from tf, since both may give a parent to the same frame.
            self._odom, self._odometry = topic, TransformTree()
            self._base = frame_name(self._bag.first(topic).child_frame_id) or "base_link"
            self._odometry.connect((self._odom, self._base), np.eye(4), moves=True)
            self.topics = sorted({*self.topics, topic})
        elif link := self._tree.odometry_link(self._camera):
            self._odom, self._base = link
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
        content, step, odometry = message.content, None, (self._odom, self._base)
        from_tf = hasattr(content, "transforms")
        for link, stamped in links_in(content) if from_tf else [(odometry, content)]:
            try:
                pose = decode_pose(stamped.transform if from_tf else stamped.pose.pose)
            except InputError:
                skipped[f"invalid poses on {message.topic}"] += 1
                continue
            (self._tree if from_tf else self._odometry).add(link, pose, stamp_of(stamped))
            if link == odometry:
                step = stamp_of(stamped)
        return step

    def map_from(self, frame: str, stamp: float) -> Array | None:
        """The pose (4, 4) of `frame` in the map at `stamp` seconds; None if tf has none."""
        return self._tree.lookup(self.map_frame, frame, stamp) if self.map_frame else None

    def odom_from(self, frame: str, stamp: float) -> Array | None:
        """The pose (4, 4) of `frame` by odometry at `stamp` seconds; None if there is none."""
        odom_from_base = self._odometry.lookup(self._odom, self._base, stamp)
        base_from_frame = self._tree.lookup(self._base, frame, stamp)
        if odom_from_base is None or base_from_frame is None:
            return None
        return odom_from_base @ base_from_frame

    def mounting(self, target: str, source: str) -> Array:
        """`target_from_source` (4, 4) for two frames that are fixed to the robot.

        Raises:
            InputError: tf does not join them.
        """
        pose = self._tree.mounting(target, source)
        if pose is None:
            raise self._bag.lacks(
                f"tf does not join '{target}' to '{source}', so the camera's mounting is unknown",
                "Record /tf_static too.",
            )
        return pose
