"""Each band in grey, with a percentile contrast stretch. Nothing that was lost is bridged."""

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.model import MAX_COUNT, Counts, Swath

# The stretch ignores the darkest and brightest half percent of a sample of the pixels.
_STRETCH_PERCENTILES = (0.5, 50, 99.5)
_SAMPLE_LINES = 256
_SAMPLE_STEP_PIXELS = 3
# So that a flat band's noise is not stretched into a picture.
_MIN_STRETCH_COUNTS = 8
# A gamma of down to this lifts the dark sea and land of a solar band, until its median is this grey.
_LOWEST_GAMMA, _MEDIAN_GREY = 0.6, 0.4
# Drawn as white, in mW cm⁻² µm⁻¹ sr⁻¹.
_BRIGHTEST_RADIANCE = 80


def _stretch_table(sample: Grid, *, is_solar: bool, invert: bool) -> NDArray[np.uint8]:
    """The grey of each level, from 1 to 255, and then 0 for no level."""
    # Idle channels read as zero.
    sample = sample[sample > 0]
    if sample.size == 0:
        return np.zeros(MAX_COUNT + 2, np.uint8)
    low, median, high = np.percentile(sample, _STRETCH_PERCENTILES)
    span = max(high - low, _MIN_STRETCH_COUNTS)
    fraction = np.clip((np.arange(MAX_COUNT + 1) - low) / span, 0, 1)
    if invert:
        fraction = 1 - fraction
    if is_solar:
        median_fraction = np.clip((median - low) / span, 1e-3, _MEDIAN_GREY)
        fraction **= max(np.log(_MEDIAN_GREY) / np.log(median_fraction), _LOWEST_GAMMA)
    return np.append(np.maximum(np.rint(255 * fraction), 1), 0).astype(np.uint8)


class BandPicture:
    def __init__(self, swath: Swath, band: int) -> None:
        self._swath = swath
        self._band = band
        self._uses_radiance = swath.has_radiance and not swath.scrambled.all()
        # A band that takes turns between two channels has a stretch for each.
        self._is_thermal = swath.is_thermal(band)
        # An absent channel reads zero, which must not become white.
        invert = swath.bands[band].rises_with_warmth and band not in swath.dead_bands
        some = slice(0, None, max(swath.counts.shape[1] // _SAMPLE_LINES, 1))
        sample = self.levels(some)[:, ::_SAMPLE_STEP_PIXELS]
        is_thermal = self._is_thermal[some]
        self._solar_table = _stretch_table(sample[~is_thermal], is_solar=True, invert=False)
        self._thermal_table = _stretch_table(sample[is_thermal], is_solar=False, invert=invert)
        # A channel that is on for only a line or two may be missing from the sample.
        if is_thermal.all():
            self._solar_table = self._thermal_table
        elif not is_thermal.any():
            self._thermal_table = self._solar_table

    def _convert(self, counts: Counts, band: int, lines: slice) -> Grid:
        """The counts, or the square root of the radiance where the calibration gives one.

        SeaWiFS's response has a knee, which squeezes land and cloud into a few counts.
        """
        calibration = self._swath.calibration
        if calibration and self._uses_radiance:
            radiance = calibration.radiance(counts, band, lines)
            assert radiance is not None
            return MAX_COUNT * np.sqrt(np.clip(radiance / _BRIGHTEST_RADIANCE, 0, 1))
        return counts.astype(np.float32)

    def levels(self, lines: slice) -> Grid:
        return self._swath.registered(self._convert, self._band, lines)

    def grey(self, levels: Grid, lines: NDArray[np.intp]) -> NDArray[np.uint8]:
        """`lines` says which line each row of the levels is from."""
        # fmin turns NaN, and nothing else, into the table's last entry.
        index = np.fmin(levels + np.float32(0.5), MAX_COUNT + 1).astype(np.intp)
        is_thermal = self._is_thermal[lines]
        if is_thermal.all():
            return self._thermal_table.take(index)
        grey = self._solar_table.take(index)
        grey[is_thermal] = self._thermal_table.take(index[is_thermal])
        return grey
