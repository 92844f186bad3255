"""Several recordings make one run: coverage adds up, and a later one verifies a removal."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy.spatial.transform import Rotation

import hemap
from hemap_bringup.cli import main
from hemap_bringup.jobs.sources import placed_views
from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import merge
from hemap_common.sensors.camera import Camera, CameraSettings
from hemap_estimation.recordings.readers.opening import open_recording
from hemap_estimation.run import RunWriter

CAMERA = Camera.from_fov(212, 120, 1.5, 1.0)
MOUNT = CameraSettings(height=0.35, pitch=0.5).base_from_camera()
DRILL, NUT, FAR = (1.1, 1.1, 0.04), (1.0, 0.45, 0.04), (2.5, 0.75, 0.04)
NEAR_ROOM = [(0.3, 0.75, 0), (0.5, 0.9, 0.3), (0.6, 0.6, 0.6), (0.5, 0.6, -0.4), (0.6, 0.9, -0.7)]
FAR_ROOM = [(1.2, 0.75, 0), (1.7, 0.75, 0), (1.9, 0.6, 0.2), (2.0, 0.9, -0.2)]
AROUND_DRILL = [(0.6, 1.1, 0), (0.7, 0.8, 0.6), (1.1, 0.6, 1.57), (0.65, 1.25, -0.3)]


def command(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(scope="module")
def site(two_rooms, tmp_path_factory):
    return hemap.save_site(two_rooms, tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def record(two_rooms, tmp_path_factory):
    """Writes a TUM folder of exact depth images, with cubes of 8 cm at these places."""

    def write(cubes, poses, began=0.0, map_from_recorded=np.eye(4)):  # noqa: B008
        folder, lines = tmp_path_factory.mktemp("recording"), {}
        world = merge([two_rooms.surface, *(box(centre, [0.08] * 3) for centre in cubes)])
        for number, pose in enumerate(poses):
            camera = Pose2D(*pose).matrix() @ MOUNT
            depth = np.nan_to_num(world.render(CAMERA, camera).distance, posinf=0)
            Image.fromarray(np.rint(5000 * depth).astype(np.uint16)).save(folder / f"{number}.png")
            camera = np.linalg.inv(map_from_recorded) @ camera
            values = *camera[:3, 3], *Rotation.from_matrix(camera[:3, :3]).as_quat()
            lines[f"{began + number} {number}.png"] = " ".join(map(str, [began + number, *values]))
        (folder / "depth.txt").write_text("\n".join(lines))
        (folder / "groundtruth.txt").write_text("\n".join(lines.values()))
        matrix = [CAMERA.fx, 0, CAMERA.cx, 0, CAMERA.fy, CAMERA.cy, 0, 0, 1]
        size = {"image_width": CAMERA.width, "image_height": CAMERA.height}
        (folder / "camera.yaml").write_text(json.dumps(size | {"camera_matrix": {"data": matrix}}))
        return folder

    return write


@pytest.fixture(scope="module")
def monday(site, record, tmp_path_factory):
    """A run of one visit, which found the drill."""
    recording = record([DRILL], NEAR_ROOM, began=1.7e9)
    return hemap.detect(site, recording, tmp_path_factory.mktemp("run"), asset="WBT 3P")


@pytest.fixture
def run(monday, tmp_path):
    return shutil.copytree(monday.folder, tmp_path / "run")


def places(run):
    return np.array(sorted(finding.position.tolist() for finding in run.findings))


def test_two_halves_give_what_the_whole_does_in_either_order(site, record, tmp_path):
    """The halves share no frame, and each has views of the drill and the nut."""
    poses, cubes = NEAR_ROOM + FAR_ROOM, [DRILL, NUT, FAR]
    whole = hemap.detect(site, record(cubes, poses), tmp_path / "whole")
    halves = record(cubes, poses[:3]), record(cubes, poses[3:])
    for name, order in (("ab", halves), ("ba", halves[::-1])):
        command("detect", site, *order, "--out", tmp_path / name)
        run = hemap.read_run(tmp_path / name)
        assert places(run) == pytest.approx(places(whole), abs=0.02) and len(run.findings) == 3
        assert run.coverage == pytest.approx(whole.coverage, abs=0.005)
        assert run.visits[0].belief.coverage < 0.85 * whole.coverage
        assert all(finding.photos for finding in run.findings) and run.progress.used == len(poses)


def test_from_a_first_visit_through_removal_and_a_second_to_ready_to_close(site, record, run):
    assert "Debris not yet removed: 1" in command("mark", run, "--debris", 1, "--work-order", "17")
    assert "not yet seen bare: 1" in command("mark", run, "--removed", 1, "--sign", "Ann")
    output = command("detect", site, record([], FAR_ROOM), "--out", run, "--add")
    assert "not yet seen bare: 1" in output and "Ann" in output and "is void" in output
    output = command("detect", site, record([], AROUND_DRILL), "--out", run, "--add")
    assert "seen bare in visit 3" in output and "Do not close: WBT 3P" in output
    (drill,) = json.loads((run / "findings.json").read_text())["findings"]
    assert (drill["number"], drill["state"], drill["bare_in"]) == (1, "verified", 3)
    assert (run / drill["photos"][0]).exists() and hemap.read_run(run).area_under_findings < 0.005

    # The two rooms look alike, and the frames have left some of the floor unseen.
    assert list(hemap.decide(run).document()["open_items"]) == ["doubts", "surface"]
    signed = "--sign", "Ann", "--countersign", "Bo", "--exit-code"
    output = command("mark", run, "--checked", "all", "--rule-out", "all", *signed)
    assert output.startswith("Ready to close: WBT 3P. Signed by Ann")
    assert "It says: Ready to close" in command("verify", run)


def test_a_later_visit_finds_what_was_left_on_cleared_surface_or_never_removed(site, record, run):
    before = hemap.mark(run, removed=[1])
    under_nut = np.linalg.norm(before.plan.cloud.points - (*NUT[:2], 0), axis=1) < 0.04
    assert before.belief.cleared[under_nut].all()
    after = hemap.detect(site, record([DRILL, NUT], NEAR_ROOM), run, add=True)
    drill, nut = after.findings
    assert (drill.state, nut.state) == ("debris", "open") and "Visit 2" in drill.disposition.notice
    assert (
        nut.position == pytest.approx(NUT, abs=0.03) and not after.belief.cleared[under_nut].any()
    )


def test_a_recording_from_before_the_tool_was_left_verifies_nothing(site, record, run):
    hemap.mark(run, removed=[1])
    earlier = hemap.detect(site, record([], AROUND_DRILL, began=1.6e9), run, add=True)
    assert earlier.findings[0].state == "removed"


def test_a_visit_that_does_not_belong_leaves_the_run_as_it_was(site, record, run, monday, tmp_path):
    recording, add = record([], FAR_ROOM), ("--out", run, "--add")
    (config := tmp_path / "c.yaml").write_text("detector: {cleared_size: 0.1}")
    for arguments, words in [
        ((*add, "--asset", "WBT 3S"), "a run of its own"),
        ((*add, "--config", config), "cleared_size"),
        ((*add, "--opening", "hatch"), "'H2', 'O1'"),
        ((*add, "--opening", "O1", "--start", 1, 1, 0), "only one of"),
        ((*add, "--camera", 9, 9, 9, 0, 0), "first frame does not fit"),
        ((*add, "--force"), "Drop --force"),
        ((tmp_path / "missing", *add), "missing"),
        (("--out", run), "--add"),
        (("--out", tmp_path / "typo", "--add"), "no run to add"),
    ]:
        assert words in command("detect", site, recording, *arguments, status=2)
    assert "visit 1 of" in command("detect", site, monday.manifest.source["recording"], *add)
    assert hemap.read_run(run).review.evidence == monday.review.evidence

    askew = record([], NEAR_ROOM, map_from_recorded=Pose2D(0.4, 0.3, 0.7).matrix(0.2))
    assert "do not fit" in command("detect", site, askew, *add, status=2)
    after = hemap.read_run(run)
    assert after.complete and (after.coverage, len(after.findings)) == (monday.coverage, 1)
    assert "Visit 2 is not valid" in (run / "report.html").read_text("utf-8")


def test_visits_that_are_written_at_once_all_count(site, record, run):
    recordings = record([FAR], FAR_ROOM), record([NUT], NEAR_ROOM[2:])
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda own: hemap.detect(site, own, run, add=True), recordings))
    found = hemap.read_run(run)
    assert places(found) == pytest.approx(np.array([NUT, DRILL, FAR]), abs=0.03)
    assert [own.number for own in found.findings] == [1, 2, 3] and found.complete


def test_a_robots_visit_and_a_hands_add_up_and_a_hand_check_keeps_its_place(site, record, tmp_path):
    robot = hemap.detect(site, record([DRILL], NEAR_ROOM), tmp_path, carrier="robot")
    robot = hemap.mark(robot, checked=[robot.check_areas[0].label])
    both = hemap.detect(site, record([FAR], FAR_ROOM), tmp_path, add=True, carrier="free")
    assert both.plan.cloud.whole and not robot.plan.cloud.whole and len(both.findings) == 2
    assert both.account.cleared > robot.account.cleared + 0.5
    before, after = (
        own.upward_surface.points[next(iter(own.hand_checked.values()))] for own in (robot, both)
    )
    assert np.array_equal(before, after) and hemap.write_report(both).exists()


def test_an_interrupted_visit_goes_on_to_the_same_result(site, record, run, tmp_path, monkeypatch):
    recording, update = record([DRILL, FAR], FAR_ROOM), RunWriter.update
    unbroken = hemap.detect(site, recording, shutil.copytree(run, tmp_path / "whole"), add=True)

    def interrupted(writer, view):
        update(writer, view)
        if view.frame.stamp == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(RunWriter, "update", interrupted)
        output = command("detect", site, recording, "--out", run, "--add", status=1)
    assert "The inspection: incomplete" in output
    first = unbroken.manifest.source["recording"]
    resumed = hemap.detect(site, [first, recording], run, resume=True)
    assert resumed.complete and len(resumed.visits) == 2
    assert np.array_equal(resumed.areas, unbroken.areas)
    assert np.array_equal(places(resumed), places(unbroken))


@pytest.mark.parametrize(
    "start",
    [("--opening", "O1"), ("--camera", 1.55, 0.8, 0.3, 0.35, 0.4), ("--start", 1.6, 0.75, 0.25)],
    ids=lambda start: start[0],
)
def test_poses_in_a_frame_of_their_own_are_placed_by_a_start(site, record, tmp_path, start):
    """The rooms look alike from the doorway, so either will do for an opening."""
    poses = [(1.55, 0.78, 0.3), (1.7, 0.75, 0), *FAR_ROOM[2:]]
    recording = record([FAR], poses, map_from_recorded=Pose2D(5, -3, 2).matrix(1))
    command("detect", site, recording, "--out", tmp_path, *start)
    run = hemap.read_run(tmp_path)
    (found,) = places(run)
    if start[0] == "--opening" and found[0] < 1.5:
        assert run.progress.look_alikes
        found[:2] = (3, 1.5) - found[:2]
    assert found == pytest.approx(FAR, abs=0.03) and run.progress.used == 4


def test_given_poses_that_are_close_in_time_tell_the_cameras_speed(record):
    folder = record([], [(0.3, 0.75, 0), (0.4, 0.75, 0), (0.6, 0.75, 0)])
    for path in (folder / "depth.txt", folder / "groundtruth.txt"):
        path.write_text(path.read_text().replace("\n1.0 ", "\n0.25 "))
    views = placed_views(open_recording(folder), None, True)
    assert [view.speed for view in views] == pytest.approx([0, 0.4, 0])


def test_a_fleet_gives_each_tanks_newest_decision_and_keeps_names_as_text(run, tmp_path):
    closed, sister = (shutil.copytree(run, tmp_path / name) for name in ("closed #1", "sister"))
    nasty = '=1+1;<img src=x onerror="1">'
    for folder, changes in (closed, {"started": "2099-01-01T00:00:00"}), (sister, {"asset": nasty}):
        manifest = json.loads((folder / "run.json").read_text())
        (folder / "run.json").write_text(json.dumps(manifest | changes))
    hemap.mark(closed, verified=[1], checked=["all"], rule_out=["all"], sign="Ann")
    output = command("fleet", closed, sister, run, "--out", tmp_path, "--exit-code", status=3)
    assert output.startswith("1 of 2 tanks ready to close")
    blocked, ready = csv.DictReader((tmp_path / "fleet.csv").read_text("utf-8").splitlines())
    assert (blocked["asset"], blocked["decision"]) == (f"'{nasty}", "Do not close")
    assert "Open findings: 1" in blocked["open_items"] and blocked["date"].startswith("2023-11-1")
    assert (ready["asset"], ready["decision"], ready["open_items"]) == (
        "WBT 3P",
        "Ready to close",
        "",
    )
    page = (tmp_path / "fleet.html").read_text("utf-8")
    assert 'href="./closed%20%231/report.html"' in page and "<img" not in page
    assert hemap.fleet([closed, run], tmp_path).ready
