"""SeaWiFS counts to radiance and reflectance."""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation import Grid
from seastar_sdr.decoder.model import MAX_COUNT, Band, Counts
from seastar_sdr.decoder.voting import Integers
from seastar_sdr.tracking import earth

BANDS = tuple(Band(f"{nm}nm", nm) for nm in (412, 443, 490, 510, 555, 670, 765, 865))
SOLAR_IRRADIANCE = np.array([171.07, 189.91, 194.33, 188.24, 185.93, 152.14, 123.55, 100.00])
"""In mW cm⁻² µm⁻¹, at 1 AU."""
TYPICAL_DARK = np.array([21, 18, 21, 20, 22, 23, 23, 21])

MISSING_TERMS = (
    "Radiance uses NASA's 1999 knee table. It lacks the corrections for ageing (up to 20% at 865 nm), "
    "focal-plane temperature, scan angle and mirror side, and the vicarious gains."
)

# NASA's knee table as two segments, by gain and band, for TDI code 0: slope below the knee, the
# knee in net counts, and slope above it. Slopes are in µW cm⁻² µm⁻¹ sr⁻¹ a count.
_RESPONSE = np.array([
    [[13.842, 13.424, 10.698, 9.214, 7.615, 4.360, 3.111, 2.224],
     [797.5, 792.0, 781.9, 779.0, 773.9, 763.9, 763.9, 764.2],
     [241.1, 274.0, 277.3, 267.9, 269.6, 227.7, 174.6, 139.3]],
    [[7.157, 6.911, 5.478, 4.714, 3.887, 2.213, 1.578, 1.126],
     [776.6, 775.5, 768.3, 766.4, 765.8, 759.5, 759.8, 758.9],
     [230.7, 261.4, 266.4, 260.5, 264.1, 223.1, 175.7, 139.3]],
    [[10.624, 10.295, 11.891, 11.600, 11.687, 11.609, 9.637, 8.180],
     [787.3, 783.6, 785.2, 785.6, 784.3, 786.8, 790.7, 797.5],
     [237.0, 270.7, 279.1, 271.1, 272.9, 232.4, 180.4, 142.6]],
    [[8.421, 8.133, 6.462, 5.555, 4.830, 6.506, 5.330, 4.387],
     [780.4, 778.4, 770.4, 768.6, 767.5, 770.1, 772.2, 775.8],
     [233.8, 264.6, 270.1, 261.9, 265.1, 229.8, 179.1, 141.3]],
])  # fmt: skip
# The ICD has the middle two the other way round; NASA's software and flight data do not.
_GAIN_OF_CODE = np.array([1, 3, 2, 4])


def detector_weights(tdi_code: int) -> list[int]:
    """How often each of the four detectors is summed: the rule behind Table B-2."""
    pairs = {lane: tdi_code >> shift & 3 for lane, shift in ((1, 6), (4, 4), (3, 2), (2, 0))}
    chosen = {lane: 5 - lane if pair & 2 else lane for lane, pair in pairs.items()}
    summed = [chosen[(lane + 1) % 4 + 1 if pair & 1 else lane] for lane, pair in pairs.items()]
    return [summed.count(detector) for detector in (1, 2, 3, 4)]


def _dark_levels(dark_words: Integers, settings: Integers) -> NDArray[np.float64]:
    """For each band and setting, the mean of the dark-restore words within 15% of their median."""
    levels = np.empty(dark_words.shape)
    for band, typical in enumerate(TYPICAL_DARK):
        for setting in np.unique(settings[:, band]):
            lines = settings[:, band] == setting
            words = dark_words[lines, band]
            median = np.quantile(words, 0.5, method="lower")
            near = words[np.abs(words - float(median)) <= 0.15 * median]
            # Scrambling reaches the dark pixel too.
            levels[lines, band] = near.mean() if median < 4 * typical else typical
    return levels


class SeawifsCalibration:
    """`settings` are the voted gain and TDI words, as (line, band)."""

    def __init__(self, settings: Integers, dark_words: Integers, time_s: earth.Array) -> None:
        self.gain = _GAIN_OF_CODE[settings >> 8]
        self.tdi_code = settings & 0xFF
        self.dark = _dark_levels(dark_words, settings)
        self._distance2_au = earth.sun(time_s)[1][:, None].astype(np.float32) ** 2
        bands = np.arange(len(BANDS))
        below, knee, above = np.moveaxis(_RESPONSE[self.gain - 1, :, bands], -1, 0)
        # One detector is a dull one for clouds: the first in odd bands, the fourth in even ones.
        weights = np.array([detector_weights(code) for code in range(256)])
        cloud_weight = weights[self.tdi_code, 3 * (bands % 2)]
        # The table is for a weight of one. Others are estimated from the two kinds' sensitivities.
        cloud, science = 4 / above, (4 / below - 4 / above) / 3
        self._below = 4 / (cloud_weight * cloud + (4 - cloud_weight) * science) / 1000
        self._above = np.where(
            cloud_weight, above / np.maximum(cloud_weight, 1) / 1000, self._below
        )
        self._knee = knee * below / 1000 / self._below

    def _response(self, band: int, lines: slice) -> list[Grid]:
        terms = (self.dark, self._below, self._knee, self._above)
        return [term[lines, band, None].astype(np.float32) for term in terms]

    def _per_radiance(self, band: int, lines: slice) -> Grid:
        return np.float32(np.pi / SOLAR_IRRADIANCE[band]) * self._distance2_au[lines]

    def radiance(self, counts: Counts, band: int, lines: slice) -> Grid:
        dark, below, knee, above = self._response(band, lines)
        net = counts - dark
        return below * net + (above - below) * np.maximum(net - knee, 0)

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid:
        return self.radiance(counts, band, lines) * self._per_radiance(band, lines)

    def temperature(self, counts: Counts, band: int, lines: slice) -> None:
        return None

    def counts_for(self, reflectance: Grid, band: int, lines: slice) -> Grid:
        """The inverse of `reflectance`, not yet rounded."""
        dark, below, knee, above = self._response(band, lines)
        radiance = reflectance / self._per_radiance(band, lines)
        net = np.minimum(radiance / below, knee) + np.maximum(radiance - below * knee, 0) / above
        return np.clip(dark + net, 0, MAX_COUNT)
