"""A running sim.launch.py, as the system tests see it."""

import math
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml
from action_msgs.srv import CancelGoal
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from geometry_msgs.msg import Twist
from launched import launch
from probe import PATIENCE, Probe, eventually
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from std_srvs.srv import SetBool

from hemap_common.ros.geometry import planar_pose, seconds
from hemap_common.ros.node import LATCHED
from hemap_interfaces.action import Inspect
from hemap_interfaces.msg import MissionStatus, Truth

SPEED = 4.0
MATCH_RADIUS = 0.35
MAX_STOP = 0.25
"""Metres that the robot may go after a fault."""
CRUISING = 0.18
"""Metres a second, of the 0.2 at most."""
MISSION_TIME = 900.0
"""Seconds to wait for anything that takes a mission's steps."""


def simulation(**arguments):
    """sim.launch.py, with no mission of its own."""
    return launch("sim", **{"speed": SPEED, "start_mission": False, **arguments})


def shipped_parameters(node=None):
    """Those of one node, or the whole file."""
    shipped = Path(get_package_share_directory("hemap_bringup"), "params/nav2_params.yaml")
    sections = yaml.safe_load(shipped.read_text())
    return sections[node]["ros__parameters"] if node else sections


def with_parameters(folder, **nodes):
    """The shipped parameter file, with a section for each of `nodes`, or with none for None."""
    sections = shipped_parameters()
    sections |= {name: values and {"ros__parameters": values} for name, values in nodes.items()}
    kept = {name: section for name, section in sections.items() if section}
    (folder / "params.yaml").write_text(yaml.safe_dump(kept))
    return folder / "params.yaml"


def path_length(truths):
    places = [planar_pose(truth.pose)[:2] for truth in truths]
    return sum(math.dist(*pair) for pair in pairwise(places))


class Stopping:
    """The robot's true path since the last report before a fault."""

    def __init__(self, stack):
        self._stack, self._since = stack, seconds(stack.truth[-1].header.stamp)

    def distance(self, label):
        """Metres up to now."""
        return self._measure(label, self._truths())

    def distance_to_rest(self, label):
        """Metres until the robot first stood."""

        def rest():
            pairs = enumerate(pairwise(self._truths()), 1)
            return next((index for index, (a, b) in pairs if a.pose == b.pose), None)

        count = eventually(rest, "a stop")
        return self._measure(label, self._truths()[:count])

    def _truths(self):
        return [t for t in list(self._stack.truth) if seconds(t.header.stamp) >= self._since]

    def _measure(self, label, truths):
        print(f"{label}: stood after {path_length(truths):.3f} m")
        return path_length(truths)


class Stack(Probe):
    def __init__(self, namespace=""):
        super().__init__(namespace)
        self.truth = self.listen(Truth, "simulator/truth", LATCHED)
        self.status = self.listen(MissionStatus, "hemap/mission", LATCHED)
        self._commands = self.listen(Twist, "cmd_vel")
        self._silenced = set()

    @contextmanager
    def tidied(self):
        """For one test of several on a launch: however it ends, it leaves no mission or fault."""
        try:
            yield self
        finally:
            if self.status and self.status[-1].state != MissionStatus.IDLE:
                self.cancel()
                self.status.last(lambda now: now.state == now.IDLE)
            for sensor in list(self._silenced):
                self.switch(sensor, True)

    def switch(self, sensor, on):
        (self._silenced.discard if on else self._silenced.add)(sensor)
        self.call(SetBool, f"simulator/set_{sensor}", data=on)

    def cancel(self):
        self.call(CancelGoal, "hemap/inspect/_action/cancel_goal")

    def wait_for_speed(self):
        """Returns just after a report of the truth, with the robot at cruising speed."""
        commands = self._commands
        last = self.truth.next()
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            before, last = last, self.truth.next()
            period = seconds(last.header.stamp) - seconds(before.header.stamp)
            cruising = path_length([before, last]) > CRUISING * period
            if cruising and commands and commands[-1].linear.x > CRUISING:
                return
        raise AssertionError("The robot did not get up to speed.")

    def fault_at_speed(self, fault):
        self.wait_for_speed()
        stopping = Stopping(self)
        fault()
        return stopping

    def inspect(self, out, timeout=MISSION_TIME, **fields):
        self.status.last(timeout=300)
        return self.act(Inspect, "hemap/inspect", timeout, out=str(out), **fields)

    def begin(self, out, **fields):
        """Start a mission, and return its future once the robot is on the move."""
        future = ThreadPoolExecutor(1).submit(self.inspect, out, **fields)
        self.status.last(lambda now: future.done() or now.state == now.INSPECTING, timeout=300)
        here = self.pose()
        eventually(lambda: future.done() or math.dist(self.pose()[:2], here[:2]) > 0.1, "a drive")
        assert not future.done(), future.result()
        return future

    def command(self, *arguments, timeout=PATIENCE):
        """Run the `mission` command."""
        program = Path(get_package_prefix("hemap_bringup"), "lib/hemap_bringup/mission")
        command = [program, "--namespace", self.node.get_namespace(), *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)

    def pose(self):
        return planar_pose(self.truth.last().pose)

    def stands_still(self):
        """Whether the true pose stays the same for two simulated seconds."""
        time.sleep(0.3)
        first = self.truth.next()
        end = seconds(first.header.stamp) + 2
        return self.truth.last(lambda now: seconds(now.header.stamp) >= end).pose == first.pose

    def score(self, findings):
        """How many objects were found, how many there are, and how many findings are false."""
        objects = [(point.x, point.y, point.z) for point in self.truth.last().objects]
        places = [(f.position.x, f.position.y, f.position.z) for f in findings]
        near = cdist(np.reshape(objects, (-1, 3)), np.reshape(places, (-1, 3))) <= MATCH_RADIUS
        found = int(near[linear_sum_assignment(near, maximize=True)].sum())
        return found, len(objects), len(places) - found

    def mishaps(self):
        """Contacts with structure, contacts with objects, and passes the wrong way."""
        truth = self.truth.next()
        return truth.structure_contacts, truth.object_contacts, truth.wrong_way_passes
