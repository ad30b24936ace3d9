"""SeaStar's frames as a NASA Level-0 file, which SeaDAS reads."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from framing.files import level0
from framing.storage.store import FrameStore
from seastar_sdr.decoder.model import Export, Summary
from seastar_sdr.decoder.timing.timeline import to_datetime

# NASA gave each station a code: H and three letters.
_STATION_CODE = "HSDR"


def as_level0(summary: Summary, lines: FrameStore) -> Export | None:
    timeline = summary.timeline
    if timeline is None or not timeline.is_known:
        return None
    start = to_datetime(round(timeline.time_s[0]))
    return Export(f"S{start:%Y%j%H%M%S}.L0_{_STATION_CODE}", _level0_chunks(lines, timeline.time_s))


def _level0_chunks(lines: FrameStore, time_s: NDArray[np.float64]) -> Iterator[bytes]:
    bits, errors = lines.sync_bits, lines.sync_errors
    yield level0.header(time_s[0], time_s[-1], len(lines), int(bits.sum()), int(errors.sum()))
    for batch, frames in lines.batches():
        yield level0.to_records(frames.astype(np.uint16), bits[batch], errors[batch])
