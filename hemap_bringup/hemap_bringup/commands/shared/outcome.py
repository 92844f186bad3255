"""What every command that makes a run does at its end, however that end comes."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hemap_common.errors import HemapError, InputError

if TYPE_CHECKING:
    from hemap_estimation.run import ReportedFinding, Run


@contextmanager
def reported(folder: Path) -> Iterator[None]:
    """Report the run that the body writes to `folder`, also when it fails or is interrupted."""
    from hemap_estimation.run.store import folder as files

    # A kill during the seconds of loading then leaves a run too, if an empty one.
    reserved = files.reserve(folder)
    before = _last_change(folder / files.MANIFEST)
    try:
        yield
    except files.RunCompleteError as notice:
        click.echo(notice, err=True)
    except BaseException as error:
        if _last_change(folder / files.MANIFEST) != before:
            _report_what_there_is(folder, resumable=not isinstance(error, InputError))
        elif reserved and isinstance(error, InputError | click.UsageError):
            (folder / files.MANIFEST).unlink()
            folder.rmdir()
        raise
    print_report(folder)


def print_report(folder: Path) -> None:
    """Write the report of the run in `folder`, and print its verdict."""
    from hemap_bringup.report import write_report
    from hemap_estimation.run import read_run
    from hemap_estimation.run.store.folder import editing

    with editing(folder):
        write_report(run := read_run(folder))
    print_verdict(run)


def print_verdict(run: Run) -> None:
    """Print the verdict, the findings and, on the last line, the report's path."""
    from hemap_bringup.report.doubts import other_warnings
    from hemap_bringup.report.verdict import judge, signature_lines
    from hemap_estimation.run.store.folder import REPORT

    verdict = judge(run)
    click.echo(f"{verdict.headline}.")
    for finding in run.findings:
        click.echo(f"  {summarise(finding)}")
        if finding.disposition.notice:
            click.echo(f"     {finding.disposition.notice}")
    for own in run.excused.objects:
        by = run.accepted_by(own)
        click.echo(f"  Excused: {own}: {f'accepted by {by}' if by else 'NOT ACCEPTED'}")
    inputs = (f"{label}: {text}" for label, text in run.progress.inputs.items())
    for line in (
        *verdict.doubts,
        *other_warnings(run),
        *verdict.details,
        *verdict.review,
        *signature_lines(run.review),
        *inputs,
    ):
        click.echo(line)
    click.echo(f"Report: {(run.folder / REPORT).resolve()}")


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
    )
    return ", ".join(filter(None, parts))


def _report_what_there_is(folder: Path, resumable: bool) -> None:
    try:
        print_report(folder)
    except (OSError, HemapError) as error:
        logging.warning("No report was written (%s). Try `hemap report %s` later.", error, folder)
    if resumable:
        click.echo("The run is saved. The same command with --resume goes on with it.", err=True)


def _last_change(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.is_file() else None
