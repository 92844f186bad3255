"""The review log: no import, resume, kill or second command loses an entry or misapplies one."""

import itertools
import json
import os
import re
import shutil
import signal
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hemap
from hemap_bringup.cli import main
from hemap_bringup.report.saved_page import record_of
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import Frame, View
from hemap_estimation.results import Finding
from hemap_estimation.run import RunWriter, export_run, read_run
from hemap_estimation.run.review.entries import Mark
from hemap_estimation.run.store import origin
from hemap_estimation.run.store.checkpoint import Checkpoint
from hemap_estimation.settings import EstimationSettings

STORED = Path(__file__).parent / "format_1"
NO_COLOUR = {"colour.enabled": False}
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


@pytest.fixture(scope="module")
def countersigned(tmp_path_factory):
    folder = shutil.copytree(STORED / "reviewed/run", tmp_path_factory.mktemp("signed") / "run")
    entries = "--debris", 1, "--asset", "No. 3", "--work-order", "WO 17"
    output = command("mark", folder, *entries, "--sign", "Ann", "--countersign", "Bo")
    assert re.search(r"^Do not close: No. 3. Signed by Ann .* Countersigned by Bo ", output)
    return folder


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
    assert SIGN_OFF.items() <= exported.items() and len(run.review.entries) == 9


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


def test_an_area_keeps_its_letter_and_its_hand_check_when_the_run_goes_on(signed, site):
    def ticked():
        page = hemap.write_report(signed).read_text()
        return re.findall(r'data-area="(\w)"[^>]* checked>', page)

    before = hemap.mark(signed, site=site)
    assert "B" in ticked() and "A" not in ticked()
    cloud = before.plan.cloud
    unseen = np.abs(cloud.points - (1.6, 0.4, 0)).max(axis=1) < 0.1
    go_on(signed, cleared=cloud.inspectable & ~unseen, no_depth=None)
    areas = {area.label: area for area in read_run(signed).check_areas}
    (new,) = (area for area in areas.values() if np.allclose(area.position, (1.6, 0.4, 0), 0, 0.05))
    assert new.label not in {area.label for area in before.check_areas}
    assert "B" in ticked() and new.label not in ticked() and new.area > 0.03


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


def test_a_visit_is_added_to_a_run_of_70f2a13_and_verifies_a_removal(signed, site):
    before = hemap.mark(signed, removed=[2])
    site, settings = hemap.load_site(site), EstimationSettings.profile("default", NO_COLOUR)
    detector, camera = make_detector(site, site.patches, settings), settings.camera.model()
    with RunWriter(signed, site, site.patches, detector, settings, add=True) as writer:
        for stamp, place in enumerate([(0.9, 0.9, 3.1), (0.8, 0.6, 2.6), (0.35, 0.45, 1.6)]):
            pose = Pose2D(*place).matrix(site.floor_z) @ settings.camera.base_from_camera()
            depth = np.nan_to_num(site.surface.render(camera, pose).distance, posinf=0)
            writer.update(View(Frame(stamp, depth, camera), pose, 1e-5 * np.eye(6)))
        writer.finish("The frames ended.")
    after = read_run(signed)
    assert [finding.state for finding in after.findings] == ["known", "verified"]
    assert after.review.entries == before.review.entries and after.coverage > before.coverage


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
    assert kinds(signed) == ["known", "debris", None]


def test_debris_stays_in_the_verdict_when_the_detector_drops_it(signed, site):
    hemap.mark(signed, site=site)
    go_on(signed, findings=[])
    output = command("report", signed)
    assert "1 object found" in output and "no longer raises it" in output
    assert "No open findings" in command("mark", signed, "--false", 2)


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


def test_a_findings_number_lasts_and_is_never_given_to_another(unmarked):
    first, second = hemap.mark(unmarked, debris=[2]).findings
    new = [Finding(np.array([x, 0.6, 0.02]), np.full(3, 0.04), 1) for x in (0.1, 0.15)]
    grown = Finding(second.position + 0.02, second.size + 0.04, 1)
    for findings, numbers in [
        ([new[0], grown], {3: new[0], 2: grown}),
        ([grown, first, Finding(first.position + 1, first.size, 1)], {1: first, 2: grown}),
    ]:
        go_on(unmarked, findings=findings)
        hemap.write_report(unmarked)
        shown = {own.number: own for own in read_run(unmarked).findings}
        assert all(np.allclose(shown[n].position, own.position) for n, own in numbers.items())
    assert list(shown) == [1, 2, 4] and shown[2].state == "debris"
    assert "It has: 1, 2, 4." in command("mark", unmarked, "--false", 3, status=2)


def test_the_areas_add_up_to_what_is_not_cleared_whatever_that_is(unmarked):
    run, rng = read_run(unmarked), np.random.default_rng(0)
    cloud = run.plan.cloud
    for share in (0.0, 0.5, 0.9, 0.99):
        belief = replace(run.belief, cleared=rng.random(len(cloud)) < share)
        own = replace(run, belief=belief)
        left = own.areas[cloud.upward] != 0
        listed = np.concatenate([area.patches for area in own.check_areas])
        assert len(set(listed)) == len(listed) and left[listed].all()
        total = sum(area.area for area in own.check_areas) + own.area_under_findings
        assert total == pytest.approx(cloud.areas[cloud.upward][left].sum())
        assert total + (own.unmapped_area or 0) == pytest.approx(
            sum(own.account) - own.account.cleared, abs=0.005
        )


def test_a_false_mark_does_not_settle_the_floor_under_a_large_finding(unmarked):
    cloud = read_run(unmarked).plan.cloud
    mat = Finding(np.array([1.6, 0.5, 0.01]), np.array([0.6, 0.6, 0.02]), 1)
    under = (np.abs(cloud.points - mat.position) < mat.size / 2 + 0.01).all(axis=1)
    go_on(unmarked, findings=[mat], cleared=~under, probability=1.0 * under)
    (items,) = hemap.decide(hemap.mark(unmarked, false=[1])).open_items
    assert "(0.3" in items.title and items.kind == "surface"


def test_the_decision_is_five_lines_and_names_each_thing_in_the_way(unmarked):
    def in_the_way(*arguments):
        return list(hemap.decide(hemap.mark(unmarked, **dict(arguments))).document()["open_items"])

    result = CliRunner().invoke(main, ["report", str(unmarked), "--exit-code"])
    decision, items, share, meaning, path = result.output.splitlines()
    assert (result.exit_code, decision) == (3, "Do not close.")
    assert items.startswith("Open findings: 1, 2. ") and "neither cleared nor checked" in items
    assert share.count("%") == 1 and "3 cm thick" in meaning and path.endswith("report.html")
    assert in_the_way(("debris", [1]), ("false", [2]), ("checked", ["a"])) == ["debris", "surface"]
    assert in_the_way(("removed", [1]), ("checked", ["all"])) == ["removed"]
    assert in_the_way(("verified", [1]), ("lost", ["10 mm socket"])) == ["lost"]
    output = command("mark", unmarked, "--not-found", "10 mm socket", "--exit-code")
    assert output.startswith("Ready to close.") and "not found here: 10 mm socket." in output
    assert json.loads((unmarked / "findings.json").read_text())["ready_to_close"]
    assert "no area ZZ" in command("mark", unmarked, "--checked", "zz", status=2)


@pytest.mark.parametrize(
    ("name", "old", "new", "fault"),
    [
        ("review.jsonl", b'"kind":"debris"', b'"kind":"false"', "Ann (20"),
        ("review.jsonl", b'"inspector":"Bo"', b'"inspector":"Cy"', "Cy (20"),
        ("run.json", b'"asset": "No. 3"', b'"asset": "No. 4"', "is void"),
        ("state/frames/000004.npz", b"depth", b"Depth", "is void"),
        ("findings.json", b'"debris"', b'"false"', "findings.json was changed"),
        ("report.html", b">Do not close<", b">Ready to close<", "report.html was changed"),
        ("photos/finding-1-1.jpg", b"JFIF", b"JFIf", "finding-1-1.jpg was changed"),
    ],
)
def test_verify_notices_any_change_after_the_signatures(
    countersigned, tmp_path, name, old, new, fault
):
    folder = shutil.copytree(countersigned, tmp_path / "copy")
    assert "signed by Ann" in command("verify", folder)
    (folder / name).write_bytes((folder / name).read_bytes().replace(old, new))
    assert fault in command("verify", folder, status=3)


def test_verify_takes_a_page_and_refuses_what_nobody_signed(countersigned, signed, tmp_path):
    folder, page = shutil.copytree(countersigned, tmp_path / "copy"), tmp_path / "mailed.html"
    text = (folder / "report.html").read_text("utf-8")
    page.write_text(text + "\n", "utf-8-sig", newline="\r\n")
    result = hemap.verify(page, folder)
    assert (result.valid, result.decision, len(result.signers)) == (True, "Do not close", 2)
    assert "WO 17" in text and result.digest in text
    assert "not a page of" in command("verify", page, "--run", STORED / "run", status=3)
    hemap.mark(folder, removed=[1])
    assert "entries that the page lacks" in command("verify", page, "--run", folder, status=3)
    page.write_text(text.replace("WO 17", "WO 18"), "utf-8")
    assert "changed after it was saved" in command("verify", page, status=3)
    for earlier in (signed, STORED / "reviewed/reviewed.html"):
        assert "earlier release" in command("verify", earlier, status=3)
    assert "Nobody has signed" in command("verify", STORED / "run", status=3)
    assert "holds no marks" in command("verify", folder / "findings.csv", status=2)


def test_force_keeps_the_log_of_the_run_that_it_replaces(signed, site):
    hemap.mark(signed, false=[1])
    log, site = (signed / "review.jsonl").read_bytes(), hemap.load_site(site)
    detector = make_detector(site, site.patches, settings := EstimationSettings())
    RunWriter(signed, site, site.patches, detector, settings, force=True).close("")
    assert (signed / "replaced-1-review.jsonl").read_bytes() == log
    assert read_run(signed).review.entries == ()


def in_a_process(job, writes):
    """Start `job` in a process that kills itself at its write of this number. Gives its id."""
    if pid := os.fork():
        return pid
    left, status = itertools.count(writes, -1), 1
    os.fsync = lambda _: next(left) or os.kill(os.getpid(), signal.SIGKILL)
    try:
        job()
        status = 0
    finally:
        os._exit(status)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("HEMAP_KILLS", "1"))))
def test_no_mix_of_imports_marks_resumes_kills_and_parallel_commands_loses_an_entry(
    unmarked, tmp_path, monkeypatch, seed
):
    """Each turn runs five commands at once, of which about half are killed in a write."""
    monkeypatch.setattr("hemap._mark.write_report", export_run)
    rng, pages, wanted, notes, endings = np.random.default_rng(seed), [], set(), set(), set()
    choices = ["debris", "removed", "false", "known"]
    for turn in range(5):
        run = read_run(unmarked)
        made = [(int(rng.integers(1, 3)), str(rng.choice(choices)))]
        pages.append(saved_copy(run, tmp_path / f"{turn}.html", made))
        moved = [replace(f, position=f.position + rng.normal(0, 0.005, 3)) for f in run.findings]
        jobs = [partial(go_on, unmarked, findings=moved[:2])]
        promises = [([], [])]
        for page, added in (pages[-1], pages[rng.integers(len(pages))]):
            jobs.append(partial(hemap.mark, unmarked, page=page))
            promises.append(([entry.id for entry in added], []))
        for number in (1, 2):
            mark = {str(rng.choice(choices)): [number], "note": f"{turn} {number}"}
            jobs.append(partial(hemap.mark, unmarked, **mark))
            promises.append(([], [mark["note"]]))
        processes = [in_a_process(job, rng.choice([0, 1, 3, 99, 99, 99])) for job in jobs]
        for pid, (ids, texts) in zip(processes, promises, strict=True):
            endings.add(status := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            wanted, notes = (
                (wanted | set(ids), notes | set(texts)) if status == 0 else (wanted, notes)
            )
        entries = read_run(unmarked).review.entries
        assert entries[: len(run.review.entries)] == run.review.entries
        assert wanted <= {e.id for e in entries} and notes <= {e.note for e in entries}
    assert endings == {0, -signal.SIGKILL} and wanted and notes


def test_a_damaged_log_is_refused_and_left_alone(signed):
    command("mark", signed, "--false", 1)
    cut = (signed / "review.jsonl").read_bytes()[:-20]
    (signed / "review.jsonl").write_bytes(cut)
    assert "review.jsonl is damaged" in command("mark", signed, "--false", 2, status=2)
    assert (signed / "review.jsonl").read_bytes() == cut
