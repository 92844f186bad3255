"""A run's review log, which only grows, and what stands after all of its entries."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar, get_args

from hemap_estimation.run.review.entries import (
    Acceptance,
    Confirmation,
    Entry,
    FieldName,
    HandCheck,
    LostTool,
    Outcome,
    Role,
    Signature,
    Text,
)
from hemap_site.exclusions.boxes import SAME_BOX, Box, box_change

_Kind = TypeVar("_Kind", bound=Entry)
_APART = {"id", "time", "digest"}
"""The defaults of the first two change from call to call, so they cannot be left out as such."""


@dataclass(frozen=True)
class Review:
    entries: tuple[Entry, ...] = ()
    evidence: str = ""
    """The digest of the run as it is now."""

    def of_type(self, kind: type[_Kind]) -> list[_Kind]:
        return [entry for entry in self.entries if isinstance(entry, kind)]

    def text(self, name: FieldName) -> str:
        """A field's value. If several were entered side by side, each has a line."""
        return joined(entry.text for entry in standing(self.of_type(Text)) if entry.name == name)

    @property
    def checks(self) -> list[HandCheck]:
        return [check for check in standing(self.of_type(HandCheck)) if not check.withdrawn]

    def acceptances(self, box: Box) -> list[Acceptance]:
        """Those that stand on the excused object in `box`, withdrawn ones included."""
        return [
            own for own in standing(self.of_type(Acceptance)) if box_change(own, box) < SAME_BOX
        ]

    def confirmations(self, doubt: str) -> list[Confirmation]:
        """Those that stand on the doubt with this text, withdrawn ones included."""
        return [own for own in standing(self.of_type(Confirmation)) if own.doubt == doubt]

    def rules_out(self, doubt: str) -> bool:
        """Whether someone has ruled out the doubt with this text, and nobody has withdrawn that."""
        entries = self.confirmations(doubt)
        return bool(entries) and not any(own.withdrawn for own in entries)

    @property
    def lost_tools(self) -> dict[str, Outcome]:
        """By name. Of outcomes that were entered side by side, the more cautious stands."""
        order, entries = get_args(Outcome), standing(self.of_type(LostTool))
        return {
            own.name: min((e.outcome for e in entries if e.name == own.name), key=order.index)
            for own in entries
        }

    @property
    def signature(self) -> Signature | None:
        """The inspector's newest one that holds."""
        return self.signed_as("inspector")

    def signed_as(self, role: Role) -> Signature | None:
        """The newest signature in `role` that holds."""
        return next((own for own in self.signatures(role)[::-1] if self.holds(own)), None)

    def signatures(self, role: Role | None = None) -> list[Signature]:
        """Those that stand, in one role or in any, void or not."""
        return [own for own in standing(self.of_type(Signature)) if role in (None, own.role)]

    @property
    def void_signatures(self) -> list[Signature]:
        """Those that the run or its entries have outdated, and that no new one has replaced."""
        return [own for own in self.signatures() if own.inspector and not self.holds(own)]

    @property
    def signable(self) -> tuple[str, ...]:
        """The ids of the entries that a signature would now cover."""
        return tuple(sorted(e.id for e in self.entries if not isinstance(e, Signature)))

    def holds(self, signature: Signature) -> bool:
        """Whether the run and its entries are just what `signature` was put to."""
        return (
            signature.evidence == self.evidence
            and set(signature.covers) == set(self.signable)
            and signature.digest == _digest(signature, self.entries)
        )

    def merged(self, entries: Iterable[Entry]) -> "Review":
        """With those of `entries` that it lacks, in their order. New signatures get a digest."""
        by_id = {entry.id: entry for entry in self.entries}
        for entry in entries:
            by_id.setdefault(entry.id, entry)
        for own in list(by_id.values()):
            if isinstance(own, Signature) and not own.digest:
                by_id[own.id] = own.model_copy(update={"digest": _digest(own, by_id.values())})
        return Review(tuple(by_id.values()), self.evidence)


def _digest(signature: Signature, entries: Iterable[Entry]) -> str:
    covers = set(signature.covers)
    covered = sorted((entry for entry in entries if entry.id in covers), key=lambda own: own.id)
    # Defaults are left out, so that a field which a later release adds voids no signature.
    texts = (
        own.id + own.time + own.model_dump_json(exclude=_APART, exclude_defaults=True)
        for own in (signature, *covered)
    )
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def standing(entries: Sequence[_Kind]) -> list[_Kind]:
    """Those that no other of `entries` replaces."""
    replaced = {id for entry in entries for id in entry.replaces}
    return [entry for entry in entries if entry.id not in replaced]


def joined(texts: Iterable[str]) -> str:
    """The distinct texts, one to a line."""
    return "\n".join(dict.fromkeys(filter(None, texts)))
