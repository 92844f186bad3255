"""What a run's marks have changed in sites, so that a corrected mark corrects the site too."""

import json
import logging
from pathlib import Path

from hemap_common.errors import InputError
from hemap_common.files.folders import write_atomically
from hemap_estimation.run import folder as files
from hemap_estimation.run.baseline import check_site
from hemap_estimation.run.entries import Mark
from hemap_estimation.run.marks import concerned
from hemap_estimation.run.reader import Run
from hemap_site import store
from hemap_site.boxes import SAME_BOX, Box, box_change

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
    """Save the findings that are marked known with a site. Returns a sentence for each new one."""
    news = []
    with store.editing(folder):
        parts = store.read_known_parts(folder)
        for finding in run.findings:
            saved = any(box_change(part, finding) < SAME_BOX for part in parts)
            if finding.mark and finding.mark.kind == "known" and not saved:
                name = (
                    finding.mark.note or f"finding {finding.number} of {run.folder.resolve().name}"
                )
                store.add_known_part(folder, name, finding.position.tolist(), finding.size.tolist())
                news.append(f"Saved '{name}' with {folder}.")
    return news


def correct_sites(before: Run, after: Run) -> list[str]:
    """Take out of the linked sites what the review no longer calls known.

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
    for folder in sites if withdrawn else []:
        try:
            with store.editing(folder):
                for part in store.read_known_parts(folder):
                    if any(box_change(part, mark) < SAME_BOX for mark in withdrawn):
                        store.remove_known_part(folder, part)
                        news.append(f"Took '{part.name}' out of {folder}.")
        except InputError as error:
            _log.warning("%s %s", error, _UNREACHED)
    was_known = {f.number - 1 for f in before.findings if f.mark and f.mark.kind == "known"}
    if was_known - known and not sites:
        _log.warning("A finding is no longer known. %s", _UNREACHED)
    return news
