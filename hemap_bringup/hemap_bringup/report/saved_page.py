"""The marks and the review in a report's page, as it is written and as the inspector saves it."""

from html.parser import HTMLParser
from pathlib import Path

from pydantic import BaseModel, ValidationError

from hemap_common.errors import InputError
from hemap_estimation.run import Run
from hemap_estimation.run.marks import Mark
from hemap_estimation.run.review import Review, read_review


class PageRecord(BaseModel):
    run: str
    """It tells this run, as it stands, from any other."""
    marks: list[Mark | None]
    """One for each finding, in their order."""
    review: Review


def record_of(run: Run) -> PageRecord:
    manifest, marks = run.manifest, [finding.mark for finding in run.findings]
    name = f"{manifest.fingerprint} {manifest.started} {run.progress.frames}"
    return PageRecord(run=name, marks=marks, review=read_review(run.folder))


def read_page(path: Path, run: Run) -> PageRecord:
    """What the inspector saved. Raises `InputError` unless the page is this run's."""
    finder = _RecordFinder()
    try:
        finder.feed(path.read_text(encoding="utf-8"))
        record = PageRecord.model_validate_json(finder.text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except (ValidationError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} holds no marks. Give the file that the report's Save button wrote."
        ) from error
    if record.run != record_of(run).run or len(record.marks) != len(run.findings):
        raise InputError(
            f"{path} is the report of another run, or {run.folder} has gone on since. Mark the "
            f"findings in the page that `hemap report {run.folder}` writes."
        )
    return record


class _RecordFinder(HTMLParser):
    text, _inside = "", False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._inside = tag == "script" and ("id", "record") in attrs

    def handle_endtag(self, tag: str) -> None:
        self._inside = False

    def handle_data(self, data: str) -> None:
        self.text += data * self._inside
