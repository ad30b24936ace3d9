"""Find the wanted satellite's carrier in a recording that is wide enough to hold several."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from demod.block import IQ, Block
from demod.conditioning import Conditioner
from demod.interference.bursts import excise
from demod.results import CarrierWindow
from sdr.recordings.recording import Recording
from sdr.source import ArraySource
from seastar_sdr.chain.chain import Arrival, Chain
from seastar_sdr.chain.framings import Framing
from seastar_sdr.inputs.inference import read_iq, spread

Judge = Callable[[Sequence[Arrival]], bool]
"""Whether these frames are from the satellite that the user asked for."""

# Doppler sweeps a carrier this far in a pass.
_REACH_HZ = 90e3
_ROOM_FOR_TWO = 5
_LOOK_S = 0.75
_MAX_LOOKS, _MAX_CARRIERS = 12, 4


def _listen(blocks: list[Block], chain: Chain) -> tuple[list[Arrival], float | None]:
    arrivals, carrier_hz = [], None
    for block in blocks:
        arrivals += chain.process(block)
        if (signal := chain.demodulator.signal) and signal.locked:
            carrier_hz = signal.carrier_hz
    return arrivals + chain.flush(), carrier_hz


def _pieces(source: Recording | ArraySource, start_s: float, count: int) -> Iterator[Iterator[IQ]]:
    """Stretches of this many samples, from all over the source."""
    if isinstance(source, ArraySource):
        step = max(count, source.samples.size // _MAX_LOOKS)
        for first in range(0, source.samples.size, step):
            yield iter([source.samples[first : first + count].astype(np.complex64)])
    elif source.sample_format and source.rate_hz:
        width, size = source.sample_format.sample_bytes, min(count, 1 << 22)
        for offset in spread(source, round(start_s * source.rate_hz) * width, count * width):
            yield (read_iq(source, offset // width + n, size) for n in range(0, count, size))


def find_window(
    source: Recording | ArraySource,
    framings: Sequence[Framing],
    is_wanted: Judge | None,
    start_s: float,
) -> CarrierWindow:
    """Everywhere, unless the wanted one is found."""
    rate_hz = source.info.rate_hz if isinstance(source, ArraySource) else source.rate_hz
    bit_rate_hz = framings[0].bit_rate_hz
    if not (is_wanted and rate_hz and rate_hz > _ROOM_FOR_TWO * bit_rate_hz):
        return CarrierWindow()
    count, reach_hz = round(rate_hz * max(_LOOK_S, 12e3 / bit_rate_hz)), min(_REACH_HZ, bit_rate_hz)
    for pieces in islice(_pieces(source, start_s, count), _MAX_LOOKS):
        conditioner = Conditioner(sample_rate_hz=rate_hz)
        blocks = [
            *(block for iq in pieces for block in conditioner.process(iq)),
            *conditioner.flush(),
        ]
        blocks = [excise(block, rate_hz) for block in blocks]
        window = CarrierWindow()
        for _ in range(_MAX_CARRIERS):
            arrivals, carrier_hz = _listen(blocks, Chain(rate_hz, framings, window))
            if carrier_hz is None:
                break
            if arrivals and is_wanted(arrivals):
                return CarrierWindow(carrier_hz, reach_hz)
            window = CarrierWindow(0, float("inf"), (*window.avoided_hz, carrier_hz))
    return CarrierWindow()
