"""Say why a recording or a radio gave no frames."""

from collections.abc import Sequence

from seastar_sdr.basics.quantities import rate_text
from seastar_sdr.chain.framings import Framing
from seastar_sdr.reception.interference import STARVED
from seastar_sdr.reception.meter import Meter

_HEAVY_CLIPPING = 0.2
# Noise is flatter than this across the middle of a radio's band.
_SIGNAL_RELIEF_DB = 3.0
_MIRRORED = 0.9


def _interference(meter: Meter) -> str:
    """In a narrow recording, whatever shows is more likely what was tuned to."""
    is_wide = meter.info.rate_hz > 1e6
    return " ".join(each["text"] for each in meter.interference(False).findings() if is_wide)


def _contents(meter: Meter) -> str:
    if meter.most_clipped > _HEAVY_CLIPPING:
        return f"{meter.most_clipped:.0%} of the samples are clipped. Lower the gain."
    if meter.least_mirroring > _MIRRORED:
        return (
            "I and Q are one signal, as in mono or demodulated audio. Record baseband (IQ) instead."
        )
    if found := _interference(meter):
        return f"No downlink showed through what else is there. {found}"
    if meter.greatest_relief_db > _SIGNAL_RELIEF_DB:
        return (
            "It holds a signal, but not a downlink of ours. Check the frequency and the satellite."
        )
    return (
        "It holds no downlink of ours: only noise shows, and perhaps steady tones. "
        "Check the pass time, the frequency, the antenna's aim and the LNA's power."
    )


def likely_cause(meter: Meter, framings: Sequence[Framing], only: str | None) -> str:
    if not meter.had_samples:
        return "The samples are all zero, or there are none. Check the radio and the recorder."
    if meter.elapsed_s < 0.1:
        return f"It lasts only {meter.elapsed_s:.3f} s, which is too short. Record for longer."
    if meter.locked_blocks:
        bit_rate_hz = meter.locked_blocks.most_common(1)[0][0]
        forced = f" than {only}'s: leave out --downlink" if only else ""
        return (
            f"A signal at {bit_rate_hz:,.0f} bit/s was found, but no whole frame in it. "
            f"It was too short or too weak, or has another framing{forced}. "
            f"{_interference(meter)}"
        )
    cause = _contents(meter) + f" {STARVED}" * meter.is_starved
    if only:
        cause += f" Only {only} was looked for."
    if (rate_hz := meter.info.rate_hz) < (first := framings[0]).least_rate_hz:
        cause += (
            f" At {rate_text(rate_hz)} it is too narrow for {first.title}, "
            f"which needs {rate_text(first.least_rate_hz)} or more."
        )
    return cause
