"""Say why a recording or a radio gave no frames."""

from collections.abc import Sequence

from demod.demodulator import MIN_SAMPLES_PER_BIT
from seastar_sdr.capture import Capture
from seastar_sdr.downlinks import Downlink

_HEAVY_CLIPPING = 0.2


def likely_cause(capture: Capture, downlinks: Sequence[Downlink]) -> str:
    info = capture.info
    if info is None:
        return "The file, or the chosen part of it, holds no whole frame."
    if not capture.had_samples:
        return "The samples are all zero, or there are none. Check the radio and the recorder."
    if capture.locked_blocks:
        bit_rate_hz = capture.locked_blocks.most_common(1)[0][0]
        return (
            f"A signal at {bit_rate_hz:,.0f} bit/s was found, but no whole frame in it. "
            "It was too short or too weak, or has another framing."
        )
    if capture.clipped_fraction > _HEAVY_CLIPPING:
        return f"{capture.clipped_fraction:.0%} of the samples are clipped. Lower the gain."
    if info.rate_hz < MIN_SAMPLES_PER_BIT * max(row.framing.bit_rate_hz for row in downlinks):
        return "It holds no downlink of ours, and is too narrow for HRPT, which needs 2 MS/s."
    return "No downlink of ours was found. Check the sample rate, the frequency and the antenna."
