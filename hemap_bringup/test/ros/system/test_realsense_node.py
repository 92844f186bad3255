"""The pyrealsense2 node against the bytes of a real recording, read without the SDK."""

import numpy as np
import pytest
from launched import Launched, ros_arguments
from probe import Probe
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from hemap_common.ros.geometry import matrix, seconds
from hemap_common.ros.node import LATCHED

STREAMS = {
    "depth/image_rect_raw": ("/device_0/sensor_0/Depth_0", "16UC1", "camera_depth_optical_frame"),
    "color/image_raw": ("/device_0/sensor_1/Color_0", "rgb8", "camera_color_optical_frame"),
}


@pytest.fixture
def recording(shared):
    return shared / "recordings/d435_single_frame.bag"


@pytest.fixture
def driver(recording):
    arguments = ros_arguments(recording=recording, repeat=True)
    with Launched("ros2", "run", "hemap_bringup", "realsense", *arguments):
        yield


def recorded(path, topic):
    with AnyReader([path]) as bag:
        rows = bag.messages([c for c in bag.connections if c.topic == topic])
        return [bag.deserialize(data, connection.msgtype) for connection, _, data in rows]


def test_a_recording_is_published_as_it_was_recorded(ros, driver, recording):
    with Probe() as probe:
        for topic, (source, encoding, frame) in STREAMS.items():
            image = probe.listen(Image, f"camera/camera/{topic}").last()
            now = probe.node.get_clock().now().nanoseconds * 1e-9
            info = probe.listen(CameraInfo, f"camera/camera/{topic[:5]}/camera_info").last()
            originals = recorded(recording, f"{source}/image/data")
            assert bytes(image.data) in [original.data.tobytes() for original in originals]
            assert (image.encoding, image.width, image.height) == (encoding, 640, 480)
            assert image.header.frame_id == info.header.frame_id == frame
            assert abs(now - seconds(image.header.stamp)) < 60
            (calibration,) = recorded(recording, f"{source}/info/camera_info")
            assert info.k[:6] == pytest.approx(calibration.K[:6], abs=1e-3)
        mounts = probe.listen(TFMessage, "/tf_static", LATCHED).last().transforms
    depth, colour = (matrix(mount.transform) for mount in mounts)
    assert {mount.header.frame_id for mount in mounts} == {"camera_link"}
    assert depth[:3, 2] == pytest.approx([1, 0, 0])
    # A D435's colour lens is 15 mm to the left of its depth origin.
    assert colour[:3, 3] == pytest.approx(np.array([0, 0.015, 0]), abs=0.001)
