"""`hemap.mark`."""

import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from hemap_bringup.report import write_report
from hemap_bringup.report.saved_page import read_page
from hemap_common.errors import InputError
from hemap_estimation.run import Run, read_run, site_links
from hemap_estimation.run.review.entries import author_or_user
from hemap_estimation.run.reviewer import Reviewer
from hemap_estimation.run.store import folder as files
from hemap_estimation.run.store.log_file import write_log
from hemap_estimation.run.store.origin import refuse_other_asset

_log = logging.getLogger(__name__)


def mark(
    run: Run | Path | str,
    *,
    debris: Iterable[int] = (),
    removed: Iterable[int] = (),
    verified: Iterable[int] = (),
    false: Iterable[int] = (),
    known: Iterable[int] = (),
    unmark: Iterable[int] = (),
    checked: Sequence[str] = (),
    accept: Sequence[str] = (),
    rule_out: Sequence[str] = (),
    lost: Sequence[str] = (),
    not_found: Sequence[str] = (),
    found: Sequence[str] = (),
    asset: str | None = None,
    work_order: str | None = None,
    sign: str | None = None,
    countersign: str | None = None,
    page: Path | str | None = None,
    note: str = "",
    by: str | None = None,
    site: Path | str | None = None,
) -> Run:
    """Add entries to a run's review log, and write its report again. No entry is ever removed.

    Args:
        run: A run, or its folder.
        debris, removed, false, known, unmark: The numbers of the findings that get each mark, or
            none.
        verified: Those of the debris that was removed, and whose place you saw bare yourself.
        checked: The labels of the areas that you checked by hand, or "all".
        accept: The labels of excused objects that belong where they are, or "all".
        rule_out: The labels of doubts that you looked into and that do not apply, or "all".
        lost, not_found, found: The names of tools that are known to be lost, that were searched
            for in vain, and that have turned up.
        asset: The tank's name, for a run that has none.
        work_order: The work order's number.
        sign, countersign: The names of the inspector and of a second person. They sign last.
        page: A copy of the report that its Save button wrote. Its entries are merged in first.
        note: A remark to keep with the marks and the hand checks.
        by: Who makes the entries. By default whoever signs, or else the user's login name.
        site: The folder of the run's site. The findings that are marked known are saved there for
            the run's tank, and so is what is accepted of its baseline.

    Returns:
        The run with its new entries.

    Raises:
        InputError: A number or label is unknown, or the page, the site or the tank is not the
            run's. Nothing has then been changed.
    """
    folder = run.folder if isinstance(run, Run) else Path(run)
    author, known = author_or_user(by or sign or countersign), list(known)
    with files.editing(folder):
        before = read_run(folder)
        if not before.plan:
            raise InputError(f"{folder} was stopped while it was starting. Inspect again first.")
        reviewer = Reviewer(before, author, note)
        if page:
            reviewer.add(read_page(Path(page), before, author))
            if reviewer.run.review == before.review:
                _log.warning(
                    "%s holds nothing new. Entries are in the copy that Save writes.", page
                )
        reviewer.mark(
            debris=debris, removed=removed, verified=verified, false=false, known=known, open=unmark
        )
        reviewer.check(checked)
        reviewer.accept(accept)
        reviewer.rule_out(rule_out)
        reviewer.note_tools(missing=lost, not_found=not_found, found=found)
        reviewer.enter("work_order", work_order)
        if site:
            site_links.refuse_other_site(before, Path(site))
        if asset and _name_tank(before, asset):
            entries, reviewer.run = reviewer.run.review.entries, read_run(folder)
            reviewer.add(entries)
        reviewer.sign("inspector", sign)
        reviewer.sign("second", countersign)
        _store(before, reviewer.run, Path(site) if site else None, author)
        if known and not site:
            _log.warning("Later runs will raise it again, unless you add --site SITE.")
        elif known and not reviewer.run.manifest.asset:
            _log.warning("With no --asset NAME, each later run will ask you to accept it again.")
        write_report(reviewer.run)
    return reviewer.run


def _name_tank(run: Run, asset: str) -> bool:
    """Store that name in `run`, unless it has it already. Returns whether it did."""
    if run.manifest.asset:
        refuse_other_asset(run.folder, run.manifest, asset)
        return False
    lock = files.lock(run.folder)  # A writer would put its own manifest back.
    try:
        write_log(run.folder, run.review)  # An earlier release's signature then becomes void.
        manifest = files.read_manifest(run.folder)
        files.write_manifest(run.folder, manifest.model_copy(update={"asset": asset.strip()}))
    finally:
        os.close(lock)
    return True


def _store(before: Run, after: Run, site: Path | None, author: str) -> None:
    if site:
        site_links.link_site(after, site)
    # In this order, a kill never leaves a site hiding what the log does not call known.
    news = site_links.correct_sites(before, after)
    write_log(after.folder, after.review)
    if site:
        news += site_links.save_known_parts(after, site)
        news += site_links.save_acceptances(after, site, author)
    for sentence in news:
        _log.info("%s", sentence)
