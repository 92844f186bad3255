"""The numbers of a run's findings and the labels of its areas, once a report has shown them.

A number or label is never given to anything else, however the run goes on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from string import ascii_uppercase

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.results import Finding
from hemap_estimation.run.review.marks import pair_boxes
from hemap_estimation.run.store.folder import IDS, read_arrays, reading, write_arrays


@dataclass(frozen=True, eq=False)
class Ids:
    boxes: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    """(K, 2, 3) the centre and sides of finding 1, 2 and so on, as last reported."""
    patch_areas: Array = field(default_factory=lambda: np.empty(0, np.int32))
    """(N,) the area that each patch was last listed in, counted from 1; 0 if it never was."""
    area_count: int = 0
    """How many areas have ever been listed."""

    def finding_numbers(self, findings: Sequence[Finding]) -> list[int]:
        """The number of each. New ones get the next numbers, in their order."""
        pairs = pair_boxes(findings, [Finding(centre, sides, 0.0) for centre, sides in self.boxes])
        unused = count(len(self.boxes) + 1)
        return [pairs[i] + 1 if i in pairs else next(unused) for i in range(len(findings))]

    def area_numbers(self, areas: Sequence[Array]) -> list[int]:
        """The number of each area, given by its patches. Of a split one, the first keeps it."""
        numbers: dict[int, None] = {}
        unused = count(self.area_count + 1)
        for patches in areas:
            before = self.patch_areas[patches[patches < len(self.patch_areas)]]
            known, overlaps = np.unique(before[before > 0], return_counts=True)
            free = [int(own) for own in known[np.argsort(-overlaps)] if own not in numbers]
            numbers[free[0] if free else next(unused)] = None
        return list(numbers)

    def updated(self, findings: Mapping[int, Finding], areas: dict[int, Array]) -> "Ids":
        """With these findings, and these areas' patches, by their numbers."""
        boxes = np.zeros((max([len(self.boxes), *findings]), 2, 3))
        boxes[: len(self.boxes)] = self.boxes
        for number, finding in findings.items():
            boxes[number - 1] = finding.position, finding.size
        size = max([len(self.patch_areas), *(own.max(initial=0) + 1 for own in areas.values())])
        patch_areas = np.pad(self.patch_areas, (0, size - len(self.patch_areas)))
        for number, patches in areas.items():
            patch_areas[patches] = number
        return Ids(boxes, patch_areas, max([self.area_count, *areas]))

    def save(self, run_folder: Path) -> None:
        write_arrays(run_folder / IDS, {name: np.asarray(own) for name, own in vars(self).items()})

    @classmethod
    def load(cls, run_folder: Path) -> "Ids":
        """Empty for a run that has had no report from this release."""
        if not (run_folder / IDS).exists():
            return cls()
        with reading(run_folder / IDS):
            stored = read_arrays(run_folder / IDS)
            return cls(stored["boxes"], stored["patch_areas"], int(stored["area_count"]))


def area_label(number: int) -> str:
    """A for 1, Z for 26, AA for 27, as the columns of a spreadsheet."""
    rest, letter = divmod(number - 1, len(ascii_uppercase))
    return (area_label(rest) if rest else "") + ascii_uppercase[letter]
