import gzip
import io
import itertools
import struct
from contextlib import suppress
from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

from hemap_common.errors import InputError
from hemap_common.sensors.camera import Camera
from hemap_estimation.recordings.bags import messages
from hemap_estimation.recordings.bags.files.compression import zstd

MILLIMETRES = np.array([[500, 0, 1234], [4000, 258, 65535]])
METRES = np.array([[0.5, 0, 1.234], [4, 0.258, 0]])
RGB = np.array([[[255, 0, 0], [0, 255, 0]], [[0, 0, 255], [10, 20, 30]]], np.uint8)


def image(pixels, encoding, padding=0):
    rows = [row.tobytes() + b"\xff" * padding for row in pixels]
    height, width = pixels.shape[:2]
    return Message(
        width=width,
        height=height,
        encoding=encoding,
        is_bigendian=pixels.dtype.byteorder == ">",
        step=len(rows[0]),
        data=b"".join(rows),
    )


def info(**fields):
    whole = Message(x_offset=0, y_offset=0, width=0, height=0)
    defaults = {
        "width": 640,
        "height": 480,
        "k": [400, 0, 319.5, 0, 410, 239.5, 0, 0, 1],
        "p": [380, 0, 322, 0, 0, 390, 241, 0, 0, 0, 1, 0],
        "d": [],
        "distortion_model": "plumb_bob",
    }
    return Message(**{**defaults, "binning_x": 0, "binning_y": 0, "roi": whole, **fields})


def png(pixels):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    return file.getvalue()


@pytest.mark.parametrize("padding", [0, 3, 8])
@pytest.mark.parametrize("order", "<>")
def test_every_layout_of_depth_gives_the_same_metres(order, padding):
    whole = image(MILLIMETRES.astype(f"{order}u2"), "16UC1", padding)
    real = image(METRES.astype(f"{order}f4"), "32FC1", padding)
    for message in whole, real:
        depth = messages.decode_depth(message)
        assert depth.dtype == np.float32
        np.testing.assert_allclose(depth, METRES, rtol=1e-6)


def test_invalid_depths_are_no_reading():
    values = np.array([[np.nan, np.inf, -np.inf, -1, 0, 2]], np.float32)
    assert messages.decode_depth(image(values, "32FC1")).tolist() == [[0, 0, 0, 0, 0, 2]]


def test_compressed_depth():
    whole = Message(
        format="16UC1; compressedDepth png", data=bytes(12) + png(MILLIMETRES.astype("u2"))
    )
    np.testing.assert_allclose(messages.decode_depth(whole), METRES, rtol=1e-6)
    gain, offset = 10100.0, -1009.0
    inverse = np.array([[0, gain / 2 + offset]], "u2")
    data = struct.pack("<iff", 0, gain, offset) + png(inverse)
    assert messages.decode_depth(Message(format="32FC1; compressedDepth", data=data)).tolist() == [
        [0, 2]
    ]


@pytest.mark.parametrize(
    ("encoding", "channels"),
    [("rgb8", [0, 1, 2]), ("bgr8", [2, 1, 0]), ("rgba8", [0, 1, 2, 0]), ("bgra8", [2, 1, 0, 0])],
)
def test_colour_encodings(encoding, channels):
    assert (messages.decode_colour(image(RGB[..., channels], encoding, padding=5)) == RGB).all()


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_patterns(pattern):
    cell = np.array([{"r": 200, "g": 100, "b": 20}[name] for name in pattern], np.uint8)
    raw = np.tile(cell.reshape(2, 2), (4, 4))
    assert messages.decode_colour(image(raw, f"bayer_{pattern}8"))[4, 4].tolist() == [200, 100, 20]


def test_grey_and_compressed_colour():
    assert (messages.decode_colour(image(RGB[..., 0], "mono8")) == RGB[..., :1]).all()
    assert (messages.decode_colour(Message(format="png", data=png(RGB))) == RGB).all()


def test_unusable_images_are_refused_by_cause():
    with pytest.raises(InputError, match="encoding is 'rgb8'"):
        messages.decode_depth(image(RGB, "rgb8"))
    short = image(MILLIMETRES.astype("u2"), "16UC1")
    short.data = short.data[:-1]
    with pytest.raises(InputError, match="cut off"):
        messages.decode_depth(short)


def test_raw_images_use_k_and_rectified_ones_p():
    assert messages.decode_lens(info()).camera == Camera(640, 480, 400, 410, 319.5, 239.5)
    assert messages.decode_lens(info(), True).camera == Camera(640, 480, 380, 390, 322, 241)
    binned = messages.decode_lens(info(binning_x=2, binning_y=2))
    assert binned.camera == Camera(320, 240, 200, 205, 159.5, 119.5)


def test_bad_calibrations_are_refused_by_name():
    with pytest.raises(InputError, match="not calibrated"):
        messages.decode_lens(info(k=[0] * 9, p=[0] * 12), True)
    with pytest.raises(InputError, match="another resolution"):
        messages.decode_lens(info()).rectify(np.zeros((240, 320), np.float32))
    with pytest.raises(InputError, match="another resolution"):
        messages.decode_lens(info(width=320, height=240))


def test_distortion_is_removed():
    lens = messages.decode_lens(info(d=[-0.2, 0.05, 0, 0, 0]))
    x, y = 0.6, -0.4
    radial = 1 - 0.2 * (x**2 + y**2) + 0.05 * (x**2 + y**2) ** 2
    raw = np.zeros((480, 640), np.float32)
    cv2.circle(raw, (round(319.5 + 400 * x * radial), round(239.5 + 410 * y * radial)), 4, 2.0, -1)
    depth = lens.rectify(raw)
    assert set(np.unique(depth)) == {0, 2}
    np.testing.assert_allclose(
        np.argwhere(depth).mean(axis=0), [239.5 + 410 * y, 319.5 + 400 * x], atol=1
    )


SIZES = st.integers(0, 9) | st.just(2**32 - 1)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.builds(
        Message,
        width=SIZES,
        height=SIZES,
        step=st.integers(0, 40),
        is_bigendian=st.booleans(),
        encoding=st.sampled_from(["16UC1", "32FC1", "rgb8", "yuyv", "bayer_rggb8", "mono8", ""]),
        data=st.binary(min_size=200, max_size=400) | st.binary(),
    )
    | st.builds(
        Message,
        format=st.sampled_from(
            ["jpeg", "16UC1; compressedDepth", "32FC1; compressedDepth", "32FC1", "zstd"]
        ),
        data=st.builds(
            lambda n, rest: (bytes(12) + png(RGB))[n : 5 * n] + rest,
            st.integers(0, 20),
            st.binary(),
        ),
    )
)
def test_any_image_is_decoded_or_refused(message):
    with suppress(InputError):
        depth = messages.decode_depth(message)
        assert depth.ndim == 2 and np.isfinite(depth).all() and (depth >= 0).all()
    with suppress(InputError):
        assert messages.decode_colour(message).shape[2] == 3


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries(
        {},
        optional={
            "width": SIZES,
            "binning_x": SIZES,
            "k": st.lists(st.floats(), min_size=9, max_size=9),
            "d": st.lists(st.floats(), max_size=15),
            "distortion_model": st.sampled_from(["", "equidistant", "rational_polynomial"]),
        },
    )
)
def test_any_calibration_is_used_or_refused(fields):
    with suppress(InputError):
        depth = messages.decode_lens(info(**fields)).rectify(np.ones((480, 640), np.float32))
        assert set(np.unique(depth)) <= {0, 1}


def rvl(values, header=bytes(12)):
    """The code as Wilson's paper gives it, written in hexadecimal digits."""
    numbers, previous = [], 0
    for has_readings, run in itertools.groupby(values.ravel().tolist(), bool):
        run = list(run)
        numbers += [0, len(run)] if has_readings and not numbers else [len(run)]
        for value in run if has_readings else []:
            step, previous = value - previous, value
            numbers.append(2 * step if step >= 0 else -2 * step - 1)
    digits = ""
    for number in [*numbers, 0]:
        *low, top = (int(digit) for digit in reversed(f"{number:o}"))
        digits += "".join(f"{digit + 8:x}" for digit in low) + str(top)
    words = [int(digits[at : at + 8].ljust(8, "0"), 16) for at in range(0, len(digits), 8)]
    return header + struct.pack(f"<II{len(words)}I", *values.shape[::-1], *words)


def test_rvl_worked_by_hand():
    """One zero, two readings, +1000 (octal 3720 once doubled), -1, then one zero and no reading."""
    data = bytes(12) + struct.pack("<IIII", 2, 2, 0x128AF311, 0)
    depth = messages.decode_depth(Message(format="16UC1; compressedDepth rvl", data=data))
    np.testing.assert_allclose(depth, [[0, 1], [0.999, 0]], rtol=1e-6)
    inverse = rvl(np.array([[0, 4041]]), struct.pack("<iff", 0, 10100, -1009))
    depth = messages.decode_depth(Message(format="32FC1; compressedDepth rvl", data=inverse))
    assert depth.tolist() == [[0, 2]]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    arrays("u2", array_shapes(min_dims=2, max_dims=2), elements=st.just(0) | st.integers(0, 65534)),
    st.binary(max_size=16),
)
def test_every_transport_gives_the_same_depth(values, junk):
    height, width = values.shape
    header = struct.pack("<IIBII", height, width, 0, 2 * width, 5) + b"16UC1"
    for form, data in [
        ("16UC1; compressedDepth rvl", rvl(values)),
        ("16UC1; compressedDepth", png(values)),
        ("png", png(values)),
        ("mono16; png compressed ", png(values)),
        ("32FC1; tiff compressed ", cv2.imencode(".tiff", values / np.float32(1000))[1].tobytes()),
        ("zstd", header + gzip.compress(values.tobytes())),
        ("zstd", header + zstd.compress(values.tobytes())),
    ]:
        message = Message(format=form, data=data)
        assert messages.holds_depth(message)
        np.testing.assert_allclose(messages.decode_depth(message), values / 1000, rtol=1e-6)
    with suppress(InputError):
        damaged = Message(format="16UC1; compressedDepth rvl", data=rvl(values)[:20] + junk)
        assert messages.decode_depth(damaged).shape == values.shape


def test_colour_is_not_depth_in_any_transport():
    packed = struct.pack("<IIBII", 2, 2, 0, 6, 4) + b"rgb8" + gzip.compress(RGB.tobytes())
    for message in Message(format="zstd", data=packed), Message(format="png", data=png(RGB)):
        assert not messages.holds_depth(message)
        assert (messages.decode_colour(message) == RGB).all()
    assert not messages.holds_depth(Message(format="rgb8; compressedDepth", data=b""))
