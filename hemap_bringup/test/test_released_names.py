"""Programs written for an earlier release keep working."""

import importlib
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from hemap_common.moved import MOVED

RELEASED = Path(__file__).with_name("released_modules.txt").read_text().split()
EXAMPLES = dict(
    re.findall(
        r"## (\w+)\n\n```python\n(.*?)```",
        Path(__file__).with_name("released_examples.txt").read_text(),
        re.DOTALL,
    )
)


@pytest.mark.parametrize("name", [name for name in RELEASED if ".ros" not in name])
def test_a_released_module_imports(name):
    """ros/system/test_released_modules.py has those that need ROS."""
    assert importlib.import_module(name).__name__ == MOVED.get(name, name)


def test_an_old_name_is_the_same_module():
    import hemap_common.errors
    import hemap_site.errors

    assert hemap_site.errors is hemap_common.errors


@pytest.fixture
def run_example(two_rooms, tmp_path, monkeypatch):
    """Runs a page's example with the names that it left to its reader, by their released paths."""
    from hemap_estimation.detector import make_detector
    from hemap_estimation.observations import View
    from hemap_estimation.settings import EstimationSettings
    from hemap_sim.objects import TOOLS, make_debris
    from hemap_sim.scoring import run_trial
    from hemap_sim.settings import Settings
    from hemap_sim.world import World
    from hemap_site.poses import Pose2D

    drill = make_debris(TOOLS[0], Pose2D(1.3, 0.75, 0), 0)
    world = World(two_rooms, [drill], Settings(), seed=0)
    views = []
    for _ in range(4):
        world.drive(0, 0.1, 1)
        views.append(View(world.frame(), world.map_from_camera, 1e-5 * np.eye(6)))
    names = {
        "site": two_rooms,
        "cloud": two_rooms.patches,
        "views": views,
        "settings": EstimationSettings(),
        "detector": make_detector(two_rooms, two_rooms.patches, EstimationSettings()),
        "make_detector": make_detector,
        "EstimationSettings": EstimationSettings,
        "run_trial": run_trial,
        # A small site and a short mission, to be quick.
        "builtin_tank": lambda: two_rooms,
        "Settings": partial(
            Settings.profile, "default", {"mission.steps": 2, "colour.enabled": False}
        ),
    }
    monkeypatch.chdir(tmp_path)

    def run(page):
        exec(EXAMPLES[page], names)
        return names

    return run


def test_the_released_chain_example(run_example, capsys):
    run_example("chains")
    assert list(map(float, capsys.readouterr().out.split())) == pytest.approx([0.2231, 0], abs=1e-4)


def test_the_released_detector_example(run_example):
    (finding,) = run_example("detector")["belief"].findings
    assert finding.position[:2] == pytest.approx((1.3, 0.75), abs=0.15)


def test_the_released_run_example(run_example, capsys):
    run_example("runs")
    assert "photos/finding-1-1.jpg" in capsys.readouterr().out


def test_the_released_simulator_example(run_example):
    score = run_example("simulator")["score"]
    assert 0 < score.found <= score.objects


@pytest.mark.long
def test_the_released_site_example(run_example, two_rooms_surface):
    from hemap_site.meshes import stl_bytes
    from hemap_site.store import load_site
    from hemap_site.surface import Surface

    in_millimetres = Surface(1000 * two_rooms_surface.vertices, two_rooms_surface.faces)
    Path("tank.stl").write_bytes(stl_bytes(in_millimetres))
    run_example("sites")
    assert [len(load_site(name).graph.names) for name in ("tank", "large_tank")] == [2, 60]


def test_the_released_strategy_example(run_example):
    patrol, anywhere = run_example("strategies")["Patrol"](None, None), np.ones((3, 3), bool)
    assert [patrol.next_region(region, None, anywhere) for region in range(3)] == [1, 2, 0]
