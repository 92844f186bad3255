"""Turns what a person says of a run, by its numbers and labels, into entries of its log."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from hemap_common.errors import InputError
from hemap_estimation.run.areas import pack_patches
from hemap_estimation.run.decision import UNMAPPED
from hemap_estimation.run.doubts import find_doubts
from hemap_estimation.run.reader import Run
from hemap_estimation.run.review import entries
from hemap_estimation.run.review.entries import Entry, FieldName, Role
from hemap_estimation.run.review.log import standing
from hemap_site.exclusions.excused import select

UNMAPPED_PLACE = "all surface that has no outline on the plan"
_Key = TypeVar("_Key")


class Reviewer:
    """Adds to the review of `run` in memory. An unknown name raises `InputError`."""

    def __init__(self, run: Run, author: str, note: str = "") -> None:
        """`note` is kept with each mark and hand check."""
        self.run, self._author, self._note = run, author, note

    def add(self, new: Iterable[Entry]) -> None:
        """Merge in entries that were made elsewhere."""
        if (review := self.run.review.merged(new)) != self.run.review:
            self.run = self.run.with_review(review)

    def mark(self, **numbers: Iterable[int]) -> None:
        """Each keyword is a kind of mark, with the numbers of the findings that get it."""
        findings, made = {finding.number: finding for finding in self.run.findings}, []
        for number, kind in _one_each(numbers, "Finding {} is given two marks.").items():
            if number not in findings:
                raise InputError(
                    f"{self.run.folder} has no finding {number}. It has: "
                    f"{', '.join(map(str, findings)) or 'none'}."
                )
            own = findings[number]
            box = {"position": own.position.tolist(), "size": own.size.tolist(), "visit": own.visit}
            mark = self._entry(entries.Mark, [], **box, kind=kind, note=self._note)
            made.append(mark.model_copy(update={"replaces": own.disposition.standing}))
        self.add(made)

    def check(self, labels: Sequence[str]) -> None:
        """Note hand checks of the areas with these labels."""
        if not labels:
            return
        places: dict[str, dict[str, Any]] = {
            own.label: {"patches": pack_patches(own.patches), "place": own.place}
            for own in self.run.check_areas
        }
        if self.run.unmapped_area is not None:
            places[UNMAPPED] = {"unmapped": True, "place": UNMAPPED_PLACE}
        chosen = select(places, labels, "area")
        self.add(self._entry(entries.HandCheck, [], **own, note=self._note) for own in chosen)

    def accept(self, labels: Sequence[str]) -> None:
        """Accept the excused objects with these labels."""
        run = self.run
        objects = select({own.label: own for own in run.excused.objects}, labels, "excused object")
        self.add(
            self._entry(
                entries.Acceptance,
                run.review.acceptances(own),
                position=own.position.tolist(),
                size=own.size.tolist(),
            )
            for own in objects
            if not run.accepted_by(own)
        )

    def rule_out(self, labels: Sequence[str]) -> None:
        """Note that the doubts with these labels do not apply."""
        doubts, review = {own.label: own.text for own in find_doubts(self.run)}, self.run.review
        self.add(
            self._entry(entries.Confirmation, review.confirmations(text), doubt=text)
            for text in select(doubts, labels, "doubt")
        )

    def note_tools(self, **names: Iterable[str]) -> None:
        """Each keyword is an outcome, with the names of the lost tools that have it."""
        tools = standing(self.run.review.of_type(entries.LostTool))
        self.add(
            self._entry(
                entries.LostTool, [t for t in tools if t.name == name], name=name, outcome=outcome
            )
            for name, outcome in _one_each(names, "The tool '{}' is given two outcomes.").items()
        )

    def enter(self, name: FieldName, text: str | None) -> None:
        """Fill in a field of the sign-off, unless `text` is None."""
        if text is not None:
            earlier = (e for e in standing(self.run.review.of_type(entries.Text)) if e.name == name)
            self.add([self._entry(entries.Text, earlier, name=name, text=text)])

    def sign(self, role: Role, name: str | None) -> None:
        """Sign all that there is now, with today's date, unless `name` is None."""
        if name is not None:
            review, signer = self.run.review, {"inspector": name, "date": entries.now()[:10]}
            signed = {"role": role, "covers": review.signable}
            self.add([self._entry(entries.Signature, review.signatures(role), **signer, **signed)])

    def _entry(self, model: type[Entry], replaced: Iterable[Entry], **fields: Any) -> Entry:
        replaces = tuple(entry.id for entry in replaced)
        evidence = self.run.review.evidence
        return model(author=self._author, evidence=evidence, replaces=replaces, **fields)


def _one_each(choices: Mapping[str, Iterable[_Key]], complaint: str) -> dict[_Key, str]:
    chosen: dict[_Key, str] = {}
    for choice, keys in choices.items():
        for key in keys:
            if chosen.setdefault(key, choice) != choice:
                raise InputError(f"{complaint.format(key)} Choose one.")
    return chosen
