"""Whether a topic is stamped by the same clock as the depth, judged by when its messages came."""

import statistics
from collections import Counter
from itertools import islice, pairwise
from typing import NamedTuple

from hemap_estimation.recordings.bags.bag import Bag, Message
from hemap_estimation.recordings.bags.messages import stamp_of

USUAL_DELAY = 0.5
"""Seconds by which one sensor's messages may take longer to arrive than another's."""
_LONG_DELAY, _LONGEST_DELAY = 2.0, 10.0
"""Seconds that a message rarely takes, and that it never takes."""
_PAIRS = 15


class ClockOffset(NamedTuple):
    """A topic's stamps against the depth's, for messages that arrived together."""

    ahead: float
    """Seconds by which its stamps are later. A delay makes this negative."""
    lag: float
    """Seconds from its stamps to their arrival, by the recorder's clock."""

    @property
    def is_another_clock(self) -> bool:
        """Whether no delay of the topic, or of the depth, explains the offset."""
        from_the_future = min(self.ahead, -self.lag) > USUAL_DELAY
        too_old = min(-self.ahead, self.lag) > _LONG_DELAY
        return from_the_future or too_old or abs(self.ahead) > _LONGEST_DELAY


def lag_of(message: Message) -> float:
    """Seconds from a message's stamp to its arrival."""
    return message.received - stamp_of(message.content)


def clock_offset(bag: Bag, topic: str, depth_topic: str) -> ClockOffset:
    """Measure `topic` against `depth_topic` where they first run together.

    Only messages that arrived close together are compared, since the recorder's clock need not
    keep pace with the stamps: a simulator's time does not.
    """
    arrivals = pairwise(bag.messages([topic, depth_topic], Counter()))
    offsets = []
    for first, second in islice(((a, b) for a, b in arrivals if a.topic != b.topic), _PAIRS):
        own, depth = (first, second) if first.topic == topic else (second, first)
        offsets.append((second.received - first.received, lag_of(depth) - lag_of(own), lag_of(own)))
    if not offsets:
        return ClockOffset(0.0, 0.0)
    _, aheads, lags = zip(*sorted(offsets)[: len(offsets) // 3 + 1], strict=True)
    return ClockOffset(statistics.median(aheads), statistics.median(lags))
