import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hemap_common.geometry.poses import Pose2D, difference, invert, perturb, transform
from hemap_common.sensors.camera import Camera, CameraSettings
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Frame, Photo, Reading, TagSighting
from hemap_estimation.slam import Slam, SlamSettings
from hemap_estimation.slam.ekf import reproject
from hemap_estimation.tags.pose import CornerNoise, locate_tag, rough_position
from hemap_site.tags.layout import Tag, TagLayout

CAMERA = Camera.from_fov(1280, 720, math.radians(69), math.radians(42))
MOUNT = CameraSettings().base_from_camera()
RING = TagLayout(
    "36h11",
    0.16,
    tuple(
        Tag.upright(id, [2 * math.cos(a), 2 * math.sin(a), 0.22], a + math.pi)
        for id, a in enumerate(np.linspace(0, math.tau, 12, endpoint=False))
    ),
)
START = Pose2D(1.0, 0.0, math.pi / 2).matrix()
STEP = Pose2D(0.1 * math.cos(0.05), 0.1 * math.sin(0.05), 0.1).matrix()


def frame(stamp):
    return Frame(stamp, np.zeros((720, 1280), np.float32), CAMERA)


def sightings(tags, map_from_camera, rng):
    for tag in tags:
        corners = transform(invert(map_from_camera) @ tag.map_from_tag, RING.corners())
        pixels, inside = CAMERA.project(corners)
        if inside.all():
            yield TagSighting(tag.id, rng.normal(pixels, 0.7))


def circle(seed, steps=70, listed=RING, true_tags=None, **overrides):
    """Drive round inside the ring. Returns the SLAM, and each look's true camera pose."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(0, np.repeat([0.02, 0.01], 3), (len(RING.tags), 6))
    tags = true_tags or [Tag(t.id, perturb(t.map_from_tag, errors[t.id])) for t in RING.tags]
    mount = perturb(MOUNT, rng.normal(0, np.repeat([0.004, 0.003], 3)))
    guess = perturb(START, rng.normal(0, [0, 0, 0.03, 0.03, 0.03, 0])) if listed.tags else START
    slam = Slam(listed, guess, MOUNT, SlamSettings(**overrides))
    pose, odometry, truth = START, np.eye(4), {}
    slam.add_odometry(odometry)
    for step in range(steps):
        pose = pose @ STEP
        odometry = perturb(odometry @ STEP, rng.normal(0, [0, 0, 0.0095, 0.0063, 0, 0]))
        slam.add_odometry(odometry)
        slam.add_tags(list(sightings(tags, pose @ mount, rng)), CAMERA)
        if step % 14 == 13:
            slam.add_look(frame(step))
            truth[step] = pose @ mount
    return slam, truth


def twists(slam, truth):
    slam.finish()
    views = slam.pop_views()
    assert [view.frame.stamp for view in views] == list(truth)
    return [(difference(v.map_from_camera, truth[v.frame.stamp]), v.covariance) for v in views]


def test_reprojection_jacobian_matches_finite_differences():
    poses = [START, MOUNT, perturb(RING.tags[2].map_from_tag, np.full(6, 0.1))]
    pixels, jacobian = reproject(*poses, RING.corners(), CAMERA)
    for column, step in enumerate(1e-6 * np.eye(18)):
        moved = perturb(np.array(poses), step.reshape(3, 6))
        slope = (reproject(*moved, RING.corners(), CAMERA)[0] - pixels).ravel() / 1e-6
        assert slope == pytest.approx(jacobian[:, column], abs=0.01)


def test_twists_agree_with_scipy():
    twist = np.random.default_rng(0).uniform(-1, 1, 6)
    moved = perturb(np.eye(4), twist)
    assert moved[:3, :3] == pytest.approx(Rotation.from_rotvec(twist[:3]).as_matrix())
    assert difference(START, START @ moved) == pytest.approx(twist)


def test_odometry_alone_grows_the_variance_by_the_closed_form():
    slam = Slam(TagLayout("36h11", 0.16, ()), np.eye(4), MOUNT, SlamSettings())
    for x in np.arange(0, 8.01, 0.25):
        slam.add_odometry(Pose2D(x, 0, 0).matrix())
    pose, covariance = slam.estimate()
    assert pose[0, 3] == pytest.approx(8)
    assert covariance[3, 3] == pytest.approx(0.03**2 + 8 * 0.022**2, rel=1e-3)
    assert covariance[2, 2] == pytest.approx(0.03**2 + 8 * 0.005**2, rel=1e-3)


def test_looks_are_accurate_and_their_covariance_is_honest():
    sigmas = {"tag_position": 0.01, "tag_rotation": 0.02, "mount_rotation": 0.004, "tilt": 0.003}
    true_sigmas = {f"{name}_sigma": sigma for name, sigma in sigmas.items()}
    results = [result for seed in range(8) for result in twists(*circle(seed, **true_sigmas))]
    assert np.sqrt(np.mean([twist[3:] @ twist[3:] for twist, _ in results])) < 0.02
    nees = np.mean([twist @ np.linalg.solve(covariance, twist) for twist, covariance in results])
    assert 3 < nees < 12


@pytest.mark.parametrize("seed", range(3))
def test_a_robot_that_sways_as_it_turns_on_bent_plate_keeps_its_pose(seed):
    rng = np.random.default_rng(seed)
    slam, scores = Slam(RING, START, MOUNT, SlamSettings()), []
    for step, yaw in enumerate(np.arange(0, 2 * math.tau, 0.1)):
        odometry = Pose2D(0, 0, yaw).matrix()
        sway = 0.015 * np.sin(2 * yaw + np.array([0, 1]))
        pose = perturb(START @ odometry, np.r_[sway, np.zeros(4)])
        slam.add_odometry(odometry)
        slam.add_tags(list(sightings(RING.tags, pose @ MOUNT, rng)), CAMERA)
        if step % 14 == 13:
            slam.add_look(frame(step))
            estimate, covariance = slam.estimate()
            twist = difference(estimate, pose)
            scores.append(twist @ np.linalg.solve(covariance, twist))
    assert np.mean(scores) < 12


def test_pruning_gives_the_posterior_of_the_whole_graph():
    (pruned, covariance), (whole, expected) = (
        circle(1, horizon=horizon)[0].estimate() for horizon in (2, 1000)
    )
    assert difference(pruned, whole) == pytest.approx(np.zeros(6), abs=1e-3)
    assert covariance.diagonal() == pytest.approx(expected.diagonal(), rel=0.05)


def test_the_paper_holds_a_look_until_its_node_leaves_the_horizon():
    slam, truth = circle(2, test_on_prune=True)
    early = slam.pop_views()
    slam.finish()
    assert 0 < len(early) < len(truth)
    assert [view.frame.stamp for view in early + slam.pop_views()] == list(truth)


def test_unlisted_tags_are_mapped():
    slam, _ = circle(3, steps=130, listed=TagLayout("36h11", 0.16, ()), true_tags=RING.tags)
    mapped = np.array([tag.map_from_tag[:3, 3] for tag in slam.mapped_tags()])
    assert len(mapped) == len(RING.tags)
    assert np.linalg.norm(mapped - mapped.mean(axis=0), axis=1) == pytest.approx(2, abs=0.02)
    assert all(residual.offset is None for residual in slam.tag_residuals().values())


def test_a_limit_on_tags_keeps_the_pose():
    results = twists(*circle(4, steps=130, max_tags=4))
    assert max(np.linalg.norm(twist[3:]) for twist, _ in results) < 0.04


@pytest.mark.parametrize("shift", [0.2, 1.5])
def test_a_moved_tag_is_reported_and_does_not_pull_the_pose(shift):
    tags = list(RING.tags)
    tags[5] = Tag(5, perturb(tags[5].map_from_tag, np.array([0, 0, 0, shift, 0, 0])))
    slam, truth = circle(5, true_tags=tags)
    assert max(np.linalg.norm(twist[3:]) for twist, _ in twists(slam, truth)) < 0.03
    offsets = {id: residual.offset for id, residual in slam.tag_residuals().items()}
    assert offsets.pop(5) == pytest.approx(shift, rel=0.25)
    assert max(offsets.values()) < 0.03


def test_a_second_tag_with_a_listed_id_is_ignored():
    twin = Tag(3, perturb(RING.tags[9].map_from_tag, np.array([0, 0, 0, 0.4, 0, 0])))
    slam, truth = circle(6, true_tags=[*RING.tags, twin])
    assert max(np.linalg.norm(twist[3:]) for twist, _ in twists(slam, truth)) < 0.03


def test_one_sighting_locates_a_near_tag():
    camera_from_tag = perturb(np.eye(4), np.array([math.pi, 0, 0, 0.1, 0, 0.8]))
    camera_from_tag = perturb(camera_from_tag, np.array([0, 0.6, 0, 0, 0, 0]))
    corners = CAMERA.project(transform(camera_from_tag, RING.corners()))[0]
    assert locate_tag(corners, RING, CAMERA) == pytest.approx(camera_from_tag, abs=1e-4)
    assert rough_position(corners, RING, CAMERA) == pytest.approx([0.1, 0, 0.8], abs=0.05)


@pytest.mark.parametrize(("sigma", "least_located"), [(0.1, 0.75), (0.7, 0.3), (1.4, 0.15)])
def test_sharper_corners_locate_more_tags_and_none_is_flipped(sigma, least_located):
    rng, noise, errors = np.random.default_rng(0), CornerNoise(), []
    for _ in range(600):
        ahead, aside, turn = rng.uniform((0.5, -0.5, -1), (4, 0.5, 1))
        facing = perturb(np.eye(4), np.array([math.pi, 0, 0, aside * ahead, 0, ahead]))
        truth = perturb(facing, np.array([0, turn, 0, 0, 0, 0]))
        corners = rng.normal(CAMERA.project(transform(truth, RING.corners()))[0], sigma)
        if (located := locate_tag(corners, RING, CAMERA, noise)) is not None:
            errors.append(np.linalg.norm(difference(truth, located)[:3]))
    assert len(errors) > least_located * 600 and max(errors) < 0.4


def weaving(time):
    """A closed form for a robot that rolls to and fro along x, and swings its heading."""
    return Pose2D(0.4 * math.sin(0.4 * time), 0, 0.9 * math.sin(1.3 * time) + 0.1 * time).matrix()


def late_sightings(time, delay, readout, mount, rng):
    """Each corner is projected from where the camera was when its own row was exposed."""
    for tag in RING.tags:
        points, rows = transform(tag.map_from_tag, RING.corners()), np.full(4, CAMERA.cy)
        for _ in range(3):
            ages = delay + readout * (0.5 - rows.clip(0, CAMERA.height) / CAMERA.height)
            local = [
                transform(invert(weaving(time - age) @ mount), point)
                for age, point in zip(ages, points, strict=True)
            ]
            pixels, inside = CAMERA.project(np.array(local))
            rows = pixels[:, 1]
            if not inside.all():
                break
        else:
            yield TagSighting(tag.id, rng.normal(pixels, 0.7))


def weave(delay_at, readout=0.03, seconds=30, **overrides):
    """The SLAM after such a drive, its camera's true mounting, and the last half's NEES."""
    rng = np.random.default_rng(0)
    mount = perturb(MOUNT, np.array([1, -1, 1, 0, 0, 0]) * math.radians(2))
    slam = Slam(RING, weaving(0), MOUNT, SlamSettings(node_distance=0.3, **overrides))
    estimator, odometry, scores = Estimator(slam), np.eye(4), []
    for step, time in enumerate(np.arange(0, seconds, 0.05)):
        motion = difference(weaving(time - 0.05), weaving(time))
        noise = rng.normal(0, np.sqrt(np.abs(motion)) * [0, 0, 0.03, 0.02, 0, 0])
        odometry = perturb(odometry, motion + noise)
        tags = None
        if step % 4 == 3:
            tags = list(late_sightings(time, delay_at(time), readout, mount, rng)), CAMERA
        estimator.add(Reading(time, odometry, tags))
        pose, covariance = slam.estimate()
        error = difference(pose, weaving(time))[2:5]
        scores.append(error @ np.linalg.solve(covariance[2:5, 2:5], error))
    return slam, mount, np.mean(scores[len(scores) // 2 :])


@pytest.mark.parametrize("delay", [-0.03, 0.0, 0.08])
def test_the_cameras_delay_readout_and_mounting_are_found(delay):
    slam, mount, nees = weave(lambda time: delay)
    times, covariance = slam.timing()
    sigmas = np.sqrt(covariance.diagonal())
    assert (sigmas < [0.01, 0.002]).all()
    assert (np.abs(times - [delay, 0.03]) < 3 * sigmas).all()
    assert np.abs(difference(slam.mounting()[0], mount)[:3]).max() < math.radians(1)
    assert nees < 6


def test_a_delay_that_is_not_estimated_makes_the_pose_overconfident():
    assert weave(lambda time: 0.08, seconds=15, delay_sigma=0, readout_sigma=0)[2] > 10


def test_a_delay_that_drifts_is_followed():
    slam, _, nees = weave(lambda time: 0.002 * time)
    assert slam.timing().mean[0] == pytest.approx(0.06, abs=0.015)
    assert nees < 6


def test_a_late_colour_image_is_placed_where_the_robot_was():
    def base_at(time):  # Round a circle of 0.2 m, at 1 rad/s.
        return Pose2D(0.2 * math.sin(time), 0.2 - 0.2 * math.cos(time), time).matrix()

    colour_from_depth, views = Pose2D(0.015, 0, 0).matrix(), []
    slam = Slam(RING, np.eye(4), MOUNT, SlamSettings(camera_delay=0.08), colour_from_depth)
    estimator = Estimator(slam, views.append)
    photo = Photo(np.zeros((720, 1280, 3), np.uint8), CAMERA, invert(colour_from_depth))
    for time in np.arange(20) / 20:
        estimator.add(Reading(time, base_at(time)))
    estimator.add(
        Reading(1.0, base_at(1.0), frame=Frame(1.0, frame(1).depth, CAMERA, lambda: photo))
    )
    (view,) = views
    placed = view.map_from_camera @ view.frame.photo().depth_from_colour
    assert placed == pytest.approx(base_at(1.0 - 0.08) @ MOUNT, abs=0.002)
