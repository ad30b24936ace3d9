"""The AVHRR's view of the Earth, which NOAA and MetOp send alike: five channels, pixel by pixel."""

from seastar_sdr.decoder.instruments.avhrr import BANDS
from seastar_sdr.decoder.model import RoughLine
from seastar_sdr.decoder.voting import Integers

PIXEL_S = 25e-6
"""From one pixel to the next."""
# The live picture shows channel 2 (0.86 µm) by day, and channel 4 (11 µm) by night.
_LIVE_SOLAR_BAND, _LIVE_THERMAL_BAND = 1, 3


def rough_line(earth_words: Integers) -> RoughLine:
    by_band = earth_words.reshape(-1, len(BANDS)).T
    return RoughLine(solar=by_band[_LIVE_SOLAR_BAND], thermal=by_band[_LIVE_THERMAL_BAND])
