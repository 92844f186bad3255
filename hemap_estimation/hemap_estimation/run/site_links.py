"""What a run's marks have changed in sites, so that a corrected mark corrects the site too."""

import json
import logging
from collections.abc import Sequence
from datetime import datetime
from itertools import product
from pathlib import Path

from hemap_common.errors import InputError
from hemap_common.files.folders import write_atomically
from hemap_estimation.run.baseline import accepting, check_site, make_baseline, without
from hemap_estimation.run.photos.excused import taken_in
from hemap_estimation.run.reader import Run, read_run
from hemap_estimation.run.review.entries import Mark
from hemap_estimation.run.review.marks import DEBRIS, concerned
from hemap_estimation.run.shapes import own_shape
from hemap_estimation.run.store import folder as files
from hemap_site import store
from hemap_site.exclusions.assets import asset_folder
from hemap_site.exclusions.baseline import push_baseline
from hemap_site.exclusions.boxes import SAME_BOX, Box, box_change, box_gap
from hemap_site.site import Site

_log = logging.getLogger(__name__)
_UNREACHED = "A site that has it goes on hiding it, until you repeat this with --site SITE."


def linked_sites(run: Run) -> list[Path]:
    """The folders of the sites to which `run` has given known parts or a baseline."""
    path = run.folder / files.SITES
    with files.reading(path):
        return list(map(Path, json.loads(path.read_bytes()))) if path.exists() else []


def refuse_other_site(run: Run, folder: Path) -> None:
    """Raises `InputError` unless `folder` holds the site of `run`."""
    check_site(store.load_site(folder, run.manifest.asset), run)


def link_site(run: Run, folder: Path) -> None:
    """Note that `run` is about to change the site in `folder`. Call it under `folder.editing`.

    Raises:
        InputError: That is not the run's site.
    """
    refuse_other_site(run, folder)
    folders = dict.fromkeys([*linked_sites(run), folder.resolve()])
    write_atomically(run.folder / files.SITES, json.dumps(list(map(str, folders))).encode())


def save_baseline(run_folder: Path, folder: Path, asset: str) -> None:
    """Make a reviewed run the baseline of the tank `asset`, in the site in `folder`.

    Raises:
        InputError: The run is of another site or tank, or cannot be a baseline.
    """
    with files.editing(run_folder), store.editing(folder):
        run = read_run(run_folder)
        made = make_baseline(store.load_site(folder, asset), run)
        link_site(run, folder)
        push_baseline(asset_folder(folder, asset), made)


def save_known_parts(run: Run, folder: Path) -> list[str]:
    """Save the findings that are marked known with a site. Returns a sentence for each change."""
    news = []
    with store.editing(folder):
        site = store.load_site(folder, run.manifest.asset)
        for finding in run.findings:
            if not (finding.mark and finding.mark.kind == "known"):
                continue
            shape = own_shape(finding, run, site)
            saved = next((p for p in site.known_parts if box_change(p, finding) < SAME_BOX), None)
            if saved in site.known_shapes or (saved and len(shape) == 0):
                continue
            name = finding.mark.note or f"finding {finding.number} of {run.folder.resolve().name}"
            name, box = (saved.name, saved) if saved else (name, finding)
            store.add_known_part(
                folder, name, list(box.position), list(box.size), shape, site.asset
            )
            news.append(f"Saved '{name}' with {asset_folder(folder, site.asset)}.")
    return news


def save_acceptances(run: Run, folder: Path, author: str) -> list[str]:
    """Accept in a site's baseline what the run's review accepts. Returns a sentence if it did."""
    with store.editing(folder):
        baseline = store.load_site(folder, run.manifest.asset).baseline
        accepted = [own for own in run.excused.objects if run.accepted_by(own)]
        new = [
            own
            for own in (taken_in(baseline) if baseline else ())
            if not own.accepted and any(box_change(own, box) < SAME_BOX for box in accepted)
        ]
        if not (baseline and new):
            return []
        push_baseline(asset_folder(folder, run.manifest.asset), accepting(baseline, new, author))
    return [f"Accepted {', '.join(own.label for own in new)} in the baseline of {folder}."]


def correct_sites(before: Run, after: Run) -> list[str]:
    """Take out of the linked sites what the review no longer calls known, or false.

    `before` and `after` are one run with and without its new entries. Returns a sentence for each
    change. A site that cannot be reached is warned of.
    """
    known = {f.number for f in after.findings if f.state == "known"}
    withdrawn: list[Box] = [f for f in after.findings if f.state in DEBRIS]
    withdrawn += [
        mark
        for mark in after.review.of_type(Mark)
        if mark.kind == "known"
        and any(after.findings[i].number not in known for i in concerned(mark, after.findings))
    ]
    news, sites = [], linked_sites(after)
    # The run may have changed the site before its tank was named.
    linked = product(sites, dict.fromkeys([after.manifest.asset, ""]))
    for folder, asset in (
        linked if withdrawn or not all(f.dismissed for f in after.findings) else []
    ):
        try:
            with store.editing(folder):
                site = store.load_site(folder, asset)
                news += _correct_parts(folder, site, withdrawn)
                news += _correct_baseline(folder, site, after)
        except InputError as error:
            _log.warning("%s %s", error, _UNREACHED)
    was_known = {f.number for f in before.findings if f.state == "known"}
    if was_known - known and not sites:
        _log.warning("A finding is no longer known. %s", _UNREACHED)
    return news


def _correct_parts(folder: Path, site: Site, withdrawn: Sequence[Box]) -> list[str]:
    parts = [p for p in site.known_parts if any(box_change(p, box) < SAME_BOX for box in withdrawn)]
    for part in parts:
        store.remove_known_part(folder, part, site.asset)
    return [f"Took '{part.name}' out of {folder}." for part in parts]


def _correct_baseline(folder: Path, site: Site, run: Run) -> list[str]:
    """An older baseline did not hide the run's findings. A newer one may have its own reasons."""
    if site.baseline is None or _time(site.baseline.made) < _time(run.manifest.started):
        return []
    its_own, objects = site.baseline.made == run.manifest.started, taken_in(site.baseline)
    disputed = (f for f in run.findings if not f.dismissed and (its_own or f.mark))
    hidden = [f for f in disputed if any(box_gap(f, own) == 0 for own in objects)]
    if hidden:
        push_baseline(asset_folder(folder, site.asset), without(site.baseline, hidden, site))
    return [f"Took finding {f.number} out of the baseline of {folder}." for f in hidden]


def _time(text: str) -> float:
    return datetime.fromisoformat(text).timestamp() if text else 0.0
