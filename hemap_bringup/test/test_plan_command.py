"""`hemap plan`, and `hemap simulate` with a carrier."""

import json
import re

import pytest
from click.testing import CliRunner

import hemap
from hemap_bringup.cli import main
from hemap_planner.mission import MissionResult
from hemap_sim.trial import Trial
from hemap_site.builtin import stiffened_tank


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    return hemap.save_site(stiffened_tank(), tmp_path_factory.mktemp("plan") / "tank")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_a_poles_plan_lists_its_places_and_what_it_cannot_reach(tank):
    arguments = "plan", tank, "--carrier", "pole", "--opening", "H1", "--length", 1.0
    text, plan = run(*arguments).stdout, json.loads(run(*arguments, "--json").stdout)
    pole = plan["carriers"]["pole"]
    assert pole["openings"] == ["H1"] and f"pole: clears {pole['share']:.1%}" in text
    assert pole["by_compartment"]["C1"] > 0.7 and pole["by_compartment"]["C3"] < 0.05
    assert plan["gaps"][0]["compartment"] in ("C2", "C3")
    assert len(re.findall(r"\d+/\d+", text.partition("Through H1:")[2])) == len(pole["looks"])


def test_a_carrier_that_cannot_work_there_is_named_beside_those_that_can(tank):
    plan = hemap.plan(tank, openings=["H2"], settings={"mission.coverage_goal": 0.1})
    assert list(plan.carriers) == ["free", "pole"] and "no level floor" in plan.unusable["robot"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--carrier", "robot"], "no level floor"),
        (["--opening", "H7"], "no opening 'H7'"),
        (["--carrier", "free", "--radius", "0.4"], "does not pass"),
        (["--carrier", "pole", "--length", "-1"], "carrier.length"),
    ],
)
@pytest.mark.parametrize("command", ["plan", "simulate"])
def test_bad_input_is_refused_with_its_cause(tank, tmp_path, command, arguments, message):
    result = run(command, tank, *arguments, *["--out", tmp_path / "run"] * (command == "simulate"))
    assert result.exit_code == 2 and message in result.output
    assert not (tmp_path / "run").exists()


def test_a_site_with_no_floor_is_simulated_with_a_free_camera(tank, tmp_path):
    settings = {"mission.coverage_goal": 0.05, "colour.enabled": False, "mission.close_ups": False}
    done = hemap.simulate(tank, tmp_path / "run", settings=settings)
    assert done.complete and done.manifest.settings["carrier.kind"] == "free"
    assert 0.05 <= done.coverage < 0.6 and hemap.write_report(done).is_file()


def test_a_run_whose_mission_ended_lost_is_incomplete(two_rooms, tmp_path, monkeypatch):
    monkeypatch.setattr(Trial, "run", lambda *_: MissionResult("lost", returned=False))
    lost = hemap.simulate(two_rooms, tmp_path / "run", objects="none")
    assert not lost.complete and lost.manifest.reason == "lost"
