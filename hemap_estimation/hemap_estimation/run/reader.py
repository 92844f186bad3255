"""A stored run, as far as its last checkpoint."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from hemap_common.arrays import Array, State
from hemap_common.errors import InputError
from hemap_estimation.results import Belief, Finding
from hemap_estimation.run.cells import Area, Gap, cell_states, find_gaps
from hemap_estimation.run.migrations.checkpoint import earlier_excused
from hemap_estimation.run.migrations.review import earlier_entries
from hemap_estimation.run.photos.excused import STAGE
from hemap_estimation.run.photos.framing import Shot
from hemap_estimation.run.photos.photo_store import best_shots
from hemap_estimation.run.review.entries import Mark
from hemap_estimation.run.review.log import Review
from hemap_estimation.run.review.marks import Disposition, dispositions, vanished_debris
from hemap_estimation.run.store import folder as files
from hemap_estimation.run.store.checkpoint import Checkpoint, Progress
from hemap_estimation.run.store.journal import History, read_history
from hemap_estimation.run.store.log_file import read_earlier, read_log
from hemap_estimation.run.store.plan import Plan
from hemap_site.exclusions.excused import Excused, ExcusedObject
from hemap_site.resolution import faces_up

_LIKELY = 0.501
"""Just over a half, which is the published prior of a patch that nothing has seen."""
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
    region: str
    shots: list[Shot]
    disposition: Disposition = field(default_factory=Disposition)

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
        return self.mark is not None and self.mark.kind != "debris"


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

    @property
    def complete(self) -> bool:
        """Whether the run came to its planned end, and its frames support a conclusion."""
        return self.manifest.complete and not self.progress.fault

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
        """Read anew from the checkpoint, since it is large."""
        if self.plan is None:
            return {}
        return Checkpoint.load(self.folder / files.CHECKPOINT).states.get(stage, {})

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
            areas[belief.probability > _LIKELY] = Area.SUSPECT
        return areas

    @cached_property
    def cell_states(self) -> Array:
        """The worst state (H, W) in each cell of the plan's grid."""
        assert self.plan
        return cell_states(self.plan, self.areas)

    @cached_property
    def gaps(self) -> list[Gap]:
        """The largest areas of the plan that are not cleared, largest first."""
        return find_gaps(self.plan, self.cell_states) if self.plan else []

    def accepted_by(self, excused: ExcusedObject) -> str:
        """Who has accepted it, with the site or in this run's review; empty if nobody has."""
        entries = self.review.acceptances(excused)
        if entries and not any(entry.withdrawn for entry in entries):
            return excused.accepted or entries[-1].author or "the inspector"
        return excused.accepted

    def with_review(self, review: Review) -> "Run":
        """The run with its findings marked as `review` says."""
        if not (self.plan and self.belief):
            return self
        marks, findings = review.of_type(Mark), self.findings[: len(self.belief.findings)]
        raised = len(findings)
        for finding in vanished_debris(marks, findings):
            findings.append(_reported(finding, len(findings) + 1, self.plan, []))
        for index, disposition in enumerate(dispositions(marks, findings)):
            notice = " ".join(filter(None, [_VANISHED * (index >= raised), disposition.notice]))
            findings[index] = replace(
                findings[index], disposition=disposition._replace(notice=notice)
            )
        return replace(self, findings=findings, review=review)


def read_run(folder: Path | str) -> Run:
    """Open the run in `folder`, be it complete, stopped or still going. It changes nothing on disk.

    Raises:
        InputError: `folder` holds no run, a damaged one, or one of a newer format.
    """
    folder = Path(folder)
    manifest = files.read_manifest(folder)
    if not manifest.fingerprint:
        return Run(folder, manifest, Progress(), History(), [], None, None)
    plan, checkpoint = Plan.load(folder / files.PLAN), Checkpoint.load(folder / files.CHECKPOINT)
    progress, belief = checkpoint.progress, checkpoint.belief
    if len(belief.clearance) != len(plan.cloud):
        raise InputError(f"{folder / files.CHECKPOINT} belongs to another run. Restore its own.")
    history = read_history(folder / files.JOURNAL, progress.journal_size)

    def region(finding: Finding) -> int:
        return int(plan.region_at(finding.position))

    ordered = sorted(belief.findings, key=lambda finding: (region(finding), *finding.position))
    shots = best_shots(folder / files.FRAMES, progress.kept_frames, ordered)
    findings = [_reported(own, i + 1, plan, shots[i]) for i, own in enumerate(ordered)]
    review = Review((), checkpoint.digest)
    with files.reading(folder / files.CHECKPOINT):
        stored = checkpoint.states.get(STAGE)
        excused = Excused.restored(stored) if stored else earlier_excused(plan.known_parts, belief)
    run = Run(folder, manifest, progress, history, findings, plan, belief, review, excused)
    if (logged := read_log(folder)) is None:
        marks, sign_off = read_earlier(folder)
        # A resume may have given a checked area's letter to another area.
        logged = tuple(earlier_entries(run, marks.marks, sign_off, letters=not progress.resumes))
    return run.with_review(review.merged(logged))


def _reported(finding: Finding, number: int, plan: Plan, shots: list[Shot]) -> ReportedFinding:
    region = plan.graph.names[int(plan.region_at(finding.position))]
    return ReportedFinding(**vars(finding), number=number, region=region, shots=shots)
