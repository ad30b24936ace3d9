"""Tell the sample type from the bytes: the true one describes them in the fewest bits."""

import numpy as np
from numpy.typing import NDArray

from sdr.samples import FORMATS, SampleFormat

_CANDIDATES = [
    FORMATS[name]
    for name in ("cu8", "cs8", "cs16", "cf32", "cs32", "cf64", "cs16be", "cu16", "cf32be")
]
SNIFF_BYTES = 1 << 15


def _entropy_bits(values: NDArray[np.generic]) -> float:
    shares = np.unique(values, return_counts=True)[1] / values.size
    return float(-shares @ np.log2(shares))


def bits_per_byte(raw: NDArray[np.uint8], sample_format: SampleFormat) -> float:
    """Integers are taken as Gaussian; floats, by how much their exponents vary."""
    values = raw[: raw.size - raw.size % 16].view(sample_format.dtype)
    if values.dtype.kind == "f":
        with np.errstate(all="ignore"):
            sizes = np.abs(values.astype(np.float64))
            absurd = np.mean(~(sizes < 1e12) | ((sizes < 1e-20) & (sizes > 0)))
            bits = _entropy_bits(np.frexp(sizes)[1]) + np.finfo(values.dtype).nmant + 1
        return float(bits / values.itemsize + 8 * max(absurd - 0.01, 0))
    pairs = values.reshape(-1, 2).astype(np.float64) - sample_format.zero
    # A quiet recording is as steady in the wrong type, but lies at the ends of its range.
    spread = np.sqrt(np.mean(pairs.var(axis=0) + 0.01 * pairs.mean(axis=0) ** 2))
    return float(np.log2(4.13 * spread + 1) / values.itemsize)


def likeliest_format(raw: NDArray[np.uint8]) -> SampleFormat:
    if raw.size < 16:
        return _CANDIDATES[0]
    return min(_CANDIDATES, key=lambda each: bits_per_byte(raw, each))
