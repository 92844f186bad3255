"""A stored run: all of its visits, as far as their last checkpoints, and its review."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from hemap_common.arrays import Array, State
from hemap_estimation.results import Belief, Finding
from hemap_estimation.run.areas import CheckArea, UpwardSurface, find_areas
from hemap_estimation.run.cells import Area, Gap, cell_states, find_gaps
from hemap_estimation.run.migrations.review import earlier_entries
from hemap_estimation.run.photos.framing import Shot
from hemap_estimation.run.review.entries import HandCheck, Mark
from hemap_estimation.run.review.log import Review
from hemap_estimation.run.review.marks import Disposition, dispositions, vanished_debris
from hemap_estimation.run.store import folder as files
from hemap_estimation.run.store.checkpoint import Progress
from hemap_estimation.run.store.ids import Ids
from hemap_estimation.run.store.journal import History
from hemap_estimation.run.store.log_file import read_earlier, read_log
from hemap_estimation.run.store.plan import Plan
from hemap_estimation.run.visits import merging
from hemap_estimation.run.visits.visit import Visit, read_visits, seen_bare
from hemap_site.exclusions.excused import Excused, ExcusedObject
from hemap_site.resolution import faces_up

FindingState = Literal["open", "debris", "removed", "verified", "false", "known"]
_NEGLIGIBLE_AREA = 0.005
"""Square metres by which rounding may keep the patches from adding up to the whole model."""
_VANISHED = "The detector no longer raises it. It is listed because it was marked as debris."


class Account(NamedTuple):
    """Square metres that add up to all the upward-facing surface inside the model."""

    cleared: float
    unseen: float
    """Inspectable but not cleared, for whatever cause: a suspected object is one."""
    out_of_reach: float
    above_height: float

    @property
    def cleared_share(self) -> float:
        """The headline: the cleared share of all the surface that can hold an object."""
        return self.cleared / max(sum(self), 1e-9)


@dataclass(frozen=True, eq=False)
class ReportedFinding(Finding):
    """A finding with its number in the report, its region's name, its photos and its mark."""

    number: int
    """It outlasts a resume and later visits, and no other finding of the run ever gets it."""
    region: str
    shots: list[Shot]
    disposition: Disposition = field(default_factory=Disposition)
    visit: int = 1
    """The newest visit that raised it."""
    bare_in: int | None = None
    """The first visit since then that saw its place bare."""
    vanished: bool = False
    """Whether only a mark keeps it listed."""

    @property
    def state(self) -> FindingState:
        """Its mark's kind, but "verified" once a later visit bears out that it was removed."""
        kind = self.mark.kind if self.mark else "open"
        return "verified" if kind == "removed" and self.bare_in else kind

    @property
    def mark(self) -> Mark | None:
        """The mark that stands, with its `kind` and `note`; None while the finding is open."""
        return self.disposition.mark

    @property
    def photos(self) -> list[str]:
        """The paths of its marked pictures in the run folder, the best first."""
        return [self.picture(str(index + 1)) for index in range(len(self.shots))]

    def picture(self, kind: str) -> str:
        """The path of one. Besides the numbered ones, there may be a "crop" and a "before"."""
        return f"{files.PHOTOS}/finding-{self.number}-{kind}.jpg"

    @property
    def dismissed(self) -> bool:
        """Whether the inspector has marked it as false or as a known part."""
        return self.state in ("false", "known")


@dataclass(frozen=True, eq=False)
class Run:
    """`plan` and `belief` are None for a run that was stopped while it was starting."""

    folder: Path
    manifest: files.Manifest
    progress: Progress
    history: History
    findings: list[ReportedFinding]
    plan: Plan | None
    belief: Belief | None
    review: Review = field(default_factory=Review)
    excused: Excused = field(default_factory=Excused)
    visits: tuple[Visit, ...] = ()
    """All of them, those that are not valid and so do not count included."""
    ids: Ids = field(default_factory=Ids)

    @property
    def asset(self) -> str:
        """The tank's name, or else what was typed for it in the sign-off; else empty."""
        return self.manifest.asset or self.review.text("asset")

    @property
    def counted_visits(self) -> list[Visit]:
        """The valid ones. If there is none, the last, whose fault is then the run's."""
        return _counted(self.visits)

    def visit(self, number: int) -> Visit:
        """The visit with this number or, if that has been deleted, the last."""
        return next((own for own in self.visits if own.number == number), self.visits[-1])

    @property
    def complete(self) -> bool:
        """Whether the run came to its planned end, and its frames support a conclusion."""
        return self.manifest.complete and not self.progress.fault

    @property
    def invalid(self) -> bool:
        """Whether its frames support no conclusion, and not just because it has hardly begun."""
        return bool(self.progress.fault and (self.manifest.complete or self.progress.misfit))

    @property
    def coverage(self) -> float:
        """The cleared share of the inspectable surface; with no robot, of all that faces up."""
        return self.belief.coverage if self.belief and not self.progress.fault else 0.0

    @property
    def inspected_height(self) -> float:
        """Metres above the floor of the highest patch. Nothing higher is inspected."""
        return float(self.plan.cloud.points[:, 2].max() - self.plan.floor_z) if self.plan else 0.0

    @cached_property
    def account(self) -> Account | None:
        """None for a run from before the whole model was accounted for."""
        if not (self.plan and self.plan.upward_area):
            return None
        whole, cloud = self.plan.upward_area, self.plan.cloud
        cleared = cloud.areas * (faces_up(cloud.normals) & (self.areas == Area.CLEARED))
        # A camera can get a view that the site's search missed. A sampled cloud's areas are rough.
        within = min(float(cleared[cloud.inspectable].sum()), whole.inspectable)
        beyond = min(float(cleared[~cloud.inspectable].sum()), whole.out_of_reach)
        unseen, out_of_reach = whole.inspectable - within, whole.out_of_reach - beyond
        return Account(within + beyond, unseen, out_of_reach, whole.above_height)

    @cached_property
    def flat_cleared(self) -> Array:
        """Which patches (N,) are cleared of flat objects. Only a cleared one can be."""
        flat = self.belief and self.belief.flat
        return (self.areas == Area.CLEARED) & (flat.cleared if flat else False)

    @property
    def searched_area(self) -> float:
        """Square metres that colour searched, and could not clear for the marks on the plate."""
        flat = self.belief and self.belief.flat
        if not (flat and self.plan):
            return 0.0
        searched = (self.areas == Area.CLEARED) & flat.searched & ~flat.cleared
        return float(self.plan.cloud.areas[searched].sum())

    @property
    def flat_area(self) -> float:
        """Square metres that are cleared of flat objects."""
        return float(self.plan.cloud.areas[self.flat_cleared].sum()) if self.plan else 0.0

    def stored_state(self, stage: str = "detector") -> State:
        """That of the last visit that counts. It is read anew, since it is large."""
        return self.counted_visits[-1].stored_state(stage) if self.visits else {}

    @cached_property
    def cut_off(self) -> list[int]:
        """The regions to which blocked passages leave no round trip from the start."""
        if not (self.plan and self.progress.blocked):
            return []
        allowed = self.plan.graph.adjacency().T
        for source, target in self.progress.blocked:
            allowed[source, target] = False
        if self.plan.start:
            start = int(self.plan.grid.region_at(np.array(self.plan.start[:2])))
        else:  # The camera has been on this side of the first passage that it found blocked.
            start = self.progress.blocked[0][0]
        _, component = connected_components(allowed, connection="strong")
        return np.flatnonzero(component != component[start]).tolist()

    @cached_property
    def areas(self) -> Array:
        """Each patch's `Area` (N,)."""
        if not (self.plan and self.belief):
            return np.empty(0, np.uint8)
        cloud, belief = self.plan.cloud, self.belief
        areas = np.full(len(cloud), Area.UNSEEN, np.uint8)
        if belief.no_depth is not None and not self.progress.fault:
            areas[belief.no_depth] = Area.NO_DEPTH
        areas[np.isin(cloud.region, self.cut_off)] = Area.CUT_OFF
        areas[~cloud.inspectable] = Area.UNREACHABLE
        # When most frames do not fit, the few that do may be accidents: one floor is like another.
        if not self.progress.fault:
            areas[belief.cleared] = Area.CLEARED
            areas[belief.probability > merging.LIKELY] = Area.SUSPECT
        return areas

    @cached_property
    def cell_states(self) -> Array:
        """The worst state (H, W) in each cell of the plan's grid."""
        assert self.plan
        return cell_states(self.plan, self.areas)

    @cached_property
    def gaps(self) -> list[Gap]:
        """The lettered areas of release 70f2a13, by which it stored its hand checks."""
        return find_gaps(self.plan, self.cell_states) if self.plan else []

    @cached_property
    def upward_surface(self) -> UpwardSurface:
        """The patches that can hold an object, which the areas and the hand checks are made of."""
        assert self.plan
        return UpwardSurface.of(self.plan, self.areas)

    @cached_property
    def check_areas(self) -> list[CheckArea]:
        """They add up, with `area_under_findings` and `unmapped_area`, to what is not cleared."""
        if not self.plan:
            return []
        return find_areas(self.upward_surface, self.plan.graph.names, self.findings, self.ids)

    @cached_property
    def area_under_findings(self) -> float:
        """Square metres."""
        if not self.plan:
            return 0.0
        surface = self.upward_surface
        return float(surface.areas[surface.under(self.findings)].sum())

    @cached_property
    def unmapped_area(self) -> float | None:
        """Square metres that can hold an object and have no patch; None if there is no such thing.

        It is 0 if there may be some, and the run does not know how much.
        """
        if not (self.plan and self.account):
            return 0.0
        listed = sum(own.area for own in self.check_areas) + self.area_under_findings
        rest = sum(self.account) - self.account.cleared - listed
        if rest >= _NEGLIGIBLE_AREA:
            return rest
        unsurveyed = self.plan.unknown.sum() * self.plan.grid.resolution**2
        return 0.0 if unsurveyed >= _NEGLIGIBLE_AREA else None

    @cached_property
    def hand_checked(self) -> dict[HandCheck, Array]:
        """The patches (N,) of `upward_surface` that each standing hand check covers."""
        return {own: self.upward_surface.covered_by(own) for own in self.review.checks}

    def checks_of(self, area: CheckArea) -> list[HandCheck]:
        """The hand checks that together cover `area`; none if any of it is left."""
        parts = {check: own[area.patches] for check, own in self.hand_checked.items()}
        if whole := [check for check, own in parts.items() if own.all()]:
            return whole
        covered = parts and np.any(list(parts.values()), axis=0).all()
        return [check for check, own in parts.items() if own.any()] if covered else []

    def accepted_by(self, excused: ExcusedObject) -> str:
        """Who has accepted it, with the site or in this run's review; empty if nobody has."""
        entries = self.review.acceptances(excused)
        if entries and not any(entry.withdrawn for entry in entries):
            return excused.accepted or entries[-1].author or "the inspector"
        return excused.accepted

    def with_review(self, review: Review) -> "Run":
        """The run with its findings numbered, and marked as `review` says."""
        if not (self.plan and self.belief):
            return self
        marks, findings = review.of_type(Mark), [f for f in self.findings if not f.vanished]
        for mark in vanished_debris(marks, findings):
            box = Finding(np.array(mark.position), np.array(mark.size), 0.0)
            gone = _reported(box, self.visit(mark.visit), self.plan, self.counted_visits, [])
            findings.append(replace(gone, vanished=True))
        numbers = self.ids.finding_numbers(findings)
        for index, own in enumerate(dispositions(marks, findings, [f.visit for f in findings])):
            notice = " ".join(filter(None, [_VANISHED * findings[index].vanished, own.notice]))
            own = own._replace(notice=notice)
            findings[index] = replace(findings[index], number=numbers[index], disposition=own)
        return replace(self, findings=sorted(findings, key=lambda f: f.number), review=review)


def read_run(folder: Path | str) -> Run:
    """Open the run in `folder`, be it complete, stopped or still going. It changes nothing on disk.

    Raises:
        InputError: `folder` holds no run, a damaged one, or one of a newer format.
    """
    folder = Path(folder)
    manifest = files.read_manifest(folder)
    if not manifest.fingerprint:
        return Run(folder, manifest, Progress(), History(), [], None, None)
    run = _combined(folder, read_visits(folder))
    if not manifest.id and not (folder / files.IDS).exists():
        run = replace(run, ids=_earlier_ids(run))
    if (logged := read_log(folder)) is None:
        marks, sign_off = read_earlier(folder)
        # A resume may have given a checked area's letter to another area.
        letters = not run.progress.resumes
        logged = tuple(earlier_entries(run, marks.marks, sign_off, letters))
    return run.with_review(run.review.merged(logged))


def _combined(folder: Path, visits: list[Visit]) -> Run:
    """The run of `visits`, with no review yet."""
    counted = _counted(visits)
    # A robot's cloud is the first part of that of the whole space.
    plan = max((visit.plan for visit in counted[::-1]), key=lambda own: len(own.cloud))
    sightings = merging.merge_findings(counted)
    findings = [
        _reported(own.finding, own.visits[-1], plan, counted, shots)
        for own, shots in zip(sightings, merging.merge_shots(sightings), strict=True)
    ]
    findings.sort(key=lambda own: (plan.graph.names.index(own.region), *own.position))
    ending = counted[-1].manifest.model_dump(include={"complete", "reason"})
    digest = hashlib.sha256("".join(visit.digest for visit in visits).encode())
    return Run(
        folder,
        visits[0].manifest.model_copy(update=ending),
        merging.merge_progress(counted),
        merging.merge_history(counted),
        findings,
        plan,
        merging.merge_beliefs(counted, plan.cloud),
        Review((), digest.hexdigest()[:32]),
        merging.merge_excused(counted),
        tuple(visits),
        Ids.load(folder),
    )


def _earlier_ids(run: Run) -> Ids:
    """The letters that an earlier release's report gave to the areas, so that they last too."""
    outlines = (HandCheck(outline=gap.outline, place="") for gap in run.gaps)
    patches = (np.flatnonzero(run.upward_surface.covered_by(own)) for own in outlines)
    return Ids().updated({}, dict(enumerate(patches, 1)))


def _counted(visits: Sequence[Visit]) -> list[Visit]:
    return [visit for visit in visits if not visit.progress.fault] or list(visits[-1:])


def _reported(
    finding: Finding, visit: Visit, plan: Plan, counted: list[Visit], shots: list[Shot]
) -> ReportedFinding:
    """`finding` as `visit` raised it, with no number or mark yet."""
    later = (own for own in counted if own.follows(visit))
    return ReportedFinding(
        **vars(finding),
        number=0,
        region=plan.graph.names[int(plan.region_at(finding.position))],
        shots=shots,
        visit=visit.number,
        bare_in=next(
            (own.number for own in later if seen_bare(finding, own.plan, own.belief)), None
        ),
    )
