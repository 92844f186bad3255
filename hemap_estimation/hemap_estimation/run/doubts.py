"""Reasons to distrust a run, however much it cleared. Each stands in the way of closing."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from hemap_estimation.place.ledger import PLACE_WARNINGS
from hemap_estimation.run.reader import Run
from hemap_estimation.run.store.checkpoint import LookAlike

_PLACE = "the place is not confirmed"
_MOST_NAMED = 12


class Doubt(NamedTuple):
    cause: str
    """A clause for the headline."""
    text: str
    """Whole sentences. A person rules a doubt out by this text, so a changed one is new."""
    label: str = ""
    """D1, D2 and so on."""


def find_doubts(run: Run) -> list[Doubt]:
    progress = run.progress
    by_visit = groupby(progress.look_alikes, key=lambda place: place.given)
    doubts = [Doubt(_PLACE, _look_alikes(run, list(places))) for _, places in by_visit]
    doubts += [Doubt(_PLACE, text) for text in progress.warnings if text in PLACE_WARNINGS]
    caveats = run.belief.caveats if run.belief else ()
    doubts += [Doubt("some frames are in doubt", text) for text in caveats]
    if not run.excused.listed:
        text = (
            f"This run used the baseline of {(run.excused.baseline or '')[:10]}, and the release "
            "that made it did not note what that excused. `hemap baseline SITE` lists it."
        )
        doubts.append(Doubt("its baseline may hide objects", text))
    for cause, count in progress.skipped.items():
        if count and _is_colour(cause):
            text = f"Dropped {cause}: {count}. A flat object may have shown in them."
            doubts.append(Doubt("colour images were dropped", text))
    for visit in run.visits:
        if visit not in run.counted_visits and visit.progress.frames:
            text = f"Visit {visit.number} is not valid, and does not count: {visit.progress.fault}"
            doubts.append(Doubt("a visit is not valid", text))
        elif not visit.manifest.complete and visit is not run.counted_visits[-1]:
            text = f"Visit {visit.number} did not reach its end, and the rest may show an object."
            doubts.append(Doubt("a visit is incomplete", text))
    return [doubt._replace(label=f"D{number}") for number, doubt in enumerate(doubts, 1)]


def other_warnings(run: Run) -> list[str]:
    """The run's warnings, and its losses of depth images, that are not among its doubts."""
    progress = run.progress
    lines = [text for text in progress.warnings if text not in PLACE_WARNINGS]
    losses = ((cause, n) for cause, n in progress.skipped.items() if n and not _is_colour(cause))
    return lines + [f"Dropped {cause}: {count}." for cause, count in losses]


def _is_colour(cause: str) -> bool:
    return "colour" in cause


def _look_alikes(run: Run, others: list[LookAlike]) -> str:
    def named(position: tuple[float, float, float]) -> str:
        assert run.plan
        x, y, z = position
        names, height = run.plan.graph.names, z - others[0].given[2]
        region = f" in region {names[run.plan.region_at(np.array(position))]}"
        level = f", {abs(height):.1f} m {'higher' if height > 0 else 'lower'}"
        return f"({x:.2f}, {y:.2f}) m" + region * (len(names) > 1) + level * (abs(height) > 0.2)

    places = [
        named(one.position) + f", turned by {one.turn}°" * one.turned
        for one in others[:_MOST_NAMED]
    ]
    places += [f"and at least {len(others) - _MOST_NAMED} more"] * (len(others) > _MOST_NAMED)
    return (
        "This verdict rests on the given start or poses: the site has places that look alike, and "
        f"no tag or depth reading told them apart. The camera is taken to have begun at "
        f"{named(others[0].given)}. Its readings fit as well if it began at: {'; '.join(places)}. "
        "If it did, this report shows the wrong place as inspected."
    )
