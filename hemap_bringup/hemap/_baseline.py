"""`hemap.baseline`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hemap._detect import detect
from hemap_common.errors import InputError
from hemap_estimation.run import Run, site_links
from hemap_estimation.run.baseline import accepting, make_baseline, without
from hemap_estimation.run.photos.excused import taken_in
from hemap_estimation.run.review.entries import author_or_user
from hemap_estimation.run.store import folder as files
from hemap_site import store
from hemap_site.exclusions.assets import asset_folder, asset_key
from hemap_site.exclusions.baseline import Baseline, pop_baseline, push_baseline
from hemap_site.exclusions.excused import select

_log = logging.getLogger(__name__)


def baseline(
    site: Path | str,
    source: Run | Path | str | None = None,
    *,
    asset: str | None = None,
    adopt: bool = False,
    accept: Sequence[str] = (),
    reject: Sequence[str] = (),
    undo: bool = False,
    by: str | None = None,
    settings: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Baseline | None:
    """Teach a site how a tank looks and is built when it is clean, or review what it learnt.

    Each change is a new baseline on top of the earlier ones.

    Args:
        site: The site's folder.
        source: A recording of the clean space, or a run in which every finding is marked.
        asset: The tank. By default that of the run, or else none.
        adopt: Give `asset` the known parts and the baseline of the runs that name no tank.
        accept: The labels of the baseline's objects that belong in the space, or "all".
        reject: The labels of those to throw out, so that later runs raise them.
        undo: Go back to the baseline before, or to none.
        by: Who accepts. By default the user's login name.
        settings, reading: For a recording, the keywords of `detect`.

    Returns:
        The tank's baseline now, with its `objects`; None if it has none.

    Raises:
        InputError: The source cannot be a baseline of this tank, or there is no such object.
    """
    folder, source = Path(site), source.folder if isinstance(source, Run) else source
    if (undo or adopt) and (source or accept or reject or (undo and adopt)):
        raise InputError(f"Give --{'undo' if undo else 'adopt'} by itself, or with --asset.")
    if source and (accept or reject):
        raise InputError("Make the baseline first, and look at its objects. Then accept them.")
    asset = _tank_of(source, asset)
    if undo:
        with store.editing(folder):
            undone = pop_baseline(asset_folder(folder, asset))
        _log.info("Undone. That baseline is kept as %s.", undone)
    elif adopt:
        _adopt(folder, asset)
    elif source and (Path(source) / files.MANIFEST).is_file():
        site_links.save_baseline(Path(source), folder, asset)
    elif source:
        _from_recording(folder, asset, Path(source), settings or {}, reading)
    elif accept or reject:
        _review(folder, asset, accept, reject, author_or_user(by))
    present = store.load_site(folder, asset).baseline
    return present and replace(present, objects=taken_in(present), asset=asset)


def _tank_of(source: Path | str | None, asset: str | None) -> str:
    """`asset`, or else the tank of the run in `source`, or else the empty name."""
    if not asset and source and (Path(source) / files.MANIFEST).is_file():
        return files.read_manifest(Path(source)).asset
    return asset or ""


def _adopt(folder: Path, asset: str) -> None:
    if not asset_key(asset):
        raise InputError("Say with --asset which tank is to adopt them.")
    with store.editing(folder):
        unnamed = store.load_site(folder)
        for part in unnamed.known_parts:
            shape = unnamed.known_shapes.get(part)
            store.add_known_part(folder, part.name, part.position, part.size, shape, asset)
        if unnamed.baseline:
            push_baseline(asset_folder(folder, asset), unnamed.baseline)
    _log.info("Known parts that '%s' has adopted: %d.", asset, len(unnamed.known_parts))


def _from_recording(
    folder: Path,
    asset: str,
    recording: Path,
    settings: Mapping[str, Any],
    reading: Mapping[str, Any],
) -> None:
    site = replace(store.load_site(folder, asset), baseline=None)
    settings = {**settings, "detector.known_clean": True}
    with TemporaryDirectory() as scratch:
        run = detect(site, recording, scratch, settings=settings, **reading)
        push_baseline(asset_folder(folder, asset), make_baseline(site, run, reviewed=False))


def _review(
    folder: Path, asset: str, accept: Sequence[str], reject: Sequence[str], author: str
) -> None:
    with store.editing(folder):
        site, own = store.load_site(folder, asset), asset_folder(folder, asset)
        if site.baseline is None:
            raise InputError(f"{own} has no baseline. Make one from a recording or a run.")
        objects = {one.label: one for one in taken_in(site.baseline)}
        accepted, rejected = (select(objects, own, "excused object") for own in (accept, reject))
        push_baseline(own, without(accepting(site.baseline, accepted, author), rejected, site))
