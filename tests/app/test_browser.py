import os
import re
import shutil
import signal
import socket
import subprocess
import sys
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
SCENARIO = """
[economy]
horizon = 1
utility = "log(c) + 0.3*log(a) - i**2/2"
consumer_output = "sqrt(k)"
capital_output = "b*k"
depreciation = "-0.2*k"
terminal_value = "log(a) + log(k)"
parameters = { b = 0.1 }
[population]
a = [0.5, 3]
k = [2, 1]
label = ["=1+1", "Zoë"]
[market]
tolerance = 1e-4
"""


@pytest.fixture
def server(tmp_path):
    (tmp_path / "mine.toml").write_text(SCENARIO, "utf-8")
    command = [sys.executable, "-m", "abm", "app", "mine.toml", "--no-browser"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://[\d.]+:\d+", process.stdout.readline()).group()
        finally:
            process.kill()


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        path = CHROMIUM or playwright.chromium.executable_path
        if not shutil.which(path):
            (pytest.fail if "CI" in os.environ else pytest.skip)("no Chromium: install it, or set CHROMIUM")
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS.split())
        page = browser.new_page(viewport={"width": 1500, "height": 1050})
        page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        yield page
        browser.close()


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
        press(page, name)
    return pd.read_csv(event.value.path())


def test_a_visit(server, page, tmp_path):
    (process, url), hosts = server, set()
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page.goto(url)
    status, settings, pin = (page.locator(name) for name in (".run-status", ".settings", ".pin"))
    expect(status).to_contain_text("Still running after 0 price updates")
    expect(value(page, "b")).to_be_visible()
    expect(value(page, "b")).to_have_text("0.1")
    first = page.get_by_alt_text("price").get_attribute("src")
    press(page, "Step")
    expect(status).to_contain_text("after 1 price update")
    expect(page.get_by_alt_text("price")).not_to_have_attribute("src", first)

    expect(page.locator(".economy")).to_contain_text("log(c) + 0.3*log(a) - i**2/2")
    slide(page, "spread", 1)  # Any wider, and a player would be in debt, outside the domain of log(a).
    expect(value(page, "spread")).to_be_visible()
    expect(value(page, "spread")).to_have_text("1.35")
    press(page, "Reset")
    press(page, "▶")
    expect(status).to_have_text(re.compile(r"^\s*Converged after"))
    press(page, "Pin this run")
    expect(pin).to_contain_text(re.compile("Pinned: mine .*spread 1.35"))

    slide(page, "spread", 1 / 1.35)
    slide(page, "b", 1)
    press(page, "Reset")
    expect(settings).to_contain_text(re.compile("spread 1,.* b 0.2"))
    press(page, "▶")
    expect(status).to_contain_text("Converged after")
    expect(pin).to_contain_text("of the players gain")
    for name in ("gains", "price", "trajectories", "gini", "convergence", "mean_a", "mean_k", "mean_output"):
        expect(page.get_by_alt_text(name)).not_to_have_js_property("naturalWidth", 0)
    expected = abm.solve(tmp_path / "mine.toml", b=0.2).market()
    pd.testing.assert_frame_equal(download(page, "market"), expected, atol=1e-9)
    assert download(page, "welfare")["label"].tolist() == ["'=1+1", "Zoë"]

    press(page, "Unpin")
    expect(page.get_by_alt_text("gains")).to_have_count(0)

    choose(page, "rule", "tatonnement")
    slide(page, "step size", 1)
    press(page, "Reset")
    expect(settings).to_contain_text("rule tatonnement, step size 3.2")
    slide(page, "Render Interval (steps)", 1)
    press(page, "Step")
    expect(status).to_contain_text("step_size")

    choose(page, "scenario", "price-formation")
    expect(status).to_contain_text("running")
    slide(page, "horizon", 1)
    press(page, "Reset")
    expect(settings).to_contain_text("rule newton, step size 0.8, spread 1, horizon 3, discount rate 0.")

    choose(page, "scenario", "ramsey")  # no horizon, a given price, a mean and a bound
    expect(page.locator(".economy")).to_contain_text("the mean of k")
    slide(page, "Render Interval (steps)", 1)
    press(page, "Step")
    expect(status).to_contain_text("Converged after")
    for name in ("growth", "means", "mean_k", "convergence"):
        expect(page.get_by_alt_text(name, exact=True)).not_to_have_js_property("naturalWidth", 0)

    assert hosts - {None} == {"127.0.0.1"}
    assert {link.laddr.ip for link in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}
    assert page.request.get(url, headers={"Host": "example.invalid"}).status == 400
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0


def test_bad_input_is_refused_before_serving():
    with pytest.raises(abm.ScenarioError, match="neither a preset nor a file"):
        serve("papr", None, False)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(abm.ScenarioError, match="--port"):
        serve(None, taken.getsockname()[1], False)
