"""Fixtures that the tests of every package share."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

# Imported now, or pytest would take the outer ROS package folders for the Python packages.
import hemap_bringup  # noqa: F401
import hemap_common  # noqa: F401
import hemap_estimation  # noqa: F401
import hemap_planner  # noqa: F401
import hemap_sim  # noqa: F401
import hemap_site  # noqa: F401


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data, which is not part of the repository."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not (folder / "sites").is_dir():
        pytest.skip(f"needs the reference data in {folder}")
    return folder


@pytest.fixture(scope="session")
def code_block():
    """Gives the first block of code in a language on a page of the docs."""

    def read(page, language):
        text = (Path(__file__).parent / "docs" / page).read_text("utf-8")
        return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]

    return read


@pytest.fixture(scope="session")
def patrol_package(code_block, tmp_path_factory):
    """A folder for PYTHONPATH with the documented strategy, as `pip install` would leave it."""
    folder = tmp_path_factory.mktemp("patrol")
    (folder / "patrol.py").write_text(code_block("strategies.md", "python"))
    declared = re.search(r'entry-points\."(.+)"]\n(.+)', code_block("strategies.md", "toml"))
    metadata = folder / "patrol-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: patrol\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[{declared[1]}]\n" + declared[2].replace('"', ""))
    return folder


@pytest.fixture(scope="session")
def two_rooms_surface():
    """3 x 1.5 m inside, 0.6 m high, with a wall at x = 1.5 that is open for 0.45 < y < 1.05."""
    from hemap_common.geometry.primitives import box
    from hemap_common.geometry.surface import merge

    return merge(
        [
            box((1.5, 0.75, -0.01), (3.04, 1.54, 0.02)),
            *(box((x, 0.75, 0.3), (0.02, 1.54, 0.6)) for x in (-0.01, 3.01)),
            *(box((1.5, y, 0.3), (3.0, 0.02, 0.6)) for y in (-0.01, 1.51)),
            *(box((1.5, y, 0.3), (0.02, 0.45, 0.6)) for y in (0.225, 1.275)),
        ]
    )


@pytest.fixture(scope="session")
def two_rooms(two_rooms_surface):
    """Regions "1" (x < 1.5) and "2", with tags and the floor at z = 0."""
    from hemap_site.build import build_site
    from hemap_site.spec import SiteSpec

    return build_site(SiteSpec(mesh="two rooms", start=(0.75, 0.75, 0)), two_rooms_surface)


@pytest.fixture(scope="session")
def shelves(two_rooms_surface):
    """`two_rooms` with a rail 0.11 m high at x = 0.4, and a shelf 0.4 m up the west wall."""
    from hemap_common.geometry.primitives import box
    from hemap_common.geometry.surface import merge
    from hemap_site.build import build_site
    from hemap_site.spec import SiteSpec

    parts = [box((0.4, 0.75, 0.055), (0.05, 0.4, 0.11)), box((0.04, 0.3, 0.39), (0.08, 0.3, 0.02))]
    spec = SiteSpec(mesh="shelves", start=(0.9, 0.75, 0))
    return build_site(spec, merge([two_rooms_surface, *parts]))


@pytest.fixture(scope="session")
def builtin_site():
    from hemap_site.builtin import builtin_tank

    return builtin_tank()


@pytest.fixture(scope="session")
def paper_site(shared):
    from hemap_site.build import build_site
    from hemap_site.spec import read_spec

    return build_site(read_spec(shared / "sites/ballast_tank/site.yaml"))


@pytest.fixture(scope="session")
def simulated_frames(two_rooms, tmp_path_factory):
    """A TUM folder of 24 depth frames of `two_rooms`, with a tape measure at (1.1, 0.3)."""
    from hemap_common.geometry.poses import Pose2D
    from hemap_sim.scene.objects import make_debris
    from hemap_sim.scene.shapes import TOOLS
    from hemap_sim.sensors.rig import DEPTH_CAMERA as camera
    from hemap_sim.settings import Settings
    from hemap_sim.world import World

    folder, images, poses = tmp_path_factory.mktemp("frames"), [], []
    world = World(two_rooms, [make_debris(TOOLS[5], Pose2D(1.1, 0.3, 0), 0)], Settings(), seed=0)
    for stamp in range(24):
        world.carry(Pose2D(0.5 + 0.01 * stamp, 0.8, 0.5 * stamp))
        Image.fromarray(np.uint16(5000 * world.depth())).save(folder / f"{stamp}.png")
        pose = world.map_from_camera
        images.append(f"{stamp} {stamp}.png\n")
        poses.append([stamp, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()])
    (folder / "depth.txt").write_text("".join(images))
    np.savetxt(folder / "groundtruth.txt", poses)
    matrix = [camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1]
    (folder / "camera.yaml").write_text(f"camera_matrix: {{rows: 3, cols: 3, data: {matrix}}}")
    return folder


@pytest.fixture(scope="session")
def sdk_recording(tmp_path_factory):
    """What the RealSense SDK records of a software camera 1.5 m from a wall, at 640 x 480."""
    sdk = pytest.importorskip("pyrealsense2", reason="needs the `realsense` extra")
    lens, device, queue = sdk.intrinsics(), sdk.software_device(), sdk.frame_queue(10)
    lens.width, lens.height, lens.fx, lens.fy, lens.ppx, lens.ppy = 640, 480, 390, 390, 320, 240
    streams = []
    for kind, layout, pixels in (
        (sdk.stream.depth, sdk.format.z16, np.full((480, 640), 1500, np.uint16)),
        (sdk.stream.color, sdk.format.rgb8, np.full((480, 640, 3), 120, np.uint8)),
    ):
        stream, sensor = sdk.video_stream(), device.add_sensor(kind.name)
        stream.type, stream.fmt, stream.intrinsics, stream.uid = kind, layout, lens, len(streams)
        stream.width, stream.height, stream.fps, stream.bpp = 640, 480, 30, pixels[0, 0].nbytes
        streams.append((sensor, sensor.add_video_stream(stream, True), pixels))
    streams[0][0].add_read_only_option(sdk.option.depth_units, 0.001)
    together = sdk.extrinsics()
    together.rotation, together.translation = np.eye(3).ravel().tolist(), [0, 0, 0]
    streams[0][1].register_extrinsics_to(streams[1][1], together)
    suffix = ".db3" if hasattr(sdk.context, "convert_bag_to_db3") else ".bag"
    path = tmp_path_factory.mktemp("sdk") / f"wall{suffix}"
    recorder = sdk.recorder(str(path), device)
    for sensor, profile, _ in streams:
        sensor.open(profile)
        sensor.start(queue)
    for number, (sensor, profile, pixels) in product(range(5), streams):
        frame = sdk.software_video_frame()
        frame.pixels, frame.stride, frame.bpp = pixels, pixels[0].nbytes, pixels[0, 0].nbytes
        frame.timestamp, frame.frame_number, frame.depth_units = 33.0 * number, number, 0.001
        frame.profile = profile.as_video_stream_profile()
        sensor.on_video_frame(frame)
        queue.wait_for_frame()
    for sensor, _, _ in streams:
        sensor.stop()
        sensor.close()
    del recorder  # This completes the file.
    return path
