"""The review log in a report's page, as it is written and as the inspector saves it."""

import hashlib
import logging
import re
from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, TypeAdapter, ValidationError

from hemap_common.errors import InputError
from hemap_estimation.run import Run
from hemap_estimation.run.migrations.review import EarlierPage
from hemap_estimation.run.review.entries import Entry, Signature

_log = logging.getLogger(__name__)
CHECKSUM = "<!-- sha256 {} -->"
"""A page's last line. It is of all the text before it."""


class PageRecord(BaseModel):
    run: str
    """The run's identity."""
    evidence: str
    """The run's digest when the page was written."""
    log: tuple[Entry, ...]
    added: tuple[Entry, ...] = ()
    """The entries that were made in the page."""


class Page(NamedTuple):
    record: PageRecord | EarlierPage
    intact: bool
    """Whether it is just as it was written or saved."""
    headline: str


_RECORD: TypeAdapter[PageRecord | EarlierPage] = TypeAdapter(PageRecord | EarlierPage)


def record_of(run: Run) -> PageRecord:
    review = run.review
    return PageRecord(run=run.manifest.identity, evidence=review.evidence, log=review.entries)


def with_checksum(html: str) -> bytes:
    """The file of a page. Its line ends are plain, so that a copy with others can be checked."""
    data = re.sub(r"\r\n?", "\n", html).encode(errors="replace")
    return data + CHECKSUM.format(hashlib.sha256(data).hexdigest()).encode()


def open_page(path: Path) -> Page:
    """Read a report, or a copy that its Save button wrote.

    Raises:
        InputError: The file is neither.
    """
    finder = _RecordFinder()
    try:
        finder.feed(text := path.read_text(encoding="utf-8-sig"))
        record = _RECORD.validate_json(finder.texts["record"])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except (ValidationError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} holds no marks. Give the file that the report's Save button wrote."
        ) from error
    body = text.rpartition(CHECKSUM.partition("{")[0])[0]
    return Page(record, with_checksum(body).decode() == text.rstrip(), finder.texts["headline"])


def read_page(path: Path, run: Run, author: str) -> list[Entry]:
    """The entries in a saved page. Those with no author get its signer's name, or else `author`.

    Raises:
        InputError: The file is not a page of `run`.
    """
    record, intact, _ = open_page(path)
    if isinstance(record, EarlierPage) and _is_of(record, run):
        return record.entries(run)
    if isinstance(record, EarlierPage) or record.run != run.manifest.identity:
        cause = f", or {run.folder} has gone on since" * isinstance(record, EarlierPage)
        raise InputError(
            f"{path} is the report of another run{cause}. Mark the findings in the page that "
            f"`hemap report {run.folder}` writes."
        )
    signatures = [own for own in record.added if isinstance(own, Signature) and own.inspector]
    signers = [own.inspector for own in signatures if own.role == "inspector"]
    author = signers[-1] if signers else author
    if signatures and not intact:
        _log.warning("%s was changed after it was saved, so its signatures are void.", path)
    added = [entry.model_copy(update={"author": entry.author or author}) for entry in record.added]
    void = {} if intact else {"digest": "void"}
    added = [e.model_copy(update=void) if isinstance(e, Signature) else e for e in added]
    return [*record.log, *added]


def _is_of(page: EarlierPage, run: Run) -> bool:
    return page.run == f"{run.manifest.identity} {run.progress.frames}"


class _RecordFinder(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.texts = {"record": "", "headline": ""}
        """Of the elements with these ids."""
        self._inside: str | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._inside = dict(attrs).get("id")

    def handle_endtag(self, tag: str) -> None:
        self._inside = None

    def handle_data(self, data: str) -> None:
        if self._inside in self.texts:
            self.texts[self._inside] += data
