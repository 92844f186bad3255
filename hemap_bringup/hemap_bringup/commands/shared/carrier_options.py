"""The options that say what carries the camera."""

from collections.abc import Callable
from typing import Any

import click


def carrier(default: str) -> Callable[[Callable[..., Any]], Any]:
    """Adds `carrier`, `openings`, `radius` and `length`. `default` is for the help."""
    kind = click.option(
        "--carrier",
        type=click.Choice(["robot", "free", "pole"]),
        help=f"A wheeled robot; a hand or a drone; or a pole.  [default: {default}]",
    )
    openings = click.option(
        "--opening",
        "openings",
        multiple=True,
        metavar="NAME",
        help="Go in by this opening. May be repeated.  [default: the hatches]",
    )
    radius = click.option(
        "--radius", type=float, metavar="METRES", help="Of the drone, the hand or the pole's head."
    )
    length = click.option("--length", type=float, metavar="METRES", help="The pole's reach.")
    return lambda function: kind(openings(radius(length(function))))
