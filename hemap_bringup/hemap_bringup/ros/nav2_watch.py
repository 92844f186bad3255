"""Whether Nav2's servers are alive, active, and ready for another goal."""

import math
import time
from collections import deque
from collections.abc import Iterable
from functools import partial

from action_msgs.msg import GoalStatus, GoalStatusArray
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future

from hemap_common.ros.failures import Failure
from hemap_common.ros.node import LATCHED

_PERIOD = 1.0
"""Seconds between the questions to each server."""
_OPEN_QUESTIONS = 10


class _Server:
    def __init__(self, node: Node, name: str) -> None:
        self.name, self.heard, self.state = name, -math.inf, State()
        self._client = node.create_client(GetState, f"{name}/get_state")
        self._asked: deque[Future] = deque()

    def ask(self) -> None:
        if len(self._asked) == _OPEN_QUESTIONS and not (oldest := self._asked.popleft()).done():
            self._client.remove_pending_request(oldest)
        if self._client.service_is_ready():
            self._asked.append(self._client.call_async(GetState.Request()))
            self._asked[-1].add_done_callback(self._on_answer)

    def _on_answer(self, answer: Future) -> None:
        if response := answer.result():
            self.heard, self.state = time.monotonic(), response.current_state


class Nav2Watch:
    """Names the server at fault. Nav2's own manager would only take them all down."""

    def __init__(self, node: Node, names: Iterable[str]) -> None:
        self._servers = [_Server(node, name) for name in names]
        self._halting: dict[str, bool] = {}
        for action in ("navigate_to_pose", "navigate_through_poses"):
            note = partial(self._on_goals, action)
            node.create_subscription(GoalStatusArray, f"{action}/_action/status", note, LATCHED)
        node.create_timer(_PERIOD, self._ask, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @property
    def halting(self) -> bool:
        """Whether a cancelled tree has yet to end. It would take a new goal down with it."""
        return any(self._halting.values())

    def check(self, timeout: float) -> None:
        """Raise if a server has not answered for `timeout` seconds, or is not active."""
        if silent := [s.name for s in self._servers if time.monotonic() - s.heard > timeout]:
            raise Failure(
                "NODE_LOST",
                f"Nothing has come from Nav2's {', '.join(silent)} for {timeout:g} s: it has died "
                "or is out of reach. Launch again, and resume the run.",
            )
        for server in self._servers:
            if server.state.id != State.PRIMARY_STATE_ACTIVE:
                raise Failure(
                    "NODE_LOST",
                    f"Nav2's {server.name} is {server.state.label}. Nav2 waits for map -> "
                    "base_link: check the odometry's topic and its transform.",
                )

    def _ask(self) -> None:
        for server in self._servers:
            server.ask()

    def _on_goals(self, action: str, goals: GoalStatusArray) -> None:
        states = [goal.status for goal in goals.status_list]
        self._halting[action] = GoalStatus.STATUS_CANCELING in states
