from pathlib import Path

import numpy as np
import pytest
import xarray

from seastar_sdr import receive
from seastar_sdr.decoder.geolocation.basemap import is_land
from seastar_sdr.text.quantities import parse_time
from tests.support import (
    bit_error_rate,
    decode_frames,
    flip_bits,
    loss_db,
    on_air,
    received,
    shared,
    simulated_frames,
)

FRAME_S = 8192 / 665_400
# 948 bytes hold 758.4 counts, and may touch one more at each end.
COUNTS_PER_FRAME = 760


@pytest.fixture(scope="module")
def sent():
    return simulated_frames("meteor", 3.08)


def decode(frames, **options):
    return decode_frames(frames, options.pop("products", "swath"), "a.cadu", **options)


def assert_only_lost_pixels_differ(swath, whole, frames_lost):
    lost = swath.quality_flags.values & 2 > 0
    expected = whole.counts.values[:, swath.scan_index]
    np.testing.assert_array_equal(swath.counts.values[~lost], expected[~lost])
    absent = (whole.sizes["line"] - swath.sizes["line"]) * 6 * 1572
    assert 0 < lost.sum() + absent <= frames_lost * COUNTS_PER_FRAME


def test_the_reference_frames_give_the_reference_counts():
    reception = receive(shared("meteor_reference.cadu"))
    np.testing.assert_array_equal(
        reception.counts.transpose(1, 2, 0), np.load(shared("meteor_reference_counts.npy"))
    )
    assert (
        reception.report["spacecraft"].startswith("Meteor-M N2")
        and reception.report["missing"] == 0
    )


@pytest.mark.parametrize("ebn0_db, swap_iq", [(8, False), (4, True), (0, False), (0, True)])
def test_every_frame_within_half_a_decibel_and_none_from_noise(sent, ebn0_db, swap_iq):
    frames = np.tile(sent, (2 if ebn0_db == 8 else 1, 1))
    got = received(
        on_air(
            frames, 8, ebn0_db=ebn0_db, swap_iq=swap_iq, lead_s=0.61, tail_s=0.6, drift_hz_per_s=400
        )
    )
    assert len(got) == len(frames)
    assert loss_db(bit_error_rate(got, frames, 8), ebn0_db) < 0.5


@pytest.mark.parametrize("lost", [[30], [25], [37], [40, 41, 42], [53, 58], list(range(63, 104))])
def test_frames_lost_from_a_file_cost_only_their_own_pixels(sent, lost):
    assert_only_lost_pixels_differ(decode(np.delete(sent, lost, 0))[1], decode(sent)[1], len(lost))


def test_five_lost_frames_cannot_be_placed_so_their_line_is_flagged(sent):
    assert_only_lost_pixels_differ(
        decode(np.delete(sent, range(28, 33), 0))[1], decode(sent)[1], 12
    )


def test_a_fade_on_the_air_costs_only_its_own_pixels(sent):
    iq = on_air(sent, 8, ebn0_db=15, fades=((80.02 * FRAME_S, 9.96 * FRAME_S),))
    receive(iq, rate_hz=2.4e6, output="air", products="swath")
    assert_only_lost_pixels_differ(xarray.load_dataset("air/swath.nc"), decode(sent)[1], 10)


@pytest.mark.parametrize("start", ["2026-06-21T20:59:59", "2026-06-21T23:59:59"])
@pytest.mark.parametrize("error_rate", [0, 0.08])
def test_utc_across_moscows_midnight_and_its_own(start, error_rate):
    frames = flip_bits(
        simulated_frames("meteor", 6, start=parse_time(start)), error_rate, word_bits=8
    )
    report, swath = decode(frames, date=parse_time("2026-06-21T12:00"))
    expected = np.datetime64(start) + (np.arange(39) * 153_892).astype("timedelta64[us]")
    assert np.abs(swath.time.values - expected).max() < np.timedelta64(12, "ms")
    assert report["spacecraft"] == "Meteor-M N2-4"


def test_a_recording_with_a_tle_ends_in_a_map_that_fits(cli):
    assert (
        cli(
            "simulate", "a.cs8", "--downlink", "meteor", "--duration", 2, "--write-tle", "a.tle"
        ).status
        == 0
    )
    result = cli("a.cs8", "--tle", "a.tle", "-o", "out")
    assert result.status == 0 and "Warning" not in result.err
    assert all(
        Path("out", name).exists()
        for name in ("map.png", "day.tif", "night_infrared.png", "frames.cadu")
    )
    swath = xarray.load_dataset("out/swath.nc")
    assert swath.counts.shape == (6, 13, 1572)
    assert (
        swath.counts[1].values[is_land(swath.latitude.values, swath.longitude.values)] > 80
    ).mean() > 0.98
    assert (
        "--date would add it" in cli("out/frames.cadu", "--tle", "a.tle", "--products", "map").err
    )
    assert (
        "Warning"
        not in cli(
            "out/frames.cadu", "--tle", "a.tle", "--date", "2026-06-21", "--products", "map"
        ).err
    )
