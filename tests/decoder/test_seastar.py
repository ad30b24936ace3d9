from pathlib import Path

import numpy as np
import pytest

from framing.frame import pack_ten_bit, unpack_ten_bit
from seastar_sdr.decoder.geolocation.geometry import locate
from seastar_sdr.decoder.seastar import calibration, navigation, telemetry
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.simulator.spacecraft.seastar import true_geometry
from seastar_sdr.tracking import earth
from tests.support import decode_frames, distance_km, flip_bits, simulated_frames

SCENARIO = Scenario(duration_s=22)
GPS, ACS = slice(8, 170), slice(178, 466)


@pytest.fixture(scope="module")
def sent():
    return np.array(list(SCENARIO.frames()))


def with_health(frames, change):
    frames = frames.copy()
    raw = pack_ten_bit(frames[::3, 12:632])
    change(raw)
    frames[::3, 12:632] = unpack_ten_bit(raw)
    return frames


def without(frames, *packets):
    def erase(raw):
        for packet in packets:
            raw[:, packet] = 0

    return with_health(frames, erase)


def worst_miss_km(swath):
    truth = true_geometry(
        SCENARIO.flight(), swath.time.values.astype("datetime64[ms]").astype(np.int64) / 1000
    )
    return distance_km(
        swath.latitude[:, ::107],
        swath.longitude[:, ::107],
        truth.latitude[:, ::107],
        truth.longitude[:, ::107],
    ).max()


def test_the_worked_example_from_flight():
    position_km, velocity = (
        np.array([[3814.162, -2571.567, -5381.798]]),
        np.array([[-5.72088, 1.45098, -4.75340]]),
    )
    axes = navigation.instrument_axes(
        position_km, velocity, np.array([[-1.8013, -0.6085, 0.2382]]), np.array([-19.925])
    )
    found = locate(np.zeros(1), position_km, axes, navigation.LOOKS[[0, 642, 1284]])
    assert (
        distance_km(
            found.latitude[0],
            found.longitude[0],
            [-47.602, -51.864, -53.138],
            [-55.831, -34.641, -10.303],
        ).max()
        < 0.3
    )


@pytest.mark.parametrize("erased, source", [((), "gps"), ((GPS,), "acs")])
def test_a_true_attitude_gives_half_a_kilometre(sent, erased, source):
    report, swath = decode_frames(without(sent, *erased))
    assert report["geolocation"]["source"] == source and report["warnings"] == []
    assert worst_miss_km(swath) < 0.5


def test_elements_are_the_fallback(sent):
    report, swath = decode_frames(without(sent[:9], GPS, ACS), "all")
    assert "latitude" not in swath and "--tle" in report["warnings"][0]
    assert "true_colour.png" in report["files"] and "map.png" not in report["files"]
    Path("own.tle").write_text(SCENARIO.flight().tle())
    report, swath = decode_frames(without(sent[:9], GPS, ACS), tle="own.tle")
    assert report["geolocation"]["source"] == "tle"
    assert worst_miss_km(swath) < 60


@pytest.mark.parametrize(
    "byte, bit",
    [(112, 0x40), (114, 0x01), (114, 0x20), (138, 0x04), (28, 0x04), (264, 0x01), (278, 0x08)],
)
def test_a_corrupt_vector_never_moves_the_map(sent, byte, bit):
    def corrupt(raw):
        raw[[0, 20, -1], byte] ^= bit

    assert worst_miss_km(decode_frames(with_health(sent, corrupt))[1]) < 0.5


def test_gps_is_voted_whole_at_8_percent_errors(sent):
    report, swath = decode_frames(flip_bits(sent, 0.08))
    assert report["geolocation"]["source"] == "gps" and report["scrambled"] is False
    assert worst_miss_km(swath) < 60


def test_scrambled_imagery_is_reported_and_the_rest_decodes(sent):
    frames = sent[:30].copy()
    frames[:, 684:10988] = np.random.default_rng(0).integers(0, 1024, (30, 10304))
    report, swath = decode_frames(frames, "all")
    assert report["scrambled"] is True and "scrambled" in report["warnings"][0]
    assert not {"true_colour.png", "map.png", "chlorophyll.png"} & set(report["files"])
    assert worst_miss_km(swath) < 0.5 and swath.radiance.isnull().all()
    np.testing.assert_array_equal(swath.mirror_side, np.arange(30) % 2)


def test_a_very_weak_clear_signal_is_not_called_scrambled(sent):
    assert decode_frames(flip_bits(sent[:12], 0.13), "none")[0]["scrambled"] is False


def test_all_six_data_types_are_labelled_and_only_lac_is_mapped(sent):
    frames = sent[:18].copy()
    frames[:, 7] = np.repeat([0, 1, 2, 3, 4, 15], 3)
    report, swath = decode_frames(frames)
    assert list(report["data_types"].values()) == 6 * [3]
    assert swath.data_type.flag_meanings.split()[-1] == "gac"
    np.testing.assert_array_equal(swath.latitude.notnull().all("pixel"), np.arange(18) < 3)


def test_tilt_follows_the_motors_while_it_moves():
    assert telemetry.linkage_tilt_deg(
        1.44 * np.array([37, 129]), 1.44 * np.array([153, 36])
    ) == pytest.approx([19.820, -19.916], abs=0.002)
    frames = simulated_frames(duration_s=13)
    carried = np.arange(len(frames)) % 3 != 1
    frames[carried, 638] |= 0xC0
    frames[carried, 660:662] = np.linspace([37, 153], [129, 36], len(frames))[carried]
    tilt_deg = decode_frames(frames)[1].tilt.values
    assert tilt_deg[[0, -1]] == pytest.approx([19.8, -19.9], abs=0.3)
    assert (np.diff(tilt_deg) <= 0.01).all()


def test_precise_temperature_of_a_10_kilohm_thermistor_is_25_degrees():
    volts = 0.493 * 10 * 16.2 / 26.2
    assert telemetry.precise_temperature_c(volts * 50, 0.493, np.array(175.0)) == pytest.approx(
        25, abs=0.1
    )


@pytest.mark.parametrize(
    "code, weights",
    [
        (0, [1, 1, 1, 1]),
        (1, [1, 0, 1, 2]),
        (18, [1, 0, 3, 0]),
        (37, [4, 0, 0, 0]),
        (72, [0, 3, 0, 1]),
        (82, [0, 0, 4, 0]),
        (133, [0, 0, 0, 4]),
    ],
)
def test_tdi_codes_match_table_b2(code, weights):
    assert calibration.detector_weights(code) == weights


def test_radiance_has_its_knee_and_the_middle_gain_codes_are_exchanged():
    settings = np.array([[0x000] * 8, [0x200] * 8, [0x100] * 8, [88] * 8])
    response = calibration.SeawifsCalibration(settings, np.full((4, 8), 20), np.zeros(4))
    radiance = response.radiance(np.tile(np.uint16([120, 1022]), (4, 1)), 0, slice(None))
    assert radiance[0, 0] == pytest.approx(1.3842)
    # Table B-1: the cloud detector's limit, the gain ratios, and 30% more gain without that detector.
    assert radiance[0, 1] == pytest.approx(60.159, rel=0.01)
    assert radiance[0, 0] / radiance[1:, 0] == pytest.approx([1.931, 1.302, 1.3], rel=0.04)


def test_the_sun_at_a_solstice_and_at_perihelion():
    direction, _ = earth.sun(
        np.datetime64("2007-06-21T12:00").astype("datetime64[s]").astype(float)
    )
    assert earth.latitude_longitude(direction) == pytest.approx((23.44, 0.43), abs=0.03)
    assert earth.sun(1_167_854_400)[1] == pytest.approx(0.98326, abs=1e-4)
    zenith, azimuth = earth.zenith_azimuth(earth.vertical_at(0, -45), earth.vertical_at(0, 0))
    assert (zenith, azimuth) == pytest.approx((45, 90))
