"""What SeaStar and NOAA frames share: ID and time words, and pixels sent band by band."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from framing.storage.selection import FrameSelection
from framing.storage.store import FrameStore
from seastar_sdr.decoder.model import Confidence, Counts, Marks, Summary
from seastar_sdr.decoder.quality.hrpt_screening import ID_WORD, TIME_WORDS, screen_frames
from seastar_sdr.decoder.voting import Integers, vote_constant, vote_cycle

__all__ = ["ID_WORD", "TIME_WORDS"]

_ADDRESS_SHIFT, _ADDRESS_BITS = 3, 4
_SAMPLE_FRAMES = 100


def _addresses(lines: FrameStore) -> NDArray[np.int64]:
    id_words = lines.columns(slice(ID_WORD, ID_WORD + 1))[:, 0].astype(np.int64)
    return id_words >> _ADDRESS_SHIFT & (1 << _ADDRESS_BITS) - 1


def sample_lines(store: FrameStore) -> FrameStore:
    """Some frames that are no junk, from all over the store: enough to tell whose they are."""
    spread = np.arange(0, len(store), len(store) // _SAMPLE_FRAMES + 1)
    return screen_frames(FrameSelection(store, spread)).lines


def voted_address(lines: FrameStore) -> int | None:
    """The spacecraft's, or None if the frames are too few and too weak to tell."""
    return vote_constant(_addresses(lines), lines.error_rates(), _ADDRESS_BITS)


def mark_lines(summary: Summary, lines: FrameSelection) -> Summary:
    """Says in the summary which frame each line came from."""
    timeline = summary.timeline
    assert timeline is not None
    summary.line_frames = lines.frames
    summary.marks = Marks(lines.frames, _addresses(lines), timeline.time_s)
    summary.note_dropped_frames(len(lines.source) - len(lines))
    if timeline.is_known:
        summary.frame_time_s = np.full(len(lines.source), np.nan)
        summary.frame_time_s[lines.frames] = timeline.time_s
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
    lines: FrameSelection, words: slice, bands: int
) -> Callable[[int], Confidence | None] | None:
    if (soft := lines.source.soft) is None:
        return None

    def of_line(line: int) -> Confidence | None:
        sizes = soft.read(int(lines.frames[line]))
        return (
            None
            if sizes is None
            else sizes.reshape(-1, 10)[words].reshape(-1, bands, 10).swapaxes(0, 1)
        )

    return of_line
