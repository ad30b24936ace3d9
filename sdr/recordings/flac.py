"""IQ in FLAC. Its header cannot hold a rate of megasamples, so what it says is not believed."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sdr.recordings.recording import ByteExtent, Recording
from sdr.samples import FORMATS
from sdr.source import SourceError, Warn
from sdr.unpacking.decompression import check_expansion, cut_short

# The usual length of a FLAC block, which is the least that damage costs.
_BLOCK_SAMPLES = 4096
# Reads near damage are this short, so that little that is sound is lost with it.
_SMALL_READ_SAMPLES = _BLOCK_SAMPLES // 4
# Where the stated length is this or more, it is libsndfile's word for unknown.
_UNKNOWN_LENGTH = 1 << 62


def is_flac(head: bytes) -> bool:
    return head.startswith(b"fLaC")


def _open(path: Path) -> Any:
    import soundfile

    return soundfile.SoundFile(path)


class _SampleStream:
    """Damaged blocks read as silence, which keeps the sample clock true. A cut ends the stream.

    libsndfile's decoder is unsafe after any error, so it is then closed and never used again.
    """

    def __init__(self, path: Path, total: int, dtype: str, warn: Warn) -> None:
        self._path = path
        self._total = total
        self._dtype = dtype
        self._warn = warn
        self._sample_bytes = 2 * np.dtype(dtype).itemsize
        self._decoder: Any = None
        # These four are places in the stream, in samples.
        self._position = 0
        self._small_reads_until = 0
        self._silent_until = 0
        self._end = total

    def seek(self, position: int) -> int:
        self.close()
        self._position = position // self._sample_bytes
        return position

    def _decode(self, first: int, count: int) -> bytes | None:
        """None where it fails. An open decoder must already stand at `first`."""
        with suppress(RuntimeError):
            if self._decoder is None:
                self._decoder = _open(self._path)
                if first:
                    self._decoder.seek(first)
            if samples := self._decoder.read(count, self._dtype).tobytes():
                return bytes(samples)
        self.close()
        return None

    def _skip_damage(self) -> None:
        """Look ever further ahead for a block that decodes."""
        step = _BLOCK_SAMPLES
        while self._position + step < self._total:
            is_sound = self._decode(self._position + step, 1) is not None
            self.close()
            if is_sound:
                self._silent_until = self._position + step
                self._warn(
                    f"{self._path.name} is damaged in places, which are read as silence. "
                    "Copy it again."
                )
                return
            step *= 2
        self._end = self._position
        self._warn(cut_short(self._path))

    def _next_samples(self, most: int) -> bytes:
        """Up to `most` samples. Empty at the end."""
        while most > 0 and self._position < self._end:
            count = min(most, self._end - self._position)
            if self._position < self._silent_until:
                silent_samples = min(count, self._silent_until - self._position)
                return bytes(silent_samples * self._sample_bytes)
            is_near_damage = self._position < self._small_reads_until
            if is_near_damage:
                count = min(count, _SMALL_READ_SAMPLES)
            if samples := self._decode(self._position, count):
                return samples
            if is_near_damage:
                self._skip_damage()
            else:
                # A read that fails gives nothing, so its sound part is fetched in small steps.
                self._small_reads_until = self._position + count
        return b""

    def readinto(self, buffer: memoryview) -> int:
        # Not the stated length, which a file that is cut short does not reach.
        check_expansion(self._path, self._position * self._sample_bytes)
        samples = self._next_samples(len(buffer) // self._sample_bytes)
        buffer[: len(samples)] = samples
        self._position += len(samples) // self._sample_bytes
        return len(samples)

    def close(self) -> None:
        if self._decoder is not None:
            with suppress(RuntimeError):
                self._decoder.close()
        self._decoder = None


def read_flac(path: Path, warn: Warn) -> Recording:
    try:
        with _open(path) as sound:
            channels = sound.channels
            count = sound.frames
            is_24_bit = sound.subtype == "PCM_24"
    except RuntimeError as error:
        raise SourceError(
            f"The FLAC header of {path.name} is damaged or cut short. Copy it again."
        ) from error
    if channels != 2:
        raise SourceError(
            f"{path.name} has {channels} channel(s), but IQ takes exactly two. "
            "Record baseband (IQ), not demodulated audio."
        )
    if count >= _UNKNOWN_LENGTH:
        raise SourceError(f"{path.name} does not state its length. Unpack it with flac -d.")
    # libsndfile scales the samples to fill whichever type is asked for.
    sample_format = FORMATS["cs32" if is_24_bit else "cs16"]
    dtype = "int32" if is_24_bit else "int16"

    @contextmanager
    def samples() -> Iterator[_SampleStream]:
        with closing(_SampleStream(path, count, dtype, warn)) as stream:
            yield stream

    size = count * sample_format.sample_bytes
    return Recording(path.name, (ByteExtent(samples, 0, size),), sample_format)
