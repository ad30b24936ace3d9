"""A wrong sample rate can give frames too. It must not be taken for the right one."""

from pathlib import Path

import numpy as np
import pytest

from sdr.samples import FORMATS
from seastar_sdr import receive
from tests.sdr.containers import wav
from tests.support import bit_error_rate, on_air, read_frames, received, shared, simulated_frames


@pytest.mark.parametrize(
    "downlink, word_bits, rate_hz",
    [("noaa", 10, 1.6e6), ("noaa", 10, 1.44e6), ("seastar", 10, 1.536e6), ("meteor", 8, 1.6e6)],
)
def test_a_rate_too_low_to_show_the_chips_is_found(downlink, word_bits, rate_hz):
    sent = simulated_frames(downlink, 0.7)
    iq = on_air(sent, word_bits, rate_hz=rate_hz, ebn0_db=16)
    Path("pass.cs16").write_bytes(FORMATS["cs16"].encode(iq))
    reception = receive("pass.cs16")
    assert reception.report["source"]["rate_hz"] == rate_hz
    assert bit_error_rate(reception.frames, sent, word_bits) < 1e-4


def test_a_header_with_twice_the_rate_is_overruled():
    sent = read_frames(shared("noaa18_real.hrpt"), ">u2").astype(np.uint16)[:12]
    iq = on_air(sent, rate_hz=1.6e6, ebn0_db=16)
    assert received(iq, 3.2e6) == []
    Path("pass.wav").write_bytes(wav(iq, rate_hz=3_200_000))
    reception = receive("pass.wav")
    np.testing.assert_array_equal(reception.frames, sent)
    assert "looks like 1.6 MS/s, not 3.2" in reception.report["warnings"][0]


@pytest.mark.parametrize("rate_hz", [3.5e6, 4.8e6, 7.68e6])
def test_metop_is_found_at_a_rate_that_few_radios_have(rate_hz):
    iq = on_air(simulated_frames("metop", 0.2), 8, 3.5e6, rate_hz=rate_hz, ebn0_db=9)
    Path("pass.cs16").write_bytes(FORMATS["cs16"].encode(iq))
    reception = receive("pass.cs16")
    assert reception.report["source"]["rate_hz"] == rate_hz and len(reception.frames) > 60
