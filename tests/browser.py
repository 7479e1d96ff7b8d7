"""The listening page in a real Chromium and a real Firefox, and a listener who can be scripted."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

PROGRAMS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox-esr", "firefox"),
}
BROWSERS = ["chromium", pytest.param("firefox", marks=pytest.mark.slow)]
QUIET = ["--disable-background-networking", "--disable-component-update", "--mute-audio"]
DESK = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}

# The listener's ears: they notice what the page's one player is given, and change nothing.
EARS = """async () => {
  const { Player } = await import("listen/player");
  const { place, play } = Player.prototype;
  window.heard = {};
  Player.prototype.place = function (placing) {
    heard.placing = placing;
    return place.call(this, placing);
  };
  Player.prototype.play = function (buffer, options) {
    const sounds = (_, side) => buffer.getChannelData(side).some(Boolean);
    const sides = Array.from({ length: buffer.numberOfChannels }, sounds);
    Object.assign(heard, { player: this, buffer, options, sides });
    return play.call(this, buffer, options);
  };
}"""


@contextmanager
def launched(name):
    program = next(filter(None, map(shutil.which, PROGRAMS[name])), None)
    if program is None:
        pytest.skip(f"needs {name}")
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as downloads:
        options = {"channel": "moz-firefox"} if name == "firefox" else {"args": QUIET}
        options["downloads_path"] = downloads
        browser = getattr(playwright, name).launch(executable_path=program, **options)
        browser.downloads = Path(downloads)
        yield browser


def only_in_chromium(browser, reason):
    if browser.browser_type.name != "chromium":
        pytest.skip(reason)


def downloaded(page, button):
    """The bytes of the file that a button saves. Firefox does not tell Playwright of it."""
    browser = page.context.browser
    if browser.browser_type.name == "chromium":
        with page.expect_download() as download:
            page.click(button)
        return download.value.path().read_bytes()
    page.click(button)
    for _ in range(100):
        page.wait_for_timeout(100)
        files = [*browser.downloads.iterdir()]
        if len(files) == 1 and files[0].suffix != ".part" and (content := files[0].read_bytes()):
            files[0].unlink()
            return content
    raise TimeoutError("Nothing was saved.")


class Visit:
    """A page that was opened from disk, with no network. `requests` are for anything else."""

    def __init__(self, browser, path, device=DESK, before="", beside=None):
        """`beside` is another visit, in whose window this one opens a tab."""
        context = beside.page.context if beside else browser.new_context(offline=True, **device)
        self.page, self.errors, self.requests = context.new_page(), [], []
        self.questions, self.agrees = [], True
        self.page.on("dialog", self._reply)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda message: self.errors.append(message.text))
        self.page.on(
            "request", lambda one: one.url == path.as_uri() or self.requests.append(one.url)
        )
        self.page.add_init_script(before)
        self.page.goto(path.as_uri())

    def _reply(self, dialog):
        self.questions.append(dialog.message)
        dialog.accept() if self.agrees else dialog.dismiss()

    def begin(self):
        self.page.wait_for_selector("#begin:enabled")
        self.page.evaluate(EARS)
        self.page.click("#begin")
        self.page.wait_for_selector("#question")

    def name_the_side(self, swapped=False):
        left = self.page.evaluate("heard.sides") == [True, False]
        self.page.click("#heard-left" if left != swapped else "#heard-right")

    def enter(self):
        self.begin()
        self.name_the_side()
        self.name_the_side()
        self.page.wait_for_selector("#explore")
        return self.page

    def pixel_of(self, name, azimuth, elevation):
        """As a person reads the map: overhead in the middle, the front up, and the bold ring."""
        x, y, ring = self.page.evaluate(
            """(name) => {
              const { x, y, width } = document.querySelector(`${name} .horizon`).getBBox();
              const map = document.querySelector(`${name} svg`).getScreenCTM();
              return [map.e, map.f, (map.a * width) / 2];
            }""",
            name,
        )
        radius, angle = ring * (1 - elevation / 90), np.radians(azimuth)
        return x - radius * np.sin(angle), y - radius * np.cos(angle)

    def answer(self, listener, trials=1_000):
        """`listener` is given the set's number and the direction, and returns where to point."""
        given = []
        while len(given) < trials and self.page.is_visible("#trial"):
            placing, options = self.page.evaluate("[heard.placing, heard.options]")
            pointed = listener(placing["set"], placing["direction"])
            self.page.mouse.click(*self.pixel_of("#trial-map", *pointed))
            self.page.keyboard.press("Enter")
            given.append(placing | options)
        return given
