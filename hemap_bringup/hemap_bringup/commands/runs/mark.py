"""`hemap mark`."""

from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import print_verdict


def _numbers(name: str, meaning: str) -> Any:
    return click.option(f"--{name}", type=int, multiple=True, metavar="N", help=meaning)


@click.command("mark")
@click.argument("folder", metavar="RUN", type=options.PATH)
@_numbers("debris", "Finding N was left behind.")
@_numbers("false", "Nothing is there.")
@_numbers("known", "It belongs there, but the CAD model lacks it.")
@_numbers("unmark", "Take the mark off finding N.")
@click.option(
    "--accept",
    multiple=True,
    metavar="LABEL",
    help="The excused object B1, K2 or `all` belongs there, and hides nothing.",
)
@click.option(
    "--from",
    "page",
    type=options.PATH,
    metavar="FILE.html",
    help="Merge in the entries of a copy that the report's Save button wrote.",
)
@click.option("--note", default="", help="A remark to keep with these marks.")
@click.option("--by", metavar="NAME", help="Who makes them.  [default: your login name]")
@click.option(
    "--site",
    type=options.PATH,
    metavar="SITE",
    help="Save known parts and acceptances with this site, for later runs.",
)
def command(folder: Path, note: str, by: str | None, **choices: Any) -> None:
    """Mark findings as debris, false, or known parts.

    Each option may be given many times: hemap mark RUN --debris 1 --debris 2 --false 3
    """
    if not any(choices.values()):
        raise click.UsageError(
            "Give --debris, --false, --known or --unmark, with a number; --accept; or --from."
        )
    print_verdict(hemap.mark(folder, note=note, by=by, **choices))
