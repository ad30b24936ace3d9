"""What the HRPT minor frames of SeaStar and NOAA share.

Both have an ID word and four time words in the same place, and one scan line to a frame. Both
interleave their bands by pixel: all bands of the first pixel, then all bands of the second.
"""

import numpy as np
from numpy.typing import NDArray

from framing.frame import Frame
from framing.storage.selection import FrameSelection
from framing.storage.store import FrameStore
from seastar_sdr.decoder.model import Confidence, ConfidenceReader, Counts, Summary
from seastar_sdr.decoder.quality.hrpt_screening import ID_WORD, TIME_WORDS, screen_frames
from seastar_sdr.decoder.splitting import LineStamps
from seastar_sdr.decoder.voting import Integers, vote_constant, vote_cycle

__all__ = ["ID_WORD", "TIME_WORDS"]

WORD_BITS = 10
SEAWIFS_BANDS, AVHRR_BANDS = 8, 5

# Fields of the ID word.
_ADDRESS_SHIFT, _ADDRESS_BITS = 3, 4
_MINOR_FRAME_SHIFT, _MINOR_FRAME_MASK = 7, 0b11
_MINOR_FRAMES_PER_MAJOR = 3

# So many frames are enough to vote on the address, and so many to tell the interleaving.
_ADDRESS_SAMPLE_FRAMES, _INTERLEAVE_SAMPLE_FRAMES = 100, 12
# These words are pixels in both formats. The second span is the AVHRR's whole Earth view.
_PIXEL_WORDS, _LIVE_PIXEL_WORDS = slice(800, 10_900), slice(750, 10_990)
# At the true stride, words differ by less than this share of what they do at the wrong one.
# Tuned on simulation.
_CLEARLY_SMOOTHER = 0.7


def _addresses(lines: FrameStore) -> NDArray[np.int64]:
    id_words = lines.columns(slice(ID_WORD, ID_WORD + 1))[:, 0].astype(np.int64)
    return (id_words >> _ADDRESS_SHIFT) & ((1 << _ADDRESS_BITS) - 1)


def sample_lines(store: FrameStore) -> FrameStore:
    """Some frames that are not junk, from all over the store: enough to tell whose they are."""
    spread = np.arange(0, len(store), len(store) // _ADDRESS_SAMPLE_FRAMES + 1)
    return screen_frames(FrameSelection(store, spread)).lines


def voted_address(lines: FrameStore) -> int | None:
    """The spacecraft's address, or None if the frames are too few and too weak to tell."""
    return vote_constant(_addresses(lines), lines.error_rates(), _ADDRESS_BITS)


def record_lines(summary: Summary, lines: FrameSelection) -> None:
    """Say in the summary which frame each line came from, and when each frame was sent."""
    timeline = summary.timeline
    assert timeline is not None
    summary.line_frames = lines.frames
    summary.stamps = LineStamps(lines.frames, _addresses(lines), timeline.time_s)
    summary.note_dropped_frames(len(lines.source) - len(lines))
    if timeline.is_known:
        summary.frame_time_s = np.full(len(lines.source), np.nan)
        summary.frame_time_s[lines.frames] = timeline.time_s


def _differences(words: Integers, stride: int) -> Integers:
    return np.abs(words[..., stride:] - words[..., :-stride])


def interleaves(store: FrameStore, bands: int, rather_than: int) -> bool:
    """Whether the frames clearly interleave so many bands, and not the other number.

    Neighbouring pixels of one band are alike, so words differ least at a stride of the true number.
    """
    sampled = range(0, len(store), len(store) // _INTERLEAVE_SAMPLE_FRAMES + 1)
    words = np.array([store.read(n, n + 1)[0, _PIXEL_WORDS] for n in sampled], np.int32)
    at_own_stride = np.median(_differences(words, bands))
    at_other_stride = np.median(_differences(words, rather_than))
    # The added count keeps a flat picture from passing.
    return bool(at_own_stride + 1 < _CLEARLY_SMOOTHER * at_other_stride)


def likelier_band_count(frame: Frame) -> int:
    """The AVHRR's or SeaWiFS's, by the same test on a single frame. It always gives an answer."""
    words = frame.words[_LIVE_PIXEL_WORDS].astype(np.int16)
    if _differences(words, AVHRR_BANDS).mean() < _differences(words, SEAWIFS_BANDS).mean():
        return AVHRR_BANDS
    return SEAWIFS_BANDS


def minor_frames(id_words: Integers, scan_index: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each line's minor frame number, 1, 2 or 3, with bit errors outvoted."""
    stated = ((id_words >> _MINOR_FRAME_SHIFT) & _MINOR_FRAME_MASK).astype(np.int64)
    return vote_cycle(stated - 1, scan_index, _MINOR_FRAMES_PER_MAJOR) + 1


def interleaved_counts(store: FrameStore, words: slice, bands: int, lines: slice) -> Counts:
    """The pixels in these words of these frames, as (band, line, pixel)."""
    first, stop, _ = lines.indices(len(store))
    store = store.part(first, stop)
    pixels = (words.stop - words.start) // bands
    counts = np.empty((bands, len(store), pixels), np.uint16)
    for batch, frames in store.batches():
        counts[:, batch] = frames[:, words].reshape(len(frames), pixels, bands).transpose(2, 0, 1)
    return counts


def interleaved_confidence(
    selection: FrameSelection, words: slice, bands: int
) -> ConfidenceReader | None:
    """None if the input had no soft bits."""
    soft = selection.source.soft
    if soft is None:
        return None

    def read(lines: slice) -> Confidence | None:
        magnitudes = soft.read(selection.frames[lines].tolist())
        if magnitudes is None:
            return None
        # Moving each word's bits as one item is several times as fast.
        by_word = magnitudes.view(f"V{WORD_BITS}")[:, words].reshape(len(magnitudes), -1, bands)
        return np.ascontiguousarray(by_word.transpose(2, 0, 1))[..., None].view(np.uint8)

    return read
