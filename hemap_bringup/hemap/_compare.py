"""`hemap.compare`."""

from pathlib import Path

from hemap_estimation.run import Run, read_run
from hemap_estimation.run.compare import Changes, compare_runs


def compare(earlier: Run | Path | str, later: Run | Path | str) -> Changes:
    """Pair the findings of two runs of one site.

    Args:
        earlier, later: Runs, or their folders.

    Returns:
        The findings, as the lists `new`, `still_there`, `gone`, `not_seen_again` and `now_known`.

    Raises:
        InputError: A folder holds no run, or the runs' floor plans differ.
    """
    return compare_runs(
        *(run if isinstance(run, Run) else read_run(run) for run in (earlier, later))
    )
