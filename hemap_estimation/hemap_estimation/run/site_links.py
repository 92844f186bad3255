"""What a run's marks have changed in sites, so that a corrected mark corrects the site too."""

import json
import logging
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from hemap_common.errors import InputError
from hemap_common.files.folders import write_atomically
from hemap_estimation.run.baseline import accepting, check_site, without
from hemap_estimation.run.photos.excused import taken_in
from hemap_estimation.run.reader import Run
from hemap_estimation.run.review.entries import Mark
from hemap_estimation.run.review.marks import concerned
from hemap_estimation.run.shapes import own_shape
from hemap_estimation.run.store import folder as files
from hemap_site import store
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


def link_site(run: Run, folder: Path) -> None:
    """Note that `run` is about to change the site in `folder`. Call it under `folder.editing`.

    Raises:
        InputError: That is not the run's site.
    """
    check_site(store.load_site(folder), run)
    folders = dict.fromkeys([*linked_sites(run), folder.resolve()])
    write_atomically(run.folder / files.SITES, json.dumps(list(map(str, folders))).encode())


def save_known_parts(run: Run, folder: Path) -> list[str]:
    """Save the findings that are marked known with a site. Returns a sentence for each change."""
    news, state = [], run.stored_state()
    with store.editing(folder):
        site = store.load_site(folder)
        for finding in run.findings:
            if not (finding.mark and finding.mark.kind == "known"):
                continue
            shape = own_shape(finding, run, state, site)
            saved = next((p for p in site.known_parts if box_change(p, finding) < SAME_BOX), None)
            if saved in site.known_shapes or (saved and len(shape) == 0):
                continue
            name = finding.mark.note or f"finding {finding.number} of {run.folder.resolve().name}"
            name, box = (saved.name, saved) if saved else (name, finding)
            store.add_known_part(folder, name, list(box.position), list(box.size), shape)
            news.append(f"Saved '{name}' with {folder}.")
    return news


def save_acceptances(run: Run, folder: Path, author: str) -> list[str]:
    """Accept in a site's baseline what the run's review accepts. Returns a sentence if it did."""
    with store.editing(folder):
        baseline = store.load_site(folder).baseline
        accepted = [own for own in run.excused.objects if run.accepted_by(own)]
        new = [
            own
            for own in (taken_in(baseline) if baseline else ())
            if not own.accepted and any(box_change(own, box) < SAME_BOX for box in accepted)
        ]
        if not (baseline and new):
            return []
        push_baseline(folder, accepting(baseline, new, author))
    return [f"Accepted {', '.join(own.label for own in new)} in the baseline of {folder}."]


def correct_sites(before: Run, after: Run) -> list[str]:
    """Take out of the linked sites what the review no longer calls known, or false.

    `before` and `after` are one run with and without its new entries. Returns a sentence for each
    change. A site that cannot be reached is warned of.
    """
    known = {f.number - 1 for f in after.findings if f.mark and f.mark.kind == "known"}
    withdrawn: list[Box] = [f for f in after.findings if f.mark and f.mark.kind == "debris"]
    withdrawn += [
        mark
        for mark in after.review.of_type(Mark)
        if mark.kind == "known" and set(concerned(mark, after.findings)) - known
    ]
    news, sites = [], linked_sites(after)
    for folder in sites if withdrawn or not all(f.dismissed for f in after.findings) else []:
        try:
            with store.editing(folder):
                site = store.load_site(folder)
                news += _correct_parts(folder, site, withdrawn)
                news += _correct_baseline(folder, site, after)
        except InputError as error:
            _log.warning("%s %s", error, _UNREACHED)
    was_known = {f.number - 1 for f in before.findings if f.mark and f.mark.kind == "known"}
    if was_known - known and not sites:
        _log.warning("A finding is no longer known. %s", _UNREACHED)
    return news


def _correct_parts(folder: Path, site: Site, withdrawn: Sequence[Box]) -> list[str]:
    parts = [p for p in site.known_parts if any(box_change(p, box) < SAME_BOX for box in withdrawn)]
    for part in parts:
        store.remove_known_part(folder, part)
    return [f"Took '{part.name}' out of {folder}." for part in parts]


def _correct_baseline(folder: Path, site: Site, run: Run) -> list[str]:
    """An older baseline did not hide the run's findings. A newer one may have its own reasons."""
    if site.baseline is None or _time(site.baseline.made) < _time(run.manifest.started):
        return []
    its_own, objects = site.baseline.made == run.manifest.started, taken_in(site.baseline)
    disputed = (f for f in run.findings if not f.dismissed and (its_own or f.mark))
    hidden = [f for f in disputed if any(box_gap(f, own) == 0 for own in objects)]
    if hidden:
        push_baseline(folder, without(site.baseline, hidden, site))
    return [f"Took finding {f.number} out of the baseline of {folder}." for f in hidden]


def _time(text: str) -> float:
    return datetime.fromisoformat(text).timestamp() if text else 0.0
