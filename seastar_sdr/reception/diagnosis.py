"""Say why a recording or a radio gave no frames."""

from collections.abc import Sequence

from seastar_sdr.chain.framings import Framing
from seastar_sdr.reception.interference import STARVED
from seastar_sdr.reception.meter import Meter
from seastar_sdr.text.quantities import rate_text

_HEAVY_CLIPPING = 0.2
# Noise is flatter than this across the middle of a radio's band.
_SIGNAL_RELIEF_DB = 3.0
_FILTER_RELIEF_DB = 6.0
_MIRRORED = 0.9
_ONE_SIGNAL = (
    "I and Q are one signal, as in mono or demodulated audio, or in a file that holds no samples. "
    "Record baseband (IQ) instead."
)
_NOT_RADIO = (
    "It does not look like a radio's samples, nor like frames that are known here. "
    "Check that it is the right file and, if it is IQ, give its type with --format."
)


def _interference(meter: Meter) -> str:
    """In a narrow recording, whatever shows is more likely what was tuned to."""
    is_wide = meter.info.rate_hz > 1e6
    return " ".join(each["text"] for each in meter.interference(False).findings() if is_wide)


def _too_narrow(rate_hz: float, framing: Framing) -> str:
    return (
        f"At {rate_text(rate_hz)} it is too narrow for {framing.title}, "
        f"which needs {rate_text(framing.least_rate_hz)} or more."
    )


def _wide_qpsk(meter: Meter, framings: Sequence[Framing]) -> str | None:
    """The rate is left out, since it may be only a guess."""
    framing = next((each for each in framings if each.symbol_rate_hz), None)
    if framing is None or meter.likeness != "wide QPSK":
        return None
    least = rate_text(framing.least_rate_hz)
    # A radio's filter may slope across a signal that fills the band.
    if meter.greatest_relief_db > _FILTER_RELIEF_DB:
        return None
    return (
        "It holds a QPSK signal that fills the band, so the recording is probably too narrow "
        f"for MetOp's {framing.title}. Record at {least} or more."
    )


def _contents(meter: Meter) -> str:
    if meter.most_clipped > _HEAVY_CLIPPING:
        return f"{meter.most_clipped:.0%} of the samples are clipped. Lower the gain."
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
    if meter.least_mirroring > _MIRRORED and not meter.locked_blocks:
        return _ONE_SIGNAL
    if meter.likeness == "not radio":
        if meter.most_clipped > _HEAVY_CLIPPING:
            return f"{_NOT_RADIO} If it is a radio's, it is badly clipped: lower the gain."
        return _NOT_RADIO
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
    if cause := _wide_qpsk(meter, framings):
        return cause
    sentences = [_contents(meter)]
    if meter.is_starved:
        sentences.append(STARVED)
    if only:
        sentences.append(f"Only {only} was looked for.")
    rate_hz = meter.info.rate_hz
    if too_wide := [each for each in framings if rate_hz < each.least_rate_hz]:
        sentences.append(_too_narrow(rate_hz, too_wide[0]))
    return " ".join(sentences)
