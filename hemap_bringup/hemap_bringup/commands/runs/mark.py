"""`hemap mark`."""

from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import print_decision


def _numbers(name: str, meaning: str) -> Any:
    return click.option(f"--{name}", type=int, multiple=True, metavar="N", help=meaning)


def _words(name: str, metavar: str, meaning: str) -> Any:
    return click.option(f"--{name}", multiple=True, metavar=metavar, help=meaning)


@click.command("mark")
@click.argument("folder", metavar="RUN", type=options.PATH)
@_numbers("debris", "Finding N was left behind.")
@_numbers("removed", "It has been taken out. A later visit verifies that.")
@_numbers("verified", "It has been taken out, and you saw its place bare yourself.")
@_numbers("false", "Nothing is there.")
@_numbers("known", "It belongs there, but the CAD model lacks it.")
@_numbers("unmark", "Take the mark off finding N.")
@_words("checked", "LABEL", "You checked the area A, `rest` or `all` by hand.")
@_words("accept", "LABEL", "The excused object B1, K2 or `all` belongs there, and hides nothing.")
@_words("rule-out", "LABEL", "You looked into the doubt D1, or `all`, and it does not apply.")
@_words("lost", "TOOL", "This tool is known to be lost.")
@_words("not-found", "TOOL", "It was searched for in this tank, in vain.")
@_words("found", "TOOL", "It has turned up.")
@click.option("--asset", metavar="NAME", help="Name the tank of a run that names none.")
@click.option("--work-order", metavar="TEXT", help="The work order's number.")
@click.option("--sign", metavar="NAME", help="Sign the run and all its entries, as its inspector.")
@click.option("--countersign", metavar="NAME", help="Add the second signature.")
@click.option(
    "--from",
    "page",
    type=options.PATH,
    metavar="FILE.html",
    help="Merge in the entries of a copy that the report's Save button wrote.",
)
@click.option("--note", default="", help="A remark to keep with these marks and hand checks.")
@click.option("--by", metavar="NAME", help="Who makes them.  [default: your login name]")
@click.option(
    "--site",
    type=options.PATH,
    metavar="SITE",
    help="Save known parts and acceptances there, for later runs of this tank.",
)
@options.exit_code
def command(folder: Path, note: str, by: str | None, exit_code: bool, **choices: Any) -> None:
    """Mark findings, note what was removed or checked by hand, and sign.

    An option with N, LABEL or TOOL may be repeated: hemap mark RUN --debris 1 --debris 2 --false 3
    """
    if not any(choices.values()):
        raise click.UsageError(
            "Give an entry, such as --debris N, --false N, --checked LABEL, --sign NAME or --from."
        )
    print_decision(hemap.mark(folder, note=note, by=by, **choices), exit_code)
