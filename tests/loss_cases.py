"""The loss that the receiver must stay within. benchmarks/loss.py prints the same cases."""

import numpy as np

from sdr.samples import FORMATS
from tests.support import bit_error_rate, loss_db, on_air, random_frames, received

BASE = {"ebn0_db": 6, "carrier_hz": 31e3, "drift_hz_per_s": 400, "lead_s": 0.137, "tail_s": 0.05}

CASES = {
    "8 dB": (0.2, {"ebn0_db": 8}),
    "4 dB": (0.2, {"ebn0_db": 4}),
    "0 dB": (0.2, {"ebn0_db": 0}),
    "-2 dB": (0.2, {"ebn0_db": -2}),
    "-4 dB": (0.2, {"ebn0_db": -4}),
    "2.0 MS/s": (0.2, {"rate_hz": 2.0e6}),
    "2.048 MS/s": (0.2, {"rate_hz": 2.048e6}),
    "2.6616 MS/s": (0.2, {"rate_hz": 2.6616e6}),
    "3 MS/s": (0.2, {"rate_hz": 3e6}),
    "10 MS/s": (0.25, {"rate_hz": 10e6}),
    "carrier +230 kHz": (0.2, {"carrier_hz": 230e3, "drift_hz_per_s": 600}),
    "carrier -230 kHz": (0.2, {"carrier_hz": -230e3, "drift_hz_per_s": -600}),
    "carrier at 0 Hz": (0.2, {"carrier_hz": 0, "drift_hz_per_s": 0}),
    "DC 3.6 times the signal": (0.2, {"dc": 3.6}),
    "carrier drifting through DC": (0.2, {"carrier_hz": -400, "dc": 3.6}),
    "spur 3.5 dB over the signal, 90 kHz off": (0.2, {"spur": 1.5, "spur_hz": 121e3}),
    "I and Q exchanged": (0.2, {"swap_iq": True}),
    "50 Hz linewidth": (0.2, {"linewidth_hz": 50}),
    "8-bit samples": (0.2, {"format": "cu8"}),
    "IQ imbalance 1 dB, 5 degrees": (0.2, {"iq_gain_db": 1, "iq_phase_deg": 5}),
    "10 s of noise first": (0.2, {"lead_s": 10}),
    "index 60.5 degrees": (0.2, {"index_deg": 60.5}),
    "index 74.5 degrees": (0.2, {"index_deg": 74.5}),
    "clock +200 ppm": (0.2, {"clock_ppm": 200}),
    "clock -200 ppm": (0.2, {"clock_ppm": -200}),
}


def measure_loss_db(case, frames):
    channel = BASE | case
    sample_format = FORMATS[channel.pop("format", "cf32")]
    sent = random_frames(frames)
    iq = on_air(sent, **channel)
    sample_format.decode(np.frombuffer(sample_format.encode(iq), np.uint8), iq)
    got = received(iq, channel.get("rate_hz", 2.4e6))
    assert len(got) == len(sent)
    return loss_db(bit_error_rate(got, sent), channel["ebn0_db"])
