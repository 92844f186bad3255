"""The user's names for compartments and openings."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_site.space.openings import Opening
from hemap_site.space.space import Compartment, Space
from hemap_site.spec import PlaceName, SiteSpec

_Part = TypeVar("_Part", Compartment, Opening)
_NEAR = 0.3
"""Metres by which a position may miss its compartment or its opening."""


def named(space: Space, spec: SiteSpec) -> Space:
    """`space` with the names that `spec` gives. The other parts keep theirs.

    Raises:
        InputError: A position is at no such part, two are at the same one, or a name is taken.
    """

    def compartment_at(position: Array) -> int | None:
        gap = np.linalg.norm(space.patches.points - position, axis=1).min()
        return int(space.region_at(position)) if space.contains(position) or gap < _NEAR else None

    def opening_at(position: Array) -> int | None:
        gaps = [np.linalg.norm(o.centre - position) - o.size[1] / 2 for o in space.openings]
        return int(np.argmin(gaps)) if min(gaps, default=np.inf) < _NEAR else None

    return replace(
        space,
        compartments=_renamed("compartment", space.compartments, spec.compartments, compartment_at),
        openings=_renamed("opening", space.openings, spec.openings, opening_at),
    )


def _renamed(
    kind: str,
    parts: Sequence[_Part],
    places: list[PlaceName],
    index_at: Callable[[Array], int | None],
) -> tuple[_Part, ...]:
    given: dict[int, str] = {}
    for place in places:
        index = index_at(np.array(place.position))
        if index is None:
            raise InputError(
                f"{kind} '{place.name}' is at {place.position}, where the model has none. Build "
                f"without `{kind}s`, and take a `centre` from summary.json."
            )
        if index in given:
            raise InputError(
                f"{kind}s '{given[index]}' and '{place.name}' are the same one. Remove either."
            )
        given[index] = place.name
    names = [given.get(index, part.name) for index, part in enumerate(parts)]
    if taken := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"another {kind} is called '{taken[0]}' already. Name that one too.")
    return tuple(replace(part, name=name) for part, name in zip(parts, names, strict=True))
