"""The built-in tank with no tags in real Gazebo: the pose comes from its lidar and its depth."""

import pytest
from rehearsal import Rehearsal, gazebo

from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import Place
from hemap_sim.scene.objects import place_objects
from hemap_site.store import save_site

SEED, STEPS = 1, 6


@pytest.fixture(scope="module")
def site(builtin_site):
    return builtin_site.without_tags()


@pytest.fixture(scope="module")
def tank(site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    # Colour is the dearest to render, and with no tags it is only for the report's photos.
    (folder / "config.yaml").write_text("gazebo: {colour_width: 320}")
    with gazebo(
        site=save_site(site, folder / "site"), config=folder / "config.yaml", seed=SEED
    ) as launched:
        yield launched


def test_no_tag_detector_is_started(ros, tank):
    with Rehearsal() as stack:
        stack.status.last(timeout=180)
    assert "parameter_bridge" in tank.nodes()
    assert "apriltag_node" not in tank.nodes()


def test_a_mission_keeps_its_pose_and_finds_the_planted_objects(ros, tank, site, tmp_path):
    objects = place_objects(site, "tools", SEED)
    with Rehearsal() as stack:
        places = stack.listen(Place, "hemap/place", LATCHED)
        score = stack.scored_mission(site, objects, tmp_path / "run", steps=STEPS)
        assert places.last().losses == 0
    assert (score.found, score.false) == (score.planted, 0)
    assert score.position_error < 0.02
    assert score.from_start < 0.15
    assert not score.wrong_way
