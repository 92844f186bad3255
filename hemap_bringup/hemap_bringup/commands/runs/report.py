"""`hemap report`."""

from pathlib import Path

import click

from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import print_report


@click.command("report")
@click.argument("run", type=options.PATH)
def command(run: Path) -> None:
    """Write the report of a run, complete or not.

    It needs nothing but the folder RUN, and also works while the run is still going.
    """
    print_report(run)
