"""A Nav2 that the user has set up or started, rightly and wrongly."""

import math
from contextlib import ExitStack, contextmanager

import pytest
from launched import Launched, ros_arguments
from stack import MAX_STOP, Stack, shipped_parameters, simulation, with_parameters
from std_msgs.msg import Bool

from hemap_bringup.ros.launching import adapted_parameters
from hemap_estimation.run import read_run

SPEED = 2.0
SERVERS = {
    "map_server": "nav2_map_server",
    "planner_server": "nav2_planner",
    "controller_server": "nav2_controller",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}


def assert_refused(stack, site, out, *words):
    result = stack.inspect(out)
    assert result.error_code == result.INVALID_INPUT, result.error_msg
    assert all(word in result.error_msg for word in words), result.error_msg
    assert not out.exists()
    assert math.dist(stack.pose()[:2], site.start[:2]) < 0.1


@contextmanager
def own_nav2(site_folder, folder, commands):
    """HEMaP with navigation:=false, and a Nav2 that sends its commands on the topic given."""
    values = {"use_sim_time": True, "yaml_filename": str(site_folder / "map.yaml")}
    file = adapted_parameters(with_parameters(folder), "", values, {}, SPEED)
    manager = ros_arguments(autostart=True, bond_timeout=0.0, node_names=list(SERVERS))
    with ExitStack() as running:
        for name, package in SERVERS.items():
            arguments = *ros_arguments([f"cmd_vel:={commands}"]), "--params-file", file
            running.enter_context(Launched("ros2", "run", package, name, *arguments))
        running.enter_context(
            Launched("ros2", "run", "nav2_lifecycle_manager", "lifecycle_manager", *manager)
        )
        running.enter_context(
            simulation(site=site_folder, objects="none", navigation=False, speed=SPEED)
        )
        yield running.enter_context(Stack())


def test_the_emergency_stop_holds_a_nav2_that_we_did_not_start(ros, two_rooms_folder, tmp_path):
    with own_nav2(two_rooms_folder, tmp_path, "cmd_vel_monitored") as stack:
        button = stack.publisher(Bool, "emergency_stop")
        stack.begin(tmp_path / "run")
        stopping = stack.fault_at_speed(lambda: button.publish(Bool(data=True)))
        assert "emergency stop" in stack.status.last(lambda now: now.state == now.PAUSED).message
        assert stack.stands_still()
        assert stopping.distance("emergency stop") < MAX_STOP


@pytest.mark.parametrize(
    ("commands", "words"),
    [("cmd_vel", "controller_server go straight to '/cmd_vel'"), ("to_mux", "No commands reach")],
)
def test_a_nav2_that_goes_round_the_guard_is_refused(
    ros, two_rooms, two_rooms_folder, tmp_path, commands, words
):
    with own_nav2(two_rooms_folder, tmp_path, commands) as stack:
        assert_refused(stack, two_rooms, tmp_path / "run", words)


def test_nav2s_stock_settings_are_named_before_the_robot_moves(
    ros, two_rooms, two_rooms_folder, tmp_path
):
    navigator, controller = map(shipped_parameters, ("bt_navigator", "controller_server"))
    navigator["default_server_timeout"] = 20
    controller["goal_checker_plugins"] = ["general_goal_checker"]
    controller["general_goal_checker"] = controller.pop("goal_checker")
    file = with_parameters(tmp_path, bt_navigator=navigator, controller_server=controller)
    with simulation(site=two_rooms_folder, objects="none", params_file=file), Stack() as stack:
        words = "default_server_timeout is 20 ms", "only: general_goal_checker"
        assert_refused(stack, two_rooms, tmp_path / "run", *words)


def test_a_base_frame_that_tf_lacks_is_named(ros, two_rooms, two_rooms_folder, tmp_path):
    file = with_parameters(tmp_path, hemap_mission={"startup_timeout": 10})
    arguments = {"site": two_rooms_folder, "params_file": file, "base_frame": "chassis"}
    with simulation(objects="none", **arguments), Stack() as stack:
        assert_refused(stack, two_rooms, tmp_path / "run", "robot_base_frame is 'chassis'")


def test_a_robot_with_no_base_link_completes_its_mission(
    ros, two_rooms, two_rooms_folder, tmp_path
):
    arguments = {"site": two_rooms_folder, "base_frame": "chassis", "robot_frame": "chassis"}
    with simulation(objects="none", **arguments), Stack() as stack:
        result = stack.inspect(tmp_path / "run", steps=2)
        assert result.error_code == result.NONE, result.error_msg
        assert result.coverage > 0.2 and not result.not_inspected
        assert math.dist(stack.pose()[:2], two_rooms.start[:2]) < 0.15

        # A tree of the user's may still rest on base_link.
        tree = tmp_path / "own.xml"
        tree.write_text("<root><BehaviorTree><RemovePassedGoals/></BehaviorTree></root>")
        refusal = stack.inspect(tmp_path / "other", behavior_tree=str(tree))
        assert "RemovePassedGoals's port robot_base_frame is 'base_link'" in refusal.error_msg


def test_a_robot_that_never_arrives_leaves_an_incomplete_run(ros, two_rooms_folder, tmp_path):
    file = with_parameters(tmp_path)
    # A robot this wide fits nowhere, so that Nav2 finds no path.
    wide = "footprint: '[[1, 1], [1, -1], [-1, -1], [-1, 1]]'\n      footprint_padding"
    file.write_text(file.read_text().replace("footprint_padding", wide))
    with simulation(site=two_rooms_folder, objects="none", params_file=file), Stack() as stack:
        result = stack.inspect(tmp_path / "run", steps=1)
        assert result.error_code == result.CANNOT_DRIVE, result.error_msg
    assert not read_run(tmp_path / "run").complete
