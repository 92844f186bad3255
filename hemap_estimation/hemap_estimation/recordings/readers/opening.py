"""Opening a recording with the reader for its kind."""

from pathlib import Path

from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.bag import Bag
from hemap_estimation.recordings.bags.bag_recording import BagRecording
from hemap_estimation.recordings.bags.files.parts import storage_files, storage_kind
from hemap_estimation.recordings.bags.topics import Names
from hemap_estimation.recordings.lens import DepthOverrides
from hemap_estimation.recordings.readers.realsense import RealSenseRecording, made_by_sdk
from hemap_estimation.recordings.readers.tum import TumRecording
from hemap_estimation.recordings.recording import Recording
from hemap_estimation.settings.recordings import RecordingSettings

_KINDS = (
    "Give a TUM folder with depth.txt, a bag's folder, or a .mcap, .db3 or .bag file from ROS or "
    "the RealSense SDK."
)


def open_recording(
    path: Path,
    settings: RecordingSettings | None = None,
    names: Names | None = None,
    trajectory: Path | None = None,
    overrides: DepthOverrides | None = None,
) -> Recording:
    """Open a TUM folder, a ROS bag or a recording of the RealSense SDK, whichever `path` is.

    Args:
        path: A folder, or a bag's file.
        settings: How frames are spaced, and the error of the recorded poses.
        names: The topics and the map frame to use in a ROS bag.
        trajectory: A file of poses, for the other kinds.
        overrides: The depth's scale and intrinsics, in place of those recorded.

    Raises:
        InputError: The path is no recording, lacks depth or calibration, has topics that cannot be
            told apart, or is of a kind to which an argument does not apply.
    """
    try:
        if path.name in ("depth.txt", "metadata.yaml") and path.is_file():
            path = path.parent
        if path.is_dir() and (path / "depth.txt").exists():
            return TumRecording(path, settings, trajectory, overrides)
        _require_a_bag(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {_KINDS}") from error
    bag = Bag(path)
    if made_by_sdk(bag):
        if overrides and (overrides.depth_scale or overrides.intrinsics):
            raise InputError(
                f"{path}: the RealSense SDK records the camera's own calibration. Leave out "
                "--depth-scale and --intrinsics."
            )
        return RealSenseRecording(bag, settings, trajectory)
    if trajectory is not None:
        raise InputError(f"{path}: a ROS bag's poses come from its tf. Leave out --trajectory.")
    return BagRecording(bag, settings, names or Names(), overrides)


def _require_a_bag(path: Path) -> None:
    if path.is_dir():
        if not storage_files(path):
            raise InputError(f"{path}: holds neither depth.txt nor a bag's files. {_KINDS}")
    elif path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty. {_KINDS}")
    elif not storage_kind(path):
        raise InputError(f"{path}: is not a kind of recording that can be read. {_KINDS}")
