"""Which marks bear on which finding, once a resume or a visit has moved, merged or split them."""

from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hemap_common.arrays import Array
from hemap_estimation.run.review.entries import Mark, MarkKind
from hemap_estimation.run.review.log import joined, standing
from hemap_site.exclusions.boxes import SAME_BOX, Box, box_change, box_gap, corners

DEBRIS: tuple[MarkKind, ...] = "debris", "removed", "verified"
"""The marks that say that an object was left there."""
SAME_OBJECT = 0.05
"""Metres between two boxes that may be of one object."""
_UNCHANGED = 0.02
"""Metres that a face of a finding's box may move before its dismissal lapses. The smallest object
that is cleared is thicker."""
_NO_MATCH = 1e6


class Disposition(NamedTuple):
    """What the review says of one finding."""

    mark: Mark | None = None
    """None while the finding is open."""
    standing: tuple[str, ...] = ()
    """The ids that a new mark on the finding replaces."""
    notice: str = ""
    """Why `mark` may not be the one that the inspector expects."""


def vanished_debris(marks: Sequence[Mark], findings: Sequence[Box]) -> list[Mark]:
    """A mark for each box that was marked as debris, and where the detector now has no finding."""
    vanished: list[Mark] = []
    for mark in marks:
        if mark.kind in DEBRIS and not concerned(mark, [*findings, *vanished]):
            vanished.append(mark)
    return vanished


def concerned(mark: Mark, findings: Sequence[Box]) -> list[int]:
    """The index of the finding that was marked or, if that has changed, of all that touch it."""
    same = [i for i, finding in enumerate(findings) if box_change(mark, finding) < SAME_BOX]
    return same or [i for i, finding in enumerate(findings) if box_gap(mark, finding) < _UNCHANGED]


def dispositions(
    marks: Sequence[Mark], findings: Sequence[Box], visits: Sequence[int]
) -> list[Disposition]:
    """One for each finding. `visits` has the newest visit that raised each.

    Debris stays debris however its finding changes. Any other mark lapses when the finding changes
    or a later visit raises it, since its author has not seen what is there now.
    """
    own: list[list[Mark]] = [[] for _ in findings]
    for mark in marks:
        for index in concerned(mark, findings):
            own[index].append(mark)
    return list(map(_resolve, map(standing, own), findings, visits))


def pair_up(these: Sequence[Array], those: Sequence[Array], reach: float) -> dict[int, int]:
    """Match as many positions (3,) as possible one to one, each pair within `reach` metres."""
    distances = cdist(np.reshape(these, (-1, 3)), np.reshape(those, (-1, 3)))
    return _assign(distances, distances <= reach)


def pair_boxes(these: Sequence[Box], those: Sequence[Box]) -> dict[int, int]:
    """Match boxes that may be of one object one to one: those that are the same, then the alike."""
    one, other = (np.reshape([corners(box) for box in own], (-1, 2, 3)) for own in (these, those))
    changes = cdist(one.reshape(-1, 6), other.reshape(-1, 6), "chebyshev")
    apart = np.maximum(one[:, None, 0] - other[:, 1], other[:, 0] - one[:, None, 1])
    gaps = np.linalg.norm(apart.clip(0), axis=2)
    return _assign(np.where(changes < SAME_BOX, -2 * _NO_MATCH, changes), gaps < SAME_OBJECT)


def _assign(costs: Array, allowed: Array) -> dict[int, int]:
    rows, columns = linear_sum_assignment(np.where(allowed, costs, _NO_MATCH))
    return {int(i): int(j) for i, j in zip(rows, columns, strict=True) if allowed[i, j]}


def _resolve(marks: list[Mark], finding: Box, visit: int) -> Disposition:
    ids = tuple(mark.id for mark in marks)
    holding = [
        mark
        for mark in marks
        if mark.kind == "debris" or (mark.visit == visit and box_change(mark, finding) < _UNCHANGED)
    ]
    lapsed = [mark for mark in marks if mark not in holding and mark.kind != "open"]
    again = [m.model_copy(update={"kind": "debris"}) for m in lapsed if m.kind in DEBRIS]
    notice = ""
    if again or (lapsed and not holding):
        cause = f"Visit {visit} found it" if lapsed[0].visit != visit else "It has changed"
        was = " and ".join(sorted({mark.kind for mark in lapsed}))
        notice = (
            f"{cause} since it was marked {was}, so it is {'debris' if again else 'open'} again."
        )
    if not (holding := holding + again):
        return Disposition(None, ids, notice)
    kinds = sorted({mark.kind for mark in holding}, key=get_args(MarkKind).index)
    if len(kinds) > 1:
        notice = f"It was marked {' and '.join(kinds)} side by side. Mark it again to settle that."
    chosen = next(mark for mark in holding if mark.kind == kinds[0])
    chosen = chosen.model_copy(update={"note": joined(mark.note for mark in holding)})
    return Disposition(None if kinds[0] == "open" else chosen, ids, notice)
