"""`hemap baseline`, from a reviewed run and from a recording."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

import hemap
from hemap_bringup.cli import main
from hemap_common.geometry.primitives import box
from hemap_estimation.colour.mosaic import Mosaic
from hemap_site.cad.formats.stl import stl_bytes

CRATES = {"debris": (0.3, 0.35, 0.04), "known": (0.3, 1.15, 0.04)}
SHORT = {"mission.steps": 2, "regions.strategy": "greedy"}


def command(*arguments, status=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(scope="module")
def first_visit(two_rooms, tmp_path_factory):
    folder = tmp_path_factory.mktemp("visit")
    (folder / "crate.stl").write_bytes(stl_bytes(box((0, 0, 0), (0.08, 0.08, 0.08))))
    entries = [{"name": name, "mesh": "crate.stl", "position": at} for name, at in CRATES.items()]
    (folder / "objects.yaml").write_text(json.dumps(entries))
    hemap.save_site(two_rooms, folder / "site")
    hemap.simulate(two_rooms, folder / "run", objects=folder / "objects.yaml", settings=SHORT)
    return folder


@pytest.fixture
def folder(first_visit, tmp_path):
    return shutil.copytree(first_visit, tmp_path / "copy")


def review(folder):
    debris, known = sorted(hemap.read_run(folder / "run").findings, key=lambda f: f.position[1])
    command("mark", folder / "run", "--debris", debris.number, "--known", known.number)


def test_a_run_must_be_reviewed_first(folder):
    assert "no mark: 1, 2" in command("baseline", folder / "site", folder / "run", status=2)
    assert "no baseline" in command("baseline", folder / "site")


def test_a_known_part_is_taken_in_and_debris_is_not(folder):
    review(folder)
    assert "did not see" in command("baseline", folder / "site", folder / "run")
    site = hemap.load_site(folder / "site")
    around = np.array(CRATES["debris"]) * [1, 1, 0] + [[0.1, 0, 0], [0, 0.1, 0], [0.2, 0.1, 0]]
    assert not Mosaic.restored(site.baseline.arrays).shows(around, 0).any()
    again = {"objects": folder / "objects.yaml", "settings": SHORT | {"regions.strategy": "random"}}
    findings = hemap.simulate(site, folder / "later", **again).findings
    # Colour can give a false finding on the rust of the other room.
    found = [(own.position.tolist(), own.by_colour) for own in findings if own.position[0] < 1.5]
    assert found == [(pytest.approx(CRATES["debris"], abs=0.03), False)]


def test_baselines_are_undone_one_by_one_and_none_is_lost(folder):
    review(folder)
    for _ in range(2):
        command("baseline", folder / "site", folder / "run")
    latest = folder / "site/baselines/2.npz"
    latest.write_bytes(latest.read_bytes()[:100])
    assert "--undo" in command("baseline", folder / "site", status=2)
    assert "Baseline of" in command("baseline", folder / "site", "--undo")
    assert "no baseline" in command("baseline", folder / "site", "--undo")
    assert "no baseline to undo" in command("baseline", folder / "site", "--undo", status=2)
    assert len(list(latest.parent.iterdir())) == 2


def test_a_site_that_is_built_anew_does_not_use_the_old_baseline(two_rooms, folder):
    review(folder)
    command("baseline", folder / "site", folder / "run")
    site = hemap.load_site(hemap.save_site(two_rooms.without_tags(), folder / "site", force=True))
    assert site.baseline is None and "built again" in site.warnings[-1]
    assert "another site" in command("baseline", folder / "site", folder / "run", status=2)


@pytest.mark.long
def test_flat_objects_are_found_on_a_first_visit_and_more_with_a_baseline(
    paper_site, shared, tmp_path
):
    recordings = shared / "recordings/as_built"
    truth = np.array(
        [o["centre"] for o in json.loads((recordings / "flat.truth.json").read_text())]
    )
    site = hemap.save_site(paper_site, tmp_path / "site")

    def found_and_false(name):
        findings = hemap.detect(site, recordings / "flat", tmp_path / name).findings
        gaps = np.linalg.norm(truth[:, None] - [f.position for f in findings], axis=2)
        found = (gaps.min(axis=1) < 0.15).sum()
        return found, len(findings) - found

    found, false = found_and_false("first")
    assert found >= 5 and false <= 2
    command("baseline", site, recordings / "flat_before")
    found, false = found_and_false("later")
    assert found >= 7 and false == 0
    assert "Before: the baseline" in hemap.write_report(tmp_path / "later").read_text()


@pytest.mark.parametrize(
    ("scene", "later"),
    [("table", "objects"), pytest.param("cabinet", "clean", marks=pytest.mark.long)],
)
def test_other_real_frames_of_the_same_scene_give_no_finding(shared, tmp_path, scene, later):
    folder = shared / "recordings/real" / scene
    source = folder / ("reference.yaml" if scene == "table" else "reference.ply")
    site = hemap.save_site(hemap.build_site(source), tmp_path / "site")
    command("baseline", site, folder / "survey")
    assert list(hemap.detect(site, folder / later, tmp_path / "run").findings) == []
