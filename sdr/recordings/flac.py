"""IQ in FLAC. Its header cannot hold a rate of megasamples, so what it says is not believed."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sdr.recordings.recording import Extent, Recording
from sdr.samples import FORMATS
from sdr.source import SourceError, Warn
from sdr.unpacking.decompression import check_expansion, cut_short

# The usual length of a FLAC block, which is the least that damage costs.
_BLOCK_SAMPLES = 4096
# Where the stated length is this or more, it is libsndfile's word for unknown.
_UNKNOWN_LENGTH = 1 << 62


def _open(path: Path) -> Any:
    import soundfile

    return soundfile.SoundFile(path)


class _Samples:
    """Damaged blocks read as silence, which keeps the sample clock true. A cut ends the stream.

    libsndfile's decoder is unsafe after any error, so it is then closed and never used again.
    """

    def __init__(self, path: Path, total: int, dtype: str, warn: Warn) -> None:
        self._path, self._total, self._dtype, self._warn = path, total, dtype, warn
        self._sample_bytes = 2 * np.dtype(dtype).itemsize
        self._sound: Any = None
        self._position = 0
        # These three are places in the stream, in samples.
        self._careful_until = self._silent_until = 0
        self._end = total

    def seek(self, position: int) -> int:
        self.close()
        self._position = position // self._sample_bytes
        return position

    def _decode(self, first: int, count: int) -> bytes | None:
        """None where it fails. An open decoder must already stand at `first`."""
        with suppress(RuntimeError):
            if self._sound is None:
                self._sound = _open(self._path)
                if first:
                    self._sound.seek(first)
            if samples := self._sound.read(count, self._dtype).tobytes():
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

    def _next(self, most: int) -> bytes:
        while count := max(min(most, self._end - self._position), 0):
            if self._position < self._silent_until:
                return bytes(min(count, self._silent_until - self._position) * self._sample_bytes)
            is_careful = self._position < self._careful_until
            if is_careful:
                count = min(count, _BLOCK_SAMPLES // 4)
            if samples := self._decode(self._position, count):
                return samples
            if is_careful:
                self._skip_damage()
            else:
                # A read that fails gives nothing, so its sound part is fetched in small steps.
                self._careful_until = self._position + count
        return b""

    def readinto(self, buffer: memoryview) -> int:
        # Not the stated length, which a file that is cut short does not reach.
        check_expansion(self._path, self._position * self._sample_bytes)
        samples = self._next(len(buffer) // self._sample_bytes)
        buffer[: len(samples)] = samples
        self._position += len(samples) // self._sample_bytes
        return len(samples)

    def close(self) -> None:
        sound, self._sound = self._sound, None
        if sound is not None:
            with suppress(RuntimeError):
                sound.close()


def read_flac(path: Path, warn: Warn) -> Recording:
    try:
        with _open(path) as sound:
            channels, count, is_deep = sound.channels, sound.frames, sound.subtype == "PCM_24"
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
    sample_format, dtype = (FORMATS["cs32"], "int32") if is_deep else (FORMATS["cs16"], "int16")

    @contextmanager
    def samples() -> Iterator[_Samples]:
        with closing(_Samples(path, count, dtype, warn)) as stream:
            yield stream

    size = count * sample_format.sample_bytes
    return Recording(path.name, (Extent(samples, 0, size),), sample_format)
