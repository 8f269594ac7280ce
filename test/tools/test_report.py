"""The report in a real browser, and the exports."""

import io
import json
import os
import re
import shutil
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree

import numpy as np
import pytest
from drives import track
from helpers import simulated
from matplotlib.image import imread, imsave

from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.tools.report import Report

PAINTED = """
const canvas = arguments[0];
const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
let count = 0;
for (let i = 0; i < pixels.length; i += 4) count += Math.abs(pixels[i] - pixels[i + 2]) > 120;
return count;
"""
"""Counts the pixels in the colours of data, not those of axes."""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver", reason="selenium is not installed")
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "window-size=1400,1600"]
    flags += [
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.implicitly_wait(5)
        yield driver


def drawn_panels(browser, report):
    browser.get(report.as_uri())
    canvases = browser.find_elements("css selector", "canvas[data-span]")
    assert not browser.get_log("browser")
    assert not browser.execute_script("return performance.getEntriesByType('resource')")
    return {
        one.find_element("xpath", "..").get_attribute("id")
        for one in canvases
        if browser.execute_script(PAINTED, one) > 50
    }


def test_every_panel_is_drawn_and_zooms(browser, cli, short_drive, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
    from selenium.webdriver.support.wait import WebDriverWait

    printed = cli(
        "replay", short_drive / "bag", "--truth", short_drive / "truth.csv", "--out", tmp_path
    )[1]
    panels = drawn_panels(browser, tmp_path / "report.html")
    assert panels == {
        "track",
        "error",
        "faults",
        "headings",
        "sky",
        "residuals",
        "scale",
        "bias",
        "distribution",
        *("speed", "height", "satellites"),
    }
    assert browser.find_element("css selector", "#figures b").text in printed
    assert "first fix" in browser.find_element("id", "events").text
    error, scale = (
        browser.find_element("css selector", f"#{name} canvas") for name in ("error", "scale")
    )
    whole = float(scale.get_attribute("data-span"))
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(error), 0, -100).perform()
    WebDriverWait(browser, 5).until(lambda _: float(scale.get_attribute("data-span")) < 0.9 * whole)
    ActionChains(browser).double_click(error).perform()
    assert float(scale.get_attribute("data-span")) == whole


@pytest.fixture
def tiles():
    """The address of a tile server on loopback, and what it has been asked for."""
    asked, image = [], io.BytesIO()
    imsave(image, np.full((256, 256, 3), (1.0, 0.0, 0.0)), format="png")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "image/png")
            self.end_headers()
            self.wfile.write(image.getvalue())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png", asked
        server.shutdown()


def test_the_map_waits_to_be_asked_and_the_track_follows_cursor_and_pinch(
    browser, cli, tiles, tmp_path
):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.common.actions.action_builder import ActionBuilder
    from selenium.webdriver.support.wait import WebDriverWait

    cli("simulate", "--duration", 6, "--out", tmp_path)
    cli("replay", tmp_path, "--smooth", f"--set=report.tiles={tiles[0]}", "--out", tmp_path / "out")
    drawn_panels(browser, tmp_path / "out" / "report.html")
    assert "smoothed" in browser.find_element("id", "track").text
    assert not tiles[1]
    canvas = browser.find_element("css selector", "#track canvas")
    browser.find_element("id", "streets").click()

    def is_red(_):
        pixels = imread(io.BytesIO(canvas.screenshot_as_png))
        return np.median(pixels[:, :, 0] - pixels[:, :, 2]) > 0.5

    WebDriverWait(browser, 10).until(is_red)
    zoom = int(tiles[1][0].split("/")[1])
    row = (1.0 - np.arcsinh(np.tan(np.radians(43.6045))) / np.pi) / 2.0
    assert f"/{zoom}/{int(181.444 / 360 * 2**zoom)}/{int(row * 2**zoom)}.png" in tiles[1]

    ActionChains(browser).move_to_element(canvas).perform()
    shown = re.findall(r"[\d.]+", browser.find_element("id", "cursor").text)
    assert list(map(float, shown)) == pytest.approx([43.6045, 1.444], abs=3e-4)

    whole, fingers = float(canvas.get_attribute("data-span")), ActionBuilder(browser)
    for side in (-1, 1):
        finger = fingers.add_pointer_input("touch", f"finger {side}")
        finger.create_pointer_move(x=30 * side, origin=canvas)
        finger.create_pointer_down(button=0)
        finger.create_pointer_move(x=120 * side, origin=canvas)
        finger.create_pointer_up(0)
    fingers.perform()
    assert float(canvas.get_attribute("data-span")) == pytest.approx(whole / 4.0, rel=0.2)


def test_without_a_reference_and_with_markup_in_a_name(browser, cli, short_drive, tmp_path):
    name = "<!--<script><img src=x onerror=alert(1)>&amp;\"'.csv"
    cli("replay", shutil.copy(short_drive / "ranges.csv", tmp_path / name), "--out", tmp_path)
    assert drawn_panels(browser, tmp_path / "report.html") >= {"track", "error", "sky"}
    assert browser.find_element("tag name", "h1").text == name


def test_a_mower_without_odometry_shows_its_share_fixed_smoothed_score_and_warnings(
    browser, cli, tmp_path
):
    cli("simulate", "--own-fixes", "--vehicle", "differential", "--duration", 16, "--out", tmp_path)
    with (tmp_path / "fixes.csv").open("a") as file:
        file.write("1700000017,n/a,1,1,1\n")
    cli(
        "replay",
        tmp_path / "fixes.csv",
        "--truth",
        tmp_path / "truth.csv",
        "--smooth",
        "--out",
        tmp_path,
    )
    assert not drawn_panels(browser, tmp_path / "report.html") & {"scale", "bias", "sky"}
    figures = browser.find_element("id", "figures").text
    assert re.search(
        r"(?s)median\n0\.0\d\d m.*fixed\n8\d\.\d %.*smoothed: horizontal RMSE", figures
    )
    assert "fixes.csv, line 83" in browser.find_element("id", "warnings").text


def test_hours_of_driving_stay_small(tmp_path):
    report, estimates = Report(), track(simulated(duration=6.0)[0])
    for index in range(40_000):
        time = 1.7e9 + index / 5
        report.add(replace(estimates[index % len(estimates)], time=time, epoch_time=time))
    report.write(tmp_path / "report.html", ["long"], "urban", None, None)
    assert (tmp_path / "report.html").stat().st_size < 1_000_000


def test_the_exports_hold_the_trajectory(cli, short_drive, tmp_path):
    exports = [word for kind in ("geojson", "gpx", "tum") for word in ("--export", kind)]
    cli(
        "replay",
        short_drive / "bag",
        "--truth",
        short_drive / "truth.csv",
        *exports,
        "--no-report",
        "--out",
        tmp_path,
    )
    rows = read_trajectory(tmp_path / "trajectory.csv")
    geometry = json.loads((tmp_path / "trajectory.geojson").read_text())["features"][0]["geometry"]
    assert [point[:2] for point in geometry["coordinates"]] == np.column_stack(
        (rows["longitude"], rows["latitude"])
    ).tolist()
    points = ElementTree.parse(tmp_path / "trajectory.gpx").findall(".//{*}trkpt")
    assert [float(point.get("lat")) for point in points] == rows["latitude"].tolist()
    assert points[0].find("{*}time").text == "2023-11-14T22:13:20.000Z"
    ours, truth = np.loadtxt(tmp_path / "trajectory.tum"), np.loadtxt(tmp_path / "truth.tum")
    rmse = np.sqrt(((ours - truth)[:, 1:3] ** 2).sum(axis=1).mean())
    assert rmse == pytest.approx(
        json.loads((tmp_path / "score.json").read_text())["rmse"], abs=0.01
    )
    assert 2 * np.arctan2(ours[:, 6], ours[:, 7]) == pytest.approx(rows["yaw"], abs=1e-4)
    assert not (tmp_path / "report.html").exists()
