"""The planner node, as the mission loop sees a planner."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from hemap_common.ros.clients import ActionCaller, ServiceCaller
from hemap_common.ros.failures import check
from hemap_interfaces.action import NextRegion, PickWaypoint, WayHome
from hemap_interfaces.srv import CheckFinished, ReportUnreachable
from hemap_planner.mission import Status, Waypoint
from hemap_planner.ros.messages import waypoint_from


class RemotePlanner:
    """Implements `MissionPlanner`. Statuses are not sent: the node reads the same topics.

    `interrupt` is called while waiting, and may raise to end the wait.
    """

    def __init__(self, node: Node, interrupt: Callable[[], None]) -> None:
        self.regions: list[str] = []
        """The site's region names, in order."""
        self._interrupt = interrupt
        self._next_region = ActionCaller(node, NextRegion, "hemap/next_region")
        self._pick_waypoint = ActionCaller(node, PickWaypoint, "hemap/pick_waypoint")
        self._way_home = ActionCaller(node, WayHome, "hemap/way_home")
        self._finished = ServiceCaller(node, CheckFinished, "hemap/check_finished")
        self._unreachable = ServiceCaller(node, ReportUnreachable, "hemap/report_unreachable")

    def finished(self, status: Status) -> str | None:
        return self._finished(interrupt=self._interrupt).reason or None

    def next_region(self, status: Status) -> int:
        return self.regions.index(self._ask(self._next_region, NextRegion.Goal()).region)

    def pick_waypoint(self, region: int, status: Status) -> Waypoint | None:
        goal = PickWaypoint.Goal(region=self.regions[region])
        result = self._ask(self._pick_waypoint, goal)
        waypoint = waypoint_from(result.goals)
        return waypoint and replace(waypoint, glance=result.glance, go_on=result.go_on)

    def report_failure(self, status: Status, waypoint: Waypoint) -> None:
        self._unreachable(interrupt=self._interrupt)

    def way_home(self, status: Status) -> Waypoint | None:
        return waypoint_from(self._ask(self._way_home, WayHome.Goal()).goals)

    def _ask(self, action: ActionCaller, goal: Any) -> Any:
        # A solve may take any time. If the node dies, `interrupt` is the one to notice.
        return check(action(goal, math.inf, self._interrupt).result)
