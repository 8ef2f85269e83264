"""The page alone, with no network, in the system's Chromium."""

import io
import shutil

import numpy as np
import pytest
from painted_runs import snapshot
from PIL import Image
from story_runs import NAME, WARNING, traced_run, windy_run

from itompi.analysis.report import write_report

pytestmark = pytest.mark.slow

WIDTHS = {"laptop": 1280, "phone": 360}


def tube(directory):
    for number in range(3):
        snapshot(directory, number, 1.0 + (np.arange(8) > 2 * number), fields={"velocity_x": number})
    return directory


def tall_box(directory):
    """Dense only in the corner of lowest x and highest y."""
    for number in range(2):
        density = np.ones((2, 8))
        density[0, 4:] = 2 + number
        snapshot(directory, number, density, size=[1, 4])
    return directory


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def visit(browser, tmp_path_factory):
    """Opens a run's page, copied away from its directory, and gives it with the errors and requests so far."""
    pages = {}

    def visit(make, screen="laptop", **options):
        if make not in pages:
            report = write_report(make(tmp_path_factory.mktemp("run")))
            pages[make] = report.rename(tmp_path_factory.mktemp("sent") / "index.html")
        viewport = {"width": WIDTHS[screen], "height": 740}
        page, events = browser.new_context(viewport=viewport, offline=True, **options).new_page(), []
        page.on("pageerror", events.append)
        page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
        page.goto(pages[make].as_uri())
        events.remove(page.url)
        return page, events

    return visit


@pytest.mark.parametrize("screen", WIDTHS)
@pytest.mark.parametrize("make", [windy_run, traced_run, tube, tall_box])
def test_the_page_fits_and_its_slider_moves_every_panel(visit, make, screen):
    page, events = visit(make, screen)
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTHS[screen]
    assert page.evaluate("[...document.images].every(image => image.complete && image.naturalWidth > 0)")
    shown = "panels => panels.map(p => [...p.children].flatMap((f, i) => f.checkVisibility() ? [i] : []))"
    panels, slider = page.locator(".frames"), page.get_by_role("slider")
    last = int(slider.input_value())
    assert min(min(panel.bounding_box()[side] for side in ("width", "height")) for panel in panels.all()) > 50
    assert panels.evaluate_all(shown) == [[last]] * panels.count()
    before = panels.last.screenshot()
    slider.press("Home")
    assert panels.evaluate_all(shown) == [[0]] * panels.count()
    assert panels.last.screenshot() != before
    assert page.locator("output").inner_text().startswith("t = 0")
    page.get_by_role("button", name="Play").click()
    page.wait_for_function(f"document.querySelector('input').value == {last}")
    assert page.get_by_role("button").inner_text() == "Play"
    assert events == []


@pytest.mark.parametrize("screen", WIDTHS)
def test_warnings_are_on_the_first_screen_and_names_are_text(visit, screen):
    page, _ = visit(windy_run, screen)
    for words in (WARNING, "Floors were applied"):
        box = page.get_by_text(words).bounding_box()
        assert box["y"] + box["height"] < 740
    assert page.locator(".panel figcaption").filter(has_text=f"Dye {NAME}").count() == 1
    assert page.title().endswith("itompi report")
    assert page.locator("[onerror]").count() == 0


def test_without_scripts_the_last_frame_shows_the_right_way_up(visit):
    page, _ = visit(tall_box, java_script_enabled=False)
    assert not page.get_by_role("slider").is_visible()
    frame = Image.open(io.BytesIO(page.locator(".frames").first.screenshot())).convert("L")
    assert frame.height / frame.width == pytest.approx(4, rel=0.02)
    assert (np.array(frame.resize((2, 2), Image.Resampling.NEAREST)) > 200).tolist() == [[True, False], [False, False]]
