"""The base of every HEMaP node."""

import gc
import threading
import time
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

from hemap_common.errors import HemapError, InputError
from hemap_common.ros.failures import Failure
from hemap_common.ros.parameters import Parameters
from hemap_common.settings import PROFILES, StageSettings

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
HEARTBEAT_PERIOD = 0.5
"""Seconds between a node's diagnostics, and between the beats of its bond."""
_WIND_UP = 4.0
"""Seconds that handlers get to return. `ros2 launch` complains of a process after five."""

_SettingsT = TypeVar("_SettingsT", bound=StageSettings)


class ManagedNode(LifecycleNode):
    """A lifecycle node with checked parameters, a bond, diagnostics and one worker thread.

    Callbacks run on a single-threaded executor and must return at once. Whatever touches a
    library goes through `submit`, which keeps it in order and off the executor.
    """

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.active = False
        self._configured = False
        self._connected = False
        self._instance = str(uuid.uuid4())
        self.fault: Failure | None = None
        self._groups: list[Parameters[Any]] = []
        self._worker = ThreadPoolExecutor(1, thread_name_prefix=name)
        self._handlers: list[threading.Thread] = []
        self._bond: Callable[[], None] = lambda: None
        described = ParameterDescriptor(
            description="The named set of settings that gives the other parameters their defaults",
            additional_constraints=" or ".join(PROFILES),
            read_only=True,
        )
        self._profile = self.declare_parameter("profile", "default", described).value
        self._diagnostics = self.create_publisher(DiagnosticArray, "diagnostics", 10)

    def declare_settings(self, schema: type[_SettingsT]) -> Parameters[_SettingsT]:
        """Declare each setting of `schema` as a ROS parameter. Returns their reader."""
        self._groups.append(Parameters(self, schema, self._profile))
        return self._groups[-1]

    def start(self) -> bool:
        """Call once, when the node has an executor. Returns False if `autostart` failed."""
        self.add_on_set_parameters_callback(self._check_parameters)
        # On the steady clock, so that a paused simulation does not look like a dead node.
        self.create_timer(
            HEARTBEAT_PERIOD, self._beat, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        if not self.get_parameter("autostart").value:
            return True
        steps = self.trigger_configure, self.trigger_activate
        return all(step() == TransitionCallbackReturn.SUCCESS for step in steps)

    def configure(self) -> None:
        """Read the parameters and build the stages."""

    def connect(self) -> None:
        """Create publishers, subscriptions and servers. Runs once, after the first `configure`."""

    def activate(self) -> None:
        """Start work."""

    def deactivate(self) -> None:
        """Stop work, and save what must not be lost."""

    def diagnose(self) -> dict[str, str]:
        """Figures for this node's diagnostics. Called on the executor, while it is active."""
        return {}

    def condition(self) -> tuple[bytes, str]:
        """The level and the message of its diagnostics, while it is active and has no fault."""
        return DiagnosticStatus.OK, "active"

    def header(self, stamp: Time | None = None) -> Header:
        """In the map frame, at `stamp` or now."""
        frame = self.get_parameter("map_frame").value
        return Header(frame_id=frame, stamp=stamp or self.get_clock().now().to_msg())

    def submit(self, work: Callable[..., Any], *args: Any) -> "Future[Any]":
        """Queue `work` on the worker thread, for a caller that reads its result."""
        return self._worker.submit(work, *args)

    def post(self, work: Callable[..., Any], *args: Any) -> None:
        """Queue `work` on the worker thread. Its failure becomes this node's fault."""

        def guarded() -> None:
            try:
                work(*args)
            except Exception as error:
                self.report_fault(error)

        # A callback may still be under way when `stop` has shut the worker down.
        with suppress(RuntimeError):
            self._worker.submit(guarded)

    def spawn(self, work: Callable[[], None]) -> None:
        """Give a server's handler a thread of its own. Call it from the executor."""
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        self._handlers = [*filter(threading.Thread.is_alive, self._handlers), thread]

    def explain(self, error: BaseException) -> Failure:
        """Log an error: one line if it was foreseen, else with its traceback."""
        foreseen = isinstance(error, HemapError | OSError)
        text = str(error) if foreseen else "".join(traceback.format_exception(error))
        self.get_logger().error(text)
        return Failure.of(error)

    def report_fault(self, error: BaseException) -> None:
        """Announce an error that no mission can survive. The mission node stops on it."""
        if self.fault is None or str(self.fault) != str(Failure.of(error)):
            self.fault = self.explain(error)
            self._publish_status({"error_code": self.fault.code})

    def clear_fault(self) -> None:
        self.fault = None

    def stop(self) -> None:
        """Wind up before the process ends."""
        if self.active:
            self.active = False
            self._beat()
            self.deactivate()
        # A thread that is still in compiled code crashes the interpreter as that ends.
        deadline = time.monotonic() + _WIND_UP
        for thread in self._handlers:
            thread.join(max(deadline - time.monotonic(), 0))
        self._worker.shutdown(wait=True)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        outcome = self._attempt(self.configure)
        self._configured = outcome == TransitionCallbackReturn.SUCCESS
        # A full collection of the libraries' objects would stop every thread for a while.
        gc.collect()
        gc.freeze()
        if self._configured and not self._connected:
            self._connected = True
            return self._attempt(self._connect_bond, self.connect)
        return outcome

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.clear_fault()
        outcome = self._attempt(self.activate)
        self.active = outcome == TransitionCallbackReturn.SUCCESS
        self._beat()
        return outcome

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = False
        self._beat()
        return self._attempt(self.deactivate)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._configured = False
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_deactivate(state) if self.active else TransitionCallbackReturn.SUCCESS

    def _attempt(self, *steps: Callable[[], None]) -> TransitionCallbackReturn:
        # rclpy swallows an exception in a transition without a word.
        try:
            for step in steps:
                step()
        except Exception as error:
            self.report_fault(error)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _check_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if p.name != "use_sim_time"}
        try:
            for group in self._groups:
                group.read(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if changes and self._configured:
            reason = "Parameters are read on configure: clean this node up first."
            return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    def _connect_bond(self) -> None:
        if not self.get_parameter("bond").value:
            return
        from bond.msg import Status

        # A bond is only this heartbeat, and bondpy's own crashes on deactivation.
        publisher = self.create_publisher(Status, "bond", 10)
        status = Status(id=self.get_name(), instance_id=self._instance, active=True)
        self._bond = lambda: publisher.publish(status)

    def _beat(self) -> None:
        self._bond()
        self._publish_status(self.diagnose() if self.active else {})

    def _publish_status(self, figures: dict[str, str]) -> None:
        # The instance tells a node that was started again from one that was only slow.
        figures = {"active": str(self.active), "instance": self._instance, **figures}
        values = [KeyValue(key=key, value=value) for key, value in figures.items()]
        status = DiagnosticStatus(name=self.get_name(), hardware_id="hemap", values=values)
        if self.fault is not None:
            status.level, status.message = DiagnosticStatus.ERROR, str(self.fault)
        elif self.active:
            status.level, status.message = self.condition()
        else:
            status.level, status.message = DiagnosticStatus.WARN, "inactive"
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)
