"""`hemap.baseline`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hemap._detect import detect
from hemap_common.errors import InputError
from hemap_estimation.run import Run, read_run, site_links
from hemap_estimation.run.baseline import accepting, make_baseline, without
from hemap_estimation.run.photos.excused import taken_in
from hemap_estimation.run.review.entries import author_or_user
from hemap_estimation.run.store import folder as files
from hemap_site import store
from hemap_site.exclusions.baseline import Baseline, pop_baseline, push_baseline
from hemap_site.exclusions.excused import select

_log = logging.getLogger(__name__)


def baseline(
    site: Path | str,
    source: Run | Path | str | None = None,
    *,
    accept: Sequence[str] = (),
    reject: Sequence[str] = (),
    undo: bool = False,
    by: str | None = None,
    settings: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Baseline | None:
    """Teach a site how its space looks and is built when it is clean, or review what it learnt.

    Each change is a new baseline on top of the earlier ones.

    Args:
        site: The site's folder.
        source: A recording of the clean space, or a run in which every finding is marked.
        accept: The labels of the baseline's objects that belong in the space, or "all".
        reject: The labels of those to throw out, so that later runs raise them.
        undo: Go back to the baseline before, or to none.
        by: Who accepts. By default the user's login name.
        settings, reading: For a recording, the keywords of `detect`.

    Returns:
        The site's baseline now, with its `objects`; None if it has none.

    Raises:
        InputError: The source cannot be a baseline of this site, or there is no such object.
    """
    folder = Path(site)
    if undo and (source or accept or reject):
        raise InputError("Give --undo by itself.")
    if source and (accept or reject):
        raise InputError("Make the baseline first, and look at its objects. Then accept them.")
    if undo:
        with store.editing(folder):
            _log.info("Undone. That baseline is kept as %s.", pop_baseline(folder))
    elif isinstance(source, Run):
        _from_run(folder, source.folder)
    elif source and (Path(source) / files.MANIFEST).is_file():
        _from_run(folder, Path(source))
    elif source:
        _from_recording(folder, Path(source), settings or {}, reading)
    elif accept or reject:
        _review(folder, accept, reject, author_or_user(by))
    present = store.load_site(folder).baseline
    return present and replace(present, objects=taken_in(present))


def _from_run(folder: Path, source: Path) -> None:
    with files.editing(source), store.editing(folder):
        run = read_run(source)
        made = make_baseline(store.load_site(folder), run)
        site_links.link_site(run, folder)
        push_baseline(folder, made)


def _from_recording(
    folder: Path, recording: Path, settings: Mapping[str, Any], reading: Mapping[str, Any]
) -> None:
    site = replace(store.load_site(folder), baseline=None)
    settings = {**settings, "detector.known_clean": True}
    with TemporaryDirectory() as scratch:
        run = detect(site, recording, scratch, settings=settings, **reading)
        push_baseline(folder, make_baseline(site, run, reviewed=False))


def _review(folder: Path, accept: Sequence[str], reject: Sequence[str], author: str) -> None:
    with store.editing(folder):
        site = store.load_site(folder)
        if site.baseline is None:
            raise InputError(f"{folder} has no baseline. Make one from a recording or a run.")
        objects = taken_in(site.baseline)
        accepted, rejected = select(objects, accept), select(objects, reject)
        push_baseline(folder, without(accepting(site.baseline, accepted, author), rejected, site))
