"""MetOp-B frames: the AVHRR, the MHS, an admin message and fill."""

import bz2
from collections.abc import Iterator

import numpy as np

from framing.ccsds import ahrpt
from framing.frame import pack_ten_bit
from seastar_sdr.decoder.metop import downlink as metop
from seastar_sdr.decoder.metop.packets import EPOCH_S, ZONE_BYTES, Bytes
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.spacecraft import avhrr
from seastar_sdr.simulator.spacecraft.hrpt_frames import scan_batches

_NAME, _ADDRESS, _FILL = "MetOp-B", 11, 63
_FRAMES_PER_S = 3.5e6 / 8192
_LINES_PER_MHS_SCAN = 16


def _packet(apid: int, count: int, unix_s: float, body: bytes) -> bytes:
    days, us = divmod(round((unix_s - EPOCH_S) * 1e6), 86_400_000_000)
    body += bytes(len(body) % 2)
    fields = [(0x800 | apid, 2), (0xC000 | count & 0x3FFF, 2), (len(body) + 15, 2), (days, 2)]
    fields += [(us // 1000, 4), (us % 1000, 2), (0, 6)]
    packet = b"".join(value.to_bytes(size) for value, size in fields) + body
    return packet + np.bitwise_xor.reduce(np.frombuffer(packet, np.uint16)).tobytes()


class _Channel:
    def __init__(self, number: int) -> None:
        self._number, self._count, self._waiting = number, 0, b""

    def send(self, packet: bytes) -> Iterator[bytes]:
        """The VCDUs that are now full. Each packet is longer than one."""
        pointer, self._waiting = len(self._waiting), self._waiting + packet
        if self._waiting[pointer:] and len(self._waiting) >= ZONE_BYTES:
            for first in range(0, len(self._waiting) - ZONE_BYTES + 1, ZONE_BYTES):
                head = (1 << 14 | _ADDRESS << 6 | self._number).to_bytes(2) + self._count.to_bytes(
                    3
                )
                yield (
                    head
                    + bytes(3)
                    + (2047 if first else pointer).to_bytes(2)
                    + self._waiting[first:][:ZONE_BYTES]
                )
                self._count = (self._count + 1) % (1 << 24)
            self._waiting = self._waiting[first + ZONE_BYTES :]


def _admin_message(flight: Flight) -> bytes:
    lines = "".join(
        f"<line-{n}>{line}</line-{n}>" for n, line in enumerate(flight.tle().split("\n")[1:3], 1)
    )
    text = f"<navigation><two-line-elements>{lines}</two-line-elements></navigation>"
    return (bytes(27) + bz2.compress(text.encode())).ljust(ZONE_BYTES, b"\0")


def frames(flight: Flight) -> Iterator[Bytes]:
    rng, sent = np.random.default_rng(flight.seed), 0
    imager, sounder, admin, fill = map(
        _Channel, (metop.AVHRR_CHANNEL, metop.MHS_CHANNEL, metop.ADMIN_CHANNEL, _FILL)
    )
    vcdus = list(admin.send(_packet(6, 0, flight.start_s, _admin_message(flight))))
    for scans in scan_batches(flight.duration_s, metop.LINE_PERIOD_S):
        time_s = flight.start_s + scans * metop.LINE_PERIOD_S
        viewing = metop.SCANNER.viewing(_NAME, time_s, *flight.elements.state(time_s))
        counts = avhrr.avhrr_counts(_NAME, flight.with_true_attitude(viewing), flight.seed, rng)
        words = np.zeros((scans.size, metop.BACK_SCAN.stop), np.uint16)
        words[:, metop.SPACE], words[:, metop.BACK_SCAN] = (
            10 * avhrr.SPACE_COUNTS,
            avhrr.BLACKBODY_COUNT,
        )
        words[scans % 5 > 0, metop.THERMOMETER] = avhrr.THERMOMETER_COUNT
        words[:, metop.EARTH] = counts.reshape(scans.size, -1)
        for n, scan in enumerate(scans.tolist()):
            vcdus += imager.send(
                _packet(metop.APID_3B, scan, time_s[n], pack_ten_bit(words[n]).tobytes())
            )
            if scan % _LINES_PER_MHS_SCAN == 0:
                views = np.repeat(30_000 - 16 * counts[n, ::-22, 3][:90], 6).astype(">u2")
                body = (bytes(49) + views.tobytes()).ljust(metop.MHS_BYTES - 22, b"\0")
                vcdus += sounder.send(_packet(metop.MHS_APID, scan // 16, time_s[n], body))
            spare = round((scan + 1) * metop.LINE_PERIOD_S * _FRAMES_PER_S) - sent - len(vcdus)
            vcdus += fill.send(rng.bytes(spare * ZONE_BYTES))
            yield from ahrpt.from_vcdus(
                np.frombuffer(b"".join(vcdus), np.uint8).reshape(len(vcdus), -1)
            )
            sent, vcdus = sent + len(vcdus), []
