"""The Meteor-M LRPT decoder: three of MSU-MR's channels, compressed in CCSDS packets.

Reed-Solomon leaves every frame right or missing, so a pixel is either sure or lost with its packet.
Once the packets are scan lines, `msu_mr.py` treats them as it does HRPT's.
"""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from framing.ccsds.lrpt import IMAGER_CHANNEL
from framing.frame import Bytes, Frame
from framing.storage.store import FrameStore
from seastar_sdr.decoder.context import DecoderContext
from seastar_sdr.decoder.geolocation.viewing import batches
from seastar_sdr.decoder.holes import Holes
from seastar_sdr.decoder.meteor import layout, msu_mr
from seastar_sdr.decoder.meteor.lrpt_blocks import PACKET_PIXELS
from seastar_sdr.decoder.meteor.lrpt_strips import (
    CYCLE_S,
    LINE_HEADER,
    PACKETS_PER_STRIP,
    PIXELS,
    STRIP_LINES,
    PacketTable,
    strip_counts,
)
from seastar_sdr.decoder.model import Counts, LineReader, RoughLine, Summary, Swath
from seastar_sdr.decoder.packets import (
    FrameHeaders,
    PacketSplitter,
    VirtualChannel,
    WholePacket,
    stamps_of,
)
from seastar_sdr.decoder.quality.judging import Evidence
from seastar_sdr.decoder.splitting import LineStamps
from seastar_sdr.decoder.timing.timeline import Timeline, count_lines
from seastar_sdr.runtime.parallel import for_each
from seastar_sdr.tracking.earth import DAY_S

Seconds = NDArray[np.float64]

EPOCH_S = 978_220_800
"""Day 0 of the stamps is 2000-12-31."""
SCANNER = msu_mr.scanner(PIXELS)

_CARRIER_HZ = 137.9e6
# Three cycles' worth. So many sound frames that hold no image packet are another downlink's.
_FRAMES_TO_JUDGE = 33
# The positions of a cycle's packets run up to this.
_POSITIONS = layout.BANDS * PACKETS_PER_STRIP + 1
_BATCH_STRIPS = 8
# An address is the median of those in so many headers to either side.
_VOTE_REACH = 2


def claims(store: FrameStore) -> bool:
    """No other downlink has frames in this coding."""
    return True


def new_line_reader() -> LineReader:
    """A strip is decoded once the next begins, and its lines are then given out one to a frame."""
    splitter = PacketSplitter()
    cycle: list[WholePacket] = []
    waiting: deque[RoughLine] = deque()

    def finish(packets: list[WholePacket]) -> None:
        images = [each for each in packets if PacketTable.of([each]).is_image.any()]
        if images:
            data = np.frombuffer(b"".join(each.data for each in images), np.uint8)
            counts, _ = strip_counts(
                PacketTable.of(images), np.zeros(len(images), np.int64), 1, data
            )
            waiting.extend(map(msu_mr.rough_line, counts.swapaxes(0, 1)))

    def read(frame: Frame) -> RoughLine | None:
        # With no counter to go by, the pointers and the packets' own counts show a lost frame.
        for packet in splitter.add(0, 0, frame.words.astype(np.uint8), follows=None):
            if cycle and cycle[-1].stamp != packet.stamp:
                finish(cycle)
                cycle.clear()
            cycle[:] = [*cycle[-_POSITIONS:], packet]
        return waiting.popleft() if waiting else None

    return read


class _Strips:
    """The cycles that hold any image packet."""

    def __init__(self, channel: VirtualChannel, packets: PacketTable) -> None:
        self._channel = channel
        cycles = packets.cycles
        self._images = packets[packets.is_image]
        own_cycles, firsts, self._strip_of_image = np.unique(
            cycles[packets.is_image], return_index=True, return_inverse=True
        )
        self.count = own_cycles.size
        self.first_packets = self._images[firsts]
        self.bands = set(np.unique(self._images.bands).tolist())

        is_used = packets.is_header & np.isin(cycles, own_cycles)
        with_header = np.searchsorted(own_cycles, cycles[is_used])
        self.headers = np.zeros((self.count, layout.EARTH.start), np.uint8)
        self.headers[with_header] = packets.heads[is_used, LINE_HEADER]
        self.has_header = np.isin(np.arange(self.count), with_header)

    def decode(self, strips: slice) -> tuple[Counts, NDArray[np.bool_]]:
        own = slice(*np.searchsorted(self._strip_of_image, [strips.start, strips.stop]))
        images = self._images[own]
        data = self._channel.read_packets(images.places, images.sizes)
        numbers = self._strip_of_image[own] - strips.start
        return strip_counts(images, numbers, strips.stop - strips.start, data)

    def counts(self, lines: slice) -> Counts:
        first, stop, _ = lines.indices(STRIP_LINES * self.count)
        counts, _ = self.decode(slice(first // STRIP_LINES, -(-stop // STRIP_LINES)))
        return counts[:, first % STRIP_LINES :][:, : stop - first]


def _unix_s(heads: Bytes, near_s: float | None) -> tuple[Seconds, bool]:
    """Each packet's stamp, and whether they hold the date.

    N2's have no day, and are in Moscow time. They are put within half a day of the first, and that
    within half a day of `near_s`.
    """
    days, seconds = stamps_of(heads)
    has_day = days > 0
    of_day_s = seconds - layout.MOSCOW_MS / 1000
    if not has_day.all():
        first_s = of_day_s[~has_day][0]
        first_s += DAY_S * round(((DAY_S / 2 if near_s is None else near_s) - first_s) / DAY_S)
        of_day_s += DAY_S * np.rint((first_s - of_day_s) / DAY_S)
    return np.where(has_day, EPOCH_S + DAY_S * days + seconds, of_day_s), bool(has_day.all())


def _timeline(strip_s: Seconds, is_dated: bool) -> Timeline:
    """The stamp is taken for that of a strip's first line."""
    is_frozen = strip_s.size > 1 and not np.ptp(strip_s)
    if is_frozen:
        strip_s = strip_s + CYCLE_S * np.arange(strip_s.size)
    within = np.arange(STRIP_LINES)
    time_s = (strip_s[:, None] + within * layout.LINE_PERIOD_S).ravel()
    scan_index = (STRIP_LINES * count_lines(strip_s, CYCLE_S)[:, None] + within).ravel()
    is_corrected = np.full(time_s.size, is_frozen)
    return Timeline(time_s.round(3), scan_index, is_corrected, is_dated, is_frozen)


def _shift_to_given_date_s(first_s: float, context: DecoderContext, summary: Summary) -> float:
    if not (context.is_date_given and context.near_time):
        return 0.0
    days = (context.near_time.timestamp() - first_s) / DAY_S
    # A date with no time of day is given as its noon.
    if abs(days) <= 0.5:
        return 0.0
    summary.warnings.append(
        f"The satellite's own date is {-days:+.0f} days from --date, which is used."
    )
    return float(DAY_S * round(days))


def _without_lines(summary: Summary, sound_frames: int) -> Summary:
    if sound_frames < _FRAMES_TO_JUDGE:
        summary.warnings.append("There are too few sound frames to hold a whole image packet.")
    else:
        summary.why_foreign = (
            "These frames have LRPT's header but hold no image packets. The imager may have been "
            "off, or they are from a different downlink."
        )
    return summary


def summarise(store: FrameStore, context: DecoderContext) -> Summary:
    frame_headers = FrameHeaders(store)
    summary = Summary(spacecraft=None, timeline=None, carrier_hz=_CARRIER_HZ)
    summary.note_corrections(store.sync_errors, frame_headers.is_sound)
    channel = VirtualChannel(frame_headers, IMAGER_CHANNEL)
    packets = PacketTable.of(channel.whole_packets())
    if not packets.is_image.any():
        return _without_lines(summary, int(frame_headers.is_sound.sum()))
    strips = _Strips(channel, packets)
    addresses = layout.addresses(packets.heads[packets.is_header, LINE_HEADER])
    if addresses.size:
        summary.spacecraft = layout.SPACECRAFT.get(int(np.bincount(addresses).argmax()))

    near_s = context.near_time.timestamp() if context.near_time else None
    packet_s, has_date = _unix_s(packets.heads, near_s)
    strip_s, _ = _unix_s(strips.first_packets.heads, float(packet_s[0]))
    if (np.diff(strip_s) < 0).any():
        summary.warnings.append(
            "The packets' times go back, so the picture is out of order. "
            "If this is several files joined, name them in the order of their times."
        )
    shift_s = context.time_offset_s
    if has_date:
        shift_s += _shift_to_given_date_s(float(strip_s[0]), context, summary)
    else:
        summary.unsent_date_part = "date"
        if near_s is None:
            summary.warnings.append(msu_mr.NO_DATE)
    summary.timeline = _timeline(strip_s + shift_s, has_date or near_s is not None)

    # A packet's position orders the frames within a cycle, even where their counter is stuck.
    sent_s = packet_s + shift_s + CYCLE_S * packets.positions / _POSITIONS
    frames, firsts = np.unique(packets.frames, return_index=True)
    summary.frame_time_s = np.interp(np.arange(len(store)), frames, sent_s[firsts])
    summary.line_frames = strips.first_packets.frames.repeat(STRIP_LINES)
    summary.has_steady_delay = False
    summary.stamps = _stamps(strips, summary.timeline)
    summary.details["lines"] = summary.timeline.time_s.size
    summary.details["packets"] = len(packets.heads)
    summary.read_counts = strips.counts
    summary.decode = partial(_decode, strips, context)
    return summary


def _stamps(strips: _Strips, timeline: Timeline) -> LineStamps:
    """A strip with no header goes with the last that had one. A lone odd address is outvoted."""
    with_header = np.flatnonzero(strips.has_header)
    addresses = np.zeros(strips.count, np.int64)
    if with_header.size:
        latest = np.maximum(np.searchsorted(with_header, np.arange(strips.count), "right") - 1, 0)
        sent = np.pad(layout.addresses(strips.headers[with_header]), _VOTE_REACH, "reflect")
        voted = np.sort(sliding_window_view(sent, 2 * _VOTE_REACH + 1))[:, _VOTE_REACH]
        addresses = voted[latest]
    frames = strips.first_packets.frames
    return LineStamps(frames.repeat(STRIP_LINES), addresses.repeat(STRIP_LINES), timeline.time_s)


def _counts_and_holes(strips: _Strips) -> tuple[Counts, Holes]:
    """A channel that was never sent has no holes: it is absent."""
    counts = np.empty((layout.BANDS, STRIP_LINES * strips.count, PIXELS), np.uint16)
    is_lost = np.empty((layout.BANDS, strips.count, PACKETS_PER_STRIP), np.bool_)

    def decode(some: slice) -> None:
        counts[:, STRIP_LINES * some.start : STRIP_LINES * some.stop], has_come = strips.decode(
            some
        )
        is_lost[:, some] = ~has_come

    for_each(decode, batches(strips.count, _BATCH_STRIPS))
    is_lost[sorted(set(range(layout.BANDS)) - strips.bands)] = False
    holes = Holes(counts.shape)
    for strip in np.flatnonzero(is_lost.any(axis=(0, 2))).tolist():
        lost_pixels = is_lost[:, strip].repeat(PACKET_PIXELS, axis=1)
        for line in range(STRIP_LINES * strip, STRIP_LINES * (strip + 1)):
            holes.add(line, lost_pixels)
    return counts, holes


def _decode(strips: _Strips, context: DecoderContext, summary: Summary) -> Swath:
    assert summary.timeline is not None
    counts, holes = _counts_and_holes(strips)
    lines = msu_mr.Lines(
        counts,
        headers=strips.headers.repeat(STRIP_LINES, axis=0),
        has_header=strips.has_header.repeat(STRIP_LINES),
        error_rates=np.zeros(counts.shape[1]),
    )
    evidence = Evidence(summary.timeline.scan_index, holes)
    swath = msu_mr.swath_of(lines, evidence, SCANNER, summary, context)
    curves = summary.details["response_curves"]
    summary.details["response_curves"] = [
        each for each in curves if each["band"] - 1 in strips.bands
    ]
    return replace(swath, unsent_bands=frozenset(range(layout.BANDS)) - strips.bands)
