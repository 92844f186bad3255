"""Two small rooms with a plank in the door between them, and each node in a process of its own."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from stack import Stack, simulation, with_parameters

from hemap_bringup.report.verdict import judge
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.run import read_run
from hemap_site.store import save_site

START = Pose2D(0.45, 0.75, math.pi)


@pytest.fixture(scope="module")
def blocked_rooms(two_rooms, plank_in_the_door, tmp_path_factory):
    """The robot starts with its back to the plank. Like a released one, its file has no filters."""
    folder = tmp_path_factory.mktemp("turned")
    site = save_site(replace(two_rooms, start=START), folder / "site")
    file = with_parameters(folder, velocity_smoother=None, collision_monitor=None)
    with simulation(site=site, objects=plank_in_the_door, respawn=False, params_file=file) as it:
        yield it


@pytest.fixture(scope="module")
def watched(ros, blocked_rooms):
    with Stack() as stack:
        yield stack


def test_what_a_blocked_passage_cuts_off_is_reported(stack, tmp_path):
    tree = Path(__file__).with_name("try_the_door.xml")
    result = stack.inspect(tmp_path / "run", steps=2, behavior_tree=str(tree))
    assert result.error_code == result.NONE, result.error_msg
    assert result.not_inspected == ["2"]
    assert stack.score(result.findings) == (1, 1, 0)
    assert stack.mishaps() == (0, 0, 0)
    assert math.dist(stack.pose()[:2], START[:2]) < 0.15
    assert "cut off region 2" in Path(result.report).read_text()


def test_without_respawning_a_killed_detector_ends_the_mission(stack, blocked_rooms, tmp_path):
    mission = stack.begin(tmp_path / "run")
    blocked_rooms.nodes()["detector"].kill()
    result = mission.result()
    assert result.error_code == result.NODE_LOST
    assert "hemap_detector" in result.error_msg
    assert stack.stands_still()
    assert judge(read_run(tmp_path / "run")).level == "incomplete"
    assert "hemap_detector" in Path(result.report).read_text()
