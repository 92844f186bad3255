import numpy as np
import pytest

from hemap_common.sensors.camera import CameraSettings, depth_sigma
from hemap_sim.gazebo.depth import DepthNoise, cos_incidence
from hemap_sim.sensors.rig import DEPTH_CAMERA


@pytest.fixture(scope="module")
def scene(two_rooms):
    """Exact depth, with 0 above the walls, and the incidence from the mesh's own normals."""
    pose = two_rooms.start.matrix() @ CameraSettings().base_from_camera()
    hits = two_rooms.surface.render(DEPTH_CAMERA, pose)
    assert np.isinf(hits.distance).any()
    rays = DEPTH_CAMERA.rays() @ pose[:3, :3].T
    along = (rays * two_rooms.surface.normals[hits.face]).sum(axis=-1)
    cosines = np.abs(along) / np.linalg.norm(rays, axis=-1)
    return np.nan_to_num(hits.distance, posinf=0), cosines


def test_incidence_from_the_image_is_that_of_the_mesh(scene):
    depth, expected = scene
    found = cos_incidence(np.where(depth > 0, depth, np.inf), DEPTH_CAMERA)
    assert (np.abs(found - expected)[depth > 0] < 0.01).mean() > 0.99  # All but the creases.


def test_the_noise_has_the_standard_trials_size(scene):
    depth, cosines = scene
    noise = DepthNoise(seed=0)
    frames = np.array([noise(depth, DEPTH_CAMERA) for _ in range(8)])
    assert not frames[:, depth == 0].any()
    read = (frames > 0).all(axis=0)
    spread = frames.std(axis=0, ddof=1)[read] / depth_sigma(depth, cosines)[read]
    assert read.sum() > 0.85 * (depth > 0).sum()
    assert np.median(spread) == pytest.approx(0.95, abs=0.08)  # The median for 8 samples.
