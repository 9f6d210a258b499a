"""The map in Chromium, on a running system. Vehicles send fixes of their own, so every place and shape is known."""

import itertools
import math
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pymap3d
import pytest
from playwright.sync_api import expect, sync_playwright

from coopnav.gnss.fix import SIGNAL_USE, Fix, Status
from coopnav.gnss.peers import Baseline
from coopnav.gnss.signals import parse_satellite, parse_signal
from coopnav.gnss.time import SECOND_NS, from_calendar
from coopnav.runtime.access import Access, Scope
from tests.support.outside import program
from tests.support.stack import eventually, free_port, service, services

ADMIN_TOKEN = "a-token-for-these-tests"
ORIGIN = (48.2, 11.6, 500.0)
START_NS = from_calendar(2024, 5, 1)
METRES_PER_PIXEL = 0.25
VIEW = f"at={ORIGIN[0]},{ORIGIN[1]},{METRES_PER_PIXEL}"
MARKUP = "<img src=x onerror=alert(1)>"
WHITE, BLUE, AMBER = (255, 255, 255), (29, 99, 216), (196, 122, 0)
PURPLE, SLATE = (138, 69, 208), (57, 69, 90)
GREEN_TILE = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"><path d="M0 0h256v256H0z" fill="green"/></svg>'
)
BROWSER_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=30_000)


def place_at(east_m, north_m):
    lat_deg, lon_deg, height_m = map(float, pymap3d.enu2geodetic(east_m, north_m, 0, *ORIGIN))
    return {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m}


def fix_at(second, east_m, north_m, **fields):
    return Fix(time_ns=START_NS + round(second * SECOND_NS), **place_at(east_m, north_m), **fields)


def van_fix(second):
    """At the origin. Its errors have sigmas of 8 m towards the north-east and 2 m across that."""
    rows = [("G05", 90, 30, 45, 0.5, True), ("E11", 0, 60, 30, 1, True), ("G09", 225, 15, 25, 48, False)]
    signals = np.array([(parse_satellite(name), parse_signal("1C"), *rest) for name, *rest in rows], SIGNAL_USE)
    errors = {"sigma_east_m": 34**0.5, "sigma_north_m": 34**0.5, "corr_east_north": 30 / 34}
    offset = {"uwb_offset_s": 0.1, "uwb_offset_sigma_s": 0.004, "uwb_offset_observable": True}
    baseline = Baseline(START_NS, MARKUP, 60, -30, 0, 0.2, "smoothed")
    return fix_at(second, 0, 0, signals=signals, baselines=(baseline,), satellites=2, **errors, **offset)


def with_access(stack, action):
    """In another thread, since playwright has this one's event loop."""
    with ThreadPoolExecutor() as pool:
        return pool.submit(stack.with_store, lambda store: action(Access(store))).result()


def token_for(stack, *scope):
    return with_access(stack, lambda access: access.issue(*scope))[1]


@contextmanager
def sending(stack, vehicle, fix_of):
    """Five fixes a second, for as long as the block lasts."""
    ended = threading.Event()

    def send():
        with stack.uplink(vehicle, own_fixes=True, alone=True) as link:
            for step in itertools.count():
                link.send(fix_of(step / 5))
                if ended.wait(0.2):
                    break
            link.finish()

    thread = threading.Thread(target=send)
    thread.start()
    try:
        eventually(lambda: stack.track(vehicle))
        yield
    finally:
        ended.set()
        thread.join()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with services(tmp_path_factory.mktemp("map"), "fusion", admin_token=ADMIN_TOKEN) as running:
        running.send("gone", [fix_at(second, -80 + 2 * second, -50) for second in range(21)], own_fixes=True)
        running.http.post("/v1/anchors", json={"anchor_id": MARKUP, **place_at(-40, 30)}).raise_for_status()
        running.http.put("/v1/stations/mast", json=place_at(-70, 10)).raise_for_status()
        running.reader = token_for(running, Scope.READ)
        with sending(running, "van", van_fix):
            yield running


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=BROWSER_FLAGS)


@pytest.fixture
def page(browser):
    """No test may meet a script's error, a script of a user's, or a breach of the page's own policy."""
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.message) or dialog.dismiss())
    page.on("console", lambda message: "Content Security Policy" in message.text and troubles.append(message.text))
    yield page
    page.close()
    assert not troubles


def enter_token(page, token):
    page.get_by_placeholder("Token").fill(token)
    page.keyboard.press("Enter")


def open_map(page, stack, fragment=VIEW, api=None):
    page.goto(f"{api or stack.api}/#{fragment}")
    enter_token(page, stack.reader)
    expect(page.locator("#link")).to_have_text("Live")


def colours_at(page, east_m, north_m, reach_px=0):
    """On the canvas, in a square about a place of the view `VIEW`."""
    script = """([right, down, reach]) => {
        const canvas = document.getElementById("map"), side = 2 * reach + 1;
        const [x, y] = [canvas.width / 2 + right - reach, canvas.height / 2 + down - reach].map(Math.floor);
        return [...canvas.getContext("2d").getImageData(x, y, side, side).data];
    }"""
    values = page.evaluate(script, [east_m / METRES_PER_PIXEL, -north_m / METRES_PER_PIXEL, reach_px])
    return {tuple(values[start : start + 3]) for start in range(0, len(values), 4)}


def is_drawn_on(page, east_m, north_m):
    """By anything darker than the grid."""
    return any(red < 222 for red, _, _ in colours_at(page, east_m, north_m, reach_px=1))


def row_of(page, vehicle):
    return page.locator(f"#roster button[value='{vehicle}']")


def test_the_map_asks_for_a_token_until_it_has_one_that_may_read(page, stack):
    of_the_van = token_for(stack, Scope.VEHICLE, "van")
    page.goto(stack.api)
    for token, words in (("wrong", "not known"), ("ключ", "characters"), (of_the_van, "a read token")):
        enter_token(page, token)
        expect(page.get_by_role("alert")).to_contain_text(words)
    enter_token(page, token := token_for(stack, Scope.READ))
    expect(row_of(page, "van")).to_be_visible()
    page.reload()
    expect(row_of(page, "van")).to_be_visible()
    assert token not in page.url
    with_access(stack, lambda access: access.revoke(token))
    expect(page.get_by_role("alert")).to_contain_text("revoked")
    expect(row_of(page, "van")).to_have_count(0)


def test_everything_is_drawn_where_it_is_with_nothing_from_another_host(page, stack):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    open_map(page, stack)
    expect(page.locator("#counts")).to_have_text("2 vehicles · 1 stale · 1 anchor · 1 station")
    eventually(lambda: is_drawn_on(page, -52, -50), what="the stored trail")
    assert colours_at(page, 0, 0) == {BLUE}
    assert colours_at(page, -40, -50) == {WHITE}  # a stale vehicle is hollow
    assert (colours_at(page, -40, 30), colours_at(page, -70, 10)) == ({PURPLE}, {SLATE})
    assert is_drawn_on(page, 40, -20) and not is_drawn_on(page, 40, 20)  # the baseline

    sigmas = math.sqrt(5.991) / math.sqrt(2)  # chi-squared's 95 % point, along a diagonal
    for east_m, north_m in ((8 * sigmas, 8 * sigmas), (-8 * sigmas, -8 * sigmas), (-2 * sigmas, 2 * sigmas)):
        assert is_drawn_on(page, 0.9 * east_m, 0.9 * north_m)
        assert not is_drawn_on(page, 1.2 * east_m, 1.2 * north_m)

    scale = page.locator("#scale")
    assert (scale.inner_text(), scale.bounding_box()["width"]) == ("20 m", pytest.approx(20 / METRES_PER_PIXEL))
    page.get_by_text("anchors", exact=True).click()
    eventually(lambda: not is_drawn_on(page, -40, 30), what="the hiding of anchors")
    assert all(url.startswith(f"{stack.api}/") for url in requests)


def test_a_chosen_vehicle_shows_its_sky_signals_neighbours_and_offset(page, stack):
    open_map(page, stack)
    page.locator("#map").click()  # in the middle
    expect(page.locator("#name")).to_have_text("van")
    expect(page.locator("#figures")).to_contain_text("48.2000000, 11.6000000")
    expect(page.locator("#figures")).to_contain_text("19.6 m × 4.90 m")
    expect(page.locator("#uwb p")).to_have_text("100 ± 4 ms · the stamps are late")
    expect(page.locator("#excluded .chip")).to_have_text(["G09 1C · 48 m"])
    expect(page.locator("#neighbours td")).to_have_text([MARKUP, "67.1 m ± 0.20 m", "smoothed"])
    assert page.locator("img").count() == 1  # the logo

    def centre_of(selector):
        box = page.locator(selector).bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    horizon_px = page.locator("#sky .disc").bounding_box()["width"] / 2
    for satellite, right_and_down in (("G05", (2 / 3, 0)), ("E11", (0, -1 / 3))):
        offset_px = centre_of(f"[data-satellite={satellite}] circle") - centre_of("#sky .disc")
        assert offset_px / horizon_px == pytest.approx(right_and_down, abs=0.02)
    expect(page.locator("#sky .excluded text")).to_have_text(["G09"])
    heights = page.locator("#strength rect").evaluate_all("bars => bars.map(bar => bar.height.baseVal.value)")
    assert np.array(heights) / heights[0] == pytest.approx([1, 35 / 20, 15 / 20], abs=0.01)  # above 10 dB-Hz

    expect(page).to_have_url(re.compile("vehicle=van"))
    page.keyboard.press("Escape")
    expect(page.locator("#details")).to_be_hidden()


def test_a_vehicle_appears_moves_goes_stale_and_is_removed(page, stack):
    page.clock.install()
    open_map(page, stack)
    east_m = 50
    with sending(stack, "late", lambda second: fix_at(second, east_m, 60, status=Status.COASTED)):
        eventually(lambda: colours_at(page, 50, 60) == {AMBER}, what="its marker")
        east_m = 20
        eventually(lambda: colours_at(page, 20, 60) == {AMBER} and is_drawn_on(page, 45, 60), what="its move")
        expect(row_of(page, "late")).to_contain_text("coasted")
    page.clock.fast_forward(4000)  # of the 5 s after which it is stale
    expect(row_of(page, "late")).to_contain_text("s ago")
    eventually(lambda: colours_at(page, 20, 60) == {WHITE}, what="its hollow marker")
    stack.http.delete("/v1/vehicles/late").raise_for_status()
    page.clock.fast_forward(3000)  # to the next list
    expect(row_of(page, "late")).to_have_count(0)


def test_the_view_is_moved_zoomed_and_searched(page, stack):
    open_map(page, stack)
    page.mouse.move(700, 300)
    page.mouse.down()
    page.mouse.move(800, 340, steps=2)
    page.mouse.up()
    eventually(lambda: colours_at(page, 100 * METRES_PER_PIXEL, -40 * METRES_PER_PIXEL) == {BLUE}, what="the drag")
    page.get_by_label("Zoom out").click()
    expect(page.locator("#scale")).to_have_text("50 m")
    expect(page).to_have_url(re.compile(r"at=48\.2\d+,11\.599\d+,0\.400$"))
    page.get_by_text("Fit").click()
    eventually(lambda: colours_at(page, 0, 0) == {BLUE}, what="the fit to the one live vehicle")
    page.get_by_placeholder("Find a vehicle").fill("GON")
    expect(page.locator("#roster .id")).to_have_text(["gone"])


def test_the_map_says_when_the_service_is_lost_and_goes_on_when_it_is_back(page, stack):
    open_map(page, stack)
    stack.processes["aggregator"].kill()
    expect(page.locator("#link")).to_contain_text("Not connected")
    stack.processes["aggregator"].start()
    expect(page.locator("#link")).to_have_text("Live", timeout=60_000)
    expect(row_of(page, "van")).to_have_class("measured")


def test_tiles_come_from_the_server_that_is_set(page, stack):
    asked, spot = [], {"x": 400, "y": 150, "width": 2, "height": 2}
    page.set_content('<body style="background: green">')
    green = page.screenshot(clip=spot)

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            with suppress(ConnectionError):
                if int(self.path.split("/")[1]) > 17:
                    self.send_error(404)
                    return
                self.send_response(200)
                self.send_header("Content-Type", "image/svg+xml")
                self.end_headers()
                self.wfile.write(GREEN_TILE.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles:
        threading.Thread(target=tiles.serve_forever, daemon=True).start()
        template, port = f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}.svg", free_port()
        settings = {"redis_url": stack.redis_url, "port": port, "map_tiles": template, "map_attribution": MARKUP}
        with service("aggregator", log_level="warning", **settings):
            eventually(lambda: httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success)
            open_map(page, stack, api=f"http://127.0.0.1:{port}")
            expect(page.locator("#attribution")).to_have_text(MARKUP)
            latitude = math.radians(ORIGIN[0])
            x, y = (ORIGIN[1] + 180) / 360, (1 - math.log(math.tan(latitude) + 1 / math.cos(latitude)) / math.pi) / 2
            for zoom in (19, 17):  # the server lacks the finest, so coarser ones stand in
                eventually(lambda z=zoom: f"/{z}/{int(x * 2**z)}/{int(y * 2**z)}.svg" in asked, what="the middle tile")
            eventually(lambda: page.screenshot(clip=spot) == green, what="the drawing of the tiles")
        tiles.shutdown()
    assert not any(path.startswith("/16/") for path in asked)
