"""Say why a recording or a radio gave no frames."""

from collections.abc import Sequence

from demod.demodulator import MIN_SAMPLES_PER_BIT
from seastar_sdr.capture import Capture
from seastar_sdr.downlinks import HRPT, Downlink
from seastar_sdr.interference import STARVED
from seastar_sdr.quantities import rate_text

_HEAVY_CLIPPING = 0.2
# Noise is flatter than this across the middle of a radio's band.
_SIGNAL_RELIEF_DB = 3.0
_MIRRORED = 0.9


def _interference(capture: Capture) -> str:
    """In a narrow recording, whatever shows is more likely what was tuned to."""
    is_wide = capture.info is not None and capture.info.rate_hz > 1e6
    return " ".join(each["text"] for each in capture.interference.findings() if is_wide)


def _contents(capture: Capture) -> str:
    if capture.clipped_fraction > _HEAVY_CLIPPING:
        return f"{capture.clipped_fraction:.0%} of the samples are clipped. Lower the gain."
    if capture.least_mirroring > _MIRRORED:
        return (
            "I and Q are one signal, as in mono or demodulated audio. Record baseband (IQ) instead."
        )
    if found := _interference(capture):
        return f"No downlink showed through what else is there. {found}"
    if capture.greatest_relief_db > _SIGNAL_RELIEF_DB:
        return (
            "It holds a signal, but not a downlink of ours. Check the frequency and the satellite."
        )
    return (
        "It holds no downlink of ours: only noise shows, and perhaps steady tones. "
        "Check the pass time, the frequency, the antenna's aim and the LNA's power."
    )


def likely_cause(capture: Capture, downlinks: Sequence[Downlink]) -> str:
    info = capture.info
    if info is None:
        return "The file, or the chosen part of it, holds no whole frame."
    if not capture.had_samples:
        return "The samples are all zero, or there are none. Check the radio and the recorder."
    if capture.elapsed_s < 0.1:
        return f"It lasts only {capture.elapsed_s:.3f} s, which is too short. Record for longer."
    if capture.locked_blocks:
        bit_rate_hz = capture.locked_blocks.most_common(1)[0][0]
        forced = (
            f" than {downlinks[0].title}'s: leave out --downlink" if len(downlinks) == 1 else ""
        )
        return (
            f"A signal at {bit_rate_hz:,.0f} bit/s was found, but no whole frame in it. "
            f"It was too short or too weak, or has another framing{forced}. "
            f"{_interference(capture)}"
        )
    cause = _contents(capture) + f" {STARVED}" * capture.is_starved
    if len(downlinks) == 1:
        cause += f" Only {downlinks[0].title} was looked for."
    if info.rate_hz < MIN_SAMPLES_PER_BIT * HRPT.bit_rate_hz and any(
        row.framing.bit_rate_hz == HRPT.bit_rate_hz for row in downlinks
    ):
        cause += f" At {rate_text(info.rate_hz)} it is too narrow for HRPT, which needs 1.5 MS/s or more."
    return cause
