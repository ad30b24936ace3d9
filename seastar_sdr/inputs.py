"""Open what the user named: a recording, or frame files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from framing.files import FrameFile, open_frame_file
from sdr.containers import open_recording
from sdr.radios.driver import HRPT_RATE_HZ
from sdr.radios.streams import StandardInput
from sdr.recording import Recording
from sdr.samples import format_named
from sdr.source import SourceInfo, check_rate
from seastar_sdr.errors import OptionError, ReceiveError
from seastar_sdr.options import Options
from seastar_sdr.source_errors import source_errors


def _check_file(path: Path) -> None:
    if path.is_dir():
        raise ReceiveError(f"{path} is a folder. Name a recording or a frame file inside it.")
    if not path.exists():
        raise ReceiveError(f"There is no file {path}. Check the name and the folder.")
    if not path.is_file():
        raise ReceiveError(
            f"{path} is a pipe or a device. Send it to standard input, and name - instead."
        )
    if path.stat().st_size == 0:
        raise ReceiveError(f"{path} is empty. The recorder may have failed, or the disk was full.")


def open_files(paths: Sequence[Path], options: Options) -> Recording | list[FrameFile]:
    with source_errors(OptionError):
        sample_format = format_named(options.sample_format) if options.sample_format else None
        rate_hz = None if options.rate_hz is None else check_rate(options.rate_hz, "--rate")
    with source_errors():
        for path in paths:
            _check_file(path)
        if frame_file := open_frame_file(paths[0]):
            return [frame_file]
        recording = open_recording(paths[0])
    recording = replace(
        recording,
        sample_format=sample_format or recording.sample_format,
        rate_hz=rate_hz or recording.rate_hz,
        centre_hz=options.centre_hz or recording.centre_hz,
    )
    if recording.sample_format is None or recording.rate_hz is None:
        raise OptionError(
            f"{recording.name} does not say how it was sampled. Give --format and --rate."
        )
    return recording


def open_standard_input(options: Options) -> StandardInput:
    with source_errors(OptionError):
        sample_format = format_named(options.sample_format or "cu8")
        rate_hz = check_rate(options.rate_hz or HRPT_RATE_HZ, "--rate")
    return StandardInput(
        SourceInfo("standard input", rate_hz, sample_format.name, options.centre_hz)
    )
