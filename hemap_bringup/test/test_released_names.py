"""Programs written for an earlier release keep working."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)


def examples_by_page(name):
    _, *sections = re.split(r"^## ", (HERE / name).read_text("utf-8"), flags=re.MULTILINE)
    return {section.split()[0]: EXAMPLE.findall(section) for section in sections}


FIRST = examples_by_page("released_examples.txt")
SECOND = examples_by_page("released_examples_70f2a13.txt")


@pytest.mark.parametrize("page", SECOND)
def test_the_examples_of_70f2a13_run(page, tmp_path, monkeypatch):
    """They share a folder, but each has to bring its own imports."""
    today = HERE.parents[1] / "docs" / f"{page}.md"
    if today.exists() and EXAMPLE.findall(today.read_text("utf-8")) == SECOND[page]:
        pytest.skip("test_docs.py runs these examples, which the manual still has word for word")
    monkeypatch.chdir(tmp_path)
    for example in SECOND[page]:
        exec(compile(example, page, "exec"), {"__name__": "__main__"})


@pytest.fixture
def run_example(two_rooms, tmp_path, monkeypatch):
    """Runs a page's example of release 0.1.0, with the names that it left to its reader."""
    from hemap_common.geometry.poses import Pose2D
    from hemap_estimation.detector import make_detector
    from hemap_estimation.observations import View
    from hemap_estimation.settings import EstimationSettings
    from hemap_sim.scene.objects import TOOLS, make_debris
    from hemap_sim.scoring import run_trial
    from hemap_sim.settings import Settings
    from hemap_sim.world import World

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
        exec(FIRST[page][0], names)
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
    from hemap_common.geometry.surface import Surface
    from hemap_site.cad.formats.stl import stl_bytes
    from hemap_site.store import load_site

    in_millimetres = Surface(1000 * two_rooms_surface.vertices, two_rooms_surface.faces)
    Path("tank.stl").write_bytes(stl_bytes(in_millimetres))
    run_example("sites")
    assert [len(load_site(name).graph.names) for name in ("tank", "large_tank")] == [2, 60]


def test_the_released_strategy_example(run_example):
    patrol, anywhere = run_example("strategies")["Patrol"](None, None), np.ones((3, 3), bool)
    assert [patrol.next_region(region, None, anywhere) for region in range(3)] == [1, 2, 0]
