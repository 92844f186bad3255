import numpy as np
import pytest

from hemap_bringup.jobs.realsense import RealSense, RealSenseSettings
from hemap_common.errors import InputError

pyrealsense2 = pytest.importorskip("pyrealsense2", reason="needs the `realsense` extra")


def test_a_recording_plays_to_its_end_on_the_callers_clock(sdk_recording):
    camera = RealSense(RealSenseSettings(recording=str(sdk_recording)))
    frames = []
    while (frame := camera.read(0.5, lambda: 12.5)) or not camera.ended:
        frames += [frame] if frame else []
    camera.close()
    assert {frame.stamp for frame in frames} == {12.5}
    assert frames[0].depth.shape == (480, 640)
    assert 0.4 < np.median(frames[0].depth[frames[0].depth > 0]) < 2


def test_another_kind_of_file_is_refused_by_name(tmp_path):
    (tmp_path / "notes.bag").write_text("not a recording")
    with pytest.raises(InputError, match=r"notes\.bag cannot be played"):
        RealSense(RealSenseSettings(recording=str(tmp_path / "notes.bag")))


@pytest.mark.parametrize(("exposure", "expected"), [(0.01, 100), (0.0, None)])
def test_the_options_are_the_sdks_and_limit_the_exposure(exposure, expected):
    options = RealSenseSettings(exposure=exposure, projector=0).options()
    colour, depth = options["rgb_camera"], options["depth_module"]
    assert all(hasattr(pyrealsense2.option, name) for name in colour | depth)
    # UVC counts in tenths of a millisecond.
    assert (colour.get("exposure"), colour["enable_auto_exposure"]) == (expected, not exposure)
    assert colour["auto_exposure_priority"] is False
    assert repr(depth["laser_power"]) == "0.0", "realsense2_camera refuses an integer for this."
