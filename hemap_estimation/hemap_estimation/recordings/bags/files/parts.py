"""Which files make up a bag. A recorder splits a long one into numbered parts."""

import re
from pathlib import Path

from pydantic import BaseModel

from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml

# `rosbag record -o run --split` puts the time at which each part began before its number.
_NAME = re.compile(
    r"(?P<series>.*?)(_?\d{4}(-\d\d){5})?(_(?P<number>\d+))?"
    r"((?P<ros1>\.(?i:bag))(\.active)?|(?P<ros2>\.mcap|\.db3)(\.zstd)?)"
)


class _Listing(BaseModel):
    relative_file_paths: list[str]


class _Metadata(BaseModel):
    rosbag2_bagfile_information: _Listing


def storage_kind(path: Path) -> str:
    """'.bag', '.mcap' or '.db3', whatever a recorder put after that; empty for any other file."""
    name = _NAME.fullmatch(path.name)
    return (name["ros1"] or name["ros2"]).lower() if name else ""


def storage_files(folder: Path) -> list[Path]:
    """The files of a bag's folder that hold messages, in the order of their numbers."""
    files = {path for path in folder.iterdir() if storage_kind(path) and path.is_file()}
    files = {path for path in files if path.stat().st_size}
    # macOS leaves ._ files on a memory stick. A part is removed only once it has been compressed.
    files = {path for path in files if path.name[0] != "." and path.with_suffix("") not in files}
    # `rosbag reindex` keeps the file that it repaired.
    files -= {path for path in files if ".orig." in path.name}
    ros2 = [path for path in files if storage_kind(path) != ".bag"]
    return sorted(ros2 or files, key=lambda path: (_place(path)[1], path.name))


def find_parts(path: Path) -> list[Path]:
    """The files to read for `path`, which is a folder or one of them.

    Raises:
        InputError: A part that `metadata.yaml` lists is missing.
    """
    if not path.is_dir():
        return [path]
    try:
        listing = read_yaml(path / "metadata.yaml", _Metadata).rosbag2_bagfile_information
    except InputError:
        # ROS 2 writes that file last, so it is missing or empty after a power cut.
        return storage_files(path)
    present = {part.name.removesuffix(".zstd"): part for part in storage_files(path)}
    listed = [Path(name).name.removesuffix(".zstd") for name in listing.relative_file_paths]
    if missing := [name for name in listed if name not in present]:
        raise InputError(
            f"{path}: lacks {', '.join(missing)}, which its metadata.yaml lists. Copy the whole "
            "bag, or move metadata.yaml away to read the parts that are there."
        )
    return [present[name] for name in listed]


def other_parts(file: Path) -> list[Path]:
    """The files beside `file` whose names differ from its own only by their numbers."""
    series, number = _place(file)
    try:
        beside = storage_files(file.parent) if number >= 0 else []
    except OSError:
        return []
    places = {path: _place(path) for path in beside if storage_kind(path) == storage_kind(file)}
    return [path for path, (s, n) in places.items() if s == series and n not in (-1, number)]


def _place(path: Path) -> tuple[str, int]:
    """The name that the parts share, and this one's number or else -1."""
    name = _NAME.fullmatch(path.name)
    return (name["series"], int(name["number"] or -1)) if name else (path.name, -1)
