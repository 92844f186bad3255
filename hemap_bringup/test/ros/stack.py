"""A running sim.launch.py, as the system tests see it."""

import math
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from probe import PATIENCE, Probe, eventually
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hemap_common.ros.geometry import planar_pose, seconds
from hemap_common.ros.node import LATCHED
from hemap_interfaces.action import Inspect
from hemap_interfaces.msg import MissionStatus, Truth

SPEED = 4.0
MATCH_RADIUS = 0.35


def simulation(**arguments):
    """sim.launch.py, with no mission of its own."""
    return include("sim", **{"speed": SPEED, "start_mission": False, **arguments})


def include(name, **arguments):
    file = Path(get_package_share_directory("hemap_bringup"), f"launch/{name}.launch.py")
    return IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(file)),
        launch_arguments=[(name, str(value)) for name, value in arguments.items()],
    )


class Stack(Probe):
    def __init__(self, namespace=""):
        super().__init__(namespace)
        self.truth = self.listen(Truth, "simulator/truth", LATCHED)
        self.status = self.listen(MissionStatus, "hemap/mission", LATCHED)

    def inspect(self, out, timeout=900, **fields):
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

    def command(self, *arguments):
        """Run the `mission` command."""
        program = Path(get_package_prefix("hemap_bringup"), "lib/hemap_bringup/mission")
        command = [program, "--namespace", self.node.get_namespace(), *map(str, arguments)]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=PATIENCE, check=False
        )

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
