from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import merge
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.recordings.readers.opening import open_recording
from hemap_estimation.settings import EstimationSettings
from hemap_site.build import build_site
from hemap_site.spec import SiteSpec

sdk = pytest.importorskip("pyrealsense2", reason="needs the 'realsense' extra")

FAR_WALL = np.zeros((480, 640), bool)
"""The pixels in which nothing stands before the wall."""
FAR_WALL[10:470, 40:205] = FAR_WALL[10:260, 40:285] = True


@pytest.fixture(scope="module")
def path(shared):
    return shared / "recordings/d435_single_frame.bag"


@pytest.fixture(scope="module")
def frame(path):
    return next(open_recording(path).frames())


@pytest.fixture(scope="module")
def map_from_camera(frame):
    """Puts the plane that fits the far wall at x = 0, and the camera at y = 0 and z = 0.3."""
    points = (frame.camera.rays() * frame.depth[..., None])[FAR_WALL][frame.depth[FAR_WALL] > 0]
    centre = points.mean(axis=0, dtype=float)
    normal = np.linalg.eigh(np.cov(points.T))[1][:, 0]
    normal *= np.sign(normal @ centre)
    left = np.cross([0, -1, 0], normal)
    left /= np.linalg.norm(left)
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = [normal, left, np.cross(normal, left)], [-normal @ centre, 0, 0.3]
    return pose


@pytest.fixture(scope="module")
def site():
    """A room whose floor ends before the camera's view of it would begin."""
    walls = [box((0.01, 0.9, 0.4), (0.02, 3, 3)), box((-1.8, 0, -0.01), (1, 1.5, 0.02))]
    spec = SiteSpec(mesh=Path("wall"), floor_height=0, start=(-1.8, 0, 0))
    return build_site(spec, merge(walls))


def findings(site, frame, map_from_camera, threshold=0.5):
    settings = EstimationSettings.profile("default", {"detector.report_threshold": threshold})
    detector = make_detector(site, site.patches, settings)
    assert detector.update(View(frame, map_from_camera, np.eye(6) * 0.015**2)).used
    return detector.belief().findings


def only_the_wall(frame):
    depth = np.zeros_like(frame.depth)
    depth[FAR_WALL] = frame.depth[FAR_WALL]
    return replace(frame, depth=depth)


def test_it_opens_with_its_own_intrinsics_and_scale(frame, map_from_camera):
    camera, photo = frame.camera, frame.photo()
    assert (camera.width, camera.height) == (640, 480)
    assert (camera.fx, camera.cx, photo.camera.fx) == pytest.approx(
        (390.43, 331.39, 613.2), abs=0.01
    )
    assert np.median(frame.depth[FAR_WALL]) == pytest.approx(1.8, abs=0.1)
    assert photo.pixels.shape == (480, 640, 3)
    assert photo.depth_from_colour[:3, 3] == pytest.approx([-0.0143, 0, 0], abs=0.001)
    red, _, blue = photo.pixels[200, 100]
    assert red > blue + 40  # The wall is ochre.


def test_the_far_wall_gives_no_finding(site, frame, map_from_camera):
    assert findings(site, only_the_wall(frame), map_from_camera, threshold=0.02) == []


def with_a_box(site, frame, map_from_camera, pixel, side):
    """The wall with a box on it, which keeps the real noise of the readings that it covers."""
    ray = map_from_camera[:3, :3] @ frame.camera.rays()[pixel]
    centre = map_from_camera[:3, 3] + ray * (-side / 2 - map_from_camera[0, 3]) / ray[0]
    to_box = box(centre, [side] * 3).render(frame.camera, map_from_camera).distance
    to_wall = site.surface.render(frame.camera, map_from_camera).distance
    covered = np.isfinite(to_box) & (frame.depth > 0)
    depth = frame.depth.copy()
    depth[covered] += to_box[covered] - to_wall[covered]
    return only_the_wall(replace(frame, depth=depth)), centre


# In 2 cm of noise, one frame of the smaller box only raises a doubt.
@pytest.mark.parametrize(("side", "threshold"), [(0.1, 0.2), (0.12, 0.5)])
@pytest.mark.parametrize("pixel", [(100, 100), (200, 160), (300, 90)])
def test_a_box_on_the_far_wall_is_noticed(site, frame, map_from_camera, pixel, side, threshold):
    seen, centre = with_a_box(site, frame, map_from_camera, pixel, side)
    (finding,) = findings(site, seen, map_from_camera, threshold)
    assert np.linalg.norm(finding.position - centre) < 0.1


def test_rounding_does_not_sway_a_doubt(site, frame, map_from_camera):
    """The wall lies just between two cells of the lattice of bends."""
    seen, _ = with_a_box(site, frame, map_from_camera, (100, 100), 0.1)
    confidences = []
    for nudge in np.random.default_rng(0).normal(0, 1e-7, (5, 3)):
        pose = map_from_camera.copy()
        pose[:3, 3] += nudge
        (finding,) = findings(site, seen, pose, threshold=0.02)
        confidences.append(finding.confidence)
    assert np.ptp(confidences) < 0.05


def test_a_file_of_the_sdks_own_recorder_is_read(sdk_recording):
    frame = next(open_recording(sdk_recording).frames())
    assert (frame.camera.fx, frame.camera.cx, frame.depth.shape) == (390, 320, (480, 640))
    assert np.allclose(frame.depth, 1.5)
    with pytest.raises(InputError, match="--trajectory"):
        next(open_recording(sdk_recording).views())


def test_poses_come_from_a_trajectory(path, tmp_path):
    with pytest.raises(InputError, match="--trajectory"):
        next(open_recording(path).views())
    (tmp_path / "pose.txt").write_text("0 1 2 3 0 0 0 1")
    (view,) = open_recording(path, trajectory=tmp_path / "pose.txt").views()
    assert view.map_from_camera[:3, 3].tolist() == [1, 2, 3]


def test_a_cut_off_file_is_refused(path, tmp_path):
    (tmp_path / "cut.bag").write_bytes(path.read_bytes()[:500_000])
    with pytest.raises(InputError, match=r"cut\.bag.*cut off"):
        open_recording(tmp_path / "cut.bag")


def test_the_sdks_db3_reads_like_its_bag(path, frame, tmp_path):
    if not hasattr(sdk.context, "convert_bag_to_db3"):
        pytest.skip("this pyrealsense2 cannot write a .db3")
    sdk.context().convert_bag_to_db3(str(path), str(tmp_path / "d435.db3"))
    for given in tmp_path / "d435.db3", tmp_path:
        *_, same = open_recording(given).frames()  # The SDK plays only the last of the .bag.
        assert (same.depth == frame.depth).all() and same.stamp == pytest.approx(frame.stamp)
        assert same.camera.fx == pytest.approx(frame.camera.fx)
        assert (same.photo().pixels == frame.photo().pixels).all()
