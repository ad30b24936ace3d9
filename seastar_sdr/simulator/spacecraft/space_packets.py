"""CCSDS space packets, and the virtual channel that cuts them into the packet zones of VCDUs."""

from seastar_sdr.decoder.packets import COUNTER_CYCLE, ZONE_BYTES

# Of a packet's primary header.
_HAS_SECONDARY_HEADER = 0x800
_UNSEGMENTED = 0xC000
_SEQUENCE_MASK = 0x3FFF
_MICROSECONDS_PER_DAY = 86_400_000_000

# Of a VCDU's header.
_VCDU_VERSION = 1
# The first-header pointer of a zone in which no packet begins.
_NO_PACKET_STARTS = 2047


def packet(apid: int, sequence: int, since_epoch_s: float, data: bytes) -> bytes:
    """Its time is given as days, milliseconds and microseconds."""
    days, into_day_us = divmod(round(since_epoch_s * 1e6), _MICROSECONDS_PER_DAY)
    milliseconds, microseconds = divmod(into_day_us, 1000)
    body = days.to_bytes(2) + milliseconds.to_bytes(4) + microseconds.to_bytes(2) + data
    return (
        (_HAS_SECONDARY_HEADER | apid).to_bytes(2)
        + (_UNSEGMENTED | (sequence & _SEQUENCE_MASK)).to_bytes(2)
        + (len(body) - 1).to_bytes(2)
        + body
    )


class VirtualChannel:
    def __init__(self, spacecraft_id: int, number: int) -> None:
        self._identifier = (_VCDU_VERSION << 14) | (spacecraft_id << 6) | number
        self._vcdu_count = 0
        self._waiting = b""
        self._first_header_pointer = _NO_PACKET_STARTS

    def _next_vcdu(self) -> bytes:
        header = self._identifier.to_bytes(2) + self._vcdu_count.to_bytes(3)
        signalling_and_insert_zone = bytes(3)
        header += signalling_and_insert_zone + self._first_header_pointer.to_bytes(2)
        zone, self._waiting = self._waiting[:ZONE_BYTES], self._waiting[ZONE_BYTES:]
        self._vcdu_count = (self._vcdu_count + 1) % COUNTER_CYCLE
        self._first_header_pointer = _NO_PACKET_STARTS
        return header + zone

    def send(self, packet: bytes) -> list[bytes]:
        """The VCDUs that are now full."""
        if packet:
            self._first_header_pointer = min(self._first_header_pointer, len(self._waiting))
        self._waiting += packet
        return [self._next_vcdu() for _ in range(len(self._waiting) // ZONE_BYTES)]
