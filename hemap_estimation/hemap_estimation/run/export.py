"""A run's results in formats that other programs read: JSON, CSV, PLY and JPEG."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from hemap_common.files.folders import write_atomically
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.results import Finding
from hemap_estimation.run.cells import Area
from hemap_estimation.run.decision import decide
from hemap_estimation.run.photos.close_up import close_ups
from hemap_estimation.run.photos.framing import marked_picture
from hemap_estimation.run.photos.photo_store import load_frame
from hemap_estimation.run.reader import ReportedFinding, Run
from hemap_estimation.run.review.entries import FIELDS
from hemap_estimation.run.store import folder as files
from hemap_estimation.run.store.ids import Ids

AREA_COLOURS = {
    Area.CLEARED: (166, 219, 190),
    Area.UNREACHABLE: (132, 146, 184),
    Area.CUT_OFF: (176, 72, 186),
    Area.UNSEEN: (245, 170, 40),
    Area.SUSPECT: (204, 24, 30),
    Area.NO_DEPTH: (0, 165, 220),
}
_COLUMNS = (
    *("number", "region", "x", "y", "z", "dx", "dy", "dz"),
    *("confidence", "mark", "note", "photo", "viewpoints", "by_colour", "state"),
)
_PLY_TYPES = {"<f8": "double", "<f4": "float", "u1": "uchar"}


def export_run(run: Run) -> None:
    """Write the findings, their photos, the belief and the review into the run's folder."""
    with files.editing(run.folder):
        _write_photos(run)
        if run.plan:
            keep_ids(run)
            write_atomically(run.folder / files.CLOUD, _ply(run))
        write_atomically(run.folder / files.TABLE, _csv(run.findings))
        documents = {files.FINDINGS: _results(run)}
        # With no log, these two are an earlier release's only record.
        if (run.folder / files.LOG).exists():
            documents |= {files.MARKS: _marks(run), files.REVIEW: _sign_off(run)}
        for name, document in documents.items():
            write_atomically(run.folder / name, json.dumps(document, indent=1).encode() + b"\n")


def keep_ids(run: Run) -> None:
    """Store the numbers and labels that `run` shows, so that they last. Hold `folder.editing`."""
    findings = {finding.number: finding for finding in run.findings}
    # A script may hold a `run` from before other numbers were given.
    ids = Ids.load(run.folder) if (run.folder / files.IDS).exists() else run.ids
    ids.updated(findings, {own.number: own.patches for own in run.check_areas}).save(run.folder)


def _marks(run: Run) -> dict[str, Any]:
    marks = [
        {"position": finding.position.tolist(), "kind": mark.kind, "note": mark.note}
        for finding in run.findings
        if (mark := finding.mark)
    ]
    return {"format": files.FORMAT, "marks": marks}


def _sign_off(run: Run) -> dict[str, Any]:
    """A void signature is left out."""
    review, signature, checked = run.review, run.review.signature, []
    second = review.signed_as("second")
    for check in review.checks:
        box = check.outline[0] if len(check.outline) == 1 else None
        labels = (area.label for area in run.check_areas if check in run.checks_of(area))
        letter = "" if box else next(labels, "")
        checked.append({"area": letter, "box": box, "place": check.place, "note": check.note})
    return {
        "format": files.FORMAT,
        **{name: review.text(name) for name in FIELDS},
        "asset": run.asset,
        "inspector": signature.inspector if signature else "",
        "date": signature.date if signature else "",
        "second": second and {"inspector": second.inspector, "date": second.date},
        "checked": checked,
        "lost_tools": review.lost_tools,
    }


def _results(run: Run) -> dict[str, Any]:
    return {
        "format": files.FORMAT,
        "site": run.manifest.site,
        "asset": run.asset,
        **decide(run).document(),
        "complete": run.complete,
        "reason": (run.manifest.complete and run.progress.fault) or run.manifest.reason,
        "coverage": round(run.coverage, 6),
        "cleared_size": run.belief.cleared_size if run.belief else None,
        "hanging_size": run.belief.hanging_size if run.belief else None,
        "not_covered": _not_covered(run),
        "flat": _flat(run),
        "upward_area": _account(run),
        "cut_off": [run.plan.graph.names[index] for index in run.cut_off] if run.plan else [],
        "frames": run.progress.model_dump(include={"used", "misfit", "empty", "skipped"}),
        "thinned": run.progress.thinned,
        "inputs": run.progress.inputs,
        "warnings": run.progress.warnings,
        "caveats": run.belief.caveats if run.belief else [],
        "look_alikes": [place._asdict() for place in run.progress.look_alikes],
        "baseline": run.excused.baseline,
        "excused": [
            {
                "label": own.label,
                "name": own.name,
                "position": own.position.round(4).tolist(),
                "size": own.size.round(4).tolist(),
                "accepted": bool(run.accepted_by(own)),
                "photo": files.EXCUSED_PHOTO.format(own.label) if own.photo else None,
            }
            for own in run.excused.objects
        ],
        "areas": [
            {
                "label": own.label,
                "region": own.region,
                "area": round(own.area, 4),
                "bounds": own.bounds.round(4).tolist(),
                "checked": bool(run.checks_of(own)),
            }
            for own in run.check_areas
        ],
        "findings": [describe(finding) for finding in run.findings],
    }


def describe(finding: ReportedFinding) -> dict[str, Any]:
    """The finding as it is in `findings.json`."""
    return {
        "number": finding.number,
        "position": finding.position.round(4).tolist(),
        "size": finding.size.round(4).tolist(),
        "confidence": round(finding.confidence, 4),
        "viewpoints": finding.viewpoints,
        "by_colour": finding.by_colour,
        "region": finding.region,
        "photos": finding.photos,
        "mark": finding.mark.kind if finding.mark else None,
        "note": finding.mark.note if finding.mark else "",
        "state": finding.state,
        "visit": finding.visit,
        "bare_in": finding.bare_in,
    }


def seen_from(finding: Finding) -> str:
    """What a person is told of a finding's evidence; empty if its viewpoints were not counted."""
    count = finding.viewpoints
    alone = ", by colour alone" * finding.by_colour
    return f"seen from {count} place{'s' * (count > 1)}{alone}" if count else ""


def _not_covered(run: Run) -> dict[str, float] | None:
    """What an empty list of findings says nothing about, in metres and square metres."""
    if not (run.plan and run.belief):
        return None
    areas = np.bincount(run.areas, run.plan.cloud.areas, len(Area))
    kinds = Area.UNSEEN, Area.NO_DEPTH, Area.CUT_OFF, Area.UNREACHABLE
    return {
        "thinner_than": run.belief.cleared_size,
        "higher_than": round(run.inspected_height, 3),
        **{f"{kind.name.lower()}_area": round(float(areas[kind]), 4) for kind in kinds},
    }


def _flat(run: Run) -> dict[str, Any] | None:
    if not (flat := run.belief and run.belief.flat):
        return None
    return {
        "cleared_area": round(run.flat_area, 4),
        "only_searched_area": round(run.searched_area, 4),
        "size": flat.size,
        "contrast": flat.contrast,
        "images": {"used": flat.used, "poor": flat.poor},
        "baseline": flat.baseline,
    }


def _account(run: Run) -> dict[str, float] | None:
    if not run.account:
        return None
    sums = {"total": sum(run.account), **run.account._asdict()}
    return {name: round(area, 4) for name, area in sums.items()}


def _write_photos(run: Run) -> None:
    (run.folder / files.PHOTOS).mkdir(exist_ok=True)
    stale = {
        *run.folder.glob(files.MARKED_PHOTOS),
        *run.folder.glob(files.EXCUSED_PHOTO.format("*")),
    }
    for name, jpeg in _pictures(run):
        write_atomically(run.folder / name, jpeg)
        stale.discard(run.folder / name)
    for path in stale:
        path.unlink(missing_ok=True)


def _pictures(run: Run) -> Iterator[tuple[str, bytes]]:
    """Each one's path in the run, and its JPEG."""
    yield from (
        (files.EXCUSED_PHOTO.format(o.label), o.photo) for o in run.excused.objects if o.photo
    )
    visits = {own.shots[0].visit for own in run.findings if own.shots}
    before = {key: Mosaic.restored(run.visit(key).stored_state(), "before") for key in visits}
    for finding in run.findings:
        for shot, name in zip(finding.shots, finding.photos, strict=True):
            frames = run.visit(shot.visit).folder / files.FRAMES
            if run.plan and (kept := load_frame(frames, shot.frame)):
                yield name, marked_picture(kept, shot, str(finding.number))
                if shot is finding.shots[0]:
                    own = close_ups(kept, shot, finding, before[shot.visit], run.plan.floor_z)
                    yield from ((finding.picture(kind), jpeg) for kind, jpeg in own.items())


def _csv(findings: list[ReportedFinding]) -> bytes:
    rows = []
    for row in map(describe, findings):
        measures = *row["position"], *row["size"], row["confidence"]
        review = row["mark"], row["note"], row["photos"][0] if row["photos"] else ""
        evidence = row["viewpoints"], int(row["by_colour"]), row["state"]
        rows.append([row["number"], row["region"], *measures, *review, *evidence])
    return csv_table(_COLUMNS, rows)


def csv_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """A CSV file in which a spreadsheet takes no text for a formula."""
    text = io.StringIO()
    cells = ([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text).writerows([columns, *cells])
    return text.getvalue().encode(errors="replace")


def _inert(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first.

    One that is set to other separators starts a cell after each, whatever the quotes.
    """
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+@-])""", r"\1'", text)


def _ply(run: Run) -> bytes:
    assert run.plan and run.belief
    points = run.plan.cloud.points
    colours = np.array([AREA_COLOURS[area] for area in Area])[run.areas]
    columns = [
        *((axis, "<f8", values) for axis, values in zip("xyz", points.T, strict=True)),
        *((c, "u1", values) for c, values in zip(("red", "green", "blue"), colours.T, strict=True)),
        ("probability", "<f4", run.belief.probability),
        ("clearance", "<f4", np.where(run.progress.fault != "", np.inf, run.belief.clearance)),
        ("area", "u1", run.areas),
        ("flat", "u1", run.flat_cleared),
    ]
    rows = np.empty(len(points), [(name, kind) for name, kind, _ in columns])
    for name, _, values in columns:
        rows[name] = values
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(rows)}",
        *(f"property {_PLY_TYPES[kind]} {name}" for name, kind, _ in columns),
        "end_header\n",
    ]
    return "\n".join(header).encode() + rows.tobytes()
