"""The mission server: it opens a run, starts an executive, and sees that a report is left."""

import math
import threading
import time
import uuid
from collections.abc import Callable
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

from hemap_bringup.ros.executives import PythonExecutive, TreeExecutive, shipped_tree
from hemap_bringup.ros.health.guard_watch import lidar_is_fitted
from hemap_bringup.ros.health.nav2_check import check_nav2
from hemap_bringup.ros.health.stack_watch import SUSPECT_SILENCE, StackWatch
from hemap_bringup.ros.outcome import report_run
from hemap_bringup.ros.run_link import RunLink, with_stored_limits
from hemap_common.errors import InputError
from hemap_common.ros.clients import wait_until
from hemap_common.ros.failures import Failure
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.ros.servers import serve, serve_action
from hemap_common.settings import setting
from hemap_interfaces.action import Inspect
from hemap_interfaces.msg import DetectorStatus, MissionStatus, Progress
from hemap_interfaces.srv import OpenRun, Pause
from hemap_planner.mission import LOST, is_complete
from hemap_site.ros.node import NodeSettings

_RECOVERIES = 10
"""After so many in one mission, the cause is taken to be lasting."""
_HALT_TIMEOUT = 20.0
"""Seconds for a cancelled tree to end. It may be waiting for a dead server's answer."""


class MissionNodeSettings(NodeSettings):
    runs: str = setting("runs", "Where a mission that names no folder gets one")
    executive: Literal["tree", "python"] = setting("tree", "What runs the inspection loop")
    behavior_tree: str = setting("inspect.xml", "A tree's path, or the name of a shipped one")
    node_timeout: float = setting(8.0, "Silence after which a part counts as lost", "s", gt=1)
    startup_timeout: float = setting(120.0, "Wait for Nav2 and the other nodes", "s", gt=0)
    recovery_timeout: float = setting(120.0, "Wait for a lost node of HEMaP's to return", "s", ge=0)
    nav2_servers: str = setting("bt_navigator", "The servers to watch, parted by spaces")
    guarded: bool = setting(False, "Whether hemap_guard must be running")


class _HinderedError(Exception):
    """Unwinds the executive, which stops the robot."""


class MissionNode(ManagedNode):
    """One mission at a time. Run it on the detector's host: it reads the run folder."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_mission", **options)
        self._declared = self.declare_settings(MissionNodeSettings)
        self._busy = threading.Lock()
        self._goal: Any = None
        self._mission = ""
        self._pause_cause = ""
        self._warnings: list[str] = []
        self._began: float | None = None
        """On the ROS clock, as if the mission had never been interrupted."""
        self._status, self._progress = MissionStatus(), Progress()

    def configure(self) -> None:
        self._own = self._declared.read()
        self._site = self._own.load_site()

    def connect(self) -> None:
        own = self._own
        self._stack = StackWatch(self, own.node_timeout, own.nav2_servers.split(), own.guarded)
        self._run = RunLink(self, self._stack.nodes, self._check_nodes)
        self._tree = TreeExecutive(self, self._check_driving)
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
        self._stack.nodes.timeout = self._own.node_timeout
        self._announce()

    def deactivate(self) -> None:
        if self._goal is not None:
            # On Ctrl-C, Nav2 is dying too, and may never answer the cancel request.
            self._stack.brake()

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
            self._goal, self._mission, self._status = goal, "", MissionStatus()
            self._pause_cause, self._warnings, self._began = "", [], None
            self._stack.guard.count_afresh()
            self._announce(state=MissionStatus.STARTING)
            self._conduct(with_stored_limits(goal.request), result)
            self._status.message = f"Finished: {result.reason}. Report: {result.report}"
            self.get_logger().info(self._status.message)
        except Exception as error:
            self._status.message = str(error)
            raise
        finally:
            self._goal = None
            self._announce(state=MissionStatus.IDLE)
            self._busy.release()

    def _conduct(self, goal: Inspect.Goal, result: Inspect.Result) -> None:
        executive, tree = self._choose_executive(goal)
        goal.out = goal.out or f"{self._own.runs}/{datetime.now():%Y-%m-%d_%H-%M-%S}"
        try:
            self._wait_for_stack(self._own.startup_timeout)
        finally:
            # A wrong frame also keeps Nav2 from coming up, and is then the cause to name.
            if self.active and not self._goal.is_cancel_requested:
                check_nav2(self.get_namespace(), tree, self._own.map_frame, self._own.guarded)
        run = self._open(goal, self._own.node_timeout)
        # From here on there is a run, which must be closed and reported whatever happens.
        result.run = goal.out = run.folder
        goal.resume, goal.force = True, False
        if not lidar_is_fitted(self):
            self._warnings.append(f"No lidar publishes on '{self.resolve_topic_name('scan')}'.")
            self.get_logger().warning(self._warnings[-1])
        failure = self._persevere(executive, goal, run)
        self._announce(state=MissionStatus.REPORTING, message="")
        failure = self._close(failure, result)
        result.not_inspected = self._progress.cut_off
        report_run(result)
        # The guard holds the robot until this state ends.
        wait_until(lambda: not (self.active and self._stack.nav2.halting), _HALT_TIMEOUT)
        if failure:
            raise failure

    def _persevere(
        self, executive: Callable[[], bool], goal: Inspect.Goal, run: OpenRun.Response
    ) -> Failure | None:
        """Run the mission, and resume it whenever a lost node returns. Returns what ended it."""
        for recoveries in range(_RECOVERIES + 1):
            try:
                used = 0.0 if self._began is None else self._now() - self._began
                self._run.begin(self._mission, goal, run, used)
                self._execute(executive)
                return None
            except Exception as error:
                failure = error if isinstance(error, Failure) else self.explain(error)
                self._stack.brake()
            # A lost node makes others fail in their own ways, and is then the one to name.
            losses = " ".join(map(str, self._stack.nodes.losses(SUSPECT_SILENCE)))
            if not losses:
                break
            if failure.code == "CANCELED":
                return Failure("CANCELED", f"{losses} {failure}")
            failure = Failure("NODE_LOST", losses)
            if recoveries == _RECOVERIES or not self._own.recovery_timeout:
                break
            self._announce(state=MissionStatus.RECOVERING, message=losses)
            try:
                run = self._open(goal, self._own.recovery_timeout)
            except Failure as error:
                return error if str(error) == losses else Failure(error.code, f"{losses} {error}")
            self._warnings.append(f"{losses} The mission went on from its checkpoint.")
            self._tree.note_restart()
        return failure

    def _choose_executive(self, request: Inspect.Goal) -> tuple[Callable[[], bool], Path]:
        """It, and the tree that it has bt_navigator run."""
        name = request.executive or self._own.executive
        if name == "python":
            return partial(self._run_python, self._python), shipped_tree("drive.xml")
        if name != "tree":
            raise InputError(f"There is no executive '{name}'. Choose tree or python.")
        tree = request.behavior_tree or self._own.behavior_tree
        path = Path(tree).expanduser() if "/" in tree else shipped_tree(tree)
        if "/" not in tree and not path.is_file():
            shipped = ", ".join(sorted(file.name for file in path.parent.glob("inspect*.xml")))
            raise InputError(f"No tree '{tree}' is shipped. Give a path, or one of: {shipped}.")
        return partial(self._tree.run, str(path), self._site.start), path

    def _run_python(self, executive: PythonExecutive) -> bool:
        executive.feed.begin(self._mission)
        return executive.run(self._site.graph.names)

    def _open(self, goal: Inspect.Goal, timeout: float) -> OpenRun.Response:
        """Open the run once the stack is up, which may take `timeout` seconds."""
        self._wait_for_stack(timeout)
        # A new identifier, so that nothing late from before is taken for news.
        self._mission, self._progress = str(uuid.uuid4()), Progress()
        return self._run.open(self._mission, goal)

    def _wait_for_stack(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while True:
            self._check_wanted()
            self._stack.nodes.forget_faults()
            try:
                for loss in self._stack.nodes.losses(SUSPECT_SILENCE):
                    raise loss
                self._stack.check_nodes()
                return
            except Failure:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.2)

    def _execute(self, executive: Callable[[], bool]) -> None:
        if self._began is None:
            self._began = self._now() - self._progress.time
        while True:
            try:
                self._check_driving()
                returning = bool(self._progress.finished)
                wait_until(lambda: not self._stack.nav2.halting, _HALT_TIMEOUT, self._check_driving)
                state = MissionStatus.RETURNING if returning else MissionStatus.INSPECTING
                self._announce(state=state, message="")
                if not (home := executive()):
                    # A tree only fails. The cause comes by another road, and may be behind.
                    wait_until(lambda: False, SUSPECT_SILENCE + 1, self._check_driving)
                break
            except _HinderedError:
                self._stack.brake()
                self._wait_out_hindrance()
        wait_until(lambda: home and self._progress.finished, 1.0, self._stack.check_nodes)
        self._stack.check_nodes()
        if home:
            return
        if self._progress.finished:
            raise Failure("NOT_HOME", "The robot did not get back to its start.")
        raise Failure(
            "TREE_FAILED",
            "The behaviour tree did not load, or failed. bt_navigator's log has the cause.",
        )

    def _wait_out_hindrance(self) -> None:
        first = self._stack.suspect()

        def over() -> bool:
            state, cause = self._hindrance()
            if cause and (state, cause) != (self._status.state, self._status.message):
                self._announce(state=state, message=cause)
            return not cause

        wait_until(over, math.inf, self._check)
        if first:
            self._warnings.append(f"{first} The robot stood until it was back.")

    def _hindrance(self) -> tuple[int, str]:
        """The state to wait in, and why the robot must not drive now; no text if it may."""
        if override := self._stack.guard.override:
            # The pause outlasts the override, so that the robot does not start by itself.
            self._pause_cause = f"Overridden by {override}. Go on with `mission resume`."
        if self._pause_cause:
            return MissionStatus.PAUSED, self._pause_cause
        return MissionStatus.RECOVERING, str(self._stack.suspect() or "")

    def _close(self, failure: Failure | None, result: Inspect.Result) -> Failure | None:
        """Returns `failure`, or else that of the closing."""
        over = failure is None or (
            bool(self._progress.finished) and failure.code in ("NOT_HOME", "CANCELED")
        )
        finished = self._progress.finished or "the behaviour tree ended"
        result.reason = finished if over else str(failure)
        complete = over and is_complete(finished)
        if over and failure:
            self._warnings.append("The robot did not get back to its start.")
        cut_short = over and not complete and (failure is None or failure.code == "NOT_HOME")
        if cut_short and finished == LOST:
            failure = Failure(
                "LOST",
                "The robot could not tell where it is. Put it at its start, and go on with "
                f"`mission start --resume --out {result.run}`.",
            )
        elif cut_short:
            failure = Failure(
                "BATTERY_LOW",
                f"The battery ran low, and the robot is {'not ' if failure else ''}at its start. "
                f"Charge it, and go on with `mission start --resume --out {result.run}`.",
            )
        try:
            self._run.close(complete, result.reason, self._warnings)
        except Failure as error:
            return failure or error
        return failure

    def _check_wanted(self) -> None:
        if self._goal.is_cancel_requested:
            raise Failure("CANCELED", "The mission was cancelled.")
        if not self.active:
            raise Failure("CANCELED", "The mission server was stopped.")

    def _check_nodes(self) -> None:
        self._check_wanted()
        self._stack.check_nodes()

    def _check(self) -> None:
        self._check_wanted()
        self._stack.check()

    def _check_driving(self) -> None:
        self._check()
        if self._hindrance()[1]:
            raise _HinderedError

    def _now(self) -> float:
        return self.get_clock().now().nanoseconds * 1e-9

    def _pause(self, request: Pause.Request, _response: Pause.Response) -> None:
        if self._goal is None:
            raise Failure("NO_MISSION", "No mission is running.")
        if (override := self._stack.guard.override) and not request.paused:
            raise InputError(f"The mission cannot go on while {override} is in force.")
        self._pause_cause = "Go on with `mission resume`." if request.paused else ""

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
