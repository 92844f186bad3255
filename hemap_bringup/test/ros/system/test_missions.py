"""Missions in the built-in tank, one after another on one launch, under a namespace."""

import json
import math
from pathlib import Path

import pytest
from nav2_msgs.srv import ManageLifecycleNodes
from nav_msgs.msg import Path as PathMessage
from stack import MISSION_TIME, Stack, simulation

from hemap_bringup.report.verdict import judge
from hemap_common.geometry.poses import Pose2D
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import goal_message
from hemap_estimation.run import read_run
from hemap_interfaces.action import NextRegion, TakeLook
from hemap_interfaces.msg import MissionStatus
from hemap_interfaces.srv import CheckPath

STEPS = 6


@pytest.fixture(scope="module")
def watched(ros):
    arguments = {"namespace": "robot1", "use_composition": True, "objects": "tools", "seed": 1}
    with simulation(**arguments), Stack("robot1") as stack:
        yield stack


@pytest.mark.parametrize("executive", ["tree", "python"])
def test_two_missions_in_a_row_each_find_the_objects(stack, executive, builtin_site, tmp_path):
    result = stack.inspect(tmp_path / "run", steps=STEPS, executive=executive)
    assert result.error_code == result.NONE, result.error_msg
    found, planted, false = stack.score(result.findings)
    print(f"{executive}: {found} of {planted} found, {false} false, {result.coverage:.1%} cleared")
    assert (found, false) == (planted, 0)
    assert stack.mishaps() == (0, 0, 0)
    assert math.dist(stack.pose()[:2], builtin_site.start[:2]) < 0.15

    run = read_run(tmp_path / "run")
    assert run.complete and run.progress.steps == STEPS
    assert run.progress.used > 3 * STEPS, "Frames taken on the move are missing."
    assert all(finding.photos for finding in run.findings)
    assert Path(result.report).stat().st_size > 10_000
    assert len(json.loads((run.folder / "findings.json").read_text())["findings"]) == found


def test_a_path_backwards_through_the_one_way_passage_is_refused(stack, builtin_site):
    graph = builtin_site.graph
    x, y, yaw = next(p.via for p in graph.passages if (p.target, p.source) not in graph.edges)
    steps = [
        Pose2D(x + d / 40 * math.cos(yaw), y + d / 40 * math.sin(yaw), 0) for d in range(-20, 20)
    ]
    poses = [goal_message(pose, "map") for pose in steps]
    assert stack.call(CheckPath, "hemap/check_path", path=PathMessage(poses=poses)).allowed
    assert not stack.call(
        CheckPath, "hemap/check_path", path=PathMessage(poses=poses[::-1])
    ).allowed


@pytest.mark.parametrize("executive", ["tree", "python"])
def test_cancelling_mid_drive_stops_the_robot_and_leaves_a_report(stack, executive, tmp_path):
    mission = stack.begin(tmp_path / "run", executive=executive)
    second = stack.inspect(tmp_path / "other")
    assert second.error_code == second.BUSY
    assert stack.command("cancel").returncode == 0
    result = mission.result()
    assert result.error_code == result.CANCELED
    assert stack.stands_still()
    assert judge(read_run(tmp_path / "run")).level == "incomplete"
    assert "cancelled" in Path(result.report).read_text()


def test_a_mission_is_paused_cancelled_and_resumed_with_its_belief(stack, tmp_path):
    mission = stack.begin(tmp_path / "run", steps=3, seed=7)
    assert stack.command("pause").returncode == 0
    stack.status.last(lambda status: status.state == MissionStatus.PAUSED)
    assert stack.stands_still()
    assert stack.command("resume").returncode == 0
    stack.status.last(lambda status: status.steps >= 1, MISSION_TIME)
    stack.command("cancel")
    first = mission.result()
    assert first.error_code == first.CANCELED

    resumed = stack.command("start", "--out", tmp_path / "run", "--resume", timeout=MISSION_TIME)
    assert resumed.returncode == 0, resumed.stderr
    run = read_run(tmp_path / "run")
    assert run.complete and (run.progress.steps, run.progress.resumes) == (3, 1)
    assert run.coverage >= first.coverage > 0
    assert "step count reached" in stack.command("watch").stdout


def test_goals_are_refused_while_inactive_and_served_after_reactivation(stack, tmp_path):
    def manage(command):
        return stack.call(
            ManageLifecycleNodes, "lifecycle_manager_hemap/manage_nodes", command=command
        )

    assert manage(ManageLifecycleNodes.Request.PAUSE).success
    with pytest.raises(Failure, match="refused the goal"):
        stack.inspect(tmp_path / "run")
    for action, name in [(NextRegion, "hemap/next_region"), (TakeLook, "hemap/take_look")]:
        with pytest.raises(Failure, match="refused the goal"):
            stack.act(action, name)
    assert not (tmp_path / "run").exists()

    assert manage(ManageLifecycleNodes.Request.RESUME).success
    result = stack.inspect(tmp_path / "run", coverage_goal=0.05)
    assert (result.error_code, result.reason) == (result.NONE, "coverage goal reached")


def test_a_tree_that_does_not_load_is_an_error(stack, tmp_path):
    (tmp_path / "tree.xml").write_text("<root><BehaviorTree><Dance/></BehaviorTree></root>")
    result = stack.inspect(tmp_path / "run", behavior_tree=str(tmp_path / "tree.xml"))
    assert result.error_code == result.TREE_FAILED
    assert not read_run(tmp_path / "run").complete


def test_a_silent_camera_is_named_and_nothing_is_called_clean(stack, tmp_path):
    mission = stack.begin(tmp_path / "during")
    stack.switch("camera", False)
    results = [mission.result(), stack.inspect(tmp_path / "before")]
    for result in results:
        assert result.error_code == result.CAMERA_SILENT
        assert "/robot1/camera/camera/depth/image_rect_raw" in result.error_msg
        assert "image_rect_raw" in Path(result.report).read_text()
        assert judge(read_run(Path(result.run))).level in ("incomplete", "invalid")
    assert results[1].coverage == 0
    assert stack.stands_still()
