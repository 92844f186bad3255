"""What the page's script makes entries about, and needs to follow the decision by."""

from typing import Any

import cv2
import numpy as np

from hemap_bringup.report.floor_plan import FloorPlan
from hemap_bringup.report.saved_page import CHECKSUM
from hemap_bringup.report.verdict import NOT_FOUND, VOID
from hemap_common.arrays import Array
from hemap_estimation.run import Run
from hemap_estimation.run.areas import pack_patches
from hemap_estimation.run.decision import HEADLINES, TITLES, UNMAPPED, Decision
from hemap_estimation.run.doubts import find_doubts
from hemap_estimation.run.reviewer import UNMAPPED_PLACE

STATES = {
    "open": "OPEN: not reviewed",
    "debris": "Debris, NOT removed",
    "removed": "Removed, NOT verified",
    "verified": "Removed and verified",
    "false": "False",
    "known": "Known part",
}
OUTCOMES = {"missing": "Still to search for", "not_found": "Not found", "found": "Found"}
ANCHORS = {"run": "coverage", "lost": "lost", "excused": "excused-{}", "doubts": "doubt-{}"}
ANCHORS |= {"surface": "area-{}"} | dict.fromkeys(("open", "debris", "removed"), "finding-{}")
"""The element that an open item of each kind links to."""
MOST_LINKS = 8
_CELLS_ACROSS, _FINE = 300, 4
"""An outline's cells along the site, at most, and the steps in a cell to which it is traced."""


def subjects_of(run: Run, decision: Decision) -> dict[str, Any]:
    """The data of the page's script, in values that JSON can hold."""
    review = run.review
    return {
        "findings": [
            {
                "label": str(own.number),
                "box": _box(own.position, own.size) | {"visit": own.visit},
                "kind": own.mark.kind if own.mark else "open",
                "note": own.mark.note if own.mark else "",
                "standing": own.disposition.standing,
                "bare": bool(own.bare_in),
            }
            for own in run.findings
        ],
        "areas": _areas(run),
        "excused": [
            {"label": own.label, "box": _box(own.position, own.size)}
            for own in run.excused.objects
            if not own.accepted
        ],
        "doubts": [{"label": own.label, "text": own.text} for own in find_doubts(run)],
        "run": next((own.labels for own in decision.open_items if own.kind == "run"), []),
        "broken": [own.id for own in review.signatures() if not review.holds(own)],
        "words": {
            "headlines": HEADLINES,
            "kinds": [(kind, title, ANCHORS[kind]) for kind, title in TITLES.items()],
            "states": STATES,
            "outcomes": OUTCOMES,
            "void": VOID,
            "notFound": NOT_FOUND,
            "checksum": CHECKSUM,
            "links": MOST_LINKS,
        },
    }


def outlines(run: Run, plan: FloorPlan) -> dict[str, str]:
    """An SVG path around each area to check, by its label."""
    cloud, paths = run.upward_surface, {}
    least = np.sqrt(plan.width * plan.height) / plan.scale / _CELLS_ACROSS
    for area in run.check_areas:
        # Somewhat wider than a patch, or some cells amid the area would have none.
        cell = max(least, 1.2 * np.sqrt(np.median(cloud.areas[area.patches])))
        corner = area.bounds[0, :2] - cell / 2
        columns, rows = ((cloud.points[area.patches, :2] - corner) // cell).astype(int).T
        mask = np.zeros((rows.max() + 1, columns.max() + 1), np.uint8)
        mask[rows, columns] = 1
        fine = mask.repeat(_FINE, axis=0).repeat(_FINE, axis=1)
        loops = cv2.findContours(fine, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
        origin, step = plan.at(corner), np.array([1, -1]) * cell / _FINE * plan.scale
        paths[area.label] = "".join(_loop(origin + (own[:, 0] + 0.5) * step) for own in loops)
    return paths


def _loop(corners: Array) -> str:
    return "M" + " ".join(f"{x:g},{y:g}" for x, y in corners.round(1).tolist()) + "z"


def _areas(run: Run) -> list[dict[str, Any]]:
    areas: list[dict[str, Any]] = [
        {
            "label": own.label,
            "area": own.area,
            "tick": {"patches": pack_patches(own.patches), "place": own.place},
            "bounds": own.bounds[:, :2].ravel().tolist(),
            "checks": [check.id for check in run.checks_of(own)],
        }
        for own in run.check_areas
    ]
    if run.unmapped_area is not None:
        tick = {"unmapped": True, "place": UNMAPPED_PLACE}
        checks = [check.id for check in run.review.checks if check.unmapped]
        areas.append({"label": UNMAPPED, "area": run.unmapped_area, "tick": tick, "checks": checks})
    return areas


def _box(position: Array, size: Array) -> dict[str, Any]:
    return {"position": position.tolist(), "size": size.tolist()}
