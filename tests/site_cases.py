"""What a real site does to a signal, and the loss allowed. benchmarks/loss.py prints the same."""

import numpy as np

from seastar_sdr.simulator.radio.disturbances import (
    Bursts,
    Echo,
    Hum,
    IfFilter,
    Neighbour,
    Pulses,
    Retuning,
    Tone,
)
from tests.support import bit_error_rate, loss_db, on_air, received, shared

BASE = {"ebn0_db": 8, "carrier_hz": 31e3, "drift_hz_per_s": 400, "lead_s": 0.137, "tail_s": 0.05}
PHONE = Bursts(10, 180e3, 1e-3, 0.2)
WHOLE_BAND = Bursts(20, 3e6, 577e-6, 1 / 8)
COMB = tuple(Tone(-12, hz) for hz in np.random.default_rng(3).uniform(-1e6, 1e6, 16))


def site(*disturbances, **channel):
    return {"disturbances": disturbances, **channel}


# The loss allowed in dB, what the report should call it, and the channel.
CASES = {
    "linewidth 500 Hz": (0.3, "oscillator", site(linewidth_hz=500)),
    "hum of 2 kHz at 100 Hz": (0.3, "oscillator", site(Hum(2e3, 100))),
    "retuning by 5 kHz each second": (0.3, None, site(Retuning(5e3, 1))),
    "radar: 2 µs, 1 kHz, +30 dB": (1.15, "pulses", site(Pulses(30, 2e-6, 1e3))),
    "phone: 180 kHz, +10 dB, 20%": (1.1, "bursts", site(PHONE)),
    "phone: 540 kHz, +15 dB, 10%": (1.35, "bursts", site(Bursts(15, 540e3, 1e-3, 0.1))),
    "neighbour: 200 kHz, +6 dB, at +900 kHz": (0.6, "neighbour", site(Neighbour(6, 200e3, 900e3))),
    "spur of 0 dB, wandering ±3 kHz": (0.3, "spurs", site(Tone(0, 350e3, 3e3, 50))),
    "16 spurs of −12 dB": (0.3, "spurs", site(*COMB)),
    "echo: −6 dB, in quadrature, 0.3 µs": (-0.1, "echo", site(Echo(-6, 90, 0.3e-6))),
    "echo: −6 dB, inverted, 0.8 µs": (-2.0, "echo", site(Echo(-6, 180, 0.8e-6))),
    "echo: −10 dB, 2 µs": (-0.1, "echo", site(Echo(-10, 0, 2e-6))),
    "2 MS/s behind a 1.536 MHz filter": (0.4, "echo", site(IfFilter(1.536e6), rate_hz=2e6)),
    "1.536 MS/s": (0.3, "echo", site(rate_hz=1.536e6)),
}


def measure_loss_db(case, sent, word_bits=10):
    channel = BASE | case
    got = received(on_air(sent, word_bits, **channel), channel.get("rate_hz", 2.4e6))
    assert len(got) == len(sent)
    return loss_db(bit_error_rate(got, sent, word_bits), channel["ebn0_db"])


def dongle_loss_db(sent):
    """With a real RTL-SDR's noise, looped, of the same median power as the usual noise."""
    noise = np.fromfile(shared("rtl_noise_1090MHz_2000k.cu8"), np.uint8).astype(np.float32)
    noise = noise.view(np.complex64) - noise.view(np.complex64).mean()
    usual, signal = on_air(sent, **BASE), on_air(sent, **BASE | {"ebn0_db": 100})
    signal *= np.vdot(signal, usual) / np.vdot(signal, signal)
    noise *= np.median(np.abs(usual - signal)) / np.median(np.abs(noise))
    got = received(signal + np.resize(noise, signal.size))
    assert len(got) == len(sent)
    return loss_db(bit_error_rate(got, sent), BASE["ebn0_db"])
