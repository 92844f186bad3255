"""What every benchmark is asked, and how its trials are run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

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

    def site_or_builtin(self) -> Site:
        from hemap_site.builtin import builtin_tank

        return self.site or builtin_tank()

    def seeds(self, full: int, quick: int) -> range:
        """One seed for each trial, given the benchmark's two sizes."""
        return range(self.seed, self.seed + (self.trials or (quick if self.quick else full)))

    def run_trials(self, trial: Callable[..., _T], cases: Iterable[tuple[Any, ...]]) -> list[_T]:
        """`trial(*case)` for each case, in order. All must pickle, to reach other processes."""
        calls = [delayed(trial)(*case) for case in cases]
        results = []
        bar = self.progress("Trials", len(calls), "trial") if self.progress else tqdm(disable=True)
        with bar:
            for result in Parallel(n_jobs=self.jobs, return_as="generator")(calls):
                results.append(result)
                bar.update()
        return results
