"""What a run notes beside its belief: the frames that it counted, its path and its steps."""

import hashlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_estimation.observations import Frame
from hemap_estimation.results import FrameResult
from hemap_estimation.run.store.checkpoint import Progress
from hemap_estimation.run.store.journal import Journal, counted_frames
from hemap_estimation.run.store.plan import Plan

if TYPE_CHECKING:
    from hemap_estimation.detector import Detector

_PATH_SPACING = 0.05
"""Metres between the points of a stored path."""
_SPARSE = np.s_[::8, ::8]
"""The pixels that stand for a whole frame."""
_EMPTY = 0.05
"""The share of pixels with a reading, below which an unused frame is empty and not a misfit."""
_SAMPLE_GROWTH = 1.04
"""A run with no steps is sampled each time that its frames have grown by this factor."""


class Logbook:
    """Keeps `progress` and the journal at `path` in step. It only reads `detector`."""

    def __init__(self, path: Path, progress: Progress, plan: Plan, detector: "Detector") -> None:
        self.progress = progress
        self._path, self._plan, self._detector = path, plan, detector
        self._journal = Journal(path, progress.journal_size)
        self._counted: set[str] = set()
        self._last: dict[str, tuple[float, float]] = {}
        self._next_sample = 0.0

    def resume(self) -> None:
        """Read which frames the stored belief holds, and note the break."""
        self._counted = counted_frames(self._path, self.progress.journal_size)
        self.progress.resumes += 1
        self._journal.add("resumed", None)

    def counted_before(self, frame: Frame) -> bool:
        """Whether `frame` went into the belief before the run was resumed."""
        return bool(self._counted) and frame_digest(frame) in self._counted

    def add_frame(self, frame: Frame, result: FrameResult) -> None:
        progress = self.progress
        if result.used:
            progress.used += 1
        elif np.mean(frame.depth[_SPARSE] > 0) < _EMPTY:
            progress.empty += 1
        else:
            progress.misfit += 1
        stamp, last = float(frame.stamp), progress.last_stamp
        progress.last_stamp = stamp if last is None else max(stamp, last)
        if last is None:
            progress.first_stamp = stamp
        position = result.map_from_camera[:2, 3]
        region = int(self._plan.region_at(result.map_from_camera[:3, 3]))
        place = self._moved("view", *position)
        self._journal.add("frame", {"digest": frame_digest(frame), "region": region, "at": place})
        if not progress.steps and progress.frames >= self._next_sample:
            self._journal.add("sample", self._sample(region, stamp))
            self._next_sample = progress.frames * _SAMPLE_GROWTH

    def add_position(self, x: float, y: float) -> None:
        if place := self._moved("pose", x, y):
            self._journal.add("pose", place)

    def add_step(self, region: int, time: float) -> None:
        self._journal.add("step", self._sample(region, time))
        self.progress.steps += 1

    def add_ending(self) -> None:
        if self.progress.frames:
            self._journal.add("sample", self._sample(0, self.progress.last_stamp or 0.0))

    def flush(self) -> None:
        """Write the journal, so that a checkpoint of `progress` can vouch for it."""
        self.progress.journal_size = self._journal.flush()

    def _moved(self, track: str, x: float, y: float) -> tuple[float, float] | None:
        """The place to the millimetre, if it is far enough from the last one on `track`."""
        if track in self._last and math.dist((x, y), self._last[track]) < _PATH_SPACING:
            return None
        self._last[track] = round(float(x), 3), round(float(y), 3)
        return self._last[track]

    def _sample(self, region: int, time: float) -> dict[str, Any]:
        cloud, regions = self._plan.cloud, len(self._plan.graph.names)
        entropy = cloud.per_region(self._detector.entropy() * cloud.inspectable, regions)
        return {
            "time": float(time),
            "region": int(region),
            "coverage": round(float(self._detector.coverage()), 5),
            "entropy": entropy.round(2).tolist(),
        }


def frame_digest(frame: Frame) -> str:
    """It tells frames apart. Stamps do not: they start again with a simulated robot's clock."""
    content = np.float64(frame.stamp).tobytes() + frame.depth[_SPARSE].tobytes()
    return hashlib.blake2b(content, digest_size=8).hexdigest()
