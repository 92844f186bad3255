import io
import json
import os
import re
import shutil
from base64 import b64decode
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from hemap_bringup.cli import main
from hemap_bringup.commands.shared.outcome import summarise
from hemap_bringup.report import write_report
from hemap_bringup.report.floor_plan import FloorPlan
from hemap_bringup.report.verdict import judge, percent
from hemap_estimation.run import read_run
from hemap_estimation.run.checkpoint import TagFit
from hemap_estimation.run.marks import Mark
from hemap_estimation.run.review import read_review
from hemap_site.layout.upward import UpwardArea

NASTY = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'>\"$^$"
CRATE = np.array([0.35, 0.9])
BROWSER_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    "--window-size=1200,1000",
)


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


@pytest.fixture(scope="module")
def browser():
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("needs chromedriver on the path; `make test` installs it")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("google-chrome") or shutil.which("chromium") or ""
    for flag in (*BROWSER_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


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


def test_the_verdict_says_thickness_and_what_it_does_not_cover(spotless):
    old, cleared, flat, high = judge(spotless).details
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
    assert details[0].startswith(f"Of the {floor + 2.6:.2f} m² that face up inside the model")
    assert f"{store:.2f} unseen, 2.10 out of reach, and 0.50 above" in details[0]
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
    (gap,) = FloorPlan(run).gaps
    assert (gap.kind, gap.area) == ("No depth", pytest.approx(0.09, rel=0.2))
    find = show(run)
    assert judge(run).level == "partial" and "not seen well" not in find("#verdict").text
    assert "0.09 m² that was in view but returned no depth" in find("#verdict").text
    assert all("No depth" in find(part).text for part in ("#plan", "#belief", "#regions"))
    whole = canvas_pixels(browser)
    find("[data-area='5']").click()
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
    (gap,) = FloorPlan(with_unseen(spotless, unseen)).gaps
    assert (gap.kind, gap.region) == ("Unseen", "store")
    assert gap.position == pytest.approx(centre, abs=0.03)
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
    assert FloorPlan(run).gaps[0].area == pytest.approx(2.0 * 1.1, rel=0.15)


def test_the_page_shows_the_finding_and_its_evidence_with_no_other_file(run, show, browser):
    find = show(changed(run, "progress", tags={7: TagFit(9.0, 12, 0.2)}, skipped={"cut off": 2}))
    assert find("h1").text == "1 object found"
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
    assert 0.5 + 0.5 * (centre(find(".pin rect")) - half) / (one - half) == pytest.approx(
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
    find("[data-area='0']").click()
    assert canvas_pixels(browser)["green"] == 0


def test_users_text_stays_text(run, show, browser):
    graph = replace(run.plan.graph, names=(NASTY, NASTY + "2"))
    mark = Mark(position=(0, 0, 0), kind="debris", note=NASTY)
    finding = replace(run.findings[0], region=NASTY, mark=mark)
    run = replace(run, plan=replace(run.plan, graph=graph), findings=[finding])
    run = changed(run, "manifest", site=NASTY, reason=NASTY, source={NASTY: NASTY})
    find = show(changed(run, "progress", warnings=[NASTY], skipped={NASTY: 1}, blocked=[(0, 1)]))
    assert browser.execute_script("return window.ran") is None
    for part in (".about", "#verdict", "#warnings", "#finding-1", "#regions", "#frames"):
        assert NASTY in find(part).text


def test_a_run_that_was_killed_while_it_started_has_a_page_too(tmp_path, show):
    (tmp_path / "run.json").write_text('{"format": 1}')
    assert show(tmp_path)("h1").text == "Incomplete: no conclusion"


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


def test_marks_and_entries_are_saved_in_a_copy_that_the_run_takes_in(run, show, browser, tmp_path):
    find, saved = show(run), tmp_path / "reviewed.html"
    wanted = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", wanted)
    assert (
        "Debris A wooden crate" in find("#dispositions").text and not find("#save").is_displayed()
    )
    find("#finding-1 [value=false]").click()
    for part in ("#finding-1 textarea", "#asset"):
        browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", find(part))
        find(part).clear()
        find(part).send_keys(NASTY)
    find("input[value=check]").click()
    drag(browser, find, (-50, -20), (100, 40))
    browser.refresh()
    assert "0 of 1 findings" in find("#recount").text
    find("#save").click()
    WebDriverWait(browser, 30).until(lambda _: saved.exists())

    browser.get(saved.as_uri())
    assert find("#asset").get_property("value") == NASTY and NASTY in find("#dispositions").text
    assert browser.execute_script("return window.ran") is None
    assert CliRunner().invoke(main, ["mark", str(run.folder), "--from", str(saved)]).exit_code == 0
    mark, review = read_run(run.folder).findings[0].mark, read_review(run.folder)
    assert (mark.kind, mark.note, review.asset) == ("false", NASTY, NASTY)
    left, bottom, right, top = review.checked[0].box
    assert (right - left) / (top - bottom) == pytest.approx(2.5, rel=0.05)


def test_a_page_of_another_run_or_any_other_file_is_refused(run, tmp_path):
    page = shutil.move(write_report(changed(run, "manifest", started="2020")), tmp_path)
    for path, words in ((page, "another run"), (run.folder / "belief.ply", "holds no marks")):
        result = CliRunner().invoke(main, ["mark", str(run.folder), "--from", str(path)])
        assert result.exit_code == 2 and words in result.output


def test_it_prints_on_a_few_pages_with_the_entries_and_no_controls(run, show, browser):
    find = show(run)
    find("#remarks").send_keys("a long remark " * 20)
    pdf = b64decode(browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})["data"])
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 4
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    shown = [find(part).is_displayed() for part in (".signature", "#save", "#zoom-in")]
    remarks = find("#remarks")
    assert remarks.get_property("scrollHeight") <= remarks.get_property("offsetHeight")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert shown == [True, False, False]
