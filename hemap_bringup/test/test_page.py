"""The page as an inspector uses it: with a mouse at a desk, and by touch at the manhole."""

import io
import re
import shutil
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from selenium.webdriver.support.wait import WebDriverWait

import hemap
from hemap_bringup.cli import main
from hemap_bringup.report import page as page_module
from hemap_bringup.report.photo_plan import Piece
from hemap_estimation.results import FlatBelief
from hemap_estimation.run.photos.budget import within_budget

SCREENS = {"phone": (390, 844, True), "tablet": (820, 1180, True), "desktop": (1280, 900, False)}


class Hand:
    """Sends the browser's own input events, at pixels of the screen."""

    def __init__(self, browser, screen):
        self.browser, self.script, self._send = (
            browser,
            browser.execute_script,
            browser.execute_cdp_cmd,
        )
        width, height, self.touch = SCREENS[screen]
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": self.touch}
        self._send("Emulation.setDeviceMetricsOverride", size)
        self._send("Emulation.setTouchEmulationEnabled", {"enabled": self.touch})

    def open(self, run):
        self.browser.get(hemap.write_report(run).as_uri())

    def text(self, selector):
        return " ".join(self.browser.find_element("css selector", selector).text.split())

    def box(self, selector):
        return self.script(f"return document.querySelector({selector!r}).getBoundingClientRect()")

    def middle(self, selector, scroll=True):
        if scroll:
            self.script(f"document.querySelector({selector!r}).scrollIntoView({{block: 'center'}})")
        box = self.box(selector)
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    def sees(self, selector):
        box, (width, height) = self.box(selector), self.script("return [innerWidth, innerHeight]")
        return box["bottom"] > 0 and box["top"] < height and 0 <= box["x"] < width

    def on_plan(self, x, y):
        """The pixel of a place in metres."""
        self.middle("#plan svg")
        return np.array(
            self.script(f"""
                const svg = document.querySelector("#plan svg");
                const {{ scale, left, top }} = svg.dataset;
                const point = new DOMPoint(({x} - left) * scale, (top - {y}) * scale);
                const {{ x, y }} = point.matrixTransform(svg.getScreenCTM());
                return [x, y];""")
        )

    def tap(self, target, scroll=True):
        at = self.middle(target, scroll) if isinstance(target, str) else target
        self._stroke([[at]])

    def drag(self, *fingers):
        """Each finger has a start and an end."""
        self._stroke(np.linspace(*np.swapaxes(fingers, 0, 1), 5))

    def type(self, selector, text):
        self.tap(selector)
        self._send("Input.insertText", {"text": text})
        self.tap("#sign h2")

    def save(self, folder):
        self._send(
            "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)}
        )
        self.tap("#save", scroll=False)
        WebDriverWait(self.browser, 30).until(lambda _: (folder / "reviewed.html").exists())
        return folder / "reviewed.html"

    def _stroke(self, steps):
        steps = [
            [{"x": float(x), "y": float(y), "id": n} for n, (x, y) in enumerate(s)] for s in steps
        ]
        if self.touch:
            kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
            for kind, points in zip(kinds, [*steps, []], strict=True):
                if len(steps) > 1 and not points:
                    time.sleep(0.2)  # Or it is a fling, which the next tap only stops.
                self._send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        else:
            kinds = ["mousePressed", *["mouseMoved"] * (len(steps) - 1), "mouseReleased"]
            for kind, (at,) in zip(kinds, [*steps, steps[-1]], strict=True):
                event = {
                    "type": kind,
                    "button": "left",
                    "clickCount": 1,
                    "x": at["x"],
                    "y": at["y"],
                }
                self._send("Input.dispatchMouseEvent", event)
        self.browser.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        )


@pytest.fixture(params=["phone", "desktop"])
def hand(browser, request):
    yield Hand(browser, request.param)
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


@pytest.fixture
def run(tmp_path):
    """Two findings and some areas, in a locker of 2 x 1.1 m, with no entry yet."""
    unmarked = shutil.ignore_patterns("marks.json", "review.json")
    stored = Path(__file__).parent / "format_1/reviewed/run"
    return hemap.read_run(shutil.copytree(stored, tmp_path / "run", ignore=unmarked))


def picture(size, kind, seed=0):
    noise = np.random.default_rng(seed).integers(0, 256, (*size, 3), np.uint8)
    Image.fromarray(noise).save(data := io.BytesIO(), kind)
    return data.getvalue()


@pytest.mark.parametrize("hand", SCREENS, indirect=True)
def test_the_plan_measures_and_draws_over_photographs(run, hand, tmp_path, monkeypatch):
    """The photograph is wider than the plan, and so reaches under its controls."""
    piece = Piece(np.array([-1, 3]), 4, picture((8, 8), "WEBP"))
    monkeypatch.setattr(page_module, "_pieces", lambda run: [piece])
    flat = FlatBelief(run.belief.cleared, run.belief.cleared, 0.03, 0.5, 1, 0, None)
    hand.open(replace(run, belief=replace(run.belief, flat=flat)))
    assert hand.script("return document.documentElement.scrollWidth <= innerWidth")
    assert hand.script("return innerWidth") in [width for width, _, _ in SCREENS.values()]
    for control in ("[value=photo]", "[value=measure]"):
        hand.tap(control)
    for start, end in [((0, 0.2), (2, 0.2)), ((1.5, 1.1), (1.5, 0.1))]:
        hand.drag((hand.on_plan(*start), hand.on_plan(*end)))
        length = 1000 * np.hypot(*np.subtract(start, end))
        assert float(hand.text("#readout")[:-3]) == pytest.approx(length, abs=10)
    for control in ("[value=check]", "#zoom-in"):
        hand.tap(control)
    hand.drag((hand.on_plan(0.7, 0.4), hand.on_plan(1.3, 0.75)))
    (check,) = hemap.mark(run, page=hand.save(tmp_path)).review.checks
    assert check.outline[0] == pytest.approx((0.7, 0.4, 1.3, 0.75), abs=0.01)


def test_two_fingers_zoom_the_plan_and_draw_nothing(run, browser):
    (hand := Hand(browser, "phone")).open(run)
    hand.tap("[value=check]")
    left, right = hand.on_plan(0.8, 0.5), hand.on_plan(1.2, 0.5)
    wider = left - (right - left), right + (right - left)
    hand.drag((left, wider[0]), (right, wider[1]))
    assert hand.on_plan(0.8, 0.5) == pytest.approx(wider[0], abs=3)
    assert hand.text("#none-checked") == "No area."


def test_a_finding_its_pin_and_the_3d_view_lead_to_each_other_and_back(run, hand):
    hand.open(run)
    hand.tap("#open-items [href='#finding-2']")
    assert hand.sees("#finding-2") and not hand.sees("#decision")
    hand.tap("#finding-2 [data-show]")
    assert hand.sees("#pin-2.chosen") and hand.box("#pin-2 circle")["width"] == pytest.approx(
        27, abs=2
    )
    hand.tap("#pin-2 circle", scroll=False)
    assert hand.sees("#finding-2") and not hand.sees("#pin-2")
    hand.tap("#finding-2 [data-finding]")
    assert hand.sees("canvas") and "Finding 2" in hand.text("#belief")
    # Its number is above it, and it is in the middle.
    row = hand.script("""
        const canvas = document.querySelector("canvas"), { width, height } = canvas;
        const { data } = canvas.getContext("2d").getImageData(width / 2 - 8, 0, 1, height);
        return data.findIndex((red, i) => i % 4 == 0 && red == 0xc4 && data[i + 1] == 0x16) / 4;""")
    hand.tap((hand.middle("canvas", scroll=False)[0], hand.box("canvas")["y"] + row + 10))
    assert hand.sees("#finding-2") and not hand.sees("canvas")

    area = run.check_areas[1]
    hand.tap(f"#area-{area.label} a")
    outline = hand.box(f"#outline-{area.label}.chosen")
    corners = hand.on_plan(*area.bounds[[0, 1], [0, 1]]), hand.on_plan(*area.bounds[[1, 0], [0, 1]])
    assert [outline["width"], outline["height"]] == pytest.approx(corners[1] - corners[0], abs=25)
    hand.tap(f"#flag-{area.label} rect", scroll=False)
    assert hand.sees(f"#area-{area.label}") and not hand.sees("#plan svg")


def test_the_3d_view_shows_a_finding_only_from_its_own_side_of_a_bulkhead(run, browser):
    hand, cloud = Hand(browser, "phone"), run.plan.cloud
    faces = (cloud.normals[:, 0] < -0.9) & (np.abs(cloud.points[:, 0] - 1) < 0.3)
    x, y = cloud.points[faces, 0].min(), cloud.points[faces, 1].min() + 0.1
    finding = replace(run.findings[0], position=np.array([x - 0.12, y, 0.04]))
    for eye, in_sight in ((x - 0.6, y, 0.2), "1"), ((x + 0.6, y, 0.2), "none"):
        shots = [finding.shots[0]._replace(eye=eye)]
        hand.open(replace(run, findings=[replace(finding, shots=shots)]))
        hand.tap("[data-finding]")
        view = browser.find_element("css selector", "canvas")
        assert view.get_dom_attribute("aria-description") == f"Findings in sight: {in_sight}"
    start = hand.middle("canvas")
    hand.drag((start - (0, 140), start + (0, 140)))  # noqa: RUF005
    assert view.get_dom_attribute("aria-description").endswith("1")


def test_the_page_goes_to_ready_to_close_and_the_run_agrees_at_each_step(run, hand, tmp_path):
    def agree(step):
        saved = hand.save(tmp_path / step)
        decision = hemap.decide(hemap.mark(run, page=saved))
        expected = [f"{own.title}: {' '.join(own.labels)}" for own in decision.open_items]
        assert hand.text("#open-items") == " ".join(expected)
        assert hand.text("h1") == decision.headline
        return saved

    hand.open(run)
    hand.tap("#finding-1 [value=removed]")
    hand.type("#lost-name", "10 mm socket")
    hand.tap("[value=check]")
    hand.drag((hand.on_plan(1.0, -0.05), hand.on_plan(2.05, 1.15)))
    agree("begun")
    for control in ("1 [value=verified]", "2 [value=known]"):
        hand.tap(f"#finding-{control}")
    hand.tap("#lost [value=not_found]")
    while hand.script("return document.querySelector('#areas input:not(:checked)')"):
        hand.tap("#areas input:not(:checked)")
    for box, text in {"#work_order": "4711", "#inspector": "Ann", "#second": "Bo"}.items():
        hand.type(box, text)
    saved = agree("done")
    assert "Ready to close" in hand.text("#decision") and "not found here" in hand.text("#decision")
    for result in hemap.verify(saved, run.folder), hemap.verify(run):
        assert (result.faults, result.signers) == ([], ["Ann", "Bo"])


def test_a_copy_that_was_edited_gives_its_entries_but_no_signature(run, browser, tmp_path):
    (hand := Hand(browser, "desktop")).open(run)
    hand.tap("#finding-1 [value=debris]")
    hand.type("#inspector", "Ann")
    text = (saved := hand.save(tmp_path)).read_text("utf-8")
    saved.write_text(text.replace('"kind":"debris"', '"kind":"false"'), "utf-8")
    assert not hemap.verify(saved).valid
    review = hemap.mark(run, page=saved).review
    assert review.signature is None and len(review.entries) == 2
    hand.open(run.folder)
    assert "Ann is void" in hand.text("#signed")


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext, of poppler-utils")
def test_the_pdf_has_page_numbers_and_every_word_that_was_typed(run, browser, tmp_path):
    (hand := Hand(browser, "phone")).open(run)
    for control in ("#finding-1 [value=debris]", "#areas input", "#finding-1 figure"):
        hand.tap(control)
    hand.tap(".enlarged", scroll=False)
    boxes = "#finding-1 textarea", "#checked textarea", "#lost-name", "#asset", "#work_order"
    typed = set()
    for index, box in enumerate([*boxes, "#remarks", "#inspector", "#second"]):
        typed |= set(words := [f"w{index}é{count}<b>" for count in range(25)])
        hand.type(box, " ".join(words))
    hemap.mark(run, page=hand.save(tmp_path))
    result = CliRunner().invoke(main, ["report", str(run.folder), "--pdf"])
    assert result.output.endswith("report.pdf\n")
    text = subprocess.check_output(["pdftotext", "-raw", run.folder / "report.pdf", "-"]).decode()
    assert typed <= set(text.split()) and "Do not close" in text.partition("Plan")[0]
    count = text.count("\f")
    assert re.findall(r"Page (\d+) of (\d+)", text) == [
        (str(n + 1), str(count)) for n in range(count)
    ]
    assert text.count(run.review.evidence) > count > 1 and "Marked the finding" in text


def test_without_a_browser_the_pdf_is_refused_with_the_remedy(run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = CliRunner().invoke(main, ["report", str(run.folder), "--pdf"])
    assert result.exit_code == 1 and "Install one, or open" in result.output


@pytest.mark.long
def test_the_report_of_1000_square_metres_is_under_15_megabytes(run, browser, monkeypatch):
    """The locker, 450 times over, with 60 findings, speckled coverage and photographs of it all."""
    rng, plan, (across, down) = np.random.default_rng(0), run.plan, (30, 15)
    step = np.multiply(plan.grid.free.shape[::-1], plan.grid.resolution)
    shifts = np.array([(*step * (x, y), 0) for x in range(across) for y in range(down)])
    same = ("normals", "areas", "region", "inspectable")
    cloud = replace(
        plan.cloud,
        points=(plan.cloud.points + shifts[:, None]).reshape(-1, 3),
        **{name: np.concatenate([getattr(plan.cloud, name)] * len(shifts)) for name in same},
    )
    layers = ("occupied", "free", "region")
    grid = replace(plan.grid, **{n: np.tile(getattr(plan.grid, n), (down, across)) for n in layers})
    masks = {n: np.tile(getattr(plan, n), (down, across)) for n in ("unknown", "structure")}
    cleared = np.tile(run.belief.cleared, len(shifts)) & (rng.random(len(cloud)) < 0.995)
    belief = replace(
        run.belief,
        **{n: np.tile(getattr(run.belief, n), len(shifts)) for n in ("probability", "clearance")},
        cleared=cleared,
        no_depth=None,
        flat=FlatBelief(cleared, cleared, 0.03, 0.5, 1, 0, None),
    )
    findings = [
        replace(own, number=number, position=own.position + shifts[number * 7])
        for number, own in enumerate(run.findings * 30, 1)
    ]
    webp = picture((256, 256), "WEBP")
    pieces = [Piece(shift[:2] + step * (x / 2, 1), 1.2, webp) for shift in shifts for x in (0, 1)]
    monkeypatch.setattr(page_module, "pieces", lambda mosaic: pieces)
    plan = replace(plan, cloud=cloud, grid=grid, upward_area=None, **masks)
    page = hemap.write_report(replace(run, plan=plan, belief=belief, findings=findings))
    assert cloud.areas[cloud.upward].sum() > 1000 and page.stat().st_size < 15e6

    hand = Hand(browser, "phone")
    browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
    browser.get(page.as_uri())
    hand.tap("h1")
    metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    busy = next(own["value"] for own in metrics if own["name"] == "TaskDuration")
    loaded = hand.script("return performance.getEntriesByType('navigation')[0].duration") / 1000
    print(f"{page.stat().st_size / 1e6:.1f} MB, loaded in {loaded:.2f} s, {busy:.2f} s of CPU")
    hand.tap("#finding-60 [value=debris]")
    assert "Debris not yet removed: 60" in hand.text("#decision")


def test_pictures_are_shrunk_only_when_they_are_over_their_budget():
    pictures = [picture((200, 300), kind) for kind in ("JPEG", "WEBP")] + [b""]
    assert within_budget(pictures, 1e6) == pictures
    *smaller, empty = within_budget(pictures, 9000)
    assert sum(map(len, smaller)) <= 9000 and empty == b""
    assert [Image.open(io.BytesIO(own)).format for own in smaller] == ["JPEG", "WEBP"]
