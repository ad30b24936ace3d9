"""MSU-MR counts to physical units, and its housekeeping. Both scales were reverse-engineered by others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seastar_sdr.decoder.geolocation import Grid
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.model import MAX_COUNT, Column, Counts
from seastar_sdr.decoder.radiometry import Reals, Thermal, line_through, steadied
from seastar_sdr.tracking import earth

CAVEAT = (
    "MSU-MR's scale is approximate. Temperatures rest on reverse-engineered housekeeping and may be a few "
    "kelvin out. No absolute reflectance is known, so full scale is taken as 1."
)
FIRST_THERMAL = 3
# NOAA-15's wavenumbers stand in for the unpublished ones.
THERMAL = (Thermal(2695.9743), Thermal(925.4075), Thermal(839.8979))
NOMINAL_TARGETS_K = (258.0, 313.0)
TARGET_BYTES = ((23, 24), (26, 27))
READINGS_PAGE, _MODES_PAGE = 0x0F, 0x00
_PLAUSIBLE_K = 15
_LEAST_SPAN_COUNTS = 50


def _kelvin(headers: NDArray[np.uint8], byte: int) -> Reals:
    return 273.15 - headers[:, byte].view(np.int8) / 2


def targets_k(headers: NDArray[np.uint8], sound: NDArray[np.bool_]) -> list[float]:
    """Of the cold and the warm reference, over the pass."""
    pages = headers[sound & (headers[:, layout.PAGE_BYTE] == READINGS_PAGE)]
    found = [
        float(np.mean([np.median(_kelvin(pages, byte)) for byte in pair])) if len(pages) else np.nan
        for pair in TARGET_BYTES
    ]
    pairs = zip(found, NOMINAL_TARGETS_K, strict=True)
    return [read if abs(read - nominal) <= _PLAUSIBLE_K else nominal for read, nominal in pairs]


def housekeeping_columns(headers: NDArray[np.uint8], sound: NDArray[np.bool_]) -> list[Column]:
    def on(page: int, values: NDArray[np.number]) -> Reals:
        return np.where(sound & (headers[:, layout.PAGE_BYTE] == page), values, np.nan)

    columns = [
        Column("spare_unit", np.where(sound, headers[:, layout.SPACECRAFT_BYTE] & 0xF > 7, np.nan))
    ]
    for name, first in (("cold", 22), ("warm", 25)):
        columns += [
            Column(f"{name}_target_{n + 1}", on(READINGS_PAGE, _kelvin(headers, first + n)), "K")
            for n in range(3)
        ]
    columns += [
        Column(f"detector_{band}", on(READINGS_PAGE, headers[:, 34 - band]), "counts")
        for band in (5, 6)
    ]
    columns += [
        Column(f"reading_{n - 13}", on(READINGS_PAGE, headers[:, n]), "counts")
        for n in range(14, 22)
    ]
    modes = (headers[:, 14 + band // 2] >> 4 * (band % 2) & 0xF for band in range(layout.BANDS))
    return columns + [
        Column(f"band_{n}_mode", on(_MODES_PAGE, each)) for n, each in enumerate(modes, 1)
    ]


@dataclass(frozen=True)
class MsuCalibration:
    lines: list[Grid]
    """For each band and line: the value at zero counts, and that of one count more."""
    dead_bands: set[int]

    def reflectance(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        at_zero, slope = self.lines[band][:, lines]
        return at_zero + slope * counts if band < FIRST_THERMAL else None

    def temperature(self, counts: Counts, band: int, lines: slice) -> Grid | None:
        at_zero, slope = self.lines[band][:, lines]
        return (
            THERMAL[band - FIRST_THERMAL].kelvin(at_zero + slope * counts)
            if band >= FIRST_THERMAL
            else None
        )

    def radiance(self, counts: Counts, band: int, lines: slice) -> None:
        return None


def calibrate(
    references: Counts, sound: NDArray[np.bool_], kelvin: list[float], time_s: Reals
) -> MsuCalibration:
    """`references` are (line, band, 2): white and black, or cold and warm."""
    lines, dead, distance_au = [], set(), earth.sun(time_s)[1]
    for band in range(layout.BANDS):
        first, second = (steadied(references[:, band, n], sound) for n in range(2))
        if band < FIRST_THERMAL:
            lines.append(
                line_through((second, np.full(second.size, MAX_COUNT)), (0.0, distance_au**2))
            )
            continue
        channel = THERMAL[band - FIRST_THERMAL]
        lines.append(
            line_through(
                (first, second), (channel.radiance(kelvin[0]), channel.radiance(kelvin[1]))
            )
        )
        cold, warm = np.median(first), np.median(second)
        # Our first simulator counted downwards, and its files are still read.
        if not (
            abs(warm - cold) >= _LEAST_SPAN_COUNTS
            and min(cold, warm) > 0.5
            and max(cold, warm) < MAX_COUNT - 0.5
        ):
            dead.add(band)
    return MsuCalibration(lines, dead)
