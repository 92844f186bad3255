"""The review log: no import, resume or second command loses an entry or misapplies one."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hemap
from hemap_bringup.cli import main
from hemap_bringup.report.saved_page import record_of
from hemap_estimation.detector import make_detector
from hemap_estimation.results import Finding
from hemap_estimation.run import RunWriter, read_run
from hemap_estimation.run.review.entries import Mark
from hemap_estimation.run.store import origin
from hemap_estimation.run.store.checkpoint import Checkpoint
from hemap_estimation.settings import EstimationSettings

STORED = Path(__file__).parent / "format_1"
SIGN_OFF = json.loads((STORED / "reviewed/run/review.json").read_text())


def command(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def signed(tmp_path):
    """A run of 70f2a13, with finding 1 marked known, 2 debris, two hand checks and a signature."""
    return shutil.copytree(STORED / "reviewed/run", tmp_path / "run")


@pytest.fixture
def unmarked(signed):
    for name in ("marks.json", "review.json"):
        (signed / name).unlink()
    return signed


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(STORED / "site", tmp_path / "site")


def kinds(folder):
    return [finding.mark and finding.mark.kind for finding in read_run(folder).findings]


def go_on(folder, **changes):
    """Change the stored belief, as more frames would."""
    stored = Checkpoint.load(path := folder / "state/checkpoint.npz")
    replace(stored, belief=replace(stored.belief, **changes)).save(path)


def saved_copy(run, path, marks=()):
    """A page of `run` in which these (number, kind) were marked."""
    added = [
        Mark(position=f.position, size=f.size, kind=kind, replaces=f.disposition.standing)
        for f, kind in ((run.findings[number - 1], kind) for number, kind in marks)
    ]
    record = record_of(run).model_copy(update={"added": tuple(added)})
    path.write_text(f'<script id="record">{record.model_dump_json()}</script>')
    return path, added


@pytest.mark.parametrize("source", ["folder", "page"])
def test_marks_and_a_sign_off_of_70f2a13_open_whole(signed, source, request):
    if source == "page":
        request.getfixturevalue("unmarked")
    else:
        assert len(read_run(signed).review.entries) == 9
    output = command("mark", signed, "--from", STORED / "reviewed/reviewed.html")
    assert "Signed by Inspector (2 January)" in output
    run = read_run(signed)
    marks = [(finding.mark.kind, finding.mark.note) for finding in run.findings]
    assert marks == [("known", "pump"), ("debris", "NOT yet removed")]
    assert run.review.checks[0].place == "0.17 m² around (-0.02, -0.02) m in region hold"
    exported = json.loads((signed / "review.json").read_text())
    for check in exported["checked"]:
        del check["place"]
    assert exported == SIGN_OFF and len(run.review.entries) == 9


def test_a_report_leaves_an_earlier_releases_review_as_it_is(signed):
    assert "Signed by Inspector" in command("report", signed)
    for name in ("marks.json", "review.json"):
        assert (signed / name).read_bytes() == (STORED / "reviewed/run" / name).read_bytes()


def test_an_older_page_or_one_that_was_never_saved_erases_nothing(unmarked, tmp_path, caplog):
    blank = shutil.copy(hemap.write_report(unmarked), tmp_path)
    command("mark", unmarked, "--from", STORED / "reviewed/reviewed.html")
    assert "Signed by Inspector" in command("mark", unmarked, "--from", blank)
    assert kinds(unmarked) == ["known", "debris"] and "nothing new" in caplog.text
    command("mark", unmarked, "--debris", 1)
    command("mark", unmarked, "--from", STORED / "reviewed/reviewed.html")
    assert kinds(unmarked) == ["debris", "debris"]


def test_of_two_marks_made_side_by_side_the_cautious_one_stands(unmarked, tmp_path):
    page, _ = saved_copy(read_run(unmarked), tmp_path / "page.html", [(1, "false")])
    command("mark", unmarked, "--debris", 1)
    assert "marked debris and false side by side" in command("mark", unmarked, "--from", page)
    assert kinds(unmarked) == ["debris", None]
    assert "side by side" not in command("mark", unmarked, "--false", 1)
    assert kinds(unmarked) == ["false", None]


@pytest.mark.parametrize("change", ["marks", "run"])
def test_a_signature_is_void_once_the_marks_or_the_run_change(signed, site, change):
    assert "Signed by" in command("mark", signed, "--site", site)
    if change == "marks":
        command("mark", signed, "--false", 2)
    else:
        go_on(signed, coverage=0.5)
    output = command("report", signed)
    assert "Inspector (2 January) is void" in output and "Signed by" not in output
    assert json.loads((signed / "review.json").read_text())["inspector"] == ""
    page = (signed / "report.html").read_text()
    assert "January" not in page.partition('class="signature"')[2].partition("</div>")[0]


def test_a_hand_check_stays_with_its_place_when_the_letters_change(signed, site):
    def ticked():
        page = hemap.write_report(signed).read_text()
        return re.findall(r'data-gap="(\w)"[^>]* checked>', page)

    before = hemap.mark(signed, site=site)
    assert ticked() == ["B"]
    cloud = before.plan.cloud
    unseen = np.abs(cloud.points - (1.6, 0.4, 0)).max(axis=1) < 0.1
    go_on(signed, cleared=cloud.inspectable & ~unseen, no_depth=None)
    assert read_run(signed).gaps[0].outline == before.gaps[1].outline
    assert ticked() == ["A"] and len(read_run(signed).gaps) > 1


def test_a_real_resume_keeps_an_earlier_releases_mark_and_voids_its_signature(tmp_path):
    folder = shutil.copytree(STORED / "interrupted", tmp_path / "run")
    manifest = json.loads((folder / "run.json").read_text())
    manifest["source"]["objects"] = str((STORED / "source/objects.yaml").resolve())
    (folder / "run.json").write_text(json.dumps(manifest))
    mark = {"position": read_run(folder).findings[0].position.tolist(), "kind": "debris"}
    (folder / "marks.json").write_text(json.dumps({"format": 1, "marks": [mark]}))
    (folder / "review.json").write_text(json.dumps(SIGN_OFF | {"checked": [{"area": "A"}]}))
    before = read_run(folder)
    assert "is void" in command("simulate", STORED / "site", "--out", folder, "--resume")
    (check,) = read_run(folder).review.checks
    assert kinds(folder) == ["debris"] and check.outline == before.gaps[0].outline


def test_a_finding_that_grows_stays_debris_and_is_no_longer_known(signed, site):
    findings = hemap.mark(signed, site=site).findings
    longer = [
        Finding(f.position + np.array([more / 2, 0, 0]), f.size + np.array([more, 0, 0]), 1)
        for f, more in zip(findings, (0.06, 0.4), strict=True)
    ]
    go_on(signed, findings=longer)
    assert kinds(signed) == [None, "debris"]
    assert "changed since it was marked known" in command("report", signed)


def test_a_mark_dismisses_no_other_finding_in_its_box(signed, site):
    pump, _ = hemap.mark(signed, site=site).findings
    nut = Finding(pump.position + 0.01, np.full(3, 0.03), 1)
    go_on(signed, findings=[Finding(pump.position + 0.003, pump.size, 1), nut])
    assert kinds(signed)[:2] == ["known", None]


def test_debris_stays_in_the_verdict_when_the_detector_drops_it(signed, site):
    hemap.mark(signed, site=site)
    go_on(signed, findings=[])
    output = command("report", signed)
    assert output.startswith("1 object found") and "no longer raises it" in output
    assert command("mark", signed, "--false", 1).startswith("No open findings")


@pytest.mark.parametrize("correction", ["--debris", "--false", "--unmark"])
def test_correcting_a_known_mark_takes_the_part_out_of_the_site(unmarked, site, correction):
    command("mark", unmarked, "--known", 1, "--known", 2, "--site", site)
    command("mark", unmarked, correction, 1)
    assert [part.name for part in hemap.load_site(site).known_parts] == ["finding 2 of run"]


def test_a_part_that_70f2a13_saved_is_warned_of_and_then_taken_out(signed, site, caplog):
    shutil.copy(STORED / "reviewed/site/known_parts.yaml", site)
    command("mark", signed, "--debris", 1)
    assert "--site SITE" in caplog.text and hemap.load_site(site).known_parts
    command("mark", signed, "--debris", 1, "--site", site)
    assert hemap.load_site(site).known_parts == ()


def test_runs_begun_in_one_second_refuse_each_others_pages(site, tmp_path, monkeypatch):
    monkeypatch.setattr(origin, "now", lambda: "2026-01-01T00:00:00+00:00")
    site, settings = hemap.load_site(site), EstimationSettings()
    detector = make_detector(site, site.patches, settings)
    for name in "ab":
        RunWriter(tmp_path / name, site, site.patches, detector, settings).close("")
    page = hemap.write_report(tmp_path / "a")
    assert "another run" in command("mark", tmp_path / "b", "--from", page, status=2)


def test_no_order_of_parallel_marks_imports_and_resumes_loses_an_entry(
    unmarked, tmp_path, monkeypatch
):
    monkeypatch.setattr("hemap._mark.write_report", lambda run: None)
    rng, pages, wanted, notes = np.random.default_rng(0), [], set(), set()
    choices = ["debris", "false", "known"]
    for turn in range(6):
        run = read_run(unmarked)
        made = [(int(rng.integers(1, 3)), str(rng.choice(choices)))]
        page, added = saved_copy(run, tmp_path / f"{turn}.html", made)
        pages.append(page)
        wanted |= {entry.id for entry in added}
        moved = [replace(f, position=f.position + rng.normal(0, 0.01, 3)) for f in run.findings]
        go_on(unmarked, findings=moved[:2])
        jobs = [{"page": own} for own in (page, *rng.choice(pages, 2))]
        jobs += [{str(rng.choice(choices)): [n], "note": f"{turn} {n}"} for n in (1, 2)]
        notes |= {job["note"] for job in jobs[3:]}
        with ThreadPoolExecutor(5) as pool:
            list(pool.map(lambda job: hemap.mark(unmarked, **job), jobs))
        entries = read_run(unmarked).review.entries
        assert entries[: len(run.review.entries)] == run.review.entries
        assert wanted <= {e.id for e in entries} and notes <= {e.note for e in entries}
    assert len(entries) == len(wanted) + len(notes)


def test_a_damaged_log_is_refused_and_left_alone(signed):
    command("mark", signed, "--false", 1)
    cut = (signed / "review.jsonl").read_bytes()[:-20]
    (signed / "review.jsonl").write_bytes(cut)
    assert "review.jsonl is damaged" in command("mark", signed, "--false", 2, status=2)
    assert (signed / "review.jsonl").read_bytes() == cut
