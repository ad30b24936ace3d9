"""Meteor-M N2-4 frames. Only the imager's bytes are real; the rest is random."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing import cadu
from framing.frame import pack_ten_bit
from seastar_sdr.decoder.level_flight import level_geometry
from seastar_sdr.decoder.meteor import downlink, layout
from seastar_sdr.simulator.flight import Flight
from seastar_sdr.simulator.hrpt_frames import digitise, scan_batches
from seastar_sdr.simulator.scene import radiometer_levels

_REFERENCES = np.array(3 * [900, 40] + 3 * [880, 330])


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
    geometry = level_geometry(
        time_s, *flight.elements.state(time_s), downlink.LOOKS, downlink.SWEEP_S
    )
    counts = digitise(radiometer_levels(geometry, downlink.WAVELENGTHS_NM, flight.seed), rng)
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
