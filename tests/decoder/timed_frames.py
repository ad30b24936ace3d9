"""NOAA frames with any time codes and sample clock, without the cost of a radio."""

from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np

from framing import hrpt
from framing.frame import Frame
from framing.storage.store import new_store
from seastar_sdr.decoder.hrpt import TIME_WORDS
from seastar_sdr.simulator.spacecraft.dsb import clock_for
from seastar_sdr.simulator.spacecraft.hrpt_frames import blank_frames

START = datetime(2024, 6, 21, 9, 18, tzinfo=UTC)


def restamped(frames, flight, error_s, elapsed_s=None):
    """As a clock that is this far ahead would have stamped them."""
    lines = np.arange(len(frames))
    time_s = flight.start_s + error_s + (lines / 6 if elapsed_s is None else elapsed_s)
    stamped = blank_frames(lines, 0, np.rint(1000 * time_s).astype(np.int64), clock_for(flight))
    frames = frames.copy()
    frames[:, TIME_WORDS] = stamped[:, TIME_WORDS]
    return frames


@contextmanager
def stored(frames, arrivals_s=None):
    """With no arrivals, as from a frame file."""
    store = new_store(hrpt.LAYOUT, None, 0.0)
    for line, words in enumerate(frames):
        arrival_s = np.nan if arrivals_s is None else arrivals_s[line]
        store.extend([Frame(words, 0, 0, 0)], [arrival_s])
    try:
        yield store
    finally:
        store.close()
