"""Quieten pulses and bursts, each in inverse proportion to its power.

That is the weight which the bits under them deserve. Our downlinks have a steady power whatever
they send, so only the pieces of a block whose power stands out are touched, or cost any time.
"""

from dataclasses import replace

import numpy as np
from numba import njit
from numpy.typing import NDArray

from demod.block import IQ, PIECE_SAMPLES, Block, Floats
from demod.interference import stft as short_time
from demod.interference.findings import Interference
from demod.interference.stft import Indices

Mask = NDArray[np.bool_]

# Anything that lasts longer is a change of level, such as the signal's own start.
_LONGEST_BURST_S = 0.012
_MIN_QUIET_PIECES = 16
_BIN_HZ = 18_750
_FLOOR_FRAMES = 128
_SPAN_SAMPLES = 64
_SPANS_PER_PIECE = PIECE_SAMPLES // _SPAN_SAMPLES
_SMOOTH_REACH = 8
# These are ratios to the quiet power. Noise passes the first once in 400,000 samples.
_PULSE, _BESIDE_PULSE, _WIDE_BURST, _STANDS_OUT = 13.0, 3.5, 3.4, 3.0
# The most that a line of our own puts in one smoothed cell, per bin of the spectrum.
_OWN_LINE = 0.075
_LINE_REACH_BINS = 4
_NOTABLE_SHARE = {"pulses": 4e-5, "bursts": 2e-3}
# Longer than a transmitter takes to switch on, and about a piece at the usual rates.
_SWITCHING_S = 170e-6
# Steps give at most 2.5, and a smooth curve 4.
_SMOOTH_GROWTH = 2.9


@njit(cache=True, nogil=True)
def _sliding_least(values: Floats, reach: int) -> Floats:
    out, covered = values.copy(), 0
    while covered < reach:
        step, last = min(covered + 1, reach - covered), out.copy()
        for n in range(step, out.size):
            out[n] = min(out[n], last[n - step])
        for n in range(out.size - step):
            out[n] = min(out[n], last[n + step])
        covered += step
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def _rises(power: Floats, reach: int) -> tuple[Floats, Mask]:
    """The quiet power under each piece, and the pieces that rise above it by more than chance."""
    under = -_sliding_least(-_sliding_least(power, reach), reach)
    ratio = power / (under + np.float32(1e-30))
    # A histogram of the ratio's lower part gives the chance spread, however busy the band is.
    counts = np.zeros(400, np.int64)
    for p in range(power.size):
        if under[p] > 0:
            counts[max(int(min(ratio[p] - 1, 2) * 199), 0)] += 1
    seen, low = 0, 0
    while low < 399 and seen + counts[low] < 0.25 * counts.sum():
        seen += counts[low]
        low += 1
    # The least of some fifty values lies 2.3 deviations down, and the lower quartile 0.7.
    deviation = min((low + 1) / 199 / 1.6, 0.3)
    usual = 1 + 2.3 * deviation
    # The floors are for a strong signal, of which a radio cuts more or less according to the data.
    rises = np.zeros(power.size, np.bool_)
    for p in range(1, power.size - 1):
        together = min(ratio[p - 1], ratio[p], ratio[p + 1]) > usual + max(3 * deviation, 0.2)
        if under[p] > 0 and (together or ratio[p] > usual + max(7 * deviation, 0.3)):
            rises[p - 1 : p + 2] = True
    is_calm = ~rises & (under > 0)
    usual = (ratio * is_calm).sum() / max(is_calm.sum(), 1) if is_calm.any() else usual
    return (under * usual).astype(np.float32), rises


@njit(cache=True, nogil=True, fastmath=True)
def _has_dense_pulses(values: Floats, power: Floats) -> bool:
    """With pulses in every piece, no piece stands out."""
    count = 0
    for p in range(power.size // 16, power.size, max(power.size // 8, 1)):
        piece, limit = values[2 * PIECE_SAMPLES * p :], np.float32(_PULSE) * power[p]
        for n in range(PIECE_SAMPLES):
            count += piece[2 * n] ** 2 + piece[2 * n + 1] ** 2 > limit
    return count >= 8


@njit(cache=True, nogil=True, fastmath=True)
def _typical_power(values: Floats, pieces: Indices, quiet: Floats) -> Floats:
    """For each span, what its samples or its neighbours' usually have, pulses aside."""
    levels = np.repeat(quiet, _SPANS_PER_PIECE)
    power, mean = np.empty(_SPAN_SAMPLES, np.float32), np.empty(1, np.float32)
    # A float's bits grow with its logarithm, so their mean is nearly a geometric mean.
    bits, mean_bits = power.view(np.int32), mean.view(np.int32)
    for p in pieces:
        for span in range(p * _SPANS_PER_PIECE, (p + 1) * _SPANS_PER_PIECE):
            part, total = values[2 * _SPAN_SAMPLES * span :], np.int32(0)
            for n in range(_SPAN_SAMPLES):
                power[n] = part[2 * n] ** 2 + part[2 * n + 1] ** 2
            for n in range(_SPAN_SAMPLES):
                total += bits[n] >> 6
            mean_bits[0] = total
            # Noise has 1.8 times its geometric mean. A mild rise is taken for pulses' doing.
            if mean[0] > 2 * quiet[p]:
                for near in range(max(span - 1, 0), min(span + 2, levels.size)):
                    levels[near] = max(levels[near], 1.8 * mean[0])
    return levels


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _blank(values: Floats, pieces: Indices, levels: Floats, wide_bursts: bool) -> int:
    """Weigh down the samples that stand over their span's level, and count them."""
    reach, count = _SMOOTH_REACH, 0
    power = np.empty(PIECE_SAMPLES + 2 * reach, np.float32)
    last_piece = -2
    for p in pieces:
        first = p * PIECE_SAMPLES - reach
        if first < 0 or 2 * (first + power.size) > values.size:
            continue
        part, kept = values[2 * first :], 2 * reach * (p == last_piece + 1)
        # The samples before may have been weighed down already.
        power[:kept] = power[power.size - kept :]
        fresh, rest = power[kept:], part[2 * kept :]
        for n in range(fresh.size):
            fresh[n] = rest[2 * n] ** 2 + rest[2 * n + 1] ** 2
        last_piece = p
        for span in range(_SPANS_PER_PIECE):
            level, start = levels[p * _SPANS_PER_PIECE + span], span * _SPAN_SAMPLES
            around, strong, raised = power[start : start + _SPAN_SAMPLES + 2 * reach], 0, 0
            for n in range(around.size):
                strong += around[n] > np.float32(_PULSE) * level
                raised += around[n] > np.float32(_BESIDE_PULSE) * level
            if strong == 0 and not (wide_bursts and raised > reach):
                continue
            for n in range(start + reach, start + reach + _SPAN_SAMPLES):
                excess = peak = total = capped = np.float32(0)
                if power[n] > _BESIDE_PULSE * level:
                    for k in range(n - 3, n + 4):
                        peak = max(peak, power[k])
                    if peak > _PULSE * level:
                        excess = max(power[n], peak / 4)
                if wide_bursts:
                    for near in power[n - reach : n + reach + 1]:
                        total += near
                        capped += min(near, np.float32(7) * level)
                    if capped > _WIDE_BURST * level * (2 * reach + 1):
                        excess = max(excess, total / (2 * reach + 1))
                if excess:
                    # The level includes the signal, so the noise alone has risen by more.
                    weight = level / max(3 * excess - 2 * level, level)
                    part[2 * n] *= weight
                    part[2 * n + 1] *= weight
                    count += 1
    return count


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _smoothed(cells: Floats, starts: Indices) -> Floats:
    """The power of each cell, given as I and Q, averaged with its neighbours."""
    frames, size = cells.shape[0], cells.shape[1] // 2
    across, out = np.empty((frames, size), np.float32), np.empty((frames, size), np.float32)
    row = np.empty(size + 2, np.float32)
    for f in range(frames):
        for k in range(size):
            row[k + 1] = cells[f, 2 * k] ** 2 + cells[f, 2 * k + 1] ** 2
        row[0], row[-1] = row[-2], row[1]
        for k in range(size):
            across[f, k] = row[k] + row[k + 1] + row[k + 2]
    for f in range(frames):
        before = f - 1 if f and starts[f] - starts[f - 1] < size else f
        after = f + 1 if f + 1 < frames and starts[f + 1] - starts[f] < size else f
        for k in range(size):
            out[f, k] = (across[before, k] + across[f, k] + across[after, k]) * np.float32(1 / 9)
    return out


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _keep_excess(
    cells: Floats, power: Floats, levels: Floats, floor: Floats
) -> tuple[Mask, Mask, Floats]:
    """Leave in the cells what should go.

    Gives the frames that have any, those that are raised all over, and a tally by bin.
    """
    frames, size = power.shape
    is_hit, tally = np.zeros(frames, np.bool_), np.zeros(size, np.float32)
    is_wide = np.zeros(frames, np.bool_)
    # A steady neighbour has peaks of its own, and is better left whole for the notches.
    ratios = np.where(floor > 8 * np.sort(floor)[size // 2], 4 * _STANDS_OUT, _STANDS_OUT)
    limits = (floor * ratios).astype(np.float32)
    eighth, reach = size // 8, _LINE_REACH_BINS
    is_high = np.zeros(size + 2 * reach, np.bool_)
    for f in range(frames):
        # What covers the whole band is left for `_blank`, whose edges are sharper.
        lowest = np.float32(np.inf)
        for part in range(8):
            total, some, under = np.float32(0), power[f, part * eighth :], floor[part * eighth :]
            for k in range(eighth):
                total += some[k] / under[k]
            lowest = min(lowest, total / np.float32(eighth))
        is_wide[f] = lowest > 2 * levels[f]
        level = np.float32(1.5) * lowest if is_wide[f] else levels[f]
        for k in range(size):
            is_high[k + reach] = power[f, k] > limits[k] * level
        hits, own_line = 0, np.float32(_OWN_LINE) * size * level
        for k in range(size):
            # Idle data is all in two narrow lines.
            is_foreign = is_high[k] | is_high[k + 2 * reach] | (power[f, k] > own_line)
            stands_out = is_high[k + reach] & is_foreign
            share = 1 - floor[k] * level / power[f, k] if stands_out else np.float32(0)
            cells[f, 2 * k] *= np.float32(share)
            cells[f, 2 * k + 1] *= np.float32(share)
            tally[k] += np.float32(power[f, k] > 3 * limits[k] * level)
            hits += stands_out
        is_hit[f] = hits > 2
    return is_hit, is_wide, tally


def _frames(pieces: Indices, size: int, samples: int) -> Indices:
    starts = (pieces[:, None] * PIECE_SAMPLES + np.arange(0, PIECE_SAMPLES, size // 2)).ravel()
    return starts[starts + size <= samples]


def _cut_out_narrow(
    samples: IQ, rate_hz: float, busy: Indices, calm: Indices, quiet: Floats
) -> tuple[Interference, Indices]:
    """Also gives the pieces that a burst over the whole band has reached."""
    size = 1 << int(np.clip(round(np.log2(rate_hz / _BIN_HZ)), 6, 10))
    some = calm[:: max(calm.size * PIECE_SAMPLES // (size * _FLOOR_FRAMES), 1)]
    starts = _frames(some, size, samples.size)
    usual = _smoothed(short_time.analyse(samples, starts, size).view(np.float32), starts)
    usual /= quiet[starts // PIECE_SAMPLES, None]
    floor = usual.mean(axis=0) + np.float32(1e-6)

    starts = _frames(busy, size, samples.size)
    cells = short_time.analyse(samples, starts, size)
    values, levels = cells.view(np.float32), quiet[starts // PIECE_SAMPLES]
    is_hit, is_wide, tally = _keep_excess(values, _smoothed(values, starts), levels, floor)
    short_time.remove(samples, starts[is_hit], cells[is_hit])
    hit_hz = np.fft.fftfreq(size, 1 / rate_hz)[tally >= 0.1 * tally.max()]
    share = np.count_nonzero(is_hit) * size / 2 / samples.size
    wide = np.unique(starts[is_wide, None] // PIECE_SAMPLES + np.arange(-1, 2))
    return Interference("bursts", share, (float(hit_hz.min()), float(hit_hz.max()))), wide


def _power_of(samples: IQ, pieces: Indices) -> Floats:
    values = samples.view(np.float32).reshape(-1, 2 * PIECE_SAMPLES)[pieces]
    return np.einsum("pn,pn->p", values, values) / PIECE_SAMPLES


def _is_fluttering(power: Floats, rate_hz: float) -> bool:
    """Whether the level wanders, as our own signal's does in a fade, instead of switching.

    By the structure function of log power, D(k) = mean (log P[n + k] - log P[n])². It grows as k
    where the level moves in steps, and as k² where it moves smoothly. Noise only flattens it.
    """
    levels = np.log(power[power > 0])
    lags = max(round(_SWITCHING_S * rate_hz / PIECE_SAMPLES), 1) * 2 ** np.arange(5)
    if levels.size < 8 * lags[-1]:
        return False
    structure = np.array([np.mean(np.square(levels[lag:] - levels[:-lag])) for lag in lags])
    return bool((structure[1:] > _SMOOTH_GROWTH * structure[:-1]).any())


def excise(block: Block, rate_hz: float) -> Block:
    """Works in place, so only the block that is returned may be used afterwards.

    Excising that one again changes nothing.
    """
    if (power := block.piece_power) is None:
        return block
    block = replace(block, piece_power=None)
    reach = max(round(_LONGEST_BURST_S * rate_hz / PIECE_SAMPLES / 2), _MIN_QUIET_PIECES // 2)
    quiet, rises = _rises(power, reach)
    is_dense = _has_dense_pulses(block.samples.view(np.float32), power)
    if not (is_dense or rises.any()):
        return block
    samples, power = block.samples, power.copy()
    values = samples.view(np.float32)
    busy = np.flatnonzero((rises | is_dense) & (quiet > 0))
    if is_dense:
        quiet = np.minimum(quiet, np.median(short_time.power_of(samples[::61])) * np.float32(1.5))
    # Pulses go first, since they would hide a narrow burst in the same frame.
    if pulses := _blank(values, busy, _typical_power(values, busy, quiet), False):
        power[busy] = _power_of(samples, busy)
        quiet, rises = _rises(power, reach)
    found = [Interference("pulses", pulses / samples.size)]
    if _is_fluttering(power, rate_hz):
        # The peaks are then the best of the signal.
        rises = np.zeros_like(rises)
    # The pieces at the ends have not been looked at.
    busy, calm = (1 + np.flatnonzero((each & (quiet > 0))[1:-1]) for each in (rises, ~rises))
    if busy.size and calm.size >= _MIN_QUIET_PIECES:
        narrow, busy = _cut_out_narrow(samples, rate_hz, busy, calm, quiet)
        found.append(narrow)
    wide = _blank(values, busy, np.repeat(quiet, _SPANS_PER_PIECE), True) / samples.size
    if wide > 0.5 * max(each.share for each in found):
        found = [Interference("bursts", wide)]
    elif found[-1].share > 0.1 and found[0].share < 0.005 * found[-1].share:
        # The peaks of a noise-like burst.
        del found[0]
    notable = tuple(each for each in found if each.share > _NOTABLE_SHARE[each.kind])
    return replace(block, interference=notable)
