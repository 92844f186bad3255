import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from hemap_bringup.cli import main
from hemap_site.store import save_site


def hemap(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def cabinet(shared, tmp_path_factory):
    folder, site = shared / "recordings/real/cabinet", tmp_path_factory.mktemp("cabinet")
    assert hemap("site", folder / "reference.ply", "--out", site).exit_code == 0
    return site, folder / "clean"


@pytest.fixture(scope="module")
def rooms(two_rooms, tmp_path_factory):
    return save_site(two_rooms, tmp_path_factory.mktemp("rooms"))


def test_it_prints_its_inputs_and_the_object_that_was_there(rooms, simulated_frames, tmp_path):
    options = "--passes", 1, "--awkward-passes", 0, "--plot", tmp_path / "audit.svg"
    result = hemap("audit", rooms, simulated_frames, *options)
    assert result.exit_code == 0, result.output
    assert "Poses: groundtruth.txt" in result.output and "1 with nothing planted" in result.output


@pytest.mark.long
def test_large_cubes_are_found_in_real_depth_and_only_a_plot_is_left(
    cabinet, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "audit.png").write_text("earlier")
    result = hemap("audit", *cabinet, "--json", "--passes", 2, "--sizes", 0.1, 0.12)
    assert result.exit_code == 0, result.output
    document = json.loads(result.stdout)
    assert document["planted"] >= 8 and document["found"] >= document["planted"] / 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["audit-2.png", "audit.png"]
    assert (tmp_path / "audit.png").read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--sizes", 30, 90), "give metres"),
        (("--sizes", "nan", 0.1), "give metres"),
        (("--opening", "nowhere"), "nowhere"),
        (("--opening", "a", "--opening", "b"), "--opening once"),
        (("--plot", "plot.txt"), "must end in"),
        (("--plot", "absent/plot.png"), "cannot be written"),
        (("--depth-scale", 0), "units in a metre"),
        (("--depth-scale", 2500), "do not fit"),
        (("--intrinsics", 500, 500, 5, 5), "principal point"),
        (("--start", 9, 9, 0), "first frame does not fit"),
    ],
)
def test_bad_input_is_named(rooms, simulated_frames, tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    result = hemap("audit", rooms, simulated_frames, *options)
    assert result.exit_code == 2 and words in result.output
    assert list(tmp_path.iterdir()) == []


def test_the_audit_owes_nothing_to_the_simulator(tmp_path):
    modules = (
        "hemap_estimation.audit.pipeline, hemap_estimation.audit.plot, hemap_bringup.jobs.settings"
    )
    code = f"import sys, {modules}; sys.exit('hemap_sim' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
