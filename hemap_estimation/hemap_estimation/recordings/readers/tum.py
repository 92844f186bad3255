"""The TUM RGB-D layout: lists of stamped images and poses, with a calibration file."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_text
from hemap_common.files.tables import Table
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo
from hemap_estimation.recordings.calibration import find_calibration, read_calibration
from hemap_estimation.recordings.images import (
    DamagedImageError,
    clean_depth,
    unpack_colour,
    unpack_depth,
)
from hemap_estimation.recordings.lens import DepthOverrides, Lens
from hemap_estimation.recordings.recording import NO_COLOUR_THEN, Recording, Shot, error_context
from hemap_estimation.recordings.trajectory import Trajectory, nearest, pose_matrix
from hemap_estimation.settings.recordings import RecordingSettings

_UNITS_PER_METRE = 5000
_MAX_COLOUR_OFFSET = 0.1
_SEPARATOR = re.compile(r"[\s,]+")
_POSE_LAYOUT = "timestamp tx ty tz qx qy qz qw"
_POSE_COLUMNS = [
    r"(time[ _]?)?stamps?|time|t|ts|seconds",
    *(rf"(t|p|pos|position|translation|p_rs_r)?[ ._]?{axis}" for axis in "xyz"),
    *(rf"(q|quat|quaternion|rot|rotation|orientation|q_rs)[ ._]?{axis}" for axis in "xyzw"),
]
"""The names that a header may give to the columns of `_POSE_LAYOUT`."""


class TumRecording(Recording):
    """A folder with `depth.txt`, `camera.yaml`, poses or odometry, and maybe `rgb.txt`."""

    def __init__(
        self,
        path: Path,
        settings: RecordingSettings | None = None,
        trajectory: Path | None = None,
        overrides: DepthOverrides | None = None,
    ) -> None:
        """`trajectory` is a file to use in place of `groundtruth.txt`."""
        super().__init__(path, settings)
        self._bad_lines: Counter[str] = Counter()
        self._depths = _read_images(path / "depth.txt", self._bad_lines)
        if not self._depths:
            raise InputError(f"{path / 'depth.txt'}: lists no images. Add 'timestamp filename'.")
        overrides = overrides or DepthOverrides()
        self._given_scale = overrides.depth_scale
        self._calibration = find_calibration(path, "camera")
        self._lens = self._depth_lens(overrides.intrinsics)
        poses = trajectory or _find_poses(path)
        self._trajectory = read_trajectory(poses, self._bad_lines)
        if poses.stem == "odometry":
            self.start_pose = self._trajectory.only_pose()
            self.has_odometry = self.start_pose is None
        rgb, rgb_camera = path / "rgb.txt", find_calibration(path, "rgb_camera")
        self._colours = _read_images(rgb, self._bad_lines) if rgb.exists() else {}
        self._colour_stamps = list(self._colours)
        self._depth_from_colour: Array
        self._colour_lens, self._depth_from_colour = self._lens, np.eye(4)
        if rgb_camera and self._colours:
            size = partial(_image_size, self._colours, unpack_colour, rgb)
            self._colour_lens, self._depth_from_colour = read_calibration(rgb_camera, size)
        self.colour_count = len(self._colours)
        origin = "--intrinsics" if overrides.intrinsics else f"{self._calibration}"
        self.inputs = {
            "Depth": "depth.txt",
            "Depth calibration": f"{Path(origin).name}: {self._lens.describe()}",
            "Colour": "rgb.txt" if self._colours else "none recorded",
        }
        if self._colours:
            origin = rgb_camera.name if rgb_camera else "the depth's"
            self.inputs["Colour calibration"] = f"{origin}: {self._colour_lens.describe()}"
        self.inputs["Poses"] = poses.name

    def __len__(self) -> int:
        return len(self._depths)

    def _depth_lens(self, intrinsics: tuple[float, float, float, float] | None) -> Lens:
        """Given intrinsics stand in for `camera.yaml`, which the TUM data sets come without."""
        size = partial(_image_size, self._depths, unpack_depth, self.path / "depth.txt")
        if self._calibration:
            return read_calibration(self._calibration, size, intrinsics)[0]
        if intrinsics is None:
            raise InputError(
                f"{self.path}: has no camera.yaml. Add the depth camera's calibration file, or "
                "give --intrinsics FX FY CX CY in pixels. A data set lists them with its downloads."
            )
        width, height = size()
        with error_context(f"{self.path}, with --intrinsics"):
            return Lens(Camera(width, height, *intrinsics))

    def _shots(self) -> Iterator[Shot]:
        self.skipped.update(self._bad_lines)
        for stamp in self._depths:
            yield Shot(stamp, self._trajectory.at(stamp), partial(self._frame, stamp))

    def _frame(self, stamp: float) -> Frame:
        path = self._depths[stamp]
        with error_context(path):
            values = unpack_depth(_read_image(path))
        usual_scale = 1 if values.dtype.kind == "f" else _UNITS_PER_METRE
        self.depth_scale = self._given_scale or usual_scale
        with error_context(f"{self._calibration or self.path}, for {path.name}"):
            depth = self._lens.rectify(clean_depth(values, 1 / self.depth_scale))
        index = nearest(self._colour_stamps, stamp, _MAX_COLOUR_OFFSET)
        if index is None:
            if self._colours:
                self.skipped[NO_COLOUR_THEN] += 1
            return Frame(stamp, depth, self._lens.camera)
        return Frame(stamp, depth, self._lens.camera, partial(self._photo, index))

    def _photo(self, index: int) -> Photo | None:
        try:
            pixels = unpack_colour(_read_image(self._colours[self._colour_stamps[index]]))
            pixels = self._colour_lens.rectify(pixels)
        except DamagedImageError:
            self.skipped["colour images missing or cut off"] += 1
        except InputError:
            self.skipped[
                "colour images that need a calibration of their size, rgb_camera.yaml"
            ] += 1
        else:
            return Photo(pixels, self._colour_lens.camera, self._depth_from_colour)
        return None


def read_trajectory(path: Path, bad_lines: Counter[str]) -> Trajectory:
    """The poses in a file like `groundtruth.txt`. A header may give the columns another order.

    Args:
        path: A table of seconds, a position in metres and a unit quaternion.
        bad_lines: Counts the lines that hold no pose.

    Raises:
        InputError: The file holds no pose.
    """
    remedy = f"Each line must be '{_POSE_LAYOUT}', or a header must name those columns."
    try:
        table = Table(read_text(path), 8)
        columns = table.named_columns(_POSE_COLUMNS)
    except ValueError as error:
        raise InputError(f"{path}: {error}. {remedy}") from error
    if columns is None and table.width != 8:
        raise InputError(f"{path}: has {table.width} columns, and not 8. {remedy}")
    trajectory, fault = Trajectory(), ""
    for line, row in table.rows(columns or range(8)):
        try:
            if row is None or not math.isfinite(row[0]):
                raise InputError("it is cut off, or is not numbers.")
            trajectory.add(row[0], pose_matrix(row[1:]))
        except InputError as error:
            fault = fault or f"On line {line}, {error}"
            bad_lines[f"unreadable lines of {path.name}"] += 1
    if not trajectory.stamps:
        raise InputError(f"{path}: holds no pose. {fault} {remedy}")
    return trajectory


def _find_poses(folder: Path) -> Path:
    names = ("groundtruth.txt", "groundtruth.csv", "odometry.txt", "odometry.csv")
    if name := next((name for name in names if (folder / name).exists()), None):
        return folder / name
    raise InputError(
        f"{folder}: has no groundtruth.txt or odometry.txt. Add the camera's poses, or name their "
        "file with --trajectory."
    )


def _read_images(path: Path, bad_lines: Counter[str]) -> dict[float, Path]:
    """Image files by their stamps, in order. A file listed twice is evidence only once."""
    images: dict[float, Path] = {}
    listed: set[Path] = set()
    for stamp, name in _read_list(path, "timestamp filename", bad_lines):
        image = path.parent / name.strip("\"'").replace("\\", "/")
        if stamp in images or image in listed:
            bad_lines[f"repeated lines of {path.name}"] += 1
        else:
            images[stamp] = image
            listed.add(image)
    return images


def _read_list(path: Path, layout: str, bad_lines: Counter[str]) -> list[tuple[float, str]]:
    """Each line's stamp and the rest of it, in order of time."""
    rows, unreadable = [], []
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not (text := line.strip()) or text.startswith("#"):
            continue
        try:
            stamp, rest = _SEPARATOR.split(text.split(" #")[0].strip(), maxsplit=1)
            if not math.isfinite(float(stamp)):
                raise ValueError(stamp)
            rows.append((float(stamp), rest))
        except ValueError:
            unreadable.append(number)
    if unreadable and not rows:
        raise InputError(
            f"{path}, line {unreadable[0]}: cannot be read, nor can any other. "
            f"Each line must be '{layout}', separated by spaces."
        )
    if unreadable:
        bad_lines[f"unreadable lines of {path.name}"] += len(unreadable)
    return sorted(rows)


def _read_image(path: Path) -> bytes:
    try:
        if path.is_file():  # Reading a pipe or a device might never end.
            return path.read_bytes()
    except (OSError, ValueError):
        pass
    raise DamagedImageError("The image is missing, or may not be read.")


def _image_size(
    images: dict[float, Path], unpack: Callable[[bytes], Array], listing: Path
) -> tuple[int, int]:
    """The width and height of the first image that can be read."""
    for path in images.values():
        with suppress(DamagedImageError), error_context(path):
            height, width = unpack(_read_image(path)).shape[:2]
            return width, height
    raise InputError(f"{listing}: none of its images can be read. Restore them.")
