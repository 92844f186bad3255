"""The inspector's word on each finding."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, FiniteFloat
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array
from hemap_common.files.documents import read_text
from hemap_common.files.folders import write_atomically
from hemap_estimation.run.folder import FORMAT, MARKS, reading

_DRIFT = 0.1
"""Metres that a finding may move in a resumed run and still keep its mark."""


class Mark(BaseModel):
    """It names its finding by place, because a resumed run numbers its findings anew."""

    position: tuple[FiniteFloat, FiniteFloat, FiniteFloat]
    kind: Literal["debris", "false", "known"]
    note: str = ""


class _Marks(BaseModel):
    format: Literal[1]
    marks: list[Mark]


def read_marks(folder: Path, positions: Sequence[Array]) -> dict[int, Mark]:
    """The marks of the findings at `positions`, by index."""
    if not (folder / MARKS).exists():
        return {}
    with reading(folder / MARKS):
        marks = _Marks.model_validate_json(read_text(folder / MARKS)).marks
    pairs = pair_up(positions, [np.array(mark.position) for mark in marks], _DRIFT)
    return {index: marks[other] for index, other in pairs.items()}


def write_marks(folder: Path, marks: list[Mark]) -> None:
    document = _Marks.model_validate({"format": FORMAT, "marks": marks})
    write_atomically(folder / MARKS, document.model_dump_json(indent=1).encode() + b"\n")


def pair_up(these: Sequence[Array], those: Sequence[Array], reach: float) -> dict[int, int]:
    """Match as many positions (3,) as possible one to one, each pair within `reach` metres."""
    distances = cdist(np.reshape(these, (-1, 3)), np.reshape(those, (-1, 3)))
    rows, columns = linear_sum_assignment(np.where(distances <= reach, distances, 1e6))
    return {int(i): int(j) for i, j in zip(rows, columns, strict=True) if distances[i, j] <= reach}
