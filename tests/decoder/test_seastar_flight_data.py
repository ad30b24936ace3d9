"""Real SeaWiFS scans, against NASA's own results for them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import seastar_sdr
from framing.frame import pack_ten_bit
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.geometry import locate
from seastar_sdr.decoder.seastar import navigation
from tests.support import decode_frames, distance_km, flip_bits, read_frames, shared

PIXELS = [0, 642, 1284]


def flight(name):
    nasa = json.loads(shared(f"seastar_real_{name}.json").read_text())
    return read_frames(shared(f"seastar_real_{name}.raw16")), nasa


def misses_km(latitude, longitude, nasa):
    truth = np.array(nasa["lat_lon_of_pixels_1_643_1285"])
    return distance_km(latitude[:, PIXELS], longitude[:, PIXELS], truth[..., 0], truth[..., 1]).max(
        axis=0
    )


@pytest.mark.parametrize(
    "name, centre_km, edge_km, attitude", [("lac", 6, 60, "broadcast"), ("mlac", 16, 75, "zero")]
)
def test_counts_positions_and_telemetry(name, centre_km, edge_km, attitude):
    frames, nasa = flight(name)
    report, swath = decode_frames(frames, "swath,telemetry")
    np.testing.assert_array_equal(
        swath.counts.values.transpose(1, 2, 0).reshape(50, -1), frames[:, 700:10980]
    )
    assert (
        misses_km(swath.latitude.values, swath.longitude.values, nasa)
        < [edge_km, centre_km, edge_km]
    ).all()
    assert (report["geolocation"]["source"], report["geolocation"]["attitude"]) == ("gps", attitude)
    assert report["scrambled"] is False and report["telemetry_out_of_range"] == []
    np.testing.assert_allclose(swath.tilt, nasa["tilt_deg"], atol=1e-3)
    lag_ms = (swath.imagery_time - swath.time) / np.timedelta64(1, "ms")
    assert 53.9 < lag_ms.min() <= lag_ms.max() < 56.1
    np.testing.assert_array_equal(
        np.diff(swath.mirror_side) != 0, np.diff(swath.scan_index) % 2 == 1
    )
    with Path("out/telemetry.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["minor_frame"] != "2"]
    for row in rows:
        assert float(row["logic_5v_V"]) == pytest.approx(5, abs=0.3)
        assert float(row["analog_minus_15v_V"]) == pytest.approx(-15, abs=0.6)
        assert float(row["band_1_2_focal_plane_temperature_precise_degC"]) == pytest.approx(
            17, abs=3
        )


@pytest.mark.parametrize("name", ["lac", "mlac"])
def test_with_nasas_attitude_positions_are_nasas(name):
    frames, nasa = flight(name)
    report = seastar_sdr.receive(shared(f"seastar_real_{name}.raw16")).report
    time_s = (
        np.array([time[:-1] for time in report["times"]], "datetime64[ms]").astype(np.int64) / 1000
    )
    first = np.array(report["minor_frames"]) == 1
    health = navigation.Health(
        pack_ten_bit(frames[first, 12:632]), time_s[first], np.zeros(first.sum())
    )
    found = navigation.navigate(health, time_s, DecoderContext(), [])
    attitude_deg = np.array(nasa["nasa_yaw_pitch_roll_deg"])
    axes = navigation.instrument_axes(
        found.position_km, found.velocity, attitude_deg, np.full(50, nasa["tilt_deg"])
    )
    geometry = locate(time_s, found.position_km, axes, navigation.LOOKS)
    assert misses_km(geometry.latitude, geometry.longitude, nasa).max() < 0.6


def test_a_bit_error_rate_of_8_percent_moves_nothing():
    frames, _ = flight("mlac")
    _, clean = decode_frames(frames)
    report, noisy = decode_frames(flip_bits(frames, 0.08))
    assert report["scrambled"] is False
    # A frame file has no sample clock, so a line beside a gap can fall on its wrong side.
    assert np.count_nonzero(noisy.scan_index != clean.scan_index) <= 1
    for name in ("mirror_side", "gain", "tdi_code", "data_type", "tilt"):
        np.testing.assert_array_equal(noisy[name], clean[name], name)


def test_level_0_equals_nasas_and_reads_back():
    frames, _ = flight("mlac")
    report, _ = decode_frames(frames, "level0")
    assert report["files"][1] == "S2007005142752.L0_HSDR"
    paths = Path("out", report["files"][1]), shared("seastar_real_mlac.L0")
    ours, nasas = (np.fromfile(path, np.uint8, offset=512).reshape(50, 21_504) for path in paths)
    np.testing.assert_array_equal(ours[:, 3:], nasas[:, 3:])
    for path in paths:
        np.testing.assert_array_equal(seastar_sdr.receive(path).frames, frames)


def test_chlorophyll_of_the_south_atlantic_is_believable():
    _, swath = decode_frames(flight("mlac")[0])
    assert 0.1 < np.nanmedian(swath.chlorophyll) < 1
    assert np.isnan(swath.chlorophyll.values[swath.reflectance[7] > 0.2]).all()
