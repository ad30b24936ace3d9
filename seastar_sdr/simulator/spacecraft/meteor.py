"""Meteor-M N2-4's frames. The MSU-MR imager's bytes are simulated, and the rest are random."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.frame import pack_ten_bit
from seastar_sdr.decoder.geolocation.viewing import ALL
from seastar_sdr.decoder.meteor import calibration, downlink, layout
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.scene import radiometer_scene
from seastar_sdr.simulator.spacecraft.hrpt_frames import (
    Frames,
    digitise,
    scan_batches,
    split_into_words,
)

_NAME = "Meteor-M N2-4"
_SPACECRAFT_ID = 4 << 4
_DARK_COUNT = 40
# A reflectance of 1 is then full scale.
_COUNTS_PER_REFLECTANCE = 983
# What each band reads from its two references: white and dark, or else the cold and warm targets.
_SOLAR_REFERENCES = [(230, _DARK_COUNT)] * 3
_THERMAL_REFERENCES = np.array([(186, 629), (376, 606), (601, 821)])
_TARGETS_K = np.array([262.65, 317.65])
# Three readings of each target, as signed bytes, in half degrees below 0 °C.
_THERMOMETER_BYTES = slice(22, 28)
_READINGS_PER_TARGET = 3


def _counts(flight: Flight, time_s: NDArray[np.float64], rng: np.random.Generator) -> Frames:
    """As (line, pixel, band)."""
    viewing = downlink.SCANNER.viewing(_NAME, time_s, *flight.elements.state(time_s))
    wavelengths_nm = [band.wavelength_nm for band in downlink.BANDS]
    scene = radiometer_scene(
        flight.with_true_attitude(viewing).at(ALL), wavelengths_nm, flight.seed
    )
    solar, thermal = scene[: calibration.FIRST_THERMAL], scene[calibration.FIRST_THERMAL :]
    levels = [_DARK_COUNT + _COUNTS_PER_REFLECTANCE * reflectance for reflectance in solar]
    for kelvin, channel, references in zip(
        thermal, calibration.THERMAL, _THERMAL_REFERENCES, strict=True
    ):
        # Counts are linear in radiance, through the two targets.
        cold_count, warm_count = references
        cold, warm = channel.radiance(_TARGETS_K)
        above_cold = channel.radiance(kelvin) - cold
        levels.append(cold_count + (warm_count - cold_count) * above_cold / (warm - cold))
    # The real instrument's bands are not quite in register along the scan.
    shifted = [
        np.roll(level, band.late_pixels, axis=1)
        for level, band in zip(levels, downlink.BANDS, strict=True)
    ]
    return digitise(np.stack(shifted, axis=-1), rng)


def _lines(flight: Flight, scans: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.uint8]:
    """As (line, byte)."""
    time_s = flight.start_s + scans * layout.LINE_PERIOD_S
    lines = np.zeros((scans.size, layout.LINE_BYTES), np.uint8)
    lines[:, : layout.TIME.start] = list(layout.LINE_SYNC)
    time_codes = layout.encode_time(np.rint(1000 * time_s).astype(np.int64))
    lines[:, layout.TIME] = split_into_words(time_codes, words=4, word_bits=8)
    lines[:, layout.SPACECRAFT_BYTE] = _SPACECRAFT_ID
    references = np.concatenate([_SOLAR_REFERENCES, _THERMAL_REFERENCES])
    lines[:, layout.REFERENCES] = pack_ten_bit(references.ravel())
    lines[:, layout.PAGE_BYTE] = calibration.READINGS_PAGE
    readings = np.rint(2 * (273.15 - _TARGETS_K)).astype(np.int8).view(np.uint8)
    lines[:, _THERMOMETER_BYTES] = np.repeat(readings, _READINGS_PER_TARGET)
    # A few pixels of one band are sent together, then the same pixels of the next band.
    counts = _counts(flight, time_s, rng)
    groups = counts.reshape(scans.size, -1, layout.GROUP_PIXELS, layout.BANDS).swapaxes(2, 3)
    lines[:, layout.EARTH] = pack_ten_bit(groups.reshape(scans.size, -1))
    return lines


def frames(flight: Flight) -> Iterator[NDArray[np.uint8]]:
    rng = np.random.default_rng(flight.seed)
    # Two lines fill 25 frames exactly, so only the last batch can need padding.
    for scans in scan_batches(flight.duration_s, layout.LINE_PERIOD_S):
        stream = _lines(flight, scans, rng).ravel()
        padded = np.pad(stream, (0, -stream.size % layout.PIECE_BYTES))
        pieces = padded.reshape(-1, layout.PIECE_BYTES)
        batch = rng.integers(0, 256, (len(pieces), cadu.LAYOUT.frame_words), np.uint8)
        batch[:, : cadu.MARKER.size] = cadu.MARKER
        batch[:, layout.IMAGER_BYTES] = pieces
        yield from batch
