"""A hex key among the tools, on Gazebo's rusty plate."""

from rehearsal import Rehearsal, gazebo
from stack import MATCH_RADIUS

from hemap_estimation.run import read_run
from hemap_sim.scene.objects import place_objects
from hemap_sim.scoring import match
from hemap_site.store import save_site

SEED, STEPS = 1, 12
"""Two rounds of the six regions: the first is too quick to search each floor by colour."""


def test_a_mission_finds_a_flat_object_by_colour(ros, builtin_site, tmp_path):
    site = builtin_site.without_tags()
    objects = place_objects(site, "mixed", SEED)
    folder = save_site(site, tmp_path / "site")
    with gazebo(site=folder, objects="mixed", seed=SEED), Rehearsal() as stack:
        score = stack.scored_mission(site, objects, tmp_path / "run", steps=STEPS)
    run = read_run(tmp_path / "run")
    assert score.found == score.planted and score.false <= 1
    assert run.findings[match(run.findings, objects, MATCH_RADIUS)[len(objects) - 1]].by_colour
    assert site.patches.areas[run.belief.flat.searched].sum() > 1
