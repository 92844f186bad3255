"""Probability of detection against size, by the hit/miss method of MIL-HDBK-1823A.

The log-odds of a hit are taken to be linear in the logarithm of size. The line is fitted by maximum
likelihood, and its confidence bound comes from the likelihood ratio. Where hits and misses do not
overlap, no line fits best. The bound is then the exact binomial one, by which 29 hits in a row show
90% with 95% confidence.
"""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, log_expit, logit

from hemap_common.arrays import Array

GOAL, CONFIDENCE = 0.9, 0.95
"""The 90 and the 95 of a90/95."""
MIN_OBJECTS = 60
"""The handbook's least number of targets for hit/miss data. The bound is asymptotic."""
_MIN_ABOVE = 10
"""Objects at or above a90/95, without which it would rest on the curve's form alone."""
_MAX_SLOPE = 1000.0
"""Log-odds for each e-fold of size. It stands for a step: 10% to 90% within 0.5% of size."""
_MAX_LOG_ODDS = 40.0
_DEVIANCE = 5.138
"""The likelihood contour whose lower edge bounds the whole curve with 95% confidence: the 95% point
of an even mixture of chi-square with 1 and 2 degrees of freedom. The contour for a single size,
2.706, covers a90 only about 92% of the time with a hundred objects."""


class PodCurve:
    """The fit to objects of `sizes` (N,), in metres, and whether each was a hit (N,)."""

    def __init__(self, sizes: Array, hits: Array) -> None:
        self.sizes, self.hits = np.asarray(sizes, float), np.asarray(hits, bool)
        self._log_sizes, self._signs = np.log(self.sizes), np.where(self.hits, 1.0, -1.0)

    @property
    def enough(self) -> bool:
        """Whether there are objects enough for a curve."""
        return len(self.sizes) >= MIN_OBJECTS

    @property
    def separated(self) -> bool:
        """Whether no miss is larger than any hit. The likelihood then has no maximum."""
        return bool(self.sizes[~self.hits].max(initial=0) <= self.sizes[self.hits].min(initial=1e9))

    def probability(self, sizes: Array | float) -> Array:
        """The fitted curve. It means nothing if `separated`."""
        return expit(self._log_odds(np.log(sizes)))

    def lower_bound(self, size: float) -> float:
        """The probability of detection at `size` is at least this, with 95% confidence."""
        if self.separated:
            run = np.sum(self._unbroken <= size)
            return float((1 - CONFIDENCE) ** (1 / run)) if run else 0.0

        def margin(log_odds: float) -> float:
            return self._margin(math.log(size), log_odds)

        if margin(-_MAX_LOG_ODDS) <= 0:
            return 0.0
        if margin(_MAX_LOG_ODDS) >= 0:
            return 1.0
        return float(expit(brentq(margin, -_MAX_LOG_ODDS, _MAX_LOG_ODDS, xtol=1e-4)))

    def size_at(self, probability: float) -> float | None:
        """Where the fitted curve has this value; None if not among the sizes that were tried."""
        if not self.enough or self.separated:
            return None
        intercept, slope = self._line
        if slope == 0:
            return None
        log_size = self._log_sizes.mean() + (logit(probability) - intercept) / slope
        within = self._log_sizes.min() <= log_size <= self._log_sizes.max()
        return math.exp(log_size) if within else None

    @property
    def a90_95(self) -> float | None:
        """The size found 90% of the time, with 95% confidence; None if `doubt` says why not."""
        return None if self.doubt else self._crossing

    @cached_property
    def doubt(self) -> str:
        """Why these objects establish no a90/95; empty if they do."""
        if not self.enough:
            return f"it takes {MIN_OBJECTS} objects or more"
        if self._crossing is None:
            return "no size that was planted is found 90% of the time with 95% confidence"
        # The model rises to 1 whatever the data, which may level off below 90%.
        above = self.hits[self.sizes >= self._crossing]
        if len(above) < _MIN_ABOVE:
            return "too few objects are as large as the size at which the bound reaches 90%"
        if above.mean() < GOAL:
            return (
                f"the hits level off below the fitted curve: only {above.sum()} of the largest "
                f"{len(above)} were found"
            )
        return ""

    @cached_property
    def _crossing(self) -> float | None:
        """The least size, within those tried, at which the lower bound is 90%."""
        if self.separated:
            run = math.ceil(math.log(1 - CONFIDENCE) / math.log(GOAL))
            return float(self._unbroken[run - 1]) if len(self._unbroken) >= run else None

        def margin(log_size: float) -> float:
            return self._margin(log_size, logit(GOAL))

        smallest, largest = self._log_sizes.min(), self._log_sizes.max()
        if margin(largest) < 0:
            return None
        if margin(smallest) >= 0:
            return float(self.sizes.min())
        return math.exp(brentq(margin, smallest, largest, xtol=1e-6))

    @cached_property
    def _unbroken(self) -> Array:
        """The sizes above the largest miss, in order."""
        return np.sort(self.sizes[self.sizes > self.sizes[~self.hits].max(initial=0)])

    def _margin(self, log_size: float, log_odds: float) -> float:
        """Positive if the data show, with 95% confidence, better odds than these at this size."""
        offsets = self._log_sizes - log_size
        # Searched by the slope's inverse sinh, which is as fine near 0 as it is coarse near a step.
        through = minimize_scalar(
            lambda steepness: self._cost(log_odds + math.sinh(steepness) * offsets),
            bounds=(0, math.asinh(_MAX_SLOPE)),
            method="bounded",
        )
        deviance = 2 * max(through.fun - self._cost(self._log_odds(self._log_sizes)), 0)
        better = self._log_odds(log_size) > log_odds
        return math.sqrt(deviance) * (1 if better else -1) - math.sqrt(_DEVIANCE)

    def _log_odds(self, log_sizes: Array | float) -> Array:
        intercept, slope = self._line
        return intercept + slope * (log_sizes - self._log_sizes.mean())

    @cached_property
    def _line(self) -> Array:
        """The log-odds at the mean log size, and their slope, which may not be negative."""
        design = np.column_stack([np.ones(len(self.hits)), self._log_sizes])
        design[:, 1] -= self._log_sizes.mean()
        return minimize(
            lambda line: self._cost(design @ line),
            np.zeros(2),
            jac=lambda line: design.T @ (expit(design @ line) - self.hits),
            bounds=[(None, None), (0, _MAX_SLOPE)],
            tol=1e-12,
        ).x

    def _cost(self, log_odds: Array) -> float:
        """The negative log-likelihood."""
        return float(-log_expit(self._signs * log_odds).sum())
