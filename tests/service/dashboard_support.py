"""The dashboard in headless Chromium, with an eye on all that the page does."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.harness import WALL
from tests.support import require

QUICK = WALL | {"basis": "bins", "bin_s": 100e-12, "shots_per_profile": 1430}  # 60 bins, 0.1 s
HOSTILE = "<img src=x onerror=alert(1)><b>&amp;</b> \"'`${1}` Müller"
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PATIENCE_MS = 90_000

# Notes the words that each canvas holds, since the axes are no part of the document.
_WATCH_CANVASES = """
const context = CanvasRenderingContext2D.prototype;
const { fillText, clearRect } = context;
context.fillText = function (text, ...rest) {
  (this.canvas.words ??= []).push(text);
  fillText.call(this, text, ...rest);
};
context.clearRect = function (...area) {
  this.canvas.words = [];
  clearRect.apply(this, area);
};
"""

_PIXEL = """(chart, [across, up]) => {
  const [canvas, area] = ["canvas", ".u-over"].map((each) => chart.querySelector(each));
  const x = area.offsetLeft + across * area.offsetWidth;
  const y = area.offsetTop + (1 - up) * area.offsetHeight;
  const copy = new OffscreenCanvas(1, 1).getContext("2d");
  copy.drawImage(canvas, -Math.floor(x), -Math.floor(y));
  return [...copy.getImageData(0, 0, 1, 1).data];
}"""


@pytest.fixture(name="browser", scope="module")
def browser_fixture():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "the dashboard's tests need Chromium on the PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_FLAGS)


class Dashboard:
    def __init__(self, page, server):
        self.page, self.server = page, server
        self.requests, self.errors = [], []
        self.refusals = []  # What the browser may report of failed requests, such as "422"
        page.on("request", lambda request: self.requests.append(request))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("dialog", lambda dialog: self.errors.append(dialog.message))
        page.on("console", lambda line: self.errors.append(line.text))

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def open(self, acquisition=None):
        self.page.goto(self.server.url + (f"/#{acquisition['id']}" if acquisition else "/"))

    def press(self, name, within="body"):
        self[within].last.get_by_role("button", name=name, exact=True).click()

    def submit(self, name):
        self.press(name, "dialog")

    def field(self, path):
        return self[f"dialog .field[data-path='{path}']:not([hidden] *)"]

    def fill(self, entries):
        """Types into fields by their paths, unfolding them first. A pair fills an interval."""
        for path, value in entries.items():
            field = self.field(path)
            field.wait_for(state="attached")
            if not field.is_visible():
                field.locator("xpath=ancestor::details/summary").click()
            if field.locator("select").count():
                field.locator("select").select_option(label=value)
            elif isinstance(value, bool):
                field.locator("input").set_checked(value)
            else:
                for place, text in enumerate([value] if isinstance(value, str) else value):
                    field.locator("input").nth(place).fill(text)

    def fact(self, term):
        return self[f"dt:text-is('{term}') + dd"]

    def words(self, chart):
        return self[f"#{chart}-chart canvas"].evaluate("canvas => canvas.words ?? []")

    def pixel(self, chart, across, up):
        """RGBA at a point given in shares of the plotting area."""
        self[f"#{chart}-chart canvas"].wait_for()
        return self[f"#{chart}-chart"].evaluate(_PIXEL, [across, up])

    def point(self, chart, across, up):
        area = self[f"#{chart}-chart .u-over"].bounding_box()
        return area["x"] + across * area["width"], area["y"] + (1 - up) * area["height"]

    def drag(self, chart, start, end):
        self.page.mouse.move(*self.point(chart, *start))
        self.page.mouse.down()
        self.page.mouse.move(*self.point(chart, *end), steps=3)
        self.page.mouse.up()

    def asked_for(self, text):
        self.page.evaluate("0")  # Lets the browser's news through.
        return [request for request in self.requests if text in request.url]


@contextmanager
def watching(browser, server):
    """A laptop's browser. Its console must stay empty, and its requests go to the service."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(_PATIENCE_MS)
    context.add_init_script(_WATCH_CANVASES)
    dashboard = Dashboard(context.new_page(), server)
    try:
        yield dashboard
    finally:  # Closing a context has no time limit, and has hung after a download.
        dashboard.page.goto("about:blank")
    for error in dashboard.errors:
        assert error.startswith("Failed to load resource"), error
        assert any(refusal in error for refusal in dashboard.refusals), error
    assert [each.url for each in dashboard.requests if not each.url.startswith(server.url)] == []
