"""Which folder a visit is written to, and whether it may join the run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hemap_common.errors import InputError
from hemap_estimation.run.store import folder as files
from hemap_estimation.run.visits.visit import Visit
from hemap_site.layout.cloud import ReferenceCloud

SHARED_SETTINGS = "detector.evidence", "detector.cleared_size", "detector.hanging_size"
"""They give "cleared" its meaning, so they are the same in all visits of a run."""


def begun_visit(visits: Sequence[Visit], given: files.Manifest, resume: bool) -> Visit | None:
    """The visit that has these frames already or, with `resume`, that was begun from this source.

    One that ended and is not valid does not count, so that it can be tried with other options.
    """
    content = given.source.get("content")
    for visit in visits[::-1]:
        stored = visit.manifest
        if stored.complete and visit.progress.fault:
            continue
        same_frames = content and stored.source.get("content") == content
        if same_frames or (resume and stored.source == given.source):
            return visit
    return None


def unfinished_visit(run_folder: Path, recording: Path | None = None) -> files.Manifest | None:
    """The manifest of the newest visit that can be resumed; with `recording`, of one of that."""
    for folder in reversed(files.visit_folders(run_folder).values()):
        own = files.read_manifest(folder)
        same = recording is None or own.source.get("recording") == str(recording.resolve())
        if own.fingerprint and same and not own.complete:
            return own
    return None


def next_folder(run_folder: Path) -> Path:
    """A folder for a new visit. Lock it under the `folder.editing` in which it was chosen."""
    taken = (path.name for path in (run_folder / files.VISITS).glob("*"))
    number = max([1, *(int(name) for name in taken if name.isdecimal())]) + 1
    return run_folder / files.VISITS / str(number)


def refuse_stranger(first: Visit, given: files.Manifest, cloud: ReferenceCloud) -> None:
    """Raises `InputError` unless a visit that `given` describes fits the run that `first` began."""
    stored, run = first.manifest, first.folder
    if stored.fingerprint != given.fingerprint:
        raise InputError(
            f"{run} is a run of the site '{stored.site}', and the site given now ('{given.site}') "
            "is not the same. Add to it with the site as it was, or start a new run."
        )
    for name in SHARED_SETTINGS:
        if stored.settings.get(name, given.settings[name]) != given.settings[name]:
            raise InputError(
                f"{run} has {name} = {stored.settings[name]}, but now it is "
                f"{given.settings[name]}. All visits of a run need the same."
            )
    shared = min(len(cloud), len(first.plan.cloud))
    if not np.array_equal(cloud.points[:shared], first.plan.cloud.points[:shared]):
        raise InputError(
            f"{run} has another reference cloud. Give this visit the settings `reference` of "
            f"{run / files.SETTINGS}."
        )
