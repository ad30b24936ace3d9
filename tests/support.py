"""Signals, truth and yardsticks that the tests share."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from pyproj import Geod
from scipy.special import erfcinv

from framing import hrpt
from framing.frame import words_to_bits
from seastar_sdr import Receiver, receive
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.simulator.recording import Scenario

ROOT = Path(__file__).parent.parent
RECORDING = ROOT / "recordings" / "seastar.cf32"
BIT_RATE_HZ = 665_400
FRAME_S = 1 / 6
COMMAND = [sys.executable, "-m", "seastar_sdr"]


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs other people's data, ../shared/data/{name}")
    return path


def read_frames(path, dtype="<u2"):
    return np.fromfile(path, dtype).reshape(-1, hrpt.FRAME_WORDS)


def read_report(folder):
    return json.loads((folder / "report.json").read_text())


def random_frames(count, seed=0):
    """SeaStar's syncs and ID around random words."""
    frames = np.random.default_rng(seed).integers(0, 1024, (count, hrpt.FRAME_WORDS), np.uint16)
    frames[:, :6], frames[:, -100:] = hrpt.FRAME_SYNC, hrpt.AUX_SYNC
    frames[:, 6] = 147 + 128 * (np.arange(count) % 3)
    return frames


def on_air(frames, word_bits=10, bit_rate_hz=BIT_RATE_HZ, **channel):
    bits = (words_to_bits(frame, word_bits) for frame in frames)
    return np.concatenate(list(transmit(bits, bit_rate_hz, RadioChannel(**channel))))


def received(iq, rate_hz=2.4e6, downlink=None):
    receiver = Receiver(rate_hz=rate_hz, downlink=downlink)
    return receiver.process(iq) + receiver.flush()


def flip_bits(words, rate, seed=0, word_bits=10):
    flips = np.random.default_rng(seed).random((*words.shape, word_bits)) < rate
    return words ^ (flips << np.arange(word_bits)).sum(axis=-1).astype(words.dtype)


def bit_error_rate(got, sent, word_bits=10):
    return np.bitwise_count(np.asarray(got) ^ sent).mean() / word_bits


def loss_db(error_rate, ebn0_db):
    """Against BER = Q(sqrt(2 Eb/N0))."""
    return ebn0_db - 20 * np.log10(erfcinv(2 * error_rate))


def run_command(*arguments, env=None, **settings):
    """In a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**os.environ, **(env or {})},
        timeout=240,
        **settings,
    )


def simulated_frames(downlink="seastar", duration_s=2.0, **scenario):
    return np.array(list(Scenario(downlink, duration_s, **scenario).frames()))


def decode_frames(frames, products="swath", name="in.raw16", **options):
    """Through a frame file, into the folder `out`. Returns the report and the swath."""
    np.asarray(frames).tofile(name)
    shutil.rmtree("out", ignore_errors=True)
    report = receive(name, output="out", products=products, **options).report
    assert report["failure"] is None, report["warnings"]
    return report, xarray.load_dataset("out/swath.nc") if "swath.nc" in report["files"] else None


def distance_km(latitude, longitude, other_latitude, other_longitude):
    angles = (
        np.asarray(each, np.float64)
        for each in (longitude, latitude, other_longitude, other_latitude)
    )
    return Geod(ellps="WGS84").inv(*angles)[2] / 1000


def wait_until(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)
