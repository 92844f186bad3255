"""Measurements that arrive late and out of order, put back in their places on the odometry."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.ros.slam.odometry_track import OdometryTrack
from hemap_estimation.slam.timing import WINDOW

_LATENCY = 1.0
"""Seconds by which the SLAM trails the odometry, to leave room for images on their way."""
_CATCH_UP = 0.5
"""Seconds more that it may trail, with no measurement, before it is given the odometry alone."""
_CAPACITY = 100


class Step(NamedTuple):
    """Drive through `odometry`, which ends at the time `stamp`, and then call `fuse`."""

    stamp: float
    odometry: list[Pose2D]
    fuse: Callable[[], None] | None


class MeasurementQueue:
    """Holds each measurement until `track` has caught up with it."""

    def __init__(self, track: OdometryTrack) -> None:
        self._track = track
        self._waiting: deque[tuple[float, Callable[[], None]]] = deque(maxlen=_CAPACITY)

    def add(self, stamp: float, fuse: Callable[[], None]) -> None:
        self._waiting.append((stamp, fuse))

    def clear(self) -> None:
        self._waiting.clear()

    def pop_steps(self) -> Iterator[Step]:
        """In order of time. A measurement that is older than the whole track is dropped."""
        track, now = self._track, self._track.newest
        # A stable sort keeps an image's tags ahead of its frame.
        measurements = sorted(self._waiting, key=lambda item: item[0])
        self._waiting.clear()
        for stamp, fuse in measurements:
            if stamp > now:
                self._waiting.append((stamp, fuse))
            elif stamp >= track.oldest:
                # The estimator takes the robot's velocity from the last two steps.
                before = stamp - WINDOW
                apart = before > track.cursor + WINDOW / 2 or stamp < track.cursor
                if apart and before > track.oldest:
                    yield Step(before, track.advance(before), None)
                yield Step(stamp, track.advance(stamp), fuse)
        if now - track.cursor > _LATENCY + _CATCH_UP:
            yield Step(now - _LATENCY, track.advance(now - _LATENCY), None)
