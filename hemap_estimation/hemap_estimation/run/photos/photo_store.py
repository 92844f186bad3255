"""The frames that are kept on disk in case they turn out to show a finding."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np
from PIL import Image

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo
from hemap_estimation.run.photos.framing import KeptFrame, Shot, as_jpeg, shots_of
from hemap_estimation.run.store.folder import read_arrays, reading, write_arrays
from hemap_site.exclusions.boxes import Box

PHOTOS_PER_FINDING = 3
_RECENT = 24
"""So many of the newest frames stay whatever they show: their finding may be yet to come."""
_SAME_PLACE, _SAME_DIRECTION = 0.15, np.cos(0.2)
"""Metres, and the cosine between optical axes, within which a frame repeats another."""
_MAX_DEPTH_WIDTH = 640


class PhotoStore:
    """Its size follows the number of findings, not the length of the mission."""

    def __init__(self, folder: Path, numbers: Iterable[int]) -> None:
        self._folder = folder
        frames = (load_frame(folder, number) for number in numbers)
        self._poses = {frame.number: frame.map_from_camera for frame in frames if frame}
        self._limit = 2 * _RECENT

    @property
    def numbers(self) -> list[int]:
        return list(self._poses)

    @property
    def full(self) -> bool:
        return len(self._poses) >= self._limit

    def add(self, number: int, frame: Frame, map_from_camera: Array) -> None:
        """Keep `frame`, unless one from the same viewpoint is kept already."""
        for kept in self._poses.values():
            distance = np.linalg.norm(kept[:3, 3] - map_from_camera[:3, 3])
            if distance < _SAME_PLACE and kept[:3, 2] @ map_from_camera[:3, 2] > _SAME_DIRECTION:
                return
        step = -(-frame.camera.width // _MAX_DEPTH_WIDTH)
        millimetres = np.nan_to_num(frame.depth[::step, ::step], posinf=0).clip(0, 65) * 1000
        arrays = {
            "depth": millimetres.round().astype(np.uint16),
            "camera": np.array(astuple(frame.camera.strided(step))),
            "map_from_camera": map_from_camera,
        }
        if photo := frame.photo():
            arrays |= {
                "jpeg": np.frombuffer(as_jpeg(photo.pixels, quality=90), np.uint8),
                "colour_camera": np.array(astuple(photo.camera)),
                "depth_from_colour": photo.depth_from_colour,
            }
        write_arrays(_path(self._folder, number), arrays)
        self._poses[number] = map_from_camera

    def thin(self, findings: Sequence[Box], final: bool = False) -> None:
        """Forget all but the best frames of each finding and, while more may come, the newest."""
        shots = best_shots(self._folder, self.numbers, findings)
        wanted = {shot.frame for best in shots for shot in best}
        wanted.update([] if final else self.numbers[-_RECENT:])
        self._poses = {number: pose for number, pose in self._poses.items() if number in wanted}
        self._limit = len(self._poses) + _RECENT

    def forget_after(self, last: int) -> None:
        self._poses = {number: pose for number, pose in self._poses.items() if number <= last}

    def sweep(self) -> None:
        """Delete the forgotten frames. Call it once no checkpoint refers to them."""
        for path in set(self._folder.iterdir()) - {_path(self._folder, n) for n in self._poses}:
            path.unlink()


def best_shots(folder: Path, numbers: list[int], findings: Sequence[Box]) -> list[list[Shot]]:
    """For each finding, the pictures that show it best, the very best first."""
    shots: list[list[Shot]] = [[] for _ in findings]
    for number in numbers if findings else []:
        if frame := load_frame(folder, number):
            for candidates, shot in zip(shots, shots_of(findings, frame), strict=True):
                candidates.extend([shot] if shot else [])
    return [sorted(found, key=lambda shot: -shot.score)[:PHOTOS_PER_FINDING] for found in shots]


def load_frame(folder: Path, number: int) -> KeptFrame | None:
    """None for a frame that is gone or damaged: a lost picture must not cost the report."""
    path = _path(folder, number)
    try:
        with reading(path):
            stored = read_arrays(path)
            depth = stored["depth"].astype(np.float32) / 1000
            camera, pose = _camera(stored["camera"]), stored["map_from_camera"]
            if "jpeg" not in stored:
                return KeptFrame(number, Frame(0.0, depth, camera), pose, None)
            colour = _camera(stored["colour_camera"]), stored["depth_from_colour"]
            jpeg = stored["jpeg"].tobytes()
    except InputError:
        return None

    def photo() -> Photo:
        return Photo(np.asarray(Image.open(io.BytesIO(jpeg)).convert("RGB")), *colour)

    return KeptFrame(number, Frame(0.0, depth, camera, photo), pose, colour)


def frame_bytes(folder: Path, number: int) -> bytes:
    """A kept frame's file; empty if it is gone."""
    try:
        return _path(folder, number).read_bytes()
    except OSError:
        return b""


def _path(folder: Path, number: int) -> Path:
    return folder / f"{number:06d}.npz"


def _camera(values: Array) -> Camera:
    width, height, fx, fy, cx, cy = values.tolist()
    return Camera(int(width), int(height), fx, fy, cx, cy)
