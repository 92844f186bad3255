"""Prints docs/settings.md, from the settings' own declarations."""

import inspect
import json
from typing import Any, get_args

from pydantic.fields import FieldInfo

from hemap_sim.settings import Settings

INTRODUCTION = """\
# Settings

<!-- Written by `make docs`. Edit the declarations, not this page. -->

The `--config` file overrides the profile, `default` or `paper`, and flags override the file. One
file serves every command and launch. A run keeps its values in such a file, `settings.yaml`.

```yaml
mission:
  steps: 20
camera.height: 0.25   # nested or dotted
```

Each entry has the default, and in brackets what is allowed and any other value under `paper`. The
groups `world` and `gazebo` are a simulator's, and a robot ignores them."""

_SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def page() -> str:
    lines = [INTRODUCTION]
    for group, declaration in Settings.model_fields.items():
        lines += ["", f"## {group}", ""]
        if description := declaration.default.__doc__:
            lines += [inspect.cleandoc(description), ""]
        lines += [_entry(f"{group}.{name}", field) for name, field in declaration.default.fields()]
    return "\n".join(lines)


def _entry(name: str, field: FieldInfo) -> str:
    """The name, the default, what is allowed and the paper's value, and then the meaning."""
    extra: Any = field.json_schema_extra
    limits = [
        f"{sign}{getattr(limit, key)}"
        for key, sign in _SIGNS.items()
        for limit in field.metadata
        if hasattr(limit, key)
    ]
    choices = [choice for choice in get_args(field.annotation) if isinstance(choice, str)]
    notes = [", ".join(limits or choices)]
    if extra["paper"] != field.default:
        notes.append(f"paper: {_value(extra['paper'])}")
    default = f"`{name}: {_value(field.default)}` {extra['unit']}".strip()
    aside = f" ({'; '.join(filter(None, notes))})" if any(notes) else ""
    return f"- {default}{aside}. {field.description}."


def _value(value: Any) -> str:
    return value if value and isinstance(value, str) else json.dumps(value)


if __name__ == "__main__":
    print(page())
