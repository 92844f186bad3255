"""ROS parameters, declared and checked from the libraries' own settings."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any, Generic, TypeVar

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from hemap_common.errors import InputError
from hemap_common.settings import StageSettings

_SettingsT = TypeVar("_SettingsT", bound=StageSettings)

_LIMITS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
_LARGEST = 2**63 - 1


class Parameters(Generic[_SettingsT]):
    """One parameter for each setting of `schema`, under the same dotted name."""

    def __init__(self, node: Node, schema: type[_SettingsT], profile: str) -> None:
        self._node, self._schema, self._profile = node, schema, profile
        defaults = schema.profile(profile)
        for name, field in schema.fields():
            default = reduce(getattr, name.split("."), defaults)
            node.declare_parameter(name, default, _describe(field))
        self.read()
        # Only now, so that a bad value at the start is refused by the schema, which names it.
        for name, field in schema.fields():
            node.set_descriptor(name, _with_range(_describe(field), field))

    def read(self, changes: Mapping[str, Any] | None = None) -> _SettingsT:
        """The settings as they stand, or as they would after `changes`.

        Raises:
            InputError: A parameter is out of its range.
        """
        values = {
            name: (changes or {}).get(name, self._node.get_parameter(name).value)
            for name, _ in self._schema.fields()
        }
        try:
            return self._schema.profile(self._profile, values)
        except ValidationError as error:
            first = error.errors()[0]
            name = ".".join(map(str, first["loc"]))
            raise InputError(
                f"Parameter '{name}' of {self._node.get_name()} cannot be {first['input']!r}. "
                f"{first['msg']}."
            ) from None


def _describe(field: FieldInfo) -> ParameterDescriptor:
    unit = field.json_schema_extra["unit"] if isinstance(field.json_schema_extra, dict) else ""
    limits = [
        f"{sign} {getattr(limit, key)}"
        for limit in field.metadata
        for key, sign in _LIMITS.items()
        if hasattr(limit, key)
    ]
    # The schema checks the type, so that `2` in a YAML file is as good as `2.0`.
    return ParameterDescriptor(
        description=f"{field.description} ({unit})" if unit else field.description,
        additional_constraints=", ".join(limits),
        dynamic_typing=True,
    )


def _with_range(descriptor: ParameterDescriptor, field: FieldInfo) -> ParameterDescriptor:
    """For tools such as rqt_reconfigure. A range includes its ends; the schema may not."""
    limits = {
        k: getattr(limit, k) for limit in field.metadata for k in _LIMITS if hasattr(limit, k)
    }
    low = limits.get("ge", limits.get("gt", -math.inf))
    high = limits.get("le", limits.get("lt", math.inf))
    if limits and field.annotation is float:
        ends = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [ends]
    elif limits and field.annotation is int:
        low, high = max(low, -_LARGEST), min(high, _LARGEST)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
