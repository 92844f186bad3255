"""How a setting is declared: once, with its type, unit, range, default and published value."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo

from hemap_common.errors import InputError

PROFILES = ("default", "paper")

_SettingsT = TypeVar("_SettingsT", bound="StageSettings")


def setting(
    default: Any, description: str, unit: str = "", paper: Any = None, **limits: Any
) -> Any:
    """Declare a field. `paper` is its value in that profile; `limits` are ge, gt, le and lt."""
    extra = {"unit": unit, "paper": default if paper is None else paper}
    return Field(default, description=description, json_schema_extra=extra, **limits)


class StageSettings(BaseModel):
    """The settings of one stage, or a group of such."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def fields(cls) -> Iterator[tuple[str, FieldInfo]]:
        """Every setting under this group, by its dotted name."""
        for name, field in cls.model_fields.items():
            if isinstance(field.default, StageSettings):
                yield from ((f"{name}.{key}", leaf) for key, leaf in field.default.fields())
            else:
                yield name, field

    @classmethod
    def profile(
        cls: type[_SettingsT], name: str = "default", overrides: Mapping[str, Any] | None = None
    ) -> _SettingsT:
        """The named profile, with `overrides` by dotted name on top.

        Raises:
            InputError: There is no such profile.
            ValidationError: An override has an unknown name, or is out of its range.
        """
        if name not in PROFILES:
            raise InputError(f"There is no profile '{name}'. Choose from: {', '.join(PROFILES)}.")
        values = {
            key: field.json_schema_extra["paper"]
            for key, field in cls.fields()
            if name == "paper" and isinstance(field.json_schema_extra, dict)
        }
        nested: dict[str, Any] = {}
        for key, value in {**values, **(overrides or {})}.items():
            *groups, leaf = key.split(".")
            level = nested
            for group in groups:
                level = level.setdefault(group, {})
            level[leaf] = value
        return cls.model_validate(nested)
