import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_planner.chains import second_eigenvalue, solve_chain


def random_problem(seed, size=6):
    rng = np.random.default_rng(seed)
    adjacency, ring = rng.random((size, size)) < 0.3, rng.permutation(size)
    adjacency[ring, np.roll(ring, 1)] = True
    times = {"dwell": rng.uniform(2, 20, size), "travel": rng.uniform(0, 30, (size, size))}
    return adjacency, rng.dirichlet(np.full(size, 3)), times


@pytest.mark.parametrize("seed", range(4))
def test_a_walk_spends_its_time_as_the_target_says(seed):
    adjacency, target, times = random_problem(seed)
    chain = solve_chain(adjacency, target, **times)
    assert chain.transitions @ chain.target == pytest.approx(chain.target)
    assert not chain.transitions[~adjacency & ~np.eye(6, dtype=bool)].any()
    thresholds, here, spent = chain.transitions.cumsum(axis=0), 0, np.zeros(6)
    for draw in np.random.default_rng(seed).random(60_000):
        there = min(np.searchsorted(thresholds[:, here], draw), 5)
        spent[there] += times["dwell"][there]
        spent[[here, there]] += (here != there) * times["travel"][there, here] / 2
        here = there
    assert spent / spent.sum() == pytest.approx(target, abs=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_it_mixes_as_fast_as_the_plain_solution(seed):
    adjacency, target, times = random_problem(seed)
    fast, plain = (solve_chain(adjacency, target, **times, reference=r) for r in (False, True))
    assert fast.note == "" and fast.mixing_rate == pytest.approx(plain.mixing_rate, rel=0.01)


def test_two_regions_match_the_closed_form():
    # The second region is left after each step: 10 s of its 0.25 for each round trip.
    chain = solve_chain(np.ones((2, 2)), [3, 1], dwell=[2, 4], travel=[[0, 4], [8, 0]])
    assert chain.mixing_rate == pytest.approx(0.025 / 0.75 + 0.025 / 0.25, rel=1e-6)
    assert chain.transitions[:, 0] == pytest.approx([11 / 12, 1 / 12], abs=1e-6)


def test_equal_steps_and_no_travel_give_the_remc():
    adjacency, target, _ = random_problem(0)
    remc, timed = solve_chain(adjacency, target), solve_chain(adjacency, target, dwell=[5] * 6)
    assert 5 * timed.mixing_rate == pytest.approx(1 - second_eigenvalue(remc.transitions, target))


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ({"dwell": [1, 0]}, "dwell time above zero"),
        ({"travel": np.ones((2, 2))}, "dwell time above zero"),
        ({"dwell": [1, 1], "travel": [[0, -1], [1, 0]]}, "travel time of zero or more"),
        ({"dwell": [1, 1], "method": "fmmc"}, "takes no times"),
    ],
)
def test_bad_times_are_named(times, cause):
    with pytest.raises(InputError, match=cause):
        solve_chain(np.ones((2, 2)), [1, 1], **times)
