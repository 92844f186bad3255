"""The file of a run's review log: one entry to a line, as JSON."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter

from hemap_common.files.documents import read_text
from hemap_common.files.folders import write_atomically
from hemap_estimation.run.migrations.review import EarlierMarks, EarlierSignOff
from hemap_estimation.run.review.entries import Entry
from hemap_estimation.run.review.log import Review
from hemap_estimation.run.store.folder import LOG, MARKS, REVIEW, reading

_ENTRY: TypeAdapter[Entry] = TypeAdapter(Entry)


def read_log(folder: Path) -> tuple[Entry, ...] | None:
    """The entries of the run in `folder`; None if it has no log.

    Raises:
        InputError: The log is damaged.
    """
    if not (folder / LOG).exists():
        return None
    with reading(folder / LOG):
        lines = (folder / LOG).read_text("utf-8-sig").split("\n")
        return tuple(_ENTRY.validate_json(line) for line in lines if line.strip())


def read_earlier(folder: Path) -> tuple[EarlierMarks, EarlierSignOff]:
    """The `marks.json` and `review.json` of a run that has no review log yet.

    Raises:
        InputError: One of them is damaged.
    """
    marks = _read(folder / MARKS, EarlierMarks) or EarlierMarks(format=1, marks=[])
    return marks, _read(folder / REVIEW, EarlierSignOff) or EarlierSignOff()


def _read(path: Path, model: type[BaseModel]) -> Any:
    with reading(path):
        return model.model_validate_json(read_text(path)) if path.exists() else None


def write_log(folder: Path, review: Review) -> None:
    """Store `review`. It must have been read under the `folder.editing` that is still held."""
    lines = (entry.model_dump_json() + "\n" for entry in review.entries)
    write_atomically(folder / LOG, "".join(lines).encode())
