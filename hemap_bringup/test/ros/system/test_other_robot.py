"""A robot with no lidar, whose odometry's frame is not `odom`, needs no argument for either."""

import math
from pathlib import Path

from launched import Launched, launch, ros_arguments
from stack import SPEED, Stack


def test_its_mission_completes_and_the_report_names_the_missing_lidar(
    ros, two_rooms, two_rooms_folder, tmp_path
):
    robot = {"scan_rate": 0.0, "odom_frame": "wheels", "autostart": True, "bond": False}
    bridge = ros_arguments([], site=two_rooms_folder, objects="none", speed=SPEED, **robot)
    clock = {"use_sim_time": True, "time_scale": SPEED}
    with (
        Launched("ros2", "run", "hemap_sim", "simulator", *bridge),
        launch("inspection", site=two_rooms_folder, reliable_images=True, **clock),
        Stack() as stack,
    ):
        result = stack.inspect(tmp_path / "run", steps=2)
        assert result.error_code == result.NONE, result.error_msg
        assert result.coverage > 0.2 and stack.mishaps() == (0, 0, 0)
        assert math.dist(stack.pose()[:2], two_rooms.start[:2]) < 0.15
    assert "No lidar publishes" in Path(result.report).read_text()
