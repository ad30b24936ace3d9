"""SigMF metadata, read and written."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sdr.recordings.recording import (
    EPOCH_YEAR,
    FAR_FUTURE_YEAR,
    ByteExtent,
    Recording,
    clock_in,
    file_extent,
    notes_on,
    with_clock_noted,
)
from sdr.samples import FORMATS, SampleFormat, find_format
from sdr.source import SourceError, SourceInfo, Warn
from sdr.unpacking.decompression import cut_short
from sdr.unpacking.stored import Stored

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
MAX_META_BYTES = 32 << 20
# Stands for the size of compressed data, which is not known. No count in the metadata comes near it.
_ENDLESS_BYTES = 1 << 62
_MAX_COUNT = 1 << 60
# No radio tunes this high, so such a frequency is damage.
_MAX_CENTRE_HZ = 1e12
# What metadata of the wrong shape can raise.
_DAMAGE = ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError


def _parse_time(text: object) -> datetime | None:
    try:
        time = datetime.fromisoformat(str(text).strip())
    except ValueError:
        return None
    if not EPOCH_YEAR <= time.year < FAR_FUTURE_YEAR:
        return None
    return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)


def _time_text(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z"


def _count(fields: dict[str, Any], key: str) -> int:
    value = int(fields.get(key, 0))
    if not 0 <= value < _MAX_COUNT:
        raise ValueError(f"{key} is {value}")
    return value


def _extents(whole: ByteExtent, meta: dict[str, Any], sample_bytes: int) -> tuple[ByteExtent, ...]:
    """The dataset without the header before each capture and without its trailer."""
    whole_bytes = _ENDLESS_BYTES if whole.size is None else whole.size
    stop = whole_bytes - _count(meta["global"], "core:trailing_bytes")
    spans = []
    start = 0
    earlier_header_bytes = 0
    for capture in meta.get("captures") or []:
        if header_bytes := _count(capture, "core:header_bytes"):
            # A capture's start counts only samples, not the headers among them.
            header_start = (
                _count(capture, "core:sample_start") * sample_bytes + earlier_header_bytes
            )
            spans.append((start, min(header_start, stop)))
            start = header_start + header_bytes
            earlier_header_bytes += header_bytes
    spans.append((start, stop))

    extents = []
    for span_start, span_stop in spans:
        if span_stop > span_start:
            is_endless = span_stop >= _ENDLESS_BYTES / 2
            size = None if is_endless else span_stop - span_start
            extents.append(replace(whole, offset=whole.offset + span_start, size=size))
    return tuple(extents)


def _sample_format(fields: dict[str, Any], name: str) -> SampleFormat:
    datatype = str(fields["core:datatype"]).strip()
    channels = fields.get("core:num_channels", 1)
    sample_format = find_format(datatype)
    if sample_format is None or int(channels) != 1:
        raise SourceError(
            f"{name} holds {channels} channel(s) of {datatype!r}. "
            "One channel of complex (IQ) samples is needed, such as cf32_le or ci16_le."
        )
    return sample_format


def _centre_hz(capture: dict[str, Any]) -> float | None:
    centre_hz = float(capture.get("core:frequency") or 0)
    return centre_hz if 0 < centre_hz < _MAX_CENTRE_HZ else None


def _later_starts(captures: list[Any], sample_bytes: int) -> tuple[tuple[int, datetime], ...]:
    starts = []
    for capture in captures[1:]:
        if time := _parse_time(capture.get("core:datetime")):
            starts.append((_count(capture, "core:sample_start") * sample_bytes, time))
    return tuple(starts)


def _recording_from(
    meta: Any, name: str, find_data: Callable[[str | None], ByteExtent]
) -> Recording:
    fields = meta["global"]
    sample_format = _sample_format(fields, name)
    captures = meta.get("captures") or [{}]
    first_capture = captures[0]
    rate_hz = fields.get("core:sample_rate")
    dataset = fields.get("core:dataset")
    data = find_data(str(dataset) if dataset else None)
    comment = f"{fields.get('core:recorder')} {fields.get('core:description')}"
    return Recording(
        name=name,
        extents=_extents(data, meta, sample_format.sample_bytes),
        sample_format=sample_format,
        rate_hz=None if rate_hz is None else float(rate_hz),
        centre_hz=_centre_hz(first_capture),
        start_time=_parse_time(first_capture.get("core:datetime")),
        notes=notes_on(comment),
        clock=clock_in(comment),
        later_starts=_later_starts(captures, sample_format.sample_bytes),
    )


def parse_sigmf(
    text: bytes, name: str, find_data: Callable[[str | None], ByteExtent], warn: Warn
) -> Recording:
    """`find_data` is given the dataset's name where the metadata has one."""
    if len(text) > MAX_META_BYTES:
        raise SourceError(
            f"{name} has over {MAX_META_BYTES >> 20} MiB of metadata, which is absurd."
        )
    try:
        recording = _recording_from(json.loads(text), name, find_data)
    except _DAMAGE as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise SourceError(
            f"The SigMF metadata of {name} is damaged ({problem}). "
            "Mend it, or move it away and give --format and --rate."
        ) from error
    # A capture that starts beyond the end shows that samples are missing.
    size = recording.size_bytes
    if size is not None and any(offset > size for offset, _ in recording.later_starts):
        warn(cut_short(Path(name)))
    return recording


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in lower or upper case."""
    options = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((option for option in options if option.is_file()), None)


def describes(meta_path: Path, data_path: Path) -> bool:
    """Whether the metadata is this file's. pass.cu8 and pass.cf32 would share one name for theirs."""
    with suppress(ValueError, LookupError, TypeError, RecursionError), meta_path.open("rb") as file:
        fields = json.loads(file.read(MAX_META_BYTES))["global"]
        if Path(str(dict(fields).get("core:dataset"))).name == data_path.name:
            return True
        named = find_format(data_path.suffix)
        is_unclaimed = "core:dataset" not in fields and sibling(meta_path, DATA_SUFFIX) is None
        return is_unclaimed and named in (None, find_format(str(fields["core:datatype"])))
    return False


def read_sigmf(meta_path: Path, warn: Warn, data: Stored | None = None) -> Recording:
    """`data` is the file of samples, if that is the one that the user named."""

    def find_data(dataset: str | None) -> ByteExtent:
        if data:
            return data.extent()
        # Only the last part of the name counts: the dataset must lie beside its metadata.
        path = meta_path.parent / Path(dataset).name if dataset else sibling(meta_path, DATA_SUFFIX)
        if path is None or not path.is_file():
            missing = (path or meta_path.with_suffix(DATA_SUFFIX)).name
            raise SourceError(
                f"{meta_path.name} is only metadata, and its data file {missing} is missing. "
                "Put the two in the same folder."
            )
        return file_extent(path)

    with meta_path.open("rb") as file:
        text = file.read(MAX_META_BYTES + 1)
    name = data.path.name if data else meta_path.name
    return parse_sigmf(text, name, find_data, warn)


def write_sigmf_meta(data_path: Path, info: SourceInfo, description: str) -> None:
    fields: dict[str, Any] = {
        "core:version": "1.2.0",
        "core:datatype": FORMATS[info.sample_format].sigmf_name,
        "core:sample_rate": info.rate_hz,
        "core:recorder": "seastar-sdr",
        "core:description": with_clock_noted(description, info.clock),
    }
    if data_path.suffix != DATA_SUFFIX:
        fields["core:dataset"] = data_path.name
    capture: dict[str, Any] = {"core:sample_start": 0}
    if info.centre_hz is not None:
        capture["core:frequency"] = info.centre_hz
    if info.start_time is not None:
        capture["core:datetime"] = _time_text(info.start_time)
    captures = [capture]
    for into_s, time in info.later_starts:
        resumed = dict(capture)
        resumed["core:sample_start"] = round(into_s * info.rate_hz)
        resumed["core:datetime"] = _time_text(time)
        captures.append(resumed)
    meta = {"global": fields, "captures": captures, "annotations": []}
    data_path.with_suffix(META_SUFFIX).write_text(json.dumps(meta, indent=2) + "\n")
