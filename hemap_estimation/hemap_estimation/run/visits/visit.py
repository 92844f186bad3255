"""One visit of a run, as far as its last checkpoint."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.errors import InputError
from hemap_estimation.results import Belief, Finding
from hemap_estimation.run.migrations.checkpoint import earlier_excused
from hemap_estimation.run.photos.excused import STAGE
from hemap_estimation.run.photos.photo_store import frame_bytes
from hemap_estimation.run.store import folder as files
from hemap_estimation.run.store.checkpoint import Checkpoint, Progress
from hemap_estimation.run.store.journal import History, read_history
from hemap_estimation.run.store.plan import Plan
from hemap_site.exclusions.excused import Excused
from hemap_site.resolution import faces_up

_WALL_CLOCK = 1e9, 1e10
"""Stamps between these are seconds since 1970. Others count from a boot or a simulation's start."""
_MARGIN = 0.03
"""Metres around a finding's box in which the surface under it is sought."""
_BARE_SHARE = 0.9
"""Of that surface, for the finding to count as gone."""
_FINEST = 0.015
"""Metres: the smallest clearance that the detector tests for."""


@dataclass(frozen=True, eq=False)
class Visit:
    number: int
    """From 1, in the order in which the visits were added."""
    folder: Path
    manifest: files.Manifest
    progress: Progress
    history: History
    plan: Plan
    belief: Belief
    excused: Excused
    digest: str
    """Of all that the visit gives to a decision, its photos included."""

    @property
    def recorded(self) -> tuple[float, float] | None:
        """When its first and last frames were taken, in seconds since 1970; None if not known."""
        last = self.progress.last_stamp or 0.0
        if not _WALL_CLOCK[0] < last < _WALL_CLOCK[1]:
            return None
        return self.progress.first_stamp or last, last

    @property
    def date(self) -> str:
        """The day of its frames, or else of their processing, in ISO 8601."""
        if self.recorded:
            return datetime.fromtimestamp(self.recorded[1]).date().isoformat()
        return self.manifest.started[:10]

    def follows(self, other: "Visit") -> bool:
        """Whether it was added after `other`, and no clock says that it was recorded before."""
        older = self.recorded and other.recorded and self.recorded[1] < other.recorded[0]
        return self.number > other.number and not older

    def stored_state(self, stage: str = "detector") -> State:
        """Read anew from the checkpoint, since it is large."""
        return Checkpoint.load(self.folder / files.CHECKPOINT).states.get(stage, {})


def read_visits(run_folder: Path) -> list[Visit]:
    """The visits of a run that have reached their first checkpoint.

    Raises:
        InputError: One of them is damaged, or of a newer format.
    """
    folders = files.visit_folders(run_folder).items()
    manifests = ((number, folder, files.read_manifest(folder)) for number, folder in folders)
    return [_read(*found) for found in manifests if found[2].fingerprint]


def seen_bare(finding: Finding, plan: Plan, belief: Belief) -> bool:
    """Whether `belief` rules out the like of `finding` where it lay, or else where it hung."""
    cloud = plan.cloud
    # The box of a finding may stop short of what it rests on.
    reach = finding.size / 2 + (_MARGIN, _MARGIN, 3 * _MARGIN)
    under = (np.abs(cloud.points - finding.position) <= reach).all(axis=1)
    if (resting := under & faces_up(cloud.normals)).any():
        under = resting
    ruled_out = _ruled_out(finding, belief, belief.cleared_size if resting.any() else np.inf)
    return bool(under.any() and ruled_out[under].mean() >= _BARE_SHARE)


def _ruled_out(finding: Finding, belief: Belief, ample: float) -> Array:
    """On which patches (N,) it would have shown. A clearance of `ample` metres does for most."""
    if finding.by_colour:
        return belief.cleared & (belief.flat.cleared if belief.flat else False)
    thickness = min(finding.size[2], finding.size[:2].max())
    # Half will do for a large one, since the box along the map's axes exceeds the object in it.
    needed = max(thickness / 2, min(thickness, ample), _FINEST)
    return belief.clearance <= np.float32(needed)


def _read(number: int, folder: Path, manifest: files.Manifest) -> Visit:
    plan, checkpoint = Plan.load(folder / files.PLAN), Checkpoint.load(folder / files.CHECKPOINT)
    progress, belief = checkpoint.progress, checkpoint.belief
    if len(belief.clearance) != len(plan.cloud):
        raise InputError(f"{folder / files.CHECKPOINT} belongs to another run. Restore its own.")
    history = read_history(folder / files.JOURNAL, progress.journal_size)
    with files.reading(folder / files.CHECKPOINT):
        stored = checkpoint.states.get(STAGE)
        excused = Excused.restored(stored) if stored else earlier_excused(plan.known_parts, belief)
    facts = manifest.model_dump_json(include={"id", "site", "asset", "started", "complete"})
    digest = hashlib.sha256((checkpoint.digest + facts).encode())
    digest.update((folder / files.PLAN).read_bytes())
    for kept in progress.kept_frames:
        digest.update(frame_bytes(folder / files.FRAMES, kept))
    for own in excused.objects:
        digest.update(own.position.tobytes() + own.size.tobytes() + own.accepted.encode())
        digest.update(own.photo)
    parts = manifest, progress, history, plan, belief, excused
    return Visit(number, folder, *parts, digest.hexdigest())
