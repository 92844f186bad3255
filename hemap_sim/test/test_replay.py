"""Stored trials, and their replay."""

from dataclasses import replace

import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_sim.benchmarks import Request, detection
from hemap_sim.replay.live import _ViewWriter
from hemap_sim.replay.scripted import scripted_recording
from hemap_sim.replay.store import find_recordings, load_recording, save_recording, save_view
from hemap_sim.settings import FIELD, Settings


def test_a_replay_gives_the_tables_and_scores_of_the_live_run(two_rooms, tmp_path, monkeypatch):
    monkeypatch.setattr(detection, "_QUICK_STEPS", 1)
    request = Request(two_rooms, quick=True, jobs=1)
    options = {"objects": 6, "depth_only": True, "store": tmp_path, "details": True}
    live = detection.run(request, ["field-awkward"], **options)
    replayed = detection.run(Request(jobs=1), replay=[tmp_path], details=True)
    assert live.data["cases"]["field, awkward"]["trials"][0]["found"] > 0
    assert (replayed.text(), replayed.json()) == (live.text(), live.json())
    with pytest.raises(InputError, match="already exists"):
        detection.run(request, ["field-awkward"], **options)


@pytest.fixture(scope="module")
def scripted(two_rooms):
    settings = Settings.profile("default", FIELD | {"world.objects": 3})
    return scripted_recording(two_rooms, "awkward", settings, seed=1, places=1, headings=2)


def test_views_and_known_parts_are_stored_with_no_loss(scripted, tmp_path):
    first, second = scripted.views
    unrounded = replace(second.frame, depth=second.frame.depth * np.float32(1.00001))
    views = [first, replace(second, frame=unrounded, turn_rate=0.3)]
    for index, view in enumerate(views):
        save_view(tmp_path, index, view, with_photo=index == 0)
    save_recording(tmp_path, scripted, len(views))

    loaded = load_recording(tmp_path)
    assert loaded.settings == scripted.settings
    assert loaded.site.known_parts == scripted.site.known_parts != ()
    for stored, view in zip(loaded.views, views, strict=True):
        assert np.array_equal(stored.frame.depth, view.frame.depth)
        assert np.array_equal(stored.covariance, view.covariance)
        assert (stored.turn_rate, stored.frame.camera) == (view.turn_rate, view.frame.camera)
    assert np.array_equal(loaded.views[0].frame.photo().pixels, first.frame.photo().pixels)
    assert loaded.views[1].frame.photo() is None

    (tmp_path / "views/00001.npz").write_bytes(b"PK cut off")
    with pytest.raises(InputError, match="cannot be read as a stored trial"):
        load_recording(tmp_path)


def test_views_that_were_rolled_back_are_not_stored(scripted, tmp_path):
    class Deaf:
        update, state, restore = (lambda self, view: None), dict, (lambda self, state: None)

    writer, (first, second) = _ViewWriter(Deaf(), tmp_path, with_photos=False), scripted.views
    before = writer.state()
    writer.update(first)
    writer.restore(before)
    writer.update(second)
    save_recording(tmp_path, scripted, writer.views)
    assert [view.frame.stamp for view in load_recording(tmp_path).views] == [second.frame.stamp]


def test_a_folder_with_no_trial_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no stored trial"):
        find_recordings(tmp_path)
