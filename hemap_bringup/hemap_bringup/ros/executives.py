"""The two ways to run the inspection loop: Nav2's behaviour tree, or the library's own loop."""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from action_msgs.msg import GoalStatus
from ament_index_python.packages import get_package_share_directory
from nav2_msgs.action import NavigateToPose
from nav2_simple_commander.robot_navigator import BasicNavigator, TaskResult
from rclpy import spin_until_future_complete

from hemap_common.geometry.poses import Pose2D
from hemap_common.ros.clients import REPLY_TIMEOUT, ActionCaller, wait_until
from hemap_common.ros.failures import Failure, check
from hemap_common.ros.geometry import goal_message
from hemap_common.ros.node import ManagedNode
from hemap_interfaces.action import TakeLook
from hemap_planner.mission import Status, Waypoint, run_mission
from hemap_planner.ros.messages import goals_message
from hemap_planner.ros.remote import RemotePlanner
from hemap_planner.ros.status_feed import StatusFeed

_GOAL_GAP = 0.1
"""Nav2's action server can lose a goal that arrives just as the last one ends."""
_DISCOVERY = 30.0
"""Seconds: enough for a call of the tree's to time out."""


def shipped_tree(name: str) -> Path:
    return Path(get_package_share_directory("hemap_behavior_tree"), "trees", name)


class TreeExecutive:
    """Has bt_navigator run a tree. Humble takes no navigator of ours, so it is a NavigateToPose."""

    def __init__(self, node: ManagedNode, interrupt: Callable[[], None]) -> None:
        self._node, self._interrupt = node, interrupt
        self._navigate = ActionCaller(node, NavigateToPose, "navigate_to_pose")
        self._restart = -math.inf

    def note_restart(self) -> None:
        """A tree that fails soon after a node has come back is run once more.

        bt_navigator may discover the new node later than we did, and then its call is lost.
        """
        self._restart = time.monotonic()

    def run(self, tree: str, home: Pose2D) -> bool:
        """Returns whether the tree succeeded."""
        time.sleep(_GOAL_GAP)
        pose = goal_message(home, self._node.header().frame_id)
        goal = NavigateToPose.Goal(pose=pose, behavior_tree=tree)
        status = self._navigate(goal, math.inf, self._interrupt).status
        if status == GoalStatus.STATUS_ABORTED and time.monotonic() - self._restart < _DISCOVERY:
            self._node.get_logger().warning("The tree failed just after a restart. Trying again.")
            self._restart = -math.inf
            return self.run(tree, home)
        return status == GoalStatus.STATUS_SUCCEEDED


class PythonExecutive:
    """Runs `run_mission` with itself as the `Robot`, driving through nav2_simple_commander."""

    def __init__(self, node: ManagedNode, interrupt: Callable[[], None]) -> None:
        self._node, self._interrupt = node, interrupt
        self.feed = StatusFeed(node, REPLY_TIMEOUT)
        self._planner = RemotePlanner(node, interrupt)
        self._look = ActionCaller(node, TakeLook, "hemap/take_look")
        self._navigator = BasicNavigator("hemap_navigator", node.get_namespace())

    def run(self, regions: Sequence[str]) -> bool:
        """Returns whether the robot got home."""
        self._planner.regions = list(regions)
        return run_mission(self._planner, self).returned

    def status(self) -> Status:
        return self.feed.status()

    def look(self) -> None:
        check(self._look(TakeLook.Goal(), math.inf, self._interrupt).result)

    def look_as(self, waypoint: Waypoint) -> None:
        goal = TakeLook.Goal(glance=waypoint.glance, go_on=waypoint.go_on)
        check(self._look(goal, math.inf, self._interrupt).result)

    def go_to(self, waypoint: Waypoint) -> bool:
        navigator, goals = self._navigator, goals_message(waypoint, self._node.header().frame_id)
        server_is_up = navigator.nav_through_poses_client.server_is_ready
        lost = Failure("NODE_LOST", "Nav2's bt_navigator is not running, or not active.")
        time.sleep(_GOAL_GAP)
        # BasicNavigator would wait for the server for ever.
        if not wait_until(server_is_up, REPLY_TIMEOUT, self._interrupt):
            raise lost
        if not navigator.goThroughPoses(goals, str(shipped_tree("drive.xml"))):
            raise lost
        try:
            while not navigator.isTaskComplete():
                self._interrupt()
                if not server_is_up():
                    raise lost
        except BaseException:
            navigator.goal_handle.cancel_goal_async()
            spin_until_future_complete(navigator, navigator.result_future, timeout_sec=2.0)
            raise
        return navigator.getResult() == TaskResult.SUCCEEDED
