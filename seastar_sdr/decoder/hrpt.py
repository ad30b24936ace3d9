"""What SeaStar and NOAA frames share: ID and time words, and pixels sent band by band."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from framing.store import FrameStore
from seastar_sdr.decoder.model import Confidence, Counts, Marks, Summary
from seastar_sdr.decoder.voting import Integers, vote_bits, vote_cycle

ID_WORD = 6
TIME_WORDS = slice(8, 12)


def voted_address(id_words: Integers) -> int:
    return int(vote_bits(id_words, len(id_words))[0]) >> 3 & 0xF


def stored_address(store: FrameStore) -> int:
    return voted_address(store.columns(slice(ID_WORD, ID_WORD + 1))[:, 0])


def mark_lines(summary: Summary, id_words: Integers) -> Summary:
    assert summary.timeline is not None
    summary.frame_time_s = time_s = summary.timeline.time_s
    summary.marks = Marks(np.arange(time_s.size), id_words.astype(np.int64) >> 3 & 0xF, time_s)
    return summary


def sent_in_turn(store: FrameStore, bands: int, others: int) -> bool:
    """Whether words are more like those so many on than those another number on."""
    frames = [
        store.read(n, n + 1)[0, 800:10_900] for n in range(0, len(store), len(store) // 12 + 1)
    ]
    words = np.array(frames, np.int32)
    own, other = (np.median(np.abs(words[:, lag:] - words[:, :-lag])) for lag in (bands, others))
    return bool(own + 1 < 0.7 * other)


def minor_frames(id_words: Integers, scan_index: NDArray[np.int64]) -> NDArray[np.int64]:
    """1, 2 or 3."""
    return vote_cycle((id_words >> 7 & 3).astype(np.int64) - 1, scan_index, 3) + 1


def interleaved_counts(store: FrameStore, words: slice, bands: int, lines: slice) -> Counts:
    """From frames that hold one line each, pixel by pixel."""
    store = store.part(*lines.indices(len(store))[:2])
    counts = np.empty((bands, len(store), (words.stop - words.start) // bands), np.uint16)
    for own, frames in store.batches():
        counts[:, own] = frames[:, words].reshape(len(frames), -1, bands).transpose(2, 0, 1)
    return counts


def interleaved_confidence(
    store: FrameStore, words: slice, bands: int
) -> Callable[[int], Confidence | None] | None:
    if (soft := store.soft) is None:
        return None

    def of_line(line: int) -> Confidence | None:
        sizes = soft.read(line)
        return (
            None
            if sizes is None
            else sizes.reshape(-1, 10)[words].reshape(-1, bands, 10).swapaxes(0, 1)
        )

    return of_line
