import json
import socket
import subprocess
import threading
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from types import SimpleNamespace

import pytest

from seastar_sdr.cli.main import main
from seastar_sdr.reception.observer import Observer, Plan
from seastar_sdr.web.page_state import PageState
from seastar_sdr.web.server import Server
from tests.stand_ins import free_port
from tests.support import COMMAND, read_report, wait_until


def ask(port, path, method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def status(port):
    with suppress(OSError, HTTPException):
        return json.loads(ask(port, "/status.json")[1])
    return {}


@pytest.fixture(scope="module")
def meteor_pass(tmp_path_factory):
    """Six seconds of Meteor-M, and its orbital elements."""
    folder = tmp_path_factory.mktemp("meteor")
    recording, tle = str(folder / "a.cu8"), str(folder / "tle")
    scenario = ["--downlink", "meteor", "--duration", "6"]
    assert main(["simulate", recording, *scenario, "--write-tle", tle]) == 0
    return SimpleNamespace(recording=recording, tle=tle)


@pytest.fixture
def replay(meteor_pass):
    """The pass at its true pace, with the live page."""
    port = free_port()
    place = ["--lat", "41", "--lon", "15", "--tle", meteor_pass.tle]
    options = ["--realtime", "--web", str(port), "-o", "out", "--products", "pictures,report"]
    command = [*COMMAND, meteor_pass.recording, *options, *place]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_until(lambda: status(port))
            yield port, process
        finally:
            process.kill()


def test_the_page_on_a_phone(browser, replay):
    (port, process), page = replay, browser.page
    metrics = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    page.get(f"http://localhost:{port}/")
    page.find_element("id", "tone").click()
    wait_until(lambda: page.execute_script("return latest?.locked && grey.length > 3"))
    text = page.find_element("tag name", "body").text
    assert all(words in text for words in ("Locked", " dB", "Meteor-M N2-4", "Sets in"))
    pitch_hz, level_db = page.execute_script("return [tone.pitch.frequency.value, latest.ebn0_db]")
    assert pitch_hz == pytest.approx(250 * 8 ** ((level_db + 12) / 30), rel=0.1)
    assert page.execute_script("return document.documentElement.scrollWidth") <= 360
    assert page.get_log("browser") == []
    assert process.wait(60) == 0
    assert page.execute_script("return latest.frames") == read_report(Path("out"))["frames"]
    page.switch_to.frame(page.find_element("id", "report"))
    assert "Meteor-M N2-4" in page.find_element("tag name", "h1").text


def test_fifty_silent_and_flooding_clients_cost_no_frame(replay):
    port, process = replay

    def flood():
        while process.poll() is None:
            status(port)

    with ExitStack() as clients:
        for _ in range(100):
            clients.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(b"GET /")
        for _ in range(50):
            threading.Thread(target=flood, daemon=True).start()
        wait_until(lambda: status(port).get("ebn0_db"))
        assert process.wait(90) == 0
    assert read_report(Path("out"))["frames"] == 488 and b"Traceback" not in process.stderr.read()


@pytest.fixture
def station():
    folder = Path("passes/one").resolve()
    folder.mkdir(parents=True)
    (folder / "report.json").write_text('{"files": ["map.png"]}')
    for name in ("map.png", "private.txt", "../secret"):
        (folder / name).write_text("content")
    board, port = PageState(Observer()), free_port()
    entry = {
        "folder": "one",
        "time": "",
        "satellite": "<b>x</b>",
        "failure": "<img src=x>",
        "page": "report.json",
    }
    board.planned(
        Plan(folder.parent, [entry], [("Meteor-M N2-3", "06-21 13:35", "12", "71°")], None)
    )
    with closing(Server(("127.0.0.1", port), board)):
        yield port


def test_only_its_own_routes_files_and_host(station):
    assert status(station)["ebn0_db"] is None
    assert ask(station, "/passes/one/map.png") == (200, b"content")
    for path in ("one/private.txt", "one/..%2Fsecret", "../secret", "%2E%2E/secret", "two/map.png"):
        assert ask(station, f"/passes/{path}")[0] == 404
    assert ask(station, "/status.json", "POST")[0] == 405
    assert ask(station, "/", Host="elsewhere.example")[0] == 403


def test_a_stations_passes_and_text_stays_text(station, browser):
    browser.page.get(f"http://localhost:{station}/")
    wait_until(lambda: "peak 71°" in browser.page.find_element("tag name", "body").text)
    assert "<b>x</b>: <img src=x>" in browser.page.find_element("id", "earlier").text


def test_a_port_in_use(cli, station):
    result = cli("-", "--web", station)
    assert result.status == 1 and "Choose another port" in result.err


def test_an_address_or_name_that_the_machine_gets_later(station, monkeypatch):
    # Only the Host header names them. Every request goes to loopback.
    address, name = "192.0.2.7", "dish.local"
    assert [ask(station, "/", Host=each)[0] for each in (address, name)] == [403, 403]
    interface = SimpleNamespace(family=socket.AF_INET, address=address)
    monkeypatch.setattr("psutil.net_if_addrs", lambda: {"wlan0": [interface]})
    monkeypatch.setattr("socket.gethostname", lambda: "Dish")
    assert [ask(station, "/", Host=f"{each}:80")[0] for each in (address, name)] == [200, 200]
    assert ask(station, "/", Host=f"{address}.elsewhere.example")[0] == 403
