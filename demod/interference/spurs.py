"""Coherent cancellation of spurs: estimate each tone's complex amplitude, and subtract the tone.

    a[m] = mean over segment m of x[n] exp(-j 2π f n)
    y[n] = x[n] - smooth(a)[m] exp(j 2π f n)

This is a very narrow notch that follows the tone's amplitude and phase, like an adaptive noise
canceller with a sinusoidal reference. It is feedforward, though: a centred moving average stands
in for the LMS loop, so it needs no time to converge. The frequency is refined from the phase of
the autocorrelation of a[m] (delay and multiply).

In: a block's samples, and frequencies in hertz. Out: a copy without those tones, and the refined
frequencies. `find_spurs` chooses the tones for a Manchester signal, which has lines of its own.
"""

import numpy as np
from numba import njit

from demod.block import IQ, Complexes, Floats, Mask
from demod.manchester import IDLE_LINE_REACH_BIT_RATES, manchester_spectrum
from demod.spectrum import Spectrum

SEGMENT_SAMPLES = 256
"""A tone's amplitude is constant over a segment. The samples must be a whole number of them."""
MAX_SPURS = 6
"""Each costs two passes over the block. More are left to the notch filter or the equaliser."""

# At the matched filter's output, a spur with this ratio to the noise costs 0.02 dB.
_HARMFUL_SPUR_TO_NOISE = 0.005
# An echo or a radio's filter can make one of the data's lines this much stronger than its image.
_LINE_ASYMMETRY_RATIO = 4
# The moving average's length. The notch takes about one part in this many of the signal with it.
_AVERAGE_BITS = 1000
# The short lag has the wider range, and the long one the precision.
_FREQUENCY_LAGS_SEGMENTS = (2, 16)


def find_spurs(
    spectrum: Spectrum,
    carrier_hz: float,
    bit_rate_hz: float,
    min_spur_to_noise: float = _HARMFUL_SPUR_TO_NOISE,
) -> tuple[float, ...]:
    """The frequencies of the tones that would disturb the matched filter's output, worst first.

    Lines made by the data come in pairs about the carrier, while a spur has no image.
    """
    offsets_bit_rates = (spectrum.tones_hz - carrier_hz) / bit_rate_hz
    output_powers = spectrum.tone_powers * manchester_spectrum(offsets_bit_rates) ** 2
    is_harmful = output_powers > min_spur_to_noise * spectrum.noise_density * bit_rate_hz
    is_harmful &= np.abs(np.abs(offsets_bit_rates) - 1) > IDLE_LINE_REACH_BIT_RATES
    worst_first = np.argsort(-output_powers[is_harmful])
    spurs_hz = []
    for tone_hz in spectrum.tones_hz[is_harmful][worst_first]:
        image = spectrum.peak_to_floor_near(2 * carrier_hz - tone_hz)
        if spectrum.peak_to_floor_near(tone_hz) > _LINE_ASYMMETRY_RATIO * image:
            spurs_hz.append(float(tone_hz))
    return tuple(spurs_hz[:MAX_SPURS])


@njit(cache=True, nogil=True, fastmath=True)
def _correlate(segments: Floats, basis: Floats) -> Complexes:
    """Each segment's amplitude. `basis` has the tone, and j times it, as interleaved I and Q."""
    amplitudes = np.empty(segments.shape[0], np.complex128)
    for m in range(segments.shape[0]):
        real = imaginary = np.float32(0)
        for n in range(segments.shape[1]):
            real += segments[m, n] * basis[0, n]
            imaginary += segments[m, n] * basis[1, n]
        amplitudes[m] = complex(real, imaginary) / SEGMENT_SAMPLES
    return amplitudes


@njit(cache=True, nogil=True, fastmath=True)
def _subtract(segments: Floats, basis: Floats, amplitudes: Complexes) -> Floats:
    out = np.empty_like(segments)
    for m in range(segments.shape[0]):
        real, imaginary = np.float32(amplitudes[m].real), np.float32(amplitudes[m].imag)
        for n in range(segments.shape[1]):
            out[m, n] = segments[m, n] - real * basis[0, n] - imaginary * basis[1, n]
    return out


def _refine_phase_step(amplitudes: Complexes, step_rad: float) -> float:
    """The tone's advance in phase from one segment to the next."""
    for lag in _FREQUENCY_LAGS_SEGMENTS:
        autocorrelation = np.vdot(amplitudes[:-lag], amplitudes[lag:])
        step_rad += float(np.angle(autocorrelation * np.exp(-1j * step_rad * lag))) / lag
    return step_rad


def _moving_average(values: Complexes, is_counted: Mask, reach: int) -> Complexes:
    totals = np.cumsum(np.r_[0, values])
    counts = np.cumsum(np.r_[0, is_counted])
    low = np.maximum(np.arange(values.size) - reach, 0)
    high = np.minimum(np.arange(values.size) + reach + 1, values.size)
    return (totals[high] - totals[low]) / np.maximum(counts[high] - counts[low], 1)


def _cancel_tone(samples: IQ, cycles_per_sample: float, samples_per_bit: float) -> tuple[IQ, float]:
    """The samples without the tone, and its refined frequency in cycles a sample."""
    segments = samples.view(np.float32).reshape(-1, 2 * SEGMENT_SAMPLES)
    tone = np.exp(2j * np.pi * cycles_per_sample * np.arange(SEGMENT_SAMPLES))
    basis = np.stack([tone, 1j * tone]).astype(np.complex64).view(np.float32)
    amplitudes = _correlate(segments, basis)

    nominal_step_rad = 2 * np.pi * cycles_per_sample * SEGMENT_SAMPLES
    step_rad = _refine_phase_step(amplitudes, nominal_step_rad)
    rotation = np.exp(1j * step_rad * np.arange(len(segments)))
    reach = max(round(_AVERAGE_BITS * samples_per_bit / SEGMENT_SAMPLES / 2), 1)
    # Silent segments, as beyond the ends of a recording, neither count nor have a tone taken out.
    has_samples = amplitudes != 0
    smooth = _moving_average(amplitudes * rotation.conj(), has_samples, reach) * rotation
    smooth[~has_samples] = 0

    error_cycles = (step_rad - nominal_step_rad) / (2 * np.pi * SEGMENT_SAMPLES)
    cancelled = _subtract(segments, basis, smooth).view(np.complex64).ravel()
    return cancelled, cycles_per_sample + error_cycles


def cancel_spurs(
    samples: IQ, spurs_hz: tuple[float, ...], sample_rate_hz: float, bit_rate_hz: float
) -> tuple[IQ, tuple[float, ...]]:
    """The samples without the spurs, and their refined frequencies. With none, nothing is copied."""
    samples_per_bit = sample_rate_hz / bit_rate_hz
    refined_hz = []
    for spur_hz in spurs_hz:
        samples, cycles_per_sample = _cancel_tone(
            samples, spur_hz / sample_rate_hz, samples_per_bit
        )
        refined_hz.append(cycles_per_sample * sample_rate_hz)
    return samples, tuple(refined_hz)
