"""`hemap detect`, with default settings, on depth that our simulator did not make."""

import json

import numpy as np
import pytest

import hemap
from hemap_common.errors import InputError

SITES = {
    "cabinet": ("reference.ply", {}),
    "table": ("reference.yaml", {}),
    "office": ("reference.ply", {"floor_height": 0.758, "up": "z", "step_height": 0.03}),
}


def found(run, truth):
    """The objects that have a finding of their own within 0.1 m of their box."""
    objects = json.loads(truth.read_text())

    def gap(item, finding):
        outside = np.abs(finding.position - item["centre"]) - np.divide(item["size"], 2)
        return np.linalg.norm(np.maximum(outside, 0))

    nearest = [(min(objects, key=lambda item: gap(item, f)), f) for f in run.findings]
    return {item["name"] for item, finding in nearest if gap(item, finding) < 0.1}


@pytest.fixture
def detect(shared, tmp_path):
    def run(scene, recording):
        model, keys = SITES[scene]
        site = hemap.build_site(shared / "recordings/real" / scene / model, **keys)
        return hemap.detect(site, shared / "recordings/real" / recording, tmp_path / "run")

    return run


@pytest.mark.long
def test_tools_and_small_objects_by_the_cabinet(detect, shared):
    run = detect("cabinet", "cabinet/objects")
    names = found(run, shared / "recordings/real/cabinet/truth.json")
    assert names >= {"drill", "hammer", "tape measure", "level", "sander"}
    assert len(run.findings) == len(names) >= 8
    assert run.coverage >= 0.3


def test_real_objects_on_the_table(detect, shared):
    names = found(detect("table", "table/objects"), shared / "recordings/real/table/truth.json")
    assert names >= {"keyboard", "stomach model", "dragon", "notebook"}


@pytest.mark.long
def test_a_scan_with_holes(detect):
    assert len(detect("office", "office/clean").findings) <= 1


def test_worn_steel(paper_site, shared, tmp_path):
    run = hemap.detect(paper_site, shared / "recordings/as_built/worn", tmp_path / "run")
    names = found(run, shared / "recordings/as_built/worn.truth.json")
    assert len(names) >= 7
    assert len(run.findings) <= len(names) + 1


@pytest.mark.parametrize("name", ["black_torch", "black_bar", "panel", "mat", "one_bay_out"])
def test_an_awkward_object_is_found_and_its_floor_is_not_cleared(shared, tmp_path, name):
    folder = shared / "recordings/awkward"
    site = hemap.build_site(folder / ("row.stl" if "bay" in name else "bay.stl"), no_tags=True)
    run = hemap.detect(site, folder / name, tmp_path / "run")
    (truth,) = json.loads((folder / f"{name}.truth.json").read_text())
    assert found(run, folder / f"{name}.truth.json") == {truth["name"]}
    assert len(run.findings) == 1
    assert run.findings[0].shots
    cloud = run.plan.cloud
    outside = np.abs(cloud.points - truth["centre"]) - np.divide(truth["size"], 2)
    under = (outside[:, :2].max(axis=1) < 0.005) & (cloud.normals[:, 2] > 0.9)
    assert under.any()
    assert not run.belief.cleared[under].any()
    if name == "one_bay_out":
        assert "Later frames saw nothing at (6.3" in run.belief.caveats[0]


def test_another_space_clears_nothing(builtin_site, shared, tmp_path):
    with pytest.raises(InputError, match="do not fit the model"):
        hemap.detect(builtin_site, shared / "recordings/tank_depth", tmp_path / "run")
    assert hemap.read_run(tmp_path / "run").coverage == 0
