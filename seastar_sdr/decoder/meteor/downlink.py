"""The Meteor-M HRPT decoder: the MSU-MR imager, the MTVZA sounder, and the date from BIS-M.

A line spans twelve and a half frames, so `lines` first places every frame in the imager's stream.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from framing.frame import CONFIDENT_LLR, Frame, unpack_ten_bit
from framing.hard_correlator import SyncWord
from framing.storage.soft_store import SoftStore
from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.instruments.references import Mask
from seastar_sdr.decoder.meteor import layout, msu_mr
from seastar_sdr.decoder.meteor.lines import UNPLACED, Placement, assemble, gather, place_frames
from seastar_sdr.decoder.meteor.side_streams import date_shift_by_bis_m, read_mtvza
from seastar_sdr.decoder.meteor.syncs import Bytes
from seastar_sdr.decoder.model import (
    Confidence,
    Counts,
    LineReader,
    RoughLine,
    Summary,
    Swath,
)
from seastar_sdr.decoder.quality.judging import Evidence
from seastar_sdr.decoder.splitting import LineStamps
from seastar_sdr.decoder.voting import vote_constant

SCANNER = msu_mr.scanner(layout.PIXELS)
# Three lines' worth: enough to hold a whole one, wherever it starts.
_FRAMES_TO_JUDGE = 38
_WORD_BITS, _ADDRESS_BITS = 10, 4

# Of the line sync's 64 bits. Random bytes come this close about twice in ten million times.
_LIVE_MAX_SYNC_ERRORS = 12


def claims(store: FrameStore) -> bool:
    return True


def new_line_reader() -> LineReader:
    """It takes the bytes after each line sync as a line, and does not look for lost frames."""
    unsearched = np.zeros(0, np.uint8)
    line_sync = SyncWord.from_bytes(layout.LINE_SYNC)

    def read(frame: Frame) -> RoughLine | None:
        nonlocal unsearched
        piece = layout.imager_bytes(frame.words[None])[0]
        stream = np.concatenate([unsearched, piece]).astype(np.uint8)
        # Only a sync that has a whole line after it is looked for.
        start_count = max(stream.size - layout.LINE_BYTES, 0)
        unsearched = stream[start_count:]
        if start_count == 0:
            return None
        sync_errors = line_sync.errors_at_each_byte(stream)[:start_count]
        if sync_errors.min() > _LIVE_MAX_SYNC_ERRORS:
            return None
        line = stream[sync_errors.argmin() :]
        return msu_mr.rough_line(layout.by_band(unpack_ten_bit(line[layout.EARTH][None]))[:, 0])

    return read


def summarise(store: FrameStore, context: DecoderContext) -> Summary:
    near_s = context.near_time.timestamp() if context.near_time else None
    placement = place_frames(store, near_s)
    if placement is None:
        return _without_lines(store)
    timeline = placement.timeline
    addresses = layout.addresses(placement.headers)
    address = vote_constant(addresses, store.error_rates()[placement.sync_frames], _ADDRESS_BITS)
    spacecraft = None if address is None else layout.SPACECRAFT.get(address)
    summary = Summary(spacecraft, timeline=None, unsent_date_part="date")
    summary.note_dropped_frames(placement.dropped_frames)

    frame_time_s = _frame_times_s(placement)
    shift_s = context.time_offset_s
    if timeline.is_known:
        to_own_date_s = date_shift_by_bis_m(store, frame_time_s, near_s, time.time())
        if to_own_date_s is not None and not context.is_date_given:
            shift_s += to_own_date_s
            timeline = replace(timeline, dated=True)
            summary.details["date_source"] = "BIS-M"
            summary.unsent_date_part = None
        elif to_own_date_s:
            days = to_own_date_s / 86_400
            summary.warnings.append(
                f"The satellite's own date is {days:+.0f} days from --date, which is used."
            )
        if not timeline.dated:
            summary.warnings.append(msu_mr.NO_DATE)
        summary.frame_time_s = frame_time_s + shift_s
        summary.read_sounding = partial(read_mtvza, store, summary.frame_time_s)
    summary.timeline = timeline.shifted(shift_s)

    summary.details["lines"] = timeline.time_s.size
    summary.stamps = LineStamps(placement.sync_frames, addresses, placement.sync_time_s)
    line_places = timeline.scan_index * layout.LINE_BYTES
    summary.line_frames = np.maximum(np.searchsorted(placement.reach, line_places, "right") - 1, 0)
    summary.read_counts = partial(_counts, store, placement)
    summary.decode = partial(_decode, store, placement, context)
    return summary


def _without_lines(store: FrameStore) -> Summary:
    summary = Summary(spacecraft=None, timeline=None)
    if len(store) < _FRAMES_TO_JUDGE:
        summary.warnings.append("There are too few frames to hold a whole scan line.")
    else:
        summary.why_foreign = (
            "These frames have Meteor-M's marker but hold no MSU-MR scan lines. They are from a "
            "different downlink, which needs another decoder."
        )
    return summary


def _frame_times_s(placement: Placement) -> NDArray[np.float64]:
    """Each frame's time, from that of the line in which it begins. NaN if it is unplaced."""
    timeline, places = placement.timeline, placement.places
    line_places = timeline.scan_index * layout.LINE_BYTES
    lines = np.maximum(np.searchsorted(line_places, places, "right") - 1, 0)
    byte_s = layout.FRAME_PERIOD_S / layout.PIECE_BYTES
    time_s = timeline.time_s[lines] + (places - line_places[lines]) * byte_s
    return np.where(places == UNPLACED, np.nan, time_s)


def _lost_pixels(lost: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those that touch a lost byte."""
    return layout.by_band(unpack_ten_bit(lost * np.uint8(0xFF)) > 0)


def _counts(store: FrameStore, placement: Placement, lines: slice) -> Counts:
    """Lost pixels read as zero."""
    data, is_lost = assemble(store, placement, lines)
    counts = layout.by_band(unpack_ten_bit(data[:, layout.EARTH]))
    if is_lost.any():
        counts *= ~_lost_pixels(is_lost[:, layout.EARTH])
    return counts


def _confidence(soft: SoftStore, placement: Placement, lines: slice) -> Confidence | None:
    """Soft-bit magnitudes, put together from the frames as the bytes are."""

    def read_pieces(frames: list[int]) -> Confidence | None:
        magnitudes = soft.read(frames)
        if magnitudes is None:
            return None
        return layout.imager_bytes(magnitudes.reshape(len(frames), -1, 8))

    if (gathered := gather(read_pieces, placement, lines)) is None:
        return None
    by_byte, is_lost = gathered
    if is_lost.any():
        by_byte[is_lost] = CONFIDENT_LLR
    for row in np.flatnonzero(shifts := placement.line_shifts[lines]):
        by_byte[row] = np.roll(by_byte[row], -shifts[row])
    return layout.by_band(by_byte[:, layout.EARTH].reshape(len(by_byte), -1, _WORD_BITS))


def _headers_and_holes(store: FrameStore, placement: Placement) -> tuple[Bytes, Mask, Holes]:
    """Each line's header, whether that came whole, and the pixels that did not come."""
    line_count = placement.timeline.time_s.size
    headers = np.empty((line_count, layout.EARTH.start), np.uint8)
    has_header = np.empty(line_count, np.bool_)
    holes = Holes((layout.BANDS, line_count, layout.PIXELS))
    for lines in batches(line_count):
        data, is_lost = assemble(store, placement, lines)
        headers[lines] = data[:, : layout.EARTH.start]
        has_header[lines] = ~is_lost[:, : layout.EARTH.start].any(axis=1)
        for row in np.flatnonzero(is_lost.any(axis=1)).tolist():
            holes.add(lines.start + row, _lost_pixels(is_lost[None, row, layout.EARTH])[:, 0])
    return headers, has_header, holes


def _decode(
    store: FrameStore, placement: Placement, context: DecoderContext, summary: Summary
) -> Swath:
    timeline = summary.timeline
    assert timeline is not None and summary.line_frames is not None
    headers, has_header, holes = _headers_and_holes(store, placement)
    error_rates = store.error_rates()[summary.line_frames]
    evidence = Evidence(
        timeline.scan_index,
        holes,
        is_unconfirmed=placement.is_unconfirmed,
        confidence=partial(_confidence, store.soft, placement) if store.soft else None,
    )
    lines = msu_mr.Lines(summary.all_counts(), headers, has_header, error_rates)
    return msu_mr.swath_of(lines, evidence, SCANNER, summary, context)
