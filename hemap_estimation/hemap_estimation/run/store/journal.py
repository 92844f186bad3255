"""A run's history as JSON lines. It only grows, so a checkpoint need not write it again."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hemap_estimation.run.store.folder import reading

_LONGEST_STRIDE = 0.6
"""Views that are more metres apart are not joined: the line might pass through a wall."""


class Sample(BaseModel):
    """The inspection at one moment."""

    time: float
    """Seconds of mission time for a step; otherwise a frame's stamp."""
    region: int
    coverage: float
    entropy: list[float]
    """Of the inspectable patches, summed over each region."""


@dataclass
class History:
    """What the report shows of the journal."""

    path: list[list[tuple[float, float]]] = field(default_factory=list)
    """One line of (x, y) for each unbroken stretch."""
    steps: list[Sample] = field(default_factory=list)
    frames: list[Sample] = field(default_factory=list)
    """Samples for runs that have no steps. They thin out as the run goes on."""
    visits: list[int] = field(default_factory=list)
    """The region of each step, or of each frame where there are no steps."""


class Journal:
    """Entries wait in memory until the next checkpoint."""

    def __init__(self, path: Path, size: int) -> None:
        self._path, self._size = path, size
        self._waiting: list[str] = []

    def add(self, kind: str, value: Any) -> None:
        self._waiting.append(json.dumps([kind, value], separators=(",", ":")) + "\n")

    def flush(self) -> int:
        """Write what is waiting, over anything that no checkpoint vouches for; return the size."""
        with self._path.open("ab") as file:
            file.truncate(self._size)
            written = file.write("".join(self._waiting).encode())
            file.flush()
            os.fsync(file.fileno())
        self._size += written
        self._waiting.clear()
        return self._size


def counted_frames(path: Path, size: int) -> set[str]:
    """The digests of the frames that are in the belief."""
    with reading(path):
        return {value["digest"] for kind, value in _entries(path, size) if kind == "frame"}


def read_history(path: Path, size: int) -> History:
    history = History()
    driven: list[list[tuple[float, float]]] = [[]]
    viewed: list[list[tuple[float, float]]] = []
    with reading(path):
        for kind, value in _entries(path, size):
            if kind == "pose":
                driven[-1].append((float(value[0]), float(value[1])))
            elif kind == "resumed":
                driven.append([])
            elif kind == "frame":
                history.visits.append(int(value["region"]))
                if value["at"]:
                    place = float(value["at"][0]), float(value["at"][1])
                    if not viewed or math.dist(place, viewed[-1][-1]) > _LONGEST_STRIDE:
                        viewed.append([place])
                    viewed[-1].append(place)
            elif kind == "step":
                history.steps.append(Sample.model_validate(value))
            elif kind == "sample":
                history.frames.append(Sample.model_validate(value))
    history.path = [line for line in (driven if any(driven) else viewed) if line]
    if history.steps:
        history.visits = [step.region for step in history.steps]
    return history


def _entries(path: Path, size: int) -> Iterator[tuple[str, Any]]:
    with path.open("rb") as file:
        while file.tell() < size:
            yield json.loads(file.readline())
