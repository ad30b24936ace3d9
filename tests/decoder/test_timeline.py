import numpy as np
import pytest

from seastar_sdr.decoder.seastar.layout import TIME_CODE
from seastar_sdr.decoder.timing.timeline import build_timeline
from tests.support import flip_bits

MIDNIGHT_MS = 1_168_041_600_000


def timeline_of(scans, error_rate=0.0, sample_clock=False, damage=None):
    scans = np.asarray(scans)
    true_ms = MIDNIGHT_MS - 20_000 + np.rint(scans * 1000.02 / 6).astype(np.int64)
    codes = flip_bits(TIME_CODE.encode(true_ms), error_rate, word_bits=40)
    for line, bits in (damage or {}).items():
        codes[line] ^= bits
    arrivals_s = scans / 6 if sample_clock else np.full(scans.size, np.nan)
    return build_timeline(codes, arrivals_s, np.full(scans.size, error_rate), TIME_CODE), true_ms


GAPPY = np.r_[0:100, 101:180, 187:300, 900:1100]


@pytest.mark.parametrize("sample_clock", [True, False])
@pytest.mark.parametrize("error_rate", [0, 0.01, 0.08])
def test_lines_keep_their_place_across_midnight_and_gaps(error_rate, sample_clock):
    timeline, true_ms = timeline_of(GAPPY, error_rate, sample_clock)
    np.testing.assert_array_equal(timeline.scan_index, GAPPY)
    assert np.abs(timeline.time_s * 1000 - true_ms).max() <= 8


@pytest.mark.parametrize("line", [0, 10, 19])
@pytest.mark.parametrize("bits", [1 << 9, 1 << 20, 1 << 27, 1 << 39, 0x5A5A5A5A5A])
def test_one_damaged_code_among_clean_ones_is_outvoted(line, bits):
    timeline, true_ms = timeline_of(range(20), damage={line: bits})
    assert np.abs(timeline.time_s * 1000 - true_ms).max() <= 2
    assert np.flatnonzero(timeline.corrected).tolist() == [line]


def test_one_frame_or_two_a_day_apart_are_believed():
    assert timeline_of([0])[0].text(0) == "2007-01-05T23:59:40.000Z"
    timeline, true_ms = timeline_of([0, 518_400])
    np.testing.assert_allclose(timeline.time_s * 1000, true_ms, rtol=0, atol=0.01)


def test_time_that_runs_back_still_moves_the_lines_on():
    timeline, _ = timeline_of([*range(30), *range(30)])
    np.testing.assert_array_equal(timeline.scan_index, np.arange(60))
    assert not timeline.corrected.any()
