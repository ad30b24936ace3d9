"""Recognise a recording's container and gather what it says about the samples."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sdr.archives import is_archive, read_archive
from sdr.names import fill_from_name
from sdr.recording import Recording, file_extent
from sdr.samples import find_format
from sdr.sigmf import DATA_SUFFIX, META_SUFFIX, describes, read_sigmf, sibling
from sdr.source import SourceError
from sdr.vendor_formats import is_sdriq, is_ziq, read_sdriq, read_ziq
from sdr.wav import is_wav, read_wav

_HEAD_BYTES = 512


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def has_container(path: Path) -> bool:
    head = _head(path)
    return is_wav(head) or is_ziq(head) or is_sdriq(head)


def _open_part(path: Path) -> Recording:
    head, suffix = _head(path), path.suffix.lower()
    named_format = find_format(suffix)
    if is_wav(head):
        return read_wav(path)
    if is_ziq(head):
        return read_ziq(path, head)
    if is_sdriq(head) or suffix == ".sdriq":
        return read_sdriq(path, head)
    if is_archive(head) and not named_format:
        return read_archive(path, head)
    if suffix == META_SUFFIX:
        return read_sigmf(path)
    meta_path = sibling(path, META_SUFFIX)
    if meta_path and (suffix == DATA_SUFFIX or describes(meta_path, path)):
        return read_sigmf(meta_path, path)
    return Recording(path.name, (file_extent(path),), named_format, is_raw=True)


def open_recording(paths: Sequence[Path]) -> Recording:
    """Several paths are the parts of one recording, in order."""
    first, *rest = (fill_from_name(_open_part(path)) for path in paths)
    for part in rest:
        for ours, theirs in (
            (first.sample_format, part.sample_format),
            (first.rate_hz, part.rate_hz),
        ):
            if ours and theirs and ours != theirs:
                raise SourceError(
                    f"{part.name} differs from {first.name} in sample type or rate, so they are not "
                    "parts of one recording. Decode them one at a time."
                )
    return replace(
        first, extents=tuple(extent for part in (first, *rest) for extent in part.extents)
    )
