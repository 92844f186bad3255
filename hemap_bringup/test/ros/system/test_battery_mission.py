"""A battery that drains in minutes, in the built-in tank."""

import math

from sensor_msgs.msg import BatteryState
from stack import MISSION_TIME, Stack, simulation
from std_msgs.msg import Float32

from hemap_bringup.report.verdict import judge
from hemap_estimation.run import read_run


def test_the_robot_is_home_before_the_cut_off_and_resumes_after_a_charge(
    ros, builtin_site, tmp_path
):
    out = tmp_path / "run"
    with simulation(objects="none", battery_runtime=240), Stack() as stack:
        gauge = stack.listen(BatteryState, "battery_state")
        charger = stack.publisher(Float32, "simulator/charge")
        stack.status.last(timeout=300)
        charger.publish(Float32(data=1.0))
        gauge.last(lambda now: now.percentage > 97)
        result = stack.inspect(out, coverage_goal=0.9)
        lowest = min(state.percentage for state in list(gauge))
        print(f"Home with {lowest:.1f}% of the charge, and {result.coverage:.1%} cleared")
        assert (result.error_code, result.reason) == (result.BATTERY_LOW, "battery low")
        assert math.dist(stack.pose()[:2], builtin_site.start[:2]) < 0.15
        assert lowest > 28 and result.coverage > 0.2
        assert judge(read_run(out)).level == "incomplete"

        stack.node.create_timer(1.0, lambda: charger.publish(Float32(data=1.0)))
        gauge.last(lambda now: now.percentage > 97)
        resumed = stack.command("start", "--out", out, "--resume", timeout=MISSION_TIME)
        assert resumed.returncode == 0, resumed.stderr
        assert stack.mishaps() == (0, 0, 0)
    run = read_run(out)
    assert run.complete and run.manifest.reason == "coverage goal reached"
