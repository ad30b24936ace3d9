"""A leap in the time codes is mended only on evidence that the clock stepped."""

from array import array

import numpy as np
import pytest

from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.noaa import downlink as noaa
from seastar_sdr.decoder.passes import find_passes
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.reception_log import ReceptionLog, RecordedClock
from seastar_sdr.simulator.recording import Scenario
from tests.decoder.timed_frames import START, restamped, stored

SCENARIO = Scenario("noaa", 30, start=START)
FLIGHT = SCENARIO.flight()


@pytest.fixture(scope="module")
def sent():
    return np.array(list(SCENARIO.frames()))


def timed(frames, is_recording=True, reception_log=None):
    """Each line's time from the start, in lines; and the warnings."""
    arrivals_s = np.arange(len(frames)) / 6 if is_recording else None
    context = DecoderContext(
        year=2024,
        recorded=RecordedClock(START) if is_recording else None,
        reception_log=reception_log,
    )
    with stored(frames, arrivals_s) as store:
        (found,) = find_passes([store], [DOWNLINKS["noaa"]], context)
    lines = np.rint(6 * (found.summary.timeline.time_s - FLIGHT.start_s))
    return lines.astype(int).tolist(), found.summary.warnings


@pytest.mark.parametrize("is_recording", [True, False])
@pytest.mark.parametrize("first, lost", [(6, 90), (40, 63), (50, 90), (30, 140)])
def test_a_stall_keeps_the_spacecrafts_times(sent, first, lost, is_recording):
    kept = np.delete(np.arange(len(sent)), np.s_[first : first + lost])
    assert timed(sent[kept], is_recording) == (kept.tolist(), [])


@pytest.mark.parametrize("is_recording", [True, False])
@pytest.mark.parametrize("torn_word", [300, 3000, 6000])
def test_a_line_torn_by_a_stall_is_no_evidence_of_a_step(sent, torn_word, is_recording):
    kept = np.r_[:40, 130:160]
    frames = sent[kept]
    frames[39, torn_word:] = sent[129, torn_word:]
    assert timed(frames, is_recording)[0] == kept.tolist()


@pytest.mark.parametrize("is_recording", [True, False])
@pytest.mark.parametrize("again", [4, 30])
def test_repeated_lines_move_no_time(sent, again, is_recording):
    kept = np.r_[:50, 50 - again : 80]
    assert timed(sent[kept], is_recording)[0] == list(range(80))


@pytest.mark.parametrize("is_recording", [True, False])
@pytest.mark.parametrize("step_s", [-30, -1, 15])
def test_a_step_under_an_unbroken_picture_is_mended(sent, step_s, is_recording):
    frames = restamped(sent[:80], FLIGHT, step_s * (np.arange(80) >= 50))
    lines, warnings = timed(frames, is_recording)
    assert lines == list(range(80)) and f"clock steps by {step_s:+.1f} s" in warnings[0]


@pytest.mark.parametrize(
    "slope_hz_per_s, has_stalled, is_mended",
    [(-300, False, True), (-300, True, False), (0, False, False)],
)
def test_over_a_blank_picture_the_carrier_decides(sent, slope_hz_per_s, has_stalled, is_mended):
    is_later = np.arange(60) >= 30
    frames = restamped(sent[:60], FLIGHT, 15 * is_later)
    frames[:, noaa.EARTH] = np.tile(sent[0, noaa.EARTH][:5], 2048)
    block_s = np.arange(0.125, 10, 0.25)
    carrier_hz = slope_hz_per_s * (block_s + 15 * has_stalled * (block_s > 5))
    log = array("d", np.stack([block_s, carrier_hz, np.ones(block_s.size)], -1).ravel())
    lines, _ = timed(frames, reception_log=ReceptionLog("", None, None, signal_log=log))
    assert lines[-1] == (59 if is_mended else 149)


def test_a_picture_that_is_the_same_all_along_is_no_evidence(sent):
    frames = sent.copy()
    frames[:, noaa.EARTH] = np.tile(sent[:30, noaa.EARTH], (6, 1))
    kept = np.r_[:60, 150:180]
    assert timed(frames[kept])[0] == kept.tolist()
