"""MetOp's Microwave Humidity Sounder (MHS), as counts. The layout has met no real data."""

import numpy as np

from seastar_sdr.decoder.model import Sounding
from seastar_sdr.decoder.packets import FrameHeaders, VirtualChannel

MHS_CHANNEL, MHS_APID = 12, 34
MHS_BYTES = 1308
MHS_PERIOD_S = 8 / 3

# Each view of the Earth has six 16-bit words, of which the last five are the channels.
_VIEWS_FROM_BYTE, _VIEWS, _WORDS_PER_VIEW = 69, 90, 6
_COMMENT = (
    "MHS counts, uncalibrated, scanned opposite to the AVHRR. The layout has met no real data."
)


def read_mhs(headers: FrameHeaders) -> Sounding | None:
    channel = VirtualChannel(headers, MHS_CHANNEL)
    packets = channel.packets((MHS_APID,), MHS_BYTES, MHS_PERIOD_S)
    has_header = ~packets.is_inferred
    scans = []
    for start in packets.places[has_header].tolist():
        data, is_unsure = channel.read(start + _VIEWS_FROM_BYTE, 2 * _VIEWS * _WORDS_PER_VIEW)
        words = data.view(">u2").astype(np.int32)
        words[is_unsure[::2] | is_unsure[1::2]] = Sounding.MISSING
        scans.append(words.reshape(_VIEWS, _WORDS_PER_VIEW).T[1:])
    if not scans:
        return None
    counts = np.stack(scans, axis=1)
    return Sounding("MHS", counts, packets.time_s[has_header], _COMMENT, scans_backwards=True)
