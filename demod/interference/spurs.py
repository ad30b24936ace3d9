"""Tell interfering tones from the signal's own spectral lines, and subtract them."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ
from demod.pm.matched_filter import pulse_spectrum
from demod.spectrum import Spectrum

_MAX_SPURS = 6
_HARMFUL_FRACTION_OF_NOISE = 0.005
_PIECE_SAMPLES = 256
# The notch takes about one part in this many of the signal with it.
_NOTCH_BITS = 1000


def find_spurs(
    spectrum: Spectrum,
    carrier_hz: float,
    bit_rate_hz: float,
    fraction_of_noise: float = _HARMFUL_FRACTION_OF_NOISE,
) -> tuple[float, ...]:
    """Tones that would reach the bits, worst first.

    Lines made by the data come in pairs about the carrier; a spur stands alone.
    """
    cycles_per_bit = (spectrum.tones_hz - carrier_hz) / bit_rate_hz
    harm = spectrum.tone_powers * pulse_spectrum(cycles_per_bit) ** 2
    harmful = harm > fraction_of_noise * spectrum.noise_density * bit_rate_hz
    # Idle data is all at these two lines, and a radio's filter may cut off one of them.
    harmful &= np.abs(np.abs(cycles_per_bit) - 1) > 1e-3
    spurs = [
        float(tone_hz)
        for tone_hz in spectrum.tones_hz[harmful][np.argsort(-harm[harmful])]
        if spectrum.prominence_near(tone_hz)
        > 4 * spectrum.prominence_near(2 * carrier_hz - tone_hz)
    ]
    return tuple(spurs[:_MAX_SPURS])


@njit(cache=True, nogil=True, fastmath=True)
def _project(pieces: NDArray[np.float32], basis: NDArray[np.float32]) -> NDArray[np.complex128]:
    amplitudes = np.empty(pieces.shape[0], np.complex128)
    for p in range(pieces.shape[0]):
        real = imaginary = np.float32(0)
        for n in range(pieces.shape[1]):
            real += pieces[p, n] * basis[0, n]
            imaginary += pieces[p, n] * basis[1, n]
        amplitudes[p] = complex(real, imaginary) / _PIECE_SAMPLES
    return amplitudes


@njit(cache=True, nogil=True, fastmath=True)
def _subtract(
    pieces: NDArray[np.float32], basis: NDArray[np.float32], amplitudes: NDArray[np.complex128]
) -> NDArray[np.float32]:
    out = np.empty_like(pieces)
    for p in range(pieces.shape[0]):
        real, imaginary = np.float32(amplitudes[p].real), np.float32(amplitudes[p].imag)
        for n in range(pieces.shape[1]):
            out[p, n] = pieces[p, n] - real * basis[0, n] - imaginary * basis[1, n]
    return out


def _cancel(samples: IQ, cycles_per_sample: float, samples_per_bit: float) -> tuple[IQ, float]:
    """The samples without the tone, and the tone's frequency as now measured."""
    pieces = samples.view(np.float32).reshape(-1, 2 * _PIECE_SAMPLES)
    tone = np.exp(2j * np.pi * cycles_per_sample * np.arange(_PIECE_SAMPLES))
    basis = np.stack([tone, 1j * tone]).astype(np.complex64).view(np.float32)
    amplitudes = _project(pieces, basis)

    turn_rad = 2 * np.pi * cycles_per_sample * _PIECE_SAMPLES
    expected_rad = turn_rad
    for lag in (2, 16):
        product = np.vdot(amplitudes[:-lag], amplitudes[lag:])
        turn_rad += float(np.angle(product * np.exp(-1j * turn_rad * lag))) / lag
    turn = np.exp(1j * turn_rad * np.arange(len(pieces)))
    reach = max(round(_NOTCH_BITS * samples_per_bit / _PIECE_SAMPLES / 2), 1)
    # Silent pieces, as beyond the ends of a recording, neither count nor get a tone taken out.
    live = amplitudes != 0
    totals, counts = (np.cumsum(np.r_[0, each]) for each in (amplitudes * turn.conj(), live))
    low = np.maximum(np.arange(len(pieces)) - reach, 0)
    high = np.minimum(np.arange(len(pieces)) + reach + 1, len(pieces))
    smooth = (totals[high] - totals[low]) / np.maximum(counts[high] - counts[low], 1) * turn * live

    measured = cycles_per_sample + (turn_rad - expected_rad) / (2 * np.pi * _PIECE_SAMPLES)
    return _subtract(pieces, basis, smooth).view(np.complex64).ravel(), measured


def cancel_all(
    samples: IQ, spurs_hz: tuple[float, ...], sample_rate_hz: float, bit_rate_hz: float
) -> tuple[IQ, tuple[float, ...]]:
    """The samples without the spurs, and the spurs' frequencies as now measured."""
    measured_hz = []
    for spur_hz in spurs_hz:
        samples, cycles = _cancel(samples, spur_hz / sample_rate_hz, sample_rate_hz / bit_rate_hz)
        measured_hz.append(cycles * sample_rate_hz)
    return samples, tuple(measured_hz)
