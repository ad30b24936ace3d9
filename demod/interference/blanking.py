"""Soft pulse blanking: a noise blanker for pulses, and for bursts that cover the whole band.

A textbook blanker sets a sample to zero when its power passes a threshold. This one weights it by
its inverse noise power, as maximum-ratio combining would, so a mild burst still gives some signal:

    y[n] = x[n] * L / (L + 3 (P[n] - L))

L is the local level without interference, and P the power with it. A pulse is detected in single
samples, and a wideband burst in a moving average.

In: a block's samples, which are changed in place, and the pieces to look at. Out: how many samples
were attenuated. Thresholds with no reason beside them were tuned on simulation.
"""

import numpy as np
from numba import njit

from demod.block import IQ, PIECE_SAMPLES, Floats, Indices

# These are ratios to the local level. Noise passes the first once in 400,000 samples.
PULSE_POWER_RATIO = 13.0
_PULSE_SKIRT_POWER_RATIO = 3.5
_WIDEBAND_POWER_RATIO = 3.4
# Samples are clipped here for the wideband test, so that one pulse cannot pass for a burst.
_CLIPPING_POWER_RATIO = 7
# A radio's filter spreads a pulse. Its skirt is taken to have at least a quarter of the peak's power.
_SKIRT_REACH_SAMPLES = 3
_PEAK_TO_SKIRT_RATIO = 4
_AVERAGE_REACH_SAMPLES = 8
# The level includes the signal, so the noise alone has risen by more than the level has.
_LEVEL_TO_NOISE_RATIO = 3

# The local level is constant over a span: a fraction of a piece, but longer than a pulse.
_SPAN_SAMPLES_LOG2 = 6
_SPAN_SAMPLES = 1 << _SPAN_SAMPLES_LOG2
_SPANS_PER_PIECE = PIECE_SAMPLES // _SPAN_SAMPLES
# The mean power of Gaussian noise is 1.8 times its geometric mean.
_MEAN_TO_GEOMETRIC_MEAN = 1.8
# A geometric mean under this many times the quiet power is put down to the pulses themselves.
_RAISED_SPAN_RATIO = 2


@njit(cache=True, nogil=True, fastmath=True)
def _span_levels(interleaved: Floats, pieces: Indices, quiet_power: Floats) -> Floats:
    """Each span's level without pulses: the quiet power, or more in and beside a longer burst.

    It comes from the geometric mean, which a few strong samples hardly move.
    """
    levels = np.repeat(quiet_power, _SPANS_PER_PIECE)
    power = np.empty(_SPAN_SAMPLES, np.float32)
    geometric_mean = np.empty(1, np.float32)
    # A float's bit pattern grows with its logarithm, so averaging patterns needs no call to log.
    power_bits = power.view(np.int32)
    geometric_mean_bits = geometric_mean.view(np.int32)
    for p in pieces:
        for span in range(p * _SPANS_PER_PIECE, (p + 1) * _SPANS_PER_PIECE):
            values = interleaved[2 * _SPAN_SAMPLES * span :]
            for n in range(_SPAN_SAMPLES):
                power[n] = values[2 * n] ** 2 + values[2 * n + 1] ** 2
            mean_bits = np.int32(0)
            for n in range(_SPAN_SAMPLES):
                mean_bits += power_bits[n] >> _SPAN_SAMPLES_LOG2
            geometric_mean_bits[0] = mean_bits
            if geometric_mean[0] > _RAISED_SPAN_RATIO * quiet_power[p]:
                for near in range(max(span - 1, 0), min(span + 2, levels.size)):
                    levels[near] = max(levels[near], _MEAN_TO_GEOMETRIC_MEAN * geometric_mean[0])
    return levels


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _may_need_blanking(power: Floats, level: float, wideband: bool) -> bool:
    """A quick test of a whole span, which spares most of them the test of each sample."""
    pulse_samples = raised_samples = 0
    for n in range(power.size):
        pulse_samples += power[n] > np.float32(PULSE_POWER_RATIO) * level
        raised_samples += power[n] > np.float32(_PULSE_SKIRT_POWER_RATIO) * level
    return pulse_samples > 0 or (wideband and raised_samples > _AVERAGE_REACH_SAMPLES)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _blank(interleaved: Floats, pieces: Indices, span_levels: Floats, wideband: bool) -> int:
    reach = _AVERAGE_REACH_SAMPLES
    average_samples = 2 * reach + 1
    # The power of each sample in one piece, with `reach` samples more at each end.
    power = np.empty(PIECE_SAMPLES + 2 * reach, np.float32)
    blanked = 0
    last_piece = -2
    for p in pieces:
        first = p * PIECE_SAMPLES - reach
        if first < 0 or 2 * (first + power.size) > interleaved.size:
            continue
        values = interleaved[2 * first :]
        # Samples shared with the last piece may be blanked already, so their old power is kept.
        shared = 2 * reach if p == last_piece + 1 else 0
        power[:shared] = power[power.size - shared :]
        new_power = power[shared:]
        new_values = values[2 * shared :]
        for n in range(new_power.size):
            new_power[n] = new_values[2 * n] ** 2 + new_values[2 * n + 1] ** 2
        last_piece = p

        for span in range(_SPANS_PER_PIECE):
            level = span_levels[p * _SPANS_PER_PIECE + span]
            start = span * _SPAN_SAMPLES
            span_power = power[start : start + _SPAN_SAMPLES + 2 * reach]
            if not _may_need_blanking(span_power, level, wideband):
                continue
            for n in range(start + reach, start + reach + _SPAN_SAMPLES):
                # P in the equation. It stays zero for a sample that passes both tests.
                hit_power = np.float32(0)
                if power[n] > _PULSE_SKIRT_POWER_RATIO * level:
                    peak = np.float32(0)
                    for k in range(n - _SKIRT_REACH_SAMPLES, n + _SKIRT_REACH_SAMPLES + 1):
                        peak = max(peak, power[k])
                    if peak > PULSE_POWER_RATIO * level:
                        hit_power = max(power[n], peak / _PEAK_TO_SKIRT_RATIO)
                if wideband:
                    total = clipped_total = np.float32(0)
                    for near in power[n - reach : n + reach + 1]:
                        total += near
                        clipped_total += min(near, np.float32(_CLIPPING_POWER_RATIO) * level)
                    if clipped_total > _WIDEBAND_POWER_RATIO * level * average_samples:
                        hit_power = max(hit_power, total / average_samples)
                if hit_power:
                    noise = _LEVEL_TO_NOISE_RATIO * hit_power - (_LEVEL_TO_NOISE_RATIO - 1) * level
                    weight = level / max(noise, level)
                    values[2 * n] *= weight
                    values[2 * n + 1] *= weight
                    blanked += 1
    return blanked


def blank_pulses(samples: IQ, pieces: Indices, quiet_power: Floats) -> int:
    """Pulses only. The level follows any longer burst, so that its peaks are not taken for them."""
    interleaved = samples.view(np.float32)
    return _blank(interleaved, pieces, _span_levels(interleaved, pieces, quiet_power), False)


def blank_wideband_bursts(samples: IQ, pieces: Indices, quiet_power: Floats) -> int:
    """Everything that stands over the quiet power, pulses included."""
    return _blank(samples.view(np.float32), pieces, np.repeat(quiet_power, _SPANS_PER_PIECE), True)
