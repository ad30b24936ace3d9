"""Work out a recording's sample type and rate from what is in it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from demod.block import IQ
from demod.conditioning import Conditioner
from demod.pm.bit_period import WINDOW_SAMPLES, find_bit_periods
from demod.psk.symbol_timing import find_centre, find_clock
from framing.frame import Frame
from sdr.recordings.recording import ByteReader, Recording
from sdr.recordings.sample_sniffing import SNIFF_BYTES, bits_per_byte, likeliest_format
from sdr.samples import SampleFormat
from sdr.source import MAX_RATE_HZ, MIN_RATE_HZ, SourceError
from seastar_sdr.chain.chain import Arrival, Chain
from seastar_sdr.chain.framings import Framing

# Less than a frame at 2 MS/s, so that no whole frame can fall between two looks.
_LOOK_EVERY_SAMPLES = 1 << 18
_MAX_LOOKS = 16_384
_MAX_PACKED_LOOKS = 24
_MAX_CLOSE_LOOKS = 12
_SAME_SPECTRUM_DB = 0.9
_CLEARLY_BETTER_BITS = 0.6
_PERIODS_TRIED = 3
# With fewer samples a bit, a radio's filter hides the line at the chip rate. The one at the bit
# rate remains, and looks like bits twice as long.
_HIDDEN_PERIOD_SAMPLES = 2.8
_TRIAL_PIECE_SAMPLES = 1 << 20
# A packet has no sync, but a 16-bit checksum that thousands of false ones get to try.
_CHECKSUM_EVIDENCE_BITS = 8.0
# So many sound frames, with so much evidence between them, end the search.
_SOUND_ERROR_RATE, _CONCLUSIVE_FRAMES, _CONCLUSIVE_BITS = 0.1, 2, 100.0
# Bit clocks, and our measure of them, are good to this.
_CLOCK_TOLERANCE = 260e-6
# A signal with no carrier is first tried at the rates that radios usually have, which finds it
# even when it is weak, or filtered to a sliver of its band edges.
_WIDE_RATES_HZ = (2.4e6, 2.5e6, 2.56e6, 2.8e6, 2.88e6, 3e6, 3.2e6, 4e6, 5e6, 6e6, 8e6, 10e6)
_ODD_RATES_HZ = (2.6616e6, 2.048e6, 1.024e6)
_MAX_FOUND_RATE_HZ = MAX_RATE_HZ / 3


def _read(recording: Recording, offset: int, size: int) -> NDArray[np.uint8]:
    raw = np.empty(size, np.uint8)
    with closing(ByteReader(recording, offset)) as reader, suppress(SourceError):
        return raw[: reader.fill(raw.data)]
    return raw[:0]


def read_iq(recording: Recording, first: int, count: int) -> IQ:
    assert recording.sample_format is not None
    width = recording.sample_format.sample_bytes
    raw = _read(recording, max(first, 0) * width, count * width)
    iq = np.empty(raw.size // width, np.complex64)
    recording.sample_format.decode(raw[: iq.size * width], iq)
    return iq


def spread(recording: Recording, first_byte: int, step_bytes: int) -> Iterator[int]:
    """Offsets that cover the recording coarsely first. Packed data can only be read from its start."""
    if any(extent.packed for extent in recording.extents):
        yield from range(first_byte, first_byte + _MAX_PACKED_LOOKS * step_bytes, step_bytes)
        return
    steps = max(-(-((recording.size_bytes or 0) - first_byte) // step_bytes), 1)
    order = sorted(range(steps)[:: -(-steps // _MAX_LOOKS)], key=lambda step: -(step & -step))
    yield from (first_byte + step * step_bytes for step in order)


def better_format(recording: Recording) -> SampleFormat | None:
    """The type that the bytes suggest, if the recording has none or a clearly worse one."""
    pieces = (_read(recording, offset, SNIFF_BYTES) for offset in spread(recording, 0, 1 << 20))
    # Silence looks the same in every type.
    lively = (each for each in pieces if np.count_nonzero(each[16:] != each[:-16]) > each.size // 4)
    raw = next(lively, None)
    stated = recording.sample_format
    if raw is None or raw.size < 256:
        return None if stated else likeliest_format(np.zeros(0, np.uint8))
    best = likeliest_format(raw)
    if stated is None:
        return best
    # Packed 24-bit samples have no plain integer type to judge them by.
    is_clear = (
        stated.sample_bytes != 6
        and bits_per_byte(raw, stated) - bits_per_byte(raw, best) > _CLEARLY_BETTER_BITS
    )
    return best if is_clear else None


def _round_rate(rate_hz: float) -> float:
    rounded = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 7))
    return next(
        each for each in (*_ODD_RATES_HZ, *rounded) if abs(each / rate_hz - 1) < _CLOCK_TOLERANCE
    )


def _evidence_bits(frame: Frame) -> float:
    """How unlikely the frame's known bits are by chance: n (1 - H(p)) at an error rate of p."""
    if not frame.sync_bits:
        return _CHECKSUM_EVIDENCE_BITS
    wrong = min(max(frame.sync_errors / frame.sync_bits, 1e-9), 0.5)
    entropy = -wrong * math.log2(wrong) - (1 - wrong) * math.log2(1 - wrong)
    return frame.sync_bits * (1 - entropy)


def _arrivals(recording: Recording, framings: Sequence[Framing], near: int) -> Iterator[Arrival]:
    """What the chain makes of the stretch about sample `near`."""
    rate_hz = recording.rate_hz
    assert rate_hz is not None
    conditioner, chain = Conditioner(sample_rate_hz=rate_hz), Chain(rate_hz, framings)
    reach = round((0.4 if framings[0].bit_rate_hz > 1e5 else 1.0) * rate_hz)
    first = max(near - reach, 0)
    stop = first + max(2 * reach, 2 * WINDOW_SAMPLES)
    for piece in range(first, stop, _TRIAL_PIECE_SAMPLES):
        iq = read_iq(recording, piece, min(_TRIAL_PIECE_SAMPLES, stop - piece))
        for block in conditioner.process(iq):
            yield from chain.process(block)
    for block in conditioner.flush():
        yield from chain.process(block)
    yield from chain.flush()


def _weigh(arrivals: Iterator[Arrival]) -> float:
    """The evidence in these frames, in bits. Infinite once no other reading could be better."""
    total_bits, sound_frames, sound_bits = 0.0, 0, 0.0
    for arrival in arrivals:
        frame = arrival.frame
        total_bits += _evidence_bits(frame)
        if frame.sync_errors <= _SOUND_ERROR_RATE * frame.sync_bits:
            sound_frames += 1
            sound_bits += _evidence_bits(frame)
        if sound_frames >= _CONCLUSIVE_FRAMES and sound_bits >= _CONCLUSIVE_BITS:
            return math.inf
    return total_bits


def _shows_clock(window: IQ, period: float) -> bool:
    window = window / (np.abs(window).max() + np.float32(1e-30))
    return find_clock(window, period, find_centre(window, period)) is not None


def _coarse_spectrum_db(window: IQ) -> NDArray[np.float64]:
    power = np.abs(np.fft.fft(window[: window.size // 2].reshape(-1, 32))) ** 2
    return 10 * np.log10(power.mean(axis=0, dtype=np.float64) + 1e-30)


def _likely_periods(window: IQ) -> list[float]:
    """Samples a bit, likeliest first."""
    periods = []
    for period in find_bit_periods(window)[:_PERIODS_TRIED]:
        if period / 2 < _HIDDEN_PERIOD_SAMPLES:
            periods.append(period / 2)
        periods.append(period)
    return periods


def _rates_by_envelope(window: IQ, symbol_rate_hz: float) -> list[float]:
    """Shaped symbols put a line at the symbol rate into the power's spectrum, perhaps aliased."""
    sizes = np.abs(window).astype(np.float64)
    strengths = np.abs(np.fft.rfft(sizes**2))
    lowest_bin = math.ceil(window.size * symbol_rate_hz / _MAX_FOUND_RATE_HZ)
    cycles_per_sample = (lowest_bin + int(strengths[lowest_bin:].argmax())) / window.size
    aliases = cycles_per_sample, 1 - cycles_per_sample
    return [_round_rate(symbol_rate_hz / each) for each in aliases]


def _readings(
    window: IQ, periods: Sequence[float], framings: Sequence[Framing]
) -> Iterator[tuple[float, list[Framing]]]:
    """Each rate that the window suggests, with the framings that it would then hold."""
    bit_rates_hz = {row.bit_rate_hz for row in framings if not row.symbol_rate_hz}
    for period, bit_rate_hz in product(periods, sorted(bit_rates_hz, reverse=True)):
        rate_hz = _round_rate(period * bit_rate_hz)
        rows = [row for row in framings if row.bit_rate_hz == bit_rate_hz]
        if max(MIN_RATE_HZ, rows[0].least_rate_hz) <= rate_hz <= _MAX_FOUND_RATE_HZ:
            yield rate_hz, rows
    for row in framings:
        if not row.symbol_rate_hz:
            continue
        measured_hz = _rates_by_envelope(window, row.symbol_rate_hz)
        for rate_hz in dict.fromkeys([*_WIDE_RATES_HZ, *measured_hz]):
            period = rate_hz / row.symbol_rate_hz
            if rate_hz >= row.least_rate_hz and _shows_clock(window[:50_000], period):
                yield rate_hz, [row]


def _windows(recording: Recording, start_s: float) -> Iterator[tuple[int, IQ]]:
    """Stretches that differ from each other, each with the number of its first sample."""
    assert recording.sample_format is not None
    width = recording.sample_format.sample_bytes
    first_byte = round(start_s * (recording.rate_hz or 0)) * width
    seen_db: list[NDArray[np.float64]] = []
    for offset in spread(recording, first_byte, _LOOK_EVERY_SAMPLES * width):
        window = read_iq(recording, offset // width, WINDOW_SAMPLES)
        window[~(np.abs(window) < 1e12)] = 0
        if window.size < WINDOW_SAMPLES // 4 or not window.any():
            continue
        window = np.pad(window, (0, WINDOW_SAMPLES - window.size))
        # Minutes of the same noise need only one close look.
        spectrum_db = _coarse_spectrum_db(window)
        if all(np.abs(spectrum_db - other).max() >= _SAME_SPECTRUM_DB for other in seen_db):
            seen_db.append(spectrum_db)
            yield offset // width, window


def find_rate_hz(
    recording: Recording, framings: Sequence[Framing], start_s: float = 0.0
) -> float | None:
    """The sample rate at which some part of the recording gives the best frames.

    A frame or two prove nothing, since a wrong rate can give some by chance.
    """
    best_rate_hz, best_bits = None, 0.0
    for looks, (first, window) in enumerate(_windows(recording, start_s), 1):
        periods = _likely_periods(window)
        for rate_hz, rows in _readings(window, periods, framings):
            bits = _weigh(_arrivals(replace(recording, rate_hz=rate_hz), rows, first))
            if bits == math.inf:
                return rate_hz
            if bits > best_bits:
                best_rate_hz, best_bits = rate_hz, bits
        if best_bits >= _CONCLUSIVE_BITS or looks >= _MAX_CLOSE_LOOKS * (1 if periods else 4):
            break
    return best_rate_hz
