"""Blind estimation of a recording's sample rate, by cyclostationary analysis and trial decoding.

A downlink's symbol rate R is known. Its signal's power |x|² has a spectral line at R (for
Manchester coding, at the chip rate), which gives the samples per symbol N, and so

    sample rate = N × R.

Other signals have such lines too, and a line does not say which downlink it is of. So, unlike the
textbook estimator, this one takes each line only as a hypothesis, and tests it by running the
receive chain at that rate. A frame with n known bits, a share p of them wrong, is evidence of

    n (1 − H(p)) bits,

where H is the binary entropy. That is the log-likelihood ratio against random bits. The rate with
the most evidence wins.

In: a recording whose sample type is known. Out: its sample rate in Hz, or None.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from demod.block import IQ, Block
from demod.conditioning import Conditioner
from demod.pm.bit_period import WINDOW_SAMPLES, find_bit_periods
from demod.psk.symbol_rate import find_symbol_rates
from demod.psk.symbol_timing import find_centre, find_clock
from demod.results import CarrierWindow
from framing.ccsds.interleaver import Deinterleaver
from framing.frame import Frame
from sdr.recordings.recording import Recording
from sdr.source import MAX_RATE_HZ, MIN_RATE_HZ
from seastar_sdr.chain.chain import Arrival, Chain
from seastar_sdr.chain.framings import Framing
from seastar_sdr.inputs.probing import probe_offsets, read_iq

# Limits below that come with no derivation were tuned on simulation.

# Less than a frame at 2 MS/s, so that no whole frame can fall between two probes.
_PROBE_STEP_SAMPLES = 1 << 18
# Larger values are not samples, and their powers would overflow.
_LARGEST_SAMPLE = 1e12
# Two windows whose coarse spectra agree this well in every bin hold the same thing.
_SAME_SPECTRUM_DB = 0.9
_COARSE_SPECTRUM_BINS = 32
# The search gives up after so many windows. One with no bit period in it costs less to try.
_MAX_WINDOWS = 12
_MAX_WINDOWS_WITHOUT_PERIODS = 48

_PERIODS_TRIED = 3
# With fewer samples a bit, a radio's filter hides the line at the chip rate. The one at the bit
# rate remains, and looks like bits twice as long.
_HIDDEN_PERIOD_SAMPLES = 2.8
# A signal with no carrier is first tried at the rates that radios usually have, which finds it
# even when it is weak, or filtered to a sliver of its band edges.
_USUAL_RATES_HZ = (2.4e6, 2.5e6, 2.56e6, 2.8e6, 2.88e6, 3e6, 3.2e6, 4e6, 5e6, 6e6, 8e6, 10e6)
# The start of a window is enough to show a symbol clock, and there are many rates to try.
_CLOCK_TEST_SAMPLES = 50_000
_MAX_FOUND_RATE_HZ = MAX_RATE_HZ / 3

# Bit clocks, and our measure of them, are good to this fraction.
_CLOCK_TOLERANCE = 260e-6
# Rates in use that rounding to few digits would miss: four samples an HRPT bit, and powers of two.
_UNROUND_RATES_HZ = (2.6616e6, 2.048e6, 1.024e6)
_MOST_RATE_DIGITS = 6

# A trial decodes this long on each side of a window. Slow downlinks take longer to give frames.
_TRIAL_REACH_S = 0.4
_SLOW_TRIAL_REACH_S = 1.0
_SLOW_BIT_RATE_HZ = 100e3
# Read in pieces, so that a trial that is conclusive early reads no more.
_TRIAL_PIECE_SAMPLES = 1 << 20

# A packet has no sync, but a 16-bit checksum that thousands of false ones get to try.
_CHECKSUM_EVIDENCE_BITS = 8.0
# A frame is sound if no more than this share of its known bits is wrong.
_SOUND_ERROR_RATE = 0.1
# So many sound frames, with so much evidence between them, end the search.
_CONCLUSIVE_FRAMES = 2
_CONCLUSIVE_EVIDENCE_BITS = 100.0

# Keeps silence from dividing by zero, or taking its logarithm.
_TINY = 1e-30


class _Hypothesis(NamedTuple):
    rate_hz: float
    framings: list[Framing]
    """Those that the signal could have, if that is the sample rate."""
    is_interleaved: bool = False
    """If so, no frame can come within a trial, and the interleaver's markers are the evidence."""


def _coarse_spectrum_db(window: IQ) -> NDArray[np.float64]:
    """An averaged periodogram (Bartlett's method) of the window's first half."""
    segments = window[: window.size // 2].reshape(-1, _COARSE_SPECTRUM_BINS)
    power = np.abs(np.fft.fft(segments)) ** 2
    return 10 * np.log10(power.mean(axis=0, dtype=np.float64) + _TINY)


def _distinct_windows(recording: Recording, start_s: float) -> Iterator[tuple[int, IQ]]:
    """Stretches that differ from each other, each with the number of its first sample."""
    assert recording.sample_format is not None
    sample_bytes = recording.sample_format.sample_bytes
    first_byte = round(start_s * (recording.rate_hz or 0)) * sample_bytes
    seen_db: list[NDArray[np.float64]] = []
    for offset in probe_offsets(recording, first_byte, _PROBE_STEP_SAMPLES * sample_bytes):
        first_sample = offset // sample_bytes
        window = read_iq(recording, first_sample, WINDOW_SAMPLES)
        is_sane = np.abs(window) < _LARGEST_SAMPLE  # False for NaN too.
        window[~is_sane] = 0
        if window.size < WINDOW_SAMPLES // 4 or not window.any():
            continue
        window = np.pad(window, (0, WINDOW_SAMPLES - window.size))
        # Minutes of the same noise need to be tried only once.
        spectrum_db = _coarse_spectrum_db(window)
        if all(np.abs(spectrum_db - other).max() >= _SAME_SPECTRUM_DB for other in seen_db):
            seen_db.append(spectrum_db)
            yield first_sample, window


def _round_rate(rate_hz: float) -> float:
    """The simplest figure that the measurement allows."""
    candidates_hz = list(_UNROUND_RATES_HZ)
    for digits in range(1, _MOST_RATE_DIGITS + 1):
        candidates_hz.append(float(f"{rate_hz:.{digits}g}"))
    return next(each for each in candidates_hz if abs(each / rate_hz - 1) < _CLOCK_TOLERANCE)


def _likely_bit_periods(window: IQ) -> list[float]:
    """Samples a bit, likeliest first."""
    periods = []
    for period in find_bit_periods(window)[:_PERIODS_TRIED]:
        if period / 2 < _HIDDEN_PERIOD_SAMPLES:
            periods.append(period / 2)
        periods.append(period)
    return periods


def _residual_carrier_hypotheses(
    bit_periods: Sequence[float], framings: Sequence[Framing]
) -> Iterator[_Hypothesis]:
    """Each measured bit period, taken for that of each Manchester-coded downlink in turn."""
    bit_rates_hz = {framing.bit_rate_hz for framing in framings if not framing.keyings}
    for period, bit_rate_hz in product(bit_periods, sorted(bit_rates_hz, reverse=True)):
        rate_hz = _round_rate(period * bit_rate_hz)
        matching = [framing for framing in framings if framing.bit_rate_hz == bit_rate_hz]
        if max(MIN_RATE_HZ, matching[0].min_sample_rate_hz) <= rate_hz <= _MAX_FOUND_RATE_HZ:
            yield _Hypothesis(rate_hz, matching)


def _square_law_rates_hz(window: IQ, symbol_rate_hz: float) -> list[float]:
    """The two sample rates that would put the strongest line of |x|² at the symbol rate.

    There are two because, at under two samples a symbol, the line is aliased.
    """
    power = np.abs(window).astype(np.float64) ** 2
    strengths = np.abs(np.fft.rfft(power))
    lowest_bin = math.ceil(window.size * symbol_rate_hz / _MAX_FOUND_RATE_HZ)
    line_bin = lowest_bin + int(strengths[lowest_bin:].argmax())
    cycles_per_sample = line_bin / window.size
    aliases = cycles_per_sample, 1 - cycles_per_sample
    return [_round_rate(symbol_rate_hz / each) for each in aliases]


def _shows_symbol_clock(window: IQ, samples_per_symbol: float) -> bool:
    samples = window[:_CLOCK_TEST_SAMPLES]
    samples = samples / (np.abs(samples).max() + np.float32(_TINY))
    centre = find_centre(samples, samples_per_symbol)
    return find_clock(samples, samples_per_symbol, centre) is not None


def _suppressed_carrier_hypotheses(
    window: IQ, framings: Sequence[Framing]
) -> Iterator[_Hypothesis]:
    """The usual and the measured rates at which the window shows a wide PSK downlink's clock."""
    for framing in framings:
        if not framing.is_wide_psk:
            continue
        symbol_rate_hz = framing.keyings[0].symbol_rate_hz
        measured_hz = _square_law_rates_hz(window, symbol_rate_hz)
        for rate_hz in dict.fromkeys([*_USUAL_RATES_HZ, *measured_hz]):
            if rate_hz < framing.min_sample_rate_hz:
                continue
            if _shows_symbol_clock(window, rate_hz / symbol_rate_hz):
                yield _Hypothesis(rate_hz, [framing])


def _narrow_hypotheses(window: IQ, framings: Sequence[Framing]) -> Iterator[_Hypothesis]:
    """Each measured symbol rate, taken for that of each narrow keying that it could be."""
    keyings = [
        (framing, each) for framing in framings for each in framing.keyings if each.is_narrow
    ]
    for measured, (framing, keying) in product(
        find_symbol_rates(window) if keyings else [], keyings
    ):
        rate_hz = _round_rate(keying.symbol_rate_hz / measured.cycles_per_sample)
        if measured.is_offset == keying.is_offset and rate_hz >= framing.min_sample_rate_hz:
            yield _Hypothesis(rate_hz, [framing], keying.is_interleaved)


def _hypotheses(
    window: IQ, bit_periods: Sequence[float], framings: Sequence[Framing]
) -> Iterator[_Hypothesis]:
    yield from _residual_carrier_hypotheses(bit_periods, framings)
    yield from _suppressed_carrier_hypotheses(window, framings)
    yield from _narrow_hypotheses(window, framings)


def _trial_blocks(
    recording: Recording, hypothesis: _Hypothesis, near_sample: int
) -> Iterator[Block]:
    conditioner = Conditioner(sample_rate_hz=hypothesis.rate_hz)
    is_fast = hypothesis.framings[0].bit_rate_hz > _SLOW_BIT_RATE_HZ
    reach_s = _TRIAL_REACH_S if is_fast else _SLOW_TRIAL_REACH_S
    reach_samples = round(reach_s * hypothesis.rate_hz)
    first = max(near_sample - reach_samples, 0)
    stop = first + 2 * max(reach_samples, WINDOW_SAMPLES)
    for piece_start in range(first, stop, _TRIAL_PIECE_SAMPLES):
        iq = read_iq(recording, piece_start, min(_TRIAL_PIECE_SAMPLES, stop - piece_start))
        yield from conditioner.process(iq)
    yield from conditioner.flush()


def _trial_decode(blocks: Iterator[Block], hypothesis: _Hypothesis) -> Iterator[Arrival]:
    chain = Chain(hypothesis.rate_hz, hypothesis.framings)
    for block in blocks:
        yield from chain.process(block)
    yield from chain.flush()


def _shows_interleaver(blocks: Iterator[Block], hypothesis: _Hypothesis) -> bool:
    (framing,) = hypothesis.framings
    demodulator = framing.modulation(hypothesis.rate_hz, [framing.bit_rate_hz], CarrierWindow())
    deinterleaver = Deinterleaver()
    for block in blocks:
        for soft in demodulator.process(block, confirmed=False):
            deinterleaver.process(soft.llr)
    return deinterleaver.in_sync


def _evidence_bits(recording: Recording, hypothesis: _Hypothesis, near_sample: int) -> float:
    """From what the receive chain finds about one place in the recording."""
    blocks = _trial_blocks(recording, hypothesis, near_sample)
    if hypothesis.is_interleaved:
        return math.inf if _shows_interleaver(blocks, hypothesis) else 0.0
    return _total_evidence_bits(_trial_decode(blocks, hypothesis))


def _frame_evidence_bits(frame: Frame) -> float:
    """n (1 − H(p)), for n known bits with an error rate of p."""
    if not frame.sync_bits:
        return _CHECKSUM_EVIDENCE_BITS
    # At 0 the logarithm fails, and over a half is no better than chance.
    p = min(max(frame.sync_errors / frame.sync_bits, 1e-9), 0.5)
    entropy = -p * math.log2(p) - (1 - p) * math.log2(1 - p)
    return frame.sync_bits * (1 - entropy)


def _total_evidence_bits(arrivals: Iterator[Arrival]) -> float:
    """Infinite as soon as the frames are conclusive, which ends the trial."""
    total_bits = 0.0
    sound_bits = 0.0
    sound_frames = 0
    for arrival in arrivals:
        frame = arrival.frame
        evidence_bits = _frame_evidence_bits(frame)
        total_bits += evidence_bits
        if frame.sync_errors <= _SOUND_ERROR_RATE * frame.sync_bits:
            sound_frames += 1
            sound_bits += evidence_bits
        if sound_frames >= _CONCLUSIVE_FRAMES and sound_bits >= _CONCLUSIVE_EVIDENCE_BITS:
            return math.inf
    return total_bits


def find_rate_hz(
    recording: Recording, framings: Sequence[Framing], start_s: float = 0.0
) -> float | None:
    """The sample rate at which some part of the recording gives the best frames.

    The first rate to give a frame is not simply taken, since a wrong one can give some by chance.
    """
    best_rate_hz = None
    best_bits = 0.0
    windows = _distinct_windows(recording, start_s)
    for windows_tried, (first_sample, window) in enumerate(windows, 1):
        bit_periods = _likely_bit_periods(window)
        for hypothesis in _hypotheses(window, bit_periods, framings):
            evidence_bits = _evidence_bits(recording, hypothesis, first_sample)
            if evidence_bits == math.inf:
                return hypothesis.rate_hz
            if evidence_bits > best_bits:
                best_rate_hz = hypothesis.rate_hz
                best_bits = evidence_bits
        most_windows = _MAX_WINDOWS if bit_periods else _MAX_WINDOWS_WITHOUT_PERIODS
        if best_bits >= _CONCLUSIVE_EVIDENCE_BITS or windows_tried >= most_windows:
            break
    return best_rate_hz
