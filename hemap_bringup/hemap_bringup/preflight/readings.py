"""What was heard from a robot in a few seconds. Messages are read by their fields alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hemap_common.arrays import Array
from hemap_estimation.recordings.bags.messages import decode_stamp


@dataclass
class Topic:
    name: str
    alternatives: tuple[str, ...] = ()
    """Other topics of its type."""
    stamps: list[float] = field(default_factory=list)
    ages: list[float] = field(default_factory=list)
    """Seconds from each message's stamp to its arrival."""
    last: Any = None
    """Of tag detections, the last of those with the most tags: one image may miss a tag."""

    def add(self, message: Any, now: float) -> None:
        if len(getattr(message, "detections", ())) >= len(getattr(self.last, "detections", ())):
            self.last = message
        self.stamps.append(decode_stamp(message.header.stamp))
        self.ages.append(now - self.stamps[-1])


@dataclass(frozen=True)
class Readings:
    odom: Topic
    scan: Topic
    depth: Topic
    depth_info: Topic
    colour: Topic
    colour_info: Topic
    tags: Topic
    battery: Topic
    lookup: Callable[[str, str, bool], Array | None]
    """`target_from_source` (4, 4), given those two frames and whether it must be static."""
    cmd_vel: str
    driven: bool
    """Whether anything subscribes to `cmd_vel`."""

    def mounting(self, topic: Topic) -> Array | None:
        """The frame of a sensor's messages in the odometry's base frame, if tf has it."""
        if self.odom.last is None or topic.last is None:
            return None
        return self.lookup(self.odom.last.child_frame_id, topic.last.header.frame_id, True)
