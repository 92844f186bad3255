"""The node with the REMC action server and the waypoint action server.

They share one node because they share one `Planner`: a passage that stops the robot on its way to
a waypoint must leave the graph that the chain is solved on.
"""

import json
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_common.ros.failures import Failure
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.ros.servers import serve, serve_action
from hemap_common.settings import setting
from hemap_interfaces.action import NextRegion, PickWaypoint, WayHome
from hemap_interfaces.msg import Progress, RegionGraph
from hemap_interfaces.srv import CheckFinished, CheckPath, ReportUnreachable, StartPlan
from hemap_planner.carriers.kinds import carrier_cloud, make_carrier
from hemap_planner.mission import LOST, Pose, Status, Waypoint
from hemap_planner.planner import Planner
from hemap_planner.ros import messages
from hemap_planner.ros.status_feed import StatusFeed
from hemap_planner.routing.routes import wrong_way
from hemap_planner.settings import PlannerSettings
from hemap_site.ros.node import NodeSettings

_PATH_SPACING = 0.1
"""Nav2's legs meet at a via-pose, on the very border, and may step a cell back across it there."""
_THERE = 0.08
"""Metres: a little more than Nav2's goal tolerance."""
_HOPELESS_STEPS = 2
"""Steps in which every drive fails. The first may only have met a blocked passage."""


class PlannerNodeSettings(NodeSettings):
    input_timeout: float = setting(10.0, "Wait for the first pose and entropy", "s", gt=0, le=600)


class PlannerNode(ManagedNode):
    """Answers a behaviour tree, or the Python executive, one decision at a time."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_planner", **options)
        self._own = self.declare_settings(PlannerNodeSettings)
        self._settings = self.declare_settings(PlannerSettings)
        self._lock = threading.Lock()
        self._planner: Planner | None = None
        self._waypoint: Waypoint | None = None
        self._progress = Progress()
        self._drives = self._failed_drives = self._attempts = 0

    def configure(self) -> None:
        self._site = self._own.read().load_site()
        settings = self._settings.read()
        self._cloud = carrier_cloud(self._site, settings)
        self._carrier = make_carrier(self._site, settings)
        self._planner = None

    def connect(self) -> None:
        self._feed = StatusFeed(self, self._own.read().input_timeout, not self._carrier.holonomic)
        self._graph = self.create_publisher(RegionGraph, "hemap/region_graph", LATCHED)
        every_step = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._progress_publisher = self.create_publisher(Progress, "hemap/progress", every_step)
        serve_action(self, NextRegion, "hemap/next_region", self._next_region)
        serve_action(self, PickWaypoint, "hemap/pick_waypoint", self._pick_waypoint)
        serve_action(self, WayHome, "hemap/way_home", self._way_home)
        serve(self, StartPlan, "hemap/start_plan", self._start_plan)
        serve(self, CheckFinished, "hemap/check_finished", self._check_finished)
        serve(self, CheckPath, "hemap/check_path", self._check_path)
        serve(self, ReportUnreachable, "hemap/report_unreachable", self._report_unreachable)

    def activate(self) -> None:
        self._feed.timeout = self._own.read().input_timeout
        self._graph.publish(messages.graph_message(self.header(), self._carrier))

    def _start_plan(self, request: StartPlan.Request, response: StartPlan.Response) -> None:
        limits = {
            name: getattr(request, name) for name in ("steps", "time_budget", "coverage_goal")
        }
        settings = self._settings.read({f"mission.{k}": v for k, v in limits.items() if v})
        if settings.carrier.kind != self._carrier.settings.carrier.kind:
            raise InputError("carrier.kind has changed. Clean up and configure the planner again.")
        with self._lock:
            planner, elapsed = Planner(self._site, self._cloud, settings, request.seed), 0.0
            if request.state:
                state, elapsed = messages.unpack_state(request.state)
                planner.restore(state)
            elapsed = max(elapsed, request.time)
            self._planner, self._waypoint = planner, None
            self._drives, self._failed_drives, self._attempts = 0, 0, settings.mission.attempts
            self._feed.begin(request.mission, elapsed)
            self._progress = Progress(
                mission=request.mission,
                steps=planner.steps,
                step_limit=settings.step_limit,
                time=elapsed,
            )
            self._publish(planner)
        response.settings = json.dumps({k: attrgetter(k)(settings) for k, _ in settings.fields()})

    def _next_region(self, goal: Any, result: NextRegion.Result) -> None:
        with self._deciding(goal, NextRegion.Feedback) as (planner, status):
            self._end_step(planner, status)
            result.region = self._carrier.graph.names[planner.next_region(status)]
            result.step, self._progress.region = planner.steps, result.region
            self._publish(planner)

    def _pick_waypoint(self, goal: Any, result: PickWaypoint.Result) -> None:
        names, region = self._carrier.graph.names, goal.request.region
        if region not in names:
            raise InputError(f"There is no region '{region}'. The site has: {', '.join(names)}.")
        with self._deciding(goal, PickWaypoint.Feedback) as (planner, status):
            waypoint = planner.pick_waypoint(names.index(region), status)
            self._waypoint = waypoint and _on_the_spot(waypoint, status.pose)
            result.goals = messages.goals_message(self._waypoint, self.header().frame_id)
            if self._waypoint:
                self._drives += 1
                result.glance, result.go_on = self._waypoint.glance, self._waypoint.go_on
                self.post(self._prepare, planner, status)

    def _prepare(self, planner: Planner, status: Status) -> None:
        with self._lock:
            planner.prepare(status)

    def _way_home(self, goal: Any, result: WayHome.Result) -> None:
        with self._deciding(goal, WayHome.Feedback) as (planner, status):
            self._waypoint = planner.way_home(status)
            if status.lost:
                self._progress.finished = LOST
                self._publish(planner)
            result.goals = messages.goals_message(self._waypoint, self.header().frame_id)

    def _check_finished(self, _request: Any, response: CheckFinished.Response) -> None:
        with self._deciding() as (planner, status):
            self._end_step(planner, status)
            # Once over, it stays over: a mission that is paused on its way home must not turn back.
            if not self._progress.finished:
                reason = planner.finished(status)
                self._check_driving(self._attempts * (1 if reason else _HOPELESS_STEPS))
                if reason:
                    self._progress.finished = reason
                    self._publish(planner)
            response.reason = self._progress.finished
            response.finished = bool(response.reason)

    def _check_path(self, request: CheckPath.Request, response: CheckPath.Response) -> None:
        kept: list[tuple[float, float]] = []
        for stamped in request.path.poses:
            point = stamped.pose.position.x, stamped.pose.position.y
            if not kept or math.dist(point, kept[-1]) >= _PATH_SPACING:
                kept.append(point)
        response.allowed = not wrong_way(self._site, np.array(kept))
        if not response.allowed:
            self.get_logger().warning("Refused a path backwards through a one-way passage.")

    def _report_unreachable(self, _request: Any, _response: Any) -> None:
        with self._deciding() as (planner, status):
            if self._waypoint is not None:
                x, y = self._waypoint.pose[:2]
                self.get_logger().warning(f"The robot did not get to ({x:.2f}, {y:.2f}).")
                self._failed_drives += 1
                planner.report_failure(status, self._waypoint)
                self._waypoint = None
                self._publish(planner)

    @contextmanager
    def _deciding(self, goal: Any = None, feedback: Any = None) -> Iterator[tuple[Planner, Status]]:
        """The planner and its inputs, for one caller at a time."""
        with self._lock:
            if self._planner is None:
                raise Failure("NO_MISSION", "No mission has begun. Send a goal to hemap/inspect.")
            try:
                if goal:
                    goal.publish_feedback(feedback(state=feedback.WAITING_FOR_INPUTS))
                status = self._feed.status()
                self._check_site(status)
                if goal:
                    goal.publish_feedback(feedback(state=feedback.PLANNING))
                yield self._planner, status
            except Exception as error:
                # A tree has no way to pass an error on, so the mission node hears it from here.
                self.report_fault(error)
                raise
            self.clear_fault()

    def _check_driving(self, failures: int) -> None:
        """Raise after so many `failures` with no arrival: the site is then not what is at fault."""
        if self._failed_drives >= max(self._drives, failures):
            raise Failure(
                "CANNOT_DRIVE",
                f"The robot arrived on none of its {self._drives} drives. Check that its motors "
                "have power and that it stands free, and read Nav2's log with log_level:=info.",
            )

    def _check_site(self, status: Status) -> None:
        same = self._feed.entropy and self._feed.entropy.site == self._site.fingerprint
        if not same or len(status.entropy) != len(self._cloud):
            raise Failure(
                "SITE_MISMATCH",
                "The planner and the detector hold different sites or reference clouds. "
                "Give both the same site, profile and `reference` settings.",
            )

    def _end_step(self, planner: Planner, status: Status) -> None:
        if planner.steps > self._progress.steps:
            self._progress.steps, self._progress.time = planner.steps, status.time
            self._progress.state = messages.pack_state(planner.state(), status.time)
            self._publish(planner)
            self._progress.state = []

    def _publish(self, planner: Planner) -> None:
        graph = messages.graph_message(
            self.header(), planner.carrier, planner.blocked, planner.strategy
        )
        self._graph.publish(graph)
        self._progress.blocked = [passage for passage in graph.passages if passage.blocked]
        self._progress.cut_off = [graph.regions[region] for region in planner.cut_off]
        self._progress_publisher.publish(self._progress)


def _on_the_spot(waypoint: Waypoint, robot: Pose) -> Waypoint:
    """A mere turn, if the robot is all but there. Nav2 would turn, close the gap and turn back."""
    if (
        not isinstance(robot, Pose2D)
        or waypoint.via
        or math.dist(waypoint.pose[:2], robot[:2]) > _THERE
    ):
        return waypoint
    return replace(waypoint, pose=robot._replace(yaw=waypoint.pose.yaw))


def main() -> int:
    return run_nodes(PlannerNode)
