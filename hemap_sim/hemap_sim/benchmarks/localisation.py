"""`hemap bench localisation`: the model against tags, and a robot that is carried off."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.benchmarks.bays import Outcome, run_carry
from hemap_sim.scoring import Score, run_trial
from hemap_sim.settings import FIELD, WORN, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TAGS_ALONE = {"slam.on_model": False, "slam.watch_place": False}
_CARRIES = "none", "same pose", "none", "any pose"
_BY_DEPTH = {"colour.enabled": False}
"""Colour plays no part in the pose, and would double the time."""
_MISSION, _SHORT_MISSION = 35, 3


def run(request: Request, parts: Sequence[str] = ()) -> Result:
    """`parts` are "accuracy" and "carry"; both by default."""
    request = replace(request, seed=request.field_seed)
    scores = _accuracy(request) if "accuracy" in (parts or ["accuracy"]) else {}
    outcomes = _carry(request) if "carry" in (parts or ["carry"]) else []
    tables = [_accuracy_table(scores)] if scores else []
    tables += [_carry_table(outcomes)] if outcomes else []
    data = {
        "accuracy": {name: list(map(asdict, own)) for name, own in scores.items()},
        "carry": list(map(asdict, outcomes)),
    }
    return Result(tables, data, lambda figure: _draw(figure, scores, outcomes))


def _accuracy(request: Request) -> dict[str, list[Score]]:
    tagged, seeds = request.site_or_builtin(), request.seeds(15, quick=1)
    bare = tagged.without_tags()
    cases: dict[str, Any] = {}
    for name, trial in {"field": FIELD, "worn": WORN}.items():
        short = trial | _BY_DEPTH | {"mission.steps": 1 if request.quick else _MISSION}
        cases[f"{name}, model alone"] = bare, Settings.profile("default", short)
        cases[f"{name}, tags alone"] = tagged, Settings.profile("default", short | _TAGS_ALONE)
        if request.quick:
            break
    trials = [(site, "tools", own, seed) for site, own in cases.values() for seed in seeds]
    flat = iter(request.run_trials(run_trial, trials))
    return {name: [next(flat) for _ in seeds] for name in cases}


def _carry(request: Request) -> list[Outcome]:
    bays, steps = (3, 1) if request.quick else (12, _SHORT_MISSION)
    settings = Settings.profile("default", FIELD | _BY_DEPTH | {"mission.steps": steps})
    pairs = zip(cycle(_CARRIES), request.seeds(100, quick=1))
    return request.run_trials(run_carry, [(bays, carry, settings, seed) for carry, seed in pairs])


def _accuracy_table(scores: Mapping[str, Sequence[Score]]) -> Table:
    rows = [
        [
            name,
            100 * _rms([score.position_error for score in own]),
            np.mean([score.nees for score in own]),
            f"{sum(score.found for score in own)} of {sum(score.objects for score in own)}",
            f"{np.mean([score.false for score in own]):.2f}",
            np.mean([score.coverage for score in own]),
        ]
        for name, own in scores.items()
    ]
    columns = ["Trial", "Pose RMS (cm)", "NEES (3 dof)", "Tools found", "False a trial", "Coverage"]
    return Table("The pose at looks", columns, rows)


def _carry_table(outcomes: Sequence[Outcome]) -> Table:
    rows = []
    for carry in dict.fromkeys(outcome.carry for outcome in outcomes):
        own = [outcome for outcome in outcomes if outcome.carry == carry]
        rows.append(
            [
                carry,
                len(own),
                sum(outcome.losses > 0 for outcome in own),
                max((o.delay for o in own if not np.isnan(o.delay)), default=None),
                sum(outcome.lost_at_end for outcome in own),
                np.mean([outcome.cleared for outcome in own]),
                f"{sum(outcome.cleared_unseen for outcome in own):.2f}",
                f"{sum(o.false for o in own)} of {sum(o.findings for o in own)}",
                sum(outcome.misplaced for outcome in own),
                np.mean([outcome.time for outcome in own]),
            ]
        )
    columns = ["Carried to", "Missions", "Said lost", "Longest delay (s)", "Lost at the end"]
    columns += ["Mean cleared (m²)", "Cleared but never seen (m²)", "False findings"]
    columns += ["Frames in the wrong bay", "Mission (s)"]
    return Table("Short missions in identical bays", columns, rows)


def _rms(values: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _draw(
    figure: Figure, scores: Mapping[str, Sequence[Score]], outcomes: Sequence[Outcome]
) -> None:
    errors, delays = figure.subplots(1, 2)
    for name, own in scores.items():
        errors.plot([100 * score.position_error for score in own], [name] * len(own), "o")
    errors.set(xlabel="Pose RMS of each mission (cm)", xlim=(0, None))
    delays.hist([outcome.delay for outcome in outcomes if not np.isnan(outcome.delay)])
    delays.set(xlabel="From the first telling view to saying so (s)", ylabel="Missions")
