"""What earlier releases stored, as this one reads it. Reading changes nothing on disk."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import BaseModel

from hemap_common.arrays import State, pack_record
from hemap_common.files.documents import read_text
from hemap_estimation.results import Belief
from hemap_estimation.run.review.entries import (
    FIELDS,
    Entry,
    HandCheck,
    Mark,
    Rectangle,
    Signature,
    Text,
    Vector,
)
from hemap_estimation.run.review.marks import pair_up
from hemap_estimation.run.store.folder import MARKS, REVIEW, reading
from hemap_estimation.run.store.plan import Plan
from hemap_site.exclusions.excused import Excused, ExcusedObject

if TYPE_CHECKING:
    from hemap_estimation.run.reader import Run

CHANGED_DEFAULTS = {
    "alignment.points": (1300, 800),
    "frames.distance": (0.5, 0.3),
    "frames.turn": (1.1, 0.6),
    "recording.frame_distance": (0.1, 0.04),
    "recording.frame_turn": (0.15, 0.06),
    "slam.tag_position_sigma": (0.01, 0.015),
    "slam.tag_rotation_sigma": (0.02, 0.05),
    "slam.tilt_sigma": (0.003, 0.06),
    "slam.mount_position_sigma": (0.003, 0.005),
    "slam.mount_rotation_sigma": (0.004, 0.02),
    "waypoints.margin": (0.09, 0.05),
}
"""A released default and today's. A run that was begun with the one may go on with the other."""
_DRIFT = 0.1
"""Metres within which a mark with no size found its finding."""


class _Mark(BaseModel):
    position: Vector
    kind: Literal["debris", "false", "known"]
    note: str = ""


class _Marks(BaseModel):
    format: Literal[1]
    marks: list[_Mark]


class _Check(BaseModel):
    area: str = ""
    box: Rectangle | None = None
    note: str = ""


class _SignOff(BaseModel):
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
    review: _SignOff

    def is_of(self, run: "Run") -> bool:
        return self.run == f"{run.manifest.identity} {run.progress.frames}"

    def entries(self, run: "Run") -> list[Entry]:
        return _entries(run, [mark for mark in self.marks if mark], self.review, letters=True)


def upgraded_checkpoint(stored: State) -> State:
    """A checkpoint's arrays, with those that its release did not store."""
    count = len(stored["findings"])
    missing: State = {"viewpoints": np.zeros(count, int), "by_colour": np.zeros(count, bool)}
    missing["caveats"] = pack_record([])
    if "flat_cleared" in stored:
        missing["flat_searched"] = stored["flat_cleared"]
    return missing | stored


def earlier_excused(plan: Plan, belief: Belief) -> Excused:
    """Such a run kept only its known parts' centres, and with colour its baseline's date."""
    name = "a known part, and anything else in its box"
    parts = [
        ExcusedObject(f"K{index + 1}", name, position, np.zeros(3))
        for index, position in enumerate(plan.known_parts)
    ]
    baseline = belief.flat.baseline if belief.flat else None
    return Excused(tuple(parts), baseline, listed=baseline is None)


def earlier_entries(run: "Run") -> list[Entry]:
    """The `marks.json` and `review.json` of a run that has no review log yet.

    Raises:
        InputError: One of them is damaged.
    """
    marks = _read(run.folder / MARKS, _Marks) or _Marks(format=1, marks=[])
    sign_off = _read(run.folder / REVIEW, _SignOff) or _SignOff()
    # A resume may have given a checked area's letter to another area.
    return _entries(run, marks.marks, sign_off, letters=not run.progress.resumes)


def _read(path: Path, model: type[BaseModel]) -> Any:
    with reading(path):
        return model.model_validate_json(read_text(path)) if path.exists() else None


def _entries(run: "Run", marks: list[_Mark], sign_off: _SignOff, letters: bool) -> list[Entry]:
    places = [np.array(mark.position) for mark in marks]
    pairs = pair_up(places, [finding.position for finding in run.findings], _DRIFT)
    entries: list[Entry] = []
    for index, mark in enumerate(marks):
        size = run.findings[pairs[index]].size.tolist() if index in pairs else (0, 0, 0)
        entries.append(_entry(Mark, size=size, **mark.model_dump()))
    for check in sign_off.checked:
        entries.append(_entry(HandCheck, note=check.note, **_where(run, check, letters)))
    texts = {name: getattr(sign_off, name) for name in FIELDS}
    entries += [_entry(Text, name=name, text=text) for name, text in texts.items() if text]
    if sign_off.inspector or sign_off.date:
        signed = {"evidence": run.review.evidence, "covers": sorted(e.id for e in entries)}
        entries.append(
            _entry(Signature, inspector=sign_off.inspector, date=sign_off.date, **signed)
        )
    return entries


def _where(run: "Run", check: _Check, letters: bool) -> dict[str, Any]:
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
    digest = hashlib.sha256(entry.model_dump_json().encode()).hexdigest()[:16]
    return entry.model_copy(update={"id": digest})
