"""Recognise a recording's container and gather what it says about the samples."""

from collections.abc import Sequence

from sdr.recordings.flac import is_flac, read_flac
from sdr.recordings.names import fill_from_name
from sdr.recordings.recording import Recording, join_recordings
from sdr.recordings.sigmf import DATA_SUFFIX, META_SUFFIX, describes, read_sigmf, sibling
from sdr.recordings.sigmf_archives import is_archive, read_archive
from sdr.recordings.vendor_formats import is_sdriq, is_ziq, read_sdriq, read_ziq
from sdr.recordings.wav import is_wav, read_wav
from sdr.samples import find_format
from sdr.source import SourceError
from sdr.unpacking.stored import Stored


def has_container(stored: Stored) -> bool:
    head = stored.head()
    if is_wav(head) or is_ziq(head) or is_sdriq(head) or is_flac(head):
        return True
    # Samples can begin like an archive, so a name that promises them counts for more.
    return is_archive(head) and not find_format(stored.path.suffix)


def _open_part(stored: Stored) -> Recording:
    path = stored.path
    head = stored.head()
    suffix = path.suffix.lower()
    named_format = find_format(suffix)
    if is_wav(head):
        return read_wav(stored)
    if is_flac(head):
        if stored.unpack:
            raise SourceError(f"{path.name} is FLAC, compressed once more. Unpack it first.")
        return read_flac(path, stored.warn)
    if is_ziq(head):
        return read_ziq(stored, head)
    if is_sdriq(head) or suffix == ".sdriq":
        return read_sdriq(stored, head)
    if is_archive(head) and not named_format:
        return read_archive(stored, head)
    if suffix == META_SUFFIX:
        return read_sigmf(path, stored.warn)
    meta_path = sibling(path, META_SUFFIX)
    if meta_path and (suffix == DATA_SUFFIX or describes(meta_path, path)):
        return read_sigmf(meta_path, stored.warn, stored)
    return Recording(path.name, (stored.extent(),), named_format, is_raw=True)


def _disagree(one: Recording, other: Recording) -> bool:
    """In sample type or rate. What a part leaves open is no disagreement."""
    if one.sample_format and other.sample_format and one.sample_format != other.sample_format:
        return True
    return bool(one.rate_hz and other.rate_hz and one.rate_hz != other.rate_hz)


def open_recording(parts: Sequence[Stored]) -> Recording:
    """Several are the parts of one recording, in order."""
    first, *rest = (fill_from_name(_open_part(part)) for part in parts)
    for part in rest:
        if _disagree(first, part):
            raise SourceError(
                f"{part.name} differs from {first.name} in sample type or rate, so they are not parts "
                "of one recording. Decode them one at a time, or give --combine for one pass."
            )
    return join_recordings([first, *rest])
