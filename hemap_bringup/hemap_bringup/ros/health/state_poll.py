"""A lifecycle node's state, asked for again and again."""

import math
import time
from collections import deque
from collections.abc import Iterable

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future

PERIOD = 1.0
"""Seconds between the questions."""
_OPEN_QUESTIONS = 10


class StatePoll:
    def __init__(self, node: Node, name: str) -> None:
        self.name, self.state, self._heard = name, State(), -math.inf
        self._client = node.create_client(GetState, f"{name}/get_state")
        self._asked: deque[Future] = deque()

    def silence(self) -> float:
        """Seconds since the last answer."""
        return time.monotonic() - self._heard

    def ask(self) -> None:
        if len(self._asked) == _OPEN_QUESTIONS and not (oldest := self._asked.popleft()).done():
            self._client.remove_pending_request(oldest)
        if self._client.service_is_ready():
            self._asked.append(self._client.call_async(GetState.Request()))
            self._asked[-1].add_done_callback(self._on_answer)

    def _on_answer(self, answer: Future) -> None:
        if response := answer.result():
            self._heard, self.state = time.monotonic(), response.current_state


def poll_states(node: Node, names: Iterable[str]) -> list[StatePoll]:
    """They share one timer, since each wakes the executor."""
    polls = [StatePoll(node, name) for name in names]

    def ask() -> None:
        for poll in polls:
            poll.ask()

    node.create_timer(PERIOD, ask, clock=Clock(clock_type=ClockType.STEADY_TIME))
    return polls
