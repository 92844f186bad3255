import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_planner.settings import PlannerSettings
from hemap_planner.strategies import Greedy, Hemap, Random, find_strategy, smoothed_target

EDGES = [(0, 1), (0, 3), (1, 2), (2, 3), (3, 5), (4, 5), (5, 6)]
TANK = np.eye(7, dtype=bool)
for a, b in EDGES:
    TANK[a, b] = TANK[b, a] = True
TANK[1, 4] = True
SHARES = np.array([0.23, 0.16, 0.10, 0.13, 0.22, 0.10, 0.05])


def make(strategy, profile="paper", seed=0, **overrides):
    settings = PlannerSettings.profile(profile, {f"regions.{k}": v for k, v in overrides.items()})
    return strategy(settings, np.random.default_rng(seed))


def walk(strategy, steps, entropy=SHARES, adjacency=TANK):
    regions = [0]
    for _ in range(steps):
        regions.append(strategy.next_region(regions[-1], entropy, adjacency))
    assert adjacency[regions[1:], regions[:-1]].all()
    return np.array(regions[1:])


def test_visits_converge_to_the_share_of_entropy():
    visits = np.bincount(walk(make(Hemap, replan_every=1000), 4000)) / 4000
    assert visits == pytest.approx(SHARES / SHARES.sum(), abs=0.025)


def test_the_chain_is_solved_afresh_every_ten_steps():
    strategy, targets = make(Hemap), []
    for step in range(21):
        strategy.next_region(0, np.roll(SHARES, step), TANK)
        targets.append(strategy.chain.target)
    for step, target in enumerate(targets):
        assert target == pytest.approx(smoothed_target(np.roll(SHARES, step // 10 * 10), 0.001))


def test_smoothing_follows_algorithm_1():
    assert smoothed_target(np.array([5.0, 0]), 0.001) == pytest.approx(
        [1.001 / 1.002, 0.001 / 1.002]
    )
    assert smoothed_target(np.zeros(4), 0.001) == pytest.approx(np.full(4, 0.25))


def test_looking_ahead_goes_straight_to_distant_entropy():
    entropy = np.array([0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 1])
    for seed in range(5):
        assert walk(make(Hemap, "default", seed), 3, entropy).tolist() == [3, 5, 6]


def test_regions_with_no_way_back_are_left_out_of_the_chain():
    adjacency = TANK.copy()
    adjacency[5, 6] = False
    assert 6 not in walk(make(Hemap, replan_every=1000), 200, adjacency=adjacency)


def test_the_random_walk_takes_each_edge_equally_often():
    strategy = make(Random)
    choices = [strategy.next_region(3, SHARES, TANK) for _ in range(1500)]
    assert np.bincount(choices) / 1500 == pytest.approx([1 / 3, 0, 1 / 3, 0, 0, 1 / 3], abs=0.04)


def test_greedy_takes_the_richest_neighbour_and_may_stay():
    assert [make(Greedy).next_region(r, SHARES, TANK) for r in range(7)] == [0, 0, 1, 0, 4, 4, 5]


def test_the_paper_draws_waypoints_in_proportion_to_their_score():
    strategy, gains = make(Hemap), np.array([1.0, 0, 3])
    choices = [strategy.choose_waypoint(gains, np.array([0, 0, 500])) for _ in range(2000)]
    assert np.bincount(choices) / 2000 == pytest.approx([0.25, 0, 0.75], abs=0.03)


def test_default_weighs_gain_against_travel():
    strategy, gains = make(Hemap, "default"), np.array([2.0, 3.0])
    assert strategy.choose_waypoint(gains, np.array([0, 60])) == 0
    assert strategy.choose_waypoint(gains, np.array([0, 1])) == 1


def test_an_unknown_strategy_is_named():
    with pytest.raises(InputError, match=r"'spiral'.*hemap, random, greedy"):
        find_strategy("spiral")


def test_the_default_samplers_shares_keep_converging():
    regions = walk(make(Hemap, "default", sequences=64), 600)
    for steps in (100, 600):
        owed = steps * SHARES / SHARES.sum() - np.bincount(regions[:steps])
        assert np.abs(owed).max() < 3
