"""Bit error rate against theory, for this receiver and GNU Radio; then the loss in each test case.

python -m benchmarks.loss [docs/ber.png]
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfc

from benchmarks.measure import GNU_RADIO, run
from framing import hrpt
from framing.frame import bits_to_signs
from tests import site_cases
from tests.loss_cases import BASE, CASES, measure_loss_db
from tests.support import (
    bit_error_rate,
    loss_db,
    on_air,
    random_frames,
    read_frames,
    received,
    shared,
    simulated_frames,
)

FRAMES = 60
EBN0_DB = (-4, -2, 0, 2, 4, 6, 8)
# A frame with more wrong bits than this is not the frame that was sent. Chance gives a half.
MAX_ERROR_RATE = 0.25
# GNU Radio gives hard bits, which our deframer takes as soft bits of this log-likelihood ratio.
HARD_BIT_LLR = 16
# Samples to skip, so that GNU Radio's clock loop starts at four different phases of a bit.
STARTS = (0, 50_001, 100_002, 150_003)


def gnu_radio_frames(iq: np.ndarray) -> list[np.ndarray]:
    """The flowgraph has no frame sync, so it borrows ours."""
    with tempfile.TemporaryDirectory() as name:
        iq.tofile(Path(name) / "iq")
        run(*GNU_RADIO, Path(name) / "iq", 2.4e6, Path(name) / "bits")
        llr = HARD_BIT_LLR * bits_to_signs(np.fromfile(Path(name) / "bits", np.uint8))
    deframer = hrpt.new_deframer()
    return [frame.words for frame in deframer.process(llr) + deframer.flush()]


def score(got: list[np.ndarray], sent: np.ndarray) -> tuple[int, float]:
    """How many frames can be recognised, and the error rate within those."""
    rates = [min(bit_error_rate(frame, each) for each in sent) for frame in got]
    usable = [rate for rate in rates if rate < MAX_ERROR_RATE]
    return len(usable), float(np.mean(usable)) if usable else np.nan


def best_start(iq: np.ndarray, sent: np.ndarray) -> list[np.ndarray]:
    """Its clock loop can settle half a bit out, so it gets the best of four starts."""
    attempts = [gnu_radio_frames(iq[skip:]) for skip in STARTS]
    return min(attempts, key=lambda got: np.nan_to_num(score(got, sent)[1], nan=1))


def print_site_losses() -> None:
    """On real NOAA frames where they are present, and on simulated Meteor-M ones."""
    columns = {"Meteor-M": (simulated_frames("meteor", 3), 8)}
    with suppress(pytest.skip.Exception):
        noaa = read_frames(shared("noaa18_real.hrpt"), ">u2").astype(np.uint16)[:18]
        columns["NOAA-18"] = (noaa, 10)
        print(f"{'noise of a real dongle':<42} NOAA-18 {site_cases.dongle_loss_db(noaa):.2f} dB")
    for name, (allowed_db, _, case) in site_cases.CASES.items():
        losses = (
            f"{label} {site_cases.measure_loss_db(case, *sent):5.2f} dB"
            for label, sent in columns.items()
        )
        print(f"{name:<42}", *losses, f"(allowed {allowed_db})", flush=True)


def measure_error_rates() -> dict[str, list[float]]:
    """For each receiver, the bit error rate at each of EBN0_DB."""
    sent = random_frames(FRAMES)
    rates: dict[str, list[float]] = {"seastar-sdr": [], "GNU Radio": []}
    for ebn0_db in EBN0_DB:
        iq = on_air(sent, **BASE | {"ebn0_db": ebn0_db})
        for name, got in (("seastar-sdr", received(iq)), ("GNU Radio", best_start(iq, sent))):
            frames, rate = score(got, sent)
            rates[name].append(rate)
            print(
                f"{ebn0_db:3} dB {name:<12} {frames} of {FRAMES} frames, loss {loss_db(rate, ebn0_db):.2f} dB"
            )
    return rates


def plot(rates: dict[str, list[float]], path: str) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    fine_db = np.linspace(-4.5, 8.5, 100)
    axes.semilogy(fine_db, erfc(10 ** (fine_db / 20)) / 2, "k", linewidth=1, label="limit")
    for (name, values), marker in zip(rates.items(), "ox", strict=True):
        axes.semilogy(EBN0_DB, values, marker, label=name)
    axes.set(xlabel="Eb/N0 (dB)", ylabel="Bit error rate", title="Simulated HRPT at 2.4 MS/s")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def print_fault_losses() -> None:
    for name, (allowed_db, case) in CASES.items():
        print(
            f"{name:<42} {measure_loss_db(case, FRAMES):.2f} dB (allowed {allowed_db})", flush=True
        )


if __name__ == "__main__":
    plot(measure_error_rates(), sys.argv[1] if len(sys.argv) > 1 else "ber.png")
    print_fault_losses()
    print_site_losses()
