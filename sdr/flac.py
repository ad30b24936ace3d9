"""IQ in FLAC. Its header cannot hold a rate of megasamples, so what it says is not believed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sdr.recording import Extent, Recording
from sdr.samples import FORMATS
from sdr.source import SourceError
from sdr.unpacking import check_expansion


class _Samples:
    def __init__(self, sound: Any, dtype: str, sample_bytes: int) -> None:
        self._sound, self._dtype, self._sample_bytes = sound, dtype, sample_bytes

    def seek(self, position: int) -> int:
        if position:
            self._sound.seek(position // self._sample_bytes)
        return position

    def readinto(self, buffer: memoryview) -> int:
        whole = buffer[: len(buffer) - len(buffer) % self._sample_bytes]
        return int(self._sound.buffer_read_into(whole, self._dtype)) * self._sample_bytes


def read_flac(path: Path) -> Recording:
    import soundfile

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            with path.open("rb") as file, soundfile.SoundFile(file) as sound:
                yield sound
        except soundfile.SoundFileError as error:
            raise SourceError(f"{path.name} is damaged FLAC ({error}). Copy it again.") from error

    @contextmanager
    def samples() -> Iterator[_Samples]:
        with opened() as sound:
            yield _Samples(sound, dtype, sample_format.sample_bytes)

    with opened() as sound:
        channels, count, is_deep = sound.channels, sound.frames, sound.subtype == "PCM_24"
    if channels != 2:
        raise SourceError(
            f"{path.name} has {channels} channel(s), but IQ takes exactly two. "
            "Record baseband (IQ), not demodulated audio."
        )
    if count >= 1 << 62:
        raise SourceError(f"{path.name} does not state its length. Unpack it with flac -d.")
    sample_format, dtype = (FORMATS["cs32"], "int32") if is_deep else (FORMATS["cs16"], "int16")
    check_expansion(path, count * sample_format.sample_bytes)
    return Recording(
        path.name, (Extent(samples, 0, count * sample_format.sample_bytes),), sample_format
    )
