from pathlib import Path

import numpy as np
import pytest

from sdr.samples import FORMATS
from seastar_sdr import receive
from tests.sdr.containers import wav
from tests.support import on_air, random_frames, shared, simulated_frames

QUICK = ["-o", "out", "--products", "none"]


@pytest.fixture(scope="module")
def sent():
    return simulated_frames(duration_s=0.7)


@pytest.mark.parametrize(
    "rate_hz, faults",
    [
        (2.048e6, {"ebn0_db": 2}),
        (2.345e6, {"carrier_hz": 230e3, "clock_ppm": 50}),
        (2.56e6, {"spur": 1.5, "dc": 3.6}),
        (2.6616e6, {"carrier_hz": 0}),
        (3e6, {"clock_ppm": -200}),
        (6e6, {"carrier_hz": -1.5e6}),
        (10e6, {"carrier_hz": 3e6, "ebn0_db": 5}),
    ],
)
def test_type_and_rate_are_found_and_said(cli, sent, rate_hz, faults):
    Path("pass.bin").write_bytes(FORMATS["cs16"].encode(on_air(sent, rate_hz=rate_hz, **faults)))
    result = cli("pass.bin", *QUICK)
    assert "they are cs16" in result.err and f"rate is {rate_hz / 1e6:g} MS/s" in result.err
    assert ": 4 frames" in result.err


def test_the_rate_is_found_after_minutes_of_noise(sent):
    second = FORMATS["cu8"].encode(on_air([], rate_hz=2.56e6, lead_s=1, spur=1))
    with Path("pass.cu8").open("wb") as file:
        file.writelines(130 * [second])
        file.write(FORMATS["cu8"].encode(on_air(sent, rate_hz=2.56e6, spur=1)))
    reception = receive("pass.cu8")
    assert reception.report["source"]["rate_hz"] == 2.56e6 and len(reception.frames) == 4
    Path("pass.cu8").unlink()


def test_the_off_air_beacon_without_its_header():
    Path("beacon").write_bytes(shared("noaa_dsb_offair.wav").read_bytes()[44:])
    reception = receive("beacon")
    assert reception.report["source"]["rate_hz"] == 50e3 and len(reception.frames) == 49


@pytest.mark.parametrize(
    "options, words",
    [
        (["--rate", "2.4e6"], "looks like 2.56 MS/s, not 2.4"),
        (["--rate", "2.56e6", "--format", "cf32"], "cs16, not cf32. Give --format cs16"),
    ],
)
def test_a_wrong_option_is_obeyed_but_the_right_one_is_named(cli, sent, options, words):
    Path("pass.cs16").write_bytes(FORMATS["cs16"].encode(on_air(sent, rate_hz=2.56e6)))
    result = cli("pass.cs16", *options, *QUICK)
    assert result.status == 1 and words in result.err


def noise():
    return on_air([], lead_s=0.6, dc=1, spur=1)


def qpsk():
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(0, 4, 120_000))
    return (noise() + 0.2 * np.repeat(symbols, 12)).astype(np.complex64)


CAUSES = {
    "only noise": lambda: wav(noise()),
    "a signal, but not a downlink of ours": lambda: wav(qpsk()),
    "mono audio": lambda: wav(noise(), channels=1),
    "mono or demodulated audio": lambda: wav(np.complex64(1 + 1j) * noise().real, rate_hz=48_000),
    "too narrow for HRPT": lambda: wav(on_air(random_frames(2))[::4].copy(), rate_hz=600_000),
    "clipped": lambda: wav(20 * noise()),
    "all zero": lambda: wav(0 * noise()),
    "is empty": bytes,
    "outside the": lambda: wav(noise(), rate_hz=4_000_000_000),
    "could not be found": lambda: noise().tobytes(),
}


@pytest.mark.parametrize("words", CAUSES)
def test_the_likely_cause_is_named(cli, words):
    Path("pass").write_bytes(CAUSES[words]())
    result = cli("pass", *QUICK)
    assert result.status == 1 and words in result.err
    if words not in ("only noise", "could not be found", "too narrow for HRPT"):
        assert "antenna" not in result.err
