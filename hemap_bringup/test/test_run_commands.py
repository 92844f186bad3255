import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from click.testing import CliRunner

from hemap_bringup.cli import main
from hemap_estimation.run import read_run
from hemap_sim.scene.objects import OBJECT_SETS
from hemap_sim.settings import TRIALS
from hemap_site.store import load_site

STORED = Path(__file__).parent / "format_1"
SITE, OBJECTS = STORED / "site", STORED / "source/objects.yaml"
MISSION = ("--objects", OBJECTS, "--steps", 2, "--seed", 4)
CRATE = (0.35, 0.9, 0.04)
FRAME = "state/frames/*.npz"
KILLS = int(os.environ.get("HEMAP_KILLS", "1"))


def hemap(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return result.output


def findings(folder):
    return json.loads((folder / "findings.json").read_text())


def assert_finds_the_crate(folder):
    document = findings(folder)
    assert document["complete"]
    assert [f["position"] for f in document["findings"]] == [pytest.approx(CRATE, abs=0.04)]
    assert len(read_run(folder).history.steps) == 2


def start_mission(folder, until):
    """A real process, returned once the file `until` exists in its run folder."""
    arguments = map(str, ("simulate", SITE, "--out", folder, *MISSION))
    command = [sys.executable, "-m", "hemap_bringup", *arguments]
    process = subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        # A shell's background jobs, and so their children, ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not list(folder.glob(until)):
        time.sleep(0.02)
    return process


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "run"
    output = hemap("simulate", SITE, "--out", folder, *MISSION)
    assert f"Report: {folder / 'report.html'}" in output
    return folder


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "run", tmp_path / "stored")


def test_the_stored_site_and_run_of_format_1_open(stored):
    """Never make these again. A new format gets a new folder beside them."""
    before = findings(stored)
    assert "1 object found" in hemap("report", stored)
    after = findings(stored)
    assert after["coverage"] == before["coverage"]
    assert before["findings"][0].items() <= after["findings"][0].items()
    assert all((stored / name).exists() for name in after["findings"][0]["photos"])
    assert load_site(SITE).fingerprint == read_run(stored).manifest.fingerprint


def interrupted_copy(folder, **changes):
    """The stored run of format 1 that was cut short, with these keys of its manifest updated."""
    shutil.copytree(STORED / "interrupted", folder)
    manifest = json.loads((folder / "run.json").read_text())
    manifest["source"]["objects"] = str(OBJECTS.resolve())
    manifest["settings"] |= changes.pop("settings", {})
    (folder / "run.json").write_text(json.dumps(manifest | changes))
    return folder


def test_an_interrupted_run_of_format_1_resumes(tmp_path):
    before = read_run(folder := interrupted_copy(tmp_path / "run"))
    resume = ("simulate", SITE, "--out", folder, "--resume")
    assert "mission.steps = 2" in hemap(*resume, "--steps", 3, status=2)
    assert "was begun with" in hemap(*resume, "--profile", "paper", status=2)
    assert "was begun with world." in hemap(*resume, "--trial", "field", status=2)
    hemap(*resume)
    assert_finds_the_crate(folder)
    after = read_run(folder)
    assert after.history.steps[0] == before.history.steps[0]
    assert after.coverage >= before.coverage - 0.02


def test_a_replay_resumes_though_settings_have_come_gone_and_changed(tmp_path):
    short = "--objects", OBJECTS, "--steps", 1, "--seed", 4
    hemap("simulate", SITE, "--out", tmp_path / "live", *short, "--record", tmp_path / "bag")
    source = {"recording": str(tmp_path / "bag"), "poses": "slam", "start": "unset"}
    settings = {"slam.horizon": 7, "slam.since_removed": 1}
    folder = interrupted_copy(tmp_path / "run", source=source, settings=settings)
    hemap("detect", SITE, tmp_path / "bag", "--out", folder, "--profile", "default", "--resume")
    run = read_run(folder)
    assert (run.complete, run.progress.resumes) == (True, 1)
    assert run.manifest.settings["slam.horizon"] == 7


def test_a_simulated_mission_finds_its_object_and_has_a_path_and_tags(simulated):
    assert_finds_the_crate(simulated)
    run = read_run(simulated)
    (path,) = run.history.path
    assert path[-1] == pytest.approx(run.plan.start[:2], abs=0.1)
    assert run.progress.tags and all(tag.residual < 2 for tag in run.progress.tags.values())


def test_a_seed_and_the_kept_settings_give_the_same_run_again(simulated, tmp_path):
    again = ("--objects", OBJECTS, "--seed", 4, "--config", simulated / "settings.yaml")
    hemap("simulate", SITE, "--out", tmp_path, *again)
    for name in ("findings.json", "belief.ply", "photos/finding-1-1.jpg"):
        assert (tmp_path / name).read_bytes() == (simulated / name).read_bytes()


def test_a_trial_sets_the_world_and_a_config_file_overrides_it(tmp_path):
    (config := tmp_path / "c.yaml").write_text("world: {slip: 0}")
    given = ("--trial", "field", "--objects", "flat", "--steps", 1, "--config", config)
    assert "Simulator:" in hemap("simulate", SITE, "--out", tmp_path / "run", *given)
    used = read_run(tmp_path / "run").manifest.settings
    assert (TRIALS["field"] | {"world.slip": 0}).items() <= used.items()
    assert all(name in hemap("simulate", "--help") for name in (*TRIALS, *OBJECT_SETS))


def test_earlier_results_are_not_overwritten(simulated):
    before = (simulated / "report.html").stat().st_mtime_ns
    assert "--force" in hemap("simulate", SITE, "--out", simulated, status=2)
    assert (simulated / "report.html").stat().st_mtime_ns == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere does not exist"),
        ([SITE, "--objects", "tool"], "tools, large, small, "),
        ([SITE, "--steps", "-1"], "mission.steps"),
        ([SITE, "--strategy", "best"], "best"),
        ([SITE, "--config", "nothing.yaml"], "nothing.yaml"),
        ([SITE, "--resume", "--force"], "--force"),
    ],
)
def test_bad_input_exits_2_and_leaves_no_folder(tmp_path, arguments, message):
    assert message in hemap("simulate", *arguments, "--out", tmp_path / "run", status=2)
    assert not (tmp_path / "run").exists()


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    assert f"{tmp_path} is not a run" in hemap("report", tmp_path, status=2)
    assert f"{SITE} is not a run" in hemap("compare", SITE, SITE, status=2)


def run_for(folder, seconds, after):
    """Kill a mission this much CPU time after the file `after` appears, or at its report.

    Returns the time that it got. By the clock, the moment would depend on the machine's load.
    """
    process = start_mission(folder, after)
    clock = psutil.Process(process.pid).cpu_times
    began, spent = sum(clock()), 0.0
    while spent < seconds and process.poll() is None and not (folder / "report.html").exists():
        spent = sum(clock()) - began
        time.sleep(0.02)
    process.kill()
    process.communicate()
    return spent


@pytest.fixture(scope="module")
def lifetime(tmp_path_factory):
    """The CPU time from a mission's first frame to its report. For one kill, a guess will do."""
    return 2.0 if KILLS == 1 else run_for(tmp_path_factory.mktemp("whole") / "run", np.inf, FRAME)


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_kill_at_a_random_moment_leaves_a_run_that_reports_and_resumes(tmp_path, lifetime, seed):
    folder = tmp_path / "run"
    # Loading takes as long as the mission, so only every fifth kill may fall in it.
    after = "run.json" if seed % 5 == 4 else FRAME
    delay = run_for(folder, lifetime * np.random.default_rng(seed).random(), after)
    killed = read_run(folder)
    print(f"{delay:.1f} of {lifetime:.1f} s: {killed.progress.used} frames, {killed.complete=}")
    assert ("Incomplete" in hemap("report", folder)) != killed.complete
    assert (">incomplete</a>" in (folder / "report.html").read_text("utf-8")) != killed.complete
    hemap("simulate", SITE, "--out", folder, *MISSION, "--resume")
    assert_finds_the_crate(folder)
    resumed = read_run(folder)
    assert resumed.history.steps[: killed.progress.steps] == killed.history.steps
    assert resumed.coverage >= killed.coverage - 0.02  # A new suspect takes back its own patches.


def test_ctrl_c_leaves_a_report_and_resume_recalls_the_options(tmp_path):
    process = start_mission(folder := tmp_path / "run", FRAME)
    process.send_signal(signal.SIGINT)
    errors = process.communicate()[1].decode()
    assert process.returncode == 1
    assert "--resume" in errors and "Traceback" not in errors
    assert "It was interrupted" in (folder / "report.html").read_text("utf-8")
    resume = ("simulate", SITE, "--out", folder, "--resume")
    assert "seed = 4" in hemap(*resume, "--seed", 5, status=2)
    hemap(*resume)
    assert_finds_the_crate(folder)
    assert "nothing to resume" in hemap(*resume)


def test_marks_are_kept_changed_and_removed(stored):
    assert "No open findings" in hemap("mark", stored, "--false", 1, "--note", "a shadow")
    hemap("report", stored)
    assert {"mark": "false", "note": "a shadow"}.items() <= findings(stored)["findings"][0].items()
    assert "not yet removed: 1" in hemap("mark", stored, "--debris", 1)
    assert "no finding 2" in hemap("mark", stored, "--false", 2, status=2)
    assert "two marks" in hemap("mark", stored, "--false", 1, "--known", 1, status=2)
    hemap("mark", stored, "--unmark", 1)
    assert findings(stored)["findings"][0]["mark"] is None


def test_a_known_part_saved_with_the_site_is_not_raised_again(stored, simulated, tmp_path):
    site = shutil.copytree(SITE, tmp_path / "site")
    hemap("mark", stored, "--known", 1, "--note", "pump", "--site", site)
    hemap("mark", stored, "--site", site)
    assert [part.name for part in load_site(site).known_parts] == ["pump"]
    assert "Nothing found" in hemap("simulate", site, "--out", tmp_path / "later", *MISSION)
    assert "Now a known part: 1" in hemap("compare", stored, tmp_path / "later")
    changes = json.loads(hemap("compare", stored, simulated, "--json"))
    assert {key: len(found) for key, found in changes.items() if found} == {"still_there": 1}


@pytest.mark.long
def test_a_start_that_is_one_bay_out_is_doubted_and_the_true_bay_is_named(shared, tmp_path):
    model, recording = (
        shared / "sites/stiffened/seven_bays.stl",
        shared / "recordings/pole/miscounted",
    )
    hemap("site", model, "--units", "mm", "--no-tags", "--out", tmp_path / "site")
    output = hemap("detect", tmp_path / "site", recording, "--out", tmp_path / "run")
    assert "the place is not confirmed" in output and "rests on the given start" in output
    truth = np.loadtxt(recording / "true_poses.txt")[0, 1:4]
    named = [place["position"] for place in findings(tmp_path / "run")["look_alikes"]]
    assert pytest.approx(truth, abs=0.05) in named
