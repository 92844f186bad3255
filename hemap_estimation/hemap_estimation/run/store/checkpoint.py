"""Everything that changes during a run, in one file that is replaced atomically.

The belief and the record of which frames went into it must change together: otherwise a kill
between the two would lose evidence or count it twice.
"""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, NonNegativeInt

from hemap_common.arrays import State, pack_record, unpack_record
from hemap_estimation.results import Belief, Finding, FlatBelief
from hemap_estimation.run.migrations.checkpoint import upgraded_checkpoint
from hemap_estimation.run.store.folder import read_arrays, reading, write_arrays

_MOST_MISFITS = 0.3
"""Of a run's frames. Nearly all fit the right site, but any floor and wall fit some of another."""
_TAG_IN_PLACE = 0.2
"""Metres. The next bay is several times as far."""


class TagFit(NamedTuple):
    """How well a tag's sightings agree with the estimated poses."""

    residual: float
    """RMS over its corners, in pixels."""
    sightings: int
    shift: float | None
    """Metres from where the site lists it; None for a tag that is not listed."""


class LookAlike(NamedTuple):
    """A place where the run may have been, for all that its depth readings tell."""

    given: tuple[float, float, float]
    """Where the run believes that the camera began, in metres."""
    position: tuple[float, float, float]
    """Where it would then have begun."""
    turn: int
    """Degrees anticlockwise, from 0 to 359."""

    @property
    def turned(self) -> bool:
        return 5 < self.turn < 355


class Progress(BaseModel):
    """The counts and notes of a run so far."""

    used: NonNegativeInt = 0
    misfit: NonNegativeInt = 0
    """Frames that did not fit the model."""
    empty: NonNegativeInt = 0
    """Frames with hardly a reading."""
    skipped: dict[str, int] = {}
    """Frames that never reached the detector, by the reason."""
    thinned: dict[str, int] = {}
    """Sound frames that were left out on purpose, by the reason."""
    inputs: dict[str, str] = {}
    """The topics, calibration and poses that were used, by what each served as."""
    look_alikes: list[LookAlike] = []
    """Sought when the run ends, unless a tag has fixed its place."""
    first_stamp: float | None = None
    last_stamp: float | None = None
    steps: NonNegativeInt = 0
    resumes: NonNegativeInt = 0
    tags: dict[int, TagFit] = {}
    blocked: list[tuple[int, int]] = []
    warnings: list[str] = []
    kept_frames: list[int] = []
    journal_size: NonNegativeInt = 0
    """The bytes of the journal that this checkpoint vouches for."""

    @property
    def frames(self) -> int:
        """How many the detector was given."""
        return self.used + self.misfit + self.empty

    @property
    def tagged(self) -> bool:
        """Whether a listed tag was seen at its place, which no other place can then pass for."""
        shifts = (tag.shift for tag in self.tags.values() if tag.sightings)
        return any(shift is not None and shift < _TAG_IN_PLACE for shift in shifts)

    @property
    def fault(self) -> str:
        """Why the frames support no conclusion; empty if they do."""
        if self.misfit > _MOST_MISFITS * (self.misfit + self.used):
            return (
                f"{self.misfit} of {self.misfit + self.used} frames do not fit the model. Check "
                "that they are of this site, that the poses are those of the camera's optical "
                "frame in the site's frame, and that the depth scale and intrinsics are right."
            )
        if self.used == 0:
            return "No frame could be used. Check that the camera gives depth images with poses."
        return ""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    progress: Progress
    belief: Belief
    states: dict[str, State]
    """Of the detector, and of each stage that was attached to the run."""
    digest: str = ""
    """Of the progress and the belief as they were loaded."""

    def save(self, path: Path) -> None:
        belief = self.belief
        findings = [(*f.position, *f.size, f.confidence) for f in belief.findings]
        arrays = {
            "progress": np.frombuffer(self.progress.model_dump_json().encode(), np.uint8),
            "findings": np.reshape(findings, (-1, 7)),
            "probability": belief.probability.astype(np.float32),
            "clearance": belief.clearance,
            "cleared": belief.cleared,
            "cleared_size": np.array(belief.cleared_size),
            "hanging_size": np.array(belief.hanging_size),
            "coverage": np.array(belief.coverage),
            "viewpoints": np.array([finding.viewpoints for finding in belief.findings], np.int64),
            "by_colour": np.array([finding.by_colour for finding in belief.findings], bool),
        }
        arrays["caveats"] = pack_record(belief.caveats)
        if belief.no_depth is not None:
            arrays["no_depth"] = belief.no_depth
        if flat := belief.flat:
            arrays["flat_cleared"], arrays["flat_searched"] = flat.cleared, flat.searched
            arrays["flat"] = pack_record(
                [flat.size, flat.contrast, flat.used, flat.poor, flat.baseline]
            )
        for stage, state in self.states.items():
            arrays |= {f"{stage}/{name}": array for name, array in state.items()}
        write_arrays(path, arrays, compress=False)

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        with reading(path):
            stored, digest = read_arrays(path), hashlib.sha256()
            states: dict[str, State] = {}
            for key, array in stored.items():
                stage, slash, name = key.partition("/")
                if slash:
                    states.setdefault(stage, {})[name] = array
                else:
                    digest.update(array.tobytes())
            stored = upgraded_checkpoint(stored)
            rows, counts = stored["findings"], stored["viewpoints"]
            by_colour = stored["by_colour"].tolist()
            flat = None
            if "flat" in stored:
                record = unpack_record(stored["flat"])
                flat = FlatBelief(stored["flat_cleared"], stored["flat_searched"], *record)
            belief = Belief(
                [
                    Finding(
                        row[:3], row[3:6], float(row[6]), viewpoints=int(count), by_colour=colour
                    )
                    for row, count, colour in zip(rows, counts, by_colour, strict=True)
                ],
                stored["probability"],
                stored["clearance"],
                stored["cleared"],
                float(stored["cleared_size"]),
                float(stored["hanging_size"]),
                float(stored["coverage"]),
                stored.get("no_depth"),
                flat,
                caveats=tuple(unpack_record(stored["caveats"])),
            )
            progress = Progress.model_validate_json(stored["progress"].tobytes())
            return cls(progress, belief, states, digest.hexdigest()[:32])
