"""A detector that keeps its run on disk as it goes."""

import hashlib
import math
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import yaml

from hemap_common.arrays import Array, State
from hemap_common.errors import HemapError, InputError
from hemap_common.files.folders import write_atomically
from hemap_common.geometry.poses import Pose2D
from hemap_common.settings import StageSettings
from hemap_estimation.observations import Frame, View
from hemap_estimation.results import Belief, FrameResult
from hemap_estimation.run import folder as files
from hemap_estimation.run.album import Album
from hemap_estimation.run.checkpoint import Checkpoint, Progress, TagFit
from hemap_estimation.run.export import export_run
from hemap_estimation.run.journal import Journal, counted_frames
from hemap_estimation.run.origin import new_manifest, refuse_changes
from hemap_estimation.run.plan import Plan
from hemap_estimation.run.reader import read_run
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

if TYPE_CHECKING:
    from hemap_estimation.detector import Detector

_SAVE_PERIOD = 1.0
_SAVE_SHARE = 0.05
"""Of the time, at most. On a large site or a slow disk, checkpoints come less often."""
_PATH_SPACING = 0.05


class _Stateful(Protocol):
    def state(self) -> State: ...
    def restore(self, state: State) -> None: ...


class RunWriter:
    """Stands in for `detector`. Use it as a context manager, from one thread at a time.

    `source` says where the frames come from, in values that JSON can hold. With `resume`, the
    belief is restored, and the site, the settings and the source must be those of the stored run.
    With `force`, an earlier run in `folder` is replaced.
    """

    def __init__(
        self,
        folder: Path | str,
        site: Site,
        cloud: ReferenceCloud,
        detector: "Detector",
        settings: StageSettings,
        source: Mapping[str, Any] | None = None,
        resume: bool = False,
        force: bool = False,
    ) -> None:
        self.folder = Path(folder)
        self._plan, self._detector = Plan.of(site, cloud), detector
        self._manifest = new_manifest(site, settings, source or {})
        self._attached: dict[str, _Stateful] = {}
        self._stored: dict[str, State] = {}
        self._counted: set[str] = set()
        self._last: dict[str, tuple[float, float]] = {}
        self._torn, self._save_after, self._next_sample = False, 0.0, 0.0
        files.check_claim(self.folder, resume, force)
        self._lock: int | None = files.lock(self.folder)
        try:
            # Again, now that no other writer can change the answer.
            if stored := files.check_claim(self.folder, resume, force):
                self._resume(stored)
            else:
                self._begin(site)
            files.write_manifest(self.folder, self._manifest)
        except BaseException:
            self._unlock()
            raise

    def __enter__(self) -> "RunWriter":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is None:
            self.close("It was stopped early.")
            return
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        interrupted = isinstance(error, KeyboardInterrupt)
        # On a full disk this fails too. The last checkpoint stands, and `error` says more.
        with suppress(OSError):
            self.close("It was interrupted." if interrupted else f"It failed: {cause}")

    def update(self, view: View) -> FrameResult:
        """Give `view` to the detector, unless it was counted before the run was resumed."""
        digest = _digest(view.frame)
        if digest in self._counted:
            return FrameResult(False, 1.0, view.map_from_camera, keep_photo=False)
        # If this is interrupted half way, the belief is not fit to be saved.
        torn, self._torn = self._torn, True
        result = self._detector.update(view)
        self._count(view.frame, result, digest)
        self._torn = torn
        if result.keep_photo:
            self._album.add(self._progress.frames, view.frame, result.map_from_camera)
            if self._album.full:
                self._album.thin(self.belief().findings)
        self._save_if_due()
        return result

    def entropy(self) -> Array:
        return self._detector.entropy()

    def coverage(self) -> float:
        return self._detector.coverage()

    def belief(self) -> Belief:
        return self._detector.belief()

    def obstacles(self) -> Array:
        return self._detector.obstacles()

    def state(self) -> State:
        return self._detector.state()

    def restore(self, state: State) -> None:
        self._detector.restore(state)

    @property
    def steps(self) -> int:
        """How many have ended, those before a resume included."""
        return self._progress.steps

    @property
    def last_stamp(self) -> float | None:
        """That of the newest frame counted."""
        return self._progress.last_stamp

    @property
    def skipped(self) -> dict[str, int]:
        """The frames that never became views, by the reason."""
        return self._progress.skipped

    @skipped.setter
    def skipped(self, counts: Mapping[str, int]) -> None:
        self._progress.skipped = dict(counts)

    def skip(self, reason: str, count: int = 1) -> None:
        self.skipped[reason] = self.skipped.get(reason, 0) + count

    def add_pose(self, pose: Pose2D) -> None:
        """Extend the path. Without this, the path joins the places of the views."""
        if place := self._moved("pose", pose.x, pose.y):
            self._journal.add("pose", place)

    def end_step(self, region: int, time: float) -> None:
        """Record one step of the mission, which was in `region` and ended at `time` seconds."""
        self._journal.add("step", self._sample(region, time))
        self._progress.steps += 1
        self._save_if_due()

    def set_tags(self, tags: Mapping[int, tuple[float, int, float | None]]) -> None:
        """Each tag's RMS residual in pixels, its sightings, and metres from its listed place."""
        self._progress.tags = {
            int(id): TagFit(float(residual), int(count), None if shift is None else float(shift))
            for id, (residual, count, shift) in tags.items()
            if math.isfinite(residual)
        }

    def set_blocked(self, edges: Iterable[tuple[int, int]]) -> None:
        """The (source, target) regions of the edges that have left the graph."""
        self._progress.blocked = sorted((int(source), int(target)) for source, target in edges)

    def warn(self, text: str) -> None:
        """Put `text` in the report, once."""
        if text not in self._progress.warnings:
            self._progress.warnings.append(text)

    def attach(self, name: str, stage: _Stateful) -> None:
        """Save `stage` with the belief from now on. In a resumed run, restore it first."""
        if name in self._stored:
            with files.reading(self.folder / files.CHECKPOINT):
                stage.restore(self._stored[name])
        self._attached[name] = stage

    def save(self) -> None:
        """Write a checkpoint. If that fails, the one before stands."""
        if self._torn:
            raise HemapError(f"{self.folder}: an update failed half way. Resume the run.")
        began = time.monotonic()
        stages: dict[str, _Stateful] = {"detector": self._detector, **self._attached}
        states = self._stored | {name: stage.state() for name, stage in stages.items()}
        self._progress.kept_frames = self._album.numbers
        self._progress.journal_size = self._journal.flush()
        Checkpoint(self._progress, self.belief(), states).save(self.folder / files.CHECKPOINT)
        self._album.sweep()
        self._save_after = began + max(_SAVE_PERIOD, (time.monotonic() - began) / _SAVE_SHARE)

    def finish(self, reason: str) -> None:
        """End the run as complete, and export it. Raises `InputError` if its frames are unfit."""
        if self._progress.frames:
            self._journal.add("sample", self._sample(0, self.last_stamp or 0.0))
        self._album.thin(self.belief().findings, final=True)
        self.save()
        self._end(reason, complete=True)
        export_run(read_run(self.folder))
        if self._progress.fault:
            source = self._manifest.source.get("recording", self.folder)
            raise InputError(f"{source}: {self._progress.fault}")

    def close(self, reason: str) -> None:
        """End the run as incomplete, so that it can be resumed. After `finish` it does nothing."""
        if self._lock is None:
            return
        try:
            if not self._torn:
                self.save()
        finally:
            self._end(reason, complete=False)

    def _begin(self, site: Site) -> None:
        files.reset(self.folder)
        (self.folder / files.FRAMES).mkdir(parents=True)
        self._plan.save(self.folder / files.PLAN)
        write_atomically(self.folder / files.SETTINGS, yaml.dump(self._manifest.settings).encode())
        self._open(Progress(warnings=list(site.warnings)))
        self.save()

    def _resume(self, stored: files.Manifest) -> None:
        refuse_changes(self.folder, stored, self._manifest)
        self._manifest.started = stored.started
        checkpoint = Checkpoint.load(self.folder / files.CHECKPOINT)
        self._stored = checkpoint.states
        with files.reading(self.folder / files.CHECKPOINT):
            self._detector.restore(self._stored.pop("detector"))
        self._counted = counted_frames(
            self.folder / files.JOURNAL, checkpoint.progress.journal_size
        )
        self._plan.save(self.folder / files.PLAN)  # Known parts may have been added since.
        self._open(checkpoint.progress)
        self._progress.resumes += 1
        self._journal.add("resumed", None)

    def _open(self, progress: Progress) -> None:
        self._progress = progress
        self._journal = Journal(self.folder / files.JOURNAL, progress.journal_size)
        self._album = Album(self.folder / files.FRAMES, progress.kept_frames)

    def _end(self, reason: str, complete: bool) -> None:
        try:
            self._manifest.reason, self._manifest.complete = reason, complete
            files.write_manifest(self.folder, self._manifest)
        finally:
            self._unlock()

    def _unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _count(self, frame: Frame, result: FrameResult, digest: str) -> None:
        progress = self._progress
        if result.used:
            progress.used += 1
        elif np.mean(frame.depth[::8, ::8] > 0) < 0.05:
            progress.empty += 1
        else:
            progress.misfit += 1
        stamp = float(frame.stamp)
        progress.last_stamp = stamp if self.last_stamp is None else max(stamp, self.last_stamp)
        position = result.map_from_camera[:2, 3]
        region = int(self._plan.grid.region_at(position))
        place = self._moved("view", *position)
        self._journal.add("frame", {"digest": digest, "region": region, "at": place})
        if not progress.steps and progress.frames >= self._next_sample:
            self._journal.add("sample", self._sample(region, stamp))
            self._next_sample = progress.frames * 1.04

    def _moved(self, track: str, x: float, y: float) -> tuple[float, float] | None:
        """The place to the millimetre, if it is far enough from the last one on `track`."""
        if track in self._last and math.dist((x, y), self._last[track]) < _PATH_SPACING:
            return None
        self._last[track] = round(float(x), 3), round(float(y), 3)
        return self._last[track]

    def _sample(self, region: int, time: float) -> dict[str, Any]:
        cloud, regions = self._plan.cloud, len(self._plan.graph.names)
        entropy = cloud.per_region(self.entropy() * cloud.inspectable, regions)
        return {
            "time": float(time),
            "region": int(region),
            "coverage": round(float(self.coverage()), 5),
            "entropy": entropy.round(2).tolist(),
        }

    def _save_if_due(self) -> None:
        if time.monotonic() >= self._save_after:
            self.save()


def _digest(frame: Frame) -> str:
    """Stamps alone will not do: they start again when a simulated robot's clock does."""
    content = np.float64(frame.stamp).tobytes() + frame.depth[::8, ::8].tobytes()
    return hashlib.blake2b(content, digest_size=8).hexdigest()
