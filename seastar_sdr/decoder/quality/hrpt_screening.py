"""Choose the HRPT minor frames that hold a scan line, before anything is voted among them.

A junk frame has no true time, so it is dropped and not merely flagged: given one, it would push the
lines around it out of their places. The tests here hold for SeaStar's frames and NOAA's alike.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framing import hrpt
from framing.storage.selection import FrameSelection
from framing.storage.store import FrameStore
from seastar_sdr.decoder.model import MAX_COUNT, Counts
from seastar_sdr.decoder.quality.differences import NOISE_COUNTS
from seastar_sdr.decoder.quality.repeats import first_copies
from seastar_sdr.decoder.timing.timeline import join_words

Mask = NDArray[np.bool_]

ID_WORD = 6
TIME_WORDS = slice(8, 12)

# Words that are header in both layouts, and words that are pixels in both.
_HEADER = slice(ID_WORD, 684)
_PIXELS = slice(800, 10_900)
_PIXELS_TO_COMPARE = slice(800, 1800)
# The identity word and the time code, within that header.
_IDENTITY_AND_TIME = slice(TIME_WORDS.stop - ID_WORD)
_TIME_IN_HEADER = slice(TIME_WORDS.start - ID_WORD, TIME_WORDS.stop - ID_WORD)
# Forty words on is the same band, whether there are five or eight.
_SAME_BAND_WORDS = 40
# Minor frames come round in threes, so one of these neighbours has the same kind of header.
_NEIGHBOUR_REACH_FRAMES = 3
# Five standard deviations below the half that two random headers would differ in.
_LIKE_HEADER_ERROR_RATE = 0.47
# Of the mean difference of random words. The weakest signal that gives frames reaches 0.75.
_NOISE_SHARE = 0.88
# A frame is fill if this share of its pixels are one value, zero or full scale.
_FILL_SHARE = 0.9
# A burst, or the end of the signal, may cover most of the auxiliary sync. One fifth will do.
_AUX_PIECES = 5
# Random bits come this close once in a million pieces.
_AUX_PIECE_ERROR_RATE = 0.33
# Some programs do not store the auxiliary sync. If fewer frames than this have it, it is no test.
_MIN_SHARE_WITH_AUX = 0.25
# Frames arrive a steady time apart to within a bit; this is six.
_ARRIVAL_TOLERANCE_S = 9e-6
# A frame that comes later than this is not the next one: some were missed.
_NEXT_FRAME_PERIODS = 1.5


@dataclass(frozen=True)
class Screened:
    lines: FrameSelection
    """One frame for each scan line."""
    has_slipped: Mask
    """For each line: its auxiliary sync is not at its end, so words were lost or gained."""
    was_spliced: Mask
    """For each line: the next frame came early or late, so its two ends were found separately."""

    def broken(self, scan_index: NDArray[np.int64]) -> Mask:
        """The lines that are out of place in part.

        A splice is harmless if both ends are of one scan, and then the next scan follows.
        """
        is_before_gap = np.r_[np.diff(scan_index) != 1, False]
        is_before_drop = np.r_[np.diff(self.lines.frames) != 1, False]
        return self.has_slipped | (self.was_spliced & (is_before_gap | is_before_drop))


def _has_slipped(aux_words: Counts) -> Mask:
    errors = np.bitwise_count(aux_words ^ hrpt.AUX_SYNC).reshape(len(aux_words), _AUX_PIECES, -1)
    best_piece_error_rate = errors.mean(axis=2).min(axis=1) / hrpt.WORD_BITS
    has_aux = best_piece_error_rate < _AUX_PIECE_ERROR_RATE
    if has_aux.mean() < _MIN_SHARE_WITH_AUX:
        return np.zeros(len(aux_words), np.bool_)
    # Bits past the end of a recording read as zeros.
    return np.asarray(~has_aux & aux_words.any(axis=1))


def _was_spliced(arrivals_s: NDArray[np.float64]) -> Mask:
    waits_s = np.diff(arrivals_s)
    if waits_s.size == 0 or np.isnan(waits_s).any():
        return np.zeros(arrivals_s.size, np.bool_)
    period_s = np.quantile(waits_s, 0.5, method="lower")
    is_next_frame = waits_s < _NEXT_FRAME_PERIODS * period_s
    return np.r_[is_next_frame & (np.abs(waits_s - period_s) > _ARRIVAL_TOLERANCE_S), False]


def _is_begun_again(headers: Counts) -> Mask:
    """Frames whose number and time the next one repeats. A frozen clock would go on for longer."""
    identities = headers[:, _IDENTITY_AND_TIME]
    next_repeats = np.r_[(identities[:-1] == identities[1:]).all(axis=1), False]
    repeats_previous = np.r_[False, next_repeats[:-1]]
    repeats_again = np.r_[next_repeats[1:], False]
    return np.asarray(next_repeats & ~repeats_previous & ~repeats_again)


def _has_header(headers: Counts) -> Mask:
    """By Hamming distance: much of a true header is the same as in the frames around it."""
    is_like_another = np.zeros(len(headers), np.bool_)
    for apart in range(1, _NEIGHBOUR_REACH_FRAMES + 1):
        errors = np.bitwise_count(headers[apart:] ^ headers[:-apart]).mean(axis=1)
        is_alike = errors / hrpt.WORD_BITS < _LIKE_HEADER_ERROR_RATE
        is_like_another[apart:] |= is_alike
        is_like_another[:-apart] |= is_alike
    identity_and_time = headers[:, _IDENTITY_AND_TIME]
    is_fill = (identity_and_time == identity_and_time[:, :1]).all(axis=1)
    return np.asarray(is_like_another & ~is_fill)


def _has_picture(frame: Counts) -> bool:
    words = frame[_PIXELS].astype(np.int32)
    roughness = np.abs(words[_SAME_BAND_WORDS:] - words[:-_SAME_BAND_WORDS]).mean()
    is_fill = (words == np.median(words)) | (words == 0) | (words == MAX_COUNT)
    return bool(roughness < _NOISE_SHARE * NOISE_COUNTS and is_fill.mean() < _FILL_SHARE)


def screen_frames(store: FrameStore) -> Screened:
    """Drops repeats, and frames with neither a header nor a picture, unless that is all of them."""

    def frame(number: int) -> Counts:
        return store.read(number, number + 1)[0].astype(np.uint16)

    headers = store.columns(_HEADER).astype(np.uint16)
    has_slipped = _has_slipped(store.columns(slice(-hrpt.AUX_SYNC.size, None)).astype(np.uint16))
    was_spliced = _was_spliced(store.arrivals_s)
    codes = join_words(headers[:, _TIME_IN_HEADER], hrpt.WORD_BITS)
    is_cut_short = has_slipped | was_spliced | _is_begun_again(headers)
    kept = first_copies(codes, is_cut_short, lambda n: frame(n)[_PIXELS_TO_COMPARE])

    holds_line = _has_header(headers[kept])
    for line in np.flatnonzero(~holds_line):
        holds_line[line] = _has_picture(frame(kept[line]))
    if holds_line.any():
        kept = kept[holds_line]

    lines = FrameSelection(store, kept)
    # A sync that is out of its place says nothing of the link.
    is_in_place = ~has_slipped[kept]
    lines.set_error_counts(lines.sync_errors * is_in_place, lines.sync_bits * is_in_place)
    return Screened(lines, has_slipped[kept], was_spliced[kept])
