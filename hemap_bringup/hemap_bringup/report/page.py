"""Fills the report's template."""

import shlex
from base64 import b64encode
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from hemap_bringup.report.doubts import other_warnings
from hemap_bringup.report.floor_plan import (
    CLEARANCE_BANDS,
    FLAT_LEGEND,
    LEGEND,
    NO_PICTURE,
    FloorPlan,
)
from hemap_bringup.report.photo_plan import pieces
from hemap_bringup.report.saved_page import record_of
from hemap_bringup.report.scene import pack_scene
from hemap_bringup.report.verdict import (
    VOID,
    centimetres,
    judge,
    percent,
    possible_verdicts,
    void_notice,
)
from hemap_common.files.folders import write_atomically
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.run import Run, export_run, read_run
from hemap_estimation.run.cells import Area
from hemap_estimation.run.export import seen_from
from hemap_estimation.run.photos import ledges
from hemap_estimation.run.store.folder import MARKED_PHOTOS, REPORT, editing

_MOSTLY = 0.5
"""The share of a ledge that colour must have searched, for the plan's photograph to do."""


def write_report(run: Run | Path | str) -> Path:
    """Write `report.html` and the exported files of a run or its folder; return the page's path.

    Raises:
        InputError: The folder holds no run, or a damaged one.
    """
    with editing(run.folder if isinstance(run, Run) else Path(run)):
        run = run if isinstance(run, Run) else read_run(run)
        export_run(run)
        write_atomically(run.folder / REPORT, _render(run).encode(errors="replace"))
    return run.folder / REPORT


def _render(run: Run) -> str:
    templates = Environment(
        loader=PackageLoader("hemap_bringup.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"percent": percent, "cm": centimetres, "data_url": _data_url}
    templates.filters |= {"seen_from": seen_from, "void_notice": void_notice}
    return templates.get_template("report.html.jinja").render(
        run=run,
        verdict=judge(run),
        warnings=other_warnings(run),
        **(_sections(run) if run.plan else {}),
    )


def _sections(run: Run) -> dict[str, Any]:
    from hemap_bringup.report.charts import draw_history

    assert run.plan
    paths = run.folder.glob(MARKED_PHOTOS)
    return {
        "plan": FloorPlan(run),
        "bands": CLEARANCE_BANDS,
        "flat_legend": FLAT_LEGEND,
        "no_picture": NO_PICTURE,
        "area_legend": [LEGEND[area] for area in Area],
        "photos": {f"{p.parent.name}/{p.name}": p.read_bytes() for p in paths},
        "pieces": list(pieces(Stitcher.restored(run.stored_state()).mosaic())),
        "ledges": _ledges(run),
        "record": record_of(run).model_dump(mode="json"),
        "subjects": _subjects(run),
        "regions": _regions(run),
        "scene": pack_scene(run),
        "charts": draw_history(run.history, len(run.plan.graph.names)),
        "folder": shlex.quote(str(run.folder)),
    }


def _subjects(run: Run) -> dict[str, Any]:
    """What the page's script makes entries about, and the verdicts that they can lead to."""
    checks = run.review.checks
    return {
        "findings": [
            {
                "box": {"position": finding.position.tolist(), "size": finding.size.tolist()},
                "kind": finding.mark.kind if finding.mark else "open",
                "note": finding.mark.note if finding.mark else "",
                "standing": finding.disposition.standing,
            }
            for finding in run.findings
        ],
        "gaps": {
            gap.letter: {
                "outline": gap.outline,
                "place": gap.place,
                "within": [check.outline for check in checks if gap.within(check)],
            }
            for gap in run.gaps
        },
        "void": VOID,
        "excused": [
            {"position": own.position.tolist(), "size": own.size.tolist()}
            for own in run.excused.objects
            if not own.accepted
        ],
        "verdicts": [
            [{"level": own.level, "headline": own.headline, "review": own.review} for own in pair]
            for pair in possible_verdicts(run)
        ],
    }


def _regions(run: Run) -> list[dict[str, Any]]:
    """A row of the table for each region. Areas are in square metres."""
    from hemap_bringup.report.charts import region_colours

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
    plan, flat, rows = run.plan, run.belief.flat, []
    stored = ledges.ledges_in(run.stored_state(ledges.STAGE))
    for ledge in stored if any(ledge.jpeg for ledge in stored) else []:
        if not (flat and flat.searched[ledge.patches].mean() > _MOSTLY):
            x, y, z = plan.cloud.points[ledge.patches].mean(axis=0)
            place = f"x = {x:.2f} m, y = {y:.2f} m, {100 * (z - plan.floor_z):.0f} cm up"
            rows.append({"place": place, "jpeg": ledge.jpeg})
    return rows


def _data_url(data: bytes, image_type: str) -> str:
    return f"data:image/{image_type};base64,{b64encode(data).decode()}"
