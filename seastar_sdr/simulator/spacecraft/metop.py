"""MetOp-B's frames: the AVHRR, the MHS sounder, an admin message and fill.

Each source makes CCSDS packets. Its virtual channel cuts them into the packet zones of VCDUs, and
`ahrpt.CODING.from_vcdus` makes those into frames.
"""

import bz2
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing.ccsds import ahrpt
from framing.frame import pack_ten_bit
from seastar_sdr.decoder.metop import admin_message, mhs
from seastar_sdr.decoder.metop import downlink as metop
from seastar_sdr.decoder.packets import EPOCH_S, ZONE_BYTES, Bytes
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.spacecraft import avhrr
from seastar_sdr.simulator.spacecraft.hrpt_frames import Frames, scan_batches
from seastar_sdr.simulator.spacecraft.space_packets import VirtualChannel, packet

_NAME = "MetOp-B"
_SPACECRAFT_ID = 11
_FILL_CHANNEL = 63
_ADMIN_APID = 6
# The bit rate over the bits of a frame.
_FRAMES_PER_S = 3.5e6 / 8192

_PRIMARY_HEADER_BYTES = 6
# UTC as days, milliseconds and microseconds, then the on-board time, which we leave as zero.
_SECONDARY_HEADER_BYTES, _ON_BOARD_TIME_BYTES = 14, 6
_CHECKSUM_BYTES = 2

# The MHS scans once in this many AVHRR lines. Each of its views is an angle and five channels.
_LINES_PER_MHS_SCAN = 16
_MHS_VIEWS = 90
_MHS_WORDS_PER_VIEW = 6
_AVHRR_PIXELS_PER_MHS_VIEW = 22
# Where the views, and the admin message's compressed text, begin in their packets' data.
_MHS_VIEWS_OFFSET = 49
_ADMIN_TEXT_OFFSET = 27


def _packet(apid: int, sequence: int, unix_s: float, data: bytes) -> bytes:
    """A CCSDS packet, which ends in the exclusive-or of its 16-bit words."""
    data = bytes(_ON_BOARD_TIME_BYTES) + data + bytes(len(data) % 2 + _CHECKSUM_BYTES)
    checked = packet(apid, sequence, unix_s - EPOCH_S, data)[:-_CHECKSUM_BYTES]
    return checked + np.bitwise_xor.reduce(np.frombuffer(checked, np.uint16)).tobytes()


def _admin_message(flight: Flight) -> bytes:
    """The flight's orbital elements, in compressed XML."""
    _name, first, second = flight.tle().splitlines()
    lines = f"<line-1>{first}</line-1><line-2>{second}</line-2>"
    text = f"<navigation><two-line-elements>{lines}</two-line-elements></navigation>"
    return (bytes(_ADMIN_TEXT_OFFSET) + bz2.compress(text.encode())).ljust(ZONE_BYTES, b"\0")


def _avhrr_words(scans: NDArray[np.int64], counts: Frames) -> Frames:
    """As (line, word)."""
    words = np.zeros((scans.size, metop.BACK_SCAN.stop), np.uint16)
    words[:, metop.SPACE] = avhrr.SPACE_VIEWS_PER_LINE * avhrr.SPACE_COUNTS
    words[:, metop.BACK_SCAN] = avhrr.BLACKBODY_COUNT
    words[avhrr.has_thermometer(scans), metop.THERMOMETER] = avhrr.THERMOMETER_COUNT
    words[:, metop.EARTH] = counts.reshape(scans.size, -1)
    return words


def _mhs_data(avhrr_line: Frames) -> bytes:
    """A stand-in: a coarse copy of AVHRR channel 4, scanned the other way, with warm made high."""
    channel_4 = avhrr_line[::-_AVHRR_PIXELS_PER_MHS_VIEW, 3][:_MHS_VIEWS]
    views = np.repeat(30_000 - 16 * channel_4, _MHS_WORDS_PER_VIEW).astype(">u2")
    data_bytes = mhs.MHS_BYTES - _PRIMARY_HEADER_BYTES - _SECONDARY_HEADER_BYTES - _CHECKSUM_BYTES
    return (bytes(_MHS_VIEWS_OFFSET) + views.tobytes()).ljust(data_bytes, b"\0")


def frames(flight: Flight) -> Iterator[Bytes]:
    rng = np.random.default_rng(flight.seed)
    imager = VirtualChannel(_SPACECRAFT_ID, metop.AVHRR_CHANNEL)
    sounder = VirtualChannel(_SPACECRAFT_ID, mhs.MHS_CHANNEL)
    admin = VirtualChannel(_SPACECRAFT_ID, admin_message.ADMIN_CHANNEL)
    fill = VirtualChannel(_SPACECRAFT_ID, _FILL_CHANNEL)
    frames_sent = 0
    vcdus = admin.send(_packet(_ADMIN_APID, 0, flight.start_s, _admin_message(flight)))
    for scans in scan_batches(flight.duration_s, metop.LINE_PERIOD_S):
        time_s = flight.start_s + scans * metop.LINE_PERIOD_S
        viewing = metop.SCANNER.viewing(_NAME, time_s, *flight.elements.state(time_s))
        counts = avhrr.avhrr_counts(_NAME, flight.with_true_attitude(viewing), flight.seed, rng)
        words = _avhrr_words(scans, counts)
        for line, scan in enumerate(scans.tolist()):
            data = pack_ten_bit(words[line]).tobytes()
            vcdus += imager.send(_packet(metop.APID_3B, scan, time_s[line], data))
            if scan % _LINES_PER_MHS_SCAN == 0:
                mhs_scan = scan // _LINES_PER_MHS_SCAN
                data = _mhs_data(counts[line])
                vcdus += sounder.send(_packet(mhs.MHS_APID, mhs_scan, time_s[line], data))
            # Fill keeps the downlink at its constant bit rate.
            frames_due = round((scan + 1) * metop.LINE_PERIOD_S * _FRAMES_PER_S)
            fill_frames = frames_due - frames_sent - len(vcdus)
            vcdus += fill.send(rng.bytes(fill_frames * ZONE_BYTES))
            rows = np.frombuffer(b"".join(vcdus), np.uint8).reshape(len(vcdus), -1)
            yield from ahrpt.CODING.from_vcdus(rows)
            frames_sent += len(vcdus)
            vcdus = []
