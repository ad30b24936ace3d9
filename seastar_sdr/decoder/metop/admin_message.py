"""The orbital elements in MetOp's admin message, which is XML compressed with bzip2."""

import bz2
import re
from contextlib import suppress

from seastar_sdr.decoder.packets import (
    HEADER_BYTES,
    FrameHeaders,
    VirtualChannel,
    packet_bytes,
)
from seastar_sdr.errors import ReceiveError
from seastar_sdr.tracking.element_files import parse_elements
from seastar_sdr.tracking.orbit import Elements

ADMIN_CHANNEL = 34

_COMPRESSED_FROM_BYTE = 47
_ELEMENT_LINE = re.compile(rb"<line-[12]>(?:<!\[CDATA\[)?\s*([12] [^<\]]{60,70})")
# These bound the memory and time that a damaged or hostile message can take.
_MAX_UNPACKED_BYTES = 4 << 20
_MAX_MESSAGES = 8
_MAX_ELEMENT_LINES = 60


def broadcast_elements(headers: FrameHeaders) -> list[Elements]:
    """Those of the first message that can be read."""
    channel = VirtualChannel(headers, ADMIN_CHANNEL)
    for start in channel.starts[:_MAX_MESSAGES].tolist():
        header, _ = channel.read(start, HEADER_BYTES)
        packet, _ = channel.read(start, packet_bytes(header))
        with suppress(OSError, ReceiveError):
            compressed = packet[_COMPRESSED_FROM_BYTE:].tobytes()
            xml = bz2.BZ2Decompressor().decompress(compressed, _MAX_UNPACKED_BYTES)
            lines = _ELEMENT_LINE.findall(xml)[:_MAX_ELEMENT_LINES]
            return parse_elements(b"\n".join(lines).decode("latin-1"), "the message")
    return []
