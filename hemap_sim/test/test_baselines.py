import numpy as np
import pytest
from scipy.optimize import nnls

from hemap_sim.baselines.gesce import _road_map, gesce
from hemap_sim.baselines.hedac import hedac
from hemap_sim.baselines.smc import smc
from hemap_sim.baselines.spectrum import Spectrum
from hemap_sim.baselines.task import CoverageTask
from hemap_site.layout.grid import Grid

TARGET = np.array([0.1, 0.2, 0.3, 0.4])
PLANNERS = {
    "smc": smc,
    "hedac": hedac,
    # 200 random nodes are too uneven to resolve the half-metre squares, whatever the search does.
    "gesce": lambda task: gesce(task, np.random.default_rng(0), nodes=600),
}


def square(duration, wall=False):
    """Four quadrants of a 2 m square; the wall leaves a gap of 0.2 m at the top."""
    region = np.kron([[0, 1], [2, 3]], np.ones((40, 40), int))
    if wall:
        region[:-8, 35:45] = -1
    region = np.pad(region, 4, constant_values=-1)
    grid = Grid((-0.1, -0.1), 0.025, region < 0, region >= 0, region)
    return CoverageTask(grid, TARGET, np.array([0.31, 0.42]), duration)


def positions(trajectory, until):
    return trajectory.at(np.arange(0, until, 0.05))


def visits(trajectory, until):
    if trajectory.stops is None:
        return positions(trajectory, until)
    return trajectory.points[trajectory.stops[trajectory.times[trajectory.stops] <= until]]


def share_error(task, points):
    shares = np.bincount(task.regions(points) + 1, minlength=5) / len(points)
    return np.linalg.norm(shares - np.r_[0, TARGET])


@pytest.mark.parametrize("name", PLANNERS)
def test_converges_on_an_open_square(name):
    task = square(800)
    trajectory = PLANNERS[name](task)
    early, late = visits(trajectory, 10), visits(trajectory, 800)
    assert share_error(task, late) < min(0.04, share_error(task, early) / 2)

    # Within the quadrants too: every half-metre square gets about its share.
    fine = np.histogram2d(late[:, 1], late[:, 0], bins=4, range=[[0, 2], [0, 2]])[0] / len(late)
    assert np.linalg.norm(fine - np.kron(TARGET.reshape(2, 2), np.full((2, 2), 0.25))) < 0.04
    assert (
        np.linalg.norm(np.diff(positions(trajectory, 800), axis=0), axis=1).max()
        <= 0.2 * 0.05 + 1e-9
    )


@pytest.mark.parametrize("name", ["hedac", "gesce"])
def test_finds_the_way_round_a_wall(name):
    task = square(300, wall=True)
    points = positions(PLANNERS[name](task), 300)
    assert share_error(task, points) < 0.08
    assert (task.regions(points) < 0).mean() <= (0 if name == "gesce" else 0.01)


def test_smc_steps_down_the_gradient_of_the_metric():
    task = square(2)
    spectrum, points = Spectrum(task), smc(task).points

    def metric(last):
        modes = spectrum.modes(np.vstack([points[:150], last])).mean(axis=0)
        return (spectrum.weights * (modes - spectrum.target) ** 2).sum()

    gradient = [metric(points[149] + step) - metric(points[149] - step) for step in np.eye(2) / 1e5]
    expected = -0.002 * np.array(gradient) / np.linalg.norm(gradient)
    assert points[150] - points[149] == pytest.approx(expected, abs=2e-5)


def test_gesce_nears_the_best_that_its_road_map_allows():
    task = square(3000)
    spectrum = Spectrum(task)

    def errors(points):
        weighted = (spectrum.modes(points) - spectrum.target) * np.sqrt(spectrum.weights)
        return weighted.reshape(len(points), -1).T

    nodes, _ = _road_map(task, np.random.default_rng(0), 200, 0.6, 4000)
    _, floor = nnls(np.vstack([errors(nodes), np.ones(len(nodes))]), np.r_[np.zeros(400), 1])
    walk = gesce(task, np.random.default_rng(0)).points
    assert np.linalg.norm(errors(walk).mean(axis=1)) < 1.1 * floor
