"""Action and service servers whose handlers are plain blocking functions.

Each handler gets a thread, so it may compute or wait while the executor goes on. It reports an
error by raising, and this module alone turns that into a result code.
"""

from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from hemap_common.ros.failures import Failure
from hemap_common.ros.node import ManagedNode


def serve_action(
    node: ManagedNode, action: Any, name: str, handler: Callable[[ServerGoalHandle, Any], None]
) -> ActionServer:
    """Serve `handler(goal, result)`, which fills in `result`. Refuse goals unless active."""

    def admit(_request: Any) -> GoalResponse:
        if node.active:
            return GoalResponse.ACCEPT
        node.get_logger().warning(f"Refused a goal on '{name}': this node is not active.")
        return GoalResponse.REJECT

    async def execute(goal: ServerGoalHandle) -> Any:
        result = action.Result()
        await _in_thread(node, handler, goal, result)
        if goal.is_cancel_requested:
            goal.canceled()
        elif result.error_code == result.NONE:
            goal.succeed()
        else:
            goal.abort()
        return result

    return ActionServer(
        node,
        action,
        name,
        execute,
        goal_callback=admit,
        cancel_callback=lambda _goal: CancelResponse.ACCEPT,
        callback_group=ReentrantCallbackGroup(),
    )


def serve(node: ManagedNode, service: Any, name: str, handler: Callable[[Any, Any], None]) -> None:
    """Serve `handler(request, response)`, which fills in `response`."""

    async def respond(request: Any, response: Any) -> Any:
        if not node.active:
            return Failure("NODE_LOST", f"{node.get_name()} is not active.").fill(response)
        await _in_thread(node, handler, request, response)
        return response

    node.create_service(service, name, respond, callback_group=ReentrantCallbackGroup())


def _in_thread(
    node: ManagedNode, handler: Callable[[Any, Any], None], request: Any, result: Any
) -> Future:
    executor = node.executor
    done = Future(executor=executor)

    def work() -> None:
        try:
            handler(request, result)
        except Exception as error:
            node.explain(error).fill(result)
        # Completed on the executor's thread, which this also wakes.
        executor.create_task(done.set_result, None)

    node.spawn(work)
    return done
