import json
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from sgp4.exporter import export_omm

from seastar_sdr.options import Options
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.tracker import Tracker
from seastar_sdr.tracking import celestrak
from seastar_sdr.tracking.rotator import RotatorSettings
from seastar_sdr.tracking.site import Site
from tests.support import simulated_frames, wait_until

HOUR_S = 3600
N2_3, N2_4 = 57166, 59051


@pytest.fixture
def server(monkeypatch):
    state = SimpleNamespace(status=200, body=None, asked=[], scenario=Scenario("meteor"))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            number = int(self.path.split("=")[1].split("&")[0])
            fields = export_omm(state.scenario.flight().elements.record, "METEOR") | {
                "NORAD_CAT_ID": number
            }
            self.send_response(state.status)
            self.send_header("Location", "/elsewhere?CATNR=1")
            self.end_headers()
            self.wfile.write(state.body or json.dumps([fields]).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv(
            "SEASTAR_SDR_ELEMENTS_URL", f"http://127.0.0.1:{http.server_port}/gp.php"
        )
        yield state
        http.shutdown()


def test_passes_fetches_once_then_uses_the_cache(cli, server):
    first, second = (
        cli("passes", "--lat", 41, "--lon", 15, "--start", "2026-06-21") for _ in range(2)
    )
    assert first.out == second.out and "Meteor-M N2-3" in first.out and "Meteor-M N2-4" in first.out
    assert server.asked == [
        f"/gp.php?CATNR={number}&FORMAT=JSON" for number in (N2_3, N2_4, 38771, 43689)
    ]


@pytest.mark.parametrize(
    "status, body, quiet_hours",
    [
        (403, None, 24),
        (301, None, 24),
        (503, None, 2),
        (200, b"<html>oops", 2),
        (200, b"No GP data found", 2),
    ],
)
def test_a_failure_keeps_the_cache_and_stops_the_asking(server, status, body, quiet_hours):
    warnings = []
    celestrak.refresh([N2_3, N2_4], warnings.append, 0)
    server.status, server.body = status, body
    for hours in (13, 13.1, 13 + quiet_hours - 0.01):
        celestrak.refresh([N2_3, N2_4], warnings.append, hours * HOUR_S)
    assert (len(server.asked), len(warnings), len(celestrak.cached([N2_3, N2_4]))) == (3, 1, 2)
    celestrak.refresh([N2_3], warnings.append, (13.1 + quiet_hours) * HOUR_S)
    assert len(server.asked) == 4


def test_with_no_network_and_no_cache_passes_says_what_to_do(cli):
    result = cli("passes", "--lat", 41, "--lon", 15)
    assert result.status == 1 and "Give --tle" in result.err


def test_replay_uses_the_cache_but_never_fetches(cli, server):
    simulated_frames("meteor", 1).tofile("a.cadu")
    replay = ["a.cadu", "--products", "map", "--date"]
    assert "There is no map" in cli(*replay, "2026-06-21").err and server.asked == []
    celestrak.refresh([N2_4], print, time.time())
    assert "map.png" in cli(*replay, "2026-06-21").err
    assert "There is no map" in cli(*replay, "2025-06-21").err
    assert len(server.asked) == 1


def test_an_attempt_while_offline_does_not_count(server, monkeypatch):
    with monkeypatch.context() as offline:
        offline.setenv("SEASTAR_SDR_ELEMENTS_URL", "http://127.0.0.1:1/")
        celestrak.refresh([N2_4], print, 1000)
    celestrak.refresh([N2_4], print, 1001)
    assert len(celestrak.cached([N2_4])) == 1


def test_the_rotator_is_used_on_a_first_run(server, rotctld):
    server.scenario, warnings = Scenario("meteor", start=datetime.now(UTC)), []
    options = Options(
        satellite="Meteor-M2-4", site=Site(41, 16), rotator=RotatorSettings(rotctld.address)
    )
    with Tracker(options, warnings.append).steering(1700e6, True):
        wait_until(lambda: warnings or rotctld.position() != (0, 0))
    assert warnings == []
