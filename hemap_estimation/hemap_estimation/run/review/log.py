"""A run's review log, which only grows, and what stands after all of its entries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from hemap_estimation.run.review.entries import (
    Acceptance,
    Entry,
    FieldName,
    HandCheck,
    Signature,
    Text,
)
from hemap_site.exclusions.boxes import SAME_BOX, Box, box_change

_Kind = TypeVar("_Kind", bound=Entry)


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

    @property
    def signature(self) -> Signature | None:
        """The newest one that holds."""
        return next((own for own in self._signatures[::-1] if self._holds(own)), None)

    @property
    def void_signatures(self) -> list[Signature]:
        """Those that the run or its entries have outdated, and that no new one has replaced."""
        return [own for own in self._signatures if own.inspector and not self._holds(own)]

    def merged(self, entries: Iterable[Entry]) -> "Review":
        """With those of `entries` that it lacks, in their order."""
        by_id = {entry.id: entry for entry in self.entries}
        for entry in entries:
            by_id.setdefault(entry.id, entry)
        return Review(tuple(by_id.values()), self.evidence)

    @property
    def _signatures(self) -> list[Signature]:
        return standing(self.of_type(Signature))

    def _holds(self, signature: Signature) -> bool:
        others = {entry.id for entry in self.entries if not isinstance(entry, Signature)}
        return signature.evidence == self.evidence and set(signature.covers) == others


def standing(entries: Sequence[_Kind]) -> list[_Kind]:
    """Those that no other of `entries` replaces."""
    replaced = {id for entry in entries for id in entry.replaces}
    return [entry for entry in entries if entry.id not in replaced]


def joined(texts: Iterable[str]) -> str:
    """The distinct texts, one to a line."""
    return "\n".join(dict.fromkeys(filter(None, texts)))
