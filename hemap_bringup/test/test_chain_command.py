import json

import pytest
from click.testing import CliRunner

from hemap_bringup.cli import main
from hemap_planner.chains import METHODS

TRIANGLE = "target: {a: 1, b: 1, c: 1}\nedges: [[a, b], [b, a], [b, c], [c, b], [a, c]]\n"


@pytest.fixture
def chain(tmp_path):
    def run(text, *arguments, encoding="utf-8"):
        path = tmp_path / "my graph.yaml"
        path.write_bytes(text.encode(encoding))
        return CliRunner().invoke(main, ["chain", str(path), *arguments])

    return run


def test_transitions_are_keyed_from_then_to(chain):
    result = json.loads(chain(TRIANGLE).stdout)
    assert result["transitions"]["a"] == pytest.approx({"a": 0, "b": 0, "c": 1})
    assert result["transitions"]["c"] == pytest.approx({"b": 1, "c": 0})
    assert result["lambda2"] == pytest.approx(-0.5)
    assert result["ned"] == pytest.approx(0.2231, abs=1e-4)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "remc"])
def test_reversible_methods_leave_the_one_way_edge(chain, method):
    result = json.loads(chain(TRIANGLE, "--method", method).stdout)
    assert result["transitions"]["a"]["c"] == 0
    assert result["ned"] == pytest.approx(0.6065, abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("names", [("1", "2"), ("1.10", "007"), ("no", "true"), ("Bug", "Heck ü")])
def test_files_as_people_save_them(chain, encoding, names):
    a, b = names
    text = (
        f"target:\r\n  {a}: 1e-3\r\n  '{b}': 3e-3\r\nedges:\r\n- ['{a}', {b}]\r\n- [{b}, {a}]\r\n"
    )
    transitions = json.loads(chain(text, encoding=encoding).stdout)["transitions"]
    assert transitions[b] == pytest.approx({a: 1 / 3, b: 2 / 3})


def test_single_region(chain):
    assert json.loads(chain("target: {a: 1}").stdout)["transitions"] == {"a": {"a": 1}}


def test_a_zero_weight_is_reported(chain, caplog):
    result = json.loads(chain(TRIANGLE.replace("c: 1", "c: 0")).stdout)
    assert "'c' was raised" in result["note"]
    assert result["note"] in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("target: {}", "target"),
        ("target: {a: -1}", "target.a"),
        ("target: {a: .nan}", "target.a"),
        ("target: {a: 1, a: 2}", "twice"),
        ("target: {a: 1}\nedge: []", "Did you mean 'edges'"),
        ("target: {a: 1}\nedges: [[a, b]]", "names 'b'"),
        ("target: {a: 1, b: 1}\nedges: [[a, b, a]]", "line 2"),
        ("target: {a: 1, b: 1}\nedges: [[a, b]]", "between ('a') and ('b')"),
    ],
)
def test_bad_files_exit_2_with_name_and_cause(chain, text, cause):
    result = chain(text)
    assert result.exit_code == 2
    assert "my graph.yaml" in result.output
    assert cause in result.output


def test_times_make_the_weights_shares_of_time(chain):
    graph = "target: {a: 3, b: 1}\nedges: [[a, b], [b, a]]\ndwell: {a: 2, b: 4}\n"
    result = json.loads(chain(graph + "travel: [[a, b, 8], [b, a, 4]]").stdout)
    assert result["time_shares"] == {"a": 0.75, "b": 0.25}
    assert result["transitions"]["a"]["b"] == pytest.approx(1 / 12)
    assert "not under `edges`" in chain(graph + "travel: [[a, a, 8]]").stderr
    assert "only one has 'b'" in chain(graph.replace(", b: 4", "")).stderr
