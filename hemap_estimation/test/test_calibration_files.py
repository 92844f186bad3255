from contextlib import suppress

import cv2
import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.sensors.camera import Camera
from hemap_estimation.recordings.calibration import find_calibration, read_calibration
from hemap_estimation.recordings.lens import Lens

K = np.array([[400, 0, 321.5], [0, 410, 238.25], [0, 0, 1]])
CAMERA = Camera(640, 480, 400, 410, 321.5, 238.25)
D = (-0.2, 0.05, 1e-5, -2e-3, 0.0)
RTAB_MAP = """%YAML:1.0
---
camera_name: "012345"
image_width: 640
image_height: 480
camera_matrix:
   rows: 3
   cols: 3
   data: [ 400., 0., 3.2150000000000000e+02, 0., 410.,
       2.3825000000000000e+02, 0., 0., 1. ]
distortion_coefficients:
   rows: 1
   cols: 5
   data: [ -0.2, 0.05, 1.e-05, -2.e-03, 0. ]
distortion_model: plumb_bob
local_transform:
   rows: 3
   cols: 4
   data: [ 0., 0., 1., 0., -1., 0., 0., 0., 0., -1., 0., 0. ]
"""


def read(path):
    return read_calibration(path, lambda: (640, 480))[0]


def saved(path, **entries):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in entries.items():
        storage.write(key, value)
    storage.release()
    return path


@pytest.mark.parametrize("suffix", [".yaml", ".yml", ".xml", ".json"])
def test_what_opencvs_calibration_sample_saves(tmp_path, suffix):
    saved(
        tmp_path / f"camera{suffix}",
        calibration_time="Mon 01 Jan 2024 10:00:00",
        image_width=640,
        image_height=480,
        board_width=9,
        fisheye_model=0,
        camera_matrix=K,
        distortion_coefficients=np.array(D)[:, None],
        avg_reprojection_error=0.3,
        image_points=np.ones((3, 54, 2), np.float32),
    )
    assert read(find_calibration(tmp_path, "camera")) == Lens(CAMERA, "plumb_bob", D)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("header", ["%YAML:1.0\n---\n", "%YAML:1.0\n", "%YAML 1.2\n---\n", ""])
@pytest.mark.parametrize("tag", ["", " !!opencv-matrix\n   dt: d"])
def test_what_rtab_map_and_each_version_of_opencv_save(tmp_path, encoding, header, tag):
    text = header + RTAB_MAP.split("---\n")[1].replace("_matrix:", f"_matrix:{tag}")
    (path := tmp_path / "camera.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read(path) == Lens(CAMERA, "plumb_bob", D)


@pytest.mark.parametrize(("count", "fisheye"), [(4, 1), (4, 0), (5, 0), (8, 0), (12, 0), (14, 0)])
def test_each_of_opencvs_models_is_undone(tmp_path, count, fisheye):
    d = np.random.default_rng(count).uniform(-0.03, 0.03, count)
    lens = read(saved(tmp_path / "c.xml", cameraMatrix=K, distCoeffs=d, fisheye_model=fisheye))
    project = cv2.fisheye.projectPoints if fisheye else cv2.projectPoints
    u, v = project(np.array([[[0.6, -0.4, 1.0]]]), np.zeros(3), np.zeros(3), K, d)[0].ravel()
    raw = cv2.circle(np.zeros((480, 640), np.float32), (round(u), round(v)), 4, 2.0, -1)
    centre = np.argwhere(lens.rectify(raw)).mean(axis=0)
    assert centre == pytest.approx([238.25 - 410 * 0.4, 321.5 + 400 * 0.6], abs=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("distortion_coefficients", "distortion_coeficients", "Did you mean"),
        ("camera_matrix", "M1", "lacks the key 'camera_matrix'.*--intrinsics"),
        ("local_transform", "K", "a second time"),
        ("image_height: 480\n", "", "only one of"),
        ("410.,", "wide,", "only numbers"),
        ("1. ]", "1.", "OpenCV cannot read"),
        (", 0. ]\ndistortion_model: plumb_bob", " ]", "fisheye's or a pinhole's"),
    ],
)
def test_what_is_doubtful_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "camera.yaml").write_text(RTAB_MAP.replace(old, new))
    with pytest.raises(InputError, match=rf"camera\.yaml.*{message}"):
        read(path)


def test_any_damage_gives_a_lens_or_a_refusal(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "camera.yaml"
    for start in rng.integers(len(RTAB_MAP), size=200):
        piece = rng.choice(["", ":", "[", "}", "\n", "\t", '"', "-", ".Nan", "1e999", "!!", "é"])
        path.write_text(RTAB_MAP[:start] + piece + RTAB_MAP[start + rng.choice([0, 3, 999]) :])
        with suppress(InputError):
            assert np.isfinite(read(path).coefficients).all()


def test_xml_that_was_cut_off_is_refused(tmp_path):
    text = (path := saved(tmp_path / "camera.xml", camera_matrix=K)).read_text().strip()
    for length in range(len(text)):
        path.write_text(text[:length])
        with pytest.raises(InputError, match=r"camera\.xml"):
            read(path)
