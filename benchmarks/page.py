"""How long the page of `epika explore` takes to redraw after a slider moves, in a headless Chromium."""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

from benchmarks.measure import Settings
from benchmarks.report import Line, Target

_MOVES = 30
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_MOVE = """async (value) => {
    const slider = document.querySelector('[aria-label="c slider"]'), start = performance.now();
    const watched = {attributes: true};
    const drawn = new Promise((done) => new MutationObserver(done).observe(document.body, watched));
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    await drawn;
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return (performance.now() - start) / 1000;
}"""
"""Returns the seconds from a slider's event to the end of the frame that shows the new curves."""


def slider(_: Settings) -> Iterator[Line]:
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "epika", "explore", "seir-tti", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        assert server.stdout
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
                page, start = browser.new_page(viewport={"width": 1440, "height": 900}), time.perf_counter()
                page.goto(server.stdout.readline())
                page.wait_for_selector("body[data-drawn] .tile", timeout=120_000)
                first, times = time.perf_counter() - start, []
                for move in range(_MOVES):
                    page.wait_for_timeout(200)
                    times.append(page.evaluate(_MOVE, 5 + move / 2))
        finally:
            server.terminate()
    for label, seconds in {
        "the median move": statistics.median(times),
        "the slowest move": max(times),
    }.items():
        yield Line(f"seir-tti, {label}", seconds, first, 1000 * seconds, Target(100, True), " ms")
