"""What an audit found, and that as text and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hemap_estimation.audit.hardware import KINDS, Part
from hemap_estimation.audit.places import FINISHES, PLACES, Block
from hemap_estimation.audit.pod import GOAL, PodCurve
from hemap_estimation.results import Belief

CLOSE_RANGE = 1.0
"""Metres within which a colour image must show a surface, for parts to be planted on it."""
LIMITS = (
    "Virtual objects test the detector on this camera's noise and this structure. They cannot show "
    "what clear or half-shiny things do to depth, or how it blurs a real outline. Metal parts are "
    "drawn in colour only, under an assumed lamp. Nothing is planted out of view, or hung on a "
    "steep face."
)
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of one planted object."""

    block: Block
    found: bool
    clearance: float
    """Metres: the size that the patch under it was cleared for, in the pass that had it."""
    readings: int
    """The pixels that it covered, over all frames."""
    drawn_anywhere: bool
    """Whether its place was drawn from all the surface in view, and not from the cleared alone."""
    cleared_before: bool
    """Whether the pass with nothing planted cleared its patch."""

    @property
    def cleared_under(self) -> bool:
        """Whether the patch under it was cleared for its thickness, found or not."""
        return _covers(self.clearance, self.block)

    @property
    def missed_on_cleared(self) -> bool:
        return not self.found and self.cleared_under


class Population(NamedTuple):
    """The objects that stand for one kind of surface."""

    title: str
    area: float
    """Square metres."""
    outcomes: list[Outcome]
    curve: PodCurve


@dataclass(frozen=True, eq=False)
class Series:
    """Objects of one kind and of many sizes, which give curves of the probability of detection."""

    outcomes: list[Outcome]
    cleared_size: float
    """Metres: the size that a report promises."""
    area_cleared: float
    area_in_view: float
    """Square metres."""

    @cached_property
    def populations(self) -> dict[str, Population]:
        def population(title: str, area: float, outcomes: list[Outcome]) -> Population:
            sizes, hits = [o.block.size for o in outcomes], [o.found for o in outcomes]
            return Population(title, area, outcomes, PodCurve(np.array(sizes), np.array(hits)))

        cleared = [outcome for outcome in self.outcomes if outcome.cleared_before]
        anywhere = [outcome for outcome in self.outcomes if outcome.drawn_anywhere]
        return {
            "cleared": population("Cleared floor and ledges", self.area_cleared, cleared),
            "in_view": population("All floor and ledges in view", self.area_in_view, anywhere),
        }

    @property
    def misses_on_cleared(self) -> list[Outcome]:
        """The largest first."""
        misses = [outcome for outcome in self.outcomes if outcome.missed_on_cleared]
        return sorted(misses, key=lambda outcome: -outcome.block.size)

    def lines(self) -> list[str]:
        """The a90/95 and the counts of each population."""
        lines = []
        for title, area, outcomes, curve in self.populations.values():
            lines += [f"{title}, {area:.2f} m²:", f"  {state_a90_95(curve)}."]
            if outcomes:
                places = _listed(_by_place(outcomes))
                lines.append(f"  Found {curve.hits.sum()} of {len(outcomes)}: {places}.")
            if found := [o.found for o in outcomes if o.block.size == self.cleared_size]:
                size = millimetres(self.cleared_size)
                lines.append(f"  At the cleared size, {size}: {sum(found)} of {len(found)}.")
        return lines

    def document(self) -> dict[str, Any]:
        """For JSON. Lengths are in metres."""
        return {
            "cleared_size": self.cleared_size,
            **_count(self.outcomes),
            "misses_on_cleared": len(self.misses_on_cleared),
            "populations": {name: _population(each) for name, each in self.populations.items()},
            "objects": [_object(outcome) for outcome in self.outcomes],
        }


@dataclass(frozen=True, eq=False)
class Audit:
    """What the detector made of the objects that were planted in one recording."""

    site: str
    seed: int
    passes: int
    frames: int
    frames_used: int
    clean: Belief
    """Of the pass with nothing planted."""
    cubes: Series
    stray_findings: int
    """Over the passes of cubes and parts, the findings of none that the clean pass lacks."""
    flat: Series | None = None
    """The metal parts; None if the frames have no colour."""
    awkward: list[Outcome] = field(default_factory=list)
    """Rods, boxes, boards and mats of every finish. They are in none of the cubes' figures."""

    @property
    def awkward_misses(self) -> list[Outcome]:
        """The awkward objects that were missed on cleared surface."""
        return [outcome for outcome in self.awkward if outcome.missed_on_cleared]

    @property
    def promised(self) -> int:
        """How many cubes lay where the clean pass was cleared for their size.

        With few, it means little that none was missed on cleared surface.
        """
        cubes = (outcome.block for outcome in self.cubes.outcomes)
        return sum(_covers(float(self.clean.clearance[cube.patch]), cube) for cube in cubes)

    def text(self) -> str:
        """What `hemap audit` prints."""
        misses, sizes = self.cubes.misses_on_cleared, [o.block.size for o in self.cubes.outcomes]
        lines = [
            f"Misses on cleared surface: {len(misses)}.",
            *_miss_lines(misses),
            *self._awkward_lines(),
            f"Cubes on surface that was cleared for their size before planting: {self.promised}.",
            f"Planted {len(sizes)} cubes of {millimetres(min(sizes))} to {millimetres(max(sizes))} "
            f"in {self.passes} passes over {self.frames} frames, of which {self.frames_used} fit.",
            *self.cubes.lines(),
            *self._flat_lines(),
            f"Findings of no planted object: {len(self.clean.findings)} with nothing planted, and "
            f"{self.stray_findings} more over all passes.",
        ]
        return "\n".join([*lines, LIMITS])

    def document(self) -> dict[str, Any]:
        """For JSON. Lengths are in metres."""
        return {
            "site": self.site,
            "seed": self.seed,
            "passes": self.passes,
            "frames": self.frames,
            "frames_used": self.frames_used,
            "coverage": round(self.clean.coverage, 6),
            "planted_on_cleared": self.promised,
            "clean_findings": len(self.clean.findings),
            "stray_findings": self.stray_findings,
            **self.cubes.document(),
            "flat": self.flat and _flat_document(self.flat),
            "awkward": {
                **_count(self.awkward),
                "misses_on_cleared": len(self.awkward_misses),
                "cleared_under": sum(outcome.cleared_under for outcome in self.awkward),
                "finishes": _by(self.awkward, "finish", FINISHES),
                "objects": [_object(outcome) for outcome in self.awkward],
            },
            "limits": LIMITS,
        }

    def _flat_lines(self) -> list[str]:
        if self.flat is None:
            return []
        if not (outcomes := self.flat.outcomes):
            return [f"No metal part was planted: colour shows no floor within {CLOSE_RANGE:g} m."]
        misses = self.flat.misses_on_cleared
        return [
            f"Metal parts missed on surface that was cleared for their size: {len(misses)}.",
            *_miss_lines(misses),
            f"Planted {len(outcomes)} parts in colour, where that cleared the surface or shows it "
            f"within {CLOSE_RANGE:g} m. Found: {_listed(_by(outcomes, 'name', KINDS))}.",
            *self.flat.lines(),
        ]

    def _awkward_lines(self) -> list[str]:
        if not self.awkward:
            return ["No awkward object was planted."]
        misses, finishes = self.awkward_misses, _listed(_by(self.awkward, "finish", FINISHES))
        return [
            f"Awkward objects missed on cleared surface: {len(misses)} of {len(self.awkward)}.",
            *_miss_lines(misses),
            f"  Found: {finishes}.",
            f"  With cleared surface under their middle, found or not: "
            f"{sum(outcome.cleared_under for outcome in self.awkward)}.",
        ]


def millimetres(metres: float) -> str:
    return f"{round(metres * 1000, 1):g} mm"


def state_a90_95(curve: PodCurve) -> str:
    """A phrase that gives the curve's a90/95, or the reason that it has none."""
    if curve.a90_95 is None:
        return f"No a90/95: {curve.doubt}"
    statement = f"a90/95 = {millimetres(curve.a90_95)}"
    if curve.hits.all():
        return f"{statement}, by 29 hits in a row: none was missed, so plant smaller --sizes"
    if curve.separated:
        return f"{statement}, by 29 hits in a row: hits and misses do not overlap, so no curve fits"
    a90 = curve.size_at(GOAL)
    return f"{statement} (a90 = {millimetres(a90)})" if a90 else statement


def _covers(clearance: float, block: Block) -> bool:
    # Clearances are single precision, in which a size can round up.
    return clearance <= block.size * (1 + 1e-6)


def _flat_document(flat: Series) -> dict[str, Any]:
    """Its own a90/95 is that of all the surface in view, which is what a visit will find."""
    _, area, _, curve = flat.populations["in_view"]
    headline = {"area": round(area, 4), "a90_95": curve.a90_95, "doubt": curve.doubt}
    return headline | {"kinds": _by(flat.outcomes, "name", KINDS)} | flat.document()


def _miss_lines(misses: list[Outcome]) -> list[str]:
    lines = [f"  {_describe_miss(miss)}" for miss in misses[:_MOST_LISTED]]
    return lines + ["  --json lists the others."] * (len(misses) > _MOST_LISTED)


def _listed(counts: dict[str, dict[str, int]]) -> str:
    return ", ".join(f"{name} {c['found']} of {c['planted']}" for name, c in counts.items())


def _describe_miss(miss: Outcome) -> str:
    block, (x, y, z) = miss.block, miss.block.centre
    what = millimetres(block.size)
    if isinstance(block, Part):
        what += f" {block.name}"
    elif block.name != "cube":
        sides = " x ".join(f"{1000 * side:.0f}" for side in block.sides)
        what = f"{block.finish} {block.name}, {sides} mm"
    return (
        f"{what}, {block.place}, at ({x:.2f}, {y:.2f}, {z:.2f}) m, "
        f"where the surface was cleared for {millimetres(miss.clearance)}"
    )


def _count(outcomes: list[Outcome]) -> dict[str, int]:
    return {"planted": len(outcomes), "found": sum(outcome.found for outcome in outcomes)}


def _by_place(outcomes: list[Outcome]) -> dict[str, dict[str, int]]:
    on_ledges = _count([outcome for outcome in outcomes if outcome.block.on_ledge])
    return _by(outcomes, "place", PLACES) | {"on ledges": on_ledges}


def _by(outcomes: list[Outcome], key: str, values: Sequence[str]) -> dict[str, dict[str, int]]:
    """The counts for each of the `values` of the blocks' attribute `key`."""
    return {v: _count([o for o in outcomes if getattr(o.block, key) == v]) for v in values}


def _population(population: Population) -> dict[str, Any]:
    _, area, outcomes, curve = population
    sizes = np.geomspace(min(curve.sizes), max(curve.sizes), 20) if curve.enough else np.empty(0)
    return {
        "area": round(area, 4),
        **_count(outcomes),
        "a50": curve.size_at(0.5),
        "a90": curve.size_at(GOAL),
        "a90_95": curve.a90_95,
        "doubt": curve.doubt,
        "separated": curve.separated,
        "curve": [
            {
                "size": round(float(size), 5),
                "probability": None
                if curve.separated
                else round(float(curve.probability(size)), 4),
                "lower_bound": round(curve.lower_bound(size), 4),
            }
            for size in sizes
        ],
    }


def _object(outcome: Outcome) -> dict[str, Any]:
    block = outcome.block
    belongs = {"cleared": outcome.cleared_before, "in_view": outcome.drawn_anywhere}
    return {
        "name": block.name,
        "finish": block.finish,
        "sides": block.sides.round(4).tolist(),
        "size": round(block.size, 5),
        "position": block.centre.round(4).tolist(),
        "place": block.place,
        "on_ledge": block.on_ledge,
        "populations": [name for name, member in belongs.items() if member],
        "readings": outcome.readings,
        "found": outcome.found,
        "clearance": round(outcome.clearance, 5) if np.isfinite(outcome.clearance) else None,
        "missed_on_cleared": outcome.missed_on_cleared,
    }
