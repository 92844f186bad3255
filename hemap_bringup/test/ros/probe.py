"""A node for tests to watch and call the others with."""

import threading
import time
from collections import deque

import rclpy
from launched import check_launches
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.executors import SingleThreadedExecutor

from hemap_common.ros.clients import ActionCaller, ServiceCaller, wait_until

PATIENCE = 120.0


def eventually(ready, what, timeout=PATIENCE):
    assert wait_until(ready, timeout, check_launches), f"Waited {timeout} s in vain for {what}."
    return ready()


class Heard(deque):
    """The latest messages of a topic."""

    def last(self, accept=lambda message: True, timeout=PATIENCE):
        eventually(lambda: self and accept(self[-1]), "a message", timeout)
        return self[-1]

    def next(self):
        before = self[-1] if self else None
        return self.last(lambda message: message is not before)


class Probe:
    def __init__(self, namespace=""):
        self.node = rclpy.create_node(f"probe_{time.monotonic_ns()}", namespace=namespace)
        self._callers = {}
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._running = True
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._running = False
        self._executor.wake()
        self._thread.join()
        self.node.destroy_node()

    def listen(self, kind, topic, qos=10):
        heard = Heard(maxlen=500)
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        return heard

    def publisher(self, kind, topic):
        """One that is already heard."""
        publisher = self.node.create_publisher(kind, topic, 1)
        eventually(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def call(self, service, name, **fields):
        caller = self._caller(ServiceCaller, service, name)
        return caller(PATIENCE, check_launches, **fields)

    def act(self, action, name, timeout=PATIENCE, **fields):
        """The result of a goal, whatever its status."""
        caller = self._caller(ActionCaller, action, name)
        return caller(action.Goal(**fields), timeout, check_launches).result

    def transition(self, node, name):
        """Returns whether it succeeded."""
        self.wait_for_service(f"{node}/change_state")
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
        return self.call(ChangeState, f"{node}/change_state", transition=transition).success

    def wait_for_service(self, name):
        name = self.node.resolve_service_name(name)
        eventually(lambda: name in dict(self.node.get_service_names_and_types()), name)

    def _caller(self, kind, interface, name):
        if name not in self._callers:
            self._callers[name] = kind(self.node, interface, name)
        return self._callers[name]

    def _spin(self):
        while self._running:
            self._executor.spin_once(timeout_sec=0.5)
