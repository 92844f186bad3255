"""Whether a tank may be closed, and what stands in the way."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from hemap_estimation.run.doubts import find_doubts
from hemap_estimation.run.reader import Run

HEADLINES = "Do not close", "Ready to close"
UNMAPPED = "rest"
"""The label of the surface that has no patches, and so no outline."""
TITLES = {
    "run": "The inspection",
    "open": "Open findings",
    "debris": "Debris not yet removed",
    "removed": "Removed, but its place not yet seen bare",
    "lost": "Lost tools still to be searched for",
    "excused": "Excused objects not accepted",
    "doubts": "Doubts not ruled out",
    "surface": "Surface neither cleared nor checked by hand ({} m²)",
}
"""Of each kind of open item, in the order in which they are shown."""


class OpenItems(NamedTuple):
    """Things of one kind that stand in the way."""

    kind: str
    """A key of `TITLES`."""
    title: str
    labels: list[str]
    """The numbers, letters or names by which the report lists them."""


@dataclass(frozen=True)
class Decision:
    open_items: list[OpenItems]

    @property
    def ready(self) -> bool:
        """Whether the tank may be closed."""
        return not self.open_items

    @property
    def headline(self) -> str:
        return HEADLINES[self.ready]

    def summary(self, most: int = 8) -> str:
        """The open items in one line, with the first `most` labels of each kind."""

        def listed(labels: list[str]) -> str:
            more = f" and {len(labels) - most} more" * (len(labels) > most)
            return " ".join(", ".join(labels[:most]).split()) + more

        return " ".join(f"{own.title}: {listed(own.labels)}." for own in self.open_items)

    def document(self) -> dict[str, Any]:
        """The decision as it is in `findings.json`."""
        items = {own.kind: own.labels for own in self.open_items}
        return {"ready_to_close": self.ready, "open_items": items}


def decide(run: Run) -> Decision:
    """The decision on `run`, with its review as it stands. A signature is no part of it."""
    surface = _unchecked_surface(run)
    labels = {
        "run": [] if run.complete else ["not valid" if run.invalid else "incomplete"],
        **{
            state: [str(finding.number) for finding in run.findings if finding.state == state]
            for state in ("open", "debris", "removed")
        },
        "lost": [name for name, outcome in run.review.lost_tools.items() if outcome == "missing"],
        "excused": [own.label for own in run.excused.objects if not run.accepted_by(own)],
        "doubts": [own.label for own in find_doubts(run) if not run.review.rules_out(own.text)],
        "surface": list(surface),
    }
    area = f"{max(sum(surface.values()), 0.01):.2f}"
    return Decision([OpenItems(k, TITLES[k].format(area), own) for k, own in labels.items() if own])


def _unchecked_surface(run: Run) -> dict[str, float]:
    """Square metres, by label."""
    left = {area.label: area.area for area in run.check_areas if not run.checks_of(area)}
    checked = any(check.unmapped for check in run.review.checks)
    if run.plan and run.unmapped_area is not None and not checked:
        left[UNMAPPED] = run.unmapped_area
    return left
