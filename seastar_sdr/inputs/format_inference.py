"""Check a recording's sample type against its bytes. `sample_sniffing` has the method."""

import numpy as np
from numpy.typing import NDArray

from sdr.recordings.recording import Recording
from sdr.recordings.sample_sniffing import SNIFF_BYTES, bits_per_byte, likeliest_format
from sdr.samples import LONGEST_SAMPLE_BYTES, SampleFormat
from seastar_sdr.inputs.probing import probe_offsets, read_bytes

_PROBE_STEP_BYTES = 1 << 20
# Fewer are too few to estimate an entropy from.
_FEWEST_BYTES = 256
# A stated type is overruled only by one that takes this much less. Tuned on simulation.
_CLEARLY_BETTER_BITS_PER_BYTE = 0.6


def _is_silent(raw: NDArray[np.uint8]) -> bool:
    """Whether three quarters of the bytes merely repeat, whatever the length of a sample."""
    changes = np.count_nonzero(raw[LONGEST_SAMPLE_BYTES:] != raw[:-LONGEST_SAMPLE_BYTES])
    return bool(changes <= raw.size // 4)


def _bytes_to_judge(recording: Recording) -> NDArray[np.uint8] | None:
    """A stretch that is not silence, which looks the same in every type."""
    for offset in probe_offsets(recording, 0, _PROBE_STEP_BYTES):
        raw = read_bytes(recording, offset, SNIFF_BYTES)
        if not _is_silent(raw):
            return raw
    return None


def better_format(recording: Recording) -> SampleFormat | None:
    """The type that the bytes suggest, if the recording has none or a clearly worse one."""
    stated = recording.sample_format
    raw = _bytes_to_judge(recording)
    if raw is None or raw.size < _FEWEST_BYTES:
        # With nothing to judge by, a stated type stands, and otherwise the default is taken.
        return None if stated else likeliest_format(np.zeros(0, np.uint8))
    best = likeliest_format(raw)
    if stated is None:
        return best
    if stated.is_packed_24_bit:
        # NumPy has no three-byte integer to judge these by.
        return None
    saving = bits_per_byte(raw, stated) - bits_per_byte(raw, best)
    return best if saving > _CLEARLY_BETTER_BITS_PER_BYTE else None
