"""Short-time Fourier transform (STFT), with weighted overlap-add (WOLA) resynthesis.

    X[f, k] = FFT(window * x[start[f] : start[f] + size])[k]

The window is a sine, used for both analysis and synthesis. Its squares add up to one when frames
overlap by half, so reconstruction is exact.

In: samples, and the start of each frame. Out: cells, as (frame, bin) with 0 Hz first.

A textbook STFT filter rebuilds the whole signal. Here only the unwanted part is rebuilt, and is
subtracted. So frames without interference cost nothing, and their samples stay exactly as they were.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ, Floats, Indices


@lru_cache(maxsize=8)
def _sine_window(size: int) -> Floats:
    """Each value twice, for interleaved I and Q."""
    return np.repeat(np.sin(np.pi * (np.arange(size) + 0.5) / size), 2).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True)
def _windowed_frames(interleaved: Floats, starts: Indices, window: Floats) -> Floats:
    frames = np.empty((starts.size, window.size), np.float32)
    for f in range(starts.size):
        source = interleaved[2 * starts[f] :]
        for n in range(window.size):
            frames[f, n] = source[n] * window[n]
    return frames


@njit(cache=True, nogil=True, fastmath=True)
def _overlap_subtract(interleaved: Floats, starts: Indices, window: Floats, frames: Floats) -> None:
    for f in range(starts.size):
        target = interleaved[2 * starts[f] :]
        for n in range(window.size):
            target[n] -= frames[f, n] * window[n]


def fft_in_place(rows: NDArray[Any], *, inverse: bool = False) -> IQ:
    """The unitary Fourier transform of each row."""
    transform = np.fft.ifft if inverse else np.fft.fft
    # With the default norm, numpy would work in double precision.
    transform(rows, norm="ortho", out=rows)
    return rows


def power_of(values: IQ) -> Floats:
    return np.square(values.real) + np.square(values.imag)


def analyse(samples: IQ, starts: Indices, size: int) -> IQ:
    """The spectrum of the frame at each start, as (frame, bin)."""
    frames = _windowed_frames(samples.view(np.float32), starts, _sine_window(size))
    return fft_in_place(frames.view(np.complex64))


def subtract(samples: IQ, starts: Indices, cells: IQ) -> None:
    """Subtract these cells in place, overwriting them. Starts lie on a grid of half a frame."""
    frames = fft_in_place(cells, inverse=True).view(np.float32)
    _overlap_subtract(samples.view(np.float32), starts, _sine_window(cells.shape[1]), frames)
