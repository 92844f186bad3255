"""Which marks bear on which finding, once a resumed run has moved, merged or split them."""

from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array
from hemap_estimation.results import Finding
from hemap_estimation.run.review.entries import Mark, MarkKind
from hemap_estimation.run.review.log import joined, standing
from hemap_site.exclusions.boxes import SAME_BOX, box_change, box_gap

_UNCHANGED = 0.02
"""Metres that a face of a finding's box may move before its dismissal lapses. The smallest object
that is cleared is thicker."""


class Disposition(NamedTuple):
    """What the review says of one finding."""

    mark: Mark | None = None
    """None while the finding is open."""
    standing: tuple[str, ...] = ()
    """The ids that a new mark on the finding replaces."""
    notice: str = ""
    """Why `mark` may not be the one that the inspector expects."""


def vanished_debris(marks: Sequence[Mark], findings: Sequence[Finding]) -> list[Finding]:
    """The boxes that were marked as debris, and where the detector now has no finding."""
    vanished: list[Finding] = []
    for mark in marks:
        if mark.kind == "debris" and not concerned(mark, [*findings, *vanished]):
            vanished.append(Finding(np.array(mark.position), np.array(mark.size), 0.0))
    return vanished


def concerned(mark: Mark, findings: Sequence[Finding]) -> list[int]:
    """The index of the finding that was marked or, if that has changed, of all that touch it."""
    same = [i for i, finding in enumerate(findings) if box_change(mark, finding) < SAME_BOX]
    return same or [i for i, finding in enumerate(findings) if box_gap(mark, finding) < _UNCHANGED]


def dispositions(marks: Sequence[Mark], findings: Sequence[Finding]) -> list[Disposition]:
    """One for each finding. Debris stays debris however its finding changes."""
    own: list[list[Mark]] = [[] for _ in findings]
    for mark in marks:
        for index in concerned(mark, findings):
            own[index].append(mark)
    return [_resolve(standing(some), finding) for some, finding in zip(own, findings, strict=True)]


def pair_up(these: Sequence[Array], those: Sequence[Array], reach: float) -> dict[int, int]:
    """Match as many positions (3,) as possible one to one, each pair within `reach` metres."""
    distances = cdist(np.reshape(these, (-1, 3)), np.reshape(those, (-1, 3)))
    rows, columns = linear_sum_assignment(np.where(distances <= reach, distances, 1e6))
    return {int(i): int(j) for i, j in zip(rows, columns, strict=True) if distances[i, j] <= reach}


def _resolve(marks: list[Mark], finding: Finding) -> Disposition:
    ids = tuple(mark.id for mark in marks)
    holding = [m for m in marks if m.kind == "debris" or box_change(m, finding) < _UNCHANGED]
    if not holding:
        lapsed = " and ".join(sorted({mark.kind for mark in marks} - {"open"}))
        notice = f"It has changed since it was marked {lapsed}, so it is open again."
        return Disposition(None, ids, notice if lapsed else "")
    kinds = sorted({mark.kind for mark in holding}, key=get_args(MarkKind).index)
    notice = f"It was marked {' and '.join(kinds)} side by side. Mark it again to settle that."
    chosen = next(mark for mark in holding if mark.kind == kinds[0])
    chosen = chosen.model_copy(update={"note": joined(mark.note for mark in holding)})
    return Disposition(None if kinds[0] == "open" else chosen, ids, notice * (len(kinds) > 1))
