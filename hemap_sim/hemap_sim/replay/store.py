"""The folder of a stored trial. It holds no pickles.

site/             the site, with this trial's known parts and baseline
views/N.npz       a view; N.png is its colour image, if colour was on
objects.npz       the objects' meshes, as built and as drawn
trial.json        everything else. It is written last, and marks the folder complete.
"""

import json
import re
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, astuple, replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from hemap_common.arrays import Array, pack_record, unpack_record
from hemap_common.errors import InputError
from hemap_common.files.folders import write_atomically
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo, View
from hemap_sim.replay.recording import RecordedTruth, Step, TrialRecording
from hemap_sim.scene.debris import Debris, Support
from hemap_sim.scoring import Mission
from hemap_sim.settings import Settings, WorldSettings
from hemap_site.site import Site
from hemap_site.store import load_site, save_site

_FORMAT, _INDEX, _MESHES = 1, "trial.json", "objects.npz"
_PLAIN = "name", "thickness", "colour", "placement", "finish"


def new_folder(parent: Path, site: Site, case: str, seed: int) -> Path:
    """The path under `parent` for one trial, whose parent is created.

    Raises InputError if that trial is already there, or `parent` cannot be created.
    """
    folder = parent / re.sub(r"\W+", "-", f"{site.name[:60]} {case} {seed}")
    if folder.exists():
        raise InputError(f"{folder} already exists. Delete it, or choose another folder or seed.")
    try:
        parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{parent} cannot be written: {error.strerror}.") from error
    return folder


def find_recordings(path: Path) -> list[Path]:
    """The complete stored trials at or below `path`. Raises InputError if there is none."""
    folders = sorted(index.parent for index in path.rglob(_INDEX))
    if not folders:
        raise InputError(f"{path} holds no stored trial. Make some with --store.")
    return folders


def save_view(folder: Path, index: int, view: View, with_photo: bool) -> None:
    """Write one view of the trial in `folder`, with no loss."""
    frame, path = view.frame, _view_path(folder, index)
    path.parent.mkdir(parents=True, exist_ok=True)
    record = [frame.stamp, astuple(frame.camera), view.turn_rate, None]
    if photo := with_photo and frame.photo():
        record[3] = astuple(photo.camera), photo.depth_from_colour.tolist()
        path.with_suffix(".png").write_bytes(cv2.imencode(".png", photo.pixels[..., ::-1])[1].data)
    # A camera's depths are whole millimetres, which take a third of the room.
    depth = np.rint(1000 * frame.depth).astype(np.uint16)
    np.savez_compressed(
        path,
        depth=depth if np.array_equal(_metres(depth), frame.depth) else frame.depth,
        map_from_camera=view.map_from_camera,
        covariance=view.covariance,
        speed=view.speed,
        record=pack_record(record),
    )


def save_recording(folder: Path, recording: TrialRecording, views: int) -> None:
    """Complete `folder`, to which `save_view` has written the first `views` views."""
    truth, meshes = recording.truth, dict[str, Any]()
    save_site(recording.site, folder / "site")
    for i, (built, drawn) in enumerate(zip(truth.objects, truth.drawn, strict=True)):
        meshes |= {f"built{i}": built.surface.vertices, f"drawn{i}": drawn.surface.vertices}
        meshes[f"faces{i}"] = built.surface.faces
    np.savez_compressed(folder / _MESHES, **meshes)
    index = {
        "format": _FORMAT,
        "case": recording.case,
        "kind": recording.kind,
        # Defaults are left out, so that a replay follows the detector's present ones.
        "settings": recording.settings.model_dump(mode="json", exclude_defaults=True),
        "sizes": truth.sizes.model_dump(mode="json"),
        "views": views,
        "steps": recording.steps,
        "mission": asdict(recording.mission),
        "visible": truth.visible,
        "objects": [{key: getattr(o, key) for key in _PLAIN} for o in truth.objects],
        "supports": [o.support and np.array(o.support).tolist() for o in truth.objects],
    }
    write_atomically(folder / _INDEX, json.dumps(index).encode())


def load_recording(
    folder: Path | str, overrides: Mapping[str, Any] | None = None
) -> TrialRecording:
    """Read a stored trial. Colour images are decoded only when a detector asks for them.

    `overrides` change its settings, by dotted name. Raises InputError if it cannot be read.
    """
    folder = Path(folder)
    try:
        index = json.loads((folder / _INDEX).read_bytes())
        if index["format"] != _FORMAT:
            raise ValueError(f"its format is {index['format']}")
        stored = {
            f"{group}.{name}": value
            for group, values in index["settings"].items()
            for name, value in values.items()
        }
        return TrialRecording(
            index["case"],
            index["kind"],
            load_site(folder / "site"),
            Settings.profile("default", {**stored, **(overrides or {})}),
            [_load_view(_view_path(folder, i)) for i in range(index["views"])],
            _load_truth(folder, index),
            Mission(**index["mission"]),
            [Step(*step) for step in index["steps"]],
        )
    except (OSError, EOFError, zipfile.BadZipFile, ValueError, TypeError, LookupError) as error:
        raise InputError(f"{folder} cannot be read as a stored trial: {error}") from error


def _view_path(folder: Path, index: int) -> Path:
    return folder / "views" / f"{index:05}.npz"


def _metres(depth: Array) -> Array:
    return depth.astype(np.float32) / np.float32(1000) if depth.dtype == np.uint16 else depth


def _load_view(path: Path) -> View:
    with np.load(path) as arrays:
        stamp, camera, turn_rate, photo = unpack_record(arrays["record"])
        frame = Frame(stamp, _metres(arrays["depth"]), Camera(*camera))
        if photo:
            frame = replace(frame, photo=partial(_load_photo, path.with_suffix(".png"), *photo))
        speed = float(arrays.get("speed", 0))
        return View(frame, arrays["map_from_camera"], arrays["covariance"], turn_rate, speed)


def _load_photo(path: Path, camera: list[Any], depth_from_colour: list[Any]) -> Photo:
    pixels = cv2.imread(str(path))
    if pixels is None:
        raise InputError(f"{path} is missing or corrupt. Store this trial again.")
    return Photo(pixels[..., ::-1].copy(), Camera(*camera), np.array(depth_from_colour))


def _load_truth(folder: Path, index: Mapping[str, Any]) -> RecordedTruth:
    built: list[Debris] = []
    drawn: list[Debris] = []
    with np.load(folder / _MESHES) as meshes:
        for i, (plain, support) in enumerate(zip(index["objects"], index["supports"], strict=True)):
            plain = plain | {"colour": tuple(plain["colour"])}
            for objects, name in ((built, "built"), (drawn, "drawn")):
                surface = Surface(meshes[f"{name}{i}"], meshes[f"faces{i}"])
                objects.append(
                    Debris(
                        surface=surface, support=support and Support(*np.array(support)), **plain
                    )
                )
    return RecordedTruth(built, drawn, index["visible"], WorldSettings(**index["sizes"]))
