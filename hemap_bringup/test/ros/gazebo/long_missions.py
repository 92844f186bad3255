"""`make bench-gazebo`: 35 steps in the paper's tank, on three standard layouts."""

import pytest
from rehearsal import Rehearsal, gazebo

from hemap_sim.scene.objects import place_objects

scores = []


@pytest.fixture(params=[1000, 1001, 1002])
def seed(request):
    return request.param


@pytest.fixture
def paper_tank(shared, seed):
    with gazebo(site=shared / "sites/ballast_tank/site.yaml", seed=seed):
        yield


def test_35_steps(ros, paper_tank, paper_site, seed, tmp_path):
    objects = place_objects(paper_site, "tools", seed)
    with Rehearsal() as stack:
        scores.append(stack.scored_mission(paper_site, objects, tmp_path / "run", seed=seed))
    assert scores[-1].false <= 1


def test_nine_tools_in_ten_are_found():
    assert len(scores) == 3
    assert sum(score.found for score in scores) >= 0.9 * sum(score.planted for score in scores)
