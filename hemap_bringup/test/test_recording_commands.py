import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from hemap_bringup.cli import main
from hemap_common.geometry.poses import Pose2D
from hemap_common.sensors.camera import Camera, CameraSettings
from hemap_estimation.recordings.readers.tum import TumRecording
from hemap_estimation.run import read_run
from hemap_site.store import load_site, save_site


def hemap(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def results(run):
    return json.loads((run / "findings.json").read_text())


def positions(run):
    return np.reshape([finding["position"] for finding in results(run)["findings"]], (-1, 3))


@pytest.fixture(scope="module")
def rooms(two_rooms, tmp_path_factory):
    return save_site(two_rooms, tmp_path_factory.mktemp("rooms"))


@pytest.fixture(scope="module")
def frames(simulated_frames):
    return simulated_frames


@pytest.fixture(scope="module")
def whole_run(rooms, frames, tmp_path_factory):
    run = tmp_path_factory.mktemp("whole") / "run"
    result = hemap("detect", rooms, frames, "--out", run)
    assert result.exit_code == 0, result.output
    assert positions(run)[:, :2] == pytest.approx(np.array([[1.1, 0.3]]), abs=0.05)
    return run


def test_the_four_tools_are_found(paper_site, shared, tmp_path):
    tank, run = save_site(paper_site, tmp_path / "tank"), tmp_path / "run"
    frames = shared / "recordings/tank_depth"
    assert hemap("detect", tank, frames, "--out", run, "--pose-sigma", 0.02, 0.015).exit_code == 0
    tools = json.loads((shared / "recordings/tank_depth.truth.json").read_text())
    distances = cdist([tool["centre"] for tool in tools], positions(run))
    assert distances.min(axis=1).max() < 0.35
    assert distances.shape[1] <= 5


def test_an_interrupted_run_resumes_to_the_same_result(
    rooms, frames, whole_run, tmp_path, monkeypatch
):
    load = TumRecording._frame

    def load_or_interrupt(recording, stamp):
        if recording.position == 12:
            raise KeyboardInterrupt
        return load(recording, stamp)

    arguments = "detect", rooms, frames, "--out", tmp_path / "run"
    with monkeypatch.context() as patch:
        patch.setattr(TumRecording, "_frame", load_or_interrupt)
        assert hemap(*arguments).exit_code == 1
    assert "--resume" in hemap(*arguments).output
    assert hemap(*arguments, "--resume").exit_code == 0
    assert results(tmp_path / "run")["coverage"] == results(whole_run)["coverage"]
    np.testing.assert_allclose(positions(tmp_path / "run"), positions(whole_run))


def test_poses_in_the_body_frame_fail_loudly(rooms, frames, tmp_path):
    poses = np.loadtxt(frames / "groundtruth.txt")
    optical_from_body = Rotation.from_matrix([[0, -1, 0], [0, 0, -1], [1, 0, 0]])
    poses[:, 4:] = (Rotation.from_quat(poses[:, 4:]) * optical_from_body).as_quat()
    np.savetxt(tmp_path / "body.txt", poses)
    result = hemap(
        "detect", rooms, frames, "--out", tmp_path / "run", "--trajectory", tmp_path / "body.txt"
    )
    assert result.exit_code == 2
    assert "24 of 24 frames do not fit" in result.output and "optical frame" in result.output
    assert results(tmp_path / "run")["coverage"] == 0


def test_a_recording_of_another_site_fails_loudly(builtin_site, frames, tmp_path):
    tank = save_site(builtin_site, tmp_path / "tank")
    result = hemap("detect", tank, frames, "--out", tmp_path / "run")
    assert result.exit_code == 2
    assert frames.name in result.output and "do not fit" in result.output


def test_bad_input_leaves_no_folder(rooms, tmp_path):
    (bag := tmp_path / "junk.mcap").write_bytes(b"not a bag" * 20)
    for arguments in ("detect", rooms, bag), ("survey", bag):
        result = hemap(*arguments, "--out", tmp_path / "out")
        assert result.exit_code == 2 and "junk.mcap: the bag is damaged" in result.output
        assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def mission(rooms, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    result = hemap(
        "simulate",
        rooms,
        "--out",
        folder / "run",
        "--steps",
        2,
        "--seed",
        3,
        "--record",
        folder / "bag",
    )
    assert result.exit_code == 0, result.output
    return folder


@pytest.mark.long
def test_a_replayed_mission_finds_the_same_objects(rooms, mission, tmp_path):
    result = hemap("detect", rooms, mission / "bag", "--out", tmp_path / "run")
    assert result.exit_code == 0, result.output
    live, replayed = positions(mission / "run"), positions(tmp_path / "run")
    assert len(live) == len(replayed) > 0
    assert cdist(live, replayed).min(axis=1).max() < 0.03
    assert all(finding["photos"] for finding in results(tmp_path / "run")["findings"])


@pytest.mark.long
def test_a_bag_with_no_map_frame_is_placed_from_a_camera_pose(two_rooms, rooms, mission, tmp_path):
    x, y, yaw = two_rooms.start
    pose = "--camera", x + 0.1, y - 0.05, 0.25, yaw + 0.08, 0.2
    (config := tmp_path / "c.yaml").write_text("colour: {enabled: false}")
    result = hemap(
        "detect", rooms, mission / "bag", "--out", tmp_path / "run", "--config", config, *pose
    )
    assert "tracked on the model by odometry" in result.output
    assert cdist(positions(tmp_path / "run"), positions(mission / "run")).min(axis=1).max() < 0.05


@pytest.mark.long
def test_a_survey_of_a_bag_maps_its_tags(two_rooms, mission, tmp_path):
    (config := tmp_path / "coarse.yaml").write_text("survey: {voxel: 0.04, height: 0.4}")
    start = "--start", *two_rooms.start
    result = hemap(
        "survey", mission / "bag", "--out", tmp_path / "site", "--config", config, *start
    )
    assert result.exit_code == 0, result.output
    listed = {tag.id: tag.map_from_tag[:3, 3] for tag in two_rooms.tags.tags}
    tags = load_site(tmp_path / "site").tags.tags
    assert len(tags) >= 2
    assert max(np.linalg.norm(tag.map_from_tag[:3, 3] - listed[tag.id]) for tag in tags) < 0.06


@pytest.mark.long
def test_a_wrong_tag_size_is_put_right_with_a_warning(two_rooms, mission, tmp_path):
    with_border = replace(two_rooms, tags=replace(two_rooms.tags, size=0.2))
    site = save_site(with_border, tmp_path / "site")
    result = hemap("detect", site, mission / "bag", "--out", tmp_path / "run")
    assert result.exit_code == 0, result.output
    live, replayed = positions(mission / "run"), positions(tmp_path / "run")
    assert len(live) == len(replayed) and cdist(live, replayed).min(axis=1).max() < 0.03
    (warning,) = read_run(tmp_path / "run").progress.warnings
    assert float(warning.split("size of ")[1].split()[0]) == pytest.approx(0.16, abs=0.003)
    assert "tag size of 0.1" in (tmp_path / "run/report.html").read_text()


def download(folder, site, units, recorded_from_map):
    """A TUM folder with no calibration. Returns the arguments that open it."""
    camera, lines = Camera(160, 90, 80, 80, 79.5, 44.5), []
    for n in range(3):
        pose = Pose2D(0.6, 0.6, 2.0 * n).matrix() @ CameraSettings().base_from_camera()
        depth = np.nan_to_num(site.surface.render(camera, pose).distance, posinf=0)
        Image.fromarray(np.rint(depth * units).astype(np.uint16)).save(folder / f"{n}.png")
        turn = recorded_from_map * Rotation.from_matrix(pose[:3, :3])
        lines.append([n, *recorded_from_map.apply(pose[:3, 3]), *turn.as_quat()])
    np.savetxt(folder / "groundtruth.txt", lines)
    (folder / "depth.txt").write_text("0 0.png\n1 1.png\n2 2.png\n")
    return folder, "--intrinsics", 80, 80, 79.5, 44.5


@pytest.mark.parametrize("units", [1000, 4000, 10_000, 6550])
def test_the_depth_scale_that_would_fit_is_suggested(two_rooms, rooms, tmp_path, units):
    given = download(tmp_path, two_rooms, units, Rotation.identity())
    for command, *out in (
        ("detect", "--out", tmp_path / "run"),
        ("audit", "--plot", tmp_path / "a.png"),
    ):
        result = hemap(command, rooms, *given, *out)
        assert result.exit_code == 2 and f"give --depth-scale {units}." in result.output
    result = hemap("detect", rooms, *given, "--out", tmp_path / "again", "--depth-scale", units)
    assert result.exit_code == 0 and results(tmp_path / "again")["coverage"] > 0.05


@pytest.mark.parametrize(("up", "degrees"), [("y", -90), ("-y", 90), ("-z", 180)])
def test_poses_with_another_axis_up_are_turned(two_rooms, rooms, tmp_path, up, degrees):
    given = download(tmp_path, two_rooms, 5000, Rotation.from_euler("x", degrees, degrees=True))
    result = hemap("detect", rooms, *given, "--out", tmp_path / "run")
    assert result.exit_code == 2 and "--depth-scale" not in result.output
    result = hemap("detect", rooms, *given, "--out", tmp_path / "again", "--up", up)
    assert result.exit_code == 0 and read_run(tmp_path / "again").progress.used == 3
