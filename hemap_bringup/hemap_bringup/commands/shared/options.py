"""Options that several subcommands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hemap_bringup.jobs.config import load_settings
from hemap_bringup.jobs.progress import progress

__all__ = [
    "PATH",
    "add",
    "asset",
    "config",
    "exit_code",
    "force",
    "given",
    "load_settings",
    "out",
    "profile",
    "progress",
    "resume",
]

PATH = click.Path(path_type=Path, readable=False)
"""Unchecked, because each reader says better what is wrong with its file."""

force = click.option("--force", is_flag=True, help="Replace earlier results in the --out folder.")
resume = click.option(
    "--resume", is_flag=True, help="Go on with the incomplete run in the --out folder."
)
add = click.option("--add", is_flag=True, help="Add a visit to the run in the --out folder.")
asset = click.option(
    "--asset", metavar="NAME", help="The tank. Each has its own known parts and baseline."
)
exit_code = click.option(
    "--exit-code", is_flag=True, help='Exit with 3 if the decision is "Do not close".'
)
profile = click.option(
    "--profile",
    type=click.Choice(["default", "paper"]),
    default="default",
    show_default=True,
    help="The settings to start from. `paper` is the method as published.",
)
config = click.option(
    "--config", type=PATH, metavar="FILE.yaml", help="Settings that override the profile's."
)


def out(metavar: str, required: bool = True) -> Callable[[Callable[..., Any]], Any]:
    """Adds the arguments `out` and `force`."""
    option = click.option(
        "--out", type=PATH, metavar=metavar, required=required, help="The folder to write."
    )
    return lambda function: option(force(function))


def given(name: str) -> Any:
    """The running command's argument `name`, or None if the user left it out."""
    context = click.get_current_context()
    left_out = context.get_parameter_source(name) == click.core.ParameterSource.DEFAULT
    return None if left_out else context.params[name]
