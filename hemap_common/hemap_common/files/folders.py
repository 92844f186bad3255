"""Output folders and files, written so that nothing earlier is lost."""

import os
import shutil
from pathlib import Path

from hemap_common.errors import InputError


def claim_folder(folder: Path | str, marker: str | None = None, force: bool = False) -> Path:
    """Create `folder`, or accept it if it is empty.

    `force` empties it, but only if it holds the file `marker`, which shows that it is an earlier
    result of the same kind: a slip in `--out` must not cost the user some other folder.
    """
    folder = Path(folder)
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Choose a new folder for --out.")
        folder.mkdir(parents=True, exist_ok=True)
        # The marker goes last, so that an interrupted replacement can be repeated.
        entries = sorted(folder.iterdir(), key=lambda entry: entry.name == marker)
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
