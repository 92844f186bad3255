"""map -> odom while the SLAM and the detector are busy, in the worst case: one process."""

import gc
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from launched import Launched, ros_arguments
from probe import Probe, eventually
from tf2_msgs.msg import TFMessage

from hemap_common.ros.geometry import seconds
from hemap_interfaces.action import TakeLook
from hemap_interfaces.srv import OpenRun, SetRecording

POST_DATING = 0.5
DISCOVERY = 4.0
"""Fast DDS announces a process every 3 s. The first message to one may block for 0.33 s."""


@pytest.fixture
def slow_estimator(two_rooms_folder, request):
    """Its parameter is the seconds that each stage takes."""
    script = Path(__file__).with_name("slow_estimation.py")
    shared = {"site": two_rooms_folder, "autostart": True, "bond": False}
    world = ros_arguments(**shared, objects="none", step=0.05)
    own = ros_arguments(**shared, use_sim_time=True, settle_time=0.0, reliable_images=True)
    with (
        Launched("ros2", "run", "hemap_sim", "simulator", *world),
        Launched(sys.executable, script, request.param, *own),
    ):
        yield


@pytest.fixture
def no_collections():
    """A full collection halts this process for 0.15 s, which would count against the SLAM."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_collections")
@pytest.mark.parametrize("slow_estimator", [1], indirect=True)
def test_slow_stages_do_not_delay_the_transform(ros, slow_estimator, tmp_path):
    arrivals = {"odom": {}, "map": {}}

    def note(message):
        for transform in message.transforms:
            parent = transform.header.frame_id
            stamp = seconds(transform.header.stamp) - POST_DATING * (parent == "map")
            arrivals[parent][round(stamp, 3)] = time.monotonic()

    with Probe() as probe:
        probe.node.create_subscription(TFMessage, "/tf", note, 100)
        eventually(lambda: all(arrivals.values()), "both transforms")
        time.sleep(DISCOVERY)
        probe.call(OpenRun, "hemap/open_run", folder=str(tmp_path / "run"))
        began = time.monotonic()
        probe.call(SetRecording, "hemap/set_recording", recording=True)
        for _ in range(3):
            result = probe.act(TakeLook, "hemap/take_look")
            assert result.error_code == result.NONE and result.coverage > 0
        ended = time.monotonic()
        time.sleep(0.5)

    # From each odometry transform to the first correction that is at least as new.
    delays = {
        stamp: min(at for newer, at in arrivals["map"].items() if newer >= stamp) - arrival
        for stamp, arrival in arrivals["odom"].items()
        if began < arrival < ended
    }
    longest, lost = max(delays.values()), sorted(delays.keys() - arrivals["map"].keys())
    print(f"longest of {len(delays)} delays over {ended - began:.1f} s: {longest:.3f} s")
    print(f"It was at {max(delays, key=delays.get)}. No correction had these stamps: {lost}")
    assert ended - began > 6
    assert longest < 0.2


@pytest.mark.parametrize("slow_estimator", [6], indirect=True)
def test_a_solve_that_is_stuck_withholds_the_pose(ros, slow_estimator, tmp_path):
    with Probe() as probe:
        poses = probe.listen(PoseWithCovarianceStamped, "hemap/pose")
        poses.last()
        probe.call(OpenRun, "hemap/open_run", folder=str(tmp_path / "run"))
        probe.call(SetRecording, "hemap/set_recording", recording=True)
        probe.act(TakeLook, "hemap/take_look")
        poses.next()
    assert 2 < np.diff([seconds(pose.header.stamp) for pose in poses]).max() < 5
