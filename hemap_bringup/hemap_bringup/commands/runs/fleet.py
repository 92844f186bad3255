"""`hemap fleet`."""

from pathlib import Path

import click

import hemap
from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import NO


@click.command("fleet")
@click.argument("runs", metavar="RUN...", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--out",
    type=options.PATH,
    default=".",
    metavar="FOLDER",
    help="Where to write fleet.html and fleet.csv.  [default: here]",
)
@options.exit_code
def command(runs: tuple[Path, ...], out: Path, exit_code: bool) -> None:
    """Write one page and a CSV for the tanks of a ship or an aircraft.

    Of several runs of one tank, the newest decides.
    """
    fleet = hemap.fleet(runs, out)
    click.echo(f"{fleet.headline}.")
    for tank in fleet.tanks:
        name, decision = " ".join(tank.asset.split()) or tank.run, tank.decision
        click.echo(f"  {name}, {tank.date}: {decision.headline}. {decision.summary()}".rstrip())
    click.echo(f"Table: {fleet.table.resolve()}\nPage: {fleet.page.resolve()}")
    if exit_code and not fleet.ready:
        click.get_current_context().exit(NO)
