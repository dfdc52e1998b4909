import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import zipfile
from urllib.parse import urlsplit

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import abm
from abm.app import serve

BROWSERS = "chromium", "chromium-browser", "google-chrome", "google-chrome-stable"
CHROMIUM = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PATIENCE = 180_000  # milliseconds
ENDLESS = 100_000  # price updates, which outlast any test: what shows, shows during play
SCENARIO = """
[economy]
horizon = 1
utility = "log(c) + third*log(a) - i**2/2"
consumer_output = "sqrt(k) + tiny"
capital_output = "b*k"
depreciation = "-0.2*k"
terminal_value = "log(a) + log(k)"
parameters = { b = 0.1, tiny = 3e-7, third = 0.3333333333333333 }
[population]
a = [0.5, 3]
k = [2, 1]
label = ["=1+1", "Zoë"]
[market]
tolerance = 1e-4
"""

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("app") / "mine.toml"
    path.write_text(SCENARIO, "utf-8")
    return path


@pytest.fixture(scope="module")
def server(file):
    command = [sys.executable, "-m", "abm", "app", str(file), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://[\d.]+:\d+", process.stdout.readline()).group()
        finally:
            process.kill()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = CHROMIUM or playwright.chromium.executable_path
        if not shutil.which(path):
            (pytest.fail if "CI" in os.environ else pytest.skip)("no Chromium: install it, or set CHROMIUM")
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS.split())
        yield browser
        browser.close()


@pytest.fixture
def page(browser, server):
    """A new visitor's, which may ask no other host for anything."""
    hosts = set()
    with browser.new_context(viewport={"width": 1500, "height": 1050}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        page.goto(server[1])
        expect(status(page)).to_contain_text("Ready")
        yield page
    assert hosts - {None} == {"127.0.0.1"}


def status(page):
    return page.locator(".run-status")


def press(page, name):
    page.get_by_role("button", name=name).click()


def choose(page, label, option):
    page.locator(".v-select", has_text=label).click()
    page.get_by_role("option", name=option, exact=True).click()


def slider(page, label):
    return page.locator(".v-input__slider", has=page.get_by_text(label, exact=True)).locator(".v-slider")


def value(page, label):
    return slider(page, label).locator(".v-slider__thumb-label")


def slide(page, label, share):
    track = slider(page, label)
    box = track.bounding_box()
    track.click(position={"x": 1 + share * (box["width"] - 2), "y": box["height"] / 2})


def download(page, name):
    with page.expect_download() as event:
        page.locator(".buttons").get_by_role("button", name=name).click()
    return event.value


def solve(page, title, ending):
    """Start anew from the controls, and run to the end."""
    press(page, "Reset")
    expect(page.locator(".settings")).to_have_text(f"This run: {title}.")
    expect(status(page)).to_contain_text("Ready")
    press(page, "▶")
    expect(status(page)).to_contain_text(ending)


def test_a_reform_is_compared_taken_away_and_found_again(page, file):
    expect(page.locator(".economy")).to_contain_text("k' = i - 0.2*k")
    expect(value(page, "third")).to_have_text("0.3333")
    expect(value(page, "tiny")).to_have_text("3e-07")
    first = page.get_by_alt_text("price").get_attribute("src")
    press(page, "Step")
    expect(status(page)).to_contain_text("Unfinished after 1 price update")
    expect(page.get_by_alt_text("price")).not_to_have_attribute("src", first)

    slide(page, "Render Interval (steps)", 1)
    solve(page, "mine", "Converged after")
    assert abm.load_scenario(download(page, "scenario").path()) == abm.load_scenario(file)
    press(page, "Pin this run")
    slide(page, "b", 1)
    expect(page.locator(".settings")).to_contain_text("The controls have moved")
    solve(page, "mine, with b 0.2", "Converged after")

    page.reload()
    expect(value(page, "b")).to_have_text("0.2")
    expect(page.locator(".comparison tr", has_text="Players who gain")).to_contain_text("100.0%")
    for name in ("gains", "price", "trajectories", "gini", "convergence", "mean_a", "mean_k", "mean_output"):
        expect(page.get_by_alt_text(name)).not_to_have_js_property("naturalWidth", 0)
    before, after = (abm.solve(file, b=b) for b in (0.1, 0.2))
    market = download(page, "market")
    assert market.suggested_filename == "mine-b-0.2-market.csv"
    pd.testing.assert_frame_equal(pd.read_csv(market.path()), after.market(), atol=1e-9)
    gains = pd.read_csv(download(page, "gains").path())
    assert gains["label"].tolist() == ["'=1+1", "Zoë"]
    assert gains["gain"].tolist() == pytest.approx(abm.compare(before, after).welfare()["gain"].tolist())
    with zipfile.ZipFile(download(page, "figures").path()) as archive:
        assert archive.read("mine-b-0.2-gains.png").startswith(b"\x89PNG")

    for width in (940, 420):
        page.set_viewport_size({"width": width, "height": 800})
        side, figures = (page.locator(name).bounding_box() for name in (".side", ".figures"))
        assert side["x"] + side["width"] <= figures["x"] or side["y"] + side["height"] <= figures["y"]
        assert page.evaluate("[...document.images].every(x => x.getBoundingClientRect().right <= innerWidth)")
    press(page, "Unpin")
    expect(page.get_by_alt_text("gains")).to_have_count(0)


def prepare(page, iterations):
    """A new run of so many small updates."""
    choose(page, "rule", "tatonnement")
    page.get_by_label("other settings").fill(f"step_size=1e-6; iterations={iterations}")
    expect(page.locator(".settings")).to_contain_text("The controls have moved")
    press(page, "Reset")
    expect(page.locator(".settings")).to_have_text(re.compile(rf"iterations={iterations}\.$"))


def updates(page):
    return int(re.search(r"after (\d+) price", status(page).inner_text())[1])


def expect_play_to_go_on(page):
    expect(status(page)).not_to_contain_text(f"after {updates(page)} price")


def test_every_click_during_play_is_answered_while_it_goes_on(page):
    files = []
    page.on("download", lambda file: files.append(file))
    prepare(page, ENDLESS)
    slide(page, "Play Interval (ms)", 0.3)  # Clicks now fall between frames too, and the next step would overtake them.
    press(page, "▶")
    expect(status(page)).to_contain_text("Unfinished")
    press(page, "Pin this run")
    expect(page.locator(".pin")).to_contain_text("(unfinished)")
    expect_play_to_go_on(page)
    press(page, "Unpin")
    expect(page.locator(".pin")).not_to_contain_text("Pinned")

    seen = updates(page)
    history = download(page, "history")
    assert "unfinished" in history.suggested_filename
    assert seen <= pd.read_csv(history.path())["iteration"].max() < ENDLESS
    for _ in range(3):  # Each click comes as soon as the last file has.
        assert zipfile.is_zipfile(download(page, "figures").path())
    slide(page, "b", 1)
    expect(page.locator(".settings")).to_contain_text("The controls have moved")
    expect_play_to_go_on(page)

    press(page, "❚❚")
    expect(page.get_by_role("button", name="Step")).to_be_enabled()
    slide(page, "Play Interval (ms)", 0)
    press(page, "▶")
    expect_play_to_go_on(page)
    press(page, "Reset")
    expect(status(page)).to_contain_text("Ready")
    press(page, "Step")
    expect(status(page)).to_contain_text("Unfinished after 1 price update")
    assert download(page, "scenario").path().read_bytes() == download(page, "scenario").path().read_bytes()
    assert len(files) == 6


def test_a_pin_follows_its_run_to_the_end(page):
    prepare(page, 90)
    press(page, "Pin this run")
    expect(page.locator(".pin")).to_contain_text("(unfinished)")
    slide(page, "Render Interval (steps)", 1)
    press(page, "▶")
    expect(page.locator(".pin")).to_contain_text("(stopped)")


def test_the_papers_run_and_its_advice(page):
    choose(page, "scenario", "paper")
    expect(page.locator(".settings")).to_have_text("This run: paper.")
    slide(page, "Render Interval (steps)", 1)
    press(page, "▶")
    expect(status(page)).to_contain_text('rule = "newton" without intervals')
    press(page, "Pin this run")
    slide(page, "spread", 0.5 / 1.95)
    solve(page, "paper, with spread 0.5", "Stopped")
    expect(page.locator(".comparison tr", has_text="Players who gain")).to_contain_text("48.0%")
    assert "`" not in page.locator(".outcome").inner_text()

    slide(page, "spread", 1 / 1.95)
    choose(page, "rule", "newton")
    solve(page, "paper, with rule newton, no fixed iterations, no fixed intervals", "Converged")


def test_the_server_is_local_and_stops_on_ctrl_c(page, server):
    """It comes last, as it ends the server."""
    process, url = server
    assert {link.laddr.ip for link in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}
    assert page.request.get(url, headers={"Host": "example.invalid"}).status == 400
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0


def test_bad_input_is_refused_before_serving():
    with pytest.raises(abm.ScenarioError, match="neither a preset nor a file"):
        serve("papr", None, False)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(abm.ScenarioError, match="--port"):
        serve(None, taken.getsockname()[1], False)
