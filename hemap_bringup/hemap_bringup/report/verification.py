"""Checks that a run, or a saved page, is still what was signed."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hemap_bringup.report.saved_page import PageRecord, open_page
from hemap_bringup.report.verdict import signer, void_notice
from hemap_common.files.folders import write_atomically
from hemap_estimation.run import Run
from hemap_estimation.run.decision import decide
from hemap_estimation.run.review.log import Review
from hemap_estimation.run.store import folder as files

_EARLIER = "An earlier release made it, and kept no digest of what was signed."
_EXPORTS = files.LOG, files.FINDINGS, files.TABLE, files.CLOUD, files.MARKS, files.REVIEW


@dataclass(frozen=True)
class Verification:
    decision: str
    """The headline; empty for a page of an earlier release."""
    digest: str
    """The run's, as its report prints it."""
    signers: list[str]
    """Those whose signatures hold, each with its date."""
    faults: list[str]
    """A sentence for each reason why it is not what was signed."""

    @property
    def valid(self) -> bool:
        """Whether it is signed, and nothing has changed since."""
        return not self.faults


def write_checksums(run: Run) -> None:
    """List the run's log, exports, report and pictures, in the format of `sha256sum`."""
    paths = [run.folder / name for name in (*_EXPORTS, files.REPORT)]
    for pattern in (files.MARKED_PHOTOS, files.EXCUSED_PHOTO.format("*")):
        paths += sorted(run.folder.glob(pattern))
    lines = (f"{_sha256(p)}  {p.relative_to(run.folder)}\n" for p in paths if p.exists())
    write_atomically(run.folder / files.CHECKSUMS, "".join(lines).encode())


def verify_run(run: Run) -> Verification:
    """Check its signatures against its state and log, and its files against their checksums."""
    logged = (run.folder / files.LOG).exists() or not run.review.entries
    faults = list(_changed_files(run.folder)) if logged else [_EARLIER]
    return _verification(decide(run).headline, run.review, faults)


def verify_page(path: Path, run: Run | None = None) -> Verification:
    """Check a page against its checksum and, if one is given, against `run` as it is now.

    Raises:
        InputError: The file is no report.
    """
    record, intact, headline = open_page(path)
    if not isinstance(record, PageRecord):
        return Verification("", "", [], [_EARLIER])
    review = Review((), record.evidence).merged([*record.log, *record.added])
    faults = [] if intact else ["The page was changed after it was saved."]
    if run and record.run != run.manifest.identity:
        faults.append(f"It is not a page of {run.folder}.")
    elif run and record.evidence != run.review.evidence:
        faults.append(f"{run.folder} has changed since the page was written.")
    elif run and set(run.review.signable) - set(review.signable):
        faults.append(f"{run.folder} has entries that the page lacks.")
    return _verification(headline, review, faults)


def _verification(decision: str, review: Review, faults: list[str]) -> Verification:
    holding = [own for own in review.signatures() if own.inspector and review.holds(own)]
    faults = faults + list(map(void_notice, review.void_signatures))
    unsigned = ["Nobody has signed it."] * (not holding and not review.void_signatures)
    return Verification(decision, review.evidence, list(map(signer, holding)), faults + unsigned)


def _changed_files(folder: Path) -> Iterator[str]:
    if not (folder / files.CHECKSUMS).is_file():
        yield f"{folder} has no {files.CHECKSUMS}, which `hemap report` writes."
        return
    with files.reading(folder / files.CHECKSUMS):
        rows = [line.split("  ") for line in (folder / files.CHECKSUMS).read_text().splitlines()]
        expected = {folder / name: checksum for checksum, name in rows}
    for path, checksum in expected.items():
        if not path.is_file():
            yield f"{path} is missing."
        elif _sha256(path) != checksum:
            yield f"{path} was changed after the report was written."


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
