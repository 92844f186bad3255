"""`hemap bench detection`: the trials, and what each stage of `default` is worth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.field.paint import read_photographs
from hemap_sim.field.scans import read_scans
from hemap_sim.scoring import Score, run_trial
from hemap_sim.settings import FIELD, HARSH, WORN, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EARLY_STEP = 15
_QUICK_STEPS = 2


@dataclass(frozen=True)
class _Case:
    name: str
    objects: str
    steps: int = 35
    """0 for a sweep."""
    profile: str = "default"
    overrides: Mapping[str, Any] = field(default_factory=dict)
    trials: int = 15

    @property
    def in_field(self) -> bool:
        return self.overrides.get("world.scoring") == "field"

    def seeds(self, request: Request) -> range:
        first = request.field_seed if self.in_field else request.seed
        return replace(request, seed=first).seeds(self.trials, quick=1)


_WITHOUT: dict[str, dict[str, Any]] = {
    "all stages": {},
    "no pose refinement": {"alignment.enabled": False},
    "no ray test": {"detector.evidence": "half_space"},
    "no occlusion, range or incidence": {"waypoints.scoring": "frustum"},
    "no gain per second": {"waypoints.per_second": False},
    "no look-ahead": {"regions.sequences": 1, "regions.look_ahead": 1},
    "no frames on the move": {"frames.on_the_move": False},
    "no second look": {"detector.second_look": False},
}
CASES = {
    "field-tools": [_Case("field, tools", "tools", overrides=FIELD)],
    "field-scanned": [_Case("field, scanned", "scanned", overrides=FIELD)],
    "field-small": [_Case("field, small", "small", overrides=FIELD)],
    "field-flat": [_Case("field, flat", "flat", steps=0, overrides=FIELD)],
    "field-washers": [_Case("field, washers", "washers", steps=0, overrides=FIELD)],
    "field-cubes": [_Case("field, cubes", "cubes", overrides=FIELD, trials=10)],
    "field-empty": [_Case("field, no objects", "none", overrides=FIELD)],
    "worn": [_Case("worn, tools", "tools", overrides=WORN)],
    "tools": [_Case("tools", "tools")],
    "small": [_Case("small", "small")],
    "harsh": [_Case("tools, harsh", "tools", overrides=HARSH)],
    "empty": [_Case("no objects", "none")],
    "large": [_Case("large", "large", 15), _Case("large, paper", "large", profile="paper")],
    # Short missions on small objects, because with time to spare every variant finds the tools.
    "ablation": [_Case(name, "small", 10, overrides=change) for name, change in _WITHOUT.items()],
}


def run(
    request: Request,
    cases: Sequence[str] = (),
    scans: Path | None = None,
    textures: Path | None = None,
    baseline: bool = False,
) -> Result:
    """The named groups of `CASES`; all of them by default.

    `scans` holds the set `scanned`, and `textures` photographs of plate. With `baseline`, each
    mission follows one in the clean space.
    """
    notes = ["A row of fewer steps is the same missions, scored when that step ended."]
    names, folder = list(dict.fromkeys(cases or CASES)), str(scans.resolve()) if scans else ""
    if not cases and not scans:
        names.remove("field-scanned")
        notes.append("field-scanned was not run: it needs --scans FOLDER.")
    if "field-scanned" in names:
        read_scans(folder)  # Find fault with them now, and not after an hour of other trials.
    folders = {"world.scans": folder, "world.textures": str(textures.resolve()) if textures else ""}
    if textures:
        read_photographs(folders["world.textures"])
    site, chosen = request.site_or_builtin(), [case for name in names for case in CASES[name]]
    seeds = {case.name: case.seeds(request) for case in chosen}
    trials = [
        (site, case.objects, _settings(case, request.quick, folders), seed, baseline)
        for case in chosen
        for seed in seeds[case.name]
    ]
    flat = iter(request.run_trials(run_trial, trials))
    scores = {name: [next(flat) for _ in own] for name, own in seeds.items()}

    summaries = {name: _summary(own) for name, own in scores.items()}
    spans = dict.fromkeys(f"{own[0]}-{own[-1]}" for own in seeds.values())
    title = f"{site.name}, seeds {', '.join(spans)}"
    tables = [_detection_table(title, scores), _robot_table(summaries)]
    if in_field := {c.name: scores[c.name] for c in chosen if c.in_field and c.objects != "none"}:
        tables.append(_miss_table(in_field))
    data = {
        "site": site.name,
        "seeds": sorted({seed for own in seeds.values() for seed in own}),
        "cases": {
            name: {**summaries[name], "trials": list(map(asdict, own))}
            for name, own in scores.items()
        },
    }
    if "large" in scores:
        notes.append(_race(scores["large"], scores["large, paper"]))
    return Result(tables, data, lambda figure: _draw(figure, scores), notes)


def _settings(case: _Case, quick: bool, folders: Mapping[str, str]) -> Settings:
    own = {"mission.steps": _QUICK_STEPS if quick else case.steps, **folders}
    return Settings.profile(case.profile, {**case.overrides, **own})


def _summary(scores: Sequence[Score]) -> dict[str, float]:
    def mean(name: str) -> float:
        return float(np.mean([getattr(score, name) for score in scores]))

    def total(name: str) -> int:
        return sum(getattr(score, name) for score in scores)

    sums = ("missed_in_cleared", "structure_contacts", "object_contacts", "wrong_way_passes")
    rates = [score.rate for score in scores if score.objects]
    return {
        "rate": float(np.mean(rates or np.nan)),
        **{
            name: mean(name)
            for name in ("false", "coverage", "time", "nees", "false_by_colour", "flat_area")
        },
        **{name: total(name) for name in (*sums, "returned", "hidden", "hidden_found")},
        "position_error": float(np.sqrt(np.mean([s.position_error**2 for s in scores]))),
    }


def _detection_table(title: str, scores: Mapping[str, Sequence[Score]]) -> Table:
    rows = []
    for name, own in scores.items():
        counts, steps = [score.objects for score in own], min(len(score.steps) for score in own)
        rows.append([name, steps, *_detection_cells(own, counts)])
        if steps > _EARLY_STEP:
            early = [score.steps[_EARLY_STEP - 1] for score in own]
            rows.append([name, _EARLY_STEP, *_detection_cells(early, counts)])
    columns = ["Trial", "Steps", "Detection rate", "Found", "False a trial", "Trials with none"]
    return Table(title, [*columns, "Coverage", "Mission (s)"], rows)


def _detection_cells(outcomes: Sequence[Any], objects: Sequence[int]) -> list[Any]:
    found, false, coverage, time = np.array(
        [[outcome.found, outcome.false, outcome.coverage, outcome.time] for outcome in outcomes]
    ).T
    rates = (found / np.maximum(objects, 1))[np.greater(objects, 0)]
    return [
        f"{rates.mean():.3f} ± {rates.std():.3f}" if any(objects) else None,
        f"{found.sum():.0f} of {sum(objects)}",
        f"{false.mean():.2f}",
        f"{np.sum(false == 0)} of {len(false)}",
        coverage.mean(),
        time.mean(),
    ]


def _robot_table(summaries: Mapping[str, Mapping[str, float]]) -> Table:
    columns = {
        "missed_in_cleared": "Missed where cleared",
        "false_by_colour": "False by colour, a trial",
        "flat_area": "Cleared of flat (m2)",
        "structure_contacts": "Structure contacts",
        "object_contacts": "Object contacts",
        "wrong_way_passes": "Wrong way",
        "returned": "Got home",
        "position_error": "Pose RMS (m)",
        "nees": "NEES (3 dof)",
    }
    rows = [[name, *(summary[key] for key in columns)] for name, summary in summaries.items()]
    return Table("Over all trials", ["Trial", *columns.values()], rows)


def _miss_table(scores: Mapping[str, Sequence[Score]]) -> Table:
    placements = ("floor", "wall", "corner", "ledge")
    rows = []
    for name, own in scores.items():
        missed = [miss.placement for score in own for miss in score.misses]
        found, hidden = sum(s.hidden_found for s in own), sum(s.hidden for s in own)
        rows.append([name, *map(missed.count, placements), f"{found} of {hidden}"])
    columns = ["Trial", *map(str.capitalize, placements), "Found, of those out of sight"]
    return Table("All misses by placement, and the objects that the rate leaves out", columns, rows)


def _rate_over_time(scores: Sequence[Score]) -> tuple[np.ndarray, np.ndarray]:
    """The mean detection rate at each second. A trial's score holds from one step's end on."""
    seconds = np.arange(int(max(score.time for score in scores)) + 2)
    rates = []
    for score in (score for score in scores if score.objects):
        times = [*(step.time for step in score.steps), score.time]
        found = np.array([0, *(step.found for step in score.steps), score.found])
        rates.append(found[np.searchsorted(times, seconds, side="right")] / score.objects)
    return seconds, np.mean(rates, axis=0)


def _race(default: Sequence[Score], paper: Sequence[Score]) -> str:
    goal, duration = (_summary(paper)[key] for key in ("rate", "time"))
    seconds, rates = _rate_over_time(default)
    reached = seconds[rates >= goal - 1e-9]
    outcome = f"after {reached[0]} s" if len(reached) else "at no time"
    return (
        f"On large objects, paper ends at a rate of {goal:.3f} after {duration:.0f} s; "
        f"default reaches that rate {outcome}."
    )


def _draw(figure: Figure, scores: Mapping[str, Sequence[Score]]) -> None:
    over_time, false = figure.subplots(1, 2)
    for index, (name, own) in enumerate(scores.items()):
        colour = f"C{index}"
        if any(score.objects for score in own):
            style = "--" if name in _WITHOUT else "-"
            over_time.plot(*_rate_over_time(own), style, color=colour, label=name)
        false.barh(name, _summary(own)["false"], color=colour)
    over_time.set(xlabel="Mission time (s)", ylabel="Detection rate", ylim=(0, 1.02))
    if over_time.lines:
        over_time.legend(fontsize="small")
    false.set(xlabel="False findings a trial", xlim=(0, None))
    false.invert_yaxis()
