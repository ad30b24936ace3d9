"""Every file that a run may read, so that no output touches one."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sdr.recordings.sigmf import DATA_SUFFIX, MAX_META_BYTES, META_SUFFIX
from seastar_sdr.inputs.folders import SATDUMP_DATASET, frames_inside
from seastar_sdr.output_files import Input

_STANDARD_INPUT_NAME = "-"
_STANDARD_INPUT_DESCRIPTOR = 0


def _in_both_cases(path: Path, suffix: str) -> list[Path]:
    return [path.with_suffix(suffix), path.with_suffix(suffix.upper())]


def _sigmf_data(meta_path: Path) -> Iterator[Path]:
    yield from _in_both_cases(meta_path, DATA_SUFFIX)
    # Damaged metadata is reported when it is opened.
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        if meta_path.is_file() and meta_path.stat().st_size <= MAX_META_BYTES:
            dataset = json.loads(meta_path.read_bytes())["global"]["core:dataset"]
            yield meta_path.parent / Path(str(dataset)).name


def files_read(path: Path) -> Iterator[Input]:
    """The named file, and those that describe it or that it describes. Some may not exist."""
    if str(path) == _STANDARD_INPUT_NAME:
        yield _STANDARD_INPUT_DESCRIPTOR
        return
    if path.is_dir():
        with suppress(OSError):
            if frames := frames_inside(path):
                yield from files_read(frames)
        return
    yield path
    yield path.parent / SATDUMP_DATASET
    yield from _in_both_cases(path, META_SUFFIX)
    if path.suffix.lower() == META_SUFFIX:
        yield from _sigmf_data(path)
