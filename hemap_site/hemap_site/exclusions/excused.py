"""The objects that a site tells the detector not to raise: known parts, and a baseline's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hemap_common.arrays import Array, State, pack_record, unpack_record
from hemap_common.errors import InputError

_Thing = TypeVar("_Thing")


@dataclass(frozen=True, eq=False)
class ExcusedObject:
    label: str
    """K1, K2 and so on for known parts; B1, B2 and so on for what a baseline took in."""
    name: str
    position: Array
    size: Array
    """The centre and the sides (3,) of its box along the axes, in metres."""
    accepted: str = ""
    """Who has said that it belongs there; empty if nobody has."""
    photo: bytes = b""
    """A JPEG; empty if there is none."""

    def __str__(self) -> str:
        x, y, z = self.position
        sides = " x ".join(f"{max(side * 100, 1):.0f}" for side in self.size)
        size = f", {sides} cm" if self.size.any() else ""
        return f"{self.label}. {self.name}, at ({x:.2f}, {y:.2f}, {z:.2f}) m{size}"


@dataclass(frozen=True)
class Excused:
    """All that a site excused in one run."""

    objects: tuple[ExcusedObject, ...] = ()
    baseline: str | None = None
    """The date of the site's baseline; None if it had none."""
    listed: bool = True
    """False if an earlier release made the run, and did not note what its baseline took in."""

    @classmethod
    def restored(cls, state: State) -> "Excused":
        return cls(unpack_objects(state), unpack_record(state["baseline"]))


def select(things: Mapping[str, _Thing], labels: Sequence[str], noun: str) -> list[_Thing]:
    """Those of `things` that have these labels, in any case. "all" stands for every one.

    Raises:
        InputError: One of the labels is unknown. The message calls a thing by `noun`.
    """
    wanted = {label.upper() for label in labels}
    if unknown := sorted(wanted - {"ALL", *map(str.upper, things)}):
        raise InputError(
            f"There is no {noun} {unknown[0]}. There are: {', '.join(things) or 'none'}."
        )
    return [own for label, own in things.items() if wanted & {"ALL", label.upper()}]


def pack_objects(objects: Sequence[ExcusedObject]) -> State:
    rows = [
        (
            own.label,
            own.name,
            own.position.tolist(),
            own.size.tolist(),
            own.accepted,
            len(own.photo),
        )
        for own in objects
    ]
    photos = np.frombuffer(b"".join(own.photo for own in objects), np.uint8)
    return {"objects": pack_record(rows), "object_photos": photos}


def unpack_objects(state: State) -> tuple[ExcusedObject, ...]:
    rows = unpack_record(state["objects"])
    photos = np.split(state["object_photos"], np.cumsum([row[-1] for row in rows], dtype=int))
    return tuple(
        ExcusedObject(label, name, np.array(position), np.array(size), accepted, photo.tobytes())
        for (label, name, position, size, accepted, _), photo in zip(rows, photos, strict=False)
    )
