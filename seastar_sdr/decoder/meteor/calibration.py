"""MSU-MR counts to physical units, by two-point linear calibration of each line.

    value = at_zero + slope × counts

A thermal band's two points are its views of a cold and a warm target, at the Planck radiances of
their thermometers' readings. The value is radiance, which is then turned to brightness temperature.
A solar band's are its black reference and full scale, which is taken as a reflectance of 1. Its counts
are first made linear, by `response_curve.py`.

No coefficients are published. The housekeeping's layout and scale were reverse-engineered by others.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.instruments.radiometry import ThermalChannel, two_point_calibration
from seastar_sdr.decoder.instruments.references import (
    Mask,
    Reals,
    ReferenceLimits,
    ReferenceVerdict,
    believable,
    smoothed,
)
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.meteor.response_curve import (
    STEPPED,
    STRAIGHT,
    BandResponse,
    choose_responses,
)
from seastar_sdr.decoder.model import MAX_COUNT, Column, Counts
from seastar_sdr.tracking import earth

CAVEAT = (
    "MSU-MR's scale is approximate. Temperatures rest on reverse-engineered housekeeping and may be a few "
    "kelvin out. No absolute reflectance is known, so full scale is taken as 1, and the visible channels' "
    "response curve is inferred from real pictures."
)
FIRST_THERMAL = 3
# NOAA-15's wavenumbers stand in for the unpublished ones.
THERMAL = (ThermalChannel(2695.9743), ThermalChannel(925.4075), ThermalChannel(839.8979))
NOMINAL_TARGETS_K = (258.0, 313.0)
# Header bytes on the page of readings. Each target has three thermometers, of which two are used.
TARGET_BYTES = ((23, 24), (26, 27))
_THERMOMETER_BYTES = {"cold": (22, 23, 24), "warm": (25, 26, 27)}
_DETECTOR_BYTE_OF_BAND = {5: 29, 6: 28}
_UNKNOWN_READING_BYTES = range(14, 22)
# On the page of modes, each band has four bits from this byte on, the lower four first.
_MODES_FROM_BYTE = 14
# A mode is the median of so many pages, so that bit errors do not change it.
_MODE_PAGES = 5
# In the spacecraft's byte.
_SPARE_UNIT_BIT = 0x08
READINGS_PAGE, MODES_PAGE = 0x0F, 0x00
_THERMAL_BANDS = tuple(range(FIRST_THERMAL, layout.BANDS))
# How far a target can be from its nominal temperature, and from one reading to the next.
_PLAUSIBLE_K, _TARGET_TOLERANCE_K = 15, 2
# The page of readings comes round about every eighth line.
_LINES_TO_EXPECT_READINGS = 64
# N2 sends its housekeeping in another order, and N2-2 on another scale.
_UNREADABLE_HOUSEKEEPING = ("Meteor-M N2", "Meteor-M N2-2")
# In flight, black reads 25 to 41, and every reference holds to within 2 counts.
_BLACK, _USUAL_BLACK_COUNTS = ReferenceLimits(5, 120, tolerance=8), 40
_TARGET_VIEW = ReferenceLimits(1, MAX_COUNT - 1, tolerance=12)
# In flight, the warm target reads 220 to 580 counts above the cold one.
_LEAST_SPAN_COUNTS = 100
# The response is judged on the lines with fewer bit errors than this, or else on the better half.
_CLEAN_ERROR_RATE = 0.002
# Cold and warm, in the files of our first simulator.
_FIRST_SIMULATOR_VIEWS = (880, 330)


def _kelvin(headers: NDArray[np.uint8], byte: int) -> Reals:
    """A thermometer's byte is signed, and counts half degrees below 0 °C."""
    return 273.15 - headers[:, byte].view(np.int8) / 2


def _read_target(
    headers: NDArray[np.uint8], sound: Mask, target: int, time_s: Reals
) -> tuple[float, ReferenceVerdict]:
    """The temperature over the pass of the cold target (0) or the warm one (1)."""
    nominal_k = NOMINAL_TARGETS_K[target]
    limits = ReferenceLimits(
        nominal_k - _PLAUSIBLE_K, nominal_k + _PLAUSIBLE_K, _TARGET_TOLERANCE_K
    )
    is_page = sound & (headers[:, layout.PAGE_BYTE] == READINGS_PAGE)
    thermometers_k = []
    is_believed = is_page.copy()
    for byte in TARGET_BYTES[target]:
        kelvin = _kelvin(headers, byte)
        is_own_believed = believable(kelvin, is_page, limits, time_s)
        if is_own_believed.any():
            thermometers_k.append(np.median(kelvin[is_own_believed]))
            is_believed &= is_own_believed
    # Two that disagree cannot both be right, and nothing tells which is.
    is_known = bool(thermometers_k) and np.ptp(thermometers_k) <= 2 * _TARGET_TOLERANCE_K

    is_page_overdue = not is_page.any() and (
        sound.sum() >= _LINES_TO_EXPECT_READINGS or _is_housekeeping_stuck(headers[sound])
    )
    verdict = ReferenceVerdict(
        f"{('cold', 'warm')[target]} target's thermometers",
        _THERMAL_BANDS,
        sound if is_page_overdue else is_page,
        is_believed & is_known,
        f"Its nominal {nominal_k:g} K",
    )
    return float(np.mean(thermometers_k)) if is_known else nominal_k, verdict


def _is_housekeeping_stuck(headers: NDArray[np.uint8]) -> bool:
    return np.unique(headers[:, layout.HOUSEKEEPING]).size == 1


def housekeeping_columns(headers: NDArray[np.uint8], sound: NDArray[np.bool_]) -> list[Column]:
    """For telemetry.csv. A value is given only on the sound lines that carry its page."""

    def on_page(page: int, values: NDArray[np.number]) -> Reals:
        return np.where(sound & (headers[:, layout.PAGE_BYTE] == page), values, np.nan)

    is_spare = (headers[:, layout.SPACECRAFT_BYTE] & _SPARE_UNIT_BIT) > 0
    columns = [Column("spare_unit", np.where(sound, is_spare, np.nan))]
    for target, own_bytes in _THERMOMETER_BYTES.items():
        for number, byte in enumerate(own_bytes, 1):
            kelvin = on_page(READINGS_PAGE, _kelvin(headers, byte))
            columns.append(Column(f"{target}_target_{number}", kelvin, "K"))
    for band, byte in _DETECTOR_BYTE_OF_BAND.items():
        counts = on_page(READINGS_PAGE, headers[:, byte])
        columns.append(Column(f"detector_{band}", counts, "counts"))
    for number, byte in enumerate(_UNKNOWN_READING_BYTES, 1):
        counts = on_page(READINGS_PAGE, headers[:, byte])
        columns.append(Column(f"reading_{number}", counts, "counts"))
    for band in range(layout.BANDS):
        mode = on_page(MODES_PAGE, _mode_bits(headers, band))
        columns.append(Column(f"band_{band + 1}_mode", mode))
    return columns


def _mode_bits(headers: NDArray[np.uint8], band: int) -> NDArray[np.uint8]:
    byte, half = divmod(band, 2)
    return (headers[:, _MODES_FROM_BYTE + byte] >> np.uint8(4 * half)) & np.uint8(0xF)


def _modes(headers: NDArray[np.uint8], is_clean: Mask, band: int) -> NDArray[np.int64]:
    """The band's mode on every line, from the latest page of modes. It is 0 if none was sent."""
    sent = _mode_bits(headers, band).astype(np.int64)
    pages = np.flatnonzero(is_clean & (headers[:, layout.PAGE_BYTE] == MODES_PAGE) & (sent > 0))
    if pages.size == 0:
        return np.zeros(len(headers), np.int64)
    padded = np.pad(sent[pages], _MODE_PAGES // 2, mode="reflect")
    voted = np.median(sliding_window_view(padded, _MODE_PAGES), axis=1).astype(np.int64)
    latest_page = np.searchsorted(pages, np.arange(len(headers)), "right") - 1
    return voted[np.maximum(latest_page, 0)]


@dataclass(frozen=True)
class MsuCalibration:
    lines: list[Grid]
    """For each band and line: the value at zero counts, and that of one count more."""
    references: list[ReferenceVerdict]
    rises_with_warmth: bool
    responses: list[BandResponse]

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        if band >= FIRST_THERMAL:
            return None
        first, *others = (each for each in self.responses if each.band == band)
        linear_counts = first.curve.linear_counts.take(counts)
        for other in others:
            is_own = other.lines[lines]
            linear_counts[is_own] = other.curve.linear_counts.take(counts[is_own])
        return self._linear(linear_counts, band, lines)

    def temperature(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        if band < FIRST_THERMAL:
            return None
        return THERMAL[band - FIRST_THERMAL].kelvin(self._linear(counts, band, lines))

    def _linear(self, counts: Counts | Grid, band: int, lines: slice) -> Grid:
        at_zero, slope = self.lines[band][:, lines]
        return np.asarray(at_zero + slope * counts)

    def radiance(self, counts: Counts, band: int, lines: slice) -> None:
        return None


def _calibrate_solar(
    band: int, black: Counts, responses: list[BandResponse], sound: Mask, time_s: Reals
) -> tuple[Grid, ReferenceVerdict]:
    """The line from black to full scale. White is only a dim lamp, and is not used."""
    is_believed = believable(black, sound, _BLACK, time_s)
    zero = np.nan_to_num(smoothed(black, is_believed), nan=_USUAL_BLACK_COUNTS)
    full_scale_counts, full_scale_reflectance = np.empty((2, zero.size))
    for response in responses:
        if response.band == band:
            full_scale_counts[response.lines] = response.curve.linear_counts[-1]
            full_scale_reflectance[response.lines] = response.curve.full_scale_reflectance
    distance_au = earth.sun(time_s)[1]
    line = two_point_calibration(
        (zero, full_scale_counts), (0.0, full_scale_reflectance * distance_au**2)
    )
    stand_in = f"The usual level of {_USUAL_BLACK_COUNTS} counts"
    return line, ReferenceVerdict("black reference", (band,), sound, is_believed, stand_in)


def _calibrate_thermal(
    band: int, views: Counts, targets_k: list[float], rises: bool, sound: Mask, time_s: Reals
) -> tuple[Grid, ReferenceVerdict]:
    """The line through the cold and the warm target, which is NaN if either is unknown."""
    cold, warm = views.T.astype(np.float64)
    span = warm - cold if rises else cold - warm
    is_believed = sound.copy()
    levels = []
    for view in (cold, warm):
        readings = np.where(span >= _LEAST_SPAN_COUNTS, view, np.nan)
        is_own_believed = believable(readings, sound, _TARGET_VIEW, time_s)
        levels.append(smoothed(readings, is_own_believed))
        is_believed &= is_own_believed
    cold_radiance, warm_radiance = THERMAL[band - FIRST_THERMAL].radiance(np.array(targets_k))
    line = two_point_calibration((levels[0], levels[1]), (cold_radiance, warm_radiance))
    return line, ReferenceVerdict("views of the cold and warm targets", (band,), sound, is_believed)


def _is_first_simulators(references: Counts, headers: NDArray[np.uint8]) -> bool:
    """Whether these lines are of the kind that we first simulated, and must still read.

    Unlike the instrument's, their counts fall with warmth. They have no housekeeping, and their
    references are either fixed or blank.
    """
    if np.median(headers[:, layout.HOUSEKEEPING], axis=0).any():
        return False
    views = np.median(references, axis=0)
    return bool(np.all(views[FIRST_THERMAL:] == _FIRST_SIMULATOR_VIEWS) or not views.any())


def is_from_linear_simulator(headers: NDArray[np.uint8]) -> bool:
    """Whether these lines are from a release whose simulator had no knees, and moved only band 4.

    It sent the same page on every line, with nothing but the thermometers.
    """
    pages = np.bincount(headers[:, layout.PAGE_BYTE])
    is_one_page = pages.argmax() in (READINGS_PAGE, MODES_PAGE)
    has_readings = np.median(headers[:, _UNKNOWN_READING_BYTES], axis=0).any()
    return bool(is_one_page and not has_readings)


def calibrate(
    counts: Counts,
    references: Counts,
    headers: NDArray[np.uint8],
    sound: Mask,
    error_rates: Reals,
    time_s: Reals,
) -> MsuCalibration:
    """`references` are (line, band, 2): white and black, or cold and warm.

    `sound` marks the lines whose references and headers may be used.
    """
    judged = sound if sound.any() else np.ones(sound.size, np.bool_)
    # A scrap of LRPT may have no header at all, which says nothing of who sent it.
    has_headers = bool(headers.any())
    is_first_simulator = has_headers and _is_first_simulators(references[judged], headers[judged])
    rises = not is_first_simulator
    sender = layout.SPACECRAFT.get(int(np.median(layout.addresses(headers[judged]))))
    expects_thermometers = not is_first_simulator and sender not in _UNREADABLE_HOUSEKEEPING

    is_clean = judged & (
        error_rates <= max(float(np.median(error_rates[judged])), _CLEAN_ERROR_RATE)
    )
    modes = np.stack([_modes(headers, is_clean, band) for band in range(FIRST_THERMAL)])
    usual = STRAIGHT if has_headers and is_from_linear_simulator(headers[judged]) else STEPPED
    responses = choose_responses(counts[:FIRST_THERMAL], modes, is_clean, usual)

    lines, targets_k, verdicts = [], [], []
    for target in range(len(NOMINAL_TARGETS_K)):
        kelvin, verdict = _read_target(headers, sound, target, time_s)
        targets_k.append(kelvin)
        if expects_thermometers:
            verdicts.append(verdict)
    for band in range(layout.BANDS):
        views = references[:, band]
        if band < FIRST_THERMAL:
            line, verdict = _calibrate_solar(band, views[:, 1], responses, sound, time_s)
        else:
            line, verdict = _calibrate_thermal(band, views, targets_k, rises, sound, time_s)
        lines.append(line)
        verdicts.append(verdict)
    return MsuCalibration(lines, verdicts, rises, responses)
