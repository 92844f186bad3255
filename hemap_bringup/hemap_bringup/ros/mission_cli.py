"""`ros2 run hemap_bringup mission`: start, pause, resume, cancel and watch a mission."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import rclpy
from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from hemap_common.ros.failures import code_name
from hemap_interfaces.action import Inspect
from hemap_interfaces.msg import MissionStatus
from hemap_interfaces.srv import AcceptBaseline, Pause

_STATES = ("idle", "starting", "inspecting", "paused", "returning", "reporting", "recovering")
_CANCEL_WAIT = 60.0


class _Console:
    """A node that is spun only while a command waits for something."""

    def __init__(self, namespace: str, timeout: float) -> None:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("hemap_console", namespace=namespace)
        self.timeout = timeout
        self.interrupted = threading.Event()
        self.status: Any = None
        self.verbose = False
        self._shown: tuple[object, ...] = ()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.interrupted.set())
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_subscription(MissionStatus, "hemap/mission", self._on_status, latched)

    def spin_until(self, ready: Callable[[], Any], timeout: float = float("inf")) -> bool:
        deadline = time.monotonic() + timeout
        while not ready() and time.monotonic() < deadline:
            rclpy.spin_once(self.node, timeout_sec=0.1)
        return bool(ready())

    def expect(self, ready: Callable[[], Any]) -> None:
        if not self.spin_until(lambda: ready() or self.interrupted.is_set(), self.timeout):
            raise click.ClickException(
                f"The mission server '{self.node.resolve_topic_name('hemap/inspect')}' did not "
                f"answer in {self.timeout:g} s. Is the launch running, in this namespace?"
            )
        if not ready():
            raise click.Abort

    def call(self, service: Any, name: str, request: Any) -> Any:
        client = self.node.create_client(service, name)
        self.expect(client.service_is_ready)
        future = client.call_async(request)
        self.expect(future.done)
        return future.result()

    def _on_status(self, status: MissionStatus) -> None:
        self.status = status
        news = (
            status.state,
            status.steps,
            status.findings,
            int(20 * status.coverage),
            status.message,
        )
        if self.verbose and status.state != status.IDLE and news != self._shown:
            self._shown = news
            click.echo(_describe(status), err=True)


def _describe(status: MissionStatus) -> str:
    state = _STATES[status.state]
    if status.state == MissionStatus.STARTING:
        return state
    if status.message:
        return f"{state}: {status.message}"
    limit = f" of {status.step_limit}" if status.step_limit else ""
    return (
        f"{state}: {status.steps}{limit} steps, region {status.region or '-'}, "
        f"{status.coverage:.0%} cleared, {status.findings} found"
    )


@click.group()
@click.option("--namespace", default="", help="The robot's namespace.")
@click.option("--timeout", default=20.0, show_default=True, help="Seconds to wait for the server.")
@click.pass_context
def mission(context: click.Context, namespace: str, timeout: float) -> None:
    """Control the inspection on a running HEMaP stack."""
    context.obj = _Console(namespace, timeout)


@mission.command()
@click.option("--out", default="", metavar="RUN", help="The run folder. [default: runs/DATE_TIME]")
@click.option("--steps", default=0, type=click.IntRange(0, 100_000), help="Steps to take.")
@click.option("--time-budget", default=0.0, type=click.FloatRange(0), help="Seconds to be back in.")
@click.option("--coverage-goal", default=0.0, type=click.FloatRange(0, 1), help="Share to clear.")
@click.option("--seed", default=0, type=click.IntRange(0, 2**32 - 1), help="For the planner.")
@click.option("--executive", type=click.Choice(["tree", "python"]), help="What runs the loop.")
@click.option("--tree", default="", metavar="FILE.xml", help="A path, or a shipped tree's name.")
@click.option("--resume", is_flag=True, help="Go on with the run in --out, by its limits and seed.")
@click.option("--force", is_flag=True, help="Replace an earlier run in --out.")
@click.pass_obj
def start(console: _Console, out: str, executive: str | None, tree: str, **fields: Any) -> None:
    """Run a mission to its end. Ctrl-C cancels it, and leaves a partial report."""
    goal = Inspect.Goal(
        # The nodes have another working directory.
        out=out and str(Path(out).absolute()),
        behavior_tree=str(Path(tree).absolute()) if Path(tree).is_file() else tree,
        executive=executive or "",
        **fields,
    )
    client = ActionClient(console.node, Inspect, "hemap/inspect")
    # The status comes when the server is first active.
    console.expect(lambda: console.status and client.server_is_ready())
    sent = client.send_goal_async(goal)
    console.expect(sent.done)
    if not sent.result().accepted:
        raise click.ClickException("The mission was refused: hemap_mission is not active.")
    console.verbose, outcome = True, sent.result().get_result_async()

    def over() -> bool:
        return outcome.done() or not client.server_is_ready()

    console.spin_until(lambda: over() or console.interrupted.is_set())
    if not over():
        sent.result().cancel_goal_async()
        console.spin_until(over, _CANCEL_WAIT)
    if not outcome.done():
        raise click.ClickException("The mission server has gone. `hemap report RUN` still works.")
    _conclude(outcome.result().result)


def _conclude(result: Inspect.Result) -> None:
    if result.report:
        cleared = f"{result.coverage:.1%} of the inspectable surface cleared"
        click.echo(f"{len(result.findings)} found; {cleared}.")
        for number, finding in enumerate(result.findings, start=1):
            x, y = finding.position.x, finding.position.y
            click.echo(f"  {number}. region {finding.region}, at ({x:.2f}, {y:.2f}) m")
        if result.not_inspected:
            click.echo(f"Cut off by blocked passages: {', '.join(result.not_inspected)}")
        click.echo(f"Report: {result.report}")
    if result.error_code != result.NONE:
        click.echo(f"{code_name(result)}: {result.error_msg}", err=True)
        sys.exit(2 if result.error_code == result.INVALID_INPUT else 1)


@mission.command()
@click.pass_obj
def pause(console: _Console) -> None:
    """Stop the robot, and hold the mission."""
    _set_paused(console, True)


@mission.command()
@click.pass_obj
def resume(console: _Console) -> None:
    """Let a paused mission go on."""
    _set_paused(console, False)


def _set_paused(console: _Console, paused: bool) -> None:
    response = console.call(Pause, "hemap/pause", Pause.Request(paused=paused))
    if response.error_code != response.NONE:
        raise click.ClickException(response.error_msg)


@mission.command()
@click.pass_obj
def cancel(console: _Console) -> None:
    """Stop the robot where it is, and write a partial report."""
    # A request with no goal's id cancels them all.
    response = console.call(CancelGoal, "hemap/inspect/_action/cancel_goal", CancelGoal.Request())
    if not response.goals_canceling:
        raise click.ClickException("No mission is running.")


@mission.command()
@click.pass_obj
def watch(console: _Console) -> None:
    """Print the mission's progress until it ends. Ctrl-C leaves it running."""
    console.verbose, idle = True, MissionStatus.IDLE
    console.expect(lambda: console.status)
    console.spin_until(lambda: console.interrupted.is_set() or console.status.state == idle)
    if console.status.state == idle:
        click.echo(console.status.message or "No mission has run yet.")


@mission.command()
@click.argument("run", required=False, default="")
@click.option("--undo", is_flag=True, help="Go back to the baseline before, or to none.")
@click.pass_obj
def baseline(console: _Console, run: str, undo: bool) -> None:
    """Make RUN, a reviewed run on the robot, the site's baseline."""
    request = AcceptBaseline.Request(run=run, undo=undo)
    response = console.call(AcceptBaseline, "hemap/accept_baseline", request)
    if response.error_code != response.NONE:
        click.echo(f"{code_name(response)}: {response.error_msg}", err=True)
        sys.exit(2 if response.error_code == response.INVALID_INPUT else 1)
    click.echo(response.description)


def main() -> None:
    mission(remove_ros_args(sys.argv)[1:])
