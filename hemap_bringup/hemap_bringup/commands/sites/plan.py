"""`hemap plan`."""

import json
from pathlib import Path

import click

import hemap
from hemap_bringup.commands.shared import carrier_options, options


@click.command("plan")
@click.argument("site", type=options.PATH)
@carrier_options.carrier("each in turn")
@options.config
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every carrier's looks.")
def command(
    site: Path,
    carrier: str | None,
    openings: tuple[str, ...],
    radius: float | None,
    length: float | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Forecast what can be cleared, from where, and in how long.

    SITE is a folder made by `hemap site`. With --carrier free or pole, it also lists the places and
    directions to look from.
    """
    flags = {"carrier.radius": radius, "carrier.length": length}
    plan = hemap.plan(site, carrier, openings=openings, config=config, settings=flags, verbose=True)
    click.echo(json.dumps(plan.document(), indent=2) if as_json else plan.text())
