"""The marks and sign-off of a run from before the review log, as entries of that log."""

import hashlib
from collections.abc import Sequence
from typing import Any, Literal, Protocol

import numpy as np
from pydantic import BaseModel

from hemap_estimation.results import Finding
from hemap_estimation.run.review.entries import (
    Entry,
    HandCheck,
    Mark,
    Rectangle,
    Signature,
    Text,
    Vector,
)
from hemap_estimation.run.review.log import Review
from hemap_estimation.run.review.marks import pair_up

_DRIFT = 0.1
"""Metres within which a mark with no size found its finding."""


class _Run(Protocol):
    @property
    def findings(self) -> Sequence[Finding]: ...
    @property
    def gaps(self) -> Sequence[Any]: ...
    @property
    def review(self) -> Review: ...


class _Mark(BaseModel):
    position: Vector
    kind: Literal["debris", "false", "known"]
    note: str = ""


class EarlierMarks(BaseModel):
    """The contents of `marks.json`."""

    format: Literal[1]
    marks: list[_Mark]


class _Check(BaseModel):
    area: str = ""
    box: Rectangle | None = None
    note: str = ""


class EarlierSignOff(BaseModel):
    """The contents of `review.json`."""

    format: Literal[1] = 1
    asset: str = ""
    operator: str = ""
    equipment: str = ""
    remarks: str = ""
    inspector: str = ""
    date: str = ""
    checked: list[_Check] = []


class EarlierPage(BaseModel):
    """The data of a report that was saved before runs had a review log."""

    run: str
    marks: list[_Mark | None]
    review: EarlierSignOff

    def entries(self, run: _Run) -> list[Entry]:
        return earlier_entries(
            run, [mark for mark in self.marks if mark], self.review, letters=True
        )


def earlier_entries(
    run: _Run, marks: list[_Mark], sign_off: EarlierSignOff, letters: bool
) -> list[Entry]:
    """The entries for them. `letters` says whether the run's areas still have their letters."""
    places = [np.array(mark.position) for mark in marks]
    pairs = pair_up(places, [finding.position for finding in run.findings], _DRIFT)
    entries: list[Entry] = []
    for index, mark in enumerate(marks):
        size = run.findings[pairs[index]].size.tolist() if index in pairs else (0, 0, 0)
        entries.append(_entry(Mark, size=size, **mark.model_dump()))
    for check in sign_off.checked:
        entries.append(_entry(HandCheck, note=check.note, **_where(run, check, letters)))
    texts = sign_off.model_dump(include={"asset", "operator", "equipment", "remarks"})
    entries += [_entry(Text, name=name, text=text) for name, text in texts.items() if text]
    if sign_off.inspector or sign_off.date:
        signed = {"evidence": run.review.evidence, "covers": sorted(e.id for e in entries)}
        entries.append(
            _entry(Signature, inspector=sign_off.inspector, date=sign_off.date, **signed)
        )
    return entries


def _where(run: _Run, check: _Check, letters: bool) -> dict[str, Any]:
    if check.box:
        x0, y0, x1, y1 = check.box
        place = f"x {x0:.2f} to {x1:.2f} m, y {y0:.2f} to {y1:.2f} m"
        return {"outline": [check.box], "place": place}
    for gap in run.gaps if letters else []:
        if gap.letter == check.area:
            return {"outline": gap.outline, "place": gap.place}
    return {"outline": [], "place": f"area {check.area} of an earlier report, whose place is lost"}


def _entry(model: type[Entry], **fields: Any) -> Entry:
    """Its id is a digest of its content, so that converting it again gives the same entry."""
    entry = model(id="", time="", **fields)
    digest = hashlib.sha256(entry.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:16]
    return entry.model_copy(update={"id": digest})
