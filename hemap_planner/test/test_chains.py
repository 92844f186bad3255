import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg

from hemap_common.errors import InputError
from hemap_planner.chains import (
    METHODS,
    _solve,
    ergodicity_deviation,
    expected_time_average,
    second_eigenvalue,
    second_eigenvalue_modulus,
    solve_chain,
    time_average_variance,
)
from hemap_planner.chains._program import Program, SolverError
from hemap_planner.chains._reference import solve_reference


def graph(size, two_way=(), one_way=()):
    adjacency = np.eye(size, dtype=bool)
    for source, target in [*two_way, *(edge[::-1] for edge in two_way), *one_way]:
        adjacency[target - 1, source - 1] = True
    return adjacency


def random_graph(rng, size, two_way):
    adjacency = rng.random((size, size)) < rng.choice([0, 0.15, 0.5])
    ring = rng.permutation(size)
    adjacency[ring, np.roll(ring, 1)] = True
    return adjacency | adjacency.T if two_way else adjacency


TANK = graph(7, [(1, 2), (1, 4), (2, 3), (3, 4), (4, 6), (5, 6), (6, 7)], [(5, 2)])
TRIANGLE = graph(3, [(1, 2), (2, 3)], [(1, 3)])
RING = graph(4, one_way=[(1, 2), (2, 3), (3, 4), (4, 1)])
TANK_TARGET = np.array([0.23, 0.16, 0.10, 0.13, 0.22, 0.10, 0.05])


def assert_valid(chain, adjacency, weights):
    transitions, size = chain.transitions, len(weights)
    assert chain.target == pytest.approx(weights / np.sum(weights), abs=1e-7)
    assert (transitions >= 0).all()
    assert not transitions[~(adjacency | np.eye(size, dtype=bool))].any()
    np.testing.assert_allclose(transitions.sum(axis=0), 1, rtol=1e-12)
    np.testing.assert_allclose(transitions @ chain.target, chain.target, rtol=1e-10)
    assert (np.linalg.matrix_power((transitions > 0) + np.eye(size), size) > 0).all()


def objective(chain):
    return second_eigenvalue(chain.transitions, chain.target)


@pytest.fixture(params=[False, True], ids=["interior", "scs"])
def reference(request):
    return request.param


@pytest.mark.parametrize(
    ("method", "transitions", "eigenvalue"),
    [("remc", [[0, 1], [1, 0]], -1), ("fmmc", [[0.5, 0.5], [0.5, 0.5]], 0)],
)
def test_two_regions(method, transitions, eigenvalue, reference):
    chain = solve_chain(np.ones((2, 2)), [1, 1], method, reference=reference)
    np.testing.assert_allclose(chain.transitions, transitions, atol=1e-5)
    assert objective(chain) == pytest.approx(eigenvalue, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "ned"), [("reversible", 0.6065), ("symmetric", 0.6065), ("remc", 0.2231)]
)
def test_one_way_edge_lowers_the_deviation(method, ned, reference):
    chain = solve_chain(TRIANGLE, np.ones(3), method, reference=reference)
    assert ergodicity_deviation(chain.transitions, chain.target) == pytest.approx(ned, abs=1e-4)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [(np.ones(7), 0.777768), (TANK_TARGET, 0.735407), (np.r_[0.994, [0.001] * 6], 0.897832)],
)
def test_remc_on_the_tank(weights, expected, reference):
    chain = solve_chain(TANK, weights, reference=reference)
    assert_valid(chain, TANK, weights)
    assert objective(chain) == pytest.approx(expected, abs=1e-3 if reference else 1e-6)
    assert reference or not chain.note


def test_fmmc_on_the_tank(reference):
    chain = solve_chain(TANK, np.ones(7), "fmmc", reference=reference)
    slem = second_eigenvalue_modulus(chain.transitions, chain.target)
    assert slem == pytest.approx(0.871032, abs=1e-4 if reference else 1e-6)


@pytest.mark.parametrize("size", [3, 8, 20])
def test_closed_forms_on_a_path_and_a_one_way_ring(size):
    path = solve_chain(np.eye(size, k=1) + np.eye(size, k=-1), np.ones(size), "fmmc")
    assert objective(path) == pytest.approx(np.cos(np.pi / size), abs=1e-7)
    shift = np.roll(np.eye(size), 1, axis=0)
    np.testing.assert_allclose(solve_chain(shift, np.ones(size)).transitions, shift, atol=1e-12)


def test_metropolis_matches_the_acceptance_rule():
    chain = solve_chain(graph(3, [(1, 2), (2, 3)]), [1, 4, 3], "metropolis")
    expected = [[0, 1 / 4, 0], [1, 1 / 4, 2 / 3], [0, 1 / 2, 1 / 3]]
    np.testing.assert_allclose(chain.transitions, expected)


@pytest.mark.parametrize("seed", range(12))
def test_interior_point_matches_scs(seed):
    rng = np.random.default_rng(seed)
    method = ("remc", "remc", "reversible", "fmmc")[seed % 4]
    size = rng.integers(3, 10)
    moves = random_graph(rng, size, two_way=method != "remc") & ~np.eye(size, dtype=bool)
    chain = solve_chain(moves, rng.uniform(0.1, 1, size), method)
    program = Program(moves, chain.target, method != "remc", method == "fmmc")
    assert not chain.note
    assert program.objective(chain.transitions) == pytest.approx(
        solve_reference(program)[1], abs=1e-4
    )


@pytest.mark.parametrize("seed", range(40))
def test_any_graph_and_target_give_a_valid_chain(seed):
    rng = np.random.default_rng(seed)
    method, size = METHODS[seed % 5] if seed < 25 else "remc", rng.integers(2, 14)
    adjacency = random_graph(rng, size, two_way=method != "remc")
    decades = 0 if method == "symmetric" else rng.choice([1, 4, 12])
    weights = 10 ** (-decades * rng.random(size))
    chain = solve_chain(adjacency, weights, method)
    assert_valid(chain, adjacency, weights)
    assert "failed" not in chain.note
    if method != "remc":
        flows = chain.transitions * chain.target
        np.testing.assert_allclose(flows, flows.T, rtol=1e-9)
    best = solve_chain(adjacency, weights)
    assert objective(best) <= objective(chain) + 1e-6
    # The paper's third theorem.
    bound = np.exp(objective(best) - 1)
    assert ergodicity_deviation(best.transitions, best.target) <= bound + 1e-9


def test_a_hundred_regions_need_no_cvxpy():
    script = """
import sys, numpy as np
from hemap_planner.chains import solve_chain
line = np.eye(10, k=1) + np.eye(10, k=-1)
chain = solve_chain(np.kron(line, np.eye(10)) + np.kron(np.eye(10), line), np.arange(1, 101))
print(repr(chain.note), "cvxpy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "'' False\n"


@pytest.mark.parametrize("method", METHODS)
def test_single_region(method):
    chain = solve_chain([[False]], [3], method)
    assert chain.transitions.tolist() == [[1]]
    assert ergodicity_deviation(chain.transitions, chain.target) == 0


def test_zero_weights_are_raised_and_reported():
    chain = solve_chain(TANK, np.zeros(7))
    assert_valid(chain, TANK, np.ones(7))
    assert "uniform" in chain.note

    weights = np.array([1e308, 1e308, 1e308, 0, 1e308, 1e308, 1e308])
    chain = solve_chain(TANK, weights, names=list("abcdefg"))
    assert_valid(chain, TANK, weights / 1e308)
    assert "'d' was raised" in chain.note


def broken(program):
    raise SolverError("it diverged")


def test_scs_takes_over_from_the_interior_point_method(monkeypatch):
    monkeypatch.setattr(_solve, "solve_interior", broken)
    chain = solve_chain(TANK, np.ones(7))
    assert_valid(chain, TANK, np.ones(7))
    assert objective(chain) == pytest.approx(0.777768, abs=1e-4)
    assert "SCS solved it instead" in chain.note


@pytest.mark.parametrize("method", ["remc", "fmmc"])
def test_a_slightly_wrong_answer_is_repaired(method, monkeypatch):
    exact = solve_chain(TANK, TANK_TARGET, method)
    noisy = exact.transitions + np.random.default_rng(0).normal(0, 1e-6, (7, 7))
    assert noisy.min() < 0
    monkeypatch.setattr(_solve, "solve_interior", lambda _: (noisy, objective(exact)))
    chain = solve_chain(TANK, TANK_TARGET, method)
    assert_valid(chain, TANK, TANK_TARGET)
    np.testing.assert_allclose(chain.transitions, exact.transitions, atol=1e-4)
    assert not chain.note


@pytest.mark.parametrize(("adjacency", "method"), [(TANK, "remc"), (TANK, "fmmc"), (RING, "remc")])
@pytest.mark.parametrize(
    "solver",
    [
        broken,
        lambda program: (np.full(program.moves.shape, np.nan), 0),
        lambda program: (np.eye(len(program.moves)), 0),
        lambda program: (np.random.default_rng(0).normal(size=program.moves.shape), -1),
    ],
    ids=["raises", "nan", "reducible", "noise"],
)
def test_useless_solvers_still_give_a_valid_chain(adjacency, method, solver, monkeypatch):
    monkeypatch.setattr(_solve, "solve_interior", solver)
    monkeypatch.setattr(_solve, "solve_reference", solver)
    weights = TANK_TARGET[: len(adjacency)]
    chain = solve_chain(adjacency, weights, method)
    assert_valid(chain, adjacency, weights)
    assert objective(chain) < 0.99
    assert "may not be the fastest" in chain.note


@pytest.mark.parametrize(
    ("adjacency", "weights", "method", "message"),
    [
        (graph(3, [(1, 2)], [(2, 3)]), [1, 1, 1], "remc", r"\('0', '1'\) and \('2'\)"),
        (RING, [1, 1, 1, 1], "metropolis", "only two-way edges"),
        (TRIANGLE, [1, 2, 1], "symmetric", "not uniform"),
        (TRIANGLE, [1, -1, np.nan], "remc", "'1', '2' is negative or not finite"),
        (TRIANGLE, [1, 1], "remc", "shape"),
        (TRIANGLE, [1, 1, 1], "fastest", "no method"),
    ],
)
def test_impossible_requests_are_refused(adjacency, weights, method, message):
    with pytest.raises(InputError, match=message):
        solve_chain(adjacency, weights, method)


def test_default_deviation_is_the_norm_of_a_matrix_exponential():
    chain = solve_chain(TANK, TANK_TARGET)
    root = np.sqrt(chain.target)
    average = linalg.expm(chain.transitions * root / root[:, None]) / np.e
    expected = np.linalg.norm(average - np.outer(root, root), 2)
    assert ergodicity_deviation(chain.transitions, chain.target) == pytest.approx(expected)


@pytest.mark.parametrize("weights", [[1], [1, 1, 1, 1], 0.5 ** np.arange(12), [0, 0, 1]], ids=str)
def test_deviation_is_the_worst_case_over_starts(weights):
    chain = solve_chain(TRIANGLE, [1, 2, 4])
    metric = np.array([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 3]])
    errors = np.random.default_rng(0).dirichlet(np.ones(3), 5000).T - chain.target[:, None]
    powers = [np.linalg.matrix_power(chain.transitions, k) for k in range(len(weights))]
    left = np.average(powers, axis=0, weights=weights) @ errors
    ratios = np.sqrt((left * (metric @ left)).sum(0) / (errors * (metric @ errors)).sum(0))
    deviation = ergodicity_deviation(chain.transitions, chain.target, weights, metric)
    assert deviation == pytest.approx(ratios.max(), rel=1e-4)


def test_time_averages_of_the_two_region_example():
    swap, mix = np.array([[0.0, 1], [1, 0]]), np.full((2, 2), 0.5)
    assert expected_time_average(swap, [1, 0], 3)[:, 0] == pytest.approx([1, 0.5, 2 / 3, 0.5])
    assert expected_time_average(mix, [1, 0], 3)[:, 0] == pytest.approx([1, 0.75, 2 / 3, 0.625])


@pytest.mark.parametrize(("a", "b"), [(0.5, 0.5), (1, 1), (0.1, 0.3)])
def test_variance_of_a_two_region_chain(a, b):
    transitions, target = np.array([[1 - a, b], [a, 1 - b]]), np.array([b, a]) / (a + b)
    expected = 2 * a * b * (2 - a - b) / (a + b) ** 3
    assert time_average_variance(transitions, target) == pytest.approx(expected, abs=1e-12)
