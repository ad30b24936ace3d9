"""Open what the user named: a recording, frame files, or standard input."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from framing.files.recognition import (
    FRAME_SUFFIXES,
    SYNCS,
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
from seastar_sdr.inputs.inference import better_format, find_rate_hz
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options
from seastar_sdr.text.quantities import rate_text

Note = Callable[[str], None]

# In a byte. Random bytes take all eight.
_NOISE_BITS = 7.8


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


def _stated(options: Options) -> tuple[SampleFormat | None, float | None]:
    with source_errors(OptionError):
        return (
            format_named(options.sample_format) if options.sample_format else None,
            None if options.rate_hz is None else check_rate(options.rate_hz, "--rate"),
        )


def _looks_like_samples(stored: Stored) -> bool:
    """Some sample type describes the bytes in clearly fewer bits than noise would take."""
    raw = np.frombuffer(stored.head(SNIFF_BYTES), np.uint8)
    return raw.size == SNIFF_BYTES and bits_per_byte(raw, likeliest_format(raw)) < _NOISE_BITS


def _frame_file(stored: Stored) -> FrameFile | None:
    name, suffix = stored.path.name, stored.path.suffix.lower()
    if has_container(stored):
        return None
    refuse_if_unusable(stored)
    try:
        is_iq = bool(find_format(suffix)) or suffix.startswith(".sigmf")
        found = open_frame_file(name, stored.open, stored.size, named_as_iq=is_iq, warn=stored.warn)
    except UnusableFrames as error:
        raise ReceiveError(f"{name} holds {error}.") from error
    if found is None and stored.is_text:
        raise ReceiveError(f"{name} is hexadecimal text, but of no frames that are known here.")
    if found is None:
        refuse_if_text(stored)
    if found is None and suffix in FRAME_SUFFIXES and not _looks_like_samples(stored):
        raise ReceiveError(
            f"{name} is named as a frame file, but holds no frames that are known here. "
            "It may be of another satellite, or damaged."
        )
    return found


def _frame_files(parts: Sequence[Stored]) -> list[FrameFile]:
    files = [_frame_file(part) for part in parts]
    if any(files) and not all(files):
        raise ReceiveError(
            f"{parts[files.index(None)].path.name} holds no frames, unlike the others. Leave it out."
        )
    return list(filter(None, files))


def _settle_format(recording: Recording, is_stated: bool, note: Note) -> Recording:
    """A header is believed, but an extension is checked against the bytes."""
    named = recording.sample_format
    if (named and not recording.is_raw) or not (better := better_format(recording)):
        return recording
    if named is None:
        note(f"Inferred from the samples: they are {better.name}.")
    else:
        action = "" if is_stated else ", and are read as that"
        note(f"The samples look like {better.name}, not {named.name}{action}.")
    return recording if is_stated else replace(recording, sample_format=better)


def open_files(
    paths: Sequence[Path],
    options: Options,
    framings: Sequence[Framing],
    note: Note,
    warn: Note | None = None,
) -> Recording | list[FrameFile]:
    """A recording comes back with a sample format, and with a rate unless none could be found.

    `warn` hears once of each cut or damage, now or when reading comes to it.
    """
    warn_once = cache(warn or note)
    sample_format, rate_hz = _stated(options)
    if not paths:
        raise OptionError("Name at least one file.")
    with source_errors():
        for path in paths:
            _check_file(path)
        parts = [look_inside(path, warn_once, SYNCS) for path in paths]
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
        if recording.rate_hz is None and (rate_hz := find_rate_hz(recording, framings)):
            recording = replace(recording, rate_hz=rate_hz)
            note(f"Inferred from the signal: the sample rate is {rate_text(rate_hz)}.")
    return recording


def second_opinion(
    recording: Recording, options: Options, framings: Sequence[Framing]
) -> tuple[Recording, str, bool] | None:
    """For a recording that gave no frames: how it should be read, in words too, and whether the
    user's own options allow that."""
    assert recording.sample_format is not None and recording.rate_hz is not None
    with source_errors():
        sample_format = better_format(recording) or recording.sample_format
        mended = replace(recording, sample_format=sample_format)
        rate_hz = find_rate_hz(mended, framings, options.start_s)
    if rate_hz is None:
        return None
    faults, cures = [], []
    if sample_format != recording.sample_format:
        faults.append(f"{sample_format.name}, not {recording.sample_format.name}")
        cures += [f"--format {sample_format.name}"] * bool(options.sample_format)
    if abs(rate_hz / recording.rate_hz - 1) > 6e-4:
        mended = replace(mended, rate_hz=rate_hz)
        faults.append(f"{rate_text(rate_hz)}, not {rate_text(recording.rate_hz)}")
        cures += [f"--rate {rate_hz:.0f}"] * bool(options.rate_hz)
    advice = f"Give {' '.join(cures)}." if cures else "It is read as that."
    return (
        (mended, f"This looks like {' and '.join(faults)}. {advice}", not cures) if faults else None
    )


def open_standard_input(options: Options, note: Note) -> StandardInput:
    sample_format, rate_hz = _stated(options)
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
