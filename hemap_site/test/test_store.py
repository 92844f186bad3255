"""The site folder."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml
from hemap_site.exclusions.baseline import Baseline, push_baseline
from hemap_site.floor.graph import RegionGraph
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.preview import draw_preview
from hemap_site.spec import TagsSpec
from hemap_site.store import add_known_part, load_site, remove_known_part, save_site


@pytest.fixture(scope="module")
def saved(two_rooms, tmp_path_factory):
    return save_site(two_rooms, tmp_path_factory.mktemp("saved"))


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "site")


def test_a_site_comes_back_as_it_was_saved(two_rooms, folder):
    site = load_site(folder)
    for name in ("name", "fingerprint", "graph", "start", "floor_z", "robot_height", "survey"):
        assert getattr(site, name) == getattr(two_rooms, name)
    np.testing.assert_array_equal(site.grid.wall_distance, two_rooms.grid.wall_distance)
    np.testing.assert_array_equal(site.patches.normals, two_rooms.patches.normals)


def test_the_files_for_users(two_rooms, folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format"], summary["regions"]) == (1, ["1", "2"])
    assert summary["edges"] == [["1", "2"], ["2", "1"]]
    assert summary["floor_area"] == pytest.approx(2 * 1.28 * 1.29 + 0.23 * 0.43, rel=0.06)
    assert Image.open(folder / "preview.png").width > 600
    listed = read_yaml(folder / "tags.yaml", dict[str, TagsSpec])["tags"].poses
    for entry, tag in zip(listed, two_rooms.tags.tags, strict=True):
        assert entry.position == pytest.approx(tag.map_from_tag[:3, 3])
        assert np.cos(entry.facing) == pytest.approx(tag.map_from_tag[0, 2], abs=1e-3)


def test_a_survey_is_kept(two_rooms, tmp_path):
    survey = SurveyedSpace(np.zeros(3), 0.5, np.ones((3, 3, 1), bool))
    site = load_site(save_site(replace(two_rooms, survey=survey), tmp_path))
    assert site.exclusion_mask(np.array([[1, 1, 0.1], [2, 1, 0.1]])).tolist() == [False, True]


def test_names_are_drawn_as_plain_text(two_rooms):
    graph = RegionGraph((r"$\frac{$", "<script>舱"), two_rooms.graph.passages)
    floor = replace(two_rooms.floor, graph=graph)
    assert draw_preview(replace(two_rooms, name="$^$", floor=floor)).startswith(b"\x89PNG")


def test_known_parts_are_excused_and_outlive_a_rebuild(two_rooms, folder):
    for name in ('"1e3": <b>', '"1e3": <b>', "1e3"):
        add_known_part(folder, name, np.array([1, 1, 0.05]), np.array([0.2, 0, 0.1]))
    with pytest.raises(InputError, match="--force"):
        save_site(two_rooms, folder)
    (folder / "notes.txt").touch()
    site = load_site(save_site(two_rooms, folder, force=True))
    assert [part.name for part in site.known_parts] == ['"1e3": <b>', "1e3"]
    assert site.exclusion_mask(np.array([[1.11, 1, 0.05], [1.2, 1, 0.05]])).tolist() == [
        True,
        False,
    ]
    assert site.fingerprint == two_rooms.fingerprint
    assert (folder / "notes.txt").exists()


def test_a_changed_site_has_another_fingerprint(two_rooms, builtin_site):
    fewer_tags = replace(two_rooms.tags, tags=two_rooms.tags.tags[1:])
    sites = (two_rooms, builtin_site, replace(two_rooms, tags=fewer_tags))
    assert len({site.fingerprint for site in sites}) == 3


def test_a_newer_format_is_refused(folder):
    (folder / "summary.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2, newer"):
        load_site(folder)


@pytest.mark.parametrize("name", ["summary.json", "site.npz"])
def test_a_missing_or_empty_file_is_named(folder, name):
    (folder / name).write_bytes(b"")
    with pytest.raises(InputError, match=name):
        load_site(folder)
    (folder / name).unlink()
    with pytest.raises(InputError, match=name):
        load_site(folder)


@pytest.mark.parametrize("name", ["summary.json", "site.npz", "known_parts.yaml"])
def test_a_damaged_site_is_read_or_refused(folder, damage, name):
    add_known_part(folder, "valve", (1, 1, 0), (0.1, 0.1, 0.1))
    damage(folder / name, lambda: load_site(folder))


def test_a_kill_at_any_step_of_a_rebuild_leaves_the_old_site_or_the_new(
    two_rooms, folder, tmp_path, monkeypatch
):
    """A kill leaves the folder as it is at that moment, so a copy stands for one."""
    kills, new = [], two_rooms.without_tags()

    def copying(call):
        def step(*arguments):
            kills.append(shutil.copytree(folder, tmp_path / str(len(kills))))
            return call(*arguments)

        return step

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", copying(os.fsync))
        patch.setattr(type(folder), "replace", copying(type(folder).replace))
        save_site(new, folder, force=True)
    sites = [load_site(killed) for killed in kills]
    assert {site.fingerprint for site in sites} == {two_rooms.fingerprint, new.fingerprint}
    for site, killed in zip(sites, kills, strict=True):
        assert (killed / "tags.yaml").read_text().count("id:") == len(site.tags.tags)


def test_a_rebuild_on_a_full_disk_leaves_the_old_site(two_rooms, folder, monkeypatch):
    room = iter([True, True])

    def filling(descriptor):
        if not next(room, False):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(OSError, match="No space"):
        save_site(two_rooms.without_tags(), folder, force=True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


BOX = "position: [1, 1, 0], size: [0.1, 0.1, 0.1]"
LISTS = {
    "blocks": "# top\n- name: a  # why\n  position:\n  - 1\n  - 1\n  - 0\n  size: [1, 1, 1]\n"
    f"# about b\n- {{name: b, {BOX}}}",
    "indented": f"---\n# top\n  - {{name: a, {BOX}}}  # why\n  # about b\n  - {{name: b, {BOX}}}\n",
    "brackets": f"# top\n[{{name: a, {BOX}}},  # why\n # about b\n {{name: b, {BOX}}}]\n",
    "anchors": f"# top\n- &a {{name: a, {BOX}}}  # why\n# about b\n- {{<<: *a, name: b}}\n",
}


@pytest.mark.parametrize("text", LISTS.values(), ids=LISTS)
def test_editing_the_known_parts_keeps_the_users_comments(two_rooms, folder, text):
    path = folder / "known_parts.yaml"
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    remove_known_part(folder, load_site(folder).known_parts[0])
    add_known_part(folder, "c: #\nd", (2, 1, 0), (0.1, 0.1, 0.1))
    save_site(two_rooms, folder, force=True)
    assert [part.name for part in load_site(folder).known_parts] == ["b", "c: #\nd"]
    assert all(comment in path.read_text() for comment in ("# top", "# why", "# about b"))
    for part in load_site(folder).known_parts:
        remove_known_part(folder, part)
    assert load_site(folder).known_parts == ()


def test_parallel_edits_of_a_site_are_all_kept(two_rooms, folder):
    def edit(number):
        add_known_part(folder, str(number), (1, 1, number), (0.1, 0.1, 0.1))
        push_baseline(folder, Baseline(two_rooms.fingerprint, "", "", 0, 0, np.empty((0, 3)), {}))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(edit, range(8)))
    assert len(load_site(folder).known_parts) == len(list(folder.glob("baselines/*"))) == 8


def test_a_site_that_was_stored_with_only_its_floor_gets_its_space(two_rooms, folder):
    summary = json.loads((folder / "summary.json").read_text())
    del summary["compartments"], summary["openings"], summary["robot_warnings"]
    (folder / "summary.json").write_text(json.dumps(summary))
    with np.load(folder / "site.npz") as stored:
        floor = {key: stored[key] for key in stored if not key.startswith("space_")}
    np.savez(folder / "site.npz", **floor)
    site = load_site(folder)
    assert (site.fingerprint, site.space.names) == (two_rooms.fingerprint, ("C1", "C2"))
    np.testing.assert_array_equal(site.space.patches.points, two_rooms.space.patches.points)
