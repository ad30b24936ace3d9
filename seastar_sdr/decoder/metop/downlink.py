"""The MetOp decoder. Each AVHRR scan line is one CCSDS packet, in a virtual channel of its own.

Reed-Solomon decoding leaves every frame either right or *uncorrectable*. So a pixel is sure, or
lost with its frame, or *spoilt*: received in an uncorrectable frame, and probably right even so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framing.ccsds.ahrpt import SPACECRAFT
from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT, Frame, unpack_ten_bit
from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.geometry import choose_elements
from seastar_sdr.decoder.geolocation.level_flight import Scanner, locate_by_elements
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.instruments import avhrr
from seastar_sdr.decoder.instruments.avhrr_earth_view import PIXEL_S, rough_line
from seastar_sdr.decoder.metop.admin_message import broadcast_elements
from seastar_sdr.decoder.metop.mhs import read_mhs
from seastar_sdr.decoder.model import Confidence, Counts, LineReader, RoughLine, Summary, Swath
from seastar_sdr.decoder.packets import (
    ZONE,
    FrameHeaders,
    Indices,
    Mask,
    VirtualChannel,
    channel_numbers,
    first_header_pointers,
)
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines
from seastar_sdr.decoder.splitting import LineStamps
from seastar_sdr.decoder.timing.timeline import Timeline, count_lines
from seastar_sdr.tracking.orbit import Elements

AVHRR_CHANNEL = 9
# The packet's application identifier says which of channels 3A and 3B it holds.
APID_3A, APID_3B = 103, 104
LINE_BYTES = 12_966
LINE_PERIOD_S = 1 / 6
WORDS_FROM_BYTE = 20
_WORD_BITS = 10

# Offsets in ten-bit words from there. The back scan is the view of the blackbody.
SPACE = slice(0, 50)
RAMP = slice(50, 55)
EARTH = slice(55, 10_295)
THERMOMETER = slice(10_297, 10_300)
BACK_SCAN = slice(10_305, 10_355)
_REFERENCE_FIELDS = (SPACE, RAMP, THERMOMETER, BACK_SCAN)
# Each view has ten samples of all five channels. Of the blackbody, only channels 3 to 5 are used.
_VIEW_SAMPLES, _FIRST_THERMAL_BAND = 10, 2

_SWEEP_DEG = 110.6
SCANNER = Scanner(avhrr.PIXELS, _SWEEP_DEG, avhrr.PIXELS * PIXEL_S, steers_yaw=True)

# About one bit in fifty is wrong in a frame that is just past correcting, and ln(50) is about 4.
_SPOILT_LLR = 4 * LLR_STEPS_PER_NAT


def claims(store: FrameStore) -> bool:
    return True


def new_line_reader() -> LineReader:
    """It follows the first-header pointers only, and drops a line that has lost a frame."""
    packet = np.zeros(0, np.uint8)

    def read(frame: Frame) -> RoughLine | None:
        nonlocal packet
        if channel_numbers(frame.words[None])[0] != AVHRR_CHANNEL:
            return None
        zone = frame.words[ZONE].astype(np.uint8)
        next_start = first_header_pointers(frame.words[None])[0]
        packet = np.concatenate([packet, zone[:next_start]])[:LINE_BYTES]
        if next_start >= zone.size:
            return None
        finished, packet = packet, zone[next_start:]
        if finished.size < LINE_BYTES:
            return None
        return rough_line(unpack_ten_bit(finished[WORDS_FROM_BYTE:])[EARTH])

    return read


def summarise(store: FrameStore, context: DecoderContext) -> Summary:
    headers = FrameHeaders(store)
    summary = Summary(spacecraft=_usual_spacecraft(headers), timeline=None)
    summary.note_corrections(store.sync_errors, headers.is_sound)
    summary.read_sounding = partial(read_mhs, headers)

    channel = VirtualChannel(headers, AVHRR_CHANNEL)
    lines = channel.packets((APID_3A, APID_3B), LINE_BYTES, LINE_PERIOD_S)
    if lines.places.size == 0:
        summary.warnings.append("The frames hold no whole AVHRR line.")
        return summary
    summary.timeline = Timeline(
        time_s=lines.time_s + context.time_offset_s,
        scan_index=count_lines(lines.time_s, LINE_PERIOD_S),
        corrected=lines.is_inferred,
    )
    summary.line_frames = channel.frame_at(lines.places)
    has_header = ~lines.is_inferred
    stamped = summary.line_frames[has_header]
    summary.stamps = LineStamps(stamped, headers.addresses[stamped], lines.time_s[has_header])
    summary.frame_time_s = np.interp(np.arange(len(store)), summary.line_frames, lines.time_s)
    is_3a = (lines.apids == APID_3A).astype(np.int8)
    lines_3a = int(is_3a.sum())
    summary.details["lines"] = lines.places.size
    summary.details["channel_3"] = {"3a": lines_3a, "3b": is_3a.size - lines_3a}
    summary.read_counts = partial(_counts, channel, lines.places)

    def decode(summary: Summary) -> Swath:
        swath = _swath(channel, lines.places, is_3a, summary)
        with_elements = replace(context, elements=_elements(context, headers, summary))
        # The packets carry the date, so no option is ever needed to give it.
        swath.viewing = locate_by_elements(summary, with_elements, SCANNER, "")
        if swath.viewing:
            summary.details["geolocation"]["attitude"] = "yaw-steered"
        return swath

    summary.decode = decode
    return summary


def _elements(
    context: DecoderContext, headers: FrameHeaders, summary: Summary
) -> Sequence[Elements]:
    """The user's own, if those are of this satellite. Otherwise the admin message adds its own."""
    assert summary.timeline is not None
    middle_s = float(np.median(summary.timeline.time_s))
    if context.are_elements_given and choose_elements(
        context.elements, summary.spacecraft, middle_s
    ):
        return context.elements
    return [*broadcast_elements(headers), *context.elements]


def _usual_spacecraft(headers: FrameHeaders) -> str | None:
    addresses = headers.addresses[headers.is_sound]
    if addresses.size == 0:
        return None
    return SPACECRAFT.get(int(np.bincount(addresses).argmax()))


@dataclass(frozen=True)
class _Line:
    """The ten-bit words of one packet. Those that are lost read zero."""

    words: Counts
    is_lost: Mask
    is_spoilt: Mask


def _words_touching(is_byte_marked: Mask, word_count: int) -> Mask:
    if not is_byte_marked.any():
        return np.zeros(word_count, np.bool_)
    return unpack_ten_bit(is_byte_marked * np.uint8(0xFF)) > 0


def _read_line(channel: VirtualChannel, start: int) -> _Line:
    data, is_unsure, is_spoilt = channel.salvage(
        start + WORDS_FROM_BYTE, LINE_BYTES - WORDS_FROM_BYTE
    )
    words = unpack_ten_bit(data)
    is_lost = _words_touching(is_unsure & ~is_spoilt, words.size)
    words[is_lost] = 0
    return _Line(words, is_lost, _words_touching(is_spoilt, words.size))


def _earth_by_band(of_words: NDArray[Any]) -> NDArray[Any]:
    """From a value for each word of a packet to (band, pixel)."""
    return of_words[EARTH].reshape(avhrr.PIXELS, -1).T


def _confidence(spoilt: Holes, lines: slice) -> Confidence | None:
    """No soft bits outlive Reed-Solomon, so all bits of a spoilt pixel get the same magnitude."""
    if (is_spoilt := spoilt.within(lines)) is None:
        return None
    by_pixel = np.where(is_spoilt, np.uint8(_SPOILT_LLR), np.uint8(CONFIDENT_LLR))
    return by_pixel[..., None].repeat(_WORD_BITS, axis=-1)


def _counts(channel: VirtualChannel, starts: Indices, lines: slice) -> Counts:
    counts = np.empty((len(avhrr.BANDS), starts[lines].size, avhrr.PIXELS), np.uint16)
    for row, start in enumerate(starts[lines].tolist()):
        counts[:, row] = _earth_by_band(_read_line(channel, start).words)
    return counts


def _references(words: Counts, is_3a: NDArray[np.int8]) -> avhrr.AvhrrReferences:
    """`words` holds each line's `_REFERENCE_FIELDS`, one after another."""
    ends = np.cumsum([field.stop - field.start for field in _REFERENCE_FIELDS])
    space, ramp, thermometer, back_scan = np.split(words, ends[:-1], axis=1)
    view_shape = (-1, _VIEW_SAMPLES, len(avhrr.BANDS))
    blackbody = back_scan.reshape(view_shape)[..., _FIRST_THERMAL_BAND:]
    return avhrr.AvhrrReferences(space.reshape(view_shape), blackbody, thermometer, ramp, is_3a)


def _swath(
    channel: VirtualChannel, starts: Indices, is_3a: NDArray[np.int8], summary: Summary
) -> Swath:
    assert summary.timeline is not None
    shape = (len(avhrr.BANDS), starts.size, avhrr.PIXELS)
    lost, spoilt = Holes(shape), Holes(shape)
    reference_offsets = np.r_[_REFERENCE_FIELDS]
    reference_words = np.empty((starts.size, reference_offsets.size), np.uint16)
    has_references = np.empty(starts.size, np.bool_)
    for row, start in enumerate(starts.tolist()):
        line = _read_line(channel, start)
        reference_words[row] = line.words[reference_offsets]
        has_references[row] = not (line.is_lost | line.is_spoilt)[reference_offsets].any()
        lost.add(row, _earth_by_band(line.is_lost))
        spoilt.add(row, _earth_by_band(line.is_spoilt))
    references = _references(reference_words, is_3a)

    counts = summary.all_counts()
    # A frame that Reed-Solomon has passed holds no errors.
    error_rates = np.zeros(starts.size)
    evidence = Evidence(
        summary.timeline.scan_index,
        lost,
        has_stray_references=avhrr.space_view_strays(references, error_rates) & has_references,
        confidence=partial(_confidence, spoilt),
    )
    verdict = judge_lines(counts, evidence)
    can_calibrate = has_references & verdict.is_sound
    swath = avhrr.avhrr_swath(summary, counts, error_rates, references, can_calibrate)
    swath.spoilt = spoilt.within
    swath.confidence = evidence.confidence
    swath.line_flags["incomplete"] = spoilt.lines
    verdict.apply_to(swath, summary)

    only_spoilt_pixels = sum(
        int(np.count_nonzero(spoilt.of_line(row) & ~lost.of_line(row)))
        for row in np.flatnonzero(spoilt.lines).tolist()
    )
    summary.details["lost_pixels"] = lost.count + only_spoilt_pixels
    return swath
