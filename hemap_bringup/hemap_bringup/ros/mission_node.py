"""The mission server: it opens a run, starts an executive, and sees that a report is left."""

import json
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState

from hemap_bringup.ros.executives import PythonExecutive, TreeExecutive, shipped_tree
from hemap_bringup.ros.outcome import report_run
from hemap_bringup.ros.watchdog import DETECTOR, SLAM, Watchdog
from hemap_common.errors import InputError
from hemap_common.ros.clients import ServiceCaller, wait_until
from hemap_common.ros.failures import Failure
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.ros.servers import serve, serve_action
from hemap_common.settings import setting
from hemap_estimation.settings import EstimationSettings
from hemap_interfaces.action import Inspect
from hemap_interfaces.msg import DetectorStatus, MissionStatus, Progress
from hemap_interfaces.srv import CloseRun, OpenRun, Pause, SetRecording, StartPlan
from hemap_site.ros.node import NodeSettings

_SLOW_CALL = 600.0
"""Seconds, for calls that build or save a site's worth of data. The watchdog ends them sooner."""


class MissionNodeSettings(NodeSettings):
    runs: str = setting("runs", "Where a mission that names no folder gets one")
    executive: Literal["tree", "python"] = setting("tree", "What runs the inspection loop")
    behavior_tree: str = setting("inspect.xml", "A tree's path, or the name of a shipped one")
    node_timeout: float = setting(8.0, "Silence of a node that ends a mission", "s", gt=1)
    startup_timeout: float = setting(120.0, "Wait for Nav2 and the other nodes", "s", gt=0)


class _PausedError(Exception):
    """Unwinds the executive, which stops the robot."""


class MissionNode(ManagedNode):
    """One mission at a time. Run it on the detector's host: it reads the run folder."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_mission", **options)
        self._declared = self.declare_settings(MissionNodeSettings)
        self._busy = threading.Lock()
        self._goal: Any = None
        self._mission = ""
        self._paused = False
        self._status, self._progress = MissionStatus(), Progress()

    def configure(self) -> None:
        self._own = self._declared.read()
        self._site = self._own.load_site()

    def connect(self) -> None:
        self._watchdog = Watchdog(self, self._own.node_timeout)
        self._tree = TreeExecutive(self, self._check_driving)
        self._navigator_state = ServiceCaller(self, GetState, "bt_navigator/get_state")
        self._start_plan = ServiceCaller(self, StartPlan, "hemap/start_plan")
        self._open_run = ServiceCaller(self, OpenRun, "hemap/open_run")
        self._close_run = ServiceCaller(self, CloseRun, "hemap/close_run")
        self._set_recording = ServiceCaller(self, SetRecording, "hemap/set_recording")
        self._velocity = self.create_publisher(Twist, "cmd_vel", 1)
        self._status_publisher = self.create_publisher(MissionStatus, "hemap/mission", LATCHED)
        self.create_subscription(Progress, "hemap/progress", self._on_progress, 10)
        self.create_subscription(DetectorStatus, "hemap/detector_status", self._on_detector, 10)
        serve_action(self, Inspect, "hemap/inspect", self._inspect)
        serve(self, Pause, "hemap/pause", self._pause)

    @cached_property
    def _python(self) -> PythonExecutive:
        """Made on first use, since it listens to busy topics that a tree has no need of."""
        return PythonExecutive(self, self._check_driving)

    def activate(self) -> None:
        self._watchdog.timeout = self._own.node_timeout
        self._announce()

    def deactivate(self) -> None:
        if self._goal is not None:
            # On Ctrl-C, Nav2 is dying too, and may never answer the cancel request.
            self._velocity.publish(Twist())

    def stop(self) -> None:
        running = self._goal is not None
        super().stop()
        if running:
            # The mission has noticed. Wait for its report, and for its result to be sent.
            with self._busy:
                time.sleep(0.5)

    def _inspect(self, goal: Any, result: Inspect.Result) -> None:
        if not self._busy.acquire(blocking=False):
            raise Failure("BUSY", "A mission is running. Cancel it, or wait for its end.")
        try:
            self._goal, self._mission, self._paused = goal, str(uuid.uuid4()), False
            self._status, self._progress = MissionStatus(), Progress()
            self._announce(state=MissionStatus.STARTING)
            self._conduct(goal.request, result)
            self._status.message = f"Finished: {result.reason}. Report: {result.report}"
            self.get_logger().info(self._status.message)
        except Exception as error:
            self._status.message = str(error)
            raise
        finally:
            self._goal = None
            self._announce(state=MissionStatus.IDLE)
            self._busy.release()

    def _conduct(self, request: Inspect.Goal, result: Inspect.Result) -> None:
        executive = self._choose_executive(request)
        self._wait_for_stack()
        fields = ("steps", "time_budget", "coverage_goal", "seed")
        limits = {name: getattr(request, name) for name in fields}
        plan = partial(self._start_plan, _SLOW_CALL, self._check, mission=self._mission, **limits)
        run = self._open(request, json.loads(plan().settings))
        # From here on there is a run, which must be closed and reported whatever happens.
        result.run, failure = run.folder, None
        try:
            if run.planner_state:
                plan(state=run.planner_state)
            self._set_recording(_SLOW_CALL, self._check, recording=True)
            self._execute(executive)
        except Exception as error:
            failure = error if isinstance(error, Failure) else self.explain(error)
            # A base keeps its last command, and the controller may have died with it in force.
            self._velocity.publish(Twist())
        self._announce(state=MissionStatus.REPORTING)
        failure = self._close(failure, result) or failure
        result.not_inspected = self._progress.cut_off
        report_run(result)
        if failure:
            raise failure

    def _choose_executive(self, request: Inspect.Goal) -> Callable[[], bool]:
        name = request.executive or self._own.executive
        if name == "python":
            self._python.feed.begin(self._mission)
            return partial(self._python.run, self._site.graph.names)
        if name != "tree":
            raise InputError(f"There is no executive '{name}'. Choose tree or python.")
        tree = request.behavior_tree or self._own.behavior_tree
        path = Path(tree).expanduser() if "/" in tree else shipped_tree(tree)
        if "/" not in tree and not path.is_file():
            shipped = ", ".join(sorted(file.name for file in path.parent.glob("inspect*.xml")))
            raise InputError(f"No tree '{tree}' is shipped. Give a path, or one of: {shipped}.")
        return partial(self._tree.run, str(path), self._site.start)

    def _wait_for_stack(self) -> None:
        deadline = time.monotonic() + self._own.startup_timeout
        while True:
            self._check_wanted()
            self._watchdog.forget_faults()
            try:
                self._watchdog.check()
                state = self._navigator_state(interrupt=self._check_wanted).current_state
                if state.id != State.PRIMARY_STATE_ACTIVE:
                    raise Failure(
                        "NODE_LOST",
                        f"Nav2's bt_navigator is {state.label}. Nav2 waits for map -> base_link: "
                        "check the odometry's topic and its transform.",
                    )
                return
            except Failure:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.5)

    def _open(self, request: Inspect.Goal, planner: dict[str, Any]) -> OpenRun.Response:
        if request.resume and not request.out:
            raise InputError("To resume, name the run folder.")
        source = {"simulated": self.get_parameter("use_sim_time").value, "seed": request.seed}
        # The detector stores the settings that it shares with the planner.
        shared = dict(EstimationSettings.fields())
        source |= {name: value for name, value in planner.items() if name not in shared}
        # Not to be cancelled, or the detector would be left with a run that nobody closes.
        return self._open_run(
            _SLOW_CALL,
            partial(self._watchdog.check_alive, DETECTOR),
            mission=self._mission,
            folder=request.out or f"{self._own.runs}/{datetime.now():%Y-%m-%d_%H-%M-%S}",
            resume=request.resume,
            force=request.force,
            source=json.dumps(source),
        )

    def _execute(self, executive: Callable[[], bool]) -> None:
        while True:
            returning = bool(self._progress.finished)
            self._announce(state=MissionStatus.RETURNING if returning else MissionStatus.INSPECTING)
            try:
                home = executive()
                break
            except _PausedError:
                self._velocity.publish(Twist())
                self._announce(state=MissionStatus.PAUSED)
                wait_until(lambda: not self._paused, float("inf"), self._check)
        # A tree only fails. The reason comes by another road, and may be a moment behind.
        wait_until(lambda: home and self._progress.finished, 1.0, self._watchdog.check)
        self._watchdog.check()
        if home:
            return
        if self._progress.finished:
            raise Failure("NOT_HOME", "The robot did not get back to its start.")
        raise Failure(
            "TREE_FAILED",
            "The behaviour tree did not load, or failed. bt_navigator's log has the cause.",
        )

    def _close(self, failure: Failure | None, result: Inspect.Result) -> Failure | None:
        """Close the run as well as the nodes that are left allow. Returns a new failure, if any."""
        complete = failure is None or (
            bool(self._progress.finished) and failure.code in ("NOT_HOME", "CANCELED")
        )
        finished = self._progress.finished or "the behaviour tree ended"
        result.reason = finished if complete else str(failure)
        warnings = ["The robot did not get back to its start."] if complete and failure else []
        tags = []

        def check_estimator() -> None:
            self._watchdog.check_alive(SLAM)
            self._watchdog.check_alive(DETECTOR)

        with suppress(Failure):
            tags = self._set_recording(_SLOW_CALL, check_estimator, recording=False).tags
        try:
            self._close_run(
                _SLOW_CALL,
                partial(self._watchdog.check_alive, DETECTOR),
                complete=complete,
                reason=result.reason,
                warnings=warnings,
                tags=tags,
            )
        except Failure as error:
            return None if failure else error
        return None

    def _check_wanted(self) -> None:
        if self._goal.is_cancel_requested:
            raise Failure("CANCELED", "The mission was cancelled.")
        if not self.active:
            raise Failure("CANCELED", "The mission server was stopped.")

    def _check(self) -> None:
        self._check_wanted()
        self._watchdog.check()

    def _check_driving(self) -> None:
        self._check()
        if self._paused:
            raise _PausedError

    def _pause(self, request: Pause.Request, _response: Pause.Response) -> None:
        if self._goal is None:
            raise Failure("NO_MISSION", "No mission is running.")
        self._paused = request.paused

    def _on_progress(self, progress: Progress) -> None:
        if progress.mission != self._mission:
            return
        self._progress = progress
        if progress.finished and self._status.state == MissionStatus.INSPECTING:
            self._status.state = MissionStatus.RETURNING
        self._announce(steps=progress.steps, step_limit=progress.step_limit, region=progress.region)

    def _on_detector(self, status: DetectorStatus) -> None:
        if self._goal is not None:
            self._announce(coverage=status.coverage, findings=status.findings)

    def _announce(self, **changes: Any) -> None:
        for name, value in changes.items():
            setattr(self._status, name, value)
        self._status_publisher.publish(self._status)
        if (goal := self._goal) is not None:
            goal.publish_feedback(Inspect.Feedback(status=self._status))


def main() -> int:
    return run_nodes(MissionNode)
