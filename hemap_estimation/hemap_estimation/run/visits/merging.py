"""What a run's visits say together.

Each visit has a detector of its own, since the space may change between two of them. No visit
erases another's finding, and the newest visit that cleared or doubted a patch decides its state.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_estimation.results import Belief, Finding, FlatBelief
from hemap_estimation.run.photos.framing import Shot
from hemap_estimation.run.photos.photo_store import PHOTOS_PER_FINDING, best_shots
from hemap_estimation.run.review.marks import pair_boxes
from hemap_estimation.run.store.checkpoint import Progress
from hemap_estimation.run.store.folder import FRAMES
from hemap_estimation.run.store.journal import History
from hemap_estimation.run.visits.visit import Visit
from hemap_site.exclusions.boxes import SAME_BOX, box_change, corners
from hemap_site.exclusions.excused import Excused
from hemap_site.layout.cloud import ReferenceCloud

LIKELY = 0.501
"""Just over a half, which is the published prior of a patch that nothing has seen."""
_DOUBTED = {"rays": 0.1, "half_space": LIKELY}
"""For each kind of evidence, a probability that the prior of no patch reaches."""
_COUNTS = "used", "misfit", "empty", "steps", "resumes"


class Sighting(NamedTuple):
    """A finding of a run, and the visits that raised it, the newest last."""

    finding: Finding
    visits: tuple[Visit, ...]


def merge_findings(visits: Sequence[Visit]) -> list[Sighting]:
    """One for each object, however many of `visits` raised it. Its box holds all of theirs."""
    merged: list[Sighting] = []
    for visit in visits:
        found = visit.belief.findings
        pairs = pair_boxes(found, [own.finding for own in merged])
        for index, finding in enumerate(found):
            if index in pairs:
                earlier, visited = merged[pairs[index]]
                merged[pairs[index]] = Sighting(_union(earlier, finding), (*visited, visit))
            else:
                merged.append(Sighting(finding, (visit,)))
    return merged


def merge_shots(sightings: Sequence[Sighting]) -> list[list[Shot]]:
    """The best pictures of each. One is always of the newest visit, which may show a change."""
    shots: list[list[Shot]] = [[] for _ in sightings]
    for visit in dict.fromkeys(visit for own in sightings for visit in own.visits):
        raised = [index for index, own in enumerate(sightings) if visit in own.visits]
        boxes = [sightings[index].finding for index in raised]
        found = best_shots(visit.folder / FRAMES, visit.progress.kept_frames, boxes)
        for index, best in zip(raised, found, strict=True):
            shots[index] += [shot._replace(visit=visit.number) for shot in best]
    for own, (_, visits) in zip(shots, sightings, strict=True):
        own.sort(key=lambda shot: -shot.score)
        newest = [shot for shot in own if shot.visit == visits[-1].number][:1]
        others = [shot for shot in own if shot not in newest][: PHOTOS_PER_FINDING - len(newest)]
        own[:] = sorted(newest + others, key=lambda shot: -shot.score)
    return shots


def merge_beliefs(visits: Sequence[Visit], cloud: ReferenceCloud) -> Belief:
    """Their belief about `cloud`, of which each visit's own cloud is the first part or all."""
    if len(visits) == 1:
        return visits[0].belief
    merged = _extended(visits[0].belief, len(cloud))
    for visit in visits[1:]:
        later = _extended(visit.belief, len(cloud))
        merged = _after(merged, later, doubted(later, visit.manifest.settings["detector.evidence"]))
    findings = [own.finding for own in merge_findings(visits)]
    caveats = tuple(f"Visit {v.number}: {text}" for v in visits for text in v.belief.caveats)
    coverage = cleared_share(cloud, merged.cleared)
    return replace(merged, findings=findings, coverage=coverage, caveats=caveats)


def doubted(belief: Belief, evidence: str) -> Array:
    """The patches (N,) on which `belief` sees a sign of an object, however faint."""
    return ~belief.cleared & (belief.probability > _DOUBTED[evidence])


def cleared_share(cloud: ReferenceCloud, cleared: Array) -> float:
    """A belief's `coverage`, if the patches `cleared` (N,) are."""
    areas = cloud.coverage_areas
    return float(areas[cleared].sum() / max(areas.sum(), 1e-12))


def merge_progress(visits: Sequence[Visit]) -> Progress:
    """The sums of their counts, and all of their notes."""
    if len(visits) == 1:
        return visits[0].progress
    each = [visit.progress for visit in visits]
    counts: dict[str, Any] = {name: sum(getattr(own, name) for own in each) for name in _COUNTS}
    return Progress(
        **counts,
        skipped=sum((Counter(own.skipped) for own in each), Counter()),
        thinned=sum((Counter(own.thinned) for own in each), Counter()),
        inputs={
            f"{label}, visit {visit.number}": text
            for visit in visits
            for label, text in visit.progress.inputs.items()
        },
        look_alikes=[place for own in each for place in own.look_alikes],
        tags={id: fit for own in each for id, fit in own.tags.items()},
        warnings=list(dict.fromkeys(text for own in each for text in own.warnings)),
    )


def merge_history(visits: Sequence[Visit]) -> History:
    """All of their paths. Visits have no clock in common, so only a single one has charts."""
    if len(visits) == 1:
        return visits[0].history
    return History([line for visit in visits for line in visit.history.path])


def merge_excused(visits: Sequence[Visit]) -> Excused:
    """All that any of them excused, under the labels that the newest gave."""
    objects = list(visits[-1].excused.objects)
    for old in (own for visit in visits[-2::-1] for own in visit.excused.objects):
        same = [i for i, own in enumerate(objects) if box_change(own, old) < SAME_BOX]
        if same:
            objects[same[0]] = replace(objects[same[0]], photo=objects[same[0]].photo or old.photo)
        else:
            name = f"{old.name}, in an earlier visit"
            objects.append(replace(old, label=f"R{len(objects) + 1}", name=name, accepted=""))
    baselines = (visit.excused.baseline for visit in visits[::-1])
    listed = all(visit.excused.listed for visit in visits)
    return Excused(tuple(objects), next(filter(None, baselines), None), listed)


def _union(one: Finding, other: Finding) -> Finding:
    both = np.vstack([corners(one), corners(other)])
    low, high = both.min(axis=0), both.max(axis=0)
    return Finding(
        (low + high) / 2,
        high - low,
        max(one.confidence, other.confidence),
        viewpoints=one.viewpoints + other.viewpoints,
        by_colour=one.by_colour and other.by_colour,
    )


def _after(earlier: Belief, later: Belief, doubt: Array) -> Belief:
    """The patches of `earlier`, revised by `later`, which is in `doubt` (N,) about some."""
    cleared = earlier.cleared & ~doubt | later.cleared
    suspect = ~cleared & (doubt | (earlier.probability > LIKELY))
    both = np.stack([earlier.probability, later.probability])
    clearance = np.where(doubt, np.inf, np.minimum(earlier.clearance, later.clearance))
    return replace(
        later,
        probability=np.where(suspect, both.max(axis=0), both.min(axis=0)),
        clearance=np.where(suspect, np.inf, clearance).astype(np.float32),
        cleared=cleared,
        no_depth=~cleared & (earlier.no_depth | later.no_depth),  # type: ignore[operator]
        flat=_flat_after(earlier.flat, later.flat, doubt),
    )


def _flat_after(
    earlier: FlatBelief | None, later: FlatBelief | None, doubt: Array
) -> FlatBelief | None:
    if earlier is None:
        return later
    masks: dict[str, Any] = {name: mask & ~doubt for name, mask in _masks(earlier).items()}
    if later is None:
        return replace(earlier, **masks)
    masks = {name: mask | getattr(later, name) for name, mask in masks.items()}
    return replace(later, **masks, used=earlier.used + later.used, poor=earlier.poor + later.poor)


def _masks(flat: FlatBelief) -> dict[str, Any]:
    return {name: value for name, value in vars(flat).items() if isinstance(value, np.ndarray)}


def _extended(belief: Belief, count: int) -> Belief:
    """`belief`, knowing nothing of the further patches of a cloud of `count`."""

    def padded(values: Array, blank: float = 0) -> Any:
        return np.pad(values, (0, count - len(values)), constant_values=blank)

    flat = belief.flat
    return replace(
        belief,
        probability=padded(belief.probability),
        clearance=padded(belief.clearance, np.inf),
        cleared=padded(belief.cleared),
        no_depth=np.zeros(count, bool) if belief.no_depth is None else padded(belief.no_depth),
        flat=flat and replace(flat, **{name: padded(m) for name, m in _masks(flat).items()}),
    )
