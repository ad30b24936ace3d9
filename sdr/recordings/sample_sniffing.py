"""Tell the sample type from the bytes, by minimum description length.

The bytes are read as each type in turn, and the type that describes them in the fewest bits wins.
Read as any other type, they look more random than they are.

Integers are modelled as Gaussian, and so cost log2(σ √(2πe)) bits each, for σ in steps. We add one
step inside the logarithm, so that silence costs nothing rather than minus infinity. A float costs
its sign and mantissa, plus the entropy of the exponents.

In: about `SNIFF_BYTES` bytes, starting on a sample. Out: a cost in bits per byte, or a type.
"""

import numpy as np
from numpy.typing import NDArray

from sdr.samples import FORMATS, LONGEST_SAMPLE_BYTES, SampleFormat

SNIFF_BYTES = 1 << 15

# Of equals, the first wins.
_CANDIDATES = [
    FORMATS[name]
    for name in ("cu8", "cs8", "cs16", "cf32", "cs32", "cf64", "cs16be", "cu16", "cf32be")
]
_SQRT_2_PI_E = 4.13
# A quiet recording has as small a variance in the wrong type, but lies at the ends of its range.
# So this share of the squared mean is added to the variance: only a little, since radios have DC.
_DC_WEIGHT = 0.01
# No recorder writes floats outside these magnitudes, apart from zero.
_SMALLEST_FLOAT = 1e-20
_LARGEST_FLOAT = 1e12
# This share of such floats may be damage. Beyond it, each is charged as random bytes.
_TOLERATED_ABSURD_SHARE = 0.01
_RANDOM_BITS_PER_BYTE = 8


def _entropy_bits(values: NDArray[np.generic]) -> float:
    _, counts = np.unique(values, return_counts=True)
    shares = counts / values.size
    return float(-shares @ np.log2(shares))


def _float_bits_per_byte(values: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        magnitudes = np.abs(values.astype(np.float64))
        is_too_large = ~(magnitudes < _LARGEST_FLOAT)  # True for NaN too.
        is_too_small = (magnitudes < _SMALLEST_FLOAT) & (magnitudes > 0)
        absurd_share = np.mean(is_too_large | is_too_small)
        _, exponents = np.frexp(magnitudes)
        bits = _entropy_bits(exponents) + np.finfo(values.dtype).nmant + 1
    penalty = _RANDOM_BITS_PER_BYTE * max(absurd_share - _TOLERATED_ABSURD_SHARE, 0)
    return float(bits / values.itemsize + penalty)


def _integer_bits_per_byte(values: np.ndarray, zero: float) -> float:
    pairs = values.reshape(-1, 2).astype(np.float64) - zero
    sigma = np.sqrt(np.mean(pairs.var(axis=0) + _DC_WEIGHT * pairs.mean(axis=0) ** 2))
    return float(np.log2(_SQRT_2_PI_E * sigma + 1) / values.itemsize)


def bits_per_byte(raw: NDArray[np.uint8], sample_format: SampleFormat) -> float:
    usable_bytes = raw.size - raw.size % LONGEST_SAMPLE_BYTES
    values = raw[:usable_bytes].view(sample_format.dtype)
    if values.dtype.kind == "f":
        return _float_bits_per_byte(values)
    return _integer_bits_per_byte(values, sample_format.zero)


def likeliest_format(raw: NDArray[np.uint8]) -> SampleFormat:
    if raw.size < LONGEST_SAMPLE_BYTES:
        return _CANDIDATES[0]
    return min(_CANDIDATES, key=lambda each: bits_per_byte(raw, each))
