import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from hemap_bringup.cli import main
from hemap_site.store import save_site

GRAPH_WORLD = ("graph-world", "--quick", "--trials", "2")


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(main, ["bench", *arguments])


def test_prints_tables_and_keeps_an_earlier_plot(bench):
    Path("graph-world.png").write_text("earlier")
    result = bench(*GRAPH_WORLD)
    assert "| Step | REMC mean | FMMC mean |" in result.stdout
    assert Path("graph-world.png").read_text() == "earlier"
    assert Path("graph-world-2.png").read_bytes().startswith(b"\x89PNG")


def test_a_seed_repeats_the_result(bench):
    first, again, other = (
        json.loads(bench(*GRAPH_WORLD, "--json", "--no-plot", "--seed", seed).stdout)
        for seed in "559"
    )
    assert first == again
    assert first["mean_deviation"] != other["mean_deviation"]
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((*GRAPH_WORLD, "--site", "nowhere.yaml"), "nowhere.yaml"),
        ((*GRAPH_WORLD, "--plot", "old.png"), "--force"),
        ((*GRAPH_WORLD, "--plot", "plot.txt"), "unknown plot format"),
        ((*GRAPH_WORLD, "--plot", "nowhere/plot.png"), "no folder"),
        (("detection", "--replay", "nowhere"), "holds no stored trial"),
        (("detection", "--replay", ".", "--seed", "0"), "Leave it out with --replay"),
        (("detection", "--case", "tools", "--store", "old.png"), "cannot be written"),
        (("strategies", "--strategy", "gredy"), "Choose from: hemap, random, greedy"),
    ],
)
def test_bad_input_exits_2_before_any_trial(bench, arguments, cause):
    Path("old.png").touch()
    result = bench(*arguments)
    assert result.exit_code == 2
    assert cause in result.output
    assert "Trials" not in result.output


def test_the_documented_strategy_runs_from_its_own_package(
    bench, two_rooms, patrol_package, monkeypatch
):
    assert len((patrol_package / "patrol.py").read_text().splitlines()) < 20
    monkeypatch.syspath_prepend(patrol_package)
    save_site(two_rooms, Path("site"))

    options = "--strategy patrol --site site --quick --trials 1 --json"
    result = bench("strategies", *options.split())
    assert result.exit_code == 0, result.output
    data = json.loads(result.stdout)
    assert list(data["strategies"]) == ["hemap", "random", "greedy", "patrol"]
    assert data["strategies"]["patrol"]["waypoint_shares"] == [0.5, 0.5]
    for summary in data["strategies"].values():
        assert summary["found"][-1] + summary["missed"][-1] == data["objects"]
    assert Path("strategies.png").exists()


def test_the_documented_chain_examples_run(code_block, tmp_path, capsys):
    exec(code_block("chains.md", "python"))
    printed = [float(line) for line in capsys.readouterr().out.split()]
    assert printed == pytest.approx([0.2231, 0], abs=1e-4)
    (tmp_path / "graph.yaml").write_text(code_block("chains.md", "yaml"))
    result = CliRunner().invoke(main, ["chain", str(tmp_path / "graph.yaml")])
    assert json.loads(result.stdout)["ned"] == pytest.approx(printed[0])
