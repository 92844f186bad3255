"""What known parts and baselines excuse is listed, photographed, and can be thrown out."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import hemap
from hemap_bringup.cli import main
from hemap_bringup.report.verdict import judge
from hemap_common.geometry.poses import Pose2D, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import Frame, Photo, View
from hemap_estimation.run import RunWriter
from hemap_estimation.run.baseline import make_baseline
from hemap_estimation.settings import EstimationSettings
from hemap_site.exclusions.assets import asset_folder
from hemap_site.exclusions.baseline import push_baseline
from hemap_site.store import add_known_part

STORED = Path(__file__).parent / "format_1"
TANK = "WBT 3P"
CAMERA = Camera.from_fov(212, 120, 1.5, 1.0)
POSES = [(0.3, 0.75, 0), (0.5, 0.9, 0.3), (0.6, 0.6, 0.6), (0.5, 0.6, -0.4), (0.6, 0.9, -0.7)]
DRILL, PUMP = box((1.2, 1.15, 0.03), (0.1, 0.2, 0.06)), box((1.2, 0.3, 0.04), (0.08, 0.08, 0.08))


def command(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return result.output


def inspect(site_folder, name, objects, clean=False, poses=POSES, asset=TANK):
    """By depth alone. In the photos, the objects alone are green."""
    site = hemap.load_site(site_folder, asset)
    flags = {"colour.enabled": False, "detector.known_clean": clean}
    settings, world = EstimationSettings.profile("default", flags), merge([site.surface, *objects])
    detector = make_detector(site, site.patches, settings)
    with RunWriter(site_folder.parent / name, site, site.patches, detector, settings) as run:
        for stamp, pose in enumerate(poses):
            camera = Pose2D(*pose).matrix() @ settings.camera.base_from_camera()
            depth, faces = world.render(CAMERA, camera)
            pixels = np.where(faces[..., None] >= len(site.surface.faces), (0, 255, 0), 90)
            photo = Photo(pixels.astype(np.uint8), CAMERA, np.eye(4))
            frame = Frame(stamp, np.nan_to_num(depth, posinf=0), CAMERA, lambda p=photo: p)
            run.update(View(frame, camera, np.eye(6) * 1e-5))
        run.set_tags({0: (0.5, 9, 0.01)})
        run.finish("done")
    return hemap.read_run(run.folder)


def level_had_it_seen_all(run):
    every = np.ones(len(run.plan.cloud), bool)
    cloud = replace(run.plan.cloud, inspectable=every)
    belief = replace(run.belief, probability=0.0 * every, cleared=every, coverage=1.0, caveats=())
    plan = replace(run.plan, cloud=cloud, upward_area=None)
    return judge(replace(run, belief=belief, plan=plan)).level


def is_green_in_the_middle(jpeg):
    red, green, _ = np.asarray(Image.open(io.BytesIO(jpeg)), int)[110:170, 160:240].T
    return (green - red > 100).mean() > 0.3


@pytest.fixture(scope="module")
def saved(two_rooms, tmp_path_factory):
    return hemap.save_site(two_rooms, tmp_path_factory.mktemp("saved"))


@pytest.fixture
def site(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "site")


@pytest.fixture
def taught(site):
    """Its baseline was made while a drill lay there, and a pump that belongs."""
    run = inspect(site, "clean", [DRILL, PUMP], clean=True)
    made = make_baseline(hemap.load_site(site, TANK), run, reviewed=False)
    push_baseline(asset_folder(site, TANK), made)
    return site


def test_a_drill_in_the_baseline_is_shown_and_is_found_once_it_is_thrown_out(taught):
    run = inspect(taught, "hidden", [DRILL, PUMP])
    assert run.findings == [] and level_had_it_seen_all(run) == "partial"
    drill, pump = run.excused.objects
    assert drill.position == pytest.approx((1.2, 1.15, 0.03), abs=0.03)
    assert is_green_in_the_middle(drill.photo) and is_green_in_the_middle(pump.photo)
    output = command("report", run.folder, "--details")
    assert "Objects of the baseline of" in output and output.count("NOT ACCEPTED") == 2
    listed = json.loads((run.folder / "findings.json").read_text())["excused"]
    assert (run.folder / listed[0]["photo"]).read_bytes() == drill.photo

    review = "baseline", taught, "--asset", TANK
    assert "B1.jpg" in command(*review)
    assert "no excused object B7" in command(*review, "--reject", "B7", status=2)
    output = command(*review, "--reject", "B1", "--accept", "b2", "--by", "Inspector")
    assert "B1" not in output and "accepted by Inspector" in output
    (found,) = inspect(taught, "found", [DRILL, PUMP]).findings
    assert found.position == pytest.approx(drill.position, abs=0.03)
    assert level_had_it_seen_all(inspect(taught, "tidy", [PUMP])) == "cleared"
    assert len(hemap.baseline(taught, asset=TANK, undo=True).objects) == 2


def test_objects_are_accepted_for_one_run_or_with_the_site(taught):
    run = inspect(taught, "run", [DRILL, PUMP])
    assert level_had_it_seen_all(hemap.mark(run, accept=["B1"])) == "partial"
    assert level_had_it_seen_all(hemap.mark(run, accept=["all"])) == "cleared"
    assert not any(own.accepted for own in hemap.baseline(taught, asset=TANK).objects)
    command("mark", run.folder, "--site", taught)
    assert all(own.accepted for own in hemap.baseline(taught, asset=TANK).objects)


def test_a_mark_accepts_an_object_and_its_correction_throws_it_out(site):
    run = hemap.mark(inspect(site, "first", [DRILL, PUMP]), known=[1, 2], by="Inspector")
    assert [own.accepted for own in hemap.baseline(site, run).objects] == ["Inspector"] * 2
    hemap.mark(run, debris=[f.number for f in run.findings if f.position[1] > 1])
    (found,) = inspect(site, "later", [DRILL, PUMP]).findings
    assert found.position[1] == pytest.approx(1.15, abs=0.03)


def test_a_baseline_that_lists_no_objects_has_them_photographed_by_the_next_run(taught):
    unlisted = replace(hemap.load_site(taught, TANK).baseline, objects=None)
    push_baseline(asset_folder(taught, TANK), unlisted)
    objects = inspect(taught, "run", [DRILL, PUMP]).excused.objects
    assert [is_green_in_the_middle(own.photo) for own in objects] == [True, True]


def test_a_baseline_of_70f2a13_opens_with_its_objects_not_yet_accepted(tmp_path):
    site = shutil.copytree(STORED / "site", tmp_path / "site")
    shutil.copytree(STORED / "reviewed/site/baselines", site / "baselines")
    (pump,) = (before := hemap.baseline(site)).objects
    assert not pump.accepted and pump.position == pytest.approx((0.3, 0.25, 0.04), abs=0.02)
    after = hemap.baseline(site, accept=["all"])
    assert after.objects[0].accepted and np.array_equal(after.fixtures, before.fixtures)
    assert all(np.array_equal(after.arrays[key], own) for key, own in before.arrays.items())

    shutil.copy(STORED / "reviewed/site/known_parts.yaml", site)
    assert hemap.load_site(site, TANK).known_parts == () and not hemap.baseline(site, asset=TANK)
    assert np.array_equal(hemap.baseline(site, asset=TANK, adopt=True).fixtures, before.fixtures)
    assert hemap.load_site(site, " wbt  3p").known_parts == hemap.load_site(site).known_parts != ()


@pytest.mark.parametrize("lesson", ["known part", "baseline"])
def test_a_sister_tanks_anode_hides_no_drill(site, lesson):
    anode = box((1.2, 1.15, 0.035), (0.11, 0.22, 0.07))
    port = hemap.mark(
        inspect(site, "port", [anode]), known=[1], site=site if lesson[0] == "k" else None
    )
    if lesson == "baseline":
        assert "not of 'WBT 3S'" in command(
            "baseline", site, port.folder, "--asset", "WBT 3S", status=2
        )
        command("baseline", site, port.folder)
    assert inspect(site, "again", [anode]).findings == []
    for name, asset, refusal in [("starboard", "../WBT 3S", "of one tank"), ("any", "", "no tank")]:
        run = inspect(site, name, [DRILL], asset=asset)
        assert len(run.findings) == 1
        assert refusal in command("compare", port.folder, run.folder, status=2)


def test_what_a_run_of_no_named_tank_excuses_is_photographed_and_accepted_anew(site):
    anode = box((1.2, 1.15, 0.035), (0.11, 0.22, 0.07))
    first = hemap.mark(inspect(site, "first", [anode], asset=""), known=[1])
    (taught,) = hemap.baseline(site, first).objects
    sister = inspect(site, "sister", [DRILL], asset="")
    (excused,) = sister.excused.objects
    assert (
        taught.accepted and is_green_in_the_middle(excused.photo) and excused.photo != taught.photo
    )
    assert hemap.decide(sister).document()["open_items"]["excused"] == ["B1"]


def oblique(centre, size):
    part = box(centre, size)
    return Surface(transform(Pose2D(1.15, 0.75, 0.78).matrix(), part.vertices), part.faces)


def test_a_nut_beside_a_known_part_and_inside_its_box_is_found(site):
    pipe, nut = oblique((0, 0, 0.04), (0.08, 0.25, 0.08)), oblique((-0.115, 0, 0.015), [0.03] * 3)
    hemap.mark(inspect(site, "first", [pipe]), known=[1], site=site)
    poses = [(x + 0.05, y - 0.1, yaw) for x, y, yaw in POSES]
    tidy = inspect(site, "tidy", [pipe], poses=poses)
    assert tidy.findings == [] and level_had_it_seen_all(tidy) == "cleared"
    assert is_green_in_the_middle(tidy.excused.objects[0].photo)
    (found,) = inspect(site, "later", [pipe, nut], poses=poses).findings
    assert found.position == pytest.approx(nut.bounds.mean(axis=0), abs=0.02)


def test_a_known_part_that_is_only_a_box_must_be_accepted_in_each_run(site):
    add_known_part(site, "pump", (1.2, 0.3, 0.05), (0.3, 0.3, 0.1), asset=TANK)
    run = inspect(site, "run", [PUMP])
    assert "K1. pump, and anything else in its box" in command("report", run.folder, "--details")
    assert level_had_it_seen_all(run) == "partial"
    assert level_had_it_seen_all(hemap.mark(run, accept=["K1"])) == "cleared"
