"""Blocking calls with deadlines, for a thread other than the executor's."""

import threading
import time
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.task import Future

from hemap_common.ros.failures import Failure, check

REPLY_TIMEOUT = 20.0
"""Seconds for a server to appear, or to acknowledge a request."""

_CANCEL_TIMEOUT = 2.0
_POLL = 0.02
"""Seconds, both."""


def wait_until(
    ready: Callable[[], Any], timeout: float, interrupt: Callable[[], None] = lambda: None
) -> bool:
    """Whether `ready()` came true in `timeout` seconds. `interrupt` may raise to end the wait."""
    deadline = time.monotonic() + timeout
    while not ready():
        interrupt()
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL)
    return True


class _Client:
    def __init__(self, node: Node, name: str) -> None:
        self._node = node
        self.name = node.resolve_topic_name(name)

    def _lost(self, what: str) -> Failure:
        return Failure("NODE_LOST", f"'{self.name}' {what}. Is its node running and active?")

    def _ask(
        self, send: Callable[[], Future], timeout: float, interrupt: Callable[[], None]
    ) -> Any:
        answered = threading.Event()
        answers: list[Future] = []

        def keep(future: Future) -> None:
            answers.append(future)
            answered.set()

        # Sent from the executor's thread: Humble's action client drops a reply that overtakes
        # its own book-keeping.
        self._node.executor.create_task(lambda: send().add_done_callback(keep))
        deadline = time.monotonic() + timeout
        while not answered.wait(_POLL):
            interrupt()
            if time.monotonic() > deadline:
                raise self._lost(f"did not answer within {timeout:.0f} s")
        return answers[0].result()


class ServiceCaller(_Client):
    """Calls a service. If it is one of HEMaP's, this raises the `Failure` that it reports."""

    def __init__(self, node: Node, service: Any, name: str) -> None:
        super().__init__(node, name)
        self._service = service
        self._client = node.create_client(service, name)

    def __call__(
        self,
        timeout: float = REPLY_TIMEOUT,
        interrupt: Callable[[], None] = lambda: None,
        **fields: Any,
    ) -> Any:
        if not wait_until(self._client.service_is_ready, REPLY_TIMEOUT, interrupt):
            raise self._lost("is not there")
        request = self._service.Request(**fields)
        response = self._ask(lambda: self._client.call_async(request), timeout, interrupt)
        return check(response) if hasattr(response, "error_code") else response


class ActionCaller(_Client):
    """Sends a goal and waits for its outcome. The goal is cancelled if the wait is cut short."""

    def __init__(self, node: Node, action: Any, name: str) -> None:
        super().__init__(node, name)
        self._client = ActionClient(node, action, name)

    def __call__(
        self,
        goal: Any,
        timeout: float,
        interrupt: Callable[[], None] = lambda: None,
        on_feedback: Callable[[Any], None] | None = None,
    ) -> Any:
        """The response, with its `status` and `result`."""
        if not wait_until(self._client.server_is_ready, REPLY_TIMEOUT, interrupt):
            raise self._lost("is not there")
        # Not interruptible: a goal that was sent but has no handle could never be cancelled.
        handle = self._ask(
            lambda: self._client.send_goal_async(goal, on_feedback), REPLY_TIMEOUT, lambda: None
        )
        if not handle.accepted:
            raise self._lost("refused the goal")

        def watch() -> None:
            interrupt()
            if not self._client.server_is_ready():
                raise self._lost("has gone")

        try:
            return self._ask(handle.get_result_async, timeout, watch)
        except BaseException:
            self._node.executor.create_task(handle.cancel_goal_async)
            # Wait for the end, so that the next goal does not meet this one. A dead server
            # gives no answer, and the first error is the one to report.
            wait_until(lambda: handle.status >= GoalStatus.STATUS_SUCCEEDED, _CANCEL_TIMEOUT)
            raise
