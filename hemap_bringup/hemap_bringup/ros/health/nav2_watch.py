"""Whether Nav2's servers are alive, active, and ready for another goal."""

from collections.abc import Iterable
from functools import partial

from action_msgs.msg import GoalStatus, GoalStatusArray
from lifecycle_msgs.msg import State
from rclpy.node import Node

from hemap_bringup.ros.health.state_poll import poll_states
from hemap_common.ros.failures import Failure
from hemap_common.ros.node import LATCHED


class Nav2Watch:
    """Names the server at fault. Nav2's own manager would only take them all down."""

    def __init__(self, node: Node, names: Iterable[str]) -> None:
        self._servers = poll_states(node, names)
        self._halting: dict[str, bool] = {}
        for action in ("navigate_to_pose", "navigate_through_poses"):
            note = partial(self._on_goals, action)
            node.create_subscription(GoalStatusArray, f"{action}/_action/status", note, LATCHED)

    @property
    def halting(self) -> bool:
        """Whether a cancelled tree has yet to end. It would take a new goal down with it."""
        return any(self._halting.values())

    def check(self, timeout: float) -> None:
        """Raise if a server has not answered for `timeout` seconds, or is not active."""
        if silent := [s.name for s in self._servers if s.silence() > timeout]:
            raise Failure(
                "NODE_LOST",
                f"Nothing has come from Nav2's {', '.join(silent)} for {timeout:g} s: it has died "
                "or is out of reach. Launch again, and resume the run.",
            )
        for server in self._servers:
            if server.state.id != State.PRIMARY_STATE_ACTIVE:
                raise Failure(
                    "NODE_LOST",
                    f"Nav2's {server.name} is {server.state.label}. Nav2 waits for the robot's "
                    "pose: check the odometry's topic and its transform.",
                )

    def _on_goals(self, action: str, goals: GoalStatusArray) -> None:
        states = [goal.status for goal in goals.status_list]
        self._halting[action] = GoalStatus.STATUS_CANCELING in states
