"""A job's settings, from a profile, a resumed run, a config file and flags."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_common.settings import StageSettings
    from hemap_estimation.run.store.folder import Manifest

_SettingsT = TypeVar("_SettingsT", bound="StageSettings")
_SHARED = "detector.", "half_space.", "reference."
_BEGUN_OTHERWISE = (
    "The run to resume was begun with {}, but now it is {}. "
    "Resume with the same, or start anew in another folder."
)


def load_settings(
    group: type[_SettingsT],
    profile: str,
    config: Path | None,
    flags: Mapping[str, Any] | None = None,
    earlier: Mapping[str, Any] | None = None,
    *,
    preset: Mapping[str, Any] | None = None,
) -> _SettingsT:
    """The profile, overridden by a resumed run's `earlier` settings, a `preset`, the file, and
    then `flags`.

    Names are dotted. A flag that is None was not given. The file may also hold settings of other
    jobs, which are left out.
    """
    from pydantic import ValidationError

    known = _names(group)
    from_file = _read_config(config, known) if config else {}
    from_flags = {name: value for name, value in (flags or {}).items() if value is not None}
    for name in from_flags:
        if name not in known:
            raise InputError(f"There is no setting '{name}' for this job. {_remedy(name, known)}")
    values = {**(earlier or {}), **(preset or {}), **from_file, **from_flags}
    try:
        return group.profile(
            profile, {name: value for name, value in values.items() if name in known}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        source = config if config and name not in from_flags else "The command line"
        raise InputError(
            f"{source}: the setting '{name}' cannot be {problem['input']!r}. {problem['msg']}."
        ) from error


def run_settings(
    group: type[_SettingsT],
    stored: Mapping[str, Any] | None,
    profile: str | None,
    config: Path | str | None,
    flags: Mapping[str, Any] | None,
    preset: Mapping[str, Any] | None = None,
    first: Manifest | None = None,
) -> _SettingsT:
    """The settings of a new visit, or of one that is resumed and has these `stored`.

    A visit that is added to a run starts from the profile and the detector of its `first`.

    Stored values outlast a release that changes a default. A setting that was added since has the
    value of the run's profile, and asking for another is refused.
    """
    file = Path(config) if config else None
    if stored is None and first:
        shared = {name: own for name, own in first.settings.items() if name.startswith(_SHARED)}
        begun = profile or _nearest_profile(group, first.settings)
        return load_settings(group, begun, file, flags, shared, preset=preset)
    if stored is None:
        return load_settings(group, profile or "default", file, flags, preset=preset)
    begun = _nearest_profile(group, stored)
    if profile not in (None, begun):
        # Taken at its word. The run's writer names whatever then differs.
        return load_settings(group, str(profile), file, flags, preset=preset)
    settings, plain = (
        load_settings(group, begun, file, flags, stored, preset=preset),
        group.profile(begun),
    )
    for name in _names(group):
        then, now = attrgetter(name)(plain), attrgetter(name)(settings)
        if name not in stored and now != then:
            raise InputError(_BEGUN_OTHERWISE.format(f"{name} = {then}", now))
    return settings


def changed_settings(profile: str, config: Path | None) -> dict[str, Any]:
    """What the file `config` changes in a profile, checked and by dotted name."""
    from hemap_common.files.documents import read_yaml

    group = _group_of(read_yaml(config, dict[str, Any]) if config else {})
    given, plain = load_settings(group, profile, config), group.profile(profile)
    values = {name: attrgetter(name)(given) for name in _names(group)}
    return {name: value for name, value in values.items() if value != attrgetter(name)(plain)}


def _nearest_profile(group: type[StageSettings], values: Mapping[str, Any]) -> str:
    """The profile that agrees with most of `values`. A run keeps its values, but not that name."""
    from hemap_common.settings import PROFILES

    def agreement(profile: str) -> int:
        settings = group.profile(profile)
        return sum(attrgetter(name)(settings) == values.get(name) for name in _names(group))

    return max(PROFILES, key=agreement)


def _group_of(tree: Mapping[str, Any]) -> type[StageSettings]:
    """The robot's settings, with the simulator's only if a file goes beyond those."""
    from hemap_bringup.jobs.settings import RobotSettings

    if all(key.partition(".")[0] in RobotSettings.model_fields for key in tree):
        return RobotSettings
    from hemap_sim.settings import Settings

    return Settings


def _names(group: type[StageSettings]) -> list[str]:
    return [name for name, _ in group.fields()]


def _read_config(path: Path, known: list[str]) -> dict[str, Any]:
    from hemap_common.files.documents import read_yaml

    tree = read_yaml(path, dict[str, Any])
    known = list(dict.fromkeys(known + _names(_group_of(tree))))
    values: dict[str, Any] = {}
    for name, value in _dotted(tree):
        if value in (None, {}) and any(key.startswith(f"{name}.") for key in known):
            continue  # A group whose lines are all commented out.
        if name not in known:
            raise InputError(f"{path}: there is no setting '{name}'. {_remedy(name, known)}")
        if name in values:
            raise InputError(f"{path}: the setting '{name}' is given twice. Remove one.")
        values[name] = value
    return values


def _remedy(name: str, known: list[str]) -> str:
    leaves = [key for key in known if key.endswith(f".{name.rpartition('.')[2]}")]
    likely = leaves or difflib.get_close_matches(name, known, n=1)
    return f"Did you mean '{likely[0]}'?" if likely else "docs/settings.md lists them."


def _dotted(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if value and isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
