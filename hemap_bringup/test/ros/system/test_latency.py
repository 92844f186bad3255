"""map -> odom while the SLAM and the detector are busy, in the worst case: one process."""

import sys
import time
from pathlib import Path

import launch_pytest
import pytest
from launch import LaunchDescription
from launch_ros.actions import Node
from probe import Probe, eventually
from tf2_msgs.msg import TFMessage

from hemap_common.ros.geometry import seconds
from hemap_interfaces.action import TakeLook
from hemap_interfaces.srv import OpenRun, SetRecording

POST_DATING = 0.5


@launch_pytest.fixture
def slow_estimator(two_rooms_folder):
    shared = {"site": str(two_rooms_folder), "autostart": True, "bond": False}
    return LaunchDescription(
        [
            Node(
                package="hemap_sim",
                executable="simulator",
                parameters=[shared | {"objects": "none", "step": 0.05}],
            ),
            Node(
                executable=sys.executable,
                arguments=[str(Path(__file__).with_name("slow_estimation.py"))],
                parameters=[
                    shared | {"use_sim_time": True, "settle_time": 0.0, "reliable_images": True}
                ],
                output="screen",
            ),
            launch_pytest.actions.ReadyToTest(),
        ]
    )


@pytest.mark.launch(fixture=slow_estimator)
def test_slow_stages_do_not_delay_the_transform(ros, tmp_path):
    arrivals = {"odom": {}, "map": {}}

    def note(message):
        for transform in message.transforms:
            parent = transform.header.frame_id
            stamp = seconds(transform.header.stamp) - POST_DATING * (parent == "map")
            arrivals[parent][round(stamp, 3)] = time.monotonic()

    with Probe() as probe:
        probe.node.create_subscription(TFMessage, "/tf", note, 100)
        eventually(lambda: arrivals["map"], "map -> odom")
        probe.call(OpenRun, "hemap/open_run", folder=str(tmp_path / "run"))
        began = time.monotonic()
        probe.call(SetRecording, "hemap/set_recording", recording=True)
        for _ in range(3):
            result = probe.act(TakeLook, "hemap/take_look")
            assert result.error_code == result.NONE and result.coverage > 0
        ended = time.monotonic()
        time.sleep(0.5)

    # From each odometry transform to the first correction that is at least as new.
    delays = [
        min(at for newer, at in arrivals["map"].items() if newer >= stamp) - arrival
        for stamp, arrival in arrivals["odom"].items()
        if began < arrival < ended
    ]
    print(f"longest of {len(delays)} delays over {ended - began:.1f} s: {max(delays):.3f} s")
    assert ended - began > 6
    assert max(delays) < 0.2
