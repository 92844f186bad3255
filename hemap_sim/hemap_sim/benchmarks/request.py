"""What every benchmark is asked, and how its trials are run."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from hemap_common.errors import InputError
from hemap_site.site import Site

_T = TypeVar("_T")


@dataclass(frozen=True)
class Request:
    """The options that the benchmarks share."""

    site: Site | None = None
    """None leaves the choice to the benchmark."""
    seed: int = 1000
    trials: int | None = None
    """None is the benchmark's own number."""
    quick: bool = False
    """A size that checks the benchmark in seconds, and is too small to quote."""
    jobs: int | None = None
    """Trials at a time; -1 is one for each core. None follows `joblib.parallel_config`."""
    progress: Callable[[str, int, str], tqdm] | None = None
    """Makes a bar from a description, a total and a unit."""
    field_seed: int = 2000
    """As `seed`, for the field trial, which is tuned on the seeds below 2000."""
    scheduler: str | None = None
    """The address of a Dask cluster, which then runs the trials."""

    def site_or_builtin(self) -> Site:
        from hemap_site.builtin import builtin_tank

        return self.site or builtin_tank()

    def seeds(self, full: int, quick: int) -> range:
        """One seed for each trial, given the benchmark's two sizes."""
        return range(self.seed, self.seed + (self.trials or (quick if self.quick else full)))

    def run_trials(self, trial: Callable[..., _T], cases: Iterable[tuple[Any, ...]]) -> list[_T]:
        """`trial(*case)` for each case, in order. All must pickle, to reach other processes."""
        calls, results = [partial(trial, *case) for case in cases], []
        if self.scheduler:
            outcomes = _on_cluster(self.scheduler, calls)
        else:
            outcomes = Parallel(n_jobs=self.jobs, return_as="generator")(
                delayed(c)() for c in calls
            )
        bar = self.progress("Trials", len(calls), "trial") if self.progress else tqdm(disable=True)
        with bar:
            for result in outcomes:
                results.append(result)
                bar.update()
        return results


def _on_cluster(address: str, calls: list[partial[_T]]) -> Iterator[_T]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Run: pip install '.[cluster]'") from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at '{address}': {error}") from error
    with client:
        if not client.nthreads():
            raise InputError(f"The scheduler at '{address}' has no workers. Start `dask worker`.")
        # A site is too large for the task graph.
        futures = [client.submit(_call, sent) for sent in client.scatter(calls, hash=False)]
        for future in futures:
            yield future.result()


def _call(call: Callable[[], _T]) -> _T:
    return call()
