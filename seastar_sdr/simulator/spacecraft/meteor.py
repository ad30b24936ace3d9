"""Meteor-M N2-4 frames. Only the imager's bytes are real; the rest is random."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.frame import pack_ten_bit
from seastar_sdr.decoder.geolocation.viewing import ALL
from seastar_sdr.decoder.meteor import calibration, downlink, layout
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.scene import radiometer_scene
from seastar_sdr.simulator.spacecraft.hrpt_frames import digitise, scan_batches

_REFERENCES = np.array([*3 * [230, 40], 186, 629, 376, 606, 601, 821])
_TARGETS_K = np.array([262.65, 317.65])


def _lines(flight: Flight, scans: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.uint8]:
    time_s = flight.start_s + scans * layout.LINE_PERIOD_S
    lines = np.zeros((scans.size, layout.LINE_BYTES), np.uint8)
    lines[:, : layout.TIME.start] = list(layout.LINE_SYNC)
    lines[:, layout.TIME] = (
        layout.encode_time(np.rint(1000 * time_s).astype(np.int64))[:, None]
        >> np.array([24, 16, 8, 0])
        & 0xFF
    )
    lines[:, layout.SPACECRAFT_BYTE] = 4 << 4
    lines[:, layout.REFERENCES] = pack_ten_bit(_REFERENCES)
    lines[:, layout.PAGE_BYTE] = calibration.READINGS_PAGE
    lines[:, 22:28] = np.repeat(
        np.rint(2 * (273.15 - _TARGETS_K)).astype(np.int8).view(np.uint8), 3
    )
    viewing = downlink.SCANNER.viewing("Meteor-M N2-4", time_s, *flight.elements.state(time_s))
    scene = radiometer_scene(
        flight.with_true_attitude(viewing).at(ALL),
        [band.wavelength_nm for band in downlink.BANDS],
        flight.seed,
    )
    levels = [40 + 983 * seen for seen in scene[: calibration.FIRST_THERMAL]]
    for kelvin, channel, (cold, warm) in zip(
        scene[3:], calibration.THERMAL, _REFERENCES.reshape(-1, 2)[3:], strict=True
    ):
        low, high = channel.radiance(_TARGETS_K)
        levels.append(cold + (warm - cold) * (channel.radiance(kelvin) - low) / (high - low))
    levels = [
        np.roll(each, band.late_pixels, axis=1)
        for each, band in zip(levels, downlink.BANDS, strict=True)
    ]
    counts = digitise(np.stack(levels, axis=-1), rng)
    groups = counts.reshape(scans.size, -1, layout.GROUP_PIXELS, layout.BANDS).swapaxes(2, 3)
    lines[:, layout.EARTH] = pack_ten_bit(groups.reshape(scans.size, -1))
    return lines


def frames(flight: Flight) -> Iterator[NDArray[np.uint8]]:
    rng = np.random.default_rng(flight.seed)
    # Two lines fill 25 frames exactly, so only the last batch can need padding.
    for scans in scan_batches(flight.duration_s, layout.LINE_PERIOD_S):
        stream = _lines(flight, scans, rng).ravel()
        pieces = np.pad(stream, (0, -stream.size % layout.PIECE_BYTES)).reshape(
            -1, layout.PIECE_BYTES
        )
        batch = rng.integers(0, 256, (len(pieces), cadu.LAYOUT.frame_words), np.uint8)
        batch[:, : cadu.MARKER.size], batch[:, layout.IMAGER_BYTES] = cadu.MARKER, pieces
        yield from batch
