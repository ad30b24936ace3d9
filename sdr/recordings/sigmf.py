"""SigMF metadata, read and written."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sdr.recordings.recording import (
    Extent,
    Recording,
    clock_in,
    file_extent,
    notes_on,
    with_clock_noted,
)
from sdr.samples import FORMATS, find_format
from sdr.source import SourceError, SourceInfo, Warn
from sdr.unpacking.decompression import cut_short
from sdr.unpacking.stored import Stored

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
MAX_META_BYTES = 32 << 20
_ENDLESS = 1 << 62
_DAMAGE = ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError


def _parse_time(text: object) -> datetime | None:
    try:
        time = datetime.fromisoformat(str(text).strip())
    except ValueError:
        return None
    return (
        time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
        if 1970 <= time.year < 2200
        else None
    )


def _count(fields: dict[str, Any], key: str) -> int:
    value = int(fields.get(key, 0))
    if not 0 <= value < 1 << 60:
        raise ValueError(f"{key} is {value}")
    return value


def _extents(whole: Extent, meta: dict[str, Any], sample_bytes: int) -> tuple[Extent, ...]:
    """The dataset without the header before each capture and without its trailer."""
    stop = (_ENDLESS if whole.size is None else whole.size) - _count(
        meta["global"], "core:trailing_bytes"
    )
    spans, start, skipped = [], 0, 0
    for capture in meta.get("captures") or []:
        if header_bytes := _count(capture, "core:header_bytes"):
            header = _count(capture, "core:sample_start") * sample_bytes + skipped
            spans.append((start, min(header, stop)))
            start, skipped = header + header_bytes, skipped + header_bytes
    return tuple(
        replace(
            whole, offset=whole.offset + first, size=last - first if last < _ENDLESS / 2 else None
        )
        for first, last in [*spans, (start, stop)]
        if last > first
    )


def parse_sigmf(
    text: bytes, name: str, find_data: Callable[[str | None], Extent], warn: Warn
) -> Recording:
    """`find_data` is given the dataset's name where the metadata has one."""
    if len(text) > MAX_META_BYTES:
        raise SourceError(
            f"{name} has over {MAX_META_BYTES >> 20} MiB of metadata, which is absurd."
        )
    try:
        meta = json.loads(text)
        fields = meta["global"]
        datatype = str(fields["core:datatype"]).strip()
        sample_format = find_format(datatype)
        if sample_format is None or int(fields.get("core:num_channels", 1)) != 1:
            raise SourceError(
                f"{name} holds {fields.get('core:num_channels', 1)} channel(s) of {datatype!r}. "
                "One channel of complex (IQ) samples is needed, such as cf32_le or ci16_le."
            )
        capture = (meta.get("captures") or [{}])[0]
        rate_hz, centre_hz = fields.get("core:sample_rate"), capture.get("core:frequency")
        dataset = fields.get("core:dataset")
        comment = f"{fields.get('core:recorder')} {fields.get('core:description')}"
        recording = Recording(
            name,
            _extents(find_data(dataset and str(dataset)), meta, sample_format.sample_bytes),
            sample_format,
            None if rate_hz is None else float(rate_hz),
            float(centre_hz) if centre_hz and 0 < float(centre_hz) < 1e12 else None,
            _parse_time(capture.get("core:datetime")),
            notes=notes_on(comment),
            clock=clock_in(comment),
            later_starts=tuple(
                (_count(each, "core:sample_start") * sample_format.sample_bytes, time)
                for each in (meta.get("captures") or [])[1:]
                if (time := _parse_time(each.get("core:datetime")))
            ),
        )
    except _DAMAGE as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise SourceError(
            f"The SigMF metadata of {name} is damaged ({problem}). "
            "Mend it, or move it away and give --format and --rate."
        ) from error
    size = recording.size_bytes
    if size is not None and any(offset > size for offset, _ in recording.later_starts):
        warn(cut_short(Path(name)))
    return recording


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in lower or upper case."""
    options = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((option for option in options if option.is_file()), None)


def describes(meta_path: Path, data_path: Path) -> bool:
    """pass.cu8 and pass.cf32 would share one metadata file, so ask it which it means."""
    with suppress(ValueError, LookupError, TypeError, RecursionError), meta_path.open("rb") as file:
        fields = json.loads(file.read(MAX_META_BYTES))["global"]
        if Path(str(dict(fields).get("core:dataset"))).name == data_path.name:
            return True
        named = find_format(data_path.suffix)
        is_unclaimed = "core:dataset" not in fields and sibling(meta_path, DATA_SUFFIX) is None
        return is_unclaimed and named in (None, find_format(str(fields["core:datatype"])))
    return False


def read_sigmf(meta_path: Path, warn: Warn, data: Stored | None = None) -> Recording:
    def find_data(dataset: str | None) -> Extent:
        if data:
            return data.extent()
        # Only the last part of the name counts: the dataset must lie beside its metadata.
        named = meta_path.parent / Path(dataset).name if dataset else None
        path = named or sibling(meta_path, DATA_SUFFIX)
        if path is None or not path.is_file():
            missing = (path or meta_path.with_suffix(DATA_SUFFIX)).name
            raise SourceError(
                f"{meta_path.name} is only metadata, and its data file {missing} is missing. "
                "Put the two in the same folder."
            )
        return file_extent(path)

    with meta_path.open("rb") as file:
        return parse_sigmf(
            file.read(MAX_META_BYTES + 1), (data.path if data else meta_path).name, find_data, warn
        )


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
        capture["core:datetime"] = f"{info.start_time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z"
    later = [
        capture
        | {
            "core:sample_start": round(into_s * info.rate_hz),
            "core:datetime": f"{then.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z",
        }
        for into_s, then in info.later_starts
    ]
    meta = {"global": fields, "captures": [capture, *later], "annotations": []}
    data_path.with_suffix(META_SUFFIX).write_text(json.dumps(meta, indent=2) + "\n")
