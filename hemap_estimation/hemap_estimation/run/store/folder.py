"""What a run folder holds, who may write to it, and how its files are opened."""

import fcntl
import io
import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import count
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from hemap_common.arrays import State
from hemap_common.errors import InputError
from hemap_common.files.documents import read_text
from hemap_common.files.folders import locked, write_atomically

FORMAT = 1

MANIFEST, SETTINGS, LOG = "run.json", "settings.yaml", "review.jsonl"
PLAN, CHECKPOINT = "state/plan.npz", "state/checkpoint.npz"
JOURNAL, FRAMES, SITES = "state/journal.jsonl", "state/frames", "state/sites.json"
IDS, VISITS = "state/ids.npz", "visits"
# These can always be made again from the ones above.
FINDINGS, TABLE, CLOUD = "findings.json", "findings.csv", "belief.ply"
MARKS, REVIEW = "marks.json", "review.json"
PHOTOS, MARKED_PHOTOS, REPORT = "photos", "photos/finding-*.jpg", "report.html"
EXCUSED_PHOTO, PDF, CHECKSUMS = "photos/excused-{}.jpg", "report.pdf", "SHA256SUMS"
PICTURES = "state/pictures.npz"


class RunCompleteError(InputError):
    """The run that was to be resumed has nothing left to do."""


class Manifest(BaseModel):
    """What was inspected, and how the run ended."""

    format: int
    site: str = ""
    asset: str = ""
    """The name of the tank; empty if none was given."""
    fingerprint: str = ""
    """Of the site. Empty until the run has its first checkpoint."""
    id: str = ""
    """Random, and empty in a run of an earlier release."""
    started: str = ""
    software: str = ""
    """The version that began it."""
    source: dict[str, Any] = {}
    """Where the frames come from: a recording, a simulation or a robot."""
    settings: dict[str, Any] = {}
    complete: bool = False
    reason: str = ""
    """Why the run ended. Empty while it goes on, and after a kill."""

    @property
    def identity(self) -> str:
        """It tells this run from any other, and outlasts a resume."""
        return self.id or f"{self.fingerprint} {self.started}"


def read_manifest(folder: Path) -> Manifest:
    """Raises `InputError` unless `folder` holds a run in a format that this version reads."""
    if not (folder / MANIFEST).is_file():
        cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a run: {cause}. "
            "Give the --out folder of `hemap simulate` or `hemap detect`."
        )
    for name in (FINDINGS, MANIFEST):
        _refuse_newer_format(folder / name)
    with reading(folder / MANIFEST):
        return Manifest.model_validate_json(read_text(folder / MANIFEST))


def visit_folders(folder: Path) -> dict[int, Path]:
    """By their numbers, in order. The first visit is in the run's own `folder`."""
    later = (path.parent for path in folder.glob(f"{VISITS}/*/{MANIFEST}"))
    numbered = ((int(path.name), path) for path in later if path.name.isdecimal())
    return dict([(1, folder), *sorted(numbered)])


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_atomically(folder / MANIFEST, manifest.model_dump_json(indent=1).encode() + b"\n")


def check_claim(folder: Path, resume: bool, force: bool, add: bool = False) -> Manifest | None:
    """The manifest of the run to resume or add to, or None to start afresh. It changes nothing."""
    if force and (resume or add):
        flag = "--add" if add else "--resume"
        raise InputError(f"{folder} cannot be both kept and replaced. Drop --force or {flag}.")
    if add:
        if (folder / MANIFEST).is_file() and (manifest := read_manifest(folder)).fingerprint:
            return manifest
        raise InputError(f"{folder} holds no run to add a visit to. Check --out, or drop --add.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the run.")
    if not (folder / MANIFEST).exists():
        # A kill may have left the manifest's own temporary file.
        if folder.exists() and any(MANIFEST not in entry.name for entry in folder.iterdir()):
            raise InputError(f"{folder} holds other files, not a run. Give a new or empty folder.")
        return None
    if force and (folder / PLAN).exists():
        return None
    manifest = read_manifest(folder)
    if force or not manifest.fingerprint:
        return None
    if not resume:
        remedy = ", --add for another visit" if manifest.complete else ", --resume to go on with it"
        raise InputError(
            f"{folder} already holds a run. Give another folder{remedy}, or --force to replace it."
        )
    return manifest


def reserve(folder: Path) -> bool:
    """Make `folder` a run with nothing in it yet, unless it exists. Returns whether it did so."""
    if folder.exists():
        return False
    os.close(lock(folder))
    write_manifest(folder, Manifest(format=FORMAT))
    return True


def lock(folder: Path) -> int:
    """Create `folder` and shut out other writers until the returned descriptor is closed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{folder}: {error.strerror}. Give another folder.") from error
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        os.close(descriptor)
        raise InputError(f"{folder} is in use by a run that is still going. Stop it.") from error
    except OSError:
        pass  # Some network file systems have no locks.
    return descriptor


def editing(folder: Path) -> AbstractContextManager[None]:
    """Make other commands wait to change the review or the exports of the run in `folder`.

    This is not the writer's lock, since a run can be reviewed while it goes on.
    """
    state = (folder / PLAN).parent
    return locked(state) if state.is_dir() else nullcontext()


def reset(folder: Path) -> None:
    """Empty the run in `folder`. Files that are not a run's own are kept, and so is its log."""
    write_manifest(folder, Manifest(format=FORMAT))
    if (folder / LOG).exists():
        names = (folder / f"replaced-{number}-{LOG}" for number in count(1))
        (folder / LOG).rename(next(name for name in names if not name.exists()))
    exports = (
        REPORT,
        FINDINGS,
        TABLE,
        CLOUD,
        MARKS,
        REVIEW,
        MARKED_PHOTOS,
        EXCUSED_PHOTO.format("*"),
    )
    for pattern in (*exports, PDF, CHECKSUMS, PICTURES, IDS, SITES, SETTINGS):
        for path in folder.glob(pattern):
            path.unlink()
    for path in (folder / FRAMES, *list(visit_folders(folder).values())[1:]):
        if path.exists():
            shutil.rmtree(path)


def write_arrays(path: Path, arrays: State, compress: bool = True) -> None:
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    # As `np.savez_compressed`, but at a level that is several times quicker.
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def read_arrays(path: Path) -> State:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in decoding `path` into a refusal that names it."""
    remedy = "Restore it from a copy, or inspect again."
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or 'it is damaged'}. {remedy}") from error
    except ValidationError as error:
        problem = error.errors()[0]
        cause = " ".join([*map(str, problem["loc"]), problem["msg"]])
        raise InputError(f"{path} is damaged ({cause}). {remedy}") from error
    except (
        ValueError,
        LookupError,
        TypeError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        TokenError,  # From an array's header.
    ) as error:
        raise InputError(f"{path} is damaged or cut off. {remedy}") from error


def _refuse_newer_format(path: Path) -> None:
    try:
        found = json.loads(path.read_bytes())["format"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return
    if isinstance(found, int) and found > FORMAT:
        raise InputError(
            f"{path} is in format {found}, and this HEMaP reads format {FORMAT}. Upgrade HEMaP."
        )
