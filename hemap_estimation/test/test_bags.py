import shutil
import sqlite3
import tempfile
import tracemalloc
from contextlib import closing, suppress

import cv2
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.convert import convert

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_common.sensors.camera import Camera, CameraSettings
from hemap_estimation.observations import Frame, Photo, TagSighting
from hemap_estimation.recordings.bags.bag import COMPRESSED_IMAGE, typestore
from hemap_estimation.recordings.bags.bag_recording import Rig
from hemap_estimation.recordings.bags.bag_writer import BagWriter
from hemap_estimation.recordings.bags.topics import Names
from hemap_estimation.recordings.lens import DepthOverrides
from hemap_estimation.recordings.readers.opening import open_recording
from hemap_site.tags.patterns import tag_pattern

DEPTH, COLOUR = Camera.from_fov(16, 12, 1.5, 1.0), Camera.from_fov(64, 60, 1.2, 1.1)
RIG = Rig(CameraSettings().base_from_camera(), Pose2D(0.015, 0, 0.01).matrix())
MAP_FROM_ODOM = Pose2D(3, -2, 0.5).matrix()
CORNERS = np.array([[11.5, 49.5], [51.5, 49.5], [51.5, 9.5], [11.5, 9.5]])
PICTURE = np.pad(np.kron(tag_pattern("36h11", 5), np.ones((5, 5))), ((5, 5), (7, 7)), "edge")
DEPTH_TOPIC = "/camera/camera/depth/image_rect_raw"


def odom_from_base(stamp):
    return Pose2D(0.3 * (stamp - 100), 0, 0).matrix()


def write(folder, frames=4, localised=True, sqlite=False, depth=DEPTH):
    """Frame n reads 1 + n / 1000 metres, and is taken between two steps of the odometry."""
    photo = Photo(np.uint8(PICTURE[..., None] * [1, 1, 0.9]), COLOUR, np.eye(4))
    with closing(BagWriter(folder, RIG, 100, sqlite)) as bag:
        if localised:
            bag.write_correction(100, MAP_FROM_ODOM)
        bag.write_odometry(100, odom_from_base(100))
        for n in range(frames):
            stamp = 100.2 + n / 2
            image = np.full((depth.height, depth.width), 1 + n / 1000, np.float32)
            bag.write_frame(Frame(stamp, image, depth, lambda: photo))
            bag.write_tags(stamp, [TagSighting(5, CORNERS)], COLOUR, "36h11")
            bag.write_odometry(stamp + 0.3, odom_from_base(stamp + 0.3))
    return folder


def rewrite(source, change):
    """A copy with the (topic, message, seconds of delay) that `change` gives for each message."""
    store, target, records = typestore(), source.with_name(f"{source.name}_changed"), []
    with rosbag2.Reader(source) as reader:
        for link, time, data in reader.messages():
            for topic, message, delay in change(
                link.topic, store.deserialize_cdr(data, link.msgtype)
            ):
                data = bytes(store.serialize_cdr(message, message.__msgtype__))
                records.append((time + int(delay * 1e9), topic, message.__msgtype__, data))
    with rosbag2.Writer(target, version=8) as writer:
        kinds = {topic: kind for _, topic, kind, _ in records}
        links = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for time, topic, _, data in sorted(records):
            writer.write(links[topic], time, data)
    return target


def without(source, *words):
    return rewrite(source, lambda t, m: [] if any(map(t.endswith, words)) else [(t, m, 0)])


def check_views(recording):
    views = list(recording.views())
    assert [round(float(view.frame.depth[0, 0]), 3) for view in views] == [1, 1.001, 1.002, 1.003]
    for view in views:
        expected = MAP_FROM_ODOM @ odom_from_base(view.frame.stamp) @ RIG[0] @ RIG[1]
        np.testing.assert_allclose(view.map_from_camera, expected, atol=1e-6)
        photo = view.frame.photo()
        assert (view.frame.camera, photo.camera) == (DEPTH, COLOUR)
        np.testing.assert_allclose(photo.depth_from_colour @ RIG[1], np.eye(4), atol=1e-6)
    assert not recording.skipped


def check_readings(recording, tolerance=1e-9):
    np.testing.assert_allclose(recording.rig(), RIG, atol=1e-9)
    readings = list(recording.readings("36h11"))
    assert [r.stamp for r in readings] == sorted(r.stamp for r in readings)
    for reading in readings:
        np.testing.assert_allclose(reading.odom_from_base, odom_from_base(reading.stamp), atol=1e-6)
    sightings = [tag for reading in readings if reading.tags for tag in reading.tags[0]]
    assert [tag.id for tag in sightings] == [5] * 4
    np.testing.assert_allclose([tag.corners for tag in sightings], [CORNERS] * 4, atol=tolerance)
    assert sum(reading.frame is not None for reading in readings) == 4


def as_kind(folder, kind):
    bag = write(folder / "bag", sqlite=kind in ("db3", "humble"))
    if kind == "ros1":
        convert([bag], folder / "one.bag", "", 0, None, "file", None, None, (), (), (), ())
        return folder / "one.bag"
    if kind in ("humble", "no metadata"):
        (bag / "metadata.yaml").unlink()
    if kind == "humble":
        with closing(sqlite3.connect(bag / "bag.db3")) as database:
            database.executescript(
                "DROP TABLE message_definitions; UPDATE schema SET schema_version=3"
            )
    return bag / f"bag.{kind}" if kind in ("mcap", "db3") else bag


@pytest.mark.parametrize("kind", ["folder", "mcap", "db3", "humble", "no metadata", "ros1"])
def test_every_kind_of_bag_reads_the_same(tmp_path, kind):
    recording = open_recording(as_kind(tmp_path, kind))
    assert len(recording) == 4
    check_views(recording)
    check_readings(recording)


def test_the_writer_uses_the_drivers_names_and_apriltags_pixels(tmp_path):
    with rosbag2.Reader(write(tmp_path / "bag")) as reader:
        last = {c.topic: typestore().deserialize_cdr(d, c.msgtype) for c, _, d in reader.messages()}
    depth, colour = last[DEPTH_TOPIC], last["/camera/camera/color/image_raw"]
    assert (depth.encoding, depth.header.frame_id) == ("16UC1", "camera_depth_optical_frame")
    assert (colour.encoding, colour.header.frame_id) == ("rgb8", "camera_color_optical_frame")
    (tag,) = last["/detections"].detections
    assert (tag.family, tag.corners[0].x, tag.centre.y) == ("tag36h11", 12, pytest.approx(30))


def test_tags_are_found_in_the_images_of_a_bag_without_detections(tmp_path):
    check_readings(open_recording(without(write(tmp_path / "bag"), "detections")), tolerance=0.3)


def test_odometry_may_be_only_a_topic(tmp_path):
    recording = open_recording(without(write(tmp_path / "bag"), "/tf"))
    assert not recording.has_map_poses
    check_readings(recording)
    with pytest.raises(InputError, match="--map-frame"):
        list(recording.views())


def test_late_messages_and_other_names_change_nothing(tmp_path):
    def change(topic, message):
        delay = {"/tf": 0.4, "/detections": 0.8, "/tf_static": 5}.get(topic, 0)
        return [("/robot" + topic.replace("/camera/camera", "/rgbd"), message, delay)]

    recording = open_recording(rewrite(write(tmp_path / "bag"), change))
    check_views(recording)
    check_readings(recording)


def test_two_cameras_are_listed_and_one_can_be_chosen(tmp_path):
    def change(topic, message):
        yield topic, message, 0
        if topic.startswith("/camera"):
            message.header.frame_id = "rear"
            yield topic.replace("/camera/camera", "/rear"), message, 0

    bag = rewrite(write(tmp_path / "bag"), change)
    with pytest.raises(InputError, match=f"{DEPTH_TOPIC}, /rear/depth.*--depth-topic"):
        open_recording(bag)
    with pytest.raises(InputError, match=r"(?s)--depth-topic /typo.*/odom  nav_msgs"):
        open_recording(bag, names=Names(depth_topic="/typo"))
    check_views(open_recording(bag, names=Names(depth_topic=DEPTH_TOPIC)))


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        (["image_rect_raw"], "(?s)no depth images.*/detections"),
        (["depth/camera_info"], "no camera_info"),
        (["tf_static"], "Record /tf_static"),
        (["/tf", "/odom"], "no poses"),
    ],
)
def test_a_missing_topic_is_named(tmp_path, missing, message):
    with pytest.raises(InputError, match=message):
        open_recording(without(write(tmp_path / "bag"), *missing)).rig()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"k": np.zeros(9), "p": np.zeros(12)}, "not calibrated"),
        ({"width": 20}, "another resolution"),
    ],
)
def test_a_bad_calibration_is_refused_by_name(tmp_path, fields, message):
    def change(topic, content):
        if topic.endswith("depth/camera_info"):
            vars(content).update(fields)
        return [(topic, content, 0)]

    with pytest.raises(InputError, match=f"/camera/camera/depth/.*{message}"):
        list(open_recording(rewrite(write(tmp_path / "bag"), change)).views())


def test_memory_does_not_grow_with_the_bag(tmp_path):
    def peak(frames):
        bag = write(tmp_path / f"bag{frames}", frames, depth=Camera.from_fov(320, 240, 1.5, 1.0))
        tracemalloc.start()
        assert sum(1 for _ in open_recording(bag).views()) == frames
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(50) < peak(20) + 1e6  # The further 30 frames hold 5 MB.


@pytest.mark.parametrize("kind", ["mcap", "db3", "ros1"])
def test_any_damage_gives_frames_or_a_refusal(tmp_path, kind):
    path, rng = as_kind(tmp_path, kind), np.random.default_rng(0)
    sound = np.fromfile(path, np.uint8)
    for trial in range(24):
        damaged = sound[: rng.integers(len(sound))] if trial % 8 == 0 else sound.copy()
        places = rng.choice(np.flatnonzero(damaged), 4)
        damaged[places] = rng.integers(0, 256, len(places))
        damaged.tofile(path)
        with suppress(InputError):
            recording = open_recording(path)
            for view in recording.views():
                view.frame.photo()
                assert np.isfinite(view.map_from_camera).all()
            assert all(np.isfinite(r.odom_from_base).all() for r in recording.readings("36h11"))


def test_a_given_scale_and_intrinsics_are_the_depth_cameras_alone(tmp_path):
    overrides = DepthOverrides(depth_scale=4000, intrinsics=(9, 8, 7, 6))
    frame = next(open_recording(write(tmp_path / "bag"), overrides=overrides).views()).frame
    assert frame.depth == pytest.approx(0.25) and frame.camera == Camera(16, 12, 9, 8, 7, 6)
    assert frame.photo().camera == COLOUR


def depths(recording):
    return [round(float(view.frame.depth[0, 0]), 3) for view in recording.views()]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def transported(image, transport):
    """As `record -a` finds it: only some transports can carry depth, and the others are junk."""
    values = np.frombuffer(image.data, "<u2").reshape(image.height, image.width)
    png = cv2.imencode(".png", values)[1].tobytes()
    jpeg = cv2.imencode(".jpg", (values >> 8).astype(np.uint8))[1].tobytes()
    level, form, data = {
        "jpeg": ("compressed", "16UC1; jpeg compressed mono8", jpeg),
        "bare jpeg": ("compressed", "jpeg", jpeg),
        "empty": ("compressed", "16UC1; jpeg compressed ", b""),
        "junk": ("zstd", "zstd", bytes(64)),
        "png": ("compressed", "png", png),
        "depth": ("compressedDepth", "16UC1; compressedDepth png", bytes(12) + png),
    }[transport]
    message = typestore().types[COMPRESSED_IMAGE](image.header, form, np.frombuffer(data, np.uint8))
    return f"{DEPTH_TOPIC}/{level}", message, 0


def with_transports(folder, transports):
    return rewrite(
        write(folder / "bag"),
        lambda t, m: (
            [transported(m, way) for way in transports] if t == DEPTH_TOPIC else [(t, m, 0)]
        ),
    )


@pytest.mark.parametrize(
    "transports",
    [("jpeg", "depth"), ("bare jpeg", "depth"), ("empty", "junk", "depth"), ("png", "junk")],
)
def test_the_transport_that_can_be_read_is_chosen(tmp_path, transports):
    bag = with_transports(tmp_path, transports)
    check_views(open_recording(bag))
    assert open_recording(without(bag, "color/image_raw")).colour is None


def test_depth_that_is_only_a_jpeg_is_refused_by_cause(tmp_path):
    with pytest.raises(InputError, match=r"image_rect_raw/compressed: .*JPEG.*compressedDepth"):
        depths(open_recording(with_transports(tmp_path, ["jpeg"])))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("mode", ["file", "message"])
def test_a_compressed_bag_is_read_as_a_folder_or_a_file(tmp_path, monkeypatch, storage, mode):
    bag = tmp_path / "packed"
    convert([write(tmp_path / "bag")], bag, storage, 8, "zstd", mode, None, None, (), (), (), ())
    (file,) = bag.glob("packed*")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = files_in(bag)
    check_views(open_recording(bag))
    check_views(open_recording(file))
    assert files_in(bag) == before and not list(scratch.iterdir())
    (bag / "metadata.yaml").write_text("")
    check_views(open_recording(bag))


def as_ros1(source, target, wanted=lambda seconds: True, codec=None, delay=0):
    """Some of a ROS 1 bag's messages, in chunks of a frame or so."""
    writer = rosbag1.Writer(target)
    writer.chunk_threshold = 10_000
    if codec:
        writer.set_compression(writer.CompressionFormat[codec])
    with rosbag1.Reader(source) as reader, writer:
        links = {
            link.id: writer.add_connection(
                link.topic, link.msgtype, msgdef=link.msgdef.data, md5sum=link.digest
            )
            for link in reader.connections
        }
        for link, time, data in reader.messages():
            if wanted(time / 1e9):
                writer.write(links[link.id], time + delay * 10**9, data)
    return target


@pytest.mark.parametrize(
    "names",
    [
        ("run_9.bag", "run_10.bag"),
        ("2024-05-01-10-00-00_0.bag", "2024-05-01-10-00-01_1.bag.active"),
    ],
)
def test_a_split_ros1_bag_is_read_from_its_folder(tmp_path, names):
    whole = as_kind(tmp_path, "ros1")
    (folder := tmp_path / "split").mkdir()
    first = as_ros1(whole, folder / names[0], lambda seconds: seconds < 101.1)
    second = as_ros1(whole, folder / names[1], lambda seconds: seconds >= 101.1)
    recording = open_recording(folder)
    check_views(recording)
    assert not recording.warnings
    assert depths(alone := open_recording(first)) == [1, 1.001]
    assert f"without {names[1]}" in alone.warnings[0]
    with pytest.raises(InputError, match="give their folder"):
        open_recording(second).rig()


@pytest.mark.parametrize("delay", [0, 3600])
def test_two_ros1_recordings_in_a_folder_are_not_joined(tmp_path, delay):
    whole = as_kind(tmp_path, "ros1")
    (folder := tmp_path / "visits").mkdir()
    as_ros1(whole, folder / "run_1.bag")
    as_ros1(whole, folder / "run_2.bag", delay=delay)
    with pytest.raises(InputError, match=r"run_2\.bag does not begin where run_1\.bag ends"):
        open_recording(folder)


def test_a_part_that_the_metadata_lists_is_missed(tmp_path):
    bag = write(tmp_path / "bag")
    (bag / "bag.mcap").rename(bag / "other.mcap")
    with pytest.raises(InputError, match=r"lacks bag\.mcap"):
        open_recording(bag)


def long_file(folder, kind):
    """Of 12 frames, the last of which reads 1.011 m."""
    bag = write(folder / "bag", 12, sqlite=kind == "db3")
    if kind == "db3":
        return bag / "bag.db3"
    target = folder / ("plain" if kind == "mcap" else "one.bag")
    convert([bag], target, "mcap", 8, None, "file", None, None, (), (), (), ())
    if kind == "mcap":
        return target / "plain.mcap"
    return as_ros1(target, folder / "run.bag.active", codec=None if kind == "ros1" else kind)


@pytest.mark.parametrize("kind", ["mcap", "db3", "ros1", "BZ2", "LZ4"])
def test_a_bag_cut_off_anywhere_gives_the_frames_before_the_cut(tmp_path, kind):
    path, rng, counts = long_file(tmp_path, kind), np.random.default_rng(0), []
    sound, everything = path.read_bytes(), depths(open_recording(path))
    for share in [*np.sort(rng.uniform(0.5, 0.95, 3)), 0.999]:
        path.write_bytes(cut := sound[: int(share * len(sound))])
        recording = open_recording(path)
        found = depths(recording)
        assert found == everything[: len(found)] and path.read_bytes() == cut
        assert len(found) >= 11 or "cut off" in recording.warnings[0]
        counts.append(len(found))
    assert counts == sorted(counts) and 2 <= counts[0] < 11 <= counts[-1]


def test_the_chunk_that_rosbag_was_writing_is_read(tmp_path):
    """Until a chunk is full, its two lengths are 0, as is the place of the bag's index."""
    data = bytearray(as_kind(tmp_path, "ros1").read_bytes())
    index, size = data.index(b"index_pos=") + 10, data.index(b"size=") + 5
    end = size + 8 + int.from_bytes(data[size : size + 4], "little")
    data[index : index + 8] = data[size : size + 8] = bytes(8)
    (path := tmp_path / "run.bag.active").write_bytes(data[:end] + bytes(4096))
    check_views(open_recording(path))


def test_messages_still_in_sqlites_log_are_read(tmp_path):
    source = write(tmp_path / "bag", sqlite=True) / "bag.db3"
    (killed := tmp_path / "killed").mkdir()
    with closing(sqlite3.connect(source)) as database:
        late = database.execute("SELECT * FROM messages WHERE timestamp > 101e9").fetchall()
        database.executescript(
            "DELETE FROM messages WHERE timestamp > 101e9; PRAGMA journal_mode=WAL"
        )
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        database.commit()
        for name in "bag.db3", "bag.db3-wal":
            shutil.copy(source.with_name(name), killed)
    before = files_in(killed)
    check_views(open_recording(killed))
    assert files_in(killed) == before
