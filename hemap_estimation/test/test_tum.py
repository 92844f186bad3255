import tempfile
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from hemap_common.errors import InputError
from hemap_common.sensors.camera import Camera
from hemap_estimation.recordings.lens import DepthOverrides
from hemap_estimation.recordings.readers.opening import open_recording

CAMERA = """image_width: 8
image_height: 6
camera_matrix: {rows: 3, cols: 3, data: [7, 0, 3.5, 0, 7, 2.5, 0, 0, 1]}
"""
FILES = {
    "camera.yaml": CAMERA,
    "depth.txt": "# timestamp filename\n1.0 1.png\n2.0 2.png\n3.0 3.png\n",
    "groundtruth.txt": "1.0 1 0 0 0 0 0 1\n2.0 2 0 0 0 0 0 1\n3.0 3 0 0 0 0 0 1\n",
    "rgb.txt": "1.02 rgb.png\n2.02 rgb2.png\n3.02 rgb3.png\n",
}


def write(folder, changes=None):
    """Frame n is taken at n seconds and x = n, and reads n metres."""
    for n in (1, 2, 3):
        Image.fromarray(np.full((6, 8), 5000 * n, np.uint16)).save(folder / f"{n}.png")
    for name in "rgb.png", "rgb2.png", "rgb3.png":
        Image.new("RGB", (8, 6), (200, 10, 20)).save(folder / name)
    for name, content in (FILES | (changes or {})).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def summary(recording):
    return [(v.frame.depth[0, 0], round(v.map_from_camera[0, 3], 6)) for v in recording.views()]


def test_a_given_scale_and_intrinsics_hold_with_or_without_a_calibration(tmp_path):
    overrides = DepthOverrides(depth_scale=10_000, intrinsics=(9, 8, 4, 3))
    write(tmp_path)
    for _ in range(2):
        recording = open_recording(tmp_path, overrides=overrides)
        assert [depth for depth, _ in summary(recording)] == pytest.approx([0.5, 1, 1.5])
        assert next(recording.views()).frame.camera == Camera(8, 6, 9, 8, 4, 3)
        (tmp_path / "camera.yaml").unlink(missing_ok=True)


def test_a_plain_folder(tmp_path):
    recording = open_recording(write(tmp_path, {"rgb.txt": "1.02 rgb.png"}))
    assert summary(recording) == [(1, 1), (2, 2), (3, 3)]
    first, second, _ = (view.frame for view in recording.views())
    assert first.camera == Camera(8, 6, 7, 7, 3.5, 2.5)
    assert first.photo().pixels[0, 0].tolist() == [200, 10, 20]
    assert second.photo() is None
    assert recording.skipped == {"colour images missing at the time of a frame": 2}
    assert "rgb.txt" in recording.warnings[0]
    assert recording.inputs["Poses"] == "groundtruth.txt"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lists_as_people_save_them(tmp_path, encoding):
    text = "# note\r\n\r\n  3.0\t.\\3.png \r\n1.0   1.png # first\r\n2e0 2.png"
    recording = open_recording(write(tmp_path, {"depth.txt": text.encode(encoding)}))
    assert summary(recording) == [(1, 1), (2, 2), (3, 3)]
    assert not recording.skipped


def test_poses_are_associated_by_time(tmp_path):
    poses = "2.1 5 0 0 0 0 0.70711 0.70711\n0.97 1 0 0 0 0 0 1\n1.98 2 0 0 0 0 0 1\n"
    recording = open_recording(write(tmp_path, {"groundtruth.txt": poses}))
    assert summary(recording) == [(1, 1), (2, 2.5)]
    assert recording.skipped == {"depth images with no pose at their time": 1}
    turned = list(recording.views())[1].map_from_camera
    assert np.arctan2(turned[1, 0], turned[0, 0]) == pytest.approx(np.pi / 12)


def test_what_cannot_be_used_is_skipped_and_counted(tmp_path):
    write(tmp_path, {"depth.txt": FILES["depth.txt"] + "3.0 3.png\n4.0"})
    (tmp_path / "1.png").unlink()
    (tmp_path / "2.png").write_bytes((tmp_path / "2.png").read_bytes()[:45])
    recording = open_recording(tmp_path)
    assert summary(recording) == [(3, 3)]
    assert recording.skipped == {
        "depth images missing or cut off": 2,
        "repeated lines of depth.txt": 1,
        "unreadable lines of depth.txt": 1,
    }


def test_video_rate_frames_are_thinned(tmp_path):
    write(tmp_path)
    stamps = np.arange(300) / 30
    for n in range(300):
        (tmp_path / f"v{n}.png").hardlink_to(tmp_path / "1.png")
    depths = "".join(f"{t} v{n}.png\n" for n, t in enumerate(stamps))
    poses = "".join(f"{t} {0.21 * min(t, 2)} 0 0 0 0 0 1\n" for t in stamps)
    recording = open_recording(write(tmp_path, {"depth.txt": depths, "groundtruth.txt": poses}))
    stamps = [view.frame.stamp for view in recording.views()]
    assert stamps == pytest.approx([*np.arange(11) / 5, 3, 4])
    assert recording.thinned["depth images that repeat the view before"] == 300 - 13


def test_colour_may_have_its_own_camera(tmp_path):
    Image.new("RGB", (16, 12)).save(tmp_path / "large.png")
    recording = open_recording(write(tmp_path, {"rgb.txt": "1.0 large.png"}))
    assert next(recording.views()).frame.photo() is None
    assert "rgb_camera.yaml" in next(iter(recording.skipped))
    (tmp_path / "rgb_camera.yaml").write_text(
        "image_width: 16\nimage_height: 12\ncamera_matrix: {data: [20, 0, 8, 0, 20, 6, 0, 0, 1]}\n"
        "depth_from_colour: [-0.015, 0, 0, 0, 0, 0, 1]"
    )
    photo = next(open_recording(tmp_path).views()).frame.photo()
    assert (photo.camera.fx, photo.depth_from_colour[0, 3]) == (20, -0.015)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("camera.yaml", CAMERA.replace("7,", "0,"), "camera.yaml.*not calibrated"),
        ("camera.yaml", CAMERA.replace(": 8", ": 9"), "camera.yaml.*another resolution"),
        ("camera.yaml", CAMERA + "image_hieght: 6", "camera.yaml.*image_hieght"),
        ("camera.yaml", CAMERA.replace(", 1]", "]"), "camera.yaml.*8 numbers"),
        ("depth.txt", "# nothing", "depth.txt.*no images"),
        ("depth.txt", "1.0;1.png", "depth.txt, line 1"),
        ("depth.txt", "1.0 rgb.png", "rgb.png.*16-bit"),
        ("depth.txt", "1.0 absent.png", "no depth image can be used.*missing"),
        ("groundtruth.txt", "1.0 0 0 0 0 0 0 0", "groundtruth.txt.*unit quaternion"),
        ("groundtruth.txt", "1000 0 0 0 0 0 0 1", "no pose at their time.*one clock"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        summary(open_recording(write(tmp_path, {name: content})))


def test_other_paths_are_refused(tmp_path):
    (tmp_path / "empty.bag").touch()
    (tmp_path / "film.mp4").write_text("frames")
    causes = {"": "neither", "absent": "No such", "empty.bag": "empty", "film.mp4": "not a kind"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            open_recording(tmp_path / name)


PIECES = st.sampled_from([b"nan", b"-1e999", b"1e300", b"\0", b"\n", b" ", b"/", b"9" * 400])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from([*FILES, "1.png", "rgb.png"]),
    st.integers(0, 100),
    st.integers(0, 5),
    PIECES | st.binary(max_size=8),
)
def test_any_damage_gives_frames_or_a_refusal(name, start, length, piece):
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        path = write(Path(folder)) / name
        content = path.read_bytes()
        start %= len(content)
        path.write_bytes(content[:start] + piece + content[start + length :])
        for view in open_recording(Path(folder)).views():
            view.frame.photo()
            assert np.isfinite(view.map_from_camera).all() and np.isfinite(view.frame.depth).all()


def test_a_download_with_no_calibration_is_told_of_the_option(tmp_path):
    (write(tmp_path) / "camera.yaml").unlink()
    with pytest.raises(InputError, match=r"no camera\.yaml.*--intrinsics FX FY CX CY"):
        open_recording(tmp_path)


RAMP = np.arange(48, dtype=np.uint16).reshape(6, 8) * 257 + 1000


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("a.tiff", RAMP),
        ("a.pgm", RAMP),
        ("signed.tiff", RAMP.astype(np.int16)),
        ("whole.tiff", RAMP.astype(np.int32)),
        ("metres.tiff", RAMP / np.float32(5000)),
        ("three_channels.png", np.dstack([RAMP] * 3)),
        ("three_channels.tiff", np.dstack([RAMP] * 3)),
        ("low_maximum.pgm", b"P5 8 6 20000\n" + RAMP.astype(">u2").tobytes()),
        ("big_endian.tiff", Image.fromarray(RAMP.astype(">u2"))),
        ("a.jp2", Image.fromarray(RAMP)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_deep_image_gives_the_same_metres(tmp_path, name, values):
    if isinstance(values, np.ndarray):
        assert cv2.imwrite(str(tmp_path / name), values)
    elif isinstance(values, bytes):
        (tmp_path / name).write_bytes(values)
    else:
        values.save(tmp_path / name)
    (view,) = open_recording(write(tmp_path, {"depth.txt": f"1.0 {name}"})).views()
    np.testing.assert_allclose(view.frame.depth, RAMP / 5000, rtol=1e-6)


def test_an_unknown_image_format_is_named_as_the_cause(tmp_path):
    np.save(tmp_path / "a.npy", RAMP)
    with pytest.raises(InputError, match=r"a\.npy: .*none of PNG, TIFF"):
        summary(open_recording(write(tmp_path, {"depth.txt": "1.0 a.npy"})))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("timestamp, frame, x, y, z, qx, qy, qz, qw", "{0}.0, 00{0}, {0}.0, 0, 0, 0, 0, 0, 1"),
        ("# time qw qx qy qz tx ty tz", "{0} 1 0 0 0 {0} 0 0"),
        ("", "{0},0;{0},0;0;0;0;0;0;1,0"),
    ],
)
def test_a_header_names_the_columns_of_the_poses(tmp_path, header, row):
    (write(tmp_path) / "poses.csv").write_text("\n".join([header, *map(row.format, (1, 2, 3))]))
    views = list(open_recording(tmp_path, trajectory=tmp_path / "poses.csv").views())
    for x, view in zip((1, 2, 3), views, strict=True):
        np.testing.assert_allclose(view.map_from_camera[:3], np.c_[np.eye(3), (x, 0, 0)])


def test_poses_in_other_columns_need_a_header(tmp_path):
    with pytest.raises(InputError, match="has 9 columns, and not 8"):
        open_recording(write(tmp_path, {"groundtruth.txt": "1.0 7 1 0 0 0 0 0 1"}))


def test_a_camera_matrix_may_be_stored_by_columns(tmp_path):
    (write(tmp_path) / "camera.yaml").unlink()
    text = '{"width": 8, "height": 6, "intrinsic_matrix": [7, 0, 0, 0, 6, 0, 3.5, 2.5, 1]}'
    (tmp_path / "camera.json").write_text(text)
    assert next(open_recording(tmp_path).views()).frame.camera == Camera(8, 6, 7, 6, 3.5, 2.5)
