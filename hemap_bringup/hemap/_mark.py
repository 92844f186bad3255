"""`hemap.mark`."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hemap_bringup.report import write_report
from hemap_bringup.report.saved_page import read_page
from hemap_common.errors import InputError
from hemap_estimation.run import Run, read_run, site_links
from hemap_estimation.run.review.entries import Acceptance, Mark, MarkKind, author_or_user
from hemap_estimation.run.store.folder import editing
from hemap_estimation.run.store.log_file import write_log
from hemap_site.exclusions.excused import select

_log = logging.getLogger(__name__)


def mark(
    run: Run | Path | str,
    *,
    debris: Iterable[int] = (),
    false: Iterable[int] = (),
    known: Iterable[int] = (),
    unmark: Iterable[int] = (),
    accept: Sequence[str] = (),
    page: Path | str | None = None,
    note: str = "",
    by: str | None = None,
    site: Path | str | None = None,
) -> Run:
    """Add entries to a run's review log, and write its report again. No entry is ever removed.

    Args:
        run: A run, or its folder.
        debris, false, known, unmark: The numbers of the findings that get each mark, or none.
        accept: The labels of excused objects that belong where they are, or "all".
        page: A copy of the report that its Save button wrote. Its entries are merged in first.
        note: A remark to keep with the marks that are given by number.
        by: Who makes the entries. By default the user's login name.
        site: The folder of the run's site. The findings that are marked known are saved with it,
            and so is what is accepted of its baseline.

    Returns:
        The run with its new marks.

    Raises:
        InputError: A number or label is unknown, or the page or the site is not the run's. Nothing
            has then been changed.
    """
    folder, author = run.folder if isinstance(run, Run) else Path(run), author_or_user(by)
    numbers: dict[MarkKind, Iterable[int]] = {
        "debris": debris,
        "false": false,
        "known": known,
        "open": unmark,
    }
    with editing(folder):
        after = before = read_run(folder)
        if page:
            after = after.with_review(after.review.merged(read_page(Path(page), after, author)))
            if after.review == before.review:
                _log.warning(
                    "%s holds nothing new. Entries are in the copy that Save writes.", page
                )
        marks = list(_marks(after, numbers, note, author))
        after = after.with_review(
            after.review.merged([*marks, *_acceptances(after, accept, author)])
        )
        if site:
            site_links.link_site(after, Path(site))
        # In this order, a kill never leaves a site hiding what the log does not call known.
        news = site_links.correct_sites(before, after)
        write_log(folder, after.review)
        if site:
            news += site_links.save_known_parts(after, Path(site))
            news += site_links.save_acceptances(after, Path(site), author)
        elif any(own.kind == "known" for own in marks):
            _log.warning("Later runs will raise it again, unless you add --site SITE.")
        for sentence in news:
            _log.info("%s", sentence)
        write_report(after)
    return after


def _marks(
    run: Run, numbers: dict[MarkKind, Iterable[int]], note: str, author: str
) -> Iterator[Mark]:
    chosen: dict[int, MarkKind] = {}
    for kind, own in numbers.items():
        for number in own:
            if not 1 <= number <= len(run.findings):
                raise InputError(
                    f"{run.folder} has no finding {number}: it has {len(run.findings)}. "
                    "`hemap report` lists their numbers."
                )
            if chosen.setdefault(number, kind) != kind:
                raise InputError(f"Finding {number} is given two marks. Choose one.")
    for number, kind in chosen.items():
        finding = run.findings[number - 1]
        yield Mark(
            author=author,
            evidence=run.review.evidence,
            replaces=finding.disposition.standing,
            position=finding.position.tolist(),
            size=finding.size.tolist(),
            kind=kind,
            note=note,
        )


def _acceptances(run: Run, labels: Sequence[str], author: str) -> Iterator[Acceptance]:
    for own in select(run.excused.objects, labels):
        if not run.accepted_by(own):
            yield Acceptance(
                author=author,
                evidence=run.review.evidence,
                replaces=tuple(entry.id for entry in run.review.acceptances(own)),
                position=own.position.tolist(),
                size=own.size.tolist(),
            )
