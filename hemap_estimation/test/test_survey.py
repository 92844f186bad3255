from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, difference, perturb
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_common.sensors.camera import Camera, CameraSettings, depth_sigma
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import Frame, Photo, View
from hemap_estimation.recordings.depth_scale import ScaleCheck
from hemap_estimation.recordings.readers.opening import open_recording
from hemap_estimation.recordings.recording import Recording, Shot
from hemap_estimation.settings import EstimationSettings
from hemap_estimation.settings.recordings import RecordingSettings
from hemap_estimation.settings.survey import SurveySettings
from hemap_estimation.survey.floor import find_level
from hemap_estimation.survey.pipeline import survey_site
from hemap_estimation.survey.spec import survey_spec
from hemap_estimation.survey.tag_map import TagMap
from hemap_sim.scene.structure.paint import plate_picture
from hemap_sim.sensors.shading import albedo_of
from hemap_site.store import load_site, save_site
from hemap_site.tags.layout import Tag, TagLayout

CAMERA = Camera.from_fov(212, 120, 1.518, 1.012)
MOUNT = CameraSettings().base_from_camera()
FLOOR_Z = 0.4
COARSE = SurveySettings(voxel=0.03, height=0.45, max_range=1.2)


def camera_at(x, y, yaw):
    return Pose2D(x, y, yaw).matrix(FLOOR_Z) @ MOUNT


def frame_of(scene, pose, seed=0):
    depth = np.nan_to_num(scene.render(CAMERA, pose).distance, posinf=0)
    noise = np.random.default_rng(seed).normal(0, depth_sigma(depth, 1.0)) * (depth > 0)
    return Frame(float(seed), (depth + noise).astype(np.float32), CAMERA)


class Tour(Recording):
    """Four turns on the spot in the first room, with poses off by 5 mm and 0.005 rad."""

    def __init__(self, scene, stated=lambda pose: pose):
        super().__init__(Path("tour"), None)
        self._scene, self._stated = scene, stated
        spots = [(x, y) for x in (0.4, 1.0) for y in (0.4, 1.1)]
        self._poses = [
            camera_at(x, y, yaw + x + y) for x, y in spots for yaw in np.arange(8) * 0.785
        ]

    def __len__(self):
        return len(self._poses)

    def _shots(self):
        errors = np.random.default_rng(0).normal(0, 0.005, (len(self), 6))
        for n, pose in enumerate(self._poses):
            stated = self._stated(perturb(pose, errors[n]))
            yield Shot(float(n), stated, lambda n=n, pose=pose: frame_of(self._scene, pose, n))


def survey(tour, settings=COARSE):
    return survey_site(tour, survey_spec(tour.path), EstimationSettings(), settings, use_slam=False)


@pytest.fixture(scope="module")
def scene(two_rooms_surface):
    return Surface(two_rooms_surface.vertices + np.array([0, 0, FLOOR_Z]), two_rooms_surface.faces)


@pytest.fixture(scope="module")
def site(scene, tmp_path_factory):
    return load_site(save_site(survey(Tour(scene)), tmp_path_factory.mktemp("site")))


def findings(site, scene, poses):
    detector = make_detector(site, site.patches, EstimationSettings())
    for n, pose in enumerate(poses):
        detector.update(View(frame_of(scene, pose, 100 + n), pose, np.eye(6) * 1e-4))
    return detector.belief().findings


def test_the_mesh_is_light_and_lies_on_the_true_surface(site, scene):
    points = site.patches.points
    errors = np.linalg.norm(scene.closest(points)[0] - points, axis=1)
    assert np.quantile(errors, 0.95) < 0.006
    assert site.floor_z == pytest.approx(FLOOR_Z, abs=0.003)
    assert len(site.surface.faces) < 2500


def test_what_was_never_seen_is_unknown(site):
    places = np.array([[0.75, 0.75, FLOOR_Z + 0.1], [1.65, 0.1, FLOOR_Z + 0.1]])
    assert site.unknown[site.grid.cells(places)].tolist() == [False, True]
    assert site.grid.free[site.grid.cells(places)].tolist() == [True, False]
    assert site.exclusion_mask(places).tolist() == [False, True]


def test_only_an_object_in_surveyed_space_is_found(site, scene):
    poses = [camera_at(x, 0.75, yaw) for x in (0.6, 0.9, 2.3) for yaw in np.arange(6) * 1.05]
    assert findings(site, scene, poses) == []
    seen, unseen = (box((x, 0.12, FLOOR_Z + 0.02), (0.08, 0.08, 0.04)) for x in (1.3, 1.65))
    (finding,) = findings(site, merge([scene, seen, unseen]), poses)
    assert finding.position == pytest.approx([1.3, 0.12, FLOOR_Z + 0.02], abs=0.04)


def test_a_thin_plate_that_was_seen_from_both_sides_has_no_holes(scene):
    plate = box((0.705, 0.75, FLOOR_Z + 0.15), (0.002, 0.6, 0.3))

    def toward_the_plate(pose):
        """An error that gives the plate less than no thickness."""
        stated = pose.copy()
        stated[0, 3] += 0.006 * np.sign(0.705 - pose[0, 3])
        return stated

    site = survey(Tour(merge([scene, plate]), toward_the_plate))
    y, z = np.meshgrid(np.linspace(0.5, 1.0, 11), FLOOR_Z + np.linspace(0.05, 0.25, 5))
    hits = site.surface.cast(np.dstack([np.full_like(y, 0.5), y, z]), np.array([1.0, 0, 0]))
    assert hits.distance == pytest.approx(0.205, abs=0.02)


@pytest.mark.parametrize("depth", [0.04, 0.15, 1.5])
def test_no_floor_is_drivable_over_a_sump(scene, depth):
    """The shallowest lies within the fused volume, and the deepest is out of the camera's range."""
    walls = Surface(scene.vertices, scene.faces[scene.corners[..., 2].max(axis=1) > FLOOR_Z + 0.1])
    floor = [
        box((0.55, 0.75, FLOOR_Z - 1), (1.1, 1.5, 2)),
        box((2.05, 0.75, FLOOR_Z - depth - 0.01), (1.9, 1.5, 0.02)),
    ]
    site = survey(Tour(merge([walls, *floor])))
    reachable = site.grid.centres(*np.nonzero(site.grid.region >= 0))
    overhang = reachable[:, 0].max() + site.robot_radius - 1.1
    assert site.floor_area > 0.6 and overhang < COARSE.voxel + site.grid.resolution / 2
    assert "No floor was seen" in " ".join(site.warnings)


def test_poses_in_the_body_frame_are_refused(scene):
    with pytest.raises(InputError, match=r"tour: .*optical frame"):
        survey(Tour(scene, lambda pose: pose @ np.linalg.inv(MOUNT)))


def test_a_volume_past_the_limit_is_refused(scene):
    with pytest.raises(InputError, match=r"limit.*survey\.voxel"):
        survey(Tour(scene), SurveySettings(voxel=0.005, height=5))


@pytest.mark.parametrize("stated", [0.16, 0.2])
def test_tags_are_located_from_posed_photos(scene, stated):
    tag = Tag.upright(9, np.array([0.003, 0.7, FLOOR_Z + 0.2]), 0.0)
    layout, camera = TagLayout("36h11", 0.16, (tag,)), Camera.from_fov(480, 270, 1.2, 0.73)
    tag_map = TagMap(TagLayout("36h11", stated, ()))
    for pose in camera_at(0.7, 0.3, 2.6), camera_at(0.8, 0.7, 3.1), camera_at(0.6, 1.2, -2.5):
        hits = scene.render(camera, pose)
        pixels = albedo_of(scene, plate_picture("", 0), layout, hits, camera, pose)
        photo = Photo(pixels, camera, np.eye(4))
        depth = np.zeros((1, 1)) if stated == 0.16 else frame_of(scene, pose).depth
        tag_map.add(View(Frame(0, depth, CAMERA, lambda p=photo: p), pose, np.eye(6)))
    (found,) = tag_map.tags(tag_map.ruler.verdict()[0])
    error = np.abs(difference(tag.map_from_tag, found.map_from_tag))
    assert found.id == 9 and error[:3].max() < 0.02 and error[3:].max() < 0.003


def test_the_real_tags_of_a_flat_board_are_mapped_on_its_lattice(shared):
    every_frame = RecordingSettings(frame_distance=0, frame_turn=0)
    tag_map = TagMap(TagLayout("36h11", 0.0955, ()))
    for view in open_recording(shared / "recordings/real/table/survey", every_frame).views():
        tag_map.add(view)
    poses = np.array([tag.map_from_tag for tag in tag_map.tags()])
    assert len(poses) >= 10
    offsets = poses[:, :3, 3] - poses[:, :3, 3].mean(axis=0)
    normal = np.linalg.svd(offsets)[2][2]
    assert np.abs(offsets @ normal).max() < 0.005
    assert np.abs(poses[:, :3, 2] @ normal).min() > np.cos(0.1)
    assert np.ptp(KDTree(offsets).query(offsets, 2)[0][:, 1]) < 0.005


def test_a_spec_gives_what_a_survey_cannot_measure(tmp_path):
    (file := tmp_path / "spec.yaml").write_text(
        "tags: {size: 0.1}\none_way: [[1, 2]]\nkeep_out: m.yaml"
    )
    spec = survey_spec(Path("tank.mcap"), file, tag_family="tag25h9")
    assert (spec.tags.family, spec.tags.size, spec.one_way) == ("25h9", 0.1, [("1", "2")])
    assert spec.keep_out[0].mask == tmp_path / "m.yaml"
    file.write_text("mesh: tank.stl")
    with pytest.raises(InputError, match=r"spec\.yaml: a survey measures `mesh`"):
        survey_spec(Path("tank.mcap"), file)


def turned(rotation):
    pose = np.eye(4)
    pose[:3, :3] = rotation.as_matrix()
    return pose


@pytest.fixture(scope="module")
def views(scene):
    return list(Tour(scene).views())[::2]


@pytest.mark.parametrize("seed", range(8))
def test_the_floor_is_found_however_the_poses_are_turned(views, seed):
    stated = turned(Rotation.random(random_state=seed))
    turn, (warning,) = find_level(
        [View(v.frame, stated @ v.map_from_camera, v.covariance) for v in views], None
    )
    assert (turn @ stated)[2, :3] == pytest.approx([0, 0, 1], abs=0.005)
    quaternion = [float(word) for word in warning.split("quaternion ")[1].split()[:4]]
    np.testing.assert_allclose(turned(Rotation.from_quat(quaternion)), turn, atol=1e-4)


@pytest.mark.parametrize("roll", [0, 90, 180])
def test_poses_with_z_up_are_left_alone_however_the_camera_is_mounted(scene, roll):
    tank = merge([scene, box((1.5, 0.75, FLOOR_Z + 0.61), (3, 1.5, 0.02))])
    rolled = turned(Rotation.from_euler("z", roll, degrees=True))
    poses = [camera_at(x, 0.4, 0) @ rolled for x in np.linspace(0.1, 0.6, 6)]
    turn, warnings = find_level([View(frame_of(tank, p), p, np.eye(6)) for p in poses], None)
    assert (turn == np.eye(4)).all() and not warnings


@pytest.mark.parametrize("true", [1000, 5000, 10_000])
def test_the_depth_scale_with_which_the_frames_agree_is_suggested(views, true):
    check = ScaleCheck()
    misread = [replace(v, frame=replace(v.frame, depth=v.frame.depth * true / 5000)) for v in views]
    assert list(check.watch(misread)) == misread
    advice = check.among_themselves(5000)
    assert advice == "" if true == 5000 else advice.endswith(f"--depth-scale {true}.")


def test_poses_with_y_up_give_the_same_site(scene, site):
    y_up = turned(Rotation.from_euler("x", -90, degrees=True))
    tour = Tour(scene, lambda pose: y_up @ pose)
    found = survey(tour)
    assert "--up y" in tour.warnings[0]
    assert (found.floor_z, found.floor_area) == pytest.approx((site.floor_z, site.floor_area), 0.02)
    np.testing.assert_allclose(found.surface.bounds, site.surface.bounds, atol=0.03)
