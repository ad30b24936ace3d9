"""Find the wanted satellite's carrier in a recording that is wide enough to hold several.

A short stretch is demodulated, and its frames say which satellite they are from. If it is another,
that carrier is excluded and the same stretch is tried again.

In: a recording, and a test of frames. Out: the `CarrierWindow` that the receiver should keep to.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from demod.block import IQ, Block
from demod.conditioning import Conditioner
from demod.results import CarrierWindow
from sdr.recordings.recording import Recording
from sdr.source import ArraySource
from seastar_sdr.chain.chain import Arrival, Chain
from seastar_sdr.chain.framings import Framing
from seastar_sdr.inputs.probing import probe_offsets, read_iq

SatelliteTest = Callable[[Sequence[Arrival]], bool]
"""Whether these frames are from the satellite that the user asked for."""

# Doppler sweeps a carrier this far in a pass.
_DOPPLER_SWEEP_HZ = 90e3
# A narrower recording has no room for two signals.
_ROOM_FOR_TWO_SAMPLES_PER_BIT = 5
# A stretch lasts at least this long, and holds at least this many bits, so that it gives frames.
_PROBE_S = 0.75
_PROBE_BITS = 12_000
# These bound the time that the search takes, and the size of one read.
_MAX_PROBES = 12
_MAX_CARRIERS = 4
_MAX_READ_SAMPLES = 1 << 22


def _read_in_pieces(recording: Recording, first_sample: int, count: int) -> Iterator[IQ]:
    piece_samples = min(count, _MAX_READ_SAMPLES)
    for start in range(first_sample, first_sample + count, piece_samples):
        yield read_iq(recording, start, piece_samples)


def _stretches(
    source: Recording | ArraySource, start_s: float, count: int
) -> Iterator[Iterable[IQ]]:
    """Stretches of `count` samples from all over the source, each in one or more pieces."""
    if isinstance(source, ArraySource):
        step = max(count, source.samples.size // _MAX_PROBES)
        for first in range(0, source.samples.size, step):
            yield [source.samples[first : first + count].astype(np.complex64)]
    elif source.sample_format and source.rate_hz:
        sample_bytes = source.sample_format.sample_bytes
        first_byte = round(start_s * source.rate_hz) * sample_bytes
        for offset in probe_offsets(source, first_byte, count * sample_bytes):
            yield _read_in_pieces(source, offset // sample_bytes, count)


def _conditioned(stretch: Iterable[IQ], rate_hz: float) -> list[Block]:
    """Conditioned once, however many carriers are then tried."""
    conditioner = Conditioner(sample_rate_hz=rate_hz)
    blocks: list[Block] = []
    for iq in stretch:
        blocks.extend(conditioner.process(iq))
    blocks.extend(conditioner.flush())
    return blocks


def _trial_decode(blocks: list[Block], chain: Chain) -> tuple[list[Arrival], float | None]:
    """The frames, and the offset in Hz of the carrier that was last locked."""
    arrivals = []
    carrier_hz = None
    for block in blocks:
        arrivals += chain.process(block)
        signal = chain.demodulator.signal
        if signal and signal.locked:
            carrier_hz = signal.carrier_hz
    return arrivals + chain.flush(), carrier_hz


def _wanted_carrier_hz(
    blocks: list[Block], rate_hz: float, framings: Sequence[Framing], is_wanted: SatelliteTest
) -> float | None:
    window = CarrierWindow()
    for _ in range(_MAX_CARRIERS):
        arrivals, carrier_hz = _trial_decode(blocks, Chain(rate_hz, framings, window))
        if carrier_hz is None:
            return None
        if arrivals and is_wanted(arrivals):
            return carrier_hz
        window = CarrierWindow(0, math.inf, (*window.avoided_hz, carrier_hz))
    return None


def find_window(
    source: Recording | ArraySource,
    framings: Sequence[Framing],
    is_wanted: SatelliteTest | None,
    start_s: float,
) -> CarrierWindow:
    """A window about the wanted satellite's carrier if that is found, or else the whole band."""
    whole_band = CarrierWindow()
    rate_hz = source.info.rate_hz if isinstance(source, ArraySource) else source.rate_hz
    bit_rate_hz = framings[0].bit_rate_hz
    if is_wanted is None or not rate_hz:
        return whole_band
    has_room_for_two = rate_hz > _ROOM_FOR_TWO_SAMPLES_PER_BIT * bit_rate_hz
    if not has_room_for_two:
        return whole_band
    stretch_samples = round(rate_hz * max(_PROBE_S, _PROBE_BITS / bit_rate_hz))
    for stretch in islice(_stretches(source, start_s, stretch_samples), _MAX_PROBES):
        blocks = _conditioned(stretch, rate_hz)
        carrier_hz = _wanted_carrier_hz(blocks, rate_hz, framings, is_wanted)
        if carrier_hz is not None:
            # Narrow downlinks can lie closer together than that sweep.
            return CarrierWindow(carrier_hz, min(_DOPPLER_SWEEP_HZ, bit_rate_hz))
    return whole_band
