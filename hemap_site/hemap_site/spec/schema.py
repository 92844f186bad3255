"""The keys of a site spec, with their ranges and defaults."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)

from hemap_common.errors import InputError
from hemap_common.sensors.camera import CameraSettings

MAX_REGIONS = 500
INSPECTION_HEIGHT = 0.5
"""Metres above the floor up to which surface is inspected by default, as in the paper."""

_TAG_IDS = {"36h11": 587, "36h10": 2320, "25h9": 35, "16h5": 30}
_LOWER = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
_Number = Annotated[float, Field(ge=-1e8, le=1e8)]
_Length = Annotated[float, Field(gt=0, le=100)]
_Name = Annotated[str, Field(min_length=1, max_length=200)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _Area(_Entry):
    box: tuple[_Number, _Number, _Number, _Number] | None = None
    """x min, y min, x max, y max."""
    polygon: list[tuple[_Number, _Number]] | None = Field(
        default=None, min_length=3, max_length=10_000
    )

    @field_validator("box")
    @classmethod
    def _ordered(cls, box: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if box and not (box[0] < box[2] and box[1] < box[3]):
            raise ValueError("should be [x min, y min, x max, y max], each min below its max")
        return box

    def outline(self) -> list[tuple[float, float]]:
        """The corners of the box or the polygon."""
        if self.box is None:
            return self.polygon or []
        left, bottom, right, top = self.box
        return [(left, bottom), (right, bottom), (right, top), (left, top)]


class RegionSpec(_Area):
    """A named part of the floor."""

    name: _Name

    @model_validator(mode="after")
    def _one_shape(self) -> "RegionSpec":
        if (self.box is None) == (self.polygon is None):
            raise ValueError(f"('{self.name}') needs either a `box` or a `polygon`")
        return self


class KeepOutSpec(_Area):
    """Floor that the robot must stay off."""

    name: _Name | None = None
    mask: Path | None = None
    """The YAML file of a Nav2 keep-out mask."""

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"mask": value}
        return {"polygon": value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _one_shape(self) -> "KeepOutSpec":
        if [self.box, self.polygon, self.mask].count(None) != 2:
            raise ValueError("needs one of `box`, `polygon` and `mask`")
        return self


class TagSpec(_Entry):
    """An upright tag."""

    id: int = Field(ge=0)
    position: tuple[_Number, _Number, _Number]
    facing: _Number
    """The yaw of its outward normal."""


class TagsSpec(_Entry):
    """The tags of a site. Without `poses`, places are chosen for them."""

    family: Literal["36h11", "36h10", "25h9", "16h5"] = "36h11"
    size: float = Field(default=0.16, ge=0.01, le=1)
    poses: list[TagSpec] | None = None

    @property
    def id_count(self) -> int:
        """How many different tags the family has."""
        return _TAG_IDS[self.family]

    @field_validator("family", mode="before")
    @classmethod
    def _without_prefix(cls, family: Any) -> Any:
        return family.lower().removeprefix("tag") if isinstance(family, str) else family

    @model_validator(mode="after")
    def _valid_ids(self) -> "TagsSpec":
        ids = [tag.id for tag in self.poses or []]
        _check_distinct(ids, "id")
        if ids and max(ids) >= self.id_count:
            raise ValueError(f"has id {max(ids)}, but {self.family} ends at {self.id_count - 1}")
        return self


class KnownPart(_Entry):
    """Something that belongs in the space but is missing from the CAD, as a box along the axes."""

    name: _Name = "known part"
    position: tuple[_Number, _Number, _Number]
    """The centre of the box."""
    size: tuple[_Length, _Length, _Length]


class PlaceName(_Entry):
    """A name for the compartment or the opening at a place."""

    name: _Name
    position: tuple[_Number, _Number, _Number]


class SiteSpec(_Entry):
    """`units` and `up` describe the mesh file. All else is in metres, in the map frame."""

    mesh: Path
    name: _Name | None = None
    units: Annotated[Literal["m", "cm", "mm", "in", "ft"] | None, _LOWER] = None
    up: Annotated[Literal["x", "y", "z"] | None, _LOWER] = None
    floor_height: _Number | None = None
    step_height: float = Field(default=0.01, ge=0, le=0.5)
    inspect_height: float = Field(default=INSPECTION_HEIGHT, ge=0.05, le=5)
    robot_radius: float = Field(default=0.105, ge=0.02, le=2)
    robot_height: float = Field(default=0.24, ge=0.03, le=3)
    """A Burger's camera is at 0.218 m, and a D435's housing ends 13 mm above its lens."""
    camera: CameraSettings = CameraSettings()
    start: tuple[_Number, _Number, _Number] | None = None
    compartments: list[PlaceName] = []
    openings: list[PlaceName] = []
    regions: list[RegionSpec] | None = None
    one_way: list[tuple[_Name, _Name]] = []
    keep_out: list[KeepOutSpec] = []
    tags: TagsSpec = Field(default_factory=TagsSpec)
    known_parts: list[KnownPart] = []

    _file: Path | None = PrivateAttr(None)

    @property
    def source(self) -> Path:
        """The file to name in messages."""
        return self._file or self.mesh

    @property
    def needs_floor(self) -> bool:
        """Whether it places the robot, so that a model with no floor for one is a mistake."""
        return bool(self.start or self.regions or self.one_way or self.floor_height is not None)

    def overridden(self, **values: Any) -> "SiteSpec":
        """A copy with those of `values` that are not None."""
        given = {key: getattr(self, key) for key in (*self.model_fields_set, "mesh")}
        try:
            spec = SiteSpec(**given | {k: v for k, v in values.items() if v is not None})
        except ValidationError as error:
            problem = error.errors()[0]
            key = problem["loc"][0] if problem["loc"] else "the site"
            cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
            raise InputError(f"{self.source}: {key} {cause}. Correct the option.") from error
        spec._file = self._file
        return spec

    @model_validator(mode="before")
    @classmethod
    def _blank_is_default(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {k: v for k, v in values.items() if v is not None or k not in cls.model_fields}

    @field_validator("keep_out", mode="before")
    @classmethod
    def _single_zone(cls, zones: Any) -> Any:
        return [zones] if isinstance(zones, str | dict) else zones

    @field_validator("regions")
    @classmethod
    def _valid_regions(cls, regions: list[RegionSpec] | None) -> list[RegionSpec] | None:
        if len(regions or []) > MAX_REGIONS:
            raise ValueError(f"is over the limit of {MAX_REGIONS} regions")
        _check_distinct((region.name for region in regions or []), "name")
        return regions

    @field_validator("compartments", "openings")
    @classmethod
    def _distinct_names(cls, places: list[PlaceName]) -> list[PlaceName]:
        _check_distinct((place.name for place in places), "name")
        return places

    @model_validator(mode="after")
    def _step_below_top(self) -> "SiteSpec":
        if self.step_height + 0.02 > self.robot_height:
            raise ValueError("needs a `step_height` at least 0.02 m below its `robot_height`")
        return self


def _check_distinct(values: Iterable[Any], what: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"has the {what} '{value}' more than once")
