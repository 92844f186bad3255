"""`hemap report`."""

from pathlib import Path

import click

from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import print_report


@click.command("report")
@click.argument("run", type=options.PATH)
@click.option("--pdf", is_flag=True, help="Also write report.pdf. It needs Chromium or Chrome.")
@click.option(
    "--details", is_flag=True, help="Also list the findings, and all that is not covered."
)
@options.exit_code
def command(run: Path, pdf: bool, details: bool, exit_code: bool) -> None:
    """Write the report of a run, complete or not, and say whether to close the tank.

    It needs nothing but the folder RUN, and also works while the run is still going.
    """
    print_report(run, exit_code, "all" if details else "none", pdf)
