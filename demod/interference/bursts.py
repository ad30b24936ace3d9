"""Excision of transient interference: the second step of conditioning.

1. An energy detector finds the pieces of the block whose power is raised (`burst_detection`).
2. A noise blanker attenuates pulses (`blanking`). They would hide a narrowband burst in the STFT.
3. An STFT mask attenuates narrowband bursts (`stft_excision`).
4. The blanker attenuates the bursts that cover the whole band.

Each weights what it finds by its inverse power, which is the weight that the bits under it deserve.
Only raised pieces are touched, so a clean block costs step 1 alone and is not changed. A signal whose
own level flutters looks like bursts, so the demodulators are also given the samples before step 3.

In: a normalised `Block`. Out: that block, cleaned in place, with a record of what was found.
"""

from dataclasses import replace

import numpy as np

from demod.block import IQ, PIECE_SAMPLES, Block, Floats, Indices, Mask
from demod.interference.blanking import blank_pulses, blank_wideband_bursts
from demod.interference.burst_detection import find_raised_pieces, has_dense_pulses, is_fading
from demod.interference.findings import Interference
from demod.interference.stft import power_of
from demod.interference.stft_excision import excise_narrowband_bursts

# Anything that lasts longer is a change of level, such as the signal's own start.
_LONGEST_BURST_S = 0.012
# Fewer pieces give no usable baseline, nor a reference spectrum.
_MIN_QUIET_PIECES = 16
# Under dense pulses, the quiet power comes from the median of some samples. The stride is prime,
# so as not to keep step with the pulses. The mean power of noise is 1.44 times its median,
# which is rounded up here.
_MEDIAN_STRIDE_SAMPLES = 61
_MEAN_TO_MEDIAN_POWER = 1.5

# The rest decide only what is reported. They are shares of time, and were tuned on simulation.
_MIN_REPORTED_SHARE = {"pulses": 4e-5, "bursts": 2e-3}
# Wideband bursts alone are reported if they have this much of the largest other share.
_DOMINANT_WIDEBAND_RATIO = 0.5
# Beside bursts this frequent, so few pulses are just the peaks of a noise-like burst.
_FREQUENT_BURST_SHARE = 0.1
_BURST_PEAKS_RATIO = 0.005


def _power_of_pieces(samples: IQ, pieces: Indices) -> Floats:
    values = samples.view(np.float32).reshape(-1, 2 * PIECE_SAMPLES)[pieces]
    return np.einsum("pn,pn->p", values, values) / PIECE_SAMPLES


def _inner_pieces(is_wanted: Mask) -> Indices:
    """Without the first and the last, which the detector does not test."""
    return 1 + np.flatnonzero(is_wanted[1:-1])


def _worth_reporting(
    pulses: Interference, narrowband: Interference, wideband: Interference
) -> tuple[Interference, ...]:
    """One source can trip several of the steps, and should be named once."""
    pulses_are_peaks = (
        narrowband.share > _FREQUENT_BURST_SHARE
        and pulses.share < _BURST_PEAKS_RATIO * narrowband.share
    )
    if wideband.share > _DOMINANT_WIDEBAND_RATIO * max(pulses.share, narrowband.share):
        found = [wideband]
    elif pulses_are_peaks:
        found = [narrowband]
    else:
        found = [pulses, narrowband]
    return tuple(each for each in found if each.share > _MIN_REPORTED_SHARE[each.kind])


def _reach_pieces(sample_rate_hz: float) -> int:
    longest_burst_pieces = _LONGEST_BURST_S * sample_rate_hz / PIECE_SAMPLES
    return max(round(longest_burst_pieces / 2), _MIN_QUIET_PIECES // 2)


def _excise_in_place(
    samples: IQ,
    sample_rate_hz: float,
    power: Floats,
    quiet_power: Floats,
    is_raised: Mask,
    is_dense: bool,
) -> tuple[tuple[Interference, ...], IQ | None]:
    """The powers are those of each piece. Also gives the samples as they were after step 2."""
    suspect = np.flatnonzero((is_raised | is_dense) & (quiet_power > 0))
    if is_dense:
        median_power = np.median(power_of(samples[::_MEDIAN_STRIDE_SAMPLES]))
        quiet_power = np.minimum(quiet_power, median_power * np.float32(_MEAN_TO_MEDIAN_POWER))
    pulse_samples = blank_pulses(samples, suspect, quiet_power)
    if pulse_samples:
        power = power.copy()
        power[suspect] = _power_of_pieces(samples, suspect)
        quiet_power, is_raised = find_raised_pieces(power, _reach_pieces(sample_rate_hz))

    if is_fading(power, sample_rate_hz):
        # The peaks are then the best of our own signal.
        is_raised = np.zeros_like(is_raised)
    raised = _inner_pieces(is_raised & (quiet_power > 0))
    quiet = _inner_pieces(~is_raised & (quiet_power > 0))
    with_bursts = samples.copy() if raised.size else None
    if raised.size and quiet.size >= _MIN_QUIET_PIECES:
        narrowband, wideband_pieces = excise_narrowband_bursts(
            samples, sample_rate_hz, raised, quiet, quiet_power
        )
    else:
        narrowband = Interference("bursts", share=0.0)
        wideband_pieces = raised

    wideband_samples = blank_wideband_bursts(samples, wideband_pieces, quiet_power)
    found = _worth_reporting(
        pulses=Interference("pulses", pulse_samples / samples.size),
        narrowband=narrowband,
        wideband=Interference("bursts", wideband_samples / samples.size),
    )
    # Too little to report is also too little to do harm.
    return found, with_bursts if any(each.kind == "bursts" for each in found) else None


def excise(block: Block, sample_rate_hz: float) -> Block:
    """Works in place, so only the block that is returned may be used afterwards.

    Excising that one again changes nothing.
    """
    if (power := block.piece_power) is None:
        return block
    samples = block.samples
    quiet_power, is_raised = find_raised_pieces(power, _reach_pieces(sample_rate_hz))
    is_dense = has_dense_pulses(samples.view(np.float32), power)
    if not (is_dense or is_raised.any()):
        return replace(block, piece_power=None)
    found, with_bursts = _excise_in_place(
        samples, sample_rate_hz, power, quiet_power, is_raised, is_dense
    )
    return replace(block, piece_power=None, interference=found, samples_with_bursts=with_bursts)
