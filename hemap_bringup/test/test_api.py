import subprocess
import sys
from pathlib import Path

import pytest

import hemap

STORED = Path(__file__).parent / "format_1"


def modules_after(code):
    listing = f"import sys\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", listing], text=True).split())


def test_the_import_loads_no_library():
    assert not modules_after("import hemap") & {"numpy", "pydantic", "click", "hemap_site"}


def test_a_robots_job_does_not_load_the_simulator():
    assert "hemap_sim" not in modules_after("import hemap; hemap.detect; hemap.build_site")


def test_every_name_is_there_and_documented():
    assert all(getattr(hemap, name).__doc__ for name in hemap.__all__)
    assert dir(hemap) == hemap.__all__
    assert not hasattr(hemap, "inspect")


def test_a_script_simulates_and_replays_in_silence(tmp_path, capfd):
    site, bag = hemap.build_site(STORED / "source/locker.yaml"), str(tmp_path / "bag")
    objects, steps = STORED / "source/objects.yaml", {"mission.steps": 1}
    live = hemap.simulate(site, tmp_path / "a", objects=objects, seed=4, settings=steps, record=bag)
    replayed = hemap.detect(site, bag, str(tmp_path / "b"))
    for run in live, replayed:
        assert run.complete
        assert [tuple(f.position) for f in run.findings] == [
            pytest.approx((0.35, 0.9, 0.04), abs=0.04)
        ]
    assert hemap.write_report(replayed) == tmp_path / "b/report.html"
    assert len(hemap.compare(live, tmp_path / "b").still_there) == 1
    assert hemap.mark(replayed, false=[1]).findings[0].mark.kind == "false"
    quick = {"passes": 1, "awkward_passes": 0, "settings": {"colour.enabled": False}}
    assert hemap.audit(site, bag, **quick).cubes
    assert capfd.readouterr() == ("", "")
    with pytest.raises(hemap.RunCompleteError):
        hemap.detect(site, bag, tmp_path / "b", resume=True)

    other = Path(bag).rename(tmp_path / "other")
    with pytest.raises(hemap.InputError, match="was begun with recording ="):
        hemap.detect(site, other, tmp_path / "b", resume=True)
    hemap.simulate(site, tmp_path / "c", objects=objects, seed=5, settings=steps, record=bag)
    with pytest.raises(hemap.InputError, match="was begun with content ="):
        hemap.detect(site, bag, tmp_path / "b", resume=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"settings": {"steps": 3}}, "Did you mean 'mission.steps'"),
        ({"settings": {"regions.strategy": "best"}}, "no strategy 'best'"),
        ({"profile": "fast"}, "no profile 'fast'"),
        ({"trial": "easy"}, "no trial 'easy'"),
        ({"seed": -1}, "seed"),
        ({"record": "bag", "resume": True}, "unbroken"),
    ],
)
def test_a_bad_argument_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(hemap.InputError, match=message):
        hemap.simulate(STORED / "site", tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()
