"""A station with a simulated clock and radio, and Hamlib's dummy rotator."""

import threading
from dataclasses import replace
from pathlib import Path

import pytest

from sdr.radios.driver import Driver
from sdr.samples import FORMATS
from sdr.source import SourceError, SourceInfo
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.reception.observer import Observer
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.simulator.spacecraft import meteor
from seastar_sdr.station.run import Station
from seastar_sdr.station.schedule import schedule
from seastar_sdr.station.settings import read_settings
from seastar_sdr.tracking import rotator
from seastar_sdr.tracking.clock import Clock
from seastar_sdr.tracking.passes import PredictedPass
from tests.support import on_air

FLIGHT = Scenario("meteor").flight()
MINIMAL = 'latitude = 41\nlongitude = 15\n[radio]\ndevice = "rtlsdr"\n'


def resident_mb():
    statm = Path("/proc/self/statm")
    return int(statm.read_text().split()[1]) * 4096 / 1e6 if statm.exists() else None


class World(Clock, Observer):
    """Time passes only when the station waits, and only once its products are done."""

    def __init__(self, now_s, plans, radio=None):
        Observer.__init__(self)
        self.time_s, self.plans, self.radio = now_s, list(plans), radio or Radio
        self.notes, self.reports, self.memory_mb, self.radio_log = [], [], [], []
        self.idle = threading.Event()
        self.idle.set()

    def now_s(self):
        return self.time_s

    def wait(self, seconds, stop):
        if threading.current_thread().name == "rotator":
            return stop.wait(0.01)
        assert threading.current_thread().name.startswith("pass") or self.idle.wait(120)
        self.time_s += max(seconds, 0)
        return stop.is_set()

    def note(self, message):
        self.notes.append(message)

    def open_radio(self, device, options):
        if options.planned is None:
            raise SourceError("No dongle yet.")
        self.idle.clear()
        self.memory_mb.append(resident_mb())
        return lambda: self.radio(self, options, self.plans[0])

    def on_pass(self, outcome):
        self.reports.append(outcome.report)
        self.plans.pop(0)
        if not self.plans:
            self.stop.set()
        self.idle.set()


class Radio(Driver):
    """Two seconds of the pass."""

    def __init__(self, world, options, works):
        if not works:
            raise SourceError("The <dongle> is busy.")
        self.world = world
        self.info = SourceInfo(
            "simulated radio", 2.4e6, "cu8", options.centre_hz, to_datetime(world.time_s)
        )
        world.radio_log.append(f"open {options.centre_hz:.0f}")

    def stream(self, sink):
        frames = meteor.frames(Flight(FLIGHT.elements, self.world.time_s, 2))
        sink.deliver(FORMATS["cu8"].encode(on_air(frames, 8, ebn0_db=14)))

    def close(self):
        self.world.radio_log.append("close")


def run_station(world, more="", flight=FLIGHT):
    Path("own.tle").write_text(flight.tle())
    Path("station.toml").write_text(f'tle = "own.tle"\nwarn_free_gb = 1e6\n{MINIMAL}{more}')
    Station(
        read_settings(Path("station.toml")), world, world.on_pass, world, world.open_radio
    ).run()


def test_three_passes_in_a_row_the_second_failing(rotctld, browser, monkeypatch):
    orders, order = [], rotator.Rotctld.order
    monkeypatch.setattr(
        rotator.Rotctld, "order", lambda self, text: orders.append(text) or order(self, text)
    )
    world = World(FLIGHT.start_s - 3600, [True, False, True])
    run_station(world, '[rotator]\naddress = "{}:{}"\n'.format(*rotctld.address))
    assert [report["frames"] for report in world.reports] == [163, 0, 163]
    assert "map.png" in world.reports[2]["files"]
    assert world.radio_log == 2 * ["open 1700000000", "close"]
    assert orders.count("K") == 3 and orders[0].startswith("P ")
    assert "No dongle yet" in world.notes[1]
    assert sum("disk is filling" in note for note in world.notes) == 1
    for width in (1280, 360):
        text = browser.visit(Path("passes/index.html"), width)
        assert (
            text.count("163 frames") == 2
            and "The <dongle> is busy" in text
            and "disk is filling" in text
        )
    assert browser.page.execute_script("return document.images.length") == 2
    links = browser.page.execute_script(
        "return [...document.links].map(link => link.getAttribute('href'))"
    )
    assert len(set(links)) == 3 and all(Path("passes", link).is_file() for link in links)


@pytest.mark.skipif(resident_mb() is None, reason="needs /proc")
def test_memory_is_flat_from_pass_to_pass():
    world = World(FLIGHT.start_s - 3600, 9 * [True])
    run_station(world)
    # The first passes load libraries. One pass's blocks and pictures are some 100 MB.
    assert min(world.memory_mb[-2:]) - max(world.memory_mb[2:4]) < 60, world.memory_mb


def test_a_restart_in_mid_pass_carries_on_beside_what_was_there():
    Path("passes/20260621T120000Z_Meteor-M_N2-3").mkdir(parents=True)
    for lag_s in (-60, 60):
        run_station(World(FLIGHT.start_s + lag_s, [True]), '[rotator]\naddress = "127.0.0.1:1"\n')
    assert len(list(Path("passes").glob("20260621T1335*/frames.cadu"))) == 2
    page = Path("passes/index.html").read_text()
    assert page.count("163 frames") == 2 and page.count("interrupted") == 1


def test_the_higher_of_two_overlapping_passes_wins():
    high = PredictedPass(FLIGHT.elements, 1000, 1400, 1800, 70)
    early, hidden = (
        replace(high, aos_s=600, los_s=1300, peak_elevation_deg=30),
        replace(high, aos_s=1100, los_s=1850, peak_elevation_deg=20),
    )
    assert [(slot.start_s, slot.stop_s) for slot in schedule([early, high, hidden])] == [
        (600, 970),
        (1000, 1800),
    ]


def test_the_example_settings_are_valid_with_every_line_switched_on(cli):
    lines = cli("station", "--example", "settings").out.splitlines()[2:]
    Path("station.toml").write_text("\n".join(line.removeprefix("# ") for line in lines))
    settings = read_settings(Path("station.toml"))
    assert (settings.options.rate_hz, settings.rotator.park_deg) == (2.4e6, (0, 90))
    assert "ExecStart=" in cli("station", "--example", "service").out


@pytest.mark.parametrize(
    "text, words",
    [
        ("lattitude = 3\n" + MINIMAL, "no key 'lattitude'. Did you mean 'latitude'?"),
        (MINIMAL + "mask_deg = 3", "no key 'radio.mask_deg'. Did you mean 'mask_deg'?"),
        (MINIMAL.replace("41", "141"), "latitude = 141 is wrong"),
        (MINIMAL + 'bias_tee = "no"', "radio.bias_tee = 'no' is wrong"),
        (MINIMAL.replace("rtlsdr", "rtl"), "radio.device = 'rtl' is wrong"),
        ('satellites = ["Sputnik"]\n' + MINIMAL, "no satellite 'Sputnik'"),
        ("format_version = 2\n" + MINIMAL, "reads version 1"),
        ("latitude = 41", "'longitude' is missing"),
        ("latitude = 41,5", "line 1"),
    ],
)
def test_a_wrong_key_or_value_is_named(cli, text, words):
    Path("station.toml").write_text(text)
    result = cli("station", "station.toml")
    assert result.status == 2 and words in result.err


def test_a_metop_pass(cli):
    cli("simulate", "a.cu8", "--downlink", "metop", "--rate", "2.56M", "--duration", 1)
    flight = Scenario("metop").flight()

    class MetopRadio(Driver):
        def __init__(self, world, options, works):
            start = to_datetime(flight.start_s)
            self.info = SourceInfo("simulated radio", 2.56e6, "cu8", options.centre_hz, start)

        def stream(self, sink):
            sink.deliver(Path("a.cu8").read_bytes())

    world = World(flight.start_s - 3600, [True], MetopRadio)
    run_station(world, flight=flight)
    (report,) = world.reports
    assert (report["spacecraft"], report["source"]["centre_hz"]) == ("MetOp-B", 1701.3e6)
    assert report["frames"] > 420 and "map.png" in report["files"]


def test_the_index_page_is_not_written_over_the_settings():
    Path("passes").mkdir()
    Path("passes/index.html").touch()
    Path("station.toml").symlink_to("passes/index.html")
    world = World(FLIGHT.start_s - 3600, [False])
    run_station(world)
    assert Path("station.toml").read_text().endswith(MINIMAL)
    assert any("There is no index page" in note for note in world.notes)
