"""Site specs as people save and mistype them, and output folders."""

import os

import pytest

from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml
from hemap_common.files.folders import claim_folder, write_atomically
from hemap_site.spec import read_spec

SPEC = """\
mesh: cuve à eau.stl
units: mm
step_height: 0.015
start: [0.5, 0.5, 0]
regions:
  - {name: "1", box: [0, 0, 1.5, 1.5]}
  - {name: "02", polygon: [[1.5, 0], [3, 0], [3, 1.5]]}
one_way:
  - ["1", "02"]
keep_out:
  - box: [0, 0, 0.2, 0.2]
tags:
  family: 36h11
  poses:
    - {id: 3, position: [0, 1, 0.2], facing: 0}
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.yaml"


@pytest.mark.parametrize(
    "data",
    [
        *(SPEC.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        SPEC.replace("\n", "\r\n").encode(),
        SPEC.replace("\n", " \t\n").replace(": ", ":\t").encode(),
        SPEC.replace("  ", "\xa0\xa0").encode(),
        SPEC.replace('"', "").encode(),
        SPEC.replace("0.015", "15e-3").encode(),
        SPEC.replace("mm", "MM").replace("36h11", "Tag36H11").encode(),
        (SPEC + "up:\nknown_parts:\n").encode(),
    ],
    ids=lambda _: "",
)
def test_the_same_spec_however_it_is_saved(path, data):
    path.write_bytes(SPEC.encode())
    expected = read_spec(path)
    path.write_bytes(data)
    assert read_spec(path) == expected
    assert expected.mesh == path.parent / "cuve à eau.stl"


def test_names_are_read_as_written(path):
    path.write_text("[1.10, 007, no, true, 1e3, 2024-01-01, 1:30]")
    assert read_yaml(path, list[str]) == ["1.10", "007", "no", "true", "1e3", "2024-01-01", "1:30"]


def test_anchors_and_merges(path):
    path.write_text("a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}")
    assert read_yaml(path, dict[str, dict[str, int]])["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("units", "unit", "line 2: unknown key 'unit'. Did you mean 'units'"),
        ("mesh", "Mesh", "line 1: unknown key 'Mesh'. Did you mean 'mesh'"),
        ("facing", "faceing", "line 15: unknown key .*faceing'. Did you mean 'facing'"),
        ("  family", "\tfamily", "line 13: .*tab"),
        ("units: mm", "units: mm\nunits: m", "line 3: the key 'units' is given twice"),
        ("mm", "feet", "line 2: units should be 'm', .*not 'feet'"),
        ("0.015", "0,015", "line 3: step_height should be a valid number"),
        ("0.015", "15", "line 3: step_height should be less"),
        ("0.5, 0.5, 0]", "0.5, 0.5]", "line 4: start lacks value 3"),
        ("0.5, 0.5, 0]", "0.5, .nan, 0]", r"line 4: start\[1\]"),
        ("0.5, 0.5, 0]", "0.5, 0.5, 0", "not valid YAML.*line 4"),
        ("0, 0, 1.5, 1.5", "1.5, 0, 0, 1.5", "line 6: .*min below its max"),
        (", box: [0, 0, 1.5, 1.5]", "", "line 6: .*needs either a `box` or a `polygon`"),
        ('name: "02"', "name: 1", "the name '1' more than once"),
        ("id: 3", "id: 587", "36h11 ends at 586"),
        ("facing: 0}", "facing: 0}\n    - {id: 3, position: [0, 0, 0], facing: 0}", "id '3' more"),
        ("mesh: cuve à eau.stl\n", "", "lacks the key 'mesh'"),
        (SPEC, "# nothing\n", "is empty"),
        (SPEC, "- a\n- b", "`key: value` pairs"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_its_line_and_cause(path, old, new, message):
    path.write_bytes(SPEC.replace(old, new).encode())
    with pytest.raises(InputError, match=f"site.yaml.*{message}"):
        read_spec(path)


def test_a_legacy_code_page_is_not_guessed(path):
    path.write_bytes(SPEC.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 1: .*Save the file as UTF-8"):
        read_spec(path)


_MULTIPLYING = "a0: &a0 [0]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("#" * 4_000_001, "size limit of 4 MB"),
        ("[" * 100_000, "nesting limit"),
        ("&loop [*loop]", "nesting limit"),
        (_MULTIPLYING, "500,000 values"),
        (
            "mesh: a.stl\nregions:\n"
            + "".join(f"- {{name: {i}, box: [0, 0, 1, 1]}}\n" for i in range(501)),
            "limit of 500 regions",
        ),
    ],
    ids=["size", "nesting", "loop", "aliases", "regions"],
)
def test_limits(path, text, limit):
    path.write_text(text)
    with pytest.raises(InputError, match=limit):
        read_spec(path)


def test_options_replace_keys_and_are_checked(path):
    path.write_bytes(SPEC.encode())
    spec = read_spec(path, units="in", step_height=None)
    assert (spec.units, spec.step_height, spec.source) == ("in", 0.015, path)
    with pytest.raises(InputError, match="step_height should be greater"):
        read_spec(path, step_height=-1)


def test_a_path_in_another_letter_case_gets_a_hint(path):
    path.write_bytes(SPEC.encode())
    with pytest.raises(InputError, match=r"Did you mean site\.yaml"):
        read_spec(path.with_name("Site.YAML"))


def test_a_damaged_spec_is_read_or_refused(path, damage):
    path.write_bytes(SPEC.encode())
    damage(path, lambda: read_spec(path), examples=200)


def test_force_replaces_only_our_own_results(tmp_path):
    folder = claim_folder(tmp_path / "a" / "run", "marker")
    (folder / "thesis.tex").touch()
    with pytest.raises(InputError, match="other files"):
        claim_folder(folder, "marker", force=True)
    (folder / "marker").touch()
    with pytest.raises(InputError, match="--force"):
        claim_folder(folder, "marker")
    assert list(claim_folder(folder, "marker", force=True).iterdir()) == []


def test_a_failed_write_keeps_the_old_file(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomically(path, b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, b"new")
    assert [(p, p.read_bytes()) for p in path.parent.iterdir()] == [(path, b"old")]
