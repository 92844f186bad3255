"""A detector that keeps its run on disk as it goes.

The writer decides when a checkpoint is due and what goes into it. A `RunLock` holds the folder, a
`Logbook` the counts and the history, and a `PhotoStore` the frames that may become photos.
"""

import math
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
from hemap_estimation.observations import View
from hemap_estimation.results import Belief, FrameResult
from hemap_estimation.run.export import export_run, keep_ids
from hemap_estimation.run.migrations.colour import upgraded_colour
from hemap_estimation.run.migrations.detector import upgraded_detector
from hemap_estimation.run.photos import excused, ledges
from hemap_estimation.run.photos.photo_store import PhotoStore
from hemap_estimation.run.reader import read_run
from hemap_estimation.run.store import folder as files
from hemap_estimation.run.store import measured
from hemap_estimation.run.store.checkpoint import Checkpoint, Progress, TagFit
from hemap_estimation.run.store.lock import RunLock
from hemap_estimation.run.store.log_file import write_log
from hemap_estimation.run.store.logbook import Logbook
from hemap_estimation.run.store.origin import new_manifest, refuse_other_asset
from hemap_estimation.run.store.plan import Plan
from hemap_estimation.run.visits import adding
from hemap_estimation.run.visits.pooling import PoolingDetector
from hemap_estimation.run.visits.visit import Visit
from hemap_estimation.settings import EstimationSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

if TYPE_CHECKING:
    from hemap_estimation.detector import Detector

_SAVE_PERIOD = 1.0
"""Seconds between checkpoints, at least."""
_SAVE_SHARE = 0.05
"""Of the time, at most. On a large site or a slow disk, checkpoints come less often."""


class _Stateful(Protocol):
    def state(self) -> State: ...
    def restore(self, state: State) -> None: ...


class RunWriter:
    """Stands in for `detector`. Use it as a context manager, from one thread at a time.

    `source` says where the frames come from, in values that JSON can hold. With `resume`, the
    belief is restored, and the site, the settings and the source must be those of the stored run.
    With `force`, an earlier run in `folder` is replaced. With `add`, the frames are a further visit
    of the run in `folder`; several such writers may work at once.
    """

    def __init__(
        self,
        folder: Path | str,
        site: Site,
        cloud: ReferenceCloud,
        detector: "Detector",
        settings: EstimationSettings,
        source: Mapping[str, Any] | None = None,
        resume: bool = False,
        force: bool = False,
        add: bool = False,
    ) -> None:
        self.run_folder = self.folder = Path(folder)
        """`folder` becomes that of the visit, which for the first is the run's."""
        self._plan, self._detector = Plan.of(site, cloud), detector
        self._ledges = ledges.LedgePhotos(self._plan, site.surface)
        self._surface, self._measured = site.surface, measured.MeasuredSurface()
        self._excused = excused.ExcusedPhotos(site)
        self._attached: dict[str, _Stateful] = {}
        self._stored: dict[str, State] = {}
        self._torn, self._save_after = False, 0.0
        given = new_manifest(site, settings, source or {})
        with files.editing(self.run_folder):
            earlier, resume = self._choose_visit(given, resume, force, add)
            self._lock = RunLock(self.folder, given, resume, force)
        try:
            if earlier and len(earlier[-1].plan.cloud) == len(cloud):
                self._detector = PoolingDetector(detector, earlier, site, cloud, settings)
            if self._lock.resumed:
                self._resume(site, settings)
            else:
                self._begin(site)
            self.attach(ledges.STAGE, self._ledges)
            self.attach(measured.STAGE, self._measured)
            self.attach(excused.STAGE, self._excused)
            self.save()
            self._lock.announce()
        except BaseException:
            self._lock.release()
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
        if self._log.counted_before(view.frame):
            return FrameResult(False, 1.0, view.map_from_camera, keep_photo=False)
        # If this is interrupted half way, the belief is not fit to be saved.
        torn, self._torn = self._torn, True
        result = self._detector.update(view)
        self._log.add_frame(view.frame, result)
        self._torn = torn
        if result.used:
            self._ledges.add(self._progress.frames, view, result.map_from_camera)
            for stage in (self._measured, self._excused):
                stage.add(self._progress.frames, view.frame, result.map_from_camera)
        if result.keep_photo:
            self._photos.add(self._progress.frames, view.frame, result.map_from_camera)
            if self._photos.full:
                self._photos.thin(self.belief().findings)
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
        return self._detector.state() | {"run_frames": np.array(self._progress.frames)}

    def restore(self, state: State) -> None:
        """Frames since that state no longer serve as photos, or to tell the place by."""
        self._detector.restore(state)
        for store in (self._photos, self._ledges, self._measured, self._excused):
            store.forget_after(int(state.get("run_frames", self._progress.frames)))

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

    def set_inputs(self, inputs: Mapping[str, str], thinned: Mapping[str, int]) -> None:
        """What served as depth, colour, poses and so on; and sound frames left out, by reason."""
        self._progress.inputs, self._progress.thinned = dict(inputs), dict(thinned)

    def skip(self, reason: str, count: int = 1) -> None:
        self.skipped[reason] = self.skipped.get(reason, 0) + count

    def add_pose(self, pose: Pose2D) -> None:
        """Extend the path. Without this, the path joins the places of the views."""
        self._log.add_position(pose.x, pose.y)

    def end_step(self, region: int, time: float) -> None:
        """Record one step of the mission, which was in `region` and ended at `time` seconds."""
        self._log.add_step(region, time)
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
        self._progress.kept_frames = self._photos.numbers
        self._log.flush()
        Checkpoint(self._progress, self.belief(), states).save(self.folder / files.CHECKPOINT)
        self._photos.sweep()
        self._save_after = began + max(_SAVE_PERIOD, (time.monotonic() - began) / _SAVE_SHARE)

    def finish(self, reason: str, export: bool = True) -> None:
        """End the visit as complete, and `export` the run. Raises `InputError` for unfit frames."""
        self._log.add_ending()
        self._photos.thin(self.belief().findings, final=True)
        if not (self._progress.tagged or self._progress.fault):
            self._progress.look_alikes = self._measured.look_alikes(self._surface)
        self.save()
        self._lock.end(reason, complete=True)
        if export:
            with files.editing(self.run_folder):
                export_run(read_run(self.run_folder))
        if self._progress.fault:
            source = self._lock.manifest.source.get("recording", self.folder)
            raise InputError(f"{source}: {self._progress.fault}")

    def close(self, reason: str) -> None:
        """End the run as incomplete, so that it can be resumed. After `finish` it does nothing."""
        if not self._lock.held:
            return
        try:
            if not self._torn:
                self.save()
        finally:
            self._lock.end(reason, complete=False)

    def _choose_visit(
        self, given: files.Manifest, resume: bool, force: bool, add: bool
    ) -> tuple[list[Visit], bool]:
        """Set `folder`. Returns the valid visits before that one, and whether it was begun."""
        if not files.check_claim(self.run_folder, resume, force, add):
            return [], resume
        run = read_run(self.run_folder)
        refuse_other_asset(self.run_folder, run.manifest, given.asset)
        # An earlier release's marks can only be placed by the findings and areas as they are now.
        if run.review.entries:
            write_log(self.run_folder, run.review)
        if (self.run_folder / files.FINDINGS).exists():
            keep_ids(run)
        visit = adding.begun_visit(run.visits, given, resume)
        if visit is None and not add:
            return [], resume
        if visit and visit.manifest.complete and add:
            raise files.RunCompleteError(
                f"Those frames are visit {visit.number} of {self.run_folder} already."
            )
        if visit is None:
            adding.refuse_stranger(run.visits[0], given, self._plan.cloud)
        self.folder = visit.folder if visit else adding.next_folder(self.run_folder)
        earlier = (own for own in run.visits if visit is None or own.number < visit.number)
        return [own for own in earlier if not own.progress.fault], visit is not None

    def _begin(self, site: Site) -> None:
        files.reset(self.folder)
        (self.folder / files.FRAMES).mkdir(parents=True)
        settings = yaml.dump(self._lock.manifest.settings)
        write_atomically(self.folder / files.SETTINGS, settings.encode())
        self._open(Progress(warnings=site.warnings_for(self._plan.cloud)))

    def _resume(self, site: Site, settings: EstimationSettings) -> None:
        checkpoint = Checkpoint.load(self.folder / files.CHECKPOINT)
        self._stored = checkpoint.states
        with files.reading(self.folder / files.CHECKPOINT):
            given = self._detector.state(), site, self._plan.cloud, settings.detector
            # The ledger holds the detector's state as it was when the place was last confirmed.
            for name in self._stored.keys() & {"detector", "ledger"}:
                state = upgraded_detector(self._stored[name], *given)
                self._stored[name] = upgraded_colour(state, given[0], checkpoint.belief.findings)
            self._detector.restore(self._stored.pop("detector"))
        self._open(checkpoint.progress)
        self._log.resume()

    def _open(self, progress: Progress) -> None:
        # On a resume too, since known parts may have been added.
        self._plan.save(self.folder / files.PLAN)
        self._progress = progress
        self._log = Logbook(self.folder / files.JOURNAL, progress, self._plan, self._detector)
        self._photos = PhotoStore(self.folder / files.FRAMES, progress.kept_frames)

    def _save_if_due(self) -> None:
        if time.monotonic() >= self._save_after:
            self.save()
