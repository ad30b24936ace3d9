"""SeaWiFS counts to radiance and reflectance, by its bilinear ("knee") response.

Each band sums four detectors by time-delay integration (TDI). Three are sensitive, for the sea, and
saturate over cloud. The fourth is dull and does not, so the response has two slopes:

    net         = counts − dark
    radiance    = below × net + (above − below) × max(net − knee, 0)
    reflectance = π × radiance × d² / F0

where d is the Sun's distance in AU and F0 is the band's solar irradiance. Radiance is in
mW cm⁻² µm⁻¹ sr⁻¹. `MISSING_TERMS` says what NASA's own calibration has besides.
"""

import numpy as np

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.instruments.references import (
    Mask,
    Reals,
    ReferenceLimits,
    ReferenceVerdict,
    believable,
)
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
# In flight, dark reads 18 to 24. The tolerance lets errors in its three lowest bits pass.
_DARK = ReferenceLimits(5, 60, tolerance=8)
# NASA averages the dark words within this share of their median.
_NEAR_DARK_SHARE = 0.15
# Over the Earth a setting changes only by command. Noise, once voted, holds for a few lines at most.
_LEAST_SETTING_LINES = 6
# A setting is two bits of gain code, then eight of TDI code. Zero is gain 1, with all four detectors.
_TDI_BITS, _USUAL_SETTING = 8, 0
_DETECTORS, _SENSITIVE_DETECTORS = 4, 3


def detector_weights(tdi_code: int) -> list[int]:
    """How often each of the four detectors is summed: the rule behind Table B-2."""
    # Each of four lanes has two bits of the code.
    shift_of_lane = {1: 6, 4: 4, 3: 2, 2: 0}
    bits_of_lane = {lane: (tdi_code >> shift) & 0b11 for lane, shift in shift_of_lane.items()}
    # The higher bit gives a lane the detector at the mirrored position, 1 with 4 and 2 with 3.
    detector_of_lane = {
        lane: 5 - lane if bits & 0b10 else lane for lane, bits in bits_of_lane.items()
    }
    # The lower bit makes it take what the lane two places on has.
    summed = []
    for lane, bits in bits_of_lane.items():
        source_lane = (lane + 1) % 4 + 1 if bits & 0b01 else lane
        summed.append(detector_of_lane[source_lane])
    return [summed.count(detector) for detector in (1, 2, 3, 4)]


def _dark_levels(
    band: int, words: Integers, settings: Integers, sound: Mask, time_s: Reals
) -> tuple[Reals, ReferenceVerdict]:
    """For each of a band's settings, the mean of the dark-restore words near their median."""
    levels = np.full(words.size, TYPICAL_DARK[band], np.float64)
    is_believed = np.zeros(words.size, np.bool_)
    for setting in np.unique(settings[sound]):
        has_setting = settings == setting
        is_own_believed = believable(words, sound & has_setting, _DARK, time_s)
        if is_own_believed.any():
            believed = words[is_own_believed]
            median = float(np.quantile(believed, 0.5, method="lower"))
            is_near = np.abs(believed - median) <= _NEAR_DARK_SHARE * median
            levels[has_setting] = believed[is_near].mean()
        is_believed |= is_own_believed
    return levels, ReferenceVerdict(
        "dark pixel", (band,), sound, is_believed, "The usual dark level"
    )


def _held_settings(band: int, words: Integers, sound: Mask) -> tuple[Integers, ReferenceVerdict]:
    """A band's gain and TDI words, with any that flicker or are all ones replaced by the last good."""
    lines = np.flatnonzero(sound)
    run = np.cumsum(np.diff(words[lines], prepend=-1) != 0)
    is_held = np.bincount(run)[run] >= _LEAST_SETTING_LINES
    # The pass's ends may cut a run short, and a few lines are too few to judge.
    if is_held.any():
        is_held |= (run == run[0]) | (run == run[-1])
    elif lines.size < 2 * _LEAST_SETTING_LINES:
        is_held[:] = True
    is_believed = np.zeros(words.size, np.bool_)
    is_believed[lines] = is_held & (words[lines] != MAX_COUNT)

    settings = words.copy()
    believed, refused = np.flatnonzero(is_believed), np.flatnonzero(sound & ~is_believed)
    if believed.size:
        last_believed = believed[np.maximum(np.searchsorted(believed, refused) - 1, 0)]
        settings[refused] = words[last_believed]
    else:
        settings[refused] = _USUAL_SETTING
    return settings, ReferenceVerdict(
        "gain word", (band,), sound, is_believed, "The usual gain of 1"
    )


def _knee_response(gain: Integers, tdi_code: Integers) -> tuple[Reals, Reals, Reals]:
    """As (line, band): the slope below the knee, the knee in net counts, and the slope above it."""
    bands = np.arange(len(BANDS))
    table_below, table_knee, table_above = np.moveaxis(_RESPONSE[gain - 1, :, bands], -1, 0)
    # The dull detector is the first in bands 1, 3, 5 and 7, and the fourth in the others.
    dull_detector = (_DETECTORS - 1) * (bands % 2)
    weights = np.array([detector_weights(code) for code in range(1 << _TDI_BITS)])
    dull_weight = weights[tdi_code, dull_detector]
    # The table is for a weight of one. Others are estimated from the two kinds' sensitivities.
    of_dull = _DETECTORS / table_above
    of_sensitive = (_DETECTORS / table_below - _DETECTORS / table_above) / _SENSITIVE_DETECTORS
    sensitivity = dull_weight * of_dull + (_DETECTORS - dull_weight) * of_sensitive
    # The table is in µW, and radiance in mW.
    below = _DETECTORS / sensitivity / 1000
    above = np.where(dull_weight, table_above / np.maximum(dull_weight, 1) / 1000, below)
    knee = table_knee * table_below / 1000 / below
    return below, knee, above


class SeawifsCalibration:
    """`settings` are the voted gain and TDI words, as (line, band).

    `sound` marks the lines whose references may be used. `is_check` marks those of a calibration
    check, which changes the settings at will.
    """

    def __init__(
        self,
        settings: Integers,
        dark_words: Integers,
        time_s: earth.Array,
        sound: Mask | None = None,
        *,
        is_check: Mask | None = None,
    ) -> None:
        if sound is None:
            sound = np.ones(len(settings), np.bool_)
        is_steady = sound if is_check is None else sound & ~is_check
        settings = settings.astype(np.int64)
        self.dark = np.empty(dark_words.shape)
        self.references: list[ReferenceVerdict] = []
        for band in range(len(BANDS)):
            settings[:, band], gain_verdict = _held_settings(band, settings[:, band], is_steady)
            self.dark[:, band], dark_verdict = _dark_levels(
                band, dark_words[:, band], settings[:, band], sound, time_s
            )
            self.references += [gain_verdict, dark_verdict]
        self.gain = _GAIN_OF_CODE[settings >> _TDI_BITS]
        self.tdi_code = settings & ((1 << _TDI_BITS) - 1)
        self._sun_distance_squared = earth.sun(time_s)[1][:, None].astype(np.float32) ** 2
        self._below, self._knee, self._above = _knee_response(self.gain, self.tdi_code)

    def _response(self, band: int, lines: slice) -> list[Grid]:
        terms = (self.dark, self._below, self._knee, self._above)
        return [term[lines, band, None].astype(np.float32) for term in terms]

    def _reflectance_per_radiance(self, band: int, lines: slice) -> Grid:
        return np.float32(np.pi / SOLAR_IRRADIANCE[band]) * self._sun_distance_squared[lines]

    def radiance(self, counts: Counts, band: int, lines: slice) -> Grid:
        dark, below, knee, above = self._response(band, lines)
        net = counts - dark
        return below * net + (above - below) * np.maximum(net - knee, 0)

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid:
        return self.radiance(counts, band, lines) * self._reflectance_per_radiance(band, lines)

    def temperature(self, counts: Counts, band: int, lines: slice) -> None:
        return None

    def counts_for(self, reflectance: Grid, band: int, lines: slice) -> Grid:
        """The inverse of `reflectance`, not yet rounded."""
        dark, below, knee, above = self._response(band, lines)
        radiance = reflectance / self._reflectance_per_radiance(band, lines)
        net = np.minimum(radiance / below, knee) + np.maximum(radiance - below * knee, 0) / above
        return np.clip(dark + net, 0, MAX_COUNT)
