"""`hemap.detect` and `hemap survey` on recordings that have no poses and show no tag."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import hemap
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, difference, invert, perturb
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import merge
from hemap_common.sensors.camera import CameraSettings
from hemap_estimation.recordings.localisation.tracking import Tracking
from hemap_estimation.recordings.readers.opening import open_recording
from hemap_estimation.run.writer import RunWriter
from hemap_estimation.slam import SlamSettings
from hemap_sim.benchmarks.bays import BAY_LENGTH, bay_row
from hemap_sim.benchmarks.survey import simulate_survey
from hemap_sim.recorder import recording
from hemap_sim.scene.objects import make_debris
from hemap_sim.scene.shapes import TOOLS
from hemap_sim.sensors.rig import DEPTH_CAMERA, Sensors
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_site.cad.formats.stl import stl_bytes

BY_DEPTH = {"colour.enabled": False}
TOOL = make_debris(TOOLS[5], Pose2D(1.5, 0.9, 0.4), 0)


@pytest.fixture(scope="module")
def bare(builtin_site):
    return builtin_site.without_tags()


def held(share):
    """A camera that is carried forward, swung and tipped, from above the site's start."""
    height, pitch = 0.6 - 0.2 * share, 0.6 + 0.2 * math.sin(5 * share)
    mount = CameraSettings.model_construct(height=height, forward=0.0, pitch=pitch)
    stand = Pose2D(0.8 + 0.2 * share, 1.0 - 0.2 * share, 0.6 * math.sin(4 * share))
    return perturb(stand.matrix() @ mount.base_from_camera(), np.eye(6)[2] * 0.2 * share)


def line(stamp, pose):
    values = [stamp, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()]
    return " ".join(map(str, values)) + "\n"


def write_walk(folder, site, blind=()):
    """Thirty frames at 10 Hz. Returns their true poses by stamp."""
    sensors = Sensors(site.surface, [TOOL], site.tags, 1.0, np.random.default_rng(0))
    truth = {1 + number / 10: held(number / 30) for number in range(30)}
    for number, pose in enumerate(truth.values()):
        depth = sensors.depth(pose) * (number not in blind)
        Image.fromarray(np.rint(5000 * depth).astype(np.uint16)).save(folder / f"{number}.png")
    (folder / "depth.txt").write_text("".join(f"{s} {n}.png\n" for n, s in enumerate(truth)))
    camera = DEPTH_CAMERA
    matrix = [camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1]
    size = {"image_width": camera.width, "image_height": camera.height}
    (folder / "camera.yaml").write_text(json.dumps({**size, "camera_matrix": {"data": matrix}}))
    return truth


@pytest.fixture(scope="module")
def walk(bare, tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    return folder, write_walk(folder, bare)


def worst_error(views, truth):
    return max(np.abs(difference(v.map_from_camera, truth[v.frame.stamp])).max() for v in views)


@pytest.mark.parametrize("lines", [30, 1])
def test_a_folder_is_placed_from_drifting_odometry_or_from_one_rough_pose(
    bare, walk, lines, tmp_path
):
    folder, truth = walk
    first = perturb(truth[1.0], np.array([0.05, -0.05, 0.05, -0.05, 0.05, 0.05]))
    drifted = [
        line(stamp, perturb(first @ invert(truth[1.0]) @ pose, np.full(6, 0.02 * (stamp - 1))))
        for stamp, pose in truth.items()
    ]
    (folder / "odometry.txt").write_text("".join(drifted[:lines]))
    views = list(Tracking(open_recording(folder), bare, SlamSettings(), bare.start).views())
    assert len(views) > 10 and worst_error(views, truth) < 0.015
    (finding,) = hemap.detect(bare, folder, tmp_path / "run").findings
    assert math.dist(finding.position, TOOL.centre) < 0.1


def test_a_camera_with_no_pose_finds_its_own_height_and_tilt_above_the_start(bare, walk):
    folder, truth = walk
    (folder / "odometry.txt").write_text(line(1.0, truth[1.0]))
    frames = open_recording(folder)
    frames.start_pose = None  # As for a recording of the RealSense SDK.
    rough = Pose2D(0.88, 0.93, 0.1)
    assert worst_error(Tracking(frames, bare, SlamSettings(), rough).views(), truth) < 0.015
    with pytest.raises(InputError, match="--start X Y YAW"):
        next(Tracking(frames, bare, SlamSettings(), Pose2D(-5, -5, 3)).views())


def test_a_camera_that_was_blind_too_long_gives_no_more_evidence(bare, tmp_path):
    truth = write_walk(tmp_path, bare, blind=range(5, 25))
    (tmp_path / "depth.txt").write_text("".join(f"{1 + n * 0.5} {n}.png\n" for n in range(30)))
    (tmp_path / "odometry.txt").write_text(line(1.0, truth[1.0]))
    run = hemap.detect(bare, tmp_path, tmp_path / "run")
    assert run.progress.used <= 5 and "lost its place" in " ".join(run.progress.warnings)


def test_a_bag_of_a_carried_robot_is_used_only_where_its_place_is_confirmed(tmp_path, monkeypatch):
    site, settings = bay_row(6), Settings.profile("default", BY_DEPTH | {"mission.steps": 2})
    site = replace(site, start=site.start._replace(x=0.8 + 2 * BAY_LENGTH))
    trial = Trial(site, [], settings, 0)
    world, shifts = trial.world, iter([BAY_LENGTH])

    def carry():
        for shift in shifts:
            world.carry(world.true_pose._replace(x=world.true_pose.x + shift))

    frame, update, truth, used = world.frame, RunWriter.update, {}, []
    world.frame = lambda: truth.update({world.time: world.map_from_camera}) or frame()
    with recording(trial, settings, tmp_path / "bag", colour=False):
        trial.run(on_look=carry)
    monkeypatch.setattr(RunWriter, "update", lambda run, v: used.append(v) or update(run, v))
    run = hemap.detect(site, tmp_path / "bag", tmp_path / "run")
    assert run.progress.skipped["depth images whose place was not confirmed"] > 0
    assert not run.findings and run.progress.misfit == 0
    assert worst_error(used, truth) < 0.03
    # The live run goes back to a copy of its belief, so it can lose sound frames too.
    assert run.coverage > max(trial.detector.coverage() - 0.1, 0)


@pytest.mark.long
def test_a_space_is_surveyed_with_no_tags(bare):
    short = BY_DEPTH | {"mission.steps": 3, "survey.voxel": 0.03}
    site = simulate_survey(bare, Settings.profile("default", short), 0)
    points = site.patches.points[site.patches.inspectable] - [0, 0, site.floor_z]
    errors = np.linalg.norm(bare.surface.closest(points)[0] - points, axis=1)
    assert not site.tags.tags and site.floor_area > 3
    assert np.quantile(errors, 0.9) < 0.03


def test_a_camera_on_a_mast_clears_a_high_ledge_only_if_it_is_to_be_inspected(tmp_path):
    ledge = box((1.85, 0.75, 0.7), (0.3, 1.5, 0.02))
    walls = [box((x, 0.75, 0.6), (0.02, 1.5, 1.2)) for x in (0, 2)]
    walls += [box((1, y, 0.6), (2, 0.02, 1.2)) for y in (0, 1.5)]
    model = merge([box((1, 0.75, -0.01), (2, 1.5, 0.02)), ledge, *walls])
    (tmp_path / "room.stl").write_bytes(stl_bytes(model))
    (tmp_path / "room.yaml").write_text("{mesh: room.stl, camera: {height: 1.1, pitch: 0.6}}")
    low = hemap.build_site(tmp_path / "room.yaml", no_tags=True)
    assert low.upward_area.above_height == pytest.approx(0.29 * 1.48, rel=0.1) and not low.tags.tags

    high = hemap.build_site(tmp_path / "room.yaml", no_tags=True, inspect_height=0.9)
    high = hemap.load_site(hemap.save_site(high, tmp_path / "site"))
    assert (high.floor.inspect_height, high.upward_area.above_height) == (0.9, 0)
    mast = BY_DEPTH | {"camera.height": 1.1, "camera.pitch": 0.6, "mission.steps": 4}
    run = hemap.simulate(high, tmp_path / "run", objects="none", settings=mast)
    cloud = run.plan.cloud
    on_ledge = (np.abs(cloud.points[:, 2] - 0.71) < 0.005) & (cloud.normals[:, 2] > 0.9)
    assert run.belief.cleared[on_ledge].mean() > 0.5 and not run.findings


@pytest.mark.long
def test_the_drive_with_drifting_odometry_gives_its_four_tools(paper_site, shared, tmp_path):
    folder = shared / "recordings/as_built"
    run = hemap.detect(paper_site, folder / "drive", tmp_path / "run")
    for tool in json.loads((folder / "drive.truth.json").read_text()):
        assert min(math.dist(tool["centre"], found.position) for found in run.findings) < 0.25
    assert len(run.findings) <= 5
