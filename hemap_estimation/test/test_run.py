import csv
import errno
import json
import math
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from PIL import Image

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, perturb
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import Frame, Photo, View
from hemap_estimation.run import RunCompleteError, RunWriter, export_run, read_run, writer
from hemap_estimation.run.cells import Area
from hemap_estimation.run.compare import compare_runs
from hemap_estimation.run.photos import photo_store
from hemap_estimation.run.review.entries import Mark
from hemap_estimation.run.review.log import Review
from hemap_estimation.run.store.checkpoint import Checkpoint
from hemap_estimation.settings import EstimationSettings
from hemap_site.spec import KnownPart

SETTINGS = EstimationSettings()
DEPTH = Camera.from_fov(212, 120, 1.5, 1.0)
COLOUR = Camera.from_fov(320, 240, 1.1, 0.85)
# Far more than any real camera's, so that taking the two images as aligned would miss the object.
DEPTH_FROM_COLOUR = perturb(np.eye(4), np.array([0, 0.1, 0, 0.08, 0, 0]))
LEFT, RIGHT, BEYOND = (1.2, 1.15, 0.04), (1.2, 0.3, 0.04), (2.6, 0.75, 0.04)
FIRST_ROOM = [(0.3, 0.75, 0), (0.5, 0.9, 0.3), (0.6, 0.6, 0.6), (0.5, 0.6, -0.4), (0.6, 0.9, -0.7)]
SECOND_ROOM = [(1.7, 0.75, 0), (1.9, 0.6, 0.2), (2.0, 0.9, -0.2)]


def views(site, cubes, poses=FIRST_ROOM, colour=True):
    """Exact depth images, and photos in which the cubes alone are green."""
    world = merge([site.surface, *(box(centre, (0.08, 0.08, 0.08)) for centre in cubes)])
    for stamp, pose in enumerate(poses):
        camera = Pose2D(*pose).matrix() @ SETTINGS.camera.base_from_camera()
        depth = np.nan_to_num(world.render(DEPTH, camera).distance, posinf=0)
        is_cube = world.render(COLOUR, camera @ DEPTH_FROM_COLOUR).face >= len(site.surface.faces)
        pixels = np.where(is_cube[..., None], (0, 255, 0), 90).astype(np.uint8)
        photo = Photo(pixels, COLOUR, DEPTH_FROM_COLOUR) if colour else None
        yield View(Frame(stamp, depth, DEPTH, lambda photo=photo: photo), camera, np.eye(6) * 1e-5)


def open_run(folder, site, settings=SETTINGS, **options):
    detector = make_detector(site, site.patches, settings)
    return RunWriter(folder, site, site.patches, detector, settings, **options)


def inspect(folder, site, frames, **options):
    with open_run(folder, site, **options) as run:
        for view in frames:
            run.update(view)
        run.finish("done")
    return read_run(folder)


@pytest.fixture(scope="module")
def frames(two_rooms):
    return list(views(two_rooms, [LEFT, RIGHT]))


@pytest.fixture(scope="module")
def finished(two_rooms, frames, tmp_path_factory):
    return inspect(tmp_path_factory.mktemp("finished"), two_rooms, frames)


@pytest.fixture
def stopped(two_rooms, frames, tmp_path):
    with open_run(tmp_path / "run", two_rooms, source={"recording": "a.bag"}) as run:
        run.update(frames[0])
    return tmp_path / "run"


@pytest.fixture
def saving_every_frame(monkeypatch):
    monkeypatch.setattr(writer, "_SAVE_PERIOD", 0)
    monkeypatch.setattr(writer, "_SAVE_SHARE", math.inf)


def assert_same_result(run, expected):
    assert run.complete
    assert run.progress.used == expected.progress.used
    assert run.history.visits == expected.history.visits
    assert np.array_equal(run.belief.probability, expected.belief.probability)
    assert np.array_equal(run.belief.clearance, expected.belief.clearance)
    assert (run.folder / "findings.csv").read_text() == (
        expected.folder / "findings.csv"
    ).read_text()


def test_the_exported_files_agree_with_the_scene(finished, two_rooms):
    document = json.loads((finished.folder / "findings.json").read_text())
    assert (document["format"], document["complete"]) == (1, True)
    assert 0.05 < document["coverage"] < 0.6
    found = sorted(document["findings"], key=lambda finding: finding["position"][1])
    assert np.array([f["position"] for f in found]) == pytest.approx(
        np.array([RIGHT, LEFT]), abs=0.03
    )
    assert {finding["region"] for finding in found} == {"1"}
    with (finished.folder / "findings.csv").open() as file:
        table = [[float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)]
    assert table == [finding["position"] for finding in document["findings"]]
    cloud = trimesh.load(finished.folder / "belief.ply", process=False)
    assert np.array_equal(cloud.vertices, two_rooms.patches.points)


def test_the_mark_frames_the_object_in_a_photo_that_is_not_aligned_to_depth(two_rooms, tmp_path):
    (finding,) = inspect(tmp_path, two_rooms, views(two_rooms, [LEFT])).findings
    assert finding.shots[0].in_colour
    red, green, _ = np.asarray(Image.open(tmp_path / finding.photos[0]), int).transpose(2, 0, 1)
    mark, cube = np.argwhere(red - green > 150), np.argwhere(green - red > 150)
    assert (mark.min(axis=0) < cube.min(axis=0)).all()
    assert (mark.max(axis=0) > cube.max(axis=0)).all()
    assert np.ptp(mark[:, 1]) < 2 * np.ptp(cube[:, 1])


def test_a_frame_in_which_a_wall_hides_the_finding_is_not_its_photo(two_rooms, tmp_path):
    hidden = (1.8, 0.15, 0.04)
    poses = [(0.5, 0.3, 0), (0.7, 0.2, 0), (2.6, 0.5, -2.7), (2.5, 0.7, -2.4), (2.7, 0.3, 3.2)]
    run = inspect(tmp_path, two_rooms, views(two_rooms, [RIGHT, hidden], poses))
    near, far = ({shot.frame for shot in finding.shots} for finding in run.findings)
    assert near and near <= {1, 2}
    assert far and far <= {3, 4, 5}


def test_without_colour_the_photo_is_a_shaded_depth_image(two_rooms, tmp_path):
    (finding,) = inspect(tmp_path, two_rooms, views(two_rooms, [LEFT], colour=False)).findings
    assert not finding.shots[0].in_colour
    assert np.asarray(Image.open(tmp_path / finding.photos[0]))[..., 1].std() > 15


def test_kept_frames_do_not_pile_up(two_rooms, tmp_path, monkeypatch):
    monkeypatch.setattr(photo_store, "_RECENT", 2)
    poses = [(x, y, 0) for x in (0.2, 0.4, 0.6) for y in (0.5, 0.7, 0.9, 1.1, 1.3)]
    with open_run(tmp_path, two_rooms) as run:
        for view in views(two_rooms, [LEFT], poses):
            run.update(view)
    assert len(list((tmp_path / "state/frames").iterdir())) <= 7
    assert len(read_run(tmp_path).findings[0].photos) == 3


@pytest.mark.usefixtures("saving_every_frame")
def test_a_kill_at_any_write_leaves_a_run_that_resumes_to_the_same_belief(
    two_rooms, frames, tmp_path, monkeypatch
):
    """A kill leaves the folder as it is at that moment, so a copy stands for one."""
    kills, frames = [], frames[:3]
    with monkeypatch.context() as patch:
        patch.setattr(
            os,
            "fsync",
            lambda _: kills.append(shutil.copytree(tmp_path / "run", tmp_path / str(len(kills)))),
        )
        expected = inspect(tmp_path / "run", two_rooms, frames)
    counts = set()
    for folder in kills:
        if (folder / "run.json").exists():
            if (killed := read_run(folder)).complete:
                continue
            counts.add(killed.progress.used)
        assert_same_result(inspect(folder, two_rooms, frames, resume=True), expected)
    assert counts == {0, 1, 2, 3}


@pytest.mark.usefixtures("saving_every_frame")
def test_a_full_disk_leaves_the_last_checkpoint(two_rooms, frames, finished, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(OSError, match="No space"), open_run(tmp_path, two_rooms) as run:
        run.update(frames[0])
        monkeypatch.setattr(os, "fsync", full)
        run.update(frames[1])
    monkeypatch.undo()
    assert (read_run(tmp_path).complete, read_run(tmp_path).progress.used) == (False, 1)
    assert_same_result(inspect(tmp_path, two_rooms, frames, resume=True), finished)


def test_an_update_that_is_interrupted_half_way_is_not_saved(two_rooms, frames, finished, tmp_path):
    detector = make_detector(two_rooms, two_rooms.patches, SETTINGS)

    def interrupted(view, update=detector.update):
        update(view)
        raise KeyboardInterrupt

    run = RunWriter(tmp_path, two_rooms, two_rooms.patches, detector, SETTINGS)
    with pytest.raises(KeyboardInterrupt), run:
        run.update(frames[0])
        run.save()
        detector.update = interrupted
        run.update(frames[1])
    assert "interrupted" in read_run(tmp_path).manifest.reason
    assert_same_result(inspect(tmp_path, two_rooms, frames, resume=True), finished)


def test_a_new_frame_with_an_old_stamp_counts_after_a_resume(two_rooms, frames, stopped):
    again = replace(frames[1], frame=replace(frames[1].frame, stamp=frames[0].frame.stamp))
    run = inspect(stopped, two_rooms, [again], resume=True, source={"recording": "a.bag"})
    assert run.progress.used == 2


def test_a_resume_with_anything_changed_is_refused_by_name(two_rooms, stopped):
    moved = replace(two_rooms, surface=merge([two_rooms.surface, box(LEFT, (0.1, 0.1, 0.1))]))
    changed = EstimationSettings.profile("default", {"frames.turn": 0.123})
    same = {"site": two_rooms, "source": {"recording": "a.bag"}, "resume": True}
    for change, message in [
        ({"site": moved}, "site 'two rooms'"),
        ({"settings": changed}, "frames.turn"),
        ({"source": {"recording": "b.bag"}}, "recording = a.bag"),
        ({"resume": False}, "--resume"),
    ]:
        with pytest.raises(InputError, match=message):
            open_run(stopped, **same | change)
    assert read_run(stopped).progress.used == 1


def test_a_complete_run_is_not_resumed(two_rooms, finished):
    with pytest.raises(RunCompleteError):
        open_run(finished.folder, two_rooms, resume=True)


def test_a_second_writer_is_shut_out(two_rooms, tmp_path):
    with open_run(tmp_path, two_rooms), pytest.raises(InputError, match="in use"):
        open_run(tmp_path, two_rooms, force=True)


def test_force_replaces_a_run_and_nothing_else(two_rooms, stopped, tmp_path):
    (stopped / "photos").mkdir()
    (stopped / "photos/mine.jpg").write_text("mine")
    open_run(stopped, two_rooms, force=True).close("")
    assert read_run(stopped).progress.used == 0
    assert (stopped / "photos/mine.jpg").exists()
    with pytest.raises(InputError, match="not a run"):
        open_run(tmp_path, two_rooms, force=True)


@pytest.mark.parametrize("name", ["run.json", "findings.json"])
def test_a_newer_format_is_refused(stopped, name):
    (stopped / name).write_text('{"format": 2, "site": []}')
    with pytest.raises(InputError, match=f"{name} is in format 2"):
        read_run(stopped)


@pytest.mark.parametrize("name", ["run.json", "plan.npz", "checkpoint.npz", "journal.jsonl"])
def test_a_damaged_file_ends_in_a_result_or_a_refusal_that_names_it(stopped, name):
    path, rng = next(stopped.rglob(name)), np.random.default_rng(0)
    data = path.read_bytes()
    for cut in (0, *rng.integers(len(data) - 2, size=5)):
        path.write_bytes(data[:cut])
        with pytest.raises(InputError, match=name):
            read_run(stopped)
    for place in rng.integers(len(data), size=20):
        path.write_bytes(data[:place] + rng.bytes(1) + data[place + 1 :])
        try:
            assert read_run(stopped).progress.used == 1
        except InputError as refusal:
            assert name in str(refusal)


def test_a_lost_frame_costs_only_its_photos(finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    for path in (folder / "state/frames").iterdir():
        path.write_bytes(b"")
    export_run(run := read_run(folder))
    assert [finding.photos for finding in run.findings] == [[], []]


def test_frames_that_do_not_fit_fail_loudly_and_clear_nothing(two_rooms, frames, tmp_path):
    body_from_optical = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
    wrong = [replace(v, map_from_camera=v.map_from_camera @ body_from_optical.T) for v in frames]
    blank = replace(frames[0], frame=replace(frames[0].frame, depth=np.zeros((120, 212))))
    with pytest.raises(InputError, match="4 of 5 frames do not fit"):
        inspect(tmp_path, two_rooms, [frames[0], *wrong[1:], blank])
    document = json.loads((tmp_path / "findings.json").read_text())
    assert (document["complete"], document["coverage"]) == (False, 0)
    assert document["frames"] == {"used": 1, "misfit": 4, "empty": 1, "skipped": {}}
    assert Area.CLEARED not in read_run(tmp_path).areas


def test_what_a_blocked_passage_cuts_off_is_apart_from_what_was_unseen(two_rooms, frames, tmp_path):
    with open_run(tmp_path, two_rooms) as run:
        run.update(frames[0])
        run.set_blocked([(0, 1), (1, 0)])
    stored, region = read_run(tmp_path), two_rooms.patches.region
    assert set(region[stored.areas == Area.CUT_OFF]) == {1}
    assert set(region[stored.areas == Area.UNSEEN]) == {0}


def test_names_and_notes_stay_text_in_the_csv(two_rooms, frames, tmp_path):
    graph = replace(two_rooms.graph, names=("=SUM(A1,\n)", "2"))
    site = replace(two_rooms, floor=replace(two_rooms.floor, graph=graph))
    run = inspect(tmp_path, site, frames)
    box = {"position": run.findings[0].position, "size": run.findings[0].size}
    export_run(run.with_review(Review((Mark(**box, kind="false", note='@"x"'),))))
    with (tmp_path / "findings.csv").open(newline="") as file:
        rows = [(row["region"], row["mark"], row["note"]) for row in csv.DictReader(file)]
    assert rows == [("'=SUM(A1,\n)", "false", '\'@"x"'), ("'=SUM(A1,\n)", "", "")]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_note_is_a_formula_under_any_separator(finished, tmp_path, separator):
    run = read_run(shutil.copytree(finished.folder, tmp_path / "run"))
    box = {"position": run.findings[0].position, "size": run.findings[0].size}
    rng = np.random.default_rng(0)
    notes = ("".join(rng.choice(list('=+-@;,"\t\n\r a'), 300)) for _ in range(3))
    for note in ("bolt;=4+4;x", *notes):
        export_run(run.with_review(Review((Mark(**box, kind="debris", note=note),))))
        with (run.folder / "findings.csv").open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


def test_a_finding_is_gone_only_where_the_later_run_cleared_its_place(two_rooms, tmp_path):
    new = (1.0, 0.7, 0.04)
    everywhere = views(two_rooms, [LEFT, RIGHT, BEYOND], FIRST_ROOM + SECOND_ROOM)
    earlier = inspect(tmp_path / "earlier", two_rooms, everywhere)
    nearer = [*FIRST_ROOM, (0.7, 0.3, 0)]  # The others leave a rim of RIGHT's place uncleared.
    later = inspect(tmp_path / "later", two_rooms, views(two_rooms, [LEFT, new], nearer))
    changes = compare_runs(earlier, later)
    for findings, place in [
        (changes.new, new),
        (changes.still_there, LEFT),
        (changes.gone, RIGHT),
        (changes.not_seen_again, BEYOND),
    ]:
        assert [finding.position for finding in findings] == [pytest.approx(place, abs=0.04)]


def test_a_known_part_is_not_raised_and_is_not_called_gone(two_rooms, frames, finished, tmp_path):
    known = finished.findings[0]
    part = KnownPart(name="valve", position=known.position.tolist(), size=known.size.tolist())
    later = inspect(tmp_path, replace(two_rooms, known_parts=(part,)), frames)
    changes = compare_runs(finished, later)
    assert (changes.now_known, changes.gone, len(later.findings)) == ([known], [], 1)


def test_runs_of_different_sites_are_not_compared(finished):
    grid = replace(finished.plan.grid, origin=(0.7, 0.3))
    with pytest.raises(InputError, match="floor plans differ"):
        compare_runs(finished, replace(finished, plan=replace(finished.plan, grid=grid)))


def test_viewpoints_and_surface_with_no_depth_reach_the_exported_files(finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    stored = Checkpoint.load(folder / "state/checkpoint.npz")
    blind = finished.areas == Area.UNSEEN
    blind[::2] = False
    findings = [replace(finding, viewpoints=7) for finding in stored.belief.findings]
    belief = replace(stored.belief, findings=findings, no_depth=blind, caveats=("In doubt.",))
    replace(stored, belief=belief).save(folder / "state/checkpoint.npz")
    export_run(read_run(folder))

    document = json.loads((folder / "findings.json").read_text())
    rows = csv.DictReader((folder / "findings.csv").read_text().splitlines())
    assert [int(each["viewpoints"]) for each in (*document["findings"], *rows)] == [7] * 4
    assert document["caveats"] == ["In doubt."]
    area = finished.plan.cloud.areas[blind].sum()
    assert document["not_covered"]["no_depth_area"] == pytest.approx(area, abs=1e-3) != 0
    vertices = trimesh.load(folder / "belief.ply").metadata["_ply_raw"]["vertex"]["data"]
    np.testing.assert_array_equal(vertices["area"] == 5, blind)


@pytest.mark.parametrize(("shift", "count"), [(None, 1), (1.5, 1), (0.01, 0)])
def test_a_symmetric_site_has_a_look_alike_until_a_tag_is_seen_at_its_place(
    two_rooms, frames, tmp_path, shift, count
):
    with open_run(tmp_path, two_rooms) as run:
        for view in frames[:3]:
            run.update(view)
    with open_run(tmp_path, two_rooms, resume=True) as run:
        run.set_tags({0: (0.5, 9, shift)})
        run.finish("done")
    found = [(*one.position[:2], one.turn) for one in read_run(tmp_path).progress.look_alikes]
    assert found == [pytest.approx((3 - 0.34, 0.75, 180), abs=0.02)] * count
