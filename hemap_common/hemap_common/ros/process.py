"""Running nodes as a process."""

import signal
import sys
import threading
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from hemap_common.errors import InputError
from hemap_common.ros.node import ManagedNode


def run_nodes(*factories: Callable[[], ManagedNode]) -> int:
    """Spin the nodes on one executor until SIGINT or SIGTERM. Returns the exit status."""
    # rclpy's handlers end the context at once, and a node could no longer stop the robot.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    ending = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ending.set())
    try:
        nodes = [factory() for factory in factories]
    except InputError as error:
        print(error, file=sys.stderr)
        return 2

    # A busy worker hands the interpreter back only this often, and one callback needs it many
    # times. At Python's default of 5 ms, a long solve would hold up map -> odom.
    sys.setswitchinterval(0.0005)
    executor = SingleThreadedExecutor()
    for node in nodes:
        executor.add_node(node)
        if not node.start():
            return 2
    spinning = threading.Event()
    spinning.set()

    def spin() -> None:
        while spinning.is_set():
            try:
                executor.spin_once()
            except Exception as error:
                # Such as a transition that the node's state does not allow: rclpy raises that.
                nodes[0].explain(error)

    spinner = threading.Thread(target=spin, daemon=True)
    spinner.start()
    ending.wait()
    # `ros2 launch` repeats a Ctrl-C that the terminal has already delivered.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for node in nodes:
        node.stop()
    spinning.clear()
    executor.wake()
    spinner.join(timeout=2.0)
    for node in nodes:
        node.destroy_node()
    rclpy.try_shutdown()
    return 0
