"""Time and place against the coast, daylight, the horizon, Doppler and the recorder's clock."""

from array import array
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image

from seastar_sdr import receive
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.noaa import downlink as noaa
from seastar_sdr.decoder.passes import decode, find_passes
from seastar_sdr.decoder.witnesses import coast
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.options import Options
from seastar_sdr.reception_log import ReceptionLog, RecordedClock
from seastar_sdr.simulator.flight import doppler_curve
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.tracking import earth
from seastar_sdr.tracking.site import Site
from tests.decoder.timed_frames import START, restamped, stored
from tests.support import distance_km, read_report, shared

GREECE, PACIFIC = (39, 18), (-10, -125)


@cache
def scene(place, downlink="noaa"):
    """Ten seconds in the local morning."""
    start = START + timedelta(hours=(18 - place[1]) / 15)
    scenario = Scenario(downlink, 10, *place, start)
    return np.array(list(scenario.frames())), scenario.flight()


def decoded(place, error_s=0, frames=None, arrivals_s=None, options=None, **known):
    sent, flight = scene(place)
    frames = restamped(sent if frames is None else frames, flight, error_s, arrivals_s)
    context = DecoderContext(**{"elements": [flight.elements], "year": 2024} | known)
    with stored(frames, arrivals_s) as store:
        (found,) = find_passes([store], [DOWNLINKS["noaa"]], context)
        return decode(found, options or Options(), context, lambda _: None)


def where(satellite_pass):
    return satellite_pass.summary.details["geolocation"]


def misplacement_km(satellite_pass, place):
    flight, some = scene(place)[1], slice(None, None, 20)
    time_s = flight.start_s + np.arange(60) / 6
    truth = noaa.SCANNER.viewing("NOAA-18", time_s, *flight.elements.state(time_s)).at(some, some)
    got = satellite_pass.swath.viewing.at(some, some)
    return np.median(distance_km(got.latitude, got.longitude, truth.latitude, truth.longitude))


@pytest.fixture
def no_search(monkeypatch):
    """For scenes with no coast, where it would only take time."""
    monkeypatch.setattr(coast, "find_elsewhere", lambda *_, **__: None)


def test_a_sound_pass_is_confirmed_with_no_search(monkeypatch):
    monkeypatch.delattr(coast, "find_elsewhere")
    satellite_pass = decoded(GREECE, site=Site(40, 20))
    assert (where(satellite_pass)["check"], satellite_pass.summary.warnings) == ("confirmed", [])
    assert where(satellite_pass)["witnesses"] == {
        "coast": "confirms",
        "daylight": "agrees",
        "horizon": "agrees",
        "doppler": "silent",
        "recorder": "silent",
    }


def test_open_sea_is_unchecked_and_keeps_its_map():
    satellite_pass = decoded(PACIFIC)
    assert (where(satellite_pass)["check"], satellite_pass.summary.warnings) == ("unchecked", [])
    assert misplacement_km(satellite_pass, PACIFIC) < 0.1


@pytest.mark.parametrize(
    "error_s, words", [(90, "90 s fast"), (-10_800, "3.0 hours slow"), (172_800, "not 2024-06-23")]
)
def test_the_coast_corrects_the_clock(error_s, words):
    satellite_pass = decoded(GREECE, error_s)
    assert (where(satellite_pass)["check"], where(satellite_pass)["time_correction_s"]) == (
        "confirmed",
        -error_s,
    )
    assert (
        satellite_pass.summary.timeline.time_s[0]
        == satellite_pass.swath.timeline.time_s[0]
        == START.timestamp()
    )
    assert misplacement_km(satellite_pass, GREECE) < 1.5
    assert len(satellite_pass.summary.warnings) == 1 and words in satellite_pass.summary.warnings[0]


def test_a_wrong_year_is_corrected_with_all_that_rests_on_it():
    satellite_pass, right = decoded(GREECE, year=2023), decoded(GREECE)
    assert satellite_pass.summary.timeline.texts == right.summary.timeline.texts
    assert (
        len(satellite_pass.summary.warnings) == 1
        and "date is 2024-06-21" in satellite_pass.summary.warnings[0]
    )
    lines = slice(None)
    np.testing.assert_array_equal(
        *(each.swath.reflectance(0, lines) for each in (satellite_pass, right))
    )


def test_the_sounder_is_corrected_with_the_imager():
    frames, flight = scene(GREECE, "metop")
    frames.tofile("a.cadu")
    later = Scenario("metop", 10, *GREECE, START + timedelta(seconds=300)).flight()
    Path("a.tle").write_text(later.tle())
    report = receive("a.cadu", tle="a.tle", output="out", products="sounder").report
    assert report["geolocation"]["time_correction_s"] == pytest.approx(300, abs=1)
    (name,) = (each for each in report["files"] if each.endswith(".nc"))
    first = xarray.load_dataset(Path("out", name)).time.values[0].astype("datetime64[s]")
    assert first.astype(int) == pytest.approx(flight.start_s + 300, abs=1)


def test_elements_that_lag_move_the_map_and_not_the_times():
    flight = scene(GREECE)[1]
    # The same orbit in space, reached 100 s later.
    lagging = Scenario("noaa", 10, 39, 18 - 100 / 240, START + timedelta(seconds=100)).flight()
    satellite_pass = decoded(GREECE, elements=[lagging.elements])
    assert satellite_pass.summary.timeline.time_s[0] == flight.start_s
    assert (
        misplacement_km(satellite_pass, GREECE) < 1.5
        and "its elements" in satellite_pass.summary.warnings[0]
    )


def test_a_given_offset_is_kept_and_a_contradicted_pass_has_only_pictures(cli):
    frames, flight = scene(GREECE)
    frames.tofile("a.raw16")
    Path("a.tle").write_text(flight.tle())
    result = cli("a.raw16", "--tle", "a.tle", "--year", 2024, "--time-offset", 43_200, "-o", "out")
    report = read_report(Path("out"))
    assert result.status == 0 and report["start_time"] == "2024-06-21T21:18:00.000Z"
    assert report["geolocation"]["check"] == "contradicted" and "contradicted" in result.err
    advised_s = float(report["warnings"][0].rpartition("--time-offset ")[2].rstrip("."))
    assert advised_s == pytest.approx(0, abs=0.3)
    assert not {"map.png", "calibrated.tif", "night_clouds.png"} & set(report["files"])
    assert "latitude" not in xarray.load_dataset("out/swath.nc")
    assert np.asarray(Image.open("out/day.png")).mean() > 40


@pytest.mark.parametrize(
    "witness, error_s, site",
    [("daylight", 3000, None), ("horizon", 900, Site(*PACIFIC)), ("coast", -1000, None)],
)
def test_one_witness_is_enough_to_withhold_the_map(no_search, witness, error_s, site):
    satellite_pass = decoded(PACIFIC, error_s, site=site)
    assert where(satellite_pass)["witnesses"][witness] == "contradicts"
    assert (where(satellite_pass)["check"], satellite_pass.swath.viewing) == ("contradicted", None)
    assert "clock" in satellite_pass.summary.warnings[0]


def test_cloud_and_noise_are_no_evidence(no_search):
    frames = scene(GREECE)[0].copy()
    frames[:, noaa.EARTH] = 600
    assert where(decoded(GREECE, frames=frames))["check"] == "unchecked"
    frames[:, noaa.EARTH] = np.random.default_rng(0).integers(0, 1024, (len(frames), 10_240))
    assert where(decoded(GREECE, 3000, frames))["witnesses"]["daylight"] == "silent"


def test_the_coast_outranks_the_station_and_the_recorder():
    clock = RecordedClock(START + timedelta(hours=5))
    satellite_pass = decoded(
        GREECE, site=Site(-39, 18), recorded=clock, arrivals_s=np.arange(60) / 6
    )
    assert (
        where(satellite_pass)["check"] == "confirmed"
        and misplacement_km(satellite_pass, GREECE) < 1.5
    )
    of_clock, of_site = satellite_pass.summary.warnings
    assert "set the recorder's clock" in of_clock and "Check --lat" in of_site


@pytest.mark.parametrize(
    "error_s, recorder_error_s, check, correction_s",
    [(3000, 0, "unchecked", -3000), (0, 3000, "unchecked", 0), (0, 86_400, "contradicted", 0)],
)
def test_daylight_decides_between_two_clocks(
    no_search, error_s, recorder_error_s, check, correction_s
):
    start = datetime.fromtimestamp(scene(PACIFIC)[1].start_s + recorder_error_s, UTC)
    satellite_pass = decoded(
        PACIFIC,
        error_s,
        recorded=RecordedClock(start),
        arrivals_s=np.arange(60) / 6,
        options=Options(coastline_fit=False),
    )
    assert (where(satellite_pass)["check"], where(satellite_pass)["time_correction_s"]) == (
        check,
        correction_s,
    )


@pytest.mark.parametrize(
    "error_s, sweep, has_clock, said, check",
    [
        (0, 1, False, "confirms", "confirmed"),
        (0, -1, False, "confirms", "confirmed"),
        (0, 0, False, "silent", "unchecked"),
        (90, 1, False, "contradicts", "contradicted"),
        (90, 1, True, "confirms", "confirmed"),
        (-10_800, 1, False, "confirms", "confirmed"),
    ],
)
def test_the_doppler_curve_times_a_pass(no_search, error_s, sweep, has_clock, said, check):
    """A sweep of -1 is a mirrored spectrum, and of 0 a recorder that followed the carrier."""
    flight, site = scene(PACIFIC)[1], Site(-16, -122)
    # A second of signal in every twenty.
    arrivals_s = np.arange(60) // 6 * 20 + np.arange(60) % 6 / 6
    station_km = earth.surface_km(earth.vertical_at(-16, -122))
    shift_hz = doppler_curve(flight.elements, station_km, 1707e6, flight.start_s, 200)
    log = [(at_s, sweep * shift_hz(at_s) + 17_000 + 3 * at_s, 10) for at_s in arrivals_s]
    reception_log = ReceptionLog("", None, None, signal_log=array("d", np.ravel(log)))
    clock = RecordedClock(datetime.fromtimestamp(flight.start_s, UTC)) if has_clock else None
    satellite_pass = decoded(
        PACIFIC, error_s, None, arrivals_s, site=site, reception_log=reception_log, recorded=clock
    )
    assert (where(satellite_pass)["witnesses"]["doppler"], where(satellite_pass)["check"]) == (
        said,
        check,
    )
    if check == "confirmed":
        assert satellite_pass.summary.timeline.time_s[0] == pytest.approx(flight.start_s)


@pytest.mark.parametrize("place, is_a_guess", [(GREECE, False), (PACIFIC, True)])
def test_a_modification_time_only_hints_at_the_year(no_search, place, is_a_guess):
    copied = RecordedClock(START + timedelta(days=225), "modified")
    satellite_pass = decoded(place, year=None, recorded=copied)
    assert satellite_pass.summary.timeline.text(0).startswith("2024-06-21")
    assert where(satellite_pass)["witnesses"]["recorder"] == "silent"
    guess = "The year is a guess, from when the file was last changed. --year gives it."
    assert satellite_pass.summary.warnings == ([guess] if is_a_guess else [])


def test_blank_lines_and_wild_times_do_not_mislead_the_witnesses():
    sent, flight = scene(GREECE)
    context = DecoderContext(elements=[flight.elements], year=2024)
    with stored(restamped(sent, flight, 90)) as store:
        (found,) = find_passes([store], [DOWNLINKS["noaa"]], context)
        time_s = found.summary.timeline.time_s.copy()
        time_s[[57, 59]] += [-5e6, 4e4]
        found.summary.timeline = replace(found.summary.timeline, time_s=time_s)
        read_swath = found.summary.decode

        def with_blank_lines(summary):
            swath = read_swath(summary)
            swath.line_flags["scrambled"] = np.arange(60) % 15 == 3
            return swath

        found.summary.decode = with_blank_lines
        satellite_pass = decode(found, Options(), context, lambda _: None)
    assert (where(satellite_pass)["check"], where(satellite_pass)["time_correction_s"]) == (
        "confirmed",
        -90,
    )


def test_a_real_pass_whose_date_is_a_day_out(cli):
    given = ["--tle", shared("meteor_2026-04-27.tle"), "--date", "2026-05-10", "-o", "out"]
    cli(
        shared("meteor_lakes.cadu.xz"), *given, "--lat", 43, "--lon", -80, "--products", "telemetry"
    )
    report = read_report(Path("out"))
    assert report["start_time"].startswith("2026-05-11")
    assert report["geolocation"]["check"] == "confirmed"
    assert any("date is 2026-05-11, not 2026-05-10" in each for each in report["warnings"])
