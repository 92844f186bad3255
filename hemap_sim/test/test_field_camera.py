"""The field trial's depth camera, against the figures that the trial states."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest

import hemap_estimation
import hemap_sim
from hemap_sim.sensors.rig import DEPTH_CAMERA
from hemap_sim.sensors.stereo import StereoCamera
from hemap_sim.settings import WorldSettings

SHAPE = (240, 424)
POST = np.where(np.abs(np.arange(424) - 220) <= 20, 0.5, 1.0)


def frames(depth, count=1, degrees=0, gloss=False, seed=0, **sizes):
    rng = np.random.default_rng(seed)
    camera = StereoCamera(WorldSettings(**sizes), 0, rng)
    exact, cosines = np.broadcast_to(depth, SHAPE), np.full(SHAPE, math.cos(math.radians(degrees)))
    masks = np.zeros(SHAPE, bool), np.full(SHAPE, gloss)
    return np.array([camera.read(exact, cosines, *masks, DEPTH_CAMERA, rng) for _ in range(count)])


def correlation(a, b):
    both = (a > 0) & (b > 0)
    return np.corrcoef(a[both], b[both])[0, 1]


def test_the_noise_keeps_its_sigma_and_length_while_part_of_it_repeats():
    images = frames(1.0, 4, repeating_noise=0.35)
    assert images[images > 0].std() == pytest.approx(0.00574, rel=0.05)
    assert correlation(images[1:], images[:-1]) == pytest.approx(0.35, abs=0.05)
    along_rows = correlation(images[..., 4:], images[..., :-4])
    assert along_rows == pytest.approx(math.exp(-(4**2) / (4 * 2.5**2)), abs=0.04)


@pytest.mark.parametrize(("depth", "share"), [(1.0, 0.03), (1.8, 0.15)])
def test_holes_come_in_blobs_that_grow_with_range(depth, share):
    lost = frames(depth, 10, holes=0.03) == 0
    assert lost.mean() - 0.01 == pytest.approx(share, rel=0.15)
    assert lost[..., 1:][lost[..., :-1]].mean() > 0.6


@pytest.mark.parametrize(("degrees", "share"), [(45, 0.01), (55, 0.8)])
def test_gloss_loses_readings_at_a_slant(degrees, share):
    assert (frames(0.5, 5, degrees, gloss=True) == 0).mean() == pytest.approx(share, abs=0.02)


def test_there_is_no_reading_at_the_left_edge_nor_just_left_of_a_near_post():
    empty = np.flatnonzero(~frames(POST, baseline=0.05)[0].any(axis=0))
    disparity = DEPTH_CAMERA.fx * 0.05
    assert round(disparity / 1.0) == round(disparity / 0.5 - disparity / 1.0) == 11
    assert empty.tolist() == [*range(11), *range(200 - 11, 200)]


def test_outlines_are_fattened_and_a_slanted_plane_is_not():
    near = np.median(frames(POST, fattening=2)[0], axis=0) < 0.75
    assert np.flatnonzero(near).tolist() == list(range(200 - 2, 241 + 2))
    floor = 1 / np.linspace(0.3, 4, 240)[:, None]
    assert np.array_equal(frames(floor, fattening=2), frames(floor))


@pytest.mark.parametrize("seed", range(3))
def test_the_disparity_error_is_one_percent_for_each_metre(seed):
    near, far = (frames(z, seed=seed, depth_noise=0, disparity_error=0.01)[0] for z in (1.0, 2.0))
    read = near > 0
    assert np.sqrt(np.mean((near[read] - 1) ** 2)) == pytest.approx(0.01, rel=0.03)
    np.testing.assert_allclose(far[read] - 2, 4 * (near[read] - 1), atol=0.003)
    rows, columns = np.nonzero(read)
    terms = np.column_stack([rows * 0 + 1, rows, columns, rows**2 + columns**2])
    fitted = terms @ np.linalg.lstsq(terms, near[read], rcond=None)[0]
    assert np.abs(fitted - near[read]).max() < 0.001


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_the_simulators_errors_share_nothing_with_the_estimators():
    root = Path(hemap_sim.__file__).parent
    truth = [root / "world.py", root / "gazebo/depth.py"]
    truth += [*root.glob("scene/**/*.py"), *root.glob("sensors/*.py")]
    models = ("hemap_estimation", "hemap_site.resolution", "hemap_common.sensors")
    plain = ("hemap_estimation.observations.", "hemap_common.sensors.camera.Camera")
    used = {name for path in truth for name in imports(path)}
    assert "hemap_common.sensors.camera.Camera" in used
    assert not {name for name in used if name.startswith(models) and not name.startswith(plain)}
    estimator = Path(hemap_estimation.__file__).parent.rglob("*.py")
    assert not [name for path in estimator for name in imports(path) if "hemap_sim" in name]
