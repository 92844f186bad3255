"""`hemap.decide`, `hemap.verify` and `hemap.fleet`."""

from collections.abc import Iterable
from pathlib import Path

from hemap_bringup.report.fleet import Fleet, write_fleet
from hemap_bringup.report.verification import Verification, verify_page, verify_run
from hemap_estimation.run import Run, decision, read_run
from hemap_estimation.run.store.folder import editing


def decide(run: Run | Path | str) -> decision.Decision:
    """Say whether the tank of a run, or of its folder, may be closed.

    Returns:
        The decision: `ready`, its `headline`, and the `open_items` that stand in the way.

    Raises:
        InputError: The folder holds no run, or a damaged one.
    """
    return decision.decide(as_run(run))


def verify(subject: Run | Path | str, run: Run | Path | str | None = None) -> Verification:
    """Check that a run, or a saved page, is signed and has not changed since.

    Args:
        subject: A run, its folder, or a page. A run is read anew from its folder.
        run: For a page, the run with which it must still agree.

    Returns:
        The result: `valid`, the `signers`, the `faults`, the `decision` and the run's `digest`.

    Raises:
        InputError: `subject` is neither a run nor a report, or is damaged.
    """
    path = subject.folder if isinstance(subject, Run) else Path(subject)
    if not path.is_dir():
        return verify_page(path, as_run(run) if run else None)
    with editing(path):
        return verify_run(read_run(path))


def fleet(runs: Iterable[Run | Path | str], out: Path | str = ".") -> Fleet:
    """Write `fleet.html` and `fleet.csv`, with each tank's decision, date and open items.

    Args:
        runs: Runs, or their folders. Of several runs of one tank, the newest decides.
        out: The folder for the two files.

    Returns:
        The fleet: its `tanks`, whether all are `ready`, and the paths `page` and `table`.

    Raises:
        InputError: A folder holds no run, or a damaged one; or there is no run at all.
    """
    return write_fleet(map(as_run, runs), Path(out))


def as_run(run: Run | Path | str) -> Run:
    """The run itself, or the one in that folder."""
    return run if isinstance(run, Run) else read_run(run)
