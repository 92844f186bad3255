from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from probe import Probe, eventually

from hemap_bringup.ros.health.watchdog import DETECTOR, PLANNER, Watchdog


def test_a_node_that_is_heard_but_answers_no_call_is_lost(ros, start_node, site_folder):
    beat = DiagnosticStatus(name=DETECTOR, values=[KeyValue(key="active", value="True")])
    planner = start_node("hemap_planner.ros.planner_node", site=site_folder, autostart=True)
    with planner, Probe("robot") as mission:
        watchdog = Watchdog(mission.node, 2.0, [PLANNER, DETECTOR])
        beats = mission.node.create_publisher(DiagnosticArray, "diagnostics", 10)
        mission.node.create_timer(0.2, lambda: beats.publish(DiagnosticArray(status=[beat])))
        expected = [f"{DETECTOR} is running, but does not answer calls."]
        assert eventually(lambda: list(map(str, watchdog.losses(2.0))) == expected, "one loss")
