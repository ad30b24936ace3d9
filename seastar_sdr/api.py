"""The public Python API. docs/api.md lists what is promised to keep working."""

import datetime as dates
import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demod.block import Block
from demod.conditioning import Conditioner
from sdr.source import ArraySource, check_rate
from seastar_sdr.chain.chain import Chain
from seastar_sdr.downlinks import candidates, framings_of
from seastar_sdr.errors import OptionError, ReceiveError
from seastar_sdr.inputs.opening import InputSpec
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options, parse_products
from seastar_sdr.pipeline import Outcome, run_combined, run_pass
from seastar_sdr.reception.observer import Observer
from seastar_sdr.text.quantities import parse_day

FileName = str | os.PathLike[str]


@dataclass(frozen=True)
class Reception:
    """A received pass, in memory."""

    downlink: str
    frames: Any
    """An array of (frame, word), exactly as received. Packets are a list of bytes instead."""
    counts: NDArray[np.uint16] | None
    """(band, line, pixel), or None for a downlink without pictures."""
    report: dict[str, Any]
    """What report.json holds."""


def _as_iq(samples: NDArray[Any]) -> NDArray[np.complexfloating]:
    if not np.iscomplexobj(samples) or np.ndim(samples) != 1:
        raise OptionError(
            "IQ must be a one-dimensional complex array. From interleaved values, "
            "make one with values[0::2] + 1j * values[1::2]."
        )
    return np.asarray(samples)


def _checked_rate(rate_hz: float | None) -> float:
    if rate_hz is None:
        raise OptionError("An array does not say how it was sampled. Give rate_hz.")
    with source_errors(OptionError):
        return check_rate(rate_hz, "rate_hz")


def _as_time(date: object) -> datetime:
    if isinstance(date, datetime):
        return date.replace(tzinfo=date.tzinfo or UTC)
    try:
        return parse_day(str(date))
    except ValueError as error:
        raise OptionError(f"date: {error}.") from error


def _as_input(source: Any, rate_hz: float | None) -> InputSpec:
    """One reception: an array, a path, or the paths of a recording's parts."""
    if isinstance(source, np.ndarray):
        return ArraySource(_as_iq(source), _checked_rate(rate_hz))
    names = [source] if isinstance(source, str | os.PathLike) else source
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise OptionError(
            "Give a path, a list of paths, or one array. Several arrays need combine=True."
        )
    # Here "-" is a file's name. Only on the command line does it mean standard input.
    return [Path(name).absolute() if str(name) == "-" else Path(name) for name in names]


def _as_reception(outcome: Outcome) -> Reception:
    """Load the main pass into memory, before the outcome's files are closed."""
    satellite_pass = outcome.satellite_pass
    if satellite_pass is None or satellite_pass.downlink is None:
        raise ReceiveError(outcome.report["failure"])
    summary = satellite_pass.summary
    counts = summary.all_counts() if summary.read_counts else None
    # The frames are those of the whole frame file, which may hold other passes too.
    layout = satellite_pass.store.layout
    store = next(each for each in outcome.capture.stores if each.layout == layout)
    return Reception(satellite_pass.downlink.name, store.load(), counts, dict(outcome.report))


def receive(
    source: FileName | Sequence[Any] | NDArray[np.complexfloating],
    *,
    rate_hz: float | None = None,
    sample_format: str | None = None,
    downlink: str | None = None,
    tle: FileName | None = None,
    date: datetime | dates.date | str | None = None,
    year: int | None = None,
    output: FileName | None = None,
    products: str = "all",
    repair: bool = True,
    satellite: str | None = None,
    combine: bool = False,
    coastline_fit: bool = True,
) -> Reception:
    """Receive a recording, a frame file or an array of IQ.

    Files are written only if `output` names a folder. Raises ReceiveError, with
    the likely cause, if there are no frames.
    """
    options = Options(
        rate_hz=rate_hz,
        sample_format=sample_format,
        downlink=downlink,
        tle=None if tle is None else Path(tle),
        date=None if date is None else _as_time(date),
        year=year,
        coastline_fit=coastline_fit,
        satellite=satellite,
        output=None if output is None else Path(output),
        repair=repair,
        products=parse_products(products),
    )
    keep_files = output is not None
    if not combine:
        outcome = run_pass(_as_input(source, rate_hz), options, Observer(), keep=keep_files)
    elif isinstance(source, list | tuple) and len(source) > 1:
        inputs = [_as_input(each, rate_hz) for each in source]
        outcome = run_combined(inputs, options, Observer(), keep=keep_files)
    else:
        raise OptionError("combine=True takes a list of two or more receptions of the same pass.")
    with closing(outcome):
        return _as_reception(outcome)


class Receiver:
    """IQ to frames, a chunk at a time. The frames do not depend on where chunks are cut."""

    def __init__(self, *, rate_hz: float, downlink: str | None = None) -> None:
        self._conditioner = Conditioner(sample_rate_hz=_checked_rate(rate_hz))
        self._chain = Chain(rate_hz, framings_of(candidates(downlink)))

    def process(self, iq: NDArray[np.complexfloating]) -> list[NDArray[Any]]:
        """The words of each frame that is now complete."""
        return self._frames(self._conditioner.process(_as_iq(iq)))

    def flush(self) -> list[NDArray[Any]]:
        """The frames still held back. This ends the stream."""
        frames = self._frames(self._conditioner.flush())
        return frames + [arrival.frame.words for arrival in self._chain.flush()]

    def _frames(self, blocks: Iterable[Block]) -> list[NDArray[Any]]:
        return [arrival.frame.words for block in blocks for arrival in self._chain.process(block)]
