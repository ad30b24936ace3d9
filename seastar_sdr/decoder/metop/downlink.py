"""The MetOp decoder: the AVHRR, the MHS, and the elements in the admin message."""

import bz2
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from framing.ccsds.ahrpt import SPACECRAFT
from framing.frame import CONFIDENT_LLR, LLR_STEPS_PER_NAT, unpack_ten_bit
from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import Context
from seastar_sdr.decoder.geolocation.level_flight import Scanner, locate_by_elements
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.instruments import avhrr
from seastar_sdr.decoder.metop.packets import FrameHeaders, Indices, VirtualChannel
from seastar_sdr.decoder.model import Confidence, Counts, Marks, Sounding, Summary, Swath
from seastar_sdr.decoder.quality.judging import Evidence, judge_lines
from seastar_sdr.decoder.timing.timeline import Timeline, count_lines
from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.element_files import parse_elements
from seastar_sdr.tracking.orbit import Elements

AVHRR_CHANNEL, MHS_CHANNEL, ADMIN_CHANNEL = 9, 12, 34
APID_3A, APID_3B, MHS_APID = 103, 104, 34
LINE_BYTES, MHS_BYTES, WORDS_FROM_BYTE = 12_966, 1308, 20
SPACE, RAMP, EARTH = slice(50), slice(50, 55), slice(55, 10_295)
THERMOMETER, BACK_SCAN = slice(10_297, 10_300), slice(10_305, 10_355)
LINE_PERIOD_S, MHS_PERIOD_S = 1 / 6, 8 / 3
SCANNER = Scanner(avhrr.PIXELS, 110.6, avhrr.PIXELS * 25e-6, steers_yaw=True)

# About one bit in fifty is wrong in a frame that is just past correcting.
_SPOILT_LLR = 4 * LLR_STEPS_PER_NAT
_MAX_MESSAGE_BYTES, _MAX_MESSAGES = 4 << 20, 8
_ELEMENT_LINE = re.compile(rb"<line-[12]>(?:<!\[CDATA\[)?\s*([12] [^<\]]{60,70})")


def claims(store: FrameStore) -> bool:
    return True


def summarise(store: FrameStore, context: Context) -> Summary:
    headers = FrameHeaders(store)
    addresses = headers.addresses[headers.is_sound]
    spacecraft = SPACECRAFT.get(int(np.bincount(addresses).argmax())) if addresses.size else None
    summary = Summary(spacecraft, None)
    summary.details["corrected_frames"] = int((headers.is_sound & (store.sync_errors > 0)).sum())
    summary.details["uncorrectable_frames"] = spoilt = int((~headers.is_sound).sum())
    if spoilt:
        summary.warnings.append(f"{spoilt:,} of {len(store):,} frames could not be corrected.")
    summary.read_sounding = partial(_read_mhs, headers)
    channel = VirtualChannel(headers, AVHRR_CHANNEL)
    lines = channel.packets((APID_3A, APID_3B), LINE_BYTES, LINE_PERIOD_S)
    if lines.places.size == 0:
        summary.warnings.append("The frames hold no whole AVHRR line.")
        return summary
    scan_index = count_lines(lines.time_s, LINE_PERIOD_S)
    summary.timeline = Timeline(lines.time_s + context.time_offset_s, scan_index, lines.is_inferred)
    summary.line_frames = channel.frame_at(lines.places)
    marked = summary.line_frames[~lines.is_inferred]
    summary.marks = Marks(marked, headers.addresses[marked], lines.time_s[~lines.is_inferred])
    is_3a = (lines.apids == APID_3A).astype(np.int8)
    summary.details["lines"] = lines.places.size
    summary.details["channel_3"] = {"3a": int(is_3a.sum()), "3b": int((1 - is_3a).sum())}
    summary.read_counts = partial(_counts, channel, lines.places)

    def decode(summary: Summary) -> Swath:
        swath = _swath(channel, lines.places, is_3a, summary)
        elements = context.elements or _broadcast_elements(VirtualChannel(headers, ADMIN_CHANNEL))
        swath.viewing = locate_by_elements(
            summary, replace(context, elements=elements), SCANNER, ""
        )
        if swath.viewing:
            summary.details["geolocation"]["attitude"] = "yaw-steered"
        return swath

    summary.decode = decode
    return summary


def _words(channel: VirtualChannel, start: int) -> tuple[Counts, np.ndarray, np.ndarray]:
    """With masks of those that never came, and of those from an uncorrectable frame."""
    data, unsure, spoilt = channel.salvage(start + WORDS_FROM_BYTE, LINE_BYTES - WORDS_FROM_BYTE)
    words, masks = unpack_ten_bit(data), np.stack([unsure & ~spoilt, spoilt]) * np.uint8(0xFF)
    is_lost, is_spoilt = (
        unpack_ten_bit(masks) > 0 if masks.any() else np.zeros((2, words.size), bool)
    )
    return words * ~is_lost, is_lost, is_spoilt


def _confidence(doubts: Holes, line: int) -> Confidence | None:
    if (spoilt := doubts.within(slice(line, line + 1))) is None:
        return None
    return (
        np.where(spoilt[:, 0, :, None], _SPOILT_LLR, CONFIDENT_LLR).astype(np.uint8).repeat(10, 2)
    )


def _counts(channel: VirtualChannel, starts: Indices, lines: slice) -> Counts:
    counts = np.empty((len(avhrr.BANDS), starts[lines].size, avhrr.PIXELS), np.uint16)
    for n, start in enumerate(starts[lines].tolist()):
        counts[:, n] = _words(channel, start)[0][EARTH].reshape(avhrr.PIXELS, -1).T
    return counts


def _swath(channel: VirtualChannel, starts: Indices, is_3a: np.ndarray, summary: Summary) -> Swath:
    assert summary.timeline is not None
    holes, doubts = (Holes((len(avhrr.BANDS), starts.size, avhrr.PIXELS)) for _ in range(2))
    others = np.r_[SPACE, RAMP, THERMOMETER, BACK_SCAN]
    kept, sound = np.empty((starts.size, others.size), np.uint16), np.empty(starts.size, np.bool_)
    for line, start in enumerate(starts.tolist()):
        words, lost, spoilt = _words(channel, start)
        kept[line], sound[line] = words[others], not (lost | spoilt)[others].any()
        holes.add(line, lost[EARTH].reshape(avhrr.PIXELS, -1).T)
        doubts.add(line, spoilt[EARTH].reshape(avhrr.PIXELS, -1).T)
    space, ramp, thermometer, back = np.split(kept, [50, 55, 58], axis=1)
    views = space.reshape(-1, 10, 5), back.reshape(-1, 10, 5)[..., 2:]
    references = avhrr.References(*views, thermometer, ramp, is_3a)
    counts, error_rates = summary.all_counts(), np.zeros(starts.size)
    evidence = Evidence(
        summary.timeline.scan_index,
        holes,
        has_stray_references=avhrr.space_view_strays(references, error_rates) & sound,
        confidence=partial(_confidence, doubts),
    )
    verdict = judge_lines(counts, evidence)
    swath = avhrr.avhrr_swath(summary, counts, error_rates, references, sound & verdict.is_sound)
    swath.spoilt, swath.confidence = doubts.within, evidence.confidence
    swath.line_flags["incomplete"] = doubts.lines
    verdict.apply_to(swath, summary)
    summary.details["lost_pixels"] = holes.count + sum(
        int(np.count_nonzero(doubts.of_line(line) & ~holes.of_line(line)))
        for line in np.flatnonzero(doubts.lines).tolist()
    )
    return swath


def _read_mhs(headers: FrameHeaders) -> Sounding | None:
    channel = VirtualChannel(headers, MHS_CHANNEL)
    packets = channel.packets((MHS_APID,), MHS_BYTES, MHS_PERIOD_S)
    scans = []
    for start in packets.places[~packets.is_inferred].tolist():
        data, lost = channel.read(start + 69, 90 * 12)
        words = np.where(
            lost[::2] | lost[1::2], Sounding.MISSING, data.view(">u2").astype(np.int32)
        )
        scans.append(words.reshape(90, 6).T[1:])
    if not scans:
        return None
    comment = (
        "MHS counts, uncalibrated, scanned opposite to the AVHRR. The layout has met no real data."
    )
    time_s = packets.time_s[~packets.is_inferred]
    return Sounding("MHS", np.stack(scans, 1), time_s, comment, scans_backwards=True)


def _broadcast_elements(channel: VirtualChannel) -> list[Elements]:
    for start in channel.starts[:_MAX_MESSAGES].tolist():
        size = int.from_bytes(channel.read(start + 4, 2)[0].tobytes()) + 7
        with suppress(OSError, ReceiveError):
            text = bz2.BZ2Decompressor().decompress(
                channel.read(start, size)[0][47:].tobytes(), _MAX_MESSAGE_BYTES
            )
            return parse_elements(
                b"\n".join(_ELEMENT_LINE.findall(text)[:60]).decode("latin-1"), "the message"
            )
    return []
