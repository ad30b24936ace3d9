"""What the imagery field says about its own scan."""

import numpy as np
from numpy.typing import NDArray

from framing.storage.store import FrameStore, local_error_rates
from seastar_sdr.decoder.seastar import layout
from seastar_sdr.decoder.voting import Integers, running_median, vote_cycle

# Table A-4, in Earth mode: each digit is a whole word. The eighth word is the mirror side.
EARTH_START = np.array([1, 0, 1, 0, 1, 0, 1])
EARTH_STOP = np.array([1, 1, 0, 0, 1, 1, 0])
# Other words differ from the stop pixel in half their bits.
_SLIPPED_ERROR_RATE = 0.3
PIXEL_S = 42e-6
SCAN_S = 0.0545

_SAMPLE_WORDS = slice(layout.EARTH.start + 4000, layout.EARTH.start + 6400)


def find_scrambled(store: FrameStore, error_rates: NDArray[np.float64]) -> NDArray[np.bool_]:
    """In a picture, a pixel's top bit nearly always equals its neighbour's; scrambled, half the time.

    Bit errors weaken that agreement by a known factor, so a weak signal is not taken for scrambling.
    """
    agreement = np.empty(len(store))
    for lines, frames in store.batches():
        words = frames[:, _SAMPLE_WORDS]
        differ = (words[:, layout.BANDS :] ^ words[:, : -layout.BANDS]) >= 512
        agreement[lines] = 1 - 2 * np.count_nonzero(differ, axis=1) / differ.shape[1]
    return running_median(agreement / np.maximum(1 - 2 * error_rates, 0.3) ** 2, 2) < 0.25


def read_markers(start: Integers, stop: Integers) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Whether each scan is in solar mode, and its mirror side: -1 where the pixels are unreadable."""
    start_ones, stop_ones = (
        np.bitwise_count(words).astype(np.int64) - 5 for words in (start, stop)
    )
    # Solar mode inverts both patterns. A clean match is 70.
    match = start_ones[:, :7] @ (2 * EARTH_START - 1) + stop_ones[:, :7] @ (2 * EARTH_STOP - 1)
    side = start_ones[:, 7] + stop_ones[:, 7] > 0
    return match < -25, np.where(np.abs(match) > 25, side, -1)


def stop_pixel_has_slipped(start: Integers, stop: Integers) -> NDArray[np.bool_]:
    """Scans that begin with a clear start pixel, and do not end with the stop pixel that is due."""
    start_errors = np.bitwise_count(start[:, :7] ^ 0x3FF * EARTH_START).mean(axis=1) / 10
    stop_errors = np.bitwise_count(stop[:, :7] ^ 0x3FF * EARTH_STOP).mean(axis=1) / 10
    return np.asarray(stop_errors > 1.5 * start_errors + _SLIPPED_ERROR_RATE)


def marker_error_rates(
    header: Integers,
    stop: Integers,
    solar: NDArray[np.bool_],
    side: Integers,
    readable: NDArray[np.bool_],
) -> NDArray[np.float64]:
    """From the start and stop pixels, for archives whose sync words were put back whole."""
    errors = np.zeros(len(header), np.int64)
    for words, marker in ((header[:, layout.START_PIXEL], EARTH_START), (stop, EARTH_STOP)):
        expected = 0x3FF * np.column_stack([marker ^ solar[:, None], side])
        errors += np.bitwise_count(words ^ expected).sum(axis=1, dtype=np.int64)
    return local_error_rates(errors * readable, 20 * layout.BANDS * readable)


def mirror_sides(
    marked: NDArray[np.int64], fallback: NDArray[np.int64], scan_index: NDArray[np.int64]
) -> NDArray[np.int64]:
    """As marked, on twenty bits; elsewhere by the alternation of marks and telemetry around."""
    stated = np.where(marked >= 0, marked, fallback)
    return np.where(marked >= 0, marked, vote_cycle(stated, scan_index, 2))


def imagery_time_s(
    frame_time_s: NDArray[np.float64], tag_ms: Integers, has_tag: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """The end of the stop pixel. The tag counts milliseconds within the second."""
    lag_s = (tag_ms - np.rint(frame_time_s * 1000)) % 1000 / 1000
    sound = has_tag & (np.abs(lag_s - SCAN_S) < 0.03)
    usual_s = float(np.median(lag_s[sound])) if sound.any() else SCAN_S
    return frame_time_s + np.where(sound & (np.abs(lag_s - usual_s) < 0.0025), lag_s, usual_s)


def pixel_offsets_s() -> NDArray[np.float64]:
    """From the imagery time to the middle of each Earth pixel, the first being the third of 1,288."""
    return (np.arange(layout.PIXELS) + 3 - 1288.5) * PIXEL_S
