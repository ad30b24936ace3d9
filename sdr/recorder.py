"""Write IQ to disk, described well enough to replay with no options."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from sdr.recordings.sigmf import DATA_SUFFIX, META_SUFFIX, write_sigmf_meta
from sdr.recordings.wav import wav_header
from sdr.samples import FORMATS, SampleFormat, find_format
from sdr.source import SourceInfo

# For bytes.translate: flipping the top bit turns two's complement into offset binary.
_SIGNED_TO_UNSIGNED = bytes(byte ^ 0x80 for byte in range(256))


def format_for(path: Path) -> SampleFormat | None:
    """The sample format that a file's name promises, if it promises one."""
    return find_format(path.suffix)


def data_path_for(path: Path) -> Path:
    """Where the samples go. A name for SigMF's metadata or archive means its data file."""
    if path.suffix.lower() in (META_SUFFIX, ".sigmf"):
        return path.with_suffix(DATA_SUFFIX)
    return path


def files_recorded(path: Path) -> list[Path]:
    """The samples, and then any metadata."""
    data_path = data_path_for(path)
    if path.suffix.lower() == ".wav":
        return [data_path]
    return [data_path, data_path.with_suffix(META_SUFFIX)]


class Recorder:
    """A WAV if the name says so; otherwise raw samples beside SigMF metadata."""

    def __init__(
        self,
        path: Path,
        info: SourceInfo,
        description: str,
        whole_file: Callable[[Path], AbstractContextManager[Path]] = nullcontext,
    ) -> None:
        """`whole_file` gives a draft of the same name, and puts it in place once it is written."""
        self._whole_file = whole_file
        self.path = data_path_for(path)
        self._info = info
        self._description = description
        self._is_wav = path.suffix.lower() == ".wav"
        # The 8-bit samples of a WAV are unsigned.
        self._flips_sign = self._is_wav and info.sample_format == "cs8"
        self._data_bytes = 0
        self._file = self.path.open("wb", buffering=0)
        # Metadata comes first, so that a recording cut short still explains itself.
        if self._is_wav:
            self._write_header()
        elif self.path.is_file():  # A pipe or a device gets none.
            self._write_metadata()

    def _write_metadata(self) -> None:
        with self._whole_file(self.path.with_suffix(META_SUFFIX)) as draft:
            write_sigmf_meta(draft.with_name(self.path.name), self._info, self._description)

    def _write_header(self) -> None:
        sample_format = FORMATS["cu8" if self._flips_sign else self._info.sample_format]
        self._file.write(wav_header(sample_format, self._info, self._description, self._data_bytes))

    def write(self, raw: bytes) -> None:
        rest = memoryview(raw.translate(_SIGNED_TO_UNSIGNED) if self._flips_sign else raw)
        while rest:
            written = self._file.write(rest)
            self._data_bytes += written
            rest = rest[written:]

    def mark_gaps(self, gaps: dict[int, int]) -> None:
        """Start a SigMF capture after each gap. `resumptions` is as `LiveSource` keeps it."""
        info = self._info
        if info.start_time is None or self._is_wav or not self.path.is_file():
            return
        written_samples = self._data_bytes // FORMATS[info.sample_format].sample_bytes
        later_starts = []
        for samples_before, samples_lost in sorted(gaps.items()):
            if 0 < samples_before < written_samples:
                into_file_s = samples_before / info.rate_hz
                elapsed = timedelta(seconds=(samples_before + samples_lost) / info.rate_hz)
                later_starts.append((into_file_s, info.start_time + elapsed))
        if tuple(later_starts) != info.later_starts:
            self._info = replace(info, later_starts=tuple(later_starts))
            self._write_metadata()

    def close(self) -> None:
        with self._file:
            if self._is_wav:
                self._file.seek(0)
                self._write_header()
