"""Options that several subcommands share, and the progress bar."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from hemap_common.errors import InputError

if TYPE_CHECKING:
    from tqdm import tqdm

    from hemap_common.settings import StageSettings

_SettingsT = TypeVar("_SettingsT", bound="StageSettings")

PATH = click.Path(path_type=Path, readable=False)
"""Unchecked, because each reader says better what is wrong with its file."""

force = click.option("--force", is_flag=True, help="Replace earlier results in the --out folder.")
resume = click.option(
    "--resume", is_flag=True, help="Go on with the incomplete run in the --out folder."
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


def load_settings(
    group: type[_SettingsT],
    profile: str,
    config: Path | None,
    flags: Mapping[str, Any] | None = None,
    earlier: Mapping[str, Any] | None = None,
) -> _SettingsT:
    """The profile, overridden by a resumed run's `earlier` settings, the file, and then `flags`.

    Names are dotted. A flag that is None was not given.
    """
    from pydantic import ValidationError

    known = [name for name, _ in group.fields()]
    from_run = {name: value for name, value in (earlier or {}).items() if name in known}
    from_file = _read_config(config, known) if config else {}
    from_flags = {name: value for name, value in (flags or {}).items() if value is not None}
    try:
        return group.profile(profile, from_run | from_file | from_flags)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        source = config if config and name not in from_flags else "The command line"
        raise InputError(
            f"{source}: the setting '{name}' cannot be {problem['input']!r}. {problem['msg']}."
        ) from error


def progress(description: str, total: float | None, unit: str, done: int = 0) -> tqdm:
    """A bar on standard error, redrawn rarely when that is a log and not a terminal."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 10
    return tqdm(desc=description, total=total, unit=unit, initial=done, mininterval=interval)


def _read_config(path: Path, known: list[str]) -> dict[str, Any]:
    from hemap_common.files.documents import read_yaml

    values: dict[str, Any] = {}
    for name, value in _dotted(read_yaml(path, dict[str, Any])):
        if value in (None, {}) and any(key.startswith(f"{name}.") for key in known):
            continue  # A group whose lines are all commented out.
        if name not in known:
            leaves = [key for key in known if key.endswith(f".{name.rpartition('.')[2]}")]
            likely = leaves or difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean '{likely[0]}'?" if likely else "docs/settings.md lists them."
            raise InputError(f"{path}: there is no setting '{name}'. {remedy}")
        if name in values:
            raise InputError(f"{path}: the setting '{name}' is given twice. Remove one.")
        values[name] = value
    return values


def _dotted(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if value and isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
