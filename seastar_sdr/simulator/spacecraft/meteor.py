"""Meteor-M N2-4's frames. The MSU-MR imager's bytes are simulated, and the rest are random."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from framing import cadu
from framing.frame import pack_ten_bit
from seastar_sdr.decoder.geolocation.geometry import Grid
from seastar_sdr.decoder.geolocation.viewing import ALL
from seastar_sdr.decoder.instruments.registration import Shift, relative_slant_range
from seastar_sdr.decoder.meteor import calibration, downlink, layout, msu_mr
from seastar_sdr.decoder.meteor.response_curve import LINEAR_MODE, STEPPED, STEPPED_MODE
from seastar_sdr.decoder.model import MAX_COUNT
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
# What each band reads from its two references: white and dark, or else the cold and warm targets.
_SOLAR_REFERENCES = [(230, _DARK_COUNT)] * 3
_THERMAL_REFERENCES = np.array([(186, 629), (376, 606), (601, 821)])
_TARGETS_K = np.array([262.65, 317.65])
# Three readings of each target, as signed bytes, in half degrees below 0 °C.
_THERMOMETER_BYTES = slice(22, 28)
_READINGS_PER_TARGET = 3
# Lamp currents and voltages, whose scale is unknown. Any steady value will do.
_OTHER_READING_BYTES, _OTHER_READING = slice(14, 22), 100
# One line in so many has the page of modes: four bits for each band, the lower four first.
_LINES_PER_MODES_PAGE = 8
_MODES = np.array([STEPPED_MODE] * 4 + [LINEAR_MODE] * 2, np.uint8)
# The scene is drawn this much further at each end, for the bands that look ahead or behind.
_MARGIN_LINES = 3


def _solar_counts(reflectance: Grid) -> Grid:
    """A reflectance of 1 is full scale."""
    linear_counts = STEPPED.linear_counts
    linear = _DARK_COUNT + (linear_counts[-1] - _DARK_COUNT) * reflectance
    knees = [0, *STEPPED.knees_counts, MAX_COUNT]
    return np.interp(linear, linear_counts[knees], knees).astype(np.float32)


def _out_of_register(scene: Grid, shift: Shift) -> Grid:
    """As the real instrument's bands are. The margins are cut off."""
    if any(shift):
        lines, pixels = np.indices(scene.shape, np.float32)
        height_km, _ = msu_mr.HEIGHT_AND_LINE_KM
        slant_ranges = relative_slant_range(downlink.SCANNER.sweep_deg, height_km, scene.shape[1])
        places = lines - shift.lines * slant_ranges, pixels - shift.pixels
        scene = ndimage.map_coordinates(scene, places, order=1, mode="nearest")
    return scene[_MARGIN_LINES:-_MARGIN_LINES]


def _counts(flight: Flight, time_s: NDArray[np.float64], rng: np.random.Generator) -> Frames:
    """As (line, pixel, band)."""
    scans = np.arange(-_MARGIN_LINES, time_s.size + _MARGIN_LINES)
    time_s = time_s[0] + scans * layout.LINE_PERIOD_S
    viewing = downlink.SCANNER.viewing(_NAME, time_s, *flight.elements.state(time_s))
    wavelengths_nm = [band.wavelength_nm for band in msu_mr.BANDS]
    scene = radiometer_scene(
        flight.with_true_attitude(viewing).at(ALL), wavelengths_nm, flight.seed
    )
    shifts = msu_mr.USUAL_SHIFTS[_NAME]
    scene = [_out_of_register(each, shifts.get(band, Shift())) for band, each in enumerate(scene)]
    solar, thermal = scene[: calibration.FIRST_THERMAL], scene[calibration.FIRST_THERMAL :]
    levels = [_solar_counts(reflectance) for reflectance in solar]
    for kelvin, channel, references in zip(
        thermal, calibration.THERMAL, _THERMAL_REFERENCES, strict=True
    ):
        # Counts are linear in radiance, through the two targets.
        cold_count, warm_count = references
        cold, warm = channel.radiance(_TARGETS_K)
        above_cold = channel.radiance(kelvin) - cold
        levels.append(cold_count + (warm_count - cold_count) * above_cold / (warm - cold))
    return digitise(np.stack(levels, axis=-1), rng)


def lines(flight: Flight, scans: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.uint8]:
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
    lines[:, _OTHER_READING_BYTES] = _OTHER_READING
    has_modes = scans % _LINES_PER_MODES_PAGE == 1
    modes_page = [calibration.MODES_PAGE, *(_MODES[::2] | _MODES[1::2] << 4)]
    lines[has_modes, layout.HOUSEKEEPING] = 0
    lines[has_modes, layout.PAGE_BYTE : layout.PAGE_BYTE + len(modes_page)] = modes_page
    # A few pixels of one band are sent together, then the same pixels of the next band.
    counts = _counts(flight, time_s, rng)
    groups = counts.reshape(scans.size, -1, layout.GROUP_PIXELS, layout.BANDS).swapaxes(2, 3)
    lines[:, layout.EARTH] = pack_ten_bit(groups.reshape(scans.size, -1))
    return lines


def frames(flight: Flight) -> Iterator[NDArray[np.uint8]]:
    rng = np.random.default_rng(flight.seed)
    # Two lines fill 25 frames exactly, so only the last batch can need padding.
    for scans in scan_batches(flight.duration_s, layout.LINE_PERIOD_S):
        stream = lines(flight, scans, rng).ravel()
        padded = np.pad(stream, (0, -stream.size % layout.PIECE_BYTES))
        pieces = padded.reshape(-1, layout.PIECE_BYTES)
        batch = rng.integers(0, 256, (len(pieces), cadu.LAYOUT.frame_words), np.uint8)
        batch[:, : cadu.MARKER.size] = cadu.MARKER
        batch[:, layout.IMAGER_BYTES] = pieces
        yield from batch
