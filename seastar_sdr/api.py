"""The public Python API. docs/api.md lists what is promised to keep working."""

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
from seastar_sdr.inputs.opening import Named
from seastar_sdr.inputs.source_errors import source_errors
from seastar_sdr.options import Options, parse_products
from seastar_sdr.pipeline import run_pass
from seastar_sdr.reception.observer import Observer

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


def receive(
    source: FileName | Sequence[FileName] | NDArray[np.complexfloating],
    *,
    rate_hz: float | None = None,
    sample_format: str | None = None,
    downlink: str | None = None,
    tle: FileName | None = None,
    date: datetime | None = None,
    year: int | None = None,
    output: FileName | None = None,
    products: str = "all",
    repair: bool = True,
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
        date=date and date.replace(tzinfo=date.tzinfo or UTC),
        year=year,
        output=None if output is None else Path(output),
        repair=repair,
        products=parse_products(products),
    )
    if isinstance(source, np.ndarray):
        named: Named = ArraySource(_as_iq(source), _checked_rate(rate_hz))
    else:
        names = [source] if isinstance(source, str | os.PathLike) else source
        named = [Path(name).absolute() if name == "-" else Path(name) for name in names]
    with closing(run_pass(named, options, Observer(), keep=output is not None)) as outcome:
        if (flown := outcome.flown) is None or flown.kind is None:
            raise ReceiveError(outcome.report["failure"])
        counts = flown.swath.counts if flown.swath else flown.summary.read_counts()
        return Reception(flown.kind.name, flown.store.load(), counts, dict(outcome.report))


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
