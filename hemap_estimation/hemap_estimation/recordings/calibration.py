"""A camera's calibration file, as ROS, OpenCV's samples and RTAB-Map write it."""

import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import MAX_YAML_BYTES, read_text, read_yaml
from hemap_common.sensors.camera import Camera
from hemap_estimation.recordings.lens import Lens
from hemap_estimation.recordings.recording import error_context
from hemap_estimation.recordings.trajectory import pose_matrix

_SUFFIXES = (".yaml", ".yml", ".xml", ".json")
_OPENCV_HEADER = re.compile(r"\s*(%YAML:|<\?xml)")
"""YAML's own directive has a space for the colon."""
_KEYS = {
    "camera_matrix": ("k", "mtx", "intrinsic_matrix"),
    "distortion_coefficients": ("d", "dist", "dist_coeff", "dist_coeffs", "distortion_coeffs"),
    "distortion_model": (),
    "fisheye_model": (),
    "projection_matrix": (),
    "image_width": ("width",),
    "image_height": ("height",),
    "image_size": ("camera_resolution",),
    "depth_from_colour": (),
}
"""Those that are read, with their other names. The last is ours, for the colour camera."""
_MISSPELT = 0.88
"""How like one of them another key must be to be refused. Tools add many keys of their own."""


def find_calibration(folder: Path, stem: str) -> Path | None:
    """The calibration file of this name in `folder`, with any of its suffixes, or None."""
    paths = (folder / f"{stem}{suffix}" for suffix in _SUFFIXES)
    return next((path for path in paths if path.exists()), None)


def read_calibration(
    path: Path,
    image_size: Callable[[], tuple[int, int]],
    intrinsics: tuple[float, float, float, float] | None = None,
) -> tuple[Lens, Array]:
    """The lens, with any `intrinsics` for its own, and its pose in the depth's optical frame.

    `image_size` gives the width and the height, if the file does not.

    Raises:
        InputError: The file cannot be read, lacks the camera matrix, or is not plausible.
    """
    text = read_text(path, MAX_YAML_BYTES)
    by_opencv = bool(_OPENCV_HEADER.match(text))
    document = _read_file_storage(path, text) if by_opencv else read_yaml(path, dict[str, Any])
    with error_context(path):
        entries = _known_entries(document)
        stated_size = _stated_size(entries)
    width, height = stated_size or image_size()
    with error_context(f"{path}, with --intrinsics" if intrinsics else path):
        camera = Camera(width, height, *(intrinsics or _intrinsics(entries)))
        coefficients = _numbers(entries, "distortion_coefficients")
        lens = Lens(camera, _model(entries, coefficients, by_opencv), tuple(coefficients))
        return lens, pose_matrix(_numbers(entries, "depth_from_colour", 7) or (0, 0, 0, 0, 0, 0, 1))


def _read_file_storage(path: Path, text: str) -> dict[str, Any]:
    try:
        if text.lstrip().startswith("<"):  # OpenCV 4 crashes on XML that was cut off.
            ElementTree.fromstring(text.strip())
        storage = cv2.FileStorage(text.strip() + "\n", cv2.FILE_STORAGE_MEMORY)
        document = _plain(storage.root())
    except (cv2.error, ElementTree.ParseError, SystemError, ValueError, RecursionError) as error:
        place = re.search(r"\((\d+)\): ([^\n']+)", str(error.__cause__ or error)[-200:])
        where = f", line {place[1]}: {place[2].strip()}" if place else ""
        raise InputError(
            f"{path}{where}: OpenCV cannot read this file, which has its header. Correct the "
            "syntax, or save the calibration again."
        ) from error
    return document if isinstance(document, dict) else {}


def _plain(node: Any) -> Any:
    if node.isMap():
        return {key: _plain(node.getNode(key)) for key in node.keys()}  # noqa: SIM118
    if node.isSeq():
        return [_plain(node.at(index)) for index in range(node.size())]
    return node.real() if node.isInt() or node.isReal() else node.string()


def _known_entries(document: dict[str, Any]) -> dict[str, Any]:
    """By the keys of `_KEYS`, whatever their case and underscores."""

    def bare(key: str) -> str:
        return key.lower().replace("_", "")

    known = {bare(name): key for key, names in _KEYS.items() for name in (key, *names)}
    entries: dict[str, Any] = {}
    for name, value in document.items():
        if key := known.get(bare(name)):
            if entries.setdefault(key, value) != value:
                raise InputError(f"'{name}' gives {key} a second time. Remove one of them.")
            continue
        close = difflib.get_close_matches(bare(name), known, 1, _MISSPELT)
        if close and abs(len(close[0]) - len(bare(name))) <= 2:
            raise InputError(f"unknown key '{name}'. Did you mean '{known[close[0]]}'?")
    return entries


def _numbers(entries: dict[str, Any], key: str, count: int | None = None) -> list[float]:
    """A number, a list, a list of rows or a matrix's `data`; empty if there is no such key."""
    if (value := entries.get(key)) is None:
        return []
    try:
        values = np.array(value["data"] if isinstance(value, dict) else value, float).ravel()
    except (KeyError, TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError(f"{key} must hold only numbers, with decimal points. Correct it.")
    if count and len(values) != count:
        raise InputError(f"{key} has {len(values)} numbers. Give {count}, row by row.")
    return values.tolist()


def _stated_size(entries: dict[str, Any]) -> tuple[int, int] | None:
    size = _numbers(entries, "image_width", 1) + _numbers(entries, "image_height", 1)
    size = size or _numbers(entries, "image_size", 2)
    if len(size) == 1:
        raise InputError("has only one of image_width and image_height. Add the other.")
    return (int(size[0]), int(size[1])) if size else None


def _intrinsics(entries: dict[str, Any]) -> tuple[float, float, float, float]:
    if k := _numbers(entries, "camera_matrix", 9):
        # Open3D and MATLAB store the matrix by columns, which leaves its zeros at the top right.
        cx, cy = k[6:8] if k[2] == k[5] == 0 else (k[2], k[5])
        if k[0] or not any(_numbers(entries, "projection_matrix")):
            return k[0], k[4], cx, cy
    distorted = any(_numbers(entries, "distortion_coefficients"))
    if not distorted and (p := _numbers(entries, "projection_matrix", 12)):
        return p[0], p[5], p[2], p[6]
    raise InputError("lacks the key 'camera_matrix'. Add it, or give --intrinsics FX FY CX CY.")


def _model(entries: dict[str, Any], coefficients: list[float], by_opencv: bool) -> str:
    """OpenCV names no model: it goes by the number of coefficients, and a flag for the fisheye."""
    if "distortion_model" in entries:
        return str(entries["distortion_model"])
    if any(_numbers(entries, "fisheye_model")):
        return "equidistant"
    if by_opencv and "fisheye_model" not in entries and len(coefficients) == 4 and coefficients[3]:
        raise InputError(
            "four distortion coefficients may be a fisheye's or a pinhole's. Add the key "
            "distortion_model, as equidistant or plumb_bob."
        )
    return "rational_polynomial" if len(coefficients) > 5 else "plumb_bob"
