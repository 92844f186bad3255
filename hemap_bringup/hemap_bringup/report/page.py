"""Fills the report's template."""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hemap_bringup.report import subjects, verdict
from hemap_bringup.report.charts import draw_history, region_colours
from hemap_bringup.report.floor_plan import (
    CLEARANCE_BANDS,
    FLAT_LEGEND,
    LEGEND,
    NO_PICTURE,
    FloorPlan,
)
from hemap_bringup.report.pdf import print_page
from hemap_bringup.report.photo_plan import Piece, pieces
from hemap_bringup.report.saved_page import record_of, with_checksum
from hemap_bringup.report.scene import pack_scene
from hemap_bringup.report.templating import render
from hemap_bringup.report.verification import write_checksums
from hemap_common.errors import InputError
from hemap_common.files.folders import write_atomically
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.run import Run, export_run, read_run
from hemap_estimation.run.cells import Area
from hemap_estimation.run.decision import Decision, decide
from hemap_estimation.run.doubts import find_doubts, other_warnings
from hemap_estimation.run.photos import ledges
from hemap_estimation.run.photos.budget import within_budget
from hemap_estimation.run.store.folder import (
    MARKED_PHOTOS,
    PDF,
    PICTURES,
    REPORT,
    editing,
    read_arrays,
    reading,
    write_arrays,
)

_MOSTLY = 0.5
"""The share of a ledge that colour must have searched, for the plan's photograph to do."""
_BUDGETS = {"findings": 3.5e6, "plan": 2.5e6, "ledges": 0.7e6, "excused": 0.5e6}
"""Bytes for each kind of picture. The run's folder keeps the findings' photos at full size."""


def write_report(run: Run | Path | str, pdf: bool = False) -> Path:
    """Write `report.html` and the exported files of a run or its folder; return the page's path.

    With `pdf`, it also writes `report.pdf`, and returns that path.

    Raises:
        InputError: The folder holds no run, or a damaged one.
        HemapError: No browser is there to print the PDF.
    """
    with editing(run.folder if isinstance(run, Run) else Path(run)):
        run = run if isinstance(run, Run) else read_run(run)
        export_run(run)
        write_atomically(run.folder / REPORT, with_checksum(_render(run)))
        write_checksums(run)
        return print_page(run.folder / REPORT, run.folder / PDF) if pdf else run.folder / REPORT


def _render(run: Run) -> str:
    decision = decide(run)
    return render(
        "report.html.jinja",
        run=run,
        decision=decision,
        verdict=verdict.judge(run),
        share=verdict.share_line(run),
        meaning=verdict.meaning_line(run),
        signed=verdict.signature_lines(run.review),
        not_found=verdict.not_found_line(run.review),
        doubts=find_doubts(run),
        warnings=other_warnings(run),
        anchors=subjects.ANCHORS,
        most_links=subjects.MOST_LINKS,
        **(_sections(run, decision) if run.plan else {}),
    )


def _sections(run: Run, decision: Decision) -> dict[str, Any]:
    assert run.plan
    plan, paths = FloorPlan(run), sorted(run.folder.glob(MARKED_PHOTOS))
    photos = within_budget([path.read_bytes() for path in paths], _BUDGETS["findings"])
    photographs, charts = _slow_pictures(run)
    excused = within_budget([own.photo for own in run.excused.objects], _BUDGETS["excused"])
    return {
        "plan": plan,
        "outlines": subjects.outlines(run, plan),
        "bands": CLEARANCE_BANDS,
        "flat_legend": FLAT_LEGEND,
        "no_picture": NO_PICTURE,
        "area_legend": [LEGEND[area] for area in Area],
        "photos": {f"{p.parent.name}/{p.name}": own for p, own in zip(paths, photos, strict=True)},
        "excused_photos": excused,
        "pieces": photographs,
        "ledges": _ledges(run),
        "record": record_of(run).model_dump(mode="json"),
        "subjects": subjects.subjects_of(run, decision),
        "regions": _regions(run),
        "scene": pack_scene(run),
        "charts": charts,
        "folder": shlex.quote(str(run.folder)),
    }


def _slow_pictures(run: Run) -> tuple[list[Piece], bytes]:
    """The plan's photographs and the charts, which are kept since no entry changes them."""
    assert run.plan
    path = run.folder / PICTURES
    with suppress(InputError), reading(path):
        if (kept := read_arrays(path))["evidence"] == run.review.evidence:
            rows = enumerate(kept["places"])
            found = [Piece(row[:2], row[2], kept[f"piece {i}"].tobytes()) for i, row in rows]
            return found, kept["charts"].tobytes()
    found, charts = _pieces(run), draw_history(run.history, len(run.plan.graph.names)) or b""
    files = {"charts": charts} | {f"piece {i}": own.webp for i, own in enumerate(found)}
    arrays = {name: np.frombuffer(data, np.uint8) for name, data in files.items()}
    places = np.reshape([(*own.top_left, own.side) for own in found], (-1, 3))
    arrays |= {"places": places, "evidence": np.array(run.review.evidence)}
    write_arrays(path, arrays, compress=False)
    return found, charts


def _pieces(run: Run) -> list[Piece]:
    """A later visit's photographs lie over an earlier one's."""
    mosaics = (Stitcher.restored(visit.stored_state()).mosaic() for visit in run.counted_visits)
    found = [piece for mosaic in mosaics for piece in pieces(mosaic)]
    smaller = within_budget([piece.webp for piece in found], _BUDGETS["plan"])
    return [piece._replace(webp=webp) for piece, webp in zip(found, smaller, strict=True)]


def _regions(run: Run) -> list[dict[str, Any]]:
    """A row of the table for each region. Areas are in square metres."""
    assert run.plan
    cloud, names = run.plan.cloud, run.plan.graph.names
    areas = {a: cloud.per_region(cloud.areas * (run.areas == a), len(names)) for a in Area}
    inspectable = cloud.per_region(cloud.areas * cloud.inspectable, len(names))
    cleared = cloud.areas * (cloud.inspectable & (run.areas == Area.CLEARED))
    coverage = cloud.per_region(cleared, len(names)) / np.maximum(inspectable, 1e-9)
    visits = np.bincount(np.array(run.history.visits, int), minlength=len(names))
    return [
        {
            "name": name,
            "colour": colour,
            "findings": [finding for finding in run.findings if finding.region == name],
            "coverage": coverage[index],
            "unseen": areas[Area.UNSEEN][index] + areas[Area.CUT_OFF][index],
            "no_depth": areas[Area.NO_DEPTH][index],
            "unreachable": areas[Area.UNREACHABLE][index],
            "cut_off": index in run.cut_off,
            "visits": visits[index],
        }
        for index, (name, colour) in enumerate(zip(names, region_colours(len(names)), strict=True))
    ]


def _ledges(run: Run) -> list[dict[str, Any]]:
    """Those that a person has to look over. None if the run has no photo of any."""
    assert run.plan and run.belief
    plan, flat = run.plan, run.belief.flat
    rows: list[dict[str, Any]] = []
    each = (ledges.ledges_in(visit.stored_state(ledges.STAGE)) for visit in run.counted_visits)
    best = sorted((ledge for own in each for ledge in own), key=lambda ledge: ledge.score)
    stored = [own for _, own in sorted({int(own.patches[0]): own for own in best}.items())]
    for ledge in stored if any(ledge.jpeg for ledge in stored) else []:
        if not (flat and flat.searched[ledge.patches].mean() > _MOSTLY):
            x, y, z = plan.cloud.points[ledge.patches].mean(axis=0)
            place = f"x = {x:.2f} m, y = {y:.2f} m, {100 * (z - plan.floor_z):.0f} cm up"
            rows.append({"place": place, "jpeg": ledge.jpeg})
    jpegs = within_budget([row["jpeg"] for row in rows], _BUDGETS["ledges"])
    return [row | {"jpeg": jpeg} for row, jpeg in zip(rows, jpegs, strict=True)]
