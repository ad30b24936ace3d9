"""Read short stretches from all over a recording, to learn about it before it is played."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from demod.block import IQ
from sdr.recordings.recording import ByteReader, Recording
from sdr.source import SourceError

# These bound the time that a search takes. Reaching a place in compressed data means unpacking
# all that lies before it, so far fewer places are tried there.
_MAX_PROBES = 16_384
_MAX_COMPRESSED_PROBES = 24


def read_bytes(recording: Recording, offset: int, size: int) -> NDArray[np.uint8]:
    """Short at the end of the recording, and empty where it cannot be read."""
    raw = np.empty(size, np.uint8)
    with closing(ByteReader(recording, offset)) as reader:
        try:
            return raw[: reader.fill(raw.data)]
        except SourceError:
            # The fault is reported when the recording is played.
            return raw[:0]


def read_iq(recording: Recording, first_sample: int, count: int) -> IQ:
    assert recording.sample_format is not None
    sample_bytes = recording.sample_format.sample_bytes
    raw = read_bytes(recording, max(first_sample, 0) * sample_bytes, count * sample_bytes)
    iq = np.empty(raw.size // sample_bytes, np.complex64)
    recording.sample_format.decode(raw[: iq.size * sample_bytes], iq)
    return iq


def _divide_up(numerator: int, denominator: int) -> int:
    return (numerator + denominator - 1) // denominator


def _lowest_set_bit(number: int) -> int:
    return number & -number


def probe_offsets(recording: Recording, first_byte: int, step_bytes: int) -> Iterator[int]:
    """Byte offsets on a grid of `step_bytes`, coarse to fine, so that a pass is met early.

    Eight steps come as 4, 2, 6, 1, 3, 5, 7, 0. Compressed data is taken in order from its start.
    """
    if any(extent.packed for extent in recording.extents):
        steps = list(range(_MAX_COMPRESSED_PROBES))
    else:
        remaining_bytes = (recording.size_bytes or 0) - first_byte
        step_count = max(_divide_up(remaining_bytes, step_bytes), 1)
        stride = _divide_up(step_count, _MAX_PROBES)
        steps = sorted(range(0, step_count, stride), key=_lowest_set_bit, reverse=True)
    for step in steps:
        yield first_byte + step * step_bytes
