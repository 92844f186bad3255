"""`hemap bench detection`: the trials, and what each stage of `default` is worth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.replay.live import store_trial
from hemap_sim.replay.store import find_recordings, load_recording, new_folder
from hemap_sim.scene.scans import read_scans
from hemap_sim.scene.structure.paint import read_photographs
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
    "field-awkward": [_Case("field, awkward", "awkward", overrides=FIELD)],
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
    objects: int = 0,
    depth_only: bool = False,
    store: Path | None = None,
    replay: Sequence[Path] = (),
    details: bool = False,
) -> Result:
    """Run the named groups of `CASES`; all of them by default.

    Args:
        scans: The folder of meshes for the set `scanned`.
        textures: A folder of photographs of plate.
        baseline: Whether each mission follows one in the clean space.
        objects: The number in each trial; 0 for the set's own.
        depth_only: Whether to turn colour off.
        store: A folder that gets a recording of each trial.
        replay: Recordings, or folders of them, to score in place of new missions.
        details: Whether to list every miss and false finding.

    Raises:
        InputError: A folder cannot be read, or already holds one of the recordings.
    """
    overrides: dict[str, Any] = {"colour.enabled": False} if depth_only else {}
    if replay:
        stored = [(folder, overrides) for path in replay for folder in find_recordings(path)]
        return _report(request.run_trials(_replay, stored), [], details)
    notes = []
    names, folder = list(dict.fromkeys(cases or CASES)), str(scans.resolve()) if scans else ""
    if not cases and not scans:
        names.remove("field-scanned")
        notes.append("field-scanned was not run: it needs --scans FOLDER.")
    if "field-scanned" in names:
        read_scans(folder)  # Find fault with them now, and not after an hour of other trials.
    overrides |= {"world.scans": folder, "world.objects": objects}
    if textures:
        overrides["world.textures"] = str(textures.resolve())
        read_photographs(overrides["world.textures"])
    site, chosen = request.site_or_builtin(), [case for name in names for case in CASES[name]]
    runs = [(case, seed) for case in chosen for seed in case.seeds(request)]
    trials: list[tuple[Any, ...]] = [
        (site, case.objects, _settings(case, request.quick, overrides), seed, baseline)
        for case, seed in runs
    ]
    if store:
        folders = [new_folder(store, site, case.name, seed) for case, seed in runs]
        trials = [(f, run[0].name, *t) for f, run, t in zip(folders, runs, trials, strict=True)]
    scores = request.run_trials(store_trial if store else run_trial, trials)
    rows = [(site.name, case.name, score) for (case, _), score in zip(runs, scores, strict=True)]
    return _report(rows, notes, details)


def _settings(case: _Case, quick: bool, overrides: Mapping[str, Any]) -> Settings:
    steps = {"mission.steps": _QUICK_STEPS if quick else case.steps}
    return Settings.profile(case.profile, {**case.overrides, **steps, **overrides})


def _replay(folder: Path, overrides: Mapping[str, Any]) -> tuple[str, str, Score]:
    recording = load_recording(folder, overrides)
    return recording.site.name, recording.case, recording.replay()


def _report(rows: Sequence[tuple[str, str, Score]], notes: list[str], details: bool) -> Result:
    """`rows` has the site's name, the case's name and the score of each trial."""
    cases = {case.name: case for group in CASES.values() for case in group}
    scores: dict[str, list[Score]] = {}
    for _, name, score in sorted(rows, key=lambda r: ([*cases, r[1]].index(r[1]), r[2].seed)):
        scores.setdefault(name, []).append(score)
    summaries = {name: _summary(own) for name, own in scores.items()}
    spans = dict.fromkeys(f"{own[0].seed}-{own[-1].seed}" for own in scores.values())
    sites = ", ".join(dict.fromkeys(row[0] for row in rows))
    tables = [
        _detection_table(f"{sites}, seeds {', '.join(spans)}", scores),
        _robot_table(summaries),
    ]
    field_sets = {
        name: cases[name].objects for name in scores if name in cases and cases[name].in_field
    }
    if placed := {
        n: scores[n] for n, kind in field_sets.items() if kind not in ("none", "awkward")
    }:
        tables.append(_miss_table(placed))
    if awkward := {n: scores[n] for n, kind in field_sets.items() if kind == "awkward"}:
        tables.append(_awkward_table(awkward))
    if details:
        tables += _detail_tables(rows)
    data = {
        "site": sites,
        "seeds": sorted({score.seed for _, _, score in rows}),
        "cases": {
            name: {**summaries[name], "trials": list(map(asdict, own))}
            for name, own in scores.items()
        },
    }
    notes = ["A row of fewer steps is the same missions, scored when that step ended.", *notes]
    if "large" in scores and "large, paper" in scores:
        notes.append(_race(scores["large"], scores["large, paper"]))
    return Result(tables, data, lambda figure: _draw(figure, scores), notes)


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


def _awkward_table(scores: Mapping[str, Sequence[Score]]) -> Table:
    rows = []
    for name, own in scores.items():
        in_view, total = sum(s.objects for s in own), sum(s.objects + s.hidden for s in own)
        rows.append(
            [
                name,
                f"{sum(len(s.cleared_under) for s in own)} of {total}",
                f"{sum(s.found for s in own)} of {in_view}",
                f"{sum(s.overlapped for s in own)} of {in_view}",
                sum(s.false_on_objects.count(False) for s in own),
            ]
        )
    columns = ["Cleared under the middle", "Found, of those in view", "Within a finding's box"]
    return Table("Awkward objects", ["Trial", *columns, "False, at no object"], rows)


def _detail_tables(rows: Sequence[tuple[str, str, Score]]) -> list[Table]:
    def metres(values: Sequence[float]) -> str:
        return " ".join(f"{value:.2f}" for value in values)

    objects, false = [], []
    for site, name, score in rows:
        trial, missed = f"{site}, {name}, {score.seed}", {miss.index for miss in score.misses}
        for index, miss in sorted({m.index: m for m in score.misses + score.cleared_under}.items()):
            what = f"{miss.name}, {miss.placement}, {miss.finish}"
            flags = miss.visible, index not in missed, miss.cleared
            place = metres(miss.position), metres(miss.size)
            objects.append([trial, index, what, *place, *("yes" if f else "no" for f in flags)])
        for position, near in zip(score.false_positions, score.false_on_objects, strict=True):
            false.append([trial, metres(position), "yes" if near else "no"])
    columns = ["Trial", "Index", "Object", "Centre (m)", "Size (m)", "In view", "Found", "Cleared"]
    return [
        Table("Objects that were missed, or have cleared surface under them", columns, objects),
        Table("False findings", ["Trial", "Centre (m)", "At an object"], false),
    ]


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
