"""The stages of the detector by colour, against closed forms and plain versions."""

import cv2
import numpy as np
import pytest
from scipy import ndimage

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.primitives import box
from hemap_common.sensors.camera import Camera, CameraSettings
from hemap_estimation.colour import tones
from hemap_estimation.colour.flow import shift_onto
from hemap_estimation.colour.focus import BlurModel, edge_widths
from hemap_estimation.colour.light import Lamp
from hemap_estimation.colour.mosaic import Mosaic, Picture
from hemap_estimation.colour.network import SHIPPED, load_network
from hemap_estimation.colour.prediction import STRIDE, cell_camera, predict
from hemap_estimation.colour.raster import CELL, PIXEL, Window
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.observations import Photo, View

CAMERA = Camera(640, 480, 900, 900, 319.5, 239.5)
BOARD = (np.indices((480, 640)) // 80).sum(axis=0) % 2 * 150.0 + 50


@pytest.mark.parametrize("seed", range(5))
def test_tones_give_the_bytes_back_and_packing_loses_half_a_step(seed):
    pixels = np.random.default_rng(seed).integers(20, 256, (8, 8, 3), np.uint8)
    own = tones.from_rgb(pixels)
    assert np.array_equal(tones.to_rgb(own), pixels)
    assert np.abs(tones.unpack(tones.pack(own)) - own).max() <= tones.STEP / 2 + 1e-5


@pytest.mark.parametrize(("across", "down"), [(1.0, 1.0), (1.2, 3.0), (2.5, 1.0)])
def test_an_edge_is_as_wide_as_a_gaussian_makes_it(across, down):
    board = (np.indices((480, 640)) // 40).sum(axis=0) % 2 * 150.0 + 50
    image = cv2.GaussianBlur(board, (0, 0), across, sigmaY=down).astype(np.uint8)
    expected = np.sqrt(2 * np.pi) * np.array([across, down])
    assert edge_widths(np.dstack([image] * 3)) == pytest.approx(expected, rel=0.12)
    assert np.isnan(edge_widths(np.full((480, 640, 3), 90, np.uint8))).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_lamp_is_found_under_rust_that_lies_mostly_far_away(seed):
    x, y = np.meshgrid(np.linspace(0.4, 1.3, 72), np.linspace(-0.4, 0.4, 72))
    ranges, noise = np.hypot(x, y), np.random.default_rng(seed).standard_normal(x.shape)
    light = -0.9 * np.log(ranges) - 0.3 * (y / x) ** 2
    rust = ndimage.gaussian_filter(noise, 3) * 10 + 2 * x > 2
    across = np.dstack([y / x, 0.2 / x])
    found = Lamp().light(light - 0.7 * rust + 0.005 * noise, np.ones(x.shape, bool), ranges, across)
    assert np.std(found - light) < 0.15 * np.std(light)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("grain", [2, 5])
def test_a_shift_of_up_to_four_centimetres_is_found_in_other_light(seed, grain):
    rng = np.random.default_rng(seed)
    plate = ndimage.gaussian_filter(rng.standard_normal((288, 288), np.float32), grain) * grain
    shift = rng.uniform(-0.04, 0.04, 2) / PIXEL
    moved = ndimage.shift(plate, shift[::-1], mode="nearest") + 0.3
    found = shift_onto(moved[..., None], plate[..., None], np.ones((288 // CELL,) * 2, bool))
    assert np.abs(found[15:-15, 15:-15] - shift).max() < 1


@pytest.mark.parametrize("seed", range(5))
def test_a_window_holds_its_points_and_looks_its_cells_up_at_their_centres(seed):
    points = np.random.default_rng(seed).uniform(-3, 3, (50, 3))
    window = Window.around(0, points)
    at = window.lookup(points)
    assert (at >= -0.5).all() and (at <= np.array(window.shape()[::-1]) - 0.5).all()
    assert window.lookup(window.cell_places())[2, 5] == pytest.approx([21.5, 9.5], abs=1e-3)


@pytest.mark.parametrize("exposure", [0.004, 0.05, 0.166])
def test_the_exposure_is_learnt_from_turns_and_then_smears_near_plate_on_a_straight_drive(exposure):
    model = BlurModel()

    def blur(turn_rate, speed=0.0):
        image = cv2.blur(BOARD, (round(CAMERA.fx * turn_rate * exposure) + 1, 1))
        pixels = np.dstack([cv2.GaussianBlur(image, (0, 0), 0.8).astype(np.uint8)] * 3)
        view = View(None, np.eye(4), np.eye(6), turn_rate, speed)
        return model.measure(Photo(pixels, CAMERA, np.eye(4)), view)

    for turn_rate in (0, 0.1, 0.15) * 8:
        blur(turn_rate)
    driving = blur(0, speed=0.2)
    assert driving.edges < 3
    assert driving.travel == pytest.approx(0.2 * exposure, rel=0.25, abs=0.002)
    near, far = driving.at(np.array([0.4, 40]), CAMERA)
    assert near >= 0.7 * CAMERA.fx * 0.2 * exposure / 0.4 and far == driving.edges


def test_the_prediction_of_a_floor_is_the_closed_form():
    mounting, cells = CameraSettings(pitch=0.6), cell_camera(CAMERA)
    pose = Pose2D(0, 0, 0.7).matrix() @ mounting.base_from_camera()
    geometry = predict(box((0, 0, 5), (20, 20, 10)), cells, pose)[1]
    rays = CAMERA.rays().reshape(120, STRIDE, 160, STRIDE, 3).mean(axis=(1, 3)) @ pose[:3, :3].T
    depth = mounting.height / -rays[..., 2]
    assert geometry[..., 0] == pytest.approx(1000 * depth / CAMERA.fx, rel=1e-3)
    assert geometry[..., 1] == pytest.approx(-rays[..., 2] / np.linalg.norm(rays, axis=2), rel=1e-3)
    assert geometry[..., 2] == pytest.approx(1)


def marked_plate(seed):
    marks = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((288, 288)), 3)
    return np.float32(4.5 + 2 * marks[..., None]) * np.float32([1, 0, 0])


@pytest.mark.parametrize("seed", range(3))
def test_a_mosaic_is_read_where_an_image_shows_it_though_the_pose_is_off(seed):
    plate, window, mosaic = marked_plate(seed), Window(0, -1, 2, 3, 3), Mosaic()
    mosaic.write(window, Picture(plate, np.full((72, 72), 0.004)), np.ones((72, 72), bool))
    rows, columns = np.mgrid[48:240, 48:240]
    places = (np.dstack([columns + 2 * 96, rows - 96]) + 0.5) * PIXEL + (0.012, -0.009)
    now, level = plate[48:240, 48:240], np.ones((192, 192), bool)
    before, seen = mosaic.matched(now + 0.3, np.dstack([places, 0 * rows]), level, 0.0)
    inner = np.s_[30:-30, 30:-30, 0]
    assert seen[inner[:2]].all() and np.std((before - now)[inner]) < 0.25 * np.std(now[inner])


def test_the_stitcher_keeps_the_sharper_view_of_each_place_in_one_light():
    plate, window, stitcher = marked_plate(0), Window(0, 0, 0, 3, 3), Stitcher()
    right = np.indices((72, 72))[1] >= 36
    stitcher.add(window, Picture(plate, np.full((72, 72), 0.008)))
    stitcher.add(window, Picture(plate + np.float32([0.5, 0.1, 0]), np.where(right, 0.004, 0.012)))
    stitched = Stitcher.restored(stitcher.state()).mosaic().read(window)
    assert stitched.blur[2:-2, 2:-2] == pytest.approx(np.where(right, 0.004, 0.008)[2:-2, 2:-2])
    assert np.std(stitched.tones - plate, axis=(0, 1)).max() < tones.STEP


@pytest.mark.parametrize("seed", range(5))
def test_the_network_scores_a_drawn_washer_above_all_the_paint_in_an_image_of_any_size(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(25, 60, 2)
    image = np.full((STRIDE * rows, STRIDE * columns, 3), rng.uniform(90, 170, 3))
    cv2.ellipse(image, (50, 46), (14, 7), 0, 0, 360, (60, 62, 66), 4)
    image = (cv2.GaussianBlur(image, (0, 0), 0.8) + rng.normal(0, 2, image.shape)).astype(np.uint8)
    geometry = np.tile(np.float32([0.6, 0.5, 1, 2]), (rows, columns, 1))
    scores = load_network("").scores(image, geometry, 0 * geometry)
    assert scores.log_odds.shape == scores.clearance.shape == (rows, columns)
    assert scores.log_odds[9:15, 8:18].max() > 4 > 0 > scores.log_odds[19:].max()


def test_the_shipped_network_is_small_and_names_no_path():
    model = SHIPPED.read_bytes()
    assert len(model) < 5e6 and b".py" not in model


@pytest.mark.parametrize("content", [None, b"", b"not a model"])
def test_a_file_that_is_no_such_model_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "mine.onnx").write_bytes(content)
    with pytest.raises(InputError, match=r"colour.model: .*mine.onnx is not an ONNX model"):
        load_network(str(tmp_path / "mine.onnx"))
