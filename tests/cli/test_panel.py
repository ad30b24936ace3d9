import numpy as np
import pytest
from rich.console import Console

from demod.block import Block
from demod.results import SignalEstimate
from sdr.source import SourceInfo
from seastar_sdr.cli.display.panel import Dashboard
from seastar_sdr.reception.observer import Status


def draw(ebn0=None, in_sync=False, clipped=0.0, **rest):
    samples = np.random.default_rng(0).normal(size=40_000).view(np.complex128)
    signal = ebn0 and SignalEstimate(665_400, -12_345, ebn0, in_sync)
    status = Status(
        65, Block(samples, 0, 0, 20_000, 0.04), signal, in_sync, 7, 0.0123, clipped, 4096, 1, **rest
    )
    console = Console(width=80, record=True)
    console.print(Dashboard(SourceInfo("[bold]radio\x1b[2J", 2.4e6, "cu8", 1.7e9)).draw(status, 80))
    return console.export_text()


def test_the_panel_fits_80_by_24_and_shows_the_numbers():
    text = draw(10, in_sync=True)
    assert len(text.splitlines()) <= 22 and max(map(len, text.splitlines())) == 80
    for words in (
        "LOCKED",
        "10.0 dB",
        "-12.3 kHz",
        "Frames 7",
        "1.23%",
        "4,096 (1 overflow)",
        "1:05",
        "[bold]radio?[2J",
    ):
        assert words in text


def test_the_bar_moves_before_frames_lock():
    lengths = [draw(ebn0).splitlines()[3].count("█") for ebn0 in (None, 0.08, 0.12)]
    assert lengths[0] == 0 < lengths[1] < lengths[2]


@pytest.mark.parametrize(
    "state, words",
    [
        ({"clipped": 0.05}, "lower --gain"),
        ({"is_starved": True}, "raise the gain"),
        ({"interference": "Interference: spurs"}, "spurs"),
    ],
)
def test_advice_on_the_adc(state, words):
    assert words in draw(**state) and words not in draw()
