"""Output folders and files, written so that nothing earlier is lost."""

import fcntl
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from hemap_common.errors import InputError

_STAGED, _COMMITTED = ".staged", ".committed"
_held: ContextVar[frozenset[Path]] = ContextVar("locked folders", default=frozenset())


def claim_folder(folder: Path | str, marker: str | None = None, force: bool = False) -> Path:
    """Create `folder`, or accept it if it is empty.

    `force` empties it, but only if it holds the file `marker`, which shows that it is an earlier
    result of the same kind: a slip in `--out` must not cost the user some other folder.

    Raises:
        InputError: It is a file, cannot be written, or holds what may not be replaced.
    """
    folder = Path(folder)
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Choose a new folder for --out.")
        folder.mkdir(parents=True, exist_ok=True)
        # The marker goes last, so that an interrupted replacement can be repeated.
        entries = sorted(folder.iterdir(), key=lambda entry: entry.name == marker)
        entries = [entry for entry in entries if entry.name != _STAGED]
        if entries and not (marker and (folder / marker).is_file()):
            raise InputError(f"{folder} already exists and holds other files. Choose a new --out.")
        if entries and not force:
            raise InputError(
                f"{folder} already holds earlier results. Choose a new --out, or pass --force "
                "to replace them."
            )
        for entry in entries:
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink()
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another --out."
        ) from error
    return folder


def write_atomically(path: Path | str, data: bytes) -> None:
    """After a kill, a power cut or a full disk, `path` holds its old content or all of the new."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other process or thread is inside `locked(folder)`. Calls may be nested.

    Raises:
        OSError: `folder` cannot be opened.
    """
    folder = folder.resolve()
    if folder in _held.get():
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    token = _held.set(_held.get() | {folder})
    try:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        _held.reset(token)
        os.close(descriptor)


def write_together(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace all of `files`, given by name, or none. Call it inside `transaction(folder)`.

    They are written to a hidden folder, whose renaming commits them, and then moved into place.
    """
    staged = folder / _STAGED
    shutil.rmtree(staged, ignore_errors=True)
    staged.mkdir()
    try:
        for name, data in files.items():
            write_atomically(staged / name, data)
        staged.rename(folder / _COMMITTED)
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    _roll_forward(folder)


@contextmanager
def transaction(folder: Path) -> Iterator[None]:
    """Lock `folder`, and first complete a `write_together` that was killed after its commit."""
    with locked(folder):
        _roll_forward(folder)
        yield


def _roll_forward(folder: Path) -> None:
    if (committed := folder / _COMMITTED).is_dir():
        for path in list(committed.iterdir()):
            path.replace(folder / path.name)
        committed.rmdir()
