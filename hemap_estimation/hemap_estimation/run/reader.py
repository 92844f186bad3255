"""A stored run, as far as its last checkpoint."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from hemap_common.arrays import Array, State
from hemap_common.errors import InputError
from hemap_estimation.results import Belief, Finding
from hemap_estimation.run import folder as files
from hemap_estimation.run.album import best_shots
from hemap_estimation.run.checkpoint import Checkpoint, Progress
from hemap_estimation.run.journal import History, read_history
from hemap_estimation.run.marks import Mark, read_marks
from hemap_estimation.run.photos import Shot
from hemap_estimation.run.plan import Plan
from hemap_site.resolution import faces_up

_LIKELY = 0.501
"""Just over a half, which is the published prior of a patch that nothing has seen."""


class Area(IntEnum):
    """What is known of a patch of surface. The numbers are those in `belief.ply`."""

    CLEARED = 0
    UNREACHABLE = 1
    """No pose that the robot can reach has a view of it."""
    CUT_OFF = 2
    """Not cleared, and behind a passage that was found blocked."""
    UNSEEN = 3
    """It could have been cleared, but was not seen, or not well enough."""
    SUSPECT = 4
    """The detector suspects an object on it."""
    NO_DEPTH = 5
    """It was in view, but returned no depth: it may be wet, glossy or black."""


class Account(NamedTuple):
    """Square metres that add up to all the upward-facing surface inside the model."""

    cleared: float
    unseen: float
    """Inspectable but not cleared, for whatever cause: a suspected object is one."""
    out_of_reach: float
    above_height: float


@dataclass(frozen=True, eq=False)
class ReportedFinding(Finding):
    number: int
    region: str
    shots: list[Shot]
    mark: Mark | None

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

    @property
    def complete(self) -> bool:
        """Whether the run came to its planned end, and its frames support a conclusion."""
        return self.manifest.complete and not self.progress.fault

    @property
    def coverage(self) -> float:
        """The cleared share of the inspectable surface."""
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
        start = int(self.plan.grid.region_at(np.array(self.plan.start[:2])))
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


def read_run(folder: Path | str) -> Run:
    """Open a run, be it complete, stopped or still going. It changes nothing on disk."""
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
        return int(plan.grid.region_at(finding.position))

    ordered = sorted(belief.findings, key=lambda finding: (region(finding), *finding.position))
    shots = best_shots(folder / files.FRAMES, progress.kept_frames, ordered)
    marks = read_marks(folder, [finding.position for finding in ordered])
    findings = [
        ReportedFinding(
            finding.position,
            finding.size,
            finding.confidence,
            viewpoints=finding.viewpoints,
            by_colour=finding.by_colour,
            number=index + 1,
            region=plan.graph.names[region(finding)],
            shots=shots[index],
            mark=marks.get(index),
        )
        for index, finding in enumerate(ordered)
    ]
    return Run(folder, manifest, progress, history, findings, plan, belief)
