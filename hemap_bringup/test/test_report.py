import io
import json
import re
import shutil
from base64 import b64decode
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import hemap
from hemap_bringup.cli import main
from hemap_bringup.commands.shared.outcome import print_decision, summarise
from hemap_bringup.report import write_report
from hemap_bringup.report.floor_plan import FloorPlan
from hemap_bringup.report.verdict import judge, percent
from hemap_estimation.place.ledger import PLACE_WARNINGS
from hemap_estimation.run import read_run
from hemap_estimation.run.cells import Area
from hemap_estimation.run.review.entries import Mark
from hemap_estimation.run.review.marks import Disposition
from hemap_estimation.run.store.checkpoint import LookAlike, TagFit
from hemap_site.exclusions.excused import Excused, ExcusedObject
from hemap_site.upward import UpwardArea

NASTY = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'>\"$^$"
CRATE = np.array([0.35, 0.9])


@pytest.fixture
def run(tmp_path):
    return read_run(shutil.copytree(Path(__file__).parent / "format_1/run", tmp_path / "a run"))


@pytest.fixture
def spotless(run):
    """The same run, had it found nothing and cleared every patch."""
    everywhere = np.ones(len(run.plan.cloud), bool)
    belief = replace(run.belief, probability=0.0 * everywhere, cleared=everywhere, coverage=1.0)
    return replace(run, findings=[], belief=belief)


def changed(run, part, **values):
    return replace(run, **{part: getattr(run, part).model_copy(update=values)})


def with_unseen(run, unseen):
    belief = replace(run.belief, cleared=~unseen, coverage=1 - unseen.mean())
    return replace(run, belief=belief)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a run's page, moved away from all other files. Gives a search by CSS selector."""

    def open_page(run):
        browser.get(Path(shutil.move(write_report(run), tmp_path / "alone.html")).as_uri())
        return lambda selector: browser.find_element(By.CSS_SELECTOR, selector)

    yield open_page
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


def canvas_pixels(browser):
    """How many are red, how many are green, and a checksum; after the next redraw."""
    return browser.execute_async_script("""
        const done = arguments[0], canvas = document.querySelector("canvas");
        requestAnimationFrame(() => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          const counts = { red: 0, green: 0, sum: 0 };
          for (let i = 0; i < data.length; i += 4) {
            counts.red += data[i] > 3 * data[i + 1];
            counts.green += data[i + 1] > data[i] + 20 && data[i + 1] > data[i + 2];
            counts.sum += data[i] * (i % 997);
          }
          done(counts);
        });""")


def test_only_a_whole_sound_run_that_saw_everything_gets_the_green_verdict(spotless):
    second_room = spotless.plan.cloud.region == 1
    unknown = np.ones_like(spotless.plan.unknown)
    assert judge(spotless).level == "cleared"
    for run, level, words in [
        (with_unseen(spotless, second_room), "partial", "not seen well enough"),
        (changed(spotless, "manifest", complete=False, reason=""), "incomplete", "killed"),
        (changed(spotless, "progress", used=10, misfit=11), "invalid", "11 of 21 frames"),
        (changed(spotless, "progress", used=10, misfit=3), "partial", "3 of 13 frames"),
        (changed(spotless, "progress", used=0, empty=9), "invalid", "No frame"),
        (changed(spotless, "progress", blocked=[(0, 1)]), "partial", "cut off region store"),
        (replace(spotless, plan=replace(spotless.plan, unknown=unknown)), "partial", "survey"),
    ]:
        verdict = judge(run)
        assert verdict.level == level
        assert words in " ".join(verdict.details)
        assert ("Nothing found" in verdict.headline) == (level == "partial")


def test_a_doubt_is_named_beside_the_verdict_and_keeps_it_from_the_best(spotless, capsys):
    twin = LookAlike((0.5, 0.5, 0.2), (1.5, 0.6, 0.2), 180)
    caveat = replace(spotless.belief, caveats=("Later frames contradict a finding.",))
    for run, cause, words in [
        (changed(spotless, "progress", look_alikes=[twin]), "place", "0.60) m in region store, t"),
        (changed(spotless, "progress", warnings=PLACE_WARNINGS[1:2]), "place", "its start pose"),
        (replace(spotless, belief=caveat), "frames", "Later frames contradict"),
        (changed(spotless, "progress", skipped={"colour images lost": 7}), "colour", "lost: 7"),
    ]:
        verdict = judge(run)
        assert verdict.level == "partial" and cause in verdict.headline
        assert words in write_report(run).read_text().partition('id="plan"')[0]
        print_decision(run, notes="inspection")
        printed = capsys.readouterr()
        assert words in printed.err and "Doubts not ruled out: D1." in printed.out


def test_the_verdict_says_thickness_and_what_it_does_not_cover(spotless):
    old, cleared, flat, high, unknowable = judge(spotless).details
    assert "clear glass" in unknowable and "mat over the whole floor" in unknowable
    assert "before the whole model was accounted for" in old
    assert "objects at least 2.5 cm thick and wide" in cleared
    assert flat.startswith("Not covered") and "spanner" in flat
    assert high.startswith("Not covered") and "0.40 m above" in high


def test_the_verdict_and_the_page_account_for_the_whole_model(spotless):
    cloud = spotless.plan.cloud
    upward = (cloud.normals[:, 2] > 0.7) & cloud.inspectable
    floor, store = (cloud.areas[upward & part].sum() for part in (True, cloud.region == 1))
    plan = replace(spotless.plan, upward_area=UpwardArea(floor, 2.1, 0.5, 0.3))
    assert judge(replace(spotless, plan=plan)).level == "partial"

    run = with_unseen(replace(spotless, plan=plan), (cloud.region == 1) | ~cloud.inspectable)
    assert run.account == pytest.approx((floor - store, store, 2.1, 0.5))
    details = judge(run).details
    headline = int(1000 * (floor - store) / (floor + 2.6)) / 10
    assert details[0].startswith(f"{headline:g}% of all the surface that can hold an object is")
    assert details[1].startswith(f"Of the {floor + 2.6:.2f} m² that face up inside the model")
    assert f"{store:.2f} unseen, 2.10 out of reach, and 0.50 above" in details[1]
    assert "taken as solid, on 0.30 m²" in " ".join(details)
    table = write_report(run).read_text().partition('id="account"')[2].partition("</table>")[0]
    assert re.findall(r"\d+\.\d+", table) == [f"{a:.2f}" for a in (*run.account, floor + 2.6)]
    sums = json.loads((run.folder / "findings.json").read_text())["upward_area"]
    assert sums.pop("total") == pytest.approx(sum(sums.values()), abs=3e-4)

    plan.save(run.folder / "state/plan.npz")
    assert read_run(run.folder).plan.upward_area == plan.upward_area


def with_puddle(run):
    """No depth on 0.3 x 0.3 m of floor round (1.6, 0.4)."""
    puddle = np.abs(run.plan.cloud.points - (1.6, 0.4, 0)).max(axis=1) < 0.15
    return replace(run, belief=replace(run.belief, cleared=~puddle, no_depth=puddle))


def test_surface_with_no_depth_is_told_apart_from_unseen(spotless, show, browser):
    run = with_puddle(spotless)
    (area,) = run.check_areas
    assert (*area.causes, area.area) == (Area.NO_DEPTH, pytest.approx(0.09, rel=0.2))
    find = show(run)
    assert judge(run).level == "partial" and "not seen well" not in find("#verdict").text
    assert "0.09 m² that was in view but returned no depth" in find("#verdict").text
    assert all("No depth" in find(part).text for part in ("#plan", "#belief", "#regions"))
    whole = canvas_pixels(browser)
    find("[data-state='5']").click()
    assert canvas_pixels(browser)["sum"] != whole["sum"]


def test_a_suspect_ledge_shows_over_floor_with_no_depth(spotless):
    run, cloud = with_puddle(spotless), spotless.plan.cloud
    ledge = np.flatnonzero(run.belief.no_depth)[::2]
    points, probability = cloud.points.copy(), run.belief.probability.copy()
    points[ledge, 2], probability[ledge] = 0.2, 1
    plan = replace(run.plan, cloud=replace(cloud, points=points))
    run = replace(run, plan=plan, belief=replace(run.belief, probability=probability))
    assert "Object likely" in dict(FloorPlan(run).legend())


@pytest.mark.parametrize(("count", "words"), [(0, ""), (1, "from 1 place"), (4, "from 4 places")])
def test_a_person_reads_viewpoints_and_no_confidence(run, count, words):
    finding = replace(run.findings[0], viewpoints=count)
    page = write_report(replace(run, findings=[finding])).read_text()
    for text in page, summarise(finding):
        assert words in text and ("seen from" in text) == (count > 0)
        assert "confidence" not in text.lower()


def test_coverage_is_never_rounded_up():
    assert [percent(share) for share in (0.99996, 1.0, 0.29)] == ["99.9%", "100%", "29%"]


def test_the_plan_points_to_an_unseen_patch_of_floor(spotless):
    centre = np.array([1.6, 0.4])
    unseen = np.abs(spotless.plan.cloud.points[:, :2] - centre).max(axis=1) < 0.15
    (gap,) = with_unseen(spotless, unseen).check_areas
    assert (*gap.causes, gap.region) == (Area.UNSEEN, "store")
    assert gap.position[:2] == pytest.approx(centre, abs=0.03)
    assert gap.area == pytest.approx(0.09, rel=0.2)


def test_what_a_survey_never_saw_is_not_drawn_as_cleared(spotless):
    plan = FloorPlan(
        replace(spotless, plan=replace(spotless.plan, unknown=spotless.plan.grid.free))
    )
    colours = {colour for _, colour in Image.open(io.BytesIO(plan.areas_picture())).getcolors()}
    legend = dict(plan.legend())
    assert legend["Not surveyed"] in colours
    assert legend["Cleared"] not in colours


def test_a_cloud_without_a_floor_clears_no_floor(spotless):
    raised = replace(spotless.plan.cloud, points=spotless.plan.cloud.points + np.array([0, 0, 0.3]))
    run = replace(spotless, plan=replace(spotless.plan, cloud=raised))
    assert judge(run).level == "partial"
    assert run.gaps[0].area == pytest.approx(2.0 * 1.1, rel=0.15)


def test_the_page_shows_the_finding_and_its_evidence_with_no_other_file(run, show, browser):
    find = show(changed(run, "progress", tags={7: TagFit(9.0, 12, 0.2)}, skipped={"cut off": 2}))
    assert find("h1").text == "Do not close" and "not yet removed: 1" in find("#decision").text
    assert "Region hold" in find("#finding-1").text
    assert browser.execute_script("return [...document.images].every((i) => i.naturalWidth > 0)")
    assert len(browser.find_elements(By.CSS_SELECTOR, "#finding-1 img, #history img")) >= 2
    assert f"Used {run.progress.used}" in find("#frames").text
    assert "cut off 2" in find("#frames").text
    assert "7 12 9.0 20 cm Moved?" in find("#tags").text


def test_the_pin_is_where_the_axes_say_and_leads_to_the_finding(run, show, browser):
    def centre(element):
        box = element.rect
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    find = show(run)
    ticks = {"0.5": [], "1": []}
    for label in browser.find_elements(By.CSS_SELECTOR, ".axes text"):
        ticks.get(label.text, []).append(centre(label))
    half, one = (np.array([x[0], y[1]]) for x, y in ticks.values())
    assert 0.5 + 0.5 * (centre(find(".pin > rect")) - half) / (one - half) == pytest.approx(
        CRATE, abs=0.03
    )
    find(".pin circle + text").click()
    assert browser.current_url.endswith("#finding-1")


def test_the_controls_work(run, show, browser):
    find = show(run)
    find("input[value=clearance]").click()
    assert find("image[data-layer=clearance]").is_displayed()
    assert not find("image[data-layer=areas]").is_displayed()

    whole = canvas_pixels(browser)
    assert whole["green"] > 10_000 and whole["red"] > 100
    ActionChains(browser).drag_and_drop_by_offset(find("canvas"), 80, 10).perform()
    assert canvas_pixels(browser)["sum"] != whole["sum"]
    find("#reset-view").click()
    assert canvas_pixels(browser) == whole
    find("canvas").send_keys(Keys.ARROW_LEFT, "-", "-")
    assert canvas_pixels(browser)["green"] < whole["green"]
    find("[data-state='0']").click()
    assert canvas_pixels(browser)["green"] == 0


def test_users_text_stays_text(run, show, browser):
    graph = replace(run.plan.graph, names=(NASTY, NASTY + "2"))
    mark = Mark(position=(0, 0, 0), size=(0, 0, 0), kind="debris", note=NASTY)
    finding = replace(run.findings[0], region=NASTY, disposition=Disposition(mark, (mark.id,)))
    run = replace(run, plan=replace(run.plan, graph=graph), findings=[finding])
    run = changed(run, "manifest", site=NASTY, reason=NASTY, source={NASTY: NASTY})
    find = show(
        changed(
            run,
            "progress",
            warnings=[NASTY],
            inputs={NASTY: NASTY},
            skipped={NASTY: 1},
            blocked=[(0, 1)],
        )
    )
    assert browser.execute_script("return window.ran") is None
    for part in (".about", "#verdict", "#warnings", "#finding-1", "#regions", "#frames", "#inputs"):
        assert NASTY in find(part).text


def test_a_run_that_was_killed_while_it_started_has_a_page_too(tmp_path, show):
    (tmp_path / "run.json").write_text('{"format": 1}')
    assert show(tmp_path)("h1").text == "Do not close"


def drag(browser, find, start, offset):
    """On the plan, in pixels from its middle."""
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", find("#plan svg"))
    moves = ActionChains(browser).move_to_element_with_offset(find("#plan svg"), *start)
    moves.click_and_hold().move_by_offset(*offset).release().perform()


def test_the_plan_measures_the_same_at_any_zoom(run, show, browser):
    find = show(run)
    per_pixel = (
        1000
        / FloorPlan(run).scale
        / browser.execute_script("return document.querySelector('#plan svg').getScreenCTM().a")
    )
    find("input[value=measure]").click()
    for zoom in (1, 2, 4):
        drag(browser, find, (-90, -60), (160, 120))
        assert float(find("#readout").text[:-3]) == pytest.approx(200 * per_pixel / zoom, abs=1)
        find("#zoom-in").click()


def enter(browser, selector, text=None):
    """Click a control, or type into a box."""
    element = browser.find_element(By.CSS_SELECTOR, selector)
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    element.click()
    if text:
        element.send_keys(Keys.CONTROL, "a", Keys.NULL, text)


def save(browser, folder):
    wanted = {"behavior": "allow", "downloadPath": str(folder)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", wanted)
    browser.find_element(By.ID, "save").click()
    WebDriverWait(browser, 30).until(lambda _: (folder / "reviewed.html").exists())
    return folder / "reviewed.html"


def test_marks_and_entries_are_saved_in_a_copy_that_the_run_takes_in(run, show, browser, tmp_path):
    find = show(run)
    assert "removed A wooden crate" in find("#dispositions").text
    assert not find("#save").is_displayed()
    enter(browser, "#finding-1 [value=false]")
    for part in ("#finding-1 textarea", "#asset"):
        enter(browser, part, NASTY)
    enter(browser, "input[value=check]")
    drag(browser, find, (-50, -20), (100, 40))
    enter(browser, "#inspector", "Inspector")
    browser.refresh()
    assert "Debris" not in find("#decision").text and "Signed by" in find("#decision").text

    browser.get((saved := save(browser, tmp_path)).as_uri())
    assert find("#asset").get_property("value") == NASTY and NASTY in find("#dispositions").text
    assert browser.execute_script("return window.ran") is None
    result = CliRunner().invoke(main, ["mark", str(run.folder), "--from", str(saved)])
    assert result.exit_code == 0 and "Signed by Inspector." in result.output
    stored = read_run(run.folder)
    mark, review = stored.findings[0].mark, stored.review
    assert (mark.kind, mark.note, review.text("asset")) == ("false", NASTY, NASTY)
    assert (mark.author, mark.evidence) == ("Inspector", review.evidence)
    ((left, bottom, right, top),) = review.checks[0].outline
    assert (right - left) / (top - bottom) == pytest.approx(2.5, rel=0.05)


def test_a_saved_copy_shows_its_marks_and_sign_off_with_scripts_off(run, show, browser, tmp_path):
    find = show(hemap.mark(with_unseen(run, run.plan.cloud.region == 1), false=[1]))
    assert "Debris" not in find("#decision").text
    enter(browser, "#finding-1 [value=debris]")
    enter(browser, "input[value=check]")
    drag(browser, find, (-50, -20), (100, 40))
    for part, text in {"#checked textarea": "wiped", "#asset": "No. 3", "#inspector": "I"}.items():
        enter(browser, part, text)
    pages = [save(browser, tmp_path)]
    pages.append(write_report(hemap.mark(run, page=pages[0])))
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        for page in pages:
            browser.get(page.as_uri())
            assert browser.title.startswith("Do not close")
            assert "Debris not yet removed: 1" in find("#decision.blocked").text
            assert "false" not in find(".pin").get_dom_attribute("class")
            assert all(text in find("#sign").text for text in ("Debris", "wiped", "No. 3"))
            assert find(".signature").text.startswith("I")
            assert find("#hand-checked").get_dom_attribute("d")
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_a_change_in_the_page_voids_its_signature(run, show, browser, tmp_path):
    find = show(run)
    enter(browser, "#inspector", "First")
    enter(browser, "#date", "Monday")
    enter(browser, "#finding-1 [value=false]")
    assert "First (Monday) is void" in find("#void").text
    assert find("#inspector").get_property("value") == ""
    review = hemap.mark(run, page=save(browser, tmp_path / "a")).review
    assert review.signature is None and review.void_signatures[0].date == "Monday"
    enter(browser, "#inspector", "Second")
    review = hemap.mark(run, page=save(browser, tmp_path / "b")).review
    assert (review.signature.inspector, review.void_signatures, find("#void").text) == (
        "Second",
        [],
        "",
    )


def test_a_listed_area_is_ticked_and_unticked(run, show, browser, tmp_path):
    run = with_unseen(run, np.abs(run.plan.cloud.points - (1.6, 0.4, 0)).max(axis=1) < 0.15)
    find, area = show(run), run.check_areas[0]
    enter(browser, box := f"[data-area={area.label}]")
    enter(browser, "#checked textarea", "clean")
    (check,) = hemap.mark(run, page=save(browser, tmp_path / "a")).checks_of(area)
    assert check.note == "clean" and find(box).is_selected()
    enter(browser, "#checked textarea", "a slip")
    enter(browser, "#checked button")
    assert not find(box).is_selected()
    assert hemap.mark(run, page=save(browser, tmp_path / "b")).review.checks == []


def test_accepting_what_was_excused_changes_the_decision(spotless, show, browser, tmp_path):
    drill = ExcusedObject("B1", NASTY, np.array([1, 0.5, 0]), np.full(3, 0.1))
    find = show(replace(spotless, excused=Excused((drill,), "2026-01-02")))
    assert "not accepted: B1" in find("#decision").text and NASTY in find("#excused").text
    enter(browser, "#excused input")
    assert "B1" not in find("#decision").text
    assert hemap.mark(spotless, page=save(browser, tmp_path)).accepted_by(drill)
    enter(browser, "#excused input")
    assert "B1" in find("#decision").text


def test_two_tabs_keep_each_others_drafts(run, show, browser):
    find, first, url = show(run), browser.current_window_handle, browser.current_url
    browser.switch_to.new_window("tab")
    browser.get(url)
    second = browser.current_window_handle
    for tab, part in ((first, "#asset"), (second, "#remarks")):
        browser.switch_to.window(tab)
        enter(browser, part, part)
        enter(browser, "#operator")
    browser.close()
    browser.switch_to.window(first)
    browser.refresh()
    for part in ("#asset", "#remarks"):
        assert find(part).get_property("value") == part


def test_a_page_of_another_run_or_any_other_file_is_refused(run, tmp_path):
    page = shutil.move(write_report(changed(run, "manifest", started="2020")), tmp_path)
    for path, words in ((page, "another run"), (run.folder / "belief.ply", "holds no marks")):
        result = CliRunner().invoke(main, ["mark", str(run.folder), "--from", str(path)])
        assert result.exit_code == 2 and words in result.output


def printed(browser):
    return b64decode(
        browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})["data"]
    )


def test_it_prints_on_a_few_pages_with_no_controls_whatever_was_on_screen(run, show, browser):
    find = show(run)
    enter(browser, "input[value=clearance]")
    enter(browser, "#finding-1 figure")
    assert 2 <= len(re.findall(rb"/Type /Page\b", printed(browser))) <= 4
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    parts = ".signature", "image[data-layer=areas]", "#save", "#zoom-in"
    shown = [find(part).is_displayed() for part in (*parts, "image[data-layer=clearance]")]
    photo = find("#finding-1 figure").value_of_css_property("position")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert (shown, photo) == ([True, True, False, False, False], "static")
