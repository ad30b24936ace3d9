"""The ways an I/Q pair is stored."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sdr.source import IQ, SourceError

# What radios give. One pass of a kernel converts them three times as fast as numpy's passes do.
_RADIO_DTYPES = ("i1", "u1", "<i2")


@njit(cache=True, nogil=True)
def _convert(
    codes: NDArray[np.integer], zero: float, scale: float, out: NDArray[np.float32]
) -> None:
    for n in range(codes.size):
        out[n] = (np.float32(codes[n]) - np.float32(zero)) * np.float32(scale)


@dataclass(frozen=True)
class SampleFormat:
    """A stored number n stands for the value (n − zero) / full_scale."""

    name: str
    sigmf_name: str
    dtype: str
    """NumPy's type for one of I and Q."""
    sample_bytes: int
    """The size of I and Q together."""
    full_scale: float = 1.0
    zero: float = 0.0

    @property
    def is_packed_24_bit(self) -> bool:
        """NumPy has no such type, so these are handled as the top three bytes of an int32."""
        return self.sample_bytes == 6

    def decode(self, raw: NDArray[np.uint8], out: IQ) -> None:
        """Convert whole samples into an array of just their length."""
        if self.is_packed_24_bit:
            widened = np.zeros((raw.size // 3, 4), np.uint8)
            widened[:, 1:] = raw.reshape(-1, 3)
            raw = widened.ravel()
        values = out.view(np.float32)
        if self.dtype in _RADIO_DTYPES:
            codes = raw.view(self.dtype)
            # numba would compile the kernel again for an array that can be written.
            codes.flags.writeable = False
            _convert(codes, float(self.zero), 1 / self.full_scale, values)
            return
        # Bytes of another type can read as numbers too large for float32.
        with np.errstate(over="ignore", invalid="ignore"):
            values[:] = raw.view(self.dtype)
        if self.zero:
            values -= np.float32(self.zero)
        if self.full_scale != 1:
            values *= np.float32(1 / self.full_scale)

    def encode(self, iq: IQ) -> bytes:
        values = iq.view(np.float32)
        if self.full_scale == 1:
            return values.astype(self.dtype).tobytes()
        limits = np.iinfo(self.dtype)
        # A float32 cannot hold every integer of more than 24 bits.
        exact = values.astype(np.float64) if limits.bits > 16 else values
        codes = np.rint(exact * self.full_scale + self.zero).clip(limits.min, limits.max)
        raw = codes.astype(self.dtype).view(np.uint8)
        if self.is_packed_24_bit:
            raw = raw.reshape(-1, 4)[:, 1:]
        return raw.tobytes()


FORMATS = {
    entry.name: entry
    for entry in (
        SampleFormat("cf32", "cf32_le", "<f4", 8),
        SampleFormat("cs16", "ci16_le", "<i2", 4, full_scale=2**15),
        SampleFormat("cs8", "ci8", "i1", 2, full_scale=2**7),
        SampleFormat("cu8", "cu8", "u1", 2, full_scale=127.5, zero=127.5),
        SampleFormat("cu16", "cu16_le", "<u2", 4, full_scale=32767.5, zero=32767.5),
        SampleFormat("cs24", "", "<i4", 6, full_scale=2**31),
        SampleFormat("cs24in32", "", "<i4", 8, full_scale=2**23),
        SampleFormat("cs32", "ci32_le", "<i4", 8, full_scale=2**31),
        SampleFormat("cf64", "cf64_le", "<f8", 16),
        SampleFormat("cs16be", "ci16_be", ">i2", 4, full_scale=2**15),
        SampleFormat("cu16be", "cu16_be", ">u2", 4, full_scale=32767.5, zero=32767.5),
        SampleFormat("cs32be", "ci32_be", ">i4", 8, full_scale=2**31),
        SampleFormat("cf32be", "cf32_be", ">f4", 8),
        SampleFormat("cf64be", "cf64_be", ">f8", 16),
    )
}
LONGEST_SAMPLE_BYTES = max(entry.sample_bytes for entry in FORMATS.values())

_OTHER_NAMES = {
    **dict.fromkeys(("f32", "fc32", "cfile", "complex", "complex64"), "cf32"),
    **dict.fromkeys(("s16", "sc16", "ci16", "c16", "i16"), "cs16"),
    **dict.fromkeys(("s8", "sc8", "ci8", "ci8_le", "ci8_be", "c8", "i8", "complex16s"), "cs8"),
    **dict.fromkeys(("u8", "uc8", "cu8_le", "cu8_be", "complex16u"), "cu8"),
    **dict.fromkeys(("s32", "sc32", "ci32"), "cs32"),
    **dict.fromkeys(("f64", "fc64"), "cf64"),
    **{entry.sigmf_name: entry.name for entry in FORMATS.values() if entry.sigmf_name},
}


def find_format(name: str) -> SampleFormat | None:
    """By our name, SigMF's, or a usual file extension."""
    name = name.lower().lstrip(".")
    return FORMATS.get(_OTHER_NAMES.get(name, name))


def format_named(name: str) -> SampleFormat:
    found = find_format(name)
    if found is None:
        raise SourceError(f"There is no sample format {name!r}. Use one of: {', '.join(FORMATS)}.")
    return found
