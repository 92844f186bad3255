"""What every command that makes a run does at its end, however that end comes."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from hemap_common.errors import HemapError, InputError

if TYPE_CHECKING:
    from hemap_estimation.run import ReportedFinding, Run

NO = 3
"""The exit status for "Do not close", and for a record that is not verified."""
Notes = Literal["none", "inspection", "all"]


@contextmanager
def reported(folder: Path, exit_code: bool = False) -> Iterator[None]:
    """Report the run that the body writes to `folder`, also when it fails or is interrupted."""
    from hemap_estimation.run.store import folder as files

    # A kill during the seconds of loading then leaves a run too, if an empty one.
    reserved = files.reserve(folder)
    before = _last_changes(folder)
    try:
        yield
    except files.RunCompleteError as notice:
        click.echo(notice, err=True)
    except BaseException as error:
        if _last_changes(folder) != before:
            _report_what_there_is(folder, resumable=not isinstance(error, InputError))
        elif reserved and isinstance(error, InputError | click.UsageError):
            (folder / files.MANIFEST).unlink()
            folder.rmdir()
        raise
    print_report(folder, exit_code)


def print_report(
    folder: Path, exit_code: bool = False, notes: Notes = "inspection", pdf: bool = False
) -> None:
    """Write the report of the run in `folder`, and print its decision."""
    from hemap_bringup.report import write_report
    from hemap_estimation.run import read_run
    from hemap_estimation.run.store.folder import editing

    with editing(folder):
        path = write_report(run := read_run(folder), pdf=pdf)
    print_decision(run, exit_code, notes, path)


def print_decision(
    run: Run, exit_code: bool = False, notes: Notes = "none", report: Path | None = None
) -> None:
    """Print the decision in five lines, of which the last is the report's path.

    The `notes` go to standard error before it. With `exit_code`, "Do not close" ends the command.
    """
    from hemap_bringup.report import verdict
    from hemap_estimation.run.decision import decide
    from hemap_estimation.run.store.folder import REPORT

    for line in _notes(run, notes):
        click.echo(line, err=True)
    decision, signatures = decide(run), verdict.signature_lines(run.review)
    lines = (
        [f"{decision.headline}{f': {run.asset}' * bool(run.asset)}.", *signatures],
        [decision.summary() or "Nothing stands in the way.", verdict.not_found_line(run.review)],
        [f"{verdict.judge(run).headline}.", verdict.share_line(run)],
        [verdict.meaning_line(run)],
    )
    for parts in lines:
        click.echo(" ".join(" ".join(parts).split()))
    click.echo(f"Report: {(report or run.folder / REPORT).resolve()}")
    if exit_code and not decision.ready:
        click.get_current_context().exit(NO)


def _notes(run: Run, notes: Notes) -> Iterator[str]:
    from hemap_bringup.report.verdict import judge
    from hemap_estimation.run.doubts import find_doubts, other_warnings

    for finding in run.findings:
        if notes != "none":
            yield summarise(finding)
        if finding.disposition.notice:
            yield f"Finding {finding.number}: {finding.disposition.notice}"
    if notes == "none":
        return
    for own in run.excused.objects:
        by = run.accepted_by(own)
        yield f"Excused: {own}: {f'accepted by {by}' if by else 'NOT ACCEPTED'}"
    yield from (f"{doubt.label}. {doubt.text}" for doubt in find_doubts(run))
    yield from other_warnings(run)
    yield from (f"{label}: {text}" for label, text in run.progress.inputs.items())
    if notes == "all" or not run.complete:
        yield from judge(run).details
    if notes == "all":
        yield from (f"To check: {a.place}" for a in run.check_areas if not run.checks_of(a))


def summarise(finding: ReportedFinding) -> str:
    from hemap_estimation.run.export import seen_from

    x, y, z = finding.position
    sides = finding.size[:2] if finding.by_colour else finding.size
    size = " x ".join(f"{max(side * 100, 1):.0f}" for side in sides)
    parts = (
        f"{finding.number}. region {finding.region}",
        f"at ({x:.2f}, {y:.2f}, {z:.2f}) m",
        f"{size} cm",
        seen_from(finding),
        f"marked {finding.mark.kind}" if finding.mark else "",
        f"seen bare in visit {finding.bare_in}" if finding.bare_in else "",
    )
    return ", ".join(filter(None, parts))


def _report_what_there_is(folder: Path, resumable: bool) -> None:
    try:
        print_report(folder)
    except (OSError, HemapError) as error:
        logging.warning("No report was written (%s). Try `hemap report %s` later.", error, folder)
    if resumable:
        click.echo("The run is saved. The same command with --resume goes on with it.", err=True)


def _last_changes(folder: Path) -> list[int]:
    from hemap_estimation.run.store.folder import MANIFEST, visit_folders

    paths = (own / MANIFEST for own in visit_folders(folder).values())
    return [path.stat().st_mtime_ns for path in paths if path.is_file()]
