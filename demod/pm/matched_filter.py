"""The matched filter for Manchester (Bi-Phase-L) pulses.

A bit is +1 for its first half and -1 for its second, or the reverse. With f in bit rates from the
carrier, its spectrum is

    P(f) = j sinc(f / 2) sin(π f / 2)

That is zero at the carrier, so the filter rejects the residual carrier. A second filter, a plain
mean over whole bits, rejects the data and measures the carrier instead.

A textbook receiver mixes to baseband, filters and resamples. Here the taps are complex and centred
on the carrier, and a `polyphase` bank evaluates them only at the bit instants. Doppler is removed
from the outputs, at the bit rate. That is cheaper, and it also matches a signal of which the edge
of the recorded band has cut one side. An equaliser is folded into the same taps.

In: a block's samples, and instants in samples of that block. Out: one complex value for each bit.
The taps have unit energy.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demod import polyphase
from demod.block import IQ, Complexes, Floats, Reals
from demod.manchester import manchester_spectrum
from demod.polyphase import OCTET, OutputGroups

# The equaliser is fractionally spaced. Its reach, to either side, covers HRPT's echoes up to 6 µs.
EQUALISER_TAPS_PER_BIT = 4
EQUALISER_REACH_BITS = 4
_EQUALISER_REACH_TAPS = EQUALISER_REACH_BITS * EQUALISER_TAPS_PER_BIT
_EQUALISER_LAGS = np.arange(-_EQUALISER_REACH_TAPS, _EQUALISER_REACH_TAPS + 1)

EqualiserTaps = tuple[complex, ...]
"""Weights of the matched filter's outputs about a bit. A tuple, so that designs can be cached."""
IDENTITY_TAPS: EqualiserTaps = tuple(complex(lag == 0) for lag in _EQUALISER_LAGS)

# A transmitter's phase takes time to swing. Tuned: 0 to 0.2 bit moves the loss by under 0.05 dB.
_TRANSITION_BITS = 0.1
# The bank has about so many phases to a pulse, which makes the error in timing negligible.
_PHASES_PER_PULSE = 256
# The taps' centre is rounded to so many steps of the bit rate. The error is too little to matter,
# and a design can be used again.
_CENTRE_STEPS_PER_BIT_RATE = 250
# Longer groups are cheaper, but a slow downlink's phase would move within them.
_FAST_BIT_RATE_HZ = 300e3
_FAST_GROUP_BITS = 64
_SLOW_GROUP_BITS = 32


def bits_per_group(bit_rate_hz: float) -> int:
    return _FAST_GROUP_BITS if bit_rate_hz > _FAST_BIT_RATE_HZ else _SLOW_GROUP_BITS


def _phase_count(pulse_samples: float) -> int:
    return 1 << max(0, round(np.log2(_PHASES_PER_PULSE / pulse_samples)))


@lru_cache(maxsize=64)
def _data_bank(
    samples_per_bit: float, carrier_cycles: float, equaliser_taps: EqualiserTaps | None
) -> Floats:
    def pulse_spectrum(cycles_per_sample: Reals) -> NDArray[Any]:
        cycles_per_bit = cycles_per_sample * samples_per_bit
        transitions = np.sinc(cycles_per_bit * _TRANSITION_BITS)
        pulse = 1j * manchester_spectrum(cycles_per_bit) * transitions
        if equaliser_taps is None:
            return pulse
        lags_bits = _EQUALISER_LAGS / EQUALISER_TAPS_PER_BIT
        delays = np.exp(-2j * np.pi * np.outer(cycles_per_bit, lags_bits))
        return pulse * (delays @ np.conj(equaliser_taps))

    span_bits = 1 if equaliser_taps is None else 1 + 2 * EQUALISER_REACH_BITS
    return polyphase.design_bank(
        pulse_spectrum,
        span_bits * samples_per_bit,
        carrier_cycles,
        _phase_count(samples_per_bit),
        nulls_carrier=True,
    )


@lru_cache(maxsize=16)
def _carrier_bank(span_samples: float, carrier_cycles: float) -> Floats:
    """Integrate and dump. Over whole bits, Manchester data adds nothing to it."""
    return polyphase.design_bank(
        lambda cycles_per_sample: np.sinc(cycles_per_sample * span_samples),
        span_samples,
        carrier_cycles,
        _phase_count(span_samples),
        nulls_carrier=False,
    )


class MatchedFilter:
    """The filter for one bit rate and carrier, bound to one block's samples.

    In its methods, `first` is the sample at the centre of the first bit, and `period` is the
    measured number of samples per bit.
    """

    def __init__(
        self, samples: IQ, *, sample_rate_hz: float, bit_rate_hz: float, carrier_hz: float
    ) -> None:
        self.samples_per_bit = sample_rate_hz / bit_rate_hz
        self.carrier_hz = carrier_hz
        self._group_bits = bits_per_group(bit_rate_hz)
        self._carrier_cycles = carrier_hz / sample_rate_hz
        centre_steps = round(_CENTRE_STEPS_PER_BIT_RATE * carrier_hz / bit_rate_hz)
        self._centre_cycles = centre_steps / _CENTRE_STEPS_PER_BIT_RATE / self.samples_per_bit
        self._samples = samples

    def _bank(self, equaliser_taps: EqualiserTaps | None) -> Floats:
        return _data_bank(self.samples_per_bit, self._centre_cycles, equaliser_taps)

    def _filter(
        self, bank: Floats, first: float, step: float, count: int, width: int
    ) -> OutputGroups:
        """At least `count` outputs, `step` samples apart, in groups of `width`."""
        shape = math.ceil(count / width), width
        cycles_per_output = self._carrier_cycles * step
        return polyphase.filter_block(self._samples, bank, first, step, shape, cycles_per_output)

    def power_by_offset(self, starts: Reals, bits: int) -> Floats:
        """For timing: the power as (start, eighth of a bit), summed over so many nominal bits."""
        bank = self._bank(None)
        samples = polyphase.with_room(self._samples, bank, self.samples_per_bit)
        first_taps = starts - polyphase.taps_before_centre(bank)
        return polyphase.power_by_offset(samples, bank, first_taps, self.samples_per_bit, bits)

    def bit_groups(
        self, first: float, period: float, bits: int, equaliser_taps: EqualiserTaps | None = None
    ) -> OutputGroups:
        """For decisions: one output for each bit, rounded up to whole groups."""
        return self._filter(self._bank(equaliser_taps), first, period, bits, self._group_bits)

    def oversampled(self, firsts: Reals, period: float, bits: int) -> IQ:
        """For fitting the equaliser: a row from each first bit, with an output for each tap."""
        # With identity taps, the pulse is cut off at the same length as an equalised one.
        bank = self._bank(IDENTITY_TAPS)
        step = period / EQUALISER_TAPS_PER_BIT
        count = bits * EQUALISER_TAPS_PER_BIT
        rows = [self._filter(bank, first, step, count, _FAST_GROUP_BITS) for first in firsts]
        return np.stack([row.flattened()[:count] for row in rows])

    def residual_carrier(
        self, first: float, period: float, span_bits: int, step_bits: int, count: int
    ) -> Complexes:
        """The carrier over the first `span_bits` of each step, derotated as the bits are."""
        bank = _carrier_bank(span_bits * self.samples_per_bit, self._centre_cycles)
        to_middle = (span_bits - 1) / 2 * period
        means = self._filter(bank, first + to_middle, step_bits * period, count, OCTET)
        return means.flattened()[:count] * np.exp(-2j * np.pi * self._carrier_cycles * to_middle)
