"""A sound signal draws no finding, and what is no radio's is not blamed on the antenna."""

from pathlib import Path

import numpy as np
import pytest

from sdr.samples import FORMATS
from seastar_sdr import ReceiveError, receive
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.simulator.recording import Scenario
from tests.support import RECORDING, ROOT, on_air, shared, simulated_frames


def test_our_own_recording_has_a_steady_oscillator():
    report = receive(RECORDING).report
    assert (report["frames"], report["interference"]) == (2, [])


@pytest.mark.parametrize(
    "name, frames",
    [
        ("seastar_real_lac_2400k.cu8", 9),
        ("noaa_dsb_offair.wav", 49),
        ("contingency_reference_480k.cs16", 42),
        ("metop_reference_6M.cs8", 249),
        ("damaged/metop_flutter_3M.cs8", 261),
    ],
)
def test_sound_recordings_from_elsewhere(name, frames):
    report = receive(shared(name)).report
    assert (report["frames"], report["interference"]) == (frames, [])


@pytest.mark.parametrize(
    "downlink, duration_s, channel",
    [
        ("seastar", 0.35, RadioChannel(ebn0_db=20, lead_s=0.02)),
        ("noaa", 0.7, RadioChannel(6e6, 50, -37_725, lead_s=0.02, dc=1, seed=4)),
        ("meteor", 0.7, RadioChannel(2.048e6, 20, -12_558, -300)),
        ("dsb", 2, RadioChannel(1.024e6, 30, -1527, -15, lead_s=0.137, seed=62)),
        ("contingency", 2, RadioChannel(480e3, 30, -37_139, -258, lead_s=0.137)),
    ],
)
def test_strong_simulated_signals(downlink, duration_s, channel):
    bits = Scenario(downlink, duration_s).bits()
    iq = np.concatenate(list(transmit(bits, DOWNLINKS[downlink].bit_rate_hz, channel)))
    assert receive(iq, rate_hz=channel.rate_hz).report["interference"] == []


@pytest.mark.parametrize("downlink, flutter_hz", [("metop", 300), ("meteor", 100)])
def test_a_level_that_wanders_is_no_burst(downlink, flutter_hz):
    sent = simulated_frames(downlink, 0.6)
    iq = on_air(sent, 8, DOWNLINKS[downlink].bit_rate_hz, rate_hz=3e6, ebn0_db=20)
    level_db = 5 * np.sin(2 * np.pi * flutter_hz / 3e6 * np.arange(iq.size))
    reception = receive(iq * 10 ** (level_db / 20), rate_hz=3e6)
    np.testing.assert_array_equal(reception.frames, sent)
    assert reception.report["interference"] == []


def failure_of(contents, **options):
    Path("pass.bin").write_bytes(contents)
    with pytest.raises(ReceiveError) as failure:
        receive("pass.bin", **options)
    return str(failure.value)


@pytest.mark.parametrize("stated_hz", [2.048e6, None])
def test_metop_in_too_narrow_a_recording_is_called_that(stated_hz):
    iq = on_air(simulated_frames("metop", 0.3), 8, 3.5e6, rate_hz=2.048e6, ebn0_db=6)
    failure = failure_of(FORMATS["cu8"].encode(iq), rate_hz=stated_hz)
    assert "too narrow for MetOp" in failure and "antenna" not in failure


NOT_RADIO = {
    "compressed": lambda rng: rng.bytes(600_000),
    "text": lambda rng: (ROOT / "docs" / "design.md").read_bytes() * 40,
    "counts": lambda rng: rng.integers(0, 1024, 300_000).astype(">u2").tobytes(),
}


@pytest.mark.parametrize("kind", NOT_RADIO)
def test_other_bytes_are_not_blamed_on_the_rig(kind):
    failure = failure_of(NOT_RADIO[kind](np.random.default_rng(0)))
    assert ("is text" if kind == "text" else "does not look like a radio's samples") in failure
    assert not any(word in failure for word in ("antenna", "gain", "Interference"))


@pytest.mark.parametrize("sample_format", ["cu8", "cf32"])
@pytest.mark.parametrize("gain", [0.1, 1, 2.5])
def test_a_radios_noise_still_is(sample_format, gain):
    iq = gain * on_air([], lead_s=0.3, dc=0.2, spur=0.1, iq_gain_db=1, iq_phase_deg=5)
    contents = FORMATS[sample_format].encode(iq)
    assert "antenna" in failure_of(contents, rate_hz=2.4e6, sample_format=sample_format)


@pytest.mark.parametrize(
    "name, rate_hz",
    [
        ("rtl_noise_1090MHz_2000k.cu8", 2e6),
        ("dmr_call_48k.sigmf-data", None),
    ],
)
def test_real_recordings_of_other_things_are_a_radios(name, rate_hz):
    with pytest.raises(ReceiveError, match=r"downlink of ours|No downlink showed"):
        receive(shared(name), rate_hz=rate_hz)
