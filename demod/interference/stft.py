"""Take chosen cells out of a short-time spectrum, and leave all else exactly as it was."""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ, Floats

Indices = NDArray[np.int64]


@lru_cache(maxsize=8)
def _window(size: int) -> Floats:
    """For I and Q in turn. Its squares add up to one when frames overlap by half."""
    return np.repeat(np.sin(np.pi * (np.arange(size) + 0.5) / size), 2).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True)
def _gather(values: Floats, starts: Indices, window: Floats) -> Floats:
    frames = np.empty((starts.size, window.size), np.float32)
    for f in range(starts.size):
        source = values[2 * starts[f] :]
        for n in range(window.size):
            frames[f, n] = source[n] * window[n]
    return frames


@njit(cache=True, nogil=True, fastmath=True)
def _subtract(values: Floats, starts: Indices, window: Floats, frames: Floats) -> None:
    for f in range(starts.size):
        target = values[2 * starts[f] :]
        for n in range(window.size):
            target[n] -= frames[f, n] * window[n]


def transform(rows: NDArray[Any], *, inverse: bool = False) -> IQ:
    """The Fourier transform of each row, in place."""
    # With the default norm, numpy would work in double precision.
    (np.fft.ifft if inverse else np.fft.fft)(rows, norm="ortho", out=rows)
    return rows


def analyse(samples: IQ, starts: Indices, size: int) -> IQ:
    """The spectrum of the frame at each start, as (frame, bin)."""
    frames = _gather(samples.view(np.float32), starts, _window(size)).view(np.complex64)
    return transform(frames)


def power_of(cells: IQ) -> Floats:
    return np.square(cells.real) + np.square(cells.imag)


def remove(samples: IQ, starts: Indices, cells: IQ) -> None:
    """Subtract these cells in place, using them up. Starts lie on a grid of half a frame."""
    frames = transform(cells, inverse=True).view(np.float32)
    _subtract(samples.view(np.float32), starts, _window(cells.shape[1]), frames)
