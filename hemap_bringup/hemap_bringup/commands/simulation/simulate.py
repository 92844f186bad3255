"""`hemap simulate`."""

from pathlib import Path
from typing import Any

import click

import hemap
from hemap_bringup.commands.shared import carrier_options, options
from hemap_bringup.commands.shared.outcome import reported


@click.command("simulate")
@click.argument("site", type=options.PATH)
@options.out("RUN")
@options.add
@options.asset
@carrier_options.carrier("robot, if the site has a floor for one; else free")
@click.option(
    "--team",
    metavar="NAME,NAME...",
    help="Inspect only this --opening's share, of carriers that go in at once at these openings.",
)
@click.option(
    "--steps", type=int, help="Steps on the region graph.  [default: until nothing is left]"
)
@click.option("--time-budget", type=float, metavar="SECONDS", help="Be back at the start by then.")
@click.option("--coverage-goal", type=float, metavar="SHARE", help="Stop once this is cleared.")
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="N",
    help="The same seed gives the same run.  [default: 0]",
)
@click.option(
    "--objects",
    default="tools",
    show_default=True,
    metavar="SET|FILE.yaml",
    help="The set tools, large, small, scanned, flat, washers, mixed, cubes, awkward or none; "
    "or your own objects.",
)
@click.option(
    "--trial",
    type=click.Choice(["standard", "harsh", "field", "worn"]),
    help="How the space and the sensors depart from the model.  [default: standard]",
)
@click.option("--strategy", metavar="hemap|random|greedy", help="How regions are chosen.")
@options.profile
@options.config
@click.option("--record", type=options.PATH, metavar="BAG", help="Also write a ROS 2 bag there.")
@options.resume
@options.exit_code
def command(
    site: Path,
    out: Path,
    steps: int | None,
    time_budget: float | None,
    coverage_goal: float | None,
    strategy: str | None,
    exit_code: bool,
    radius: float | None,
    length: float | None,
    team: str | None,
    **arguments: Any,
) -> None:
    """Inspect a site with a simulated robot, hand, drone or pole.

    SITE is a folder made by `hemap site`. With --resume, options that are left out are taken from
    the run.
    """
    flags = {
        "mission.steps": steps,
        "mission.time_budget": time_budget,
        "mission.coverage_goal": coverage_goal,
        "regions.strategy": strategy,
        "carrier.radius": radius,
        "carrier.length": length,
        "carrier.team": team,
    }
    arguments |= {name: options.given(name) for name in ("seed", "objects", "profile")}
    with reported(out, exit_code):
        hemap.simulate(site, out, settings=flags, verbose=True, **arguments)
