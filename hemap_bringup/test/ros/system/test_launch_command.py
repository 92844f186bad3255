"""`ros2 launch` as a user runs it from a terminal."""

import math
import re
import signal

import pytest
from probe import eventually
from stack import Stack, simulation

import hemap
from hemap_estimation.run import read_run


def launch(**arguments):
    return simulation(start_mission=True, **arguments)


def test_the_launch_ends_by_itself_with_a_report(two_rooms_folder, tmp_path):
    with launch(
        site=two_rooms_folder, objects="none", time_budget=45, out=tmp_path / "run"
    ) as process:
        assert process.wait(300) == 0
    run = read_run(tmp_path / "run")
    assert run.complete and run.manifest.reason == "time budget used"
    assert run.coverage > 0.1 and not run.findings
    assert (run.folder / "report.html").is_file()


def test_the_bag_of_a_mission_replays_to_its_findings(
    two_rooms_folder, plank_in_the_door, tmp_path
):
    world = {"site": two_rooms_folder, "objects": plank_in_the_door, "namespace": "taped"}
    with launch(**world, steps=1, out=tmp_path / "run", bag=tmp_path / "bag") as process:
        assert process.wait(300) == 0
    hemap.detect(two_rooms_folder, tmp_path / "bag", out=tmp_path / "replay")
    live, replay = read_run(tmp_path / "run"), read_run(tmp_path / "replay")
    assert len(live.findings) == len(replay.findings) == 1
    assert math.dist(live.findings[0].position, replay.findings[0].position) < 0.1
    assert replay.coverage > 0.8 * live.coverage


def test_ctrl_c_leaves_a_report_and_no_process(ros, two_rooms_folder, tmp_path, capfd):
    arguments = {"site": two_rooms_folder, "objects": "none", "out": tmp_path / "run"}
    with launch(namespace="interrupted", **arguments) as process, Stack("interrupted") as stack:
        stack.status.last(lambda status: status.coverage > 0, timeout=300)
        stack.wait_for_speed()
        children = process.nodes()
        process.signal(signal.SIGINT)
        process.wait(60)
        eventually(lambda: not any(c.is_running() for c in children.values()), "their end", 2)
    run = read_run(tmp_path / "run")
    output = capfd.readouterr().out
    for name in ("simulator", "slam", "detector", "planner", "mission_server", "guard"):
        assert re.search(rf"\[{name}-\d+\]: process has finished cleanly", output), name
    assert "bt_navigator" in children and "SIGKILL" not in output
    assert not run.complete and run.coverage > 0
    assert (run.folder / "report.html").is_file()


def test_a_missing_site_is_refused_before_any_node_starts(capfd):
    with launch(site="no/such/site") as process:
        assert process.wait(120) != 0
    output = "".join(capfd.readouterr())
    assert "no/such/site" in output and "process started" not in output


def test_a_wait_ends_with_the_launch_that_it_waits_on():
    with launch(site="no/such/site"), pytest.raises(AssertionError, match="has ended with status"):
        eventually(lambda: False, "nothing")
