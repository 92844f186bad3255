"""What the inspector adds to a run: who, what, and the areas that were checked by hand."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, FiniteFloat

from hemap_common.files.documents import read_text
from hemap_common.files.folders import write_atomically
from hemap_estimation.run.folder import REVIEW, reading


class HandCheck(BaseModel):
    area: str = ""
    """The letter that the report gives it, if it is one of those listed."""
    box: tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat] | None = None
    """Else the least x and y, then the greatest."""
    note: str = ""


class Review(BaseModel):
    format: Literal[1] = 1
    asset: str = ""
    operator: str = ""
    equipment: str = ""
    remarks: str = ""
    inspector: str = ""
    date: str = ""
    checked: list[HandCheck] = []


def read_review(folder: Path) -> Review:
    if not (folder / REVIEW).exists():
        return Review()
    with reading(folder / REVIEW):
        return Review.model_validate_json(read_text(folder / REVIEW))


def write_review(folder: Path, review: Review) -> None:
    write_atomically(folder / REVIEW, review.model_dump_json(indent=1).encode() + b"\n")
