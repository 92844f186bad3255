import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import expit, log_expit, logit
from scipy.stats import chi2

from hemap_estimation.audit.pod import PodCurve

SIZES = np.geomspace(0.01, 0.09, 100)
CONTOUR = brentq(lambda x: chi2.sf(x, [1, 2]).mean() - 0.05, 1, 10)


def groups(*rows):
    """From (size, planted, found)."""
    sizes = np.concatenate([np.full(planted, size) for size, planted, _ in rows])
    return PodCurve(sizes, np.concatenate([np.arange(n) < found for _, n, found in rows]))


def test_two_sizes_give_the_line_through_their_log_odds():
    curve = groups((0.01, 100, 20), (0.04, 100, 97))
    share = (logit(0.9) - logit(0.2)) / (logit(0.97) - logit(0.2))
    assert curve.probability(np.array([0.01, 0.04])) == pytest.approx([0.2, 0.97], abs=1e-5)
    assert curve.size_at(0.9) == pytest.approx(0.01 * 4**share, rel=1e-4)
    # The line is then free at each size, so the bound is that of one binomial share.
    bound = curve.lower_bound(0.04)
    deviance = 2 * (97 * np.log(0.97 / bound) + 3 * np.log(0.03 / (1 - bound)))
    assert bound < 0.97 and deviance == pytest.approx(CONTOUR, rel=1e-3)


def test_a90_95_is_the_largest_a90_within_the_likelihood_contour():
    hits = np.random.default_rng(1).random(len(SIZES)) < expit(5 * np.log(SIZES / 0.025))

    def cost(log_a90, slope):
        log_odds = logit(0.9) + slope[..., None] * (np.log(SIZES) - log_a90[..., None])
        return -log_expit(np.where(hits, log_odds, -log_odds)).sum(axis=-1)

    least = minimize(lambda x: cost(*map(np.array, x)), [-3.0, 3.0]).fun
    log_a90, slope = np.meshgrid(np.linspace(-3.6, -2.6, 400), np.linspace(1, 12, 150))
    within = 2 * (cost(log_a90, slope) - least) < CONTOUR
    assert PodCurve(SIZES, hits).a90_95 == pytest.approx(np.exp(log_a90[within].max()), rel=0.005)


@pytest.mark.parametrize("slope", [6, 15, 40])
def test_the_bound_covers_the_true_a90_at_least_19_times_in_20(slope):
    """The steepest curve leaves hits and misses separated in about half of the draws."""
    rng, a90 = np.random.default_rng(0), 0.025 * np.exp(logit(0.9) / slope)
    truth = expit(slope * np.log(SIZES / 0.025))
    bounds = [PodCurve(SIZES, rng.random(len(SIZES)) < truth).a90_95 for _ in range(200)]
    given = np.array([bound for bound in bounds if bound])
    assert len(given) > 180 and np.mean(given >= a90) >= 0.95
    assert np.median(given) < 2 * a90


def test_separated_data_give_the_binomial_bound_and_no_estimate():
    curve = PodCurve(SIZES, SIZES > 0.03)
    assert curve.separated and curve.size_at(0.9) is None
    assert curve.a90_95 == SIZES[SIZES > 0.03][28]
    assert curve.lower_bound(curve.a90_95) ** 29 == pytest.approx(0.05)
    assert curve.lower_bound(0.03) == 0


def test_with_no_miss_the_bound_is_the_29th_size():
    assert PodCurve(SIZES, SIZES > 0).a90_95 == SIZES[28]


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (PodCurve(SIZES, SIZES < 0), "no size"),
        (PodCurve(SIZES, SIZES < 0.03), "no size"),
        (groups((0.01, 50, 5), (0.03, 50, 25), (0.09, 50, 40)), "no size"),
        (groups((0.01, 400, 0), (0.02, 400, 350), (0.03, 400, 350), (0.09, 40, 35)), "level off"),
        (PodCurve(SIZES, SIZES > 0.06), "no size"),
        (groups((0.01, 200, 2), (0.02, 200, 100), (0.09, 5, 5)), "too few"),
        (groups((0.03, 59, 59)), "60 objects"),
        (PodCurve(np.empty(0), np.empty(0)), "60 objects"),
    ],
)
def test_no_a90_95_is_claimed_that_the_objects_do_not_show(curve, words):
    assert curve.a90_95 is None and words in curve.doubt
