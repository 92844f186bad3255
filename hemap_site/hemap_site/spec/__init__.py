"""The site spec: what the user says about a space. Only the mesh is required."""

from hemap_site.spec.reading import read_spec
from hemap_site.spec.schema import (
    INSPECTION_HEIGHT,
    MAX_REGIONS,
    KeepOutSpec,
    KnownPart,
    PlaceName,
    RegionSpec,
    SiteSpec,
    TagsSpec,
)

__all__ = [
    "INSPECTION_HEIGHT",
    "MAX_REGIONS",
    "KeepOutSpec",
    "KnownPart",
    "PlaceName",
    "RegionSpec",
    "SiteSpec",
    "TagsSpec",
    "read_spec",
]
