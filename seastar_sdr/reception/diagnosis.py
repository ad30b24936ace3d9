"""Say why a recording or a radio gave no frames, from what the `Meter` saw of it."""

from collections.abc import Sequence

from seastar_sdr.chain.framings import Framing
from seastar_sdr.reception.interference import STARVED
from seastar_sdr.reception.meter import Meter
from seastar_sdr.text.quantities import rate_text

# Limits here that come with no derivation were tuned on simulation.

# With more of the samples clipped, that is the likeliest cause.
_HEAVY_CLIPPING_FRACTION = 0.2
# Noise is flatter than this across the middle of a radio's band.
_SIGNAL_RIPPLE_DB = 3.0
# A radio's filter may slope this much across a signal that fills the band.
_FILTER_RIPPLE_DB = 6.0
# The circularity coefficient is 1 where I and Q are one signal, and near 0 for a radio.
_ONE_SIGNAL_COEFFICIENT = 0.9
# In a narrower recording, whatever shows is more likely what was tuned to than interference.
_WIDE_RATE_HZ = 1e6
# A shorter recording cannot hold even one HRPT frame, which lasts a sixth of a second.
_SHORTEST_S = 0.1

_ONE_SIGNAL = (
    "I and Q are one signal, as in mono or demodulated audio, or in a file that holds no samples. "
    "Record baseband (IQ) instead."
)
_NOT_RADIO = (
    "It does not look like a radio's samples, nor like frames that are known here. "
    "Check that it is the right file and, if it is IQ, give its type with --format."
)


def _interference(meter: Meter) -> str:
    if meter.info.rate_hz <= _WIDE_RATE_HZ:
        return ""
    findings = meter.interference(has_frames=False).findings(meter.is_vhf)
    return " ".join(finding["text"] for finding in findings)


def _too_narrow(rate_hz: float, framing: Framing) -> str:
    return (
        f"At {rate_text(rate_hz)} it is too narrow for {framing.title}, "
        f"which needs {rate_text(framing.min_sample_rate_hz)} or more."
    )


def _wide_qpsk(meter: Meter, framings: Sequence[Framing]) -> str | None:
    """The recording's own rate is not mentioned, since it may be only a guess."""
    framing = next((each for each in framings if each.is_wide_psk), None)
    if framing is None or meter.likeness != "wide QPSK":
        return None
    if meter.greatest_ripple_db > _FILTER_RIPPLE_DB:
        return None
    return (
        "It holds a QPSK signal that fills the band, so the recording is probably too narrow "
        f"for MetOp's {framing.title}. Record at {rate_text(framing.min_sample_rate_hz)} or more."
    )


def _contents(meter: Meter) -> str:
    if meter.peak_clipped_fraction > _HEAVY_CLIPPING_FRACTION:
        return f"{meter.peak_clipped_fraction:.0%} of the samples are clipped. Lower the gain."
    if found := _interference(meter):
        return f"No downlink showed through what else is there. {found}"
    if meter.greatest_ripple_db > _SIGNAL_RIPPLE_DB:
        return (
            "It holds a signal, but not a downlink of ours. Check the frequency and the satellite."
        )
    return (
        "It holds no downlink of ours: only noise shows, and perhaps steady tones. "
        "Check the pass time, the frequency, the antenna's aim and the LNA's power."
    )


def _locked_without_frames(meter: Meter, forced_title: str | None) -> str:
    bit_rate_hz, _ = meter.locked_blocks.most_common(1)[0]
    other_framing = "another framing"
    if forced_title:
        other_framing += f" than {forced_title}'s: leave out --downlink"
    return (
        f"A signal at {bit_rate_hz:,.0f} bit/s was found, but no whole frame in it. "
        f"It was too short or too weak, or has {other_framing}. {_interference(meter)}"
    )


def likely_cause(meter: Meter, framings: Sequence[Framing], forced_title: str | None) -> str:
    """The surest explanations are tried first. `forced_title` is the title of a downlink asked for."""
    if not meter.had_samples:
        return "The samples are all zero, or there are none. Check the radio and the recorder."
    if meter.least_circularity_coefficient > _ONE_SIGNAL_COEFFICIENT and not meter.locked_blocks:
        return _ONE_SIGNAL
    if meter.likeness == "not radio":
        if meter.peak_clipped_fraction > _HEAVY_CLIPPING_FRACTION:
            return f"{_NOT_RADIO} If it is a radio's, it is badly clipped: lower the gain."
        return _NOT_RADIO
    if meter.elapsed_s < _SHORTEST_S:
        return f"It lasts only {meter.elapsed_s:.3f} s, which is too short. Record for longer."
    if meter.locked_blocks:
        return _locked_without_frames(meter, forced_title)
    if cause := _wide_qpsk(meter, framings):
        return cause
    sentences = [_contents(meter)]
    if meter.is_starved:
        sentences.append(STARVED)
    if forced_title:
        sentences.append(f"Only {forced_title} was looked for.")
    rate_hz = meter.info.rate_hz
    if too_wide := [each for each in framings if rate_hz < each.min_sample_rate_hz]:
        sentences.append(_too_narrow(rate_hz, too_wide[0]))
    return " ".join(sentences)
