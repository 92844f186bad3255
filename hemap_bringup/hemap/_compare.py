"""`hemap.compare`."""

from pathlib import Path

from hemap._record import as_run
from hemap_estimation.run import Run
from hemap_estimation.run.compare import Changes, compare_runs


def compare(earlier: Run | Path | str, later: Run | Path | str) -> Changes:
    """Pair the findings of two runs of one tank.

    Args:
        earlier, later: Runs, or their folders.

    Returns:
        The findings, as the lists `new`, `still_there`, `gone`, `not_seen_again` and `now_known`.

    Raises:
        InputError: A folder holds no run, or the runs are of different sites or tanks.
    """
    return compare_runs(as_run(earlier), as_run(later))
