"""NOAA's DSB beacon."""

import numpy as np

from framing.store import FrameStore
from framing.tip import parity_passes
from seastar_sdr.decoder.model import Context, Summary


def claims(store: FrameStore) -> bool:
    return True


def summarise(store: FrameStore, context: Context) -> Summary:
    passed = sum(int(parity_passes(batch.astype(np.uint8)).sum()) for _, batch in store.batches())
    return Summary(None, None, {"tip": {"frames": len(store), "parity_passed": passed}})


def read_counts(store: FrameStore) -> None:
    return None


def decode(store: FrameStore, summary: Summary, context: Context) -> None:
    return None
