"""`hemap mark`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import print_report
from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_estimation.run import Run


def _numbers(name: str, meaning: str) -> Any:
    return click.option(f"--{name}", type=int, multiple=True, metavar="N", help=meaning)


@click.command("mark")
@click.argument("folder", metavar="RUN", type=options.PATH)
@_numbers("debris", "Finding N was left behind.")
@_numbers("false", "Nothing is there.")
@_numbers("known", "It belongs there, but the CAD model lacks it.")
@_numbers("unmark", "Take the mark off finding N.")
@click.option(
    "--from",
    "page",
    type=options.PATH,
    metavar="FILE.html",
    help="Take all marks and entries from a copy that the report's Save button wrote.",
)
@click.option("--note", default="", help="A remark to keep with these marks.")
@click.option(
    "--site",
    type=options.PATH,
    metavar="SITE",
    help="Save the run's known parts with this site, so that they are not raised again.",
)
def command(
    folder: Path, page: Path | None, note: str, site: Path | None, **kinds: tuple[int, ...]
) -> None:
    """Mark findings as debris, false, or known parts.

    Each option may be given many times: hemap mark RUN --debris 1 --debris 2 --false 3
    """
    from hemap_bringup.report.saved_page import read_page
    from hemap_estimation.run import read_run
    from hemap_estimation.run.marks import Mark, write_marks
    from hemap_estimation.run.review import write_review

    if not (site or page or any(kinds.values())):
        raise click.UsageError(
            "Give --debris, --false, --known or --unmark, with a number, or --from."
        )
    run = read_run(folder)
    marks = {finding.number: finding.mark for finding in run.findings}
    record = read_page(page, run) if page else None
    if record:
        marks = dict(enumerate(record.marks, start=1))
    for number, kind in _checked(run, kinds).items():
        position = run.findings[number - 1].position.tolist()
        fields = {"position": position, "kind": kind, "note": note}
        marks[number] = None if kind == "unmark" else Mark.model_validate(fields)
    if site:
        known = {number: m.note for number, m in marks.items() if m and m.kind == "known"}
        _save_known_parts(run, known, site)
    elif kinds["known"]:
        click.echo("Later runs will raise it again, unless you add --site SITE.", err=True)
    write_marks(folder, [mark for mark in marks.values() if mark])
    if record:
        write_review(folder, record.review)
    print_report(folder)


def _checked(run: Run, kinds: dict[str, tuple[int, ...]]) -> dict[int, str]:
    chosen: dict[int, str] = {}
    for kind, numbers in kinds.items():
        for number in numbers:
            if not 1 <= number <= len(run.findings):
                raise InputError(
                    f"{run.folder} has no finding {number}: it has {len(run.findings)}. "
                    "`hemap report` lists their numbers."
                )
            if chosen.setdefault(number, kind) != kind:
                raise InputError(f"Finding {number} is given two marks. Choose one.")
    return chosen


def _save_known_parts(run: Run, notes: dict[int, str], folder: Path) -> None:
    from hemap_site.store import add_known_part, load_site

    site = load_site(folder)
    if site.fingerprint != run.manifest.fingerprint:
        raise InputError(
            f"{folder} is not the site that {run.folder} inspected ('{run.manifest.site}'), or it "
            "has been built again since. Give the run's own site."
        )
    for number, note in notes.items():
        finding = run.findings[number - 1]
        if not any(abs(part.position - finding.position).max() < 1e-3 for part in site.known_parts):
            name = note or f"finding {number} of {run.folder.resolve().name}"
            add_known_part(folder, name, finding.position.tolist(), finding.size.tolist())
            click.echo(f"Saved '{name}' with {folder}.", err=True)
