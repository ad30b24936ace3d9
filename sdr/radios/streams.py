"""Stand-ins for a radio: standard input, and a recording at its true pace."""

import os
import time

from sdr.radios.driver import USUAL_RATE_HZ, Driver, Sink
from sdr.recordings.recording import RecordingSource
from sdr.source import SourceError, SourceInfo

_READ_BYTES = 1 << 18
# A recording is delivered in pieces of this length, much as a radio's USB buffers come.
_PACE_S = 0.04


def read_standard_input(size: int = _READ_BYTES) -> bytes:
    # Not sys.stdin: a thread blocked in its buffer would abort the interpreter's exit.
    try:
        return os.read(0, size)
    except OSError as error:
        raise SourceError(f"Standard input cannot be read ({error.strerror}).") from error


class StandardInput(Driver):
    silence_timeout_s = None

    def __init__(self, info: SourceInfo, already_read: bytes = b"") -> None:
        self.info = info
        self._already_read = already_read

    def stream(self, sink: Sink) -> None:
        sink.deliver(self._already_read)
        while not sink.finished() and (raw := read_standard_input()):
            sink.deliver(raw)


class PacedRecording(Driver):
    silence_timeout_s = None

    def __init__(self, source: RecordingSource) -> None:
        self._source = source
        self.info = source.info

    def stream(self, sink: Sink) -> None:
        due_s = time.monotonic()
        samples = round(_PACE_S * self.info.rate_hz)
        while raw := self._source.read_raw(samples):
            due_s += samples / self.info.rate_hz
            if sink.finished(wait_s=due_s - time.monotonic()):
                return
            sink.deliver(raw)

    def close(self) -> None:
        self._source.close()


class AbsentRadio(Driver):
    """A radio that could not be opened, for a pass that should still leave a report."""

    def __init__(self, name: str, failure: str) -> None:
        self.info = SourceInfo(name, USUAL_RATE_HZ, "cu8")
        self._failure = failure

    def stream(self, sink: Sink) -> None:
        raise SourceError(self._failure)
