"""Meteor-M N2-4's LRPT frames: three of MSU-MR's channels, compressed by libjpeg.

The quality of each packet is chosen to keep pace with the link. What room is left goes to idle
packets, which the satellites have not been seen to need.
"""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image

from framing.ccsds import lrpt
from framing.frame import Bytes, unpack_ten_bit
from seastar_sdr.decoder.meteor import layout, lrpt_strips
from seastar_sdr.decoder.meteor.lrpt import EPOCH_S
from seastar_sdr.decoder.meteor.lrpt_blocks import BLOCKS_PER_PACKET, PACKET_PIXELS, quantiser_steps
from seastar_sdr.decoder.meteor.lrpt_strips import CYCLE_S, PACKETS_PER_STRIP, PIXELS, STRIP_LINES
from seastar_sdr.decoder.packets import HEADER_BYTES, ZONE_BYTES
from seastar_sdr.downlinks import LRPT
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.spacecraft import meteor
from seastar_sdr.simulator.spacecraft.space_packets import VirtualChannel, packet

# From 0: two solar channels and 11 µm, so that there is a picture by day and by night.
_BANDS = (0, 1, 4)
_BYTES_PER_CYCLE = CYCLE_S * LRPT.bit_rate_hz / lrpt.LAYOUT.frame_bits * ZONE_BYTES
_BYTES_PER_PACKET = _BYTES_PER_CYCLE / (len(_BANDS) * PACKETS_PER_STRIP + 1)
_BATCH_STRIPS = 8
_USUAL_QUALITY, _QUALITY_RANGE = 90, (20, 100)
# The quality falls by one for each so many bytes that the link is behind.
_BACKLOG_BYTES_PER_STEP = 100
_SEGMENT_HEADER = bytes.fromhex("0000FFF0")
_IDLE_APID = 0x7FF
_START_OF_SCAN, _SCAN_HEADER_BYTES, _END_OF_IMAGE_BYTES = b"\xff\xda", 10, 2


def _compress(levels: Bytes, quality: int) -> bytes:
    """The entropy-coded part of a JPEG file, without its byte stuffing."""
    file = io.BytesIO()
    steps = quantiser_steps(np.array([quality]))[0].tolist()
    Image.fromarray(np.ascontiguousarray(levels)).save(file, "JPEG", qtables=[steps])
    content = file.getvalue()
    scan = content[content.index(_START_OF_SCAN) + _SCAN_HEADER_BYTES : -_END_OF_IMAGE_BYTES]
    return scan.replace(b"\xff\x00", b"\xff")


class _Packetiser:
    def __init__(self) -> None:
        self._sequence = 0
        self._backlog_bytes = 0.0

    def _packet(self, apid: int, unix_s: float, data: bytes) -> bytes:
        self._sequence += 1
        self._backlog_bytes += HEADER_BYTES + len(data)
        return packet(apid, self._sequence, unix_s - EPOCH_S, data)

    def cycle(self, lines: Bytes, unix_s: float, page_line: int) -> Iterator[bytes]:
        """From eight of HRPT's lines. The header of one of them is passed on."""
        counts = layout.by_band(unpack_ten_bit(lines[:, layout.EARTH]))
        margin = (layout.PIXELS - PIXELS) // 2
        levels = (counts[..., margin:-margin] // lrpt_strips.COUNTS_PER_LEVEL).astype(np.uint8)
        for band in _BANDS:
            for column in range(PACKETS_PER_STRIP):
                steps_down = round(self._backlog_bytes / _BACKLOG_BYTES_PER_STEP)
                quality = int(np.clip(_USUAL_QUALITY - steps_down, *_QUALITY_RANGE))
                codes = _compress(
                    levels[band, :, column * PACKET_PIXELS :][:, :PACKET_PIXELS], quality
                )
                header = bytes([column * BLOCKS_PER_PACKET, *_SEGMENT_HEADER, quality])
                yield self._packet(lrpt_strips.FIRST_APID + band, unix_s, header + codes)
                self._backlog_bytes -= _BYTES_PER_PACKET
        line_header = lines[page_line, : layout.EARTH.start].tobytes()
        yield self._packet(lrpt_strips.HEADER_APID, unix_s, line_header)
        self._backlog_bytes -= _BYTES_PER_PACKET
        if (spare_bytes := int(-self._backlog_bytes) - HEADER_BYTES) > 0:
            yield self._packet(_IDLE_APID, unix_s, bytes(spare_bytes))


def frames(flight: Flight) -> Iterator[Bytes]:
    rng = np.random.default_rng(flight.seed)
    channel = VirtualChannel(lrpt.SPACECRAFT_ID, lrpt.IMAGER_CHANNEL)
    packetiser = _Packetiser()
    strips = max(round(flight.duration_s / CYCLE_S), 1)
    for first in range(0, strips, _BATCH_STRIPS):
        stop = min(first + _BATCH_STRIPS, strips)
        lines = meteor.lines(flight, np.arange(STRIP_LINES * first, STRIP_LINES * stop), rng)
        vcdus = []
        for strip, own in enumerate(lines.reshape(stop - first, STRIP_LINES, -1), first):
            # A different line each time, so that every page of housekeeping comes round.
            for each in packetiser.cycle(
                own, flight.start_s + strip * CYCLE_S, strip % STRIP_LINES
            ):
                vcdus += channel.send(each)
        if stop == strips:
            vcdus += channel.send(packet(_IDLE_APID, 0, 0, bytes(ZONE_BYTES)))[:1]
        rows = np.frombuffer(b"".join(vcdus), np.uint8).reshape(len(vcdus), -1)
        yield from lrpt.CODING.from_vcdus(rows)
