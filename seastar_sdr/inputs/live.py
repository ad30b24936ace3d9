"""Start a radio, or something that stands in for one, with everything ready behind it."""

import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sdr.live import LiveSource
from sdr.radios.driver import Driver
from sdr.recorder import Recorder, data_path_for, files_recorded, format_for
from sdr.samples import FORMATS
from seastar_sdr import output_files
from seastar_sdr.chain.framings import Framing
from seastar_sdr.chain.warm_up import warm_up
from seastar_sdr.errors import OptionError, describe
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options

# A quarter of the free space, and no more than this, is kept for the frames and the products.
_MAX_RESERVE_BYTES = 1 << 30
# The free space is checked each time that this much has been written.
_SPACE_CHECK_BYTES = 1 << 20


class _SpaceLimitedRecorder:
    """Writes the --record file, but gives up before it leaves the frames no room on the disk."""

    def __init__(self, path: Path, source: LiveSource, warn: Callable[[str], None]) -> None:
        info = source.info
        self._resumptions = source.gaps
        self._recorder: Recorder | None = Recorder(
            output_files.growing_file(path),
            info,
            f"Received with {info.name}",
            output_files.whole_file,
        )
        self._path = self._recorder.path
        self._warn = warn
        self._reserve_bytes = min(self._free_bytes() // 4, _MAX_RESERVE_BYTES)
        self._unchecked_bytes = 0
        if format_for(path) not in (None, FORMATS[info.sample_format]):
            warn(f"{path.name} holds {info.sample_format}, the radio's own type, despite its name.")

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._path.parent).free

    def write(self, raw: bytes) -> None:
        if self._recorder is None:
            return
        try:
            self._recorder.write(raw)
            self._unchecked_bytes += len(raw)
            if self._unchecked_bytes > _SPACE_CHECK_BYTES:
                self._unchecked_bytes = 0
                self._recorder.mark_gaps(self._resumptions.copy())
                if self._free_bytes() < self._reserve_bytes:
                    raise OSError(0, "the disk is nearly full")
        except OSError as error:
            self.close()
            self._warn(
                f"The IQ recording {self._path.name} ended early ({describe(error)}). "
                "Frames were still received."
            )

    def close(self) -> None:
        recorder = self._recorder
        self._recorder = None
        if recorder is not None:
            with suppress(OSError), closing(recorder):
                recorder.mark_gaps(self._resumptions.copy())


def _check_recording_name(path: Path, may_overwrite: bool) -> None:
    if path.is_dir():
        raise OptionError(f"{path} is a folder. Give --record the name of a file.")
    try:
        for each in files_recorded(path):
            output_files.check_free(each)
    except output_files.InputInTheWay as error:
        raise OptionError(f"{error} Give --record another name.") from error
    if path.is_file() and path.stat().st_size and not may_overwrite:
        raise OptionError(f"{path} already exists. Give --record another name, or --overwrite.")


@contextmanager
def open_live(
    open_driver: Callable[[], Driver],
    options: Options,
    framings: Sequence[Framing],
    stop: threading.Event,
    warn: Callable[[str], None],
) -> Iterator[LiveSource]:
    """Kernels are compiled before the radio is opened, so that its queue does not overflow."""
    record = data_path_for(options.record) if options.record else None
    if record:
        _check_recording_name(record, options.overwrite)
    warm_up(*framings)
    with ExitStack() as exits:
        with source_errors():
            driver = open_driver()
            source = exits.enter_context(closing(LiveSource(driver, stop, options.duration_s)))
            for note in driver.notes:
                warn(note)
            if record:
                record.parent.mkdir(parents=True, exist_ok=True)
                recorder = _SpaceLimitedRecorder(record, source, warn)
                exits.callback(recorder.close)
                source.tap = recorder.write
                # Otherwise --overwrite could take it for a file of the earlier pass.
                exits.enter_context(output_files.protecting([record]))
        yield source
