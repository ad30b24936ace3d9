import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import xarray

from framing.tip import parity_passes
from seastar_sdr import receive
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.text.quantities import parse_time
from tests.support import (
    decode_frames,
    distance_km,
    flip_bits,
    on_air,
    read_frames,
    read_report,
    shared,
    simulated_frames,
)


@pytest.fixture
def real():
    return read_frames(shared("noaa18_real.hrpt"), ">u2").astype(np.uint16)


def earth_words(frames):
    return frames[:, 750:10990].reshape(len(frames), 2048, 5).transpose(2, 0, 1)


@pytest.mark.parametrize("by_radio", [False, True])
def test_real_frames_give_noaa_18_its_time_and_its_counts(real, by_radio):
    source = on_air(real, ebn0_db=15, swap_iq=True) if by_radio else shared("noaa18_real.hrpt")
    reception = receive(source, rate_hz=2.4e6, year=2012)
    report = reception.report
    assert (reception.downlink, report["spacecraft"]) == ("noaa", "NOAA-18")
    assert report["start_time"] == "2012-01-30T13:46:35.026Z" and report["corrected_times"] == 0
    assert report["tip"]["frames"] == report["tip"]["parity_passed"] == 50
    np.testing.assert_array_equal(reception.counts, earth_words(real))


def test_real_frames_are_still_noaa_at_0_db(real):
    report = receive(on_air(real, ebn0_db=0), rate_hz=2.4e6, year=2012).report
    assert (report["spacecraft"], report["frames"], report["missing"]) == ("NOAA-18", 30, 0)
    assert report["start_time"].startswith("2012-01-30T13:46:35.02")


def test_satpy_reads_our_file_and_gets_the_same_counts(real):
    from satpy import Scene

    report, swath = decode_frames(real, "all", year=2012)
    assert {"20120130134635_NOAA_18.hmf", "day.png", "night_infrared.png"} <= set(report["files"])
    assert parity_passes(np.fromfile("out/frames.tip", np.uint8).reshape(50, 104)).all()
    assert 35 < swath.space_view[:, :, 0].mean() < 45 and swath.space_view[:, :, 3].mean() > 950
    with warnings.catch_warnings(action="ignore"):
        scene = Scene(["out/20120130134635_NOAA_18.hmf"], reader="avhrr_l0_hrpt")
        # Its own loading would fetch a TLE from the network, so ask the file handler.
        (handler,) = next(iter(scene._readers["avhrr_l0_hrpt"].file_handlers.values()))
        for band, name in ((0, "1"), (1, "2"), (3, "4"), (4, "5")):
            theirs = handler.get_dataset({"name": name, "calibration": "counts"}, {})
            np.testing.assert_array_equal(theirs, swath.counts[band])
    assert handler.platform_name == "NOAA 18"


@pytest.mark.parametrize("latitude", [41, -3, -70])
def test_positions_agree_with_pyorbital(latitude):
    from pyorbital import geoloc, geoloc_instrument_definitions

    scenario = Scenario("noaa", 1, latitude)
    Path("a.tle").write_text(scenario.flight().tle())
    report, swath = decode_frames(
        np.array(list(scenario.frames())), "swath,map,geotiff", tle="a.tle", year=2024
    )
    assert {"map.png", "day.tif" if latitude > -60 else "night_infrared.tif"} <= set(
        report["files"]
    )
    pixels = np.array([0, 500, 1023, 1500, 2047])
    scan = geoloc_instrument_definitions.avhrr(6, pixels)
    times = scan.times(datetime.fromtimestamp(scenario.flight().start_s, UTC).replace(tzinfo=None))
    with warnings.catch_warnings(action="ignore"):
        points = geoloc.compute_pixels(
            scenario.flight().tle().splitlines()[1:], scan, times, nadir_convention="geodetic"
        )
        longitude, latitude, _ = (
            np.reshape(each, (6, 5)) for each in geoloc.get_lonlatalt(points, times)
        )
    assert (
        distance_km(
            swath.latitude[:, pixels], swath.longitude[:, pixels], latitude, longitude
        ).max()
        < 3
    )


def test_without_tle_or_year_the_rest_is_written_and_the_cure_is_named(cli):
    simulated_frames("noaa", 1).tofile("a.raw16")
    result = cli("a.raw16", "-o", "out")
    assert result.status == 0 and "--tle FILE and --year would add it" in result.err
    report = read_report(Path("out"))
    assert (report["start_time"], report["day_of_year"]) == ("09:42:00.000Z", 173)
    assert {"day.png", "swath.nc", "report.html", "telemetry.csv"} <= set(report["files"])


def test_a_stale_tle_warns_and_a_time_offset_moves_the_map(cli):
    assert (
        cli(
            "simulate", "a.raw16", "--downlink", "noaa", "--duration", 1, "--write-tle", "a.tle"
        ).status
        == 0
    )
    options = ["a.raw16", "--tle", "a.tle", "--products", "swath", "--overwrite", "-o"]
    assert "days from the pass" in cli(*options, "out", "--year", 2023).err
    cli(*options, "plain", "--year", 2024)
    cli(*options, "later", "--year", 2024, "--time-offset", 1.5)
    plain, later = (
        xarray.load_dataset(f"{name}/swath.nc").isel(line=0, pixel=1024)
        for name in ("plain", "later")
    )
    assert distance_km(
        plain.latitude, plain.longitude, later.latitude, later.longitude
    ) == pytest.approx(9.9, abs=0.3)


def test_new_year_and_a_switch_to_channel_3a_on_a_noisy_link():
    frames = simulated_frames("noaa", 10, start=parse_time("2023-12-31T23:59:55"))
    frames[30:, 6] |= 1
    report, swath = decode_frames(flip_bits(frames, 0.02), date=parse_time("2024-01-01T00:10"))
    assert (report["start_time"][:19], report["end_time"][:19]) in [
        (start, "2024-01-01T00:00:04") for start in ("2023-12-31T23:59:55", "2023-12-31T23:59:54")
    ]
    assert report["missing"] == 0 and abs(int(swath.channel_3.sum()) - 30) <= 1


def test_the_off_air_beacon_is_noaa_15_with_steady_counters():
    report = receive(shared("noaa_dsb_offair.wav")).report
    tip = report["tip"]
    assert report["spacecraft"] == "NOAA-15" and tip["missing"] == 0
    assert (tip["last"]["minor_frame"] - tip["first"]["minor_frame"]) % 320 == 48


def test_beacon_time_and_gaps_from_a_frame_file():
    frames = np.delete(simulated_frames("dsb", 40), range(5), 0)
    report, _ = decode_frames(np.delete(frames, range(100, 107), 0), "all", "a.tip", year=2024)
    assert (report["spacecraft"], report["missing"], report["start_time"]) == (
        "NOAA-18",
        7,
        "2024-06-21T09:42:00.500Z",
    )
    assert report["files"] == ["frames.tip", "report.html"]


def test_filler_that_repeats_the_auxiliary_sync_makes_no_false_frame(real):
    """The signal starts, and later loses samples, just before the filler."""
    iq = on_air(real[:9], ebn0_db=15, drops=((4.01 / 6, 30),))[3000:]
    frames = receive(iq, rate_hz=2.4e6).frames
    np.testing.assert_array_equal(np.delete(frames, 3, 0), np.delete(real[1:9], 3, 0))
