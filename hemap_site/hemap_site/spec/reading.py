"""Reads a site spec from its file."""

from pathlib import Path
from typing import Any

from hemap_common.files.documents import read_yaml
from hemap_site.spec.schema import SiteSpec


def read_spec(
    path: Path | str,
    units: str | None = None,
    up: str | None = None,
    start: tuple[float, float, float] | None = None,
    **overrides: Any,
) -> SiteSpec:
    """The spec in a YAML file, or the default spec of a bare model file.

    Args:
        path: The spec or the model.
        units, up, start, overrides: Values for the spec's keys. Those that are None are not given.

    Raises:
        InputError: The file cannot be read, or a key or a value is not valid.
    """
    path = Path(path)
    values: dict[str, Any] = {"mesh": path}
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        values = read_yaml(path, SiteSpec).model_dump(exclude_unset=True)
        masks = (zone for zone in values.get("keep_out", []) if zone.get("mask"))
        for entry, key in [(values, "mesh"), *((zone, "mask") for zone in masks)]:
            entry[key] = _beside(path, entry[key])
    spec = SiteSpec(**values)
    spec._file = path
    return spec.overridden(units=units, up=up, start=start, **overrides)


def _beside(spec_file: Path, named: Path) -> Path:
    """A path in a spec is relative to the spec, and may have been written on Windows."""
    text = str(named).replace("\\", "/")
    return spec_file.parent / (Path.home() / text[2:] if text.startswith("~/") else text)
