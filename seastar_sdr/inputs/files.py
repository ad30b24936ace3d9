"""Open what the user named: a recording, frame files, or standard input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from framing.files.recognition import (
    FRAME_SUFFIXES,
    SYNC_PREFIXES,
    FrameFile,
    UnusableFrames,
    open_frame_file,
)
from sdr.radios.driver import USUAL_RATE_HZ
from sdr.radios.streams import StandardInput, read_standard_input
from sdr.recordings.containers import has_container, open_recording
from sdr.recordings.recording import Recording
from sdr.recordings.sample_sniffing import SNIFF_BYTES, bits_per_byte, likeliest_format
from sdr.recordings.unusable import refuse_if_text, refuse_if_unusable
from sdr.samples import SampleFormat, find_format, format_named
from sdr.source import SourceInfo, check_rate
from sdr.unpacking.stored import Stored, look_inside
from seastar_sdr.chain.framings import Framing
from seastar_sdr.errors import OptionError, ReceiveError
from seastar_sdr.inputs.format_inference import better_format
from seastar_sdr.inputs.rate_inference import find_rate_hz
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options
from seastar_sdr.text.quantities import rate_text

Note = Callable[[str], None]

# Random bytes take all eight bits. Samples, read as their true type, take fewer than this.
_RANDOM_BITS_PER_BYTE = 7.8
# A smaller relative error is within the bit clock's tolerance, and is not why no frames came.
_WRONG_RATE_FRACTION = 600e-6


@dataclass(frozen=True)
class ReadingCorrection:
    """How a recording that gave no frames should have been read."""

    recording: Recording
    message: str
    contradicts_options: bool
    """If so, it is only suggested, since an explicit option is never overruled."""


def _check_file(path: Path) -> None:
    if path.is_dir():
        raise ReceiveError(
            f"{path} is a folder. Name a file inside it, or give the command the folder alone."
        )
    if not path.exists():
        raise ReceiveError(f"There is no file {path}. Check the name and the folder.")
    if not path.is_file():
        raise ReceiveError(
            f"{path} is a pipe or a device. Send it to standard input, and name - instead."
        )
    if path.stat().st_size == 0:
        raise ReceiveError(f"{path} is empty. The recorder may have failed, or the disk was full.")


def _stated_format(options: Options) -> SampleFormat | None:
    if not options.sample_format:
        return None
    with source_errors(OptionError):
        return format_named(options.sample_format)


def _stated_rate_hz(options: Options) -> float | None:
    if options.rate_hz is None:
        return None
    with source_errors(OptionError):
        return check_rate(options.rate_hz, "--rate")


def _looks_like_samples(stored: Stored) -> bool:
    """Some sample type describes the bytes in clearly fewer bits than noise would take."""
    raw = np.frombuffer(stored.head(SNIFF_BYTES), np.uint8)
    if raw.size < SNIFF_BYTES:
        return False
    return bits_per_byte(raw, likeliest_format(raw)) < _RANDOM_BITS_PER_BYTE


def _frame_file(stored: Stored) -> FrameFile | None:
    """None for a file that may hold samples. One that holds neither is refused."""
    name = stored.path.name
    suffix = stored.path.suffix.lower()
    if has_container(stored):
        return None
    refuse_if_unusable(stored)
    try:
        is_iq = bool(find_format(suffix)) or suffix.startswith(".sigmf")
        found = open_frame_file(name, stored.open, stored.size, named_as_iq=is_iq, warn=stored.warn)
    except UnusableFrames as error:
        raise ReceiveError(f"{name} holds {error}.") from error
    if found is not None:
        return found
    if stored.is_text:
        raise ReceiveError(f"{name} is hexadecimal text, but of no frames that are known here.")
    refuse_if_text(stored)
    if suffix in FRAME_SUFFIXES and not _looks_like_samples(stored):
        raise ReceiveError(
            f"{name} is named as a frame file, but holds no frames that are known here. "
            "It may be of another satellite, or damaged."
        )
    return None


def _frame_files(parts: Sequence[Stored]) -> list[FrameFile]:
    """All of the parts as frame files, or none of them."""
    files = [_frame_file(part) for part in parts]
    if any(files) and not all(files):
        name = parts[files.index(None)].path.name
        raise ReceiveError(f"{name} holds no frames, unlike the others. Leave it out.")
    return [file for file in files if file]


def _settle_format(recording: Recording, is_stated: bool, note: Note) -> Recording:
    """A header is believed, but an extension is checked against the bytes.

    `is_stated` says that the user gave --format, which is questioned but never overruled.
    """
    named = recording.sample_format
    if named and not recording.is_raw:
        return recording
    better = better_format(recording)
    if better is None:
        return recording
    if named is None:
        note(f"Inferred from the samples: they are {better.name}.")
    elif is_stated:
        note(f"The samples look like {better.name}, not {named.name}.")
    else:
        note(f"The samples look like {better.name}, not {named.name}, and are read as that.")
    return recording if is_stated else replace(recording, sample_format=better)


def _settle_rate(recording: Recording, framings: Sequence[Framing], note: Note) -> Recording:
    if recording.rate_hz is not None:
        return recording
    rate_hz = find_rate_hz(recording, framings)
    if rate_hz is None:
        return recording
    note(f"Inferred from the signal: the sample rate is {rate_text(rate_hz)}.")
    return replace(recording, rate_hz=rate_hz)


def open_files(
    paths: Sequence[Path],
    options: Options,
    framings: Sequence[Framing],
    note: Note,
    warn: Note | None = None,
) -> Recording | list[FrameFile]:
    """A recording comes back with a sample format, and with a rate unless none could be found.

    `warn` is called once for each cut or damage, now or when reading comes to it.
    """
    warn_once = cache(warn or note)
    sample_format = _stated_format(options)
    rate_hz = _stated_rate_hz(options)
    if not paths:
        raise OptionError("Name at least one file.")
    with source_errors():
        for path in paths:
            _check_file(path)
        parts = [look_inside(path, warn_once, SYNC_PREFIXES) for path in paths]
        if files := _frame_files(parts):
            return files
        recording = open_recording(parts)
        for text in recording.notes:
            note(text)
        recording = replace(
            recording,
            sample_format=sample_format or recording.sample_format,
            rate_hz=rate_hz or recording.rate_hz,
            centre_hz=options.centre_hz or recording.centre_hz,
        )
        recording = _settle_format(recording, sample_format is not None, note)
        return _settle_rate(recording, framings, note)


def find_correction(
    recording: Recording, options: Options, framings: Sequence[Framing]
) -> ReadingCorrection | None:
    """Infer the sample type and rate afresh. None if no other type or rate gives frames."""
    assert recording.sample_format is not None and recording.rate_hz is not None
    with source_errors():
        sample_format = better_format(recording) or recording.sample_format
        corrected = replace(recording, sample_format=sample_format)
        rate_hz = find_rate_hz(corrected, framings, options.start_s)
    if rate_hz is None:
        return None
    differences = []
    right_options = []
    if sample_format != recording.sample_format:
        differences.append(f"{sample_format.name}, not {recording.sample_format.name}")
        if options.sample_format:
            right_options.append(f"--format {sample_format.name}")
    if abs(rate_hz / recording.rate_hz - 1) > _WRONG_RATE_FRACTION:
        corrected = replace(corrected, rate_hz=rate_hz)
        differences.append(f"{rate_text(rate_hz)}, not {rate_text(recording.rate_hz)}")
        if options.rate_hz:
            right_options.append(f"--rate {rate_hz:.0f}")
    if not differences:
        return None
    advice = f"Give {' '.join(right_options)}." if right_options else "It is read as that."
    message = f"This looks like {' and '.join(differences)}. {advice}"
    return ReadingCorrection(corrected, message, contradicts_options=bool(right_options))


def open_standard_input(options: Options, note: Note) -> StandardInput:
    sample_format = _stated_format(options)
    rate_hz = _stated_rate_hz(options)
    head = b""
    if sample_format is None:
        while len(head) < SNIFF_BYTES and (more := read_standard_input()):
            head += more
        sample_format = likeliest_format(np.frombuffer(head, np.uint8))
        note(f"Inferred from the samples: they are {sample_format.name}.")
    if rate_hz is None:
        note(f"No --rate was given, so {rate_text(USUAL_RATE_HZ)} is assumed.")
    info = SourceInfo(
        "standard input",
        rate_hz or USUAL_RATE_HZ,
        sample_format.name,
        options.centre_hz,
        clock="piped",
    )
    return StandardInput(info, head)
