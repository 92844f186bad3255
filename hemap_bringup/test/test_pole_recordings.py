"""A camera on a pole, in a tank that has no floor for a robot."""

import itertools
import json

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import hemap
from hemap_bringup.report.floor_plan import FloorPlan
from hemap_bringup.report.verdict import judge
from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.run.cells import STRUCTURE, Area
from hemap_site.builtin import stiffened_tank

ON_THE_STRINGER = (0.6, 0.07, 0.775)


def record(folder, surface):
    """A TUM folder of views all round, from two places in the first bay."""
    camera, rng, poses = Camera.from_fov(424, 240, 1.5, 1.0), np.random.default_rng(0), []
    folder.mkdir()
    eyes = (0.6, 0.45, 1.15), (0.9, 1.25, 1.1)
    for stamp, (eye, yaw) in enumerate(itertools.product(eyes, range(0, 360, 45))):
        turn, pose = Rotation.from_euler("ZX", [yaw, -140], degrees=True), np.eye(4)
        pose[:3, :3], pose[:3, 3] = turn.as_matrix(), eye
        depth = np.nan_to_num(surface.render(camera, pose).distance, posinf=0)
        depth *= rng.normal(1, 0.001, depth.shape)
        Image.fromarray(np.uint16(5000 * depth)).save(folder / f"{stamp}.png")
        poses.append([stamp, *eye, *turn.as_quat()])
    (folder / "depth.txt").write_text("".join(f"{n} {n}.png\n" for n in range(len(poses))))
    np.savetxt(folder / "groundtruth.txt", poses)
    matrix = [camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1]
    (folder / "camera.yaml").write_text(f"camera_matrix: {{rows: 3, cols: 3, data: {matrix}}}")
    return folder


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    """The site's folder, a run with a block on the stringer, and one after it was taken out."""
    folder, site = tmp_path_factory.mktemp("pole"), stiffened_tank()
    littered = merge([site.surface, box(ON_THE_STRINGER, (0.08, 0.05, 0.05))])
    saved = hemap.save_site(site, folder / "site")
    return saved, *(
        hemap.detect(saved, record(folder / f"{name} frames", surface), folder / name)
        for name, surface in (("before", littered), ("after", site.surface))
    )


def test_one_bay_of_three_is_a_third_of_the_tank_at_most(visits):
    _, run, _ = visits
    (finding,) = run.findings
    assert finding.position == pytest.approx(ON_THE_STRINGER, abs=0.04) and finding.region == "C1"
    hemap.write_report(run)
    results = json.loads((run.folder / "findings.json").read_text())
    sums = results["upward_area"]
    assert sums["total"] == pytest.approx(stiffened_tank().upward_area.total, abs=1e-3)
    assert results["coverage"] == pytest.approx(sums["cleared"] / sums["total"], abs=1e-3)
    assert 0.15 < results["coverage"] < 0.4
    assert "of all the surface that can hold an object" in judge(run).details[0]
    assert not any("robot" in line for line in (*judge(run).details, *run.progress.warnings))


def test_the_plan_shows_levels_and_only_walls_as_structure(visits):
    *_, run = visits
    places = np.array([[0.75, 1.75], [0.75, 0.55], [3.6, 1.75], [1.51, 0.3]])
    bilge, flange, far_bilge, _ = run.cell_states[run.plan.grid.cells(places)]
    assert STRUCTURE not in (bilge, flange) and far_bilge == Area.UNSEEN
    assert run.plan.structure[run.plan.grid.cells(places)].tolist() == [False, False, False, True]
    bottom, ledges = FloorPlan(run).levels()
    assert bottom.high < 0.4 < 0.75 < ledges.high and ledges.cleared > 0.1
    assert bottom.area + ledges.area == pytest.approx(sum(run.account), abs=1e-3)
    assert "Level 2" in hemap.write_report(run).read_text()


def test_a_removal_from_a_stringer_is_confirmed(visits):
    _, before, after = visits
    changes = hemap.compare(before, after)
    assert (len(changes.gone), changes.not_seen_again, changes.new) == (1, [], [])


def test_a_baseline_of_one_bay_leaves_the_others_unseen(visits):
    site, _, after = visits
    baseline = hemap.baseline(site, after)
    assert baseline.unseen > 2 * baseline.seen and baseline.unseen > 6


def test_a_robots_mission_is_refused_and_leaves_no_folder(visits, tmp_path):
    with pytest.raises(InputError, match=r"no level floor.*--carrier free"):
        hemap.simulate(visits[0], tmp_path / "run", carrier="robot")
    assert not (tmp_path / "run").exists()
