"""What the imagery field of a SeaStar frame says about its own scan.

Each scan opens with a start pixel and closes with a stop pixel. Their eight words are each all ones
or all zeros. Seven make a fixed pattern, which solar mode inverts, and the eighth is the side of the
half-angle mirror.
"""

import numpy as np
from numpy.typing import NDArray

from framing.storage.store import FrameStore, local_error_rates
from seastar_sdr.decoder.seastar import layout
from seastar_sdr.decoder.voting import Integers, running_median, vote_cycle

# Table A-4, in Earth mode: each digit is a whole word. The eighth word is the mirror side.
EARTH_START = np.array([1, 0, 1, 0, 1, 0, 1])
EARTH_STOP = np.array([1, 1, 0, 0, 1, 1, 0])
_PATTERN, _SIDE_WORD = slice(7), 7
_WORD_BITS, _ALL_ONES, _TOP_BIT = 10, 0x3FF, 0x200
UNKNOWN_SIDE = -1
# The correlation with both patterns is ±70 if no bit is wrong. Under this it is not believed.
_LEAST_MARKER_CORRELATION = 25
# Other words differ from the stop pixel in half their bits. It has slipped if its error rate is
# this much above so many times the start pixel's. Both were tuned on simulation.
_SLIPPED_ERROR_RATE, _START_ERRORS_FACTOR = 0.3, 1.5

PIXEL_S = 42e-6
SCAN_S = 0.0545
"""From the frame's time to the end of the stop pixel."""
# A scan has 1,288 pixels, and the first of the Earth is the third.
_SCAN_PIXELS, _FIRST_EARTH_PIXEL = 1288, 3
# A time tag is possible within this of the nominal, and is used within this of the pass's median.
_POSSIBLE_TAG_S, _BELIEVED_TAG_S = 0.03, 0.0025

# Scrambling is tested on 300 pixels in the middle of the scan.
_SAMPLE_WORDS = slice(layout.EARTH.start + 4000, layout.EARTH.start + 6400)
# The correlation of top bits is near 1 in a picture, and 0 if it is scrambled.
_SCRAMBLED_CORRELATION = 0.25
# This bounds the allowance for bit errors, which would otherwise magnify noise without limit.
_LEAST_BIT_RELIABILITY = 0.3
_SCRAMBLING_REACH_LINES = 2


def find_scrambled(store: FrameStore, error_rates: NDArray[np.float64]) -> NDArray[np.bool_]:
    """In a picture, a pixel's top bit nearly always equals its neighbour's; scrambled, half the time.

    A bit error rate p weakens that correlation by (1 − 2p)². It is divided out, so that a weak signal
    is not taken for scrambling.
    """
    correlation = np.empty(len(store))
    for lines, frames in store.batches():
        words = frames[:, _SAMPLE_WORDS]
        differs = (words[:, layout.BANDS :] ^ words[:, : -layout.BANDS]) >= _TOP_BIT
        correlation[lines] = 1 - 2 * np.count_nonzero(differs, axis=1) / differs.shape[1]
    reliability = np.maximum(1 - 2 * error_rates, _LEAST_BIT_RELIABILITY)
    as_sent = running_median(correlation / reliability**2, _SCRAMBLING_REACH_LINES)
    return as_sent < _SCRAMBLED_CORRELATION


def _soft_values(words: Integers) -> NDArray[np.int64]:
    """From −5 for a word of zeros to +5 for a word of ones."""
    return np.bitwise_count(words).astype(np.int64) - _WORD_BITS // 2


def read_markers(start: Integers, stop: Integers) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Whether each scan is in solar mode, and its mirror side or UNKNOWN_SIDE."""
    soft_start, soft_stop = _soft_values(start), _soft_values(stop)
    correlation = soft_start[:, _PATTERN] @ (2 * EARTH_START - 1)
    correlation += soft_stop[:, _PATTERN] @ (2 * EARTH_STOP - 1)
    is_solar = correlation < -_LEAST_MARKER_CORRELATION
    is_readable = np.abs(correlation) > _LEAST_MARKER_CORRELATION
    side = soft_start[:, _SIDE_WORD] + soft_stop[:, _SIDE_WORD] > 0
    return is_solar, np.where(is_readable, side, UNKNOWN_SIDE)


def _pattern_error_rates(words: Integers, pattern: Integers) -> NDArray[np.float64]:
    errors = np.bitwise_count(words[:, _PATTERN] ^ (_ALL_ONES * pattern))
    return np.asarray(errors.mean(axis=1) / _WORD_BITS)


def stop_pixel_has_slipped(start: Integers, stop: Integers) -> NDArray[np.bool_]:
    """Scans that begin with a clear start pixel, and do not end with the stop pixel that is due."""
    start_rates = _pattern_error_rates(start, EARTH_START)
    stop_rates = _pattern_error_rates(stop, EARTH_STOP)
    return stop_rates > _START_ERRORS_FACTOR * start_rates + _SLIPPED_ERROR_RATE


def marker_error_rates(
    header: Integers,
    stop: Integers,
    solar: NDArray[np.bool_],
    side: Integers,
    readable: NDArray[np.bool_],
) -> NDArray[np.float64]:
    """Bit error rates from the start and stop pixels, for archives that restored the sync words."""
    errors = np.zeros(len(header), np.int64)
    for words, marker in ((header[:, layout.START_PIXEL], EARTH_START), (stop, EARTH_STOP)):
        expected = _ALL_ONES * np.column_stack([marker ^ solar[:, None], side])
        errors += np.bitwise_count(words ^ expected).sum(axis=1, dtype=np.int64)
    marker_bits = 2 * layout.BANDS * _WORD_BITS
    return local_error_rates(np.where(readable, errors, 0), np.where(readable, marker_bits, 0))


def mirror_sides(
    marked: NDArray[np.int64], fallback: NDArray[np.int64], scan_index: NDArray[np.int64]
) -> NDArray[np.int64]:
    """The side that the markers give, in twenty bits. Elsewhere, the one that keeps the alternation."""
    stated = np.where(marked >= 0, marked, fallback)
    return np.where(marked >= 0, marked, vote_cycle(stated, scan_index, 2))


def imagery_time_s(
    frame_time_s: NDArray[np.float64], tag_ms: Integers, has_tag: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """The end of the stop pixel. The tag counts milliseconds within the second."""
    lag_s = (tag_ms - np.rint(frame_time_s * 1000)) % 1000 / 1000
    is_possible = has_tag & (np.abs(lag_s - SCAN_S) < _POSSIBLE_TAG_S)
    usual_s = float(np.median(lag_s[is_possible])) if is_possible.any() else SCAN_S
    is_believed = is_possible & (np.abs(lag_s - usual_s) < _BELIEVED_TAG_S)
    return frame_time_s + np.where(is_believed, lag_s, usual_s)


def pixel_offsets_s() -> NDArray[np.float64]:
    """From the imagery time to the middle of each Earth pixel."""
    pixel_numbers = np.arange(layout.PIXELS) + _FIRST_EARTH_PIXEL
    return (pixel_numbers - 0.5 - _SCAN_PIXELS) * PIXEL_S
