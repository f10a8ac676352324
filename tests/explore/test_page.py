"""The page of `epika explore`, in a real Chromium."""

import contextlib
import shlex
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import epika
from epika._cli.main import main
from support.explorer import SIR, exploring

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(not BROWSER, reason="there is no Chromium or Chrome on the PATH")
WAIT = 60_000  # milliseconds; a first run compiles kernels
expect.set_options(timeout=WAIT)


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """Returns a function that explores a model's text. No script error or outside request may occur."""
    monkeypatch.chdir(tmp_path)
    faults = []
    with sync_playwright() as playwright, contextlib.ExitStack() as stack:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=BROWSER, args=quiet).new_page()
        page.set_default_timeout(WAIT)
        page.on("pageerror", lambda fault: faults.append(fault.stack))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda each: "127.0.0.1" in each.url or faults.append(each.url))

        def open_page(text, *arguments):
            Path("m.epi").write_text(text)
            page.goto(stack.enter_context(exploring(tmp_path, "m.epi", *arguments))[0])
            return page

        yield open_page
        assert faults == []


def drawn(page, words):
    """Waits until the page has drawn a run whose command has some words."""
    expect(page.locator("#command")).to_contain_text(words)
    expect(page.locator("body")).to_have_attribute("data-drawn", str(page.evaluate("page.asked")))


def enter(page, name, value):
    page.get_by_label(name, exact=True).fill(value)
    page.keyboard.press("Enter")


def hovered(page, panel, share):
    plot = page.locator(".plot").nth(panel)
    plot.hover(position={"x": plot.bounding_box()["width"] * share, "y": 30})
    return page.locator("#readout").inner_text()


def assert_csv_is_that_of_the_command(page, capsys):
    with page.expect_download() as download:
        page.click("#csv")
    assert main(shlex.split(page.inner_text("#command"))[1:]) == 0
    assert Path(download.value.path()).read_bytes().decode() == capsys.readouterr().out


def test_a_session_with_sliders_scenarios_pins_and_tabs(opened, capsys):
    page, model = opened(SIR), epika.parse(SIR)
    drawn(page, "epika run m.epi --method ode")
    expect(page.locator(".tile").first).to_have_text("R03")
    before = page.locator(".plot").first.screenshot()

    page.click("#pin")
    page.get_by_label("beta slider").fill("0.5")
    drawn(page, "--set beta=0.5")
    expect(page.get_by_label("beta", exact=True)).to_have_value("0.5")
    expect(page.locator(".tile").first).to_have_text("R05now3pin 1")
    assert page.locator(".plot").first.screenshot() != before
    now, pinned = (model.run(params={"beta": each})["I"][30] for each in (0.5, 0.3))
    assert (
        hovered(page, 0, 0.25).split()
        == f"I, time 30 baseline {now:.0f} baseline, pin 1 {pinned:.0f}".split()
    )

    for name in ("distancing", "treatment", "Apply them together"):
        page.get_by_label(name).check()
    drawn(page, "--scenario baseline --scenario distancing+treatment")
    expect(page.locator("#legend")).to_contain_text("distancing+treatment changes beta")
    assert_csv_is_that_of_the_command(page, capsys)

    linear = page.locator(".labels.y").first.inner_text()
    page.get_by_label("Log scale").check()
    expect(page.locator(".labels.y").first).not_to_have_text(linear, use_inner_text=True)

    page.select_option("#method", "ssa")
    drawn(page, "--runs 100 --seed 1 --summary")
    assert " to " in hovered(page, 0, 0.25)
    assert_csv_is_that_of_the_command(page, capsys)

    page.get_by_role("tab", name="Outcomes").click()
    expect(page.locator("#outcomes tbody th")).to_have_text(["height"])
    page.get_by_role("tab", name="Diagram").click()
    expect(page.locator("#diagram img")).to_be_visible()
    page.get_by_role("tab", name="Equations").click()
    expect(page.locator("#equations svg").first).to_be_visible()

    # Names and comments stay text.
    expect(page.locator("#summary")).to_have_text("An epidemic with <b>markup</b> in its comments")
    expect(page.locator("#equations pre")).to_contain_text("'<i>recovery</i> $x$'")
    expect(page.locator("figcaption").nth(1)).to_contain_text("<u>gone</u> $$x$$")
    assert page.locator("u, i, aside img").count() == 0 and page.evaluate("window.hacked") is None


def test_the_page_follows_the_files_and_keeps_the_last_good_plot(opened):
    Path("cases.csv").write_text("time,cases\n30,250\n60,40\n")
    text = SIR + '%data: cases "cases.csv" ~ poisson(I)\n'
    page = opened(text.replace("gamma / N", "gama / N"), "--set", "N=2000")
    expect(page.locator("#file-error")).to_contain_text("m.epi:7")

    Path("m.epi").write_text(text)
    drawn(page, "--set N=2000")
    expect(page.locator("#file-error")).to_be_hidden()
    assert "data 250" in " ".join(hovered(page, 0, 0.25).split())
    enter(page, "gamma", "0.15")
    expect(page.locator(".tile").first).to_have_text("R02")

    Path("m.epi").write_text(text + "%obs: oops |Q()|\n")
    expect(page.locator("#file-error")).to_contain_text("m.epi:20")
    assert page.locator("figure").count() == 3

    Path("new.epi").write_text(text.replace("beta 0.3", "beta 0.6"))
    Path("new.epi").replace("m.epi")  # as many editors save
    expect(page.locator(".tile").first).to_have_text("R04")

    enter(page, "gamma", "-1")
    expect(page.locator("#run-error")).to_contain_text("has the rate -")
    asked = page.evaluate("page.asked")
    Path("cases.csv").write_text("time,cases\n30,77\n60,40\n")
    while page.evaluate("page.asked") == asked:
        page.wait_for_timeout(50)
    page.click("#reset")
    expect(page.locator("#run-error")).to_be_hidden()
    drawn(page, "--set N=2000")
    assert "data 77" in " ".join(hovered(page, 0, 0.25).split())

    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_label("beta slider").scroll_into_view_if_needed()
    expect(page.locator(".plot").first).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
