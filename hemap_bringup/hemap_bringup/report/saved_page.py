"""The review log in a report's page, as it is written and as the inspector saves it."""

from html.parser import HTMLParser
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from hemap_common.errors import InputError
from hemap_estimation.run import Run
from hemap_estimation.run.migrations.review import EarlierPage
from hemap_estimation.run.review.entries import Entry, Signature


class PageRecord(BaseModel):
    run: str
    """The run's identity."""
    evidence: str
    """The run's digest when the page was written."""
    log: tuple[Entry, ...]
    added: tuple[Entry, ...] = ()
    """The entries that were made in the page."""


_RECORD: TypeAdapter[PageRecord | EarlierPage] = TypeAdapter(PageRecord | EarlierPage)


def record_of(run: Run) -> PageRecord:
    review = run.review
    return PageRecord(run=run.manifest.identity, evidence=review.evidence, log=review.entries)


def read_page(path: Path, run: Run, author: str) -> list[Entry]:
    """The entries in a saved page. Those with no author get its signer's name, or else `author`.

    Raises:
        InputError: The file is not a page of `run`.
    """
    finder = _RecordFinder()
    try:
        finder.feed(path.read_text(encoding="utf-8"))
        record = _RECORD.validate_json(finder.text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except (ValidationError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} holds no marks. Give the file that the report's Save button wrote."
        ) from error
    if (
        isinstance(record, EarlierPage)
        and record.run == f"{run.manifest.identity} {run.progress.frames}"
    ):
        return record.entries(run)
    if isinstance(record, EarlierPage) or record.run != run.manifest.identity:
        cause = f", or {run.folder} has gone on since" * isinstance(record, EarlierPage)
        raise InputError(
            f"{path} is the report of another run{cause}. Mark the findings in the page that "
            f"`hemap report {run.folder}` writes."
        )
    signers = [e.inspector for e in record.added if isinstance(e, Signature) and e.inspector]
    author = signers[-1] if signers else author
    added = (entry.model_copy(update={"author": entry.author or author}) for entry in record.added)
    return [*record.log, *added]


class _RecordFinder(HTMLParser):
    text, _inside = "", False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._inside = tag == "script" and ("id", "record") in attrs

    def handle_endtag(self, tag: str) -> None:
        self._inside = False

    def handle_data(self, data: str) -> None:
        self.text += data * self._inside
