"""The site spec of a survey, which has a recording where other sites have a mesh."""

from pathlib import Path

from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml
from hemap_site.spec import SiteSpec

_STEP_HEIGHT = 0.015
"""Metres. A fused floor is too rough for a CAD model's default."""
_MEASURED = ("mesh", "units", "up", "floor_height")


class _MeshlessSpec(SiteSpec):
    mesh: Path = Path()


def survey_spec(
    recording: Path,
    file: Path | None = None,
    start: tuple[float, float, float] | None = None,
    tag_family: str | None = None,
    tag_size: float | None = None,
) -> SiteSpec:
    """The spec in `file`, if there is one. Arguments that are not None replace its keys.

    Raises:
        InputError: The file is not a valid spec, or gives something that a survey measures.
    """
    spec = read_yaml(file, _MeshlessSpec) if file else _MeshlessSpec()
    given = [key for key in _MEASURED if key in spec.model_fields_set]
    if given or spec.tags.poses is not None:
        raise InputError(f"{file}: a survey measures `{[*given, 'tags.poses'][0]}`. Remove it.")
    beside = file.parent if file else Path()
    zones = [
        zone.model_copy(update={"mask": beside / zone.mask}) if zone.mask else zone
        for zone in spec.keep_out
    ]
    tags = {
        "family": spec.tags.family if tag_family is None else tag_family,
        "size": spec.tags.size if tag_size is None else tag_size,
    }
    step_height = None if "step_height" in spec.model_fields_set else _STEP_HEIGHT
    return spec.model_copy(update={"mesh": recording, "keep_out": zones}).overridden(
        start=start, tags=tags, step_height=step_height
    )
