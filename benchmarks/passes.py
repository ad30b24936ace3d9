"""The recordings of `benchmarks.speed`: a whole pass of each downlink, weak at both ends."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from framing import cadu
from framing.frame import pack_ten_bit, words_to_bits
from sdr.recorder import Recorder
from sdr.samples import FORMATS
from sdr.source import SourceInfo
from seastar_sdr import receive
from seastar_sdr.decoder.meteor import layout
from seastar_sdr.decoder.timing.timeline import to_datetime
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.output_files import whole_file
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.simulator.recording import Scenario

SHARED = Path(__file__).parents[2] / "shared" / "data"
# The real pass whose pixels, time and orbit are borrowed.
REAL_FRAMES, REAL_DAY = SHARED / "meteor_lakes.cadu.xz", "2026-05-11"
REAL_ELEMENTS = SHARED / "meteor_2026-04-27.tle"
EBN0_AT_ENDS_DB, EBN0_IN_MIDDLE_DB = 4, 12
# The counts of clear ground, and of the brightest cloud, in each thermal channel.
THERMAL_COUNTS = [(420, 170), (520, 300), (740, 540)]


def _with_real_pixels(scenario: Scenario) -> tuple[Scenario, Iterator[np.ndarray]]:
    """The real lines come first, at their true times, and then backwards and forwards again.

    They have three channels of eight bits. So the thermal channels are those three turned over, and
    the two lowest bits are random.
    """
    real = receive(REAL_FRAMES, date=REAL_DAY)
    scenario = replace(scenario, start=datetime.fromisoformat(real.report["start_time"]))
    scans = np.array(real.report["scan_index"])
    is_whole = real.counts[:3].min(axis=(0, 2)) > 0
    nearest = np.searchsorted(scans[is_whole], np.arange(scans[is_whole][-1]))
    solar = real.counts[:3, is_whole][:, nearest]
    thermal = [
        np.interp(band, (100, 950), ends) for band, ends in zip(solar, THERMAL_COUNTS, strict=True)
    ]
    counts = np.concatenate([solar, np.array(thermal, np.uint16)])
    counts = np.concatenate([counts, counts[:, ::-1]], axis=1)

    def frames() -> Iterator[np.ndarray]:
        rng = np.random.default_rng(0)
        # Two lines fill 25 frames. The simulator's first two give the headers.
        template = np.array(list(replace(scenario, duration_s=2 * layout.LINE_PERIOD_S).frames()))
        lines = layout.imager_bytes(template).reshape(2, -1)
        for first in range(0, round(scenario.duration_s / layout.LINE_PERIOD_S), 2):
            own = np.array([first, first + 1])
            time_ms = 1000 * (scenario.flight().start_s + own * layout.LINE_PERIOD_S)
            codes = layout.encode_time(np.rint(time_ms).astype(np.int64))
            lines[:, layout.TIME] = codes.astype(">u4").view(np.uint8).reshape(2, -1)
            pixels = counts[:, own % counts.shape[1]]
            pixels[:3] += rng.integers(0, 4, pixels[:3].shape, np.uint16)
            grouped = pixels.reshape(layout.BANDS, 2, -1, layout.GROUP_PIXELS).transpose(1, 2, 0, 3)
            lines[:, layout.EARTH] = pack_ten_bit(grouped.reshape(2, -1))
            template[:, cadu.MARKER.size :] = rng.integers(0, 256, (25, 1020), np.uint8)
            template[:, layout.IMAGER_BYTES] = lines.reshape(25, -1)
            yield from (words_to_bits(frame, 8) for frame in template)

    return scenario, frames()


def write_pass(path: Path, downlink: str, duration_s: float, rate_hz: float) -> Path:
    """As `.cs8`. Returns the path of its orbital elements."""
    scenario = Scenario(downlink, duration_s)
    elements = path.with_suffix(".tle")
    if downlink == "meteor" and REAL_FRAMES.exists():
        scenario, bits = _with_real_pixels(scenario)
        shutil.copyfile(REAL_ELEMENTS, elements)
    else:
        bits = scenario.bits()
        elements.write_text(scenario.flight().tle())

    fall_db = EBN0_IN_MIDDLE_DB - EBN0_AT_ENDS_DB
    channel = RadioChannel(
        rate_hz=rate_hz,
        ebn0_db=EBN0_IN_MIDDLE_DB,
        level_db=lambda time_s: fall_db * (np.sin(np.pi * time_s / duration_s) - 1),
        carrier_hz=0,
        doppler_hz=lambda time_s: 35e3 * np.tanh((duration_s / 2 - time_s) / 130),
    )
    row = DOWNLINKS[downlink]
    start = to_datetime(scenario.flight().start_s)
    info = SourceInfo(path.name, rate_hz, "cs8", row.frequency_hz, start)
    with closing(Recorder(path, info, f"{row.title}, simulated", whole_file)) as recorder:
        for iq in transmit(bits, row.bit_rate_hz, channel):
            recorder.write(FORMATS["cs8"].encode(iq))
    return elements
