"""The SeaStar decoder."""

import numpy as np

from framing.store import FrameStore
from seastar_sdr.decoder.hrpt_id import minor_frames
from seastar_sdr.decoder.model import Context, Counts, Summary
from seastar_sdr.decoder.seastar import layout
from seastar_sdr.decoder.timeline import build_timeline, join_words


def claims(store: FrameStore) -> bool:
    return True


def summarise(store: FrameStore, context: Context) -> Summary:
    header = store.columns(slice(layout.TIME.stop))
    codes = join_words(header[:, layout.TIME], 10)
    timeline = build_timeline(codes, store.arrivals_s, store.error_rates(), layout.TIME_CODE)
    minor = minor_frames(header[:, layout.ID], timeline.scan_index)
    return Summary("SeaStar", timeline, {"minor_frames": minor.tolist()})


def read_counts(store: FrameStore) -> Counts:
    counts = np.empty((layout.BANDS, len(store), layout.PIXELS), np.uint16)
    for lines, words in store.batches():
        counts[:, lines] = (
            words[:, layout.EARTH].reshape(len(words), -1, layout.BANDS).transpose(2, 0, 1)
        )
    return counts
