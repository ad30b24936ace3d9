"""Selection combining: one run of error-corrected frames from several receptions of the same pass.

A frame that Reed-Solomon passed is right, so any such copy will do. Frames are matched and ordered by
the counter of their virtual channel, and the channels are interleaved by time. Where every copy is
spoilt, their four codewords are tried in each combination, since each may have been corrected in
one copy or another.

In: passes whose frames each have a rough time. Out: the merged frames.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, product

import numpy as np
from numpy.typing import NDArray

from framing.ccsds.coding import is_corrected
from framing.frame import Frame, bits_to_signs
from seastar_sdr.decoder.packets import COUNTER_CYCLE, FrameHeaders, fingerprints, is_stuck
from seastar_sdr.decoder.passes import ReceivedPass

_CODEWORDS = 4
_COPY = np.dtype(
    [(name, np.int64) for name in ("reception", "frame", "channel", "counter", "fingerprint")]
    + [("is_sound", np.bool_), ("time_s", np.float64)]
)


def _copies_in(number: int, satellite_pass: ReceivedPass) -> NDArray[np.void]:
    headers = FrameHeaders(satellite_pass.store)
    copies = np.zeros(len(satellite_pass.store), _COPY)
    copies["reception"] = number
    copies["frame"] = np.arange(copies.size)
    copies["channel"], copies["counter"] = headers.channels, headers.counters
    copies["fingerprint"] = fingerprints(satellite_pass.store)
    copies["is_sound"] = headers.is_sound
    copies["time_s"] = satellite_pass.summary.frame_time_s
    return copies


def _numbered(copies: NDArray[np.void]) -> NDArray[np.void]:
    """One channel's copies in order, each with a `counter` that rises from frame to frame."""
    sound = copies[copies["is_sound"]]
    if is_stuck(sound["counter"]):
        _, firsts = np.unique(sound["fingerprint"], return_index=True)
        distinct = np.sort(sound[firsts], order=["time_s", "reception", "frame"])
        distinct["counter"] = np.arange(distinct.size)
        return distinct
    # Counted from the middle of the pass, so that the counter may wrap round.
    middle = sound["counter"][np.argsort(sound["time_s"])[sound.size // 2]]
    copies["counter"] = (copies["counter"] - middle + COUNTER_CYCLE // 2) % COUNTER_CYCLE
    sound_counters = copies["counter"][copies["is_sound"]]
    # A spoilt frame's counter may be wrong.
    copies = copies[
        np.clip(copies["counter"], sound_counters.min(), sound_counters.max()) == copies["counter"]
    ]
    return copies[np.lexsort((~copies["is_sound"], copies["counter"]))]


def _stored(passes: Sequence[ReceivedPass], copy: np.void) -> Frame:
    store, frame = passes[copy["reception"]].store, int(copy["frame"])
    return Frame(store.read(frame, frame + 1)[0], 0, *store.error_counts(frame))


def _best_frame(passes: Sequence[ReceivedPass], copies: Sequence[np.void]) -> Frame:
    """A sound copy comes first, if there is one."""
    first = _stored(passes, copies[0])
    if copies[0]["is_sound"] or len(copies) == 1:
        return first
    downlink = passes[0].downlink
    assert downlink is not None
    both = np.stack([first.words, _stored(passes, copies[1]).words]).reshape(2, -1, _CODEWORDS)
    for sources in product(range(2), repeat=_CODEWORDS):
        mixed = both[sources, :, range(_CODEWORDS)].T.ravel()
        frame = downlink.frame_from(bits_to_signs(np.unpackbits(mixed)))
        if is_corrected(frame):
            return frame
    return first


def merge_by_counters(passes: Sequence[ReceivedPass]) -> Iterator[Frame]:
    copies = np.concatenate([_copies_in(number, each) for number, each in enumerate(passes)])
    channels = []
    for channel in np.unique(copies["channel"][copies["is_sound"]]):
        own = _numbered(copies[copies["channel"] == channel])
        # The times are rough, and must neither reorder a channel nor part the copies of a frame.
        _, firsts, frames = np.unique(own["counter"], return_index=True, return_inverse=True)
        own["time_s"] = np.sort(own["time_s"][firsts])[frames]
        channels.append(own)
    merged = np.concatenate(channels)
    merged = merged[np.argsort(merged["time_s"], kind="stable")]
    for _, of_one_frame in groupby(merged, lambda copy: (copy["channel"], copy["counter"])):
        yield _best_frame(passes, list(of_one_frame))
