import errno
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from hemap_bringup.cli import main
from hemap_bringup.commands.runs import report
from hemap_bringup.jobs.config import changed_settings, load_settings, run_settings
from hemap_bringup.jobs.settings import RobotSettings
from hemap_common.errors import HemapError, InputError
from hemap_sim.settings import Settings

ROOT = Path(__file__).parents[2]


def test_help_lists_the_commands_without_importing_a_library():
    code = """
import sys
from hemap_bringup.cli import main
main(["--help"], standalone_mode=False)
print(*sorted({"numpy", "pydantic", "yaml", "matplotlib"} & set(sys.modules)), file=sys.stderr)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr.strip()) == (0, "")
    listed = set(re.findall(r"^  (\w+) ", result.stdout, re.MULTILINE))
    assert listed >= {"demo", "site", "simulate", "detect", "report", "compare", "survey"}


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("a.yaml is empty"), 2, "a.yaml is empty"),
        (HemapError("no solver"), 1, "no solver"),
        (OSError(errno.ENOSPC, "No space left on device", "run"), 1, "run: No space left"),
        (KeyboardInterrupt(), 1, "Interrupted"),
        (ZeroDivisionError("oops"), 1, "--debug"),
    ],
)
def test_an_error_is_one_message_and_an_exit_status(monkeypatch, error, status, message):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(report, "print_report", fail)
    result = CliRunner().invoke(main, ["report", "run"])
    assert (result.exit_code, type(result.exception)) == (status, SystemExit)
    assert message in result.output


def test_flags_override_the_file_which_overrides_the_profile(tmp_path):
    (config := tmp_path / "c.yaml").write_text(
        "mission: {steps: 7, speed: 1e-1}\nregions.replan_every: 3\n", "utf-16"
    )
    settings = load_settings(Settings, "paper", config, {"mission.steps": 9, "mission.speed": None})
    assert (settings.mission.steps, settings.mission.speed) == (9, 0.1)
    assert (settings.regions.replan_every, settings.waypoints.scoring) == (3, "frustum")


def test_every_default_survives_a_config_file(tmp_path):
    (config := tmp_path / "c.yaml").write_text(yaml.dump(Settings().model_dump(mode="json")))
    assert load_settings(Settings, "paper", config) == Settings()


def test_one_file_serves_a_robot_and_a_simulator(tmp_path):
    (config := tmp_path / "c.yaml").write_text("world: {depth_noise: 2}\nmission.steps: 3")
    assert load_settings(RobotSettings, "default", config).mission.steps == 3
    assert changed_settings("paper", config) == {"mission.steps": 3, "world.depth_noise": 2.0}
    config.write_text("world: {depth_nose: 2}")
    with pytest.raises(InputError, match=r"Did you mean 'world\.depth_noise'"):
        load_settings(RobotSettings, "default", config)


def test_a_setting_that_a_stored_run_lacks_comes_from_that_runs_profile():
    stored = {name: field.json_schema_extra["paper"] for name, field in RobotSettings.fields()}
    del stored["regions.replan_every"]
    assert run_settings(RobotSettings, stored, None, None, None) == RobotSettings.profile("paper")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mission: {stepz: 3}", "Did you mean 'mission.steps'"),
        ("steps: 3", "Did you mean 'mission.steps'"),
        ("mision: {}", "no setting 'mision'"),
        ("mission: 3", "no setting 'mission'"),
        ("mission: {steps: -1}", "'mission.steps' cannot be -1"),
        ("mission: {steps: {a: 1}}", "no setting 'mission.steps.a'"),
        ("mission: {speed: .nan}", "'mission.speed' cannot be"),
        ("mission: {steps: 1}\nmission.steps: 2", "twice"),
        ("- 1", "key: value"),
        ("", "empty"),
    ],
)
def test_a_bad_config_is_refused_with_its_name_and_the_cause(tmp_path, text, message):
    (config := tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        load_settings(Settings, "default", config)


def test_the_settings_page_is_current():
    page = subprocess.check_output(
        [sys.executable, "-X", "utf8", ROOT / "scripts/settings_page.py"]
    )
    assert page == (ROOT / "docs/settings.md").read_bytes(), "run `make docs`"


def test_the_commands_page_names_every_command():
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    assert [name for name in main.list_commands(None) if f"`hemap {name}" not in page] == []
