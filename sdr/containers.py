"""Recognise a recording's container and gather what it says about the samples."""

from pathlib import Path

from sdr.recording import Recording, file_extent
from sdr.samples import find_format
from sdr.sigmf import DATA_SUFFIX, META_SUFFIX, read_sigmf, sibling
from sdr.wav import is_wav, read_wav


def open_recording(path: Path) -> Recording:
    with path.open("rb") as file:
        head = file.read(512)
    suffix = path.suffix.lower()
    if is_wav(head):
        return read_wav(path)
    if suffix == META_SUFFIX:
        return read_sigmf(path)
    named_format = find_format(suffix)
    if meta_path := sibling(path, META_SUFFIX):
        described = read_sigmf(meta_path, path)
        # pass.cu8 and pass.cf32 would share one metadata file.
        if suffix == DATA_SUFFIX or named_format in (None, described.sample_format):
            return described
    return Recording(path.name, (file_extent(path),), named_format)
