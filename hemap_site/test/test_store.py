"""The site folder."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml
from hemap_site.layout.graph import RegionGraph
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.preview import draw_preview
from hemap_site.spec import TagsSpec
from hemap_site.store import add_known_part, load_site, save_site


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
    assert site.excuses(np.array([[1, 1, 0.1], [2, 1, 0.1]])).tolist() == [False, True]


def test_names_are_drawn_as_plain_text(two_rooms):
    graph = RegionGraph((r"$\frac{$", "<script>舱"), two_rooms.graph.passages)
    assert draw_preview(replace(two_rooms, name="$^$", graph=graph)).startswith(b"\x89PNG")


def test_known_parts_are_excused_and_outlive_a_rebuild(two_rooms, folder):
    for name in ('"1e3": <b>', '"1e3": <b>', "1e3"):
        add_known_part(folder, name, np.array([1, 1, 0.05]), np.array([0.2, 0, 0.1]))
    with pytest.raises(InputError, match="--force"):
        save_site(two_rooms, folder)
    (folder / "notes.txt").touch()
    site = load_site(save_site(two_rooms, folder, force=True))
    assert [part.name for part in site.known_parts] == ['"1e3": <b>', "1e3"]
    assert site.excuses(np.array([[1.11, 1, 0.05], [1.2, 1, 0.05]])).tolist() == [True, False]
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
