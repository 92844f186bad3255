"""A plate 2 mm thick in the two rooms, which only colour shows, before and after a baseline."""

import pytest
import yaml
from stack import Stack, simulation

from hemap_bringup.cli import main
from hemap_common.geometry.primitives import box
from hemap_common.ros.node import LATCHED
from hemap_estimation.run import read_run
from hemap_interfaces.msg import Entropy
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.store import save_site

STEPS = 4


@pytest.fixture(scope="module")
def watched(ros, two_rooms, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flat")
    (folder / "plate.stl").write_bytes(stl_bytes(box((0, 0, 0.001), (0.15, 0.07, 0.002))))
    plate = {"name": "plate", "mesh": "plate.stl", "position": [2.5, 0.5, 0], "yaw": 0.5}
    (folder / "objects.yaml").write_text(yaml.safe_dump([plate]))
    site = save_site(two_rooms, folder / "site")
    with simulation(site=site, objects=folder / "objects.yaml"), Stack() as stack:
        yield stack


def test_colour_finds_the_plate_and_a_baseline_takes_it_in(stack, tmp_path):
    entropy = stack.listen(Entropy, "hemap/entropy", LATCHED)
    first = stack.inspect(tmp_path / "first", steps=STEPS)
    assert first.error_code == first.NONE, first.error_msg
    assert stack.score(first.findings) == (1, 1, 0) and first.findings[0].by_colour
    assert 0 < sum(entropy.last().flat) < sum(entropy.last().patches)

    refused = stack.command("baseline", tmp_path / "first")
    assert refused.returncode == 2 and "no mark" in refused.stderr
    main(["mark", str(tmp_path / "first"), "--known", "1"], standalone_mode=False)
    assert "Baseline of" in stack.command("baseline", tmp_path / "first").stdout

    later = stack.inspect(tmp_path / "later", steps=STEPS)
    assert later.error_code == later.NONE, later.error_msg
    assert list(later.findings) == []
    flat = read_run(tmp_path / "later").belief.flat
    assert flat.baseline and flat.cleared.any()
    assert "no baseline" in stack.command("baseline", "--undo").stdout
