"""The topic sets of real drivers, and every way in which a bag's colour or poses can be lost."""

import random
from typing import NamedTuple

import numpy as np
import pytest
from rosbags import rosbag2
from scipy.spatial.transform import Rotation

from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.bag import typestore
from hemap_estimation.recordings.bags.topics import Names
from hemap_estimation.recordings.readers.opening import open_recording

START, FRAMES = 1000.0, 4
PIXELS = {
    "depth": ("16UC1", np.uint16(1500)),
    "metres": ("32FC1", np.float32(1.5)),
    "infrared": ("mono16", np.uint16(300)),
    "score": ("32FC1", np.float32(80)),
    "rgb": ("rgb8", np.uint8([200, 100, 0])),
    "bgra": ("bgra8", np.uint8([0, 100, 200, 255])),
    "mono": ("mono8", np.uint8(90)),
    "grey rgb": ("rgb8", np.uint8([90, 90, 90])),
    "deep rgb": ("rgb16", np.uint16([200, 100, 0])),
}


class Camera(NamedTuple):
    """An image topic. Its camera_info is beside it, unless it has none."""

    topic: str
    kind: str
    frame: str = "optical"
    width: int = 16
    info: bool = True
    clock: float = 0.0
    frames: int = FRAMES


def make(kind, *fields):
    return typestore().types[kind](*fields)


def header(stamp, frame):
    time = make("builtin_interfaces/msg/Time", *divmod(round(stamp * 1e9), 10**9))
    return make("std_msgs/msg/Header", time, frame)


def transform(stamp, parent, child, x=0.0, yaw=0.0):
    turn = make("geometry_msgs/msg/Quaternion", *Rotation.from_rotvec([0, yaw, 0]).as_quat())
    pose = make("geometry_msgs/msg/Transform", make("geometry_msgs/msg/Vector3", x, 0, 0), turn)
    link = make("geometry_msgs/msg/TransformStamped", header(stamp, parent), child, pose)
    return make("tf2_msgs/msg/TFMessage", [link])


def exposure(camera, stamp, zero_k):
    head, width = header(stamp + camera.clock, camera.frame), camera.width
    encoding, pixel = PIXELS[camera.kind]
    data = np.frombuffer(pixel.tobytes() * width * 12, np.uint8)
    fields = head, 12, width, encoding, 0, len(data) // 12, data
    yield camera.topic, make("sensor_msgs/msg/Image", *fields)
    if camera.info:
        p = np.array([[10, 0, width / 2, 0], [0, 10, 6, 0], [0, 0, 1, 0]], float)
        k = p[:, :3].ravel() * (not zero_k)
        lens = "plumb_bob", np.zeros(5), k, np.eye(3).ravel(), p.ravel()
        whole = 0, 0, make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
        info = make("sensor_msgs/msg/CameraInfo", head, 12, width, *lens, *whole)
        yield f"{camera.topic.rpartition('/')[0]}/camera_info", info


def write(folder, cameras, static=(), idle=0, zero_k=False, slowed=1):
    """The robot drives along x at 1 m/s, and map -> odom, of 5 m, begins after `idle` seconds."""
    mounts = [("base_link", "optical"), ("base_link", "beside", 0.03), *static]
    mounts.append(("base_link", "rear", -0.2, np.pi))
    records = [(START - idle, "/tf_static", transform(START - idle, *link)) for link in mounts]
    for stamp in np.arange(START - idle, START + FRAMES, 0.5):
        records.append((stamp, "/tf", transform(stamp, "odom", "base_link", stamp - START)))
    records.append((START, "/tf", transform(START, "map", "odom", 5.0)))
    for camera in cameras:
        for stamp in START + np.arange(camera.frames):
            records += [(stamp + 0.03, *pair) for pair in exposure(camera, stamp, zero_k)]
    store, links = typestore(), {}
    with rosbag2.Writer(folder / "bag", version=8) as writer:
        for time, topic, message in sorted(records, key=lambda record: record[0]):
            kind = message.__msgtype__
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(
                links[topic], round(slowed * time * 1e9), store.serialize_cdr(message, kind)
            )
    return folder / "bag"


def read(path, **names):
    """The recording once it has been read, and its photos."""
    recording, places, photos = open_recording(path, names=Names(**names)), [], []
    for view in recording.views():
        assert view.frame.depth == pytest.approx(1.5)
        places.append(view.map_from_camera[0, 3])
        photos.append(view.frame.photo())
    assert places == pytest.approx(5 + np.arange(FRAMES))
    return recording, photos


DEPTH, COLOUR = Camera("/cam/depth/image_raw", "depth"), Camera("/cam/color/image_raw", "rgb")
# In each set, the first topic is the right depth and the second the right colour.
DRIVERS = {
    "ZED 4": [
        Camera("/zed/zed_node/depth/depth_registered", "metres"),
        Camera("/zed/zed_node/rgb/image_rect_color", "bgra"),
        Camera("/zed/zed_node/rgb/image_rect_gray", "mono"),
        Camera("/zed/zed_node/rgb_gray/image_rect_gray", "mono"),
        Camera("/zed/zed_node/rgb_raw/image_raw_color", "bgra"),
        Camera("/zed/zed_node/left/image_rect_color", "bgra"),
        Camera("/zed/zed_node/right/image_rect_color", "bgra", "beside"),
        Camera("/zed/zed_node/stereo/image_rect_color", "bgra", width=32, info=False),
        Camera("/zed/zed_node/confidence/confidence_map", "score", info=False),
    ],
    "ZED 5": [
        Camera("/zed/zed_node/depth/depth_registered", "metres"),
        Camera("/zed/zed_node/rgb/color/rect/image", "bgra"),
        Camera("/zed/zed_node/rgb/gray/rect/image", "mono"),
        Camera("/zed/zed_node/right/color/rect/image", "bgra", "beside"),
    ],
    "OAK-D": [
        Camera("/oak/stereo/image_raw", "depth"),
        Camera("/oak/rgb/image_raw", "rgb", width=32),
        Camera("/oak/rgb/image_rect", "rgb", width=32),
        Camera("/oak/rgb/preview/image_raw", "rgb"),
        Camera("/oak/nn/passthrough/image_raw", "rgb"),
        Camera("/oak/left/image_raw", "mono", "beside"),
    ],
    "Orbbec": [
        Camera("/camera/depth/image_raw", "depth"),
        Camera("/camera/color/image_raw", "rgb"),
        Camera("/camera/depth/image_unaligned", "depth", "beside", width=32, info=False),
        Camera("/camera/depth_to_color/image_raw", "rgb", info=False),
        Camera("/camera/ir/image_raw", "infrared", "beside"),
        Camera("/camera/left_ir/image_raw", "mono", "beside"),
    ],
    "Azure Kinect": [
        Camera("/depth/image_raw", "metres"),
        Camera("/rgb/image_raw", "bgra", "beside", width=32),
        Camera("/depth_to_rgb/image_raw", "metres", "beside", width=32),
        Camera("/rgb_to_depth/image_raw", "bgra"),
        Camera("/ir/image_raw", "infrared"),
        Camera("/body_index_map/image_raw", "mono", info=False),
    ],
    "image_proc": [
        Camera("/camera/depth/image", "metres"),
        Camera("/camera/rgb/image_color", "rgb", "beside"),
        Camera("/camera/rgb/image_mono", "mono", "beside"),
        Camera("/camera/rgb/image_rect", "mono", "beside"),
        Camera("/camera/rgb/image_rect_color", "rgb", "beside"),
        Camera("/camera/depth/image_raw", "depth"),
        Camera("/camera/depth_registered/image_rect", "metres", "beside"),
    ],
    "RealSense": [
        Camera("/camera/camera/depth/image_rect_raw", "depth"),
        Camera("/camera/camera/color/image_raw", "rgb", "beside"),
        Camera("/camera/camera/aligned_depth_to_color/image_raw", "depth", "beside"),
        Camera("/camera/camera/infra1/image_rect_raw", "mono"),
        Camera("/yolo/image", "rgb", "beside", info=False),
    ],
    "a topic that stops early": [DEPTH, COLOUR, Camera("/cam/color/a", "rgb", frames=1)],
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_drivers_depth_and_colour_are_found(tmp_path, driver):
    depth, colour, *_ = DRIVERS[driver]
    recording, photos = read(write(tmp_path, DRIVERS[driver]))
    assert (recording.inputs["Depth"], recording.inputs["Colour"]) == (depth.topic, colour.topic)
    assert [photo.pixels[0, 0].tolist() for photo in photos] == [[200, 100, 0]] * FRAMES
    assert not recording.warnings and not recording.skipped


@pytest.mark.parametrize("seed", range(4))
def test_colour_is_told_from_grey_by_its_pixels_alone(tmp_path, seed):
    names = random.Random(seed).sample(["a", "color", "gray", "image_rect", "mono"], 3)
    kinds = zip(names, ["rgb", "mono", "grey rgb"], strict=True)
    recording, _ = read(write(tmp_path, [DEPTH, *(Camera(f"/cam/x/{n}", k) for n, k in kinds)]))
    assert recording.inputs["Colour"] == f"/cam/x/{names[0]}"


def test_every_choice_is_asked_for_at_once(tmp_path):
    others = Camera("/cam/depth/other", "score"), Camera("/cam/right/image", "rgb", "right")
    cameras = [DEPTH, COLOUR._replace(frame="beside"), *others]
    bag = write(tmp_path, cameras, static=[("base_link", "right", 0.1)])
    with pytest.raises(InputError, match=r"(?s)other.*--depth-topic.*/cam/right.*--colour-topic"):
        open_recording(bag)
    assert all(read(bag, depth_topic=DEPTH.topic, colour_topic=COLOUR.topic)[1])


def test_infrared_is_not_taken_for_depth(tmp_path):
    with pytest.raises(InputError, match="no depth images"):
        open_recording(write(tmp_path, [Camera("/cam/ir/image_raw", "infrared"), COLOUR]))


@pytest.mark.parametrize("clock", [-START, -300, -3, 1, 5e8])
def test_colour_on_another_clock_is_timed_by_its_arrival(tmp_path, clock):
    cameras = [DEPTH, COLOUR._replace(frame="beside", clock=clock)]
    recording, photos = read(write(tmp_path, cameras))
    assert [photo.depth_from_colour[0, 3] for photo in photos] == pytest.approx([0.03] * FRAMES)
    (warning,) = recording.warnings
    assert warning.startswith(f"{COLOUR.topic} is stamped by another clock")


def test_a_small_offset_may_be_a_delay_and_is_named(tmp_path):
    recording, _ = read(write(tmp_path, [DEPTH, COLOUR._replace(clock=-0.7)]))
    assert "0.7 s behind the depth's. That was taken for a delay" in recording.warnings[0]


def test_a_slow_simulators_stamps_are_one_clock(tmp_path):
    cameras = [DEPTH._replace(frames=1), COLOUR]
    recording = open_recording(write(tmp_path, cameras, slowed=20))
    assert all(view.frame.photo() for view in recording.views()) and not recording.warnings


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frame": "lost"}, "tf does not join its frame 'lost'"),
        ({"frame": "beside", "info": False}, "no camera_info"),
        ({"width": 32, "info": False}, "no camera_info"),
        ({"frame": "rear"}, "faces another way"),
        ({"kind": "deep rgb"}, "'rgb16'"),
    ],
)
def test_colour_that_cannot_be_used_is_named_and_counted(tmp_path, change, cause):
    recording, photos = read(write(tmp_path, [DEPTH, COLOUR._replace(**change)]))
    (warning,) = recording.warnings
    assert not any(photos) and COLOUR.topic in warning and cause in warning
    assert recording.skipped == {f"colour images on {COLOUR.topic} that cannot be used": FRAMES}


def test_colour_that_is_registered_to_depth_shares_its_calibration(tmp_path):
    recording, photos = read(write(tmp_path, [DEPTH, COLOUR._replace(info=False)]))
    assert all(photos) and "/cam/depth/camera_info" in recording.inputs["Colour calibration"]


def test_colour_that_stops_is_counted_and_warned_of(tmp_path):
    recording, _ = read(write(tmp_path, [DEPTH, COLOUR._replace(frames=1)]))
    assert recording.skipped == {"colour images missing at the time of a frame": FRAMES - 1}
    assert COLOUR.topic in recording.warnings[0]


def test_grey_in_place_of_lost_colour_gives_both_warnings(tmp_path):
    cameras = [DEPTH, COLOUR._replace(frame="lost"), Camera("/cam/left/image", "mono")]
    lost, grey = read(write(tmp_path, cameras))[0].warnings
    assert COLOUR.topic in lost and "/cam/left/image are grey" in grey


def test_a_localiser_may_start_at_any_time(tmp_path):
    recording, _ = read(write(tmp_path, [DEPTH], idle=200))
    assert recording.inputs["Poses"] == "tf, map -> odom -> base_link -> optical"


def test_a_frame_with_two_parents_is_read_and_named(tmp_path):
    static = [("base_footprint", "base_link", 0.25)]
    recording, _ = read(write(tmp_path, [DEPTH], static=static))
    assert "'base_link' more than one parent: odom and base_footprint" in recording.warnings[0]
    assert recording.rig().base_from_camera[0, 3] == pytest.approx(0.25)


def test_a_zero_camera_matrix_gives_way_to_the_projection(tmp_path):
    recording, photos = read(write(tmp_path, [DEPTH, COLOUR], zero_k=True))
    assert photos[0].camera.fx == 10
    assert recording.inputs["Depth calibration"].startswith("P of /cam/depth/camera_info: 16 x 12")
